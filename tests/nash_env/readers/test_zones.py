"""Stays around Europe's clock change of 31 March 2024, at 02:00 winter time."""

import pytest

from nash_env import InputError
from nash_env.fleets import Hints, build_fleet, read_records


def hours(records):
    return ((records.stays["end"] - records.stays["start"]).dt.total_seconds() / 3600).tolist()


def test_offsets_that_change_with_the_season_give_the_local_clock(write):
    records = read_records(
        write(
            "start,end,kWh",
            "2024-03-30T18:00+01:00,2024-03-31T06:00+02:00,20",
            "2024-03-31T18:00+02:00,2024-04-01T06:00+02:00,20",
        )
    )
    assert hours(records) == [11, 12]
    assert records.stays["start"].dt.hour.tolist() == [18, 18]


def test_a_time_that_clocks_skipped_is_counted_on_from_winter_time(write):
    file = write("start,end,kWh", "2024-03-31 01:00,2024-03-31 02:30,5")
    records = read_records(file, Hints(timezone="Europe/Oslo"))
    assert hours(records) == [1.5]
    assert "At a clock change" in " ".join(records.warnings)


def test_a_stay_that_the_clock_change_turns_round_is_left_out(write):
    stays = ["2024-03-31 02:30,2024-03-31 03:10,2", "2024-03-30 18:00,2024-03-31 06:00,20"]
    built = build_fleet(read_records(write("start,end,kWh", *stays)), timezone="Europe/Oslo")
    assert built.left_out == {"within the hour that clocks skip": 1}
    assert built.game.upper.sum() == pytest.approx(11 * 7.2)


def test_rows_in_several_zones_keep_their_instants(write):
    stay = "2024-03-14 18:00,2024-03-15 06:00,20"
    zones = ["Europe/Oslo", "Europe/Oslo", "Europe/Helsinki"]
    records = read_records(write("start,end,kWh,Time zone", *(f"{stay},{z}" for z in zones)))
    assert records.stays["start"].dt.hour.tolist() == [18, 18, 17]
    assert "several time zones" in " ".join(records.warnings)


def test_an_unknown_zone_is_refused(write):
    with pytest.raises(InputError, match="Unknown time zone 'Oslo'"):
        build_fleet(write("start,end,kWh", "2024-03-14 18:00,2024-03-15 06:00,20"), timezone="Oslo")
