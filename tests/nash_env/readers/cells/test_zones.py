"""Stays around Europe's clock change of 31 March 2024, at 02:00 winter time."""

import datetime as dt
import zoneinfo

import pandas as pd
import pytest

from nash_env import InputError
from nash_env.fleets import Hints, build_fleet, read_load, read_records
from nash_env.readers.cells import zones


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


@pytest.mark.parametrize("season", ["2025-01-13", "2025-07-14"])
@pytest.mark.parametrize("other", [str(zone) for zone in zones.likely_zones()])
def test_files_that_name_two_clocks_stop_for_the_zone_of_a_third(write, season, other):
    times = pd.date_range(season, periods=96, freq="h")
    stays = write("start,end,kWh", f"{times[42]},{times[54]},20")
    prices = write("MTU (CET/CEST),Price (EUR/MWh)", *(f"{t},{40 + t.hour}.5" for t in times))
    load = write("time,kW", *(f"{t.isoformat()},{t.hour}.5" for t in times.tz_localize(other)))
    if other != "Europe/Berlin" and zoneinfo.ZoneInfo(other).utcoffset(times[0]) != dt.timedelta():
        with pytest.raises(InputError, match=r"may be in either.*--timezone"):
            build_fleet(stays, prices, load)
    elif other == "Europe/Berlin":
        assert build_fleet(stays, prices, load).base_load_kw[0] == 12.5
    assert build_fleet(stays, prices, load, timezone=other).base_load_kw[0] == 12.5


@pytest.mark.parametrize(
    ("label", "month", "hours"),
    [("GMT/BST", 7, 1), ("GMT", 7, 0), ("AEST", 1, 10), ("AEST/AEDT", 1, 11), ("AWST", 1, 8)],
)
def test_a_header_that_names_a_clock_gives_its_offset(write, label, month, hours):
    rows = (f"2025-{month:02}-13 {hour:02}:00,{hour % 5}" for hour in range(24))
    first = read_load(write(f"Time ({label}),Load (kW)", *rows)).intervals["start"].iloc[0]
    assert first == pd.Timestamp(2025, month, 13, tz="UTC") - pd.Timedelta(hours=hours)
