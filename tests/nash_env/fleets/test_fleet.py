import datetime as dt

import numpy as np
import pytest

from nash_env import InputError, load_game, nash_gap, save_game
from nash_env.fleets import Hints, build_fleet, read_records, write_sample

HEADER = "start,end,kWh"
NIGHT = "2024-03-14 18:30,2024-03-15 06:00,20"


def series(header, value, first="2024-03-14T00:00", minutes=60, days=3):
    start = dt.datetime.fromisoformat(first)
    times = [start + dt.timedelta(minutes=step) for step in range(0, days * 1440, minutes)]
    return [f"time,{header}", *(f"{time.isoformat()},{value(time)}" for time in times)]


@pytest.fixture
def sample(tmp_path):
    return write_sample(tmp_path / "sample")


def test_no_card_reaches_the_game_file(sample, tmp_path):
    save_game(build_fleet(*sample).game, tmp_path / "game.json")
    assert "generated" not in (tmp_path / "game.json").read_text()


def test_a_limit_is_the_power_times_the_time_plugged_in(write):
    fast = "2024-03-14 13:45,2024-03-14 14:15,25"
    fleet = build_fleet(write(HEADER, NIGHT, fast), power=4)
    np.testing.assert_array_equal(fleet.game.upper[0], [0, 12.5, 12.5] + [0] * 21)
    np.testing.assert_array_equal(fleet.game.upper[1], [0] * 6 + [2] + [4] * 11 + [0] * 6)
    assert any("faster than --power" in w and "row 3" in w for w in fleet.warnings)


@pytest.mark.parametrize("period", [15, 30, 60])
def test_a_car_pays_for_spot_fleet_load_base_load_and_wear(write, period):
    fleet = build_fleet(
        write(HEADER, NIGHT, "2024-03-14 20:00,2024-03-15 08:00,9"),
        write(*series("price (ct/kWh)", lambda time: 10 + time.hour)),
        write(*series("load (kWh)", lambda time: 5 + time.hour, minutes=15)),
        period=period,
        slope=0.002,
        wear=0.03,
        base_load_scale=0.5,
    )
    hour = (12 + np.arange(0, 24 * 60, period) // 60) % 24
    for outcome in fleet.outcomes().values():
        kwh = outcome.actions
        load = kwh.sum(0) * 60 / period + 0.5 * 4 * (5 + hour)
        bills = kwh @ ((10 + hour) / 100 + 0.002 * load)
        np.testing.assert_allclose(fleet.game.costs(kwh), bills + 0.03 * (kwh**2).sum(1))
        np.testing.assert_allclose(kwh.sum(1), [20, 9])
        assert (outcome.bill, outcome.total_peak_kw) == pytest.approx((bills.sum(), load.max()))


def test_the_three_outcomes_are_what_they_are_called(sample):
    fleet = build_fleet(*sample)
    arrival, selfish, best = fleet.outcomes().values()
    for limits, need, taken in zip(
        fleet.game.upper, fleet.game.energy, arrival.actions, strict=True
    ):
        for limit, kwh in zip(limits, taken, strict=True):
            assert kwh == pytest.approx(min(limit, need), abs=1e-9)
            need -= kwh
    assert nash_gap(fleet.game, selfish.actions).max() < 1e-9
    assert best.cost < selfish.cost < arrival.cost


def test_a_guess_in_reading_a_path_reaches_the_fleet_s_warnings(write):
    path = write("start,end,energy", NIGHT)
    assert build_fleet(path).warnings[0].startswith(f"{path.name}: 'energy' states no unit")


def test_finer_prices_are_averaged_over_a_period(write):
    prices = write(*series("EUR/MWh", lambda time: time.minute, minutes=15))
    np.testing.assert_allclose(build_fleet(write(HEADER, NIGHT), prices).prices, 0.0225)


def test_a_stay_over_the_edge_is_left_out_or_clipped(write):
    path = write(HEADER, NIGHT, "2024-03-15 09:00,2024-03-15 15:00,10")
    assert list(build_fleet(path).left_out.values()) == [1]
    clipped = build_fleet(path, clip=True).game
    assert list(clipped.energy) == [20, 5]
    assert clipped.upper[1].sum() == pytest.approx(3 * 7.2)


def test_an_implausible_stay_is_left_out_unless_allowed(write):
    path = write(HEADER, NIGHT, "2024-03-14 18:00,2024-03-15 06:00,600")
    assert build_fleet(path).left_out == {"implausible, more than 400 kWh": 1}
    assert build_fleet(path, max_energy=700).game.n_agents == 2


def test_the_default_window_is_the_busiest_that_the_prices_span(write):
    later = "2024-03-20 18:30,2024-03-21 06:00,5"
    records = write(HEADER, NIGHT, later, later)
    assert build_fleet(records).game.start == "2024-03-20T12:00"
    fleet = build_fleet(records, write(*series("EUR/MWh", lambda time: 50)))
    assert fleet.game.start == "2024-03-14T12:00"
    assert "2024-03-20" in fleet.warnings[-1]


def test_prices_in_utc_meet_local_stays_only_with_a_time_zone(write):
    records = write(HEADER, NIGHT)
    prices = write(*series("EUR/kWh", lambda time: time.hour / 100, first="2024-03-14T00:00Z"))
    with pytest.raises(InputError, match="--timezone"):
        build_fleet(records, prices)
    for source in (records, read_records(records)):
        fleet = build_fleet(source, prices, timezone="Europe/Helsinki")
        assert (fleet.game.start, fleet.prices[0]) == ("2024-03-14T12:00+02:00", pytest.approx(0.1))


@pytest.mark.parametrize("timezone", [None, "Europe/Oslo"])
@pytest.mark.parametrize(
    ("day", "after", "hours"),
    [
        ("2024-03-30", "2024-03-31", [0, 1, 3, 4, 5]),
        ("2024-10-26", "2024-10-27", [0, 1, 2, 2, 3, 4, 5]),
    ],
)
def test_a_night_with_a_clock_change_has_its_true_length(write, day, after, hours, timezone):
    times = [f"{day} {hour}:00" for hour in range(12, 24)]
    times += [f"{after} {hour}:00" for hour in [*hours, *range(6, 24)]]
    prices = write("time,EUR/MWh", *(f"{time},{step}" for step, time in enumerate(times)))
    fleet = build_fleet(write(HEADER, f"{after} 00:00,{after} 06:00,9"), prices, timezone=timezone)
    assert np.count_nonzero(fleet.game.upper) == len(hours)
    np.testing.assert_allclose(fleet.prices, np.arange(24) / 1000, atol=1e-12)


def test_a_fault_in_the_prices_stops_a_window_that_needs_them(write):
    records, lines = write(HEADER, NIGHT), series("EUR/MWh", lambda time: 50)
    with pytest.raises(InputError, match="2024-03-14 19:00 to 2024-03-14 20:00, after row 20"):
        build_fleet(records, write(*lines[:20], *lines[21:]))
    with pytest.raises(InputError, match="several rows for 2024-03-14 19:00: rows 21, 74"):
        build_fleet(records, write(*lines, "2024-03-14T19:00:00,51"))
    with pytest.raises(InputError, match="share no window"):
        build_fleet(records, write(*lines[:20]))
    assert build_fleet(records, write(*lines[:60], *lines[61:])).game.n_agents == 1


def test_a_reading_that_skips_many_rows_builds_no_game_unless_allowed(write):
    empty = "2024-03-14 18:30,2024-03-15 06:00,0"
    records = write(HEADER, *[NIGHT] * 6, *[empty] * 4)
    with pytest.raises(InputError, match=r"4 of 10 rows.*not above zero.*--max-skipped 0\.4"):
        build_fleet(records)
    assert build_fleet(records, max_skipped=0.4).game.n_agents == 6
    asked = read_records(records, Hints(where="kWh=20"))
    assert build_fleet(asked).game.n_agents == 6
    prices = write(*series("EUR/MWh", lambda time: 50 if time.day < 16 else "?"))
    with pytest.raises(InputError, match="24 of 72 rows"):
        build_fleet(write(HEADER, NIGHT), prices)


def test_many_values_for_one_time_build_no_game_even_outside_the_window(write):
    other = series("kW", lambda time: 9, first="2024-03-16T00:00", days=1)[1:]
    load = write(*series("kW", lambda time: 5), *other)
    with pytest.raises(InputError, match=r"96 values for 72 times.*--load-option where="):
        build_fleet(write(HEADER, NIGHT), base_load=load)


def test_prices_and_load_in_each_other_s_place_are_refused(sample):
    records, prices, load = sample
    with pytest.raises(InputError, match="--price-unit"):
        build_fleet(records, prices=load)
    with pytest.raises(InputError, match="--load-unit"):
        build_fleet(records, base_load=prices)


def test_the_load_of_a_whole_country_draws_a_warning(write):
    fleet = build_fleet(write(HEADER, NIGHT), base_load=write(*series("MW", lambda time: 50000)))
    assert "--base-load-scale" in fleet.warnings[-1]


@pytest.mark.parametrize(
    ("options", "flag"),
    [
        ({"period": 20}, "--period"),
        ({"hours": 1.5}, "--hours"),
        ({"hours": 1000}, "--hours"),
        ({"hours": 2}, "--hours"),
        ({"power": 0}, "--power"),
        ({"slope": -1}, "--slope"),
        ({"wear": float("nan")}, "--wear"),
        ({"slope": 0, "wear": 0}, "--wear"),
        ({"start": "14/03/2024"}, "--start"),
        ({"start": "2025-01-01"}, "--start"),
        ({"start": "2024-03-14T12:00Z"}, "--timezone"),
        ({"max_energy": 1}, "--max-energy"),
        ({"max_skipped": 20}, "--max-skipped"),
    ],
)
def test_a_wrong_option_is_refused_by_name(write, options, flag):
    with pytest.raises(InputError, match=flag):
        build_fleet(write(HEADER, NIGHT), **options)


def test_daytime_stays_are_pointed_to_a_window_from_midnight(tmp_path):
    day = [f"2024-03-14 0{hour}:00,2024-03-14 17:00,5" for hour in (7, 8)]
    (tmp_path / "work.csv").write_text("\n".join([HEADER, *day]))
    with pytest.raises(InputError, match="--start 2024-03-14T00:00"):
        build_fleet(tmp_path / "work.csv")
    assert build_fleet(tmp_path / "work.csv", start="2024-03-14T00:00").game.n_agents == 2
    (tmp_path / "work.csv").write_text("\n".join([HEADER, *day, NIGHT]))
    assert "--start 2024-03-14T00:00" in " ".join(build_fleet(tmp_path / "work.csv").warnings)


def test_files_of_one_name_still_have_their_zones_checked(tmp_path):
    contents = {
        "cars": ["start (UTC),end (UTC),kWh", NIGHT],
        "prices": series("EUR/MWh", lambda time: 50),
        "load": series("kW", lambda time: 5, first="2024-03-14T00:00+00:00"),
    }
    for folder, lines in contents.items():
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "export.csv").write_text("\n".join(lines))
    with pytest.raises(InputError, match="--timezone"):
        build_fleet(*(tmp_path / folder / "export.csv" for folder in contents))


@pytest.mark.parametrize("header", ["time", "end time"])
def test_a_change_of_step_is_named_and_each_part_is_read_at_its_own(write, header):
    edges = [*range(0, 24 * 60, 15), *range(24 * 60, 48 * 60 + 1, 60)]
    stamps = edges[:-1] if header == "time" else edges[1:]
    rows = [
        f"{dt.datetime(2024, 3, 14) + dt.timedelta(minutes=stamp)},{20 * length / 60}"
        for stamp, length in zip(stamps, np.diff(edges), strict=True)
    ]
    built = build_fleet(write(HEADER, NIGHT), base_load=write(f"{header},Load (kWh)", *rows))
    np.testing.assert_allclose(built.base_load_kw, 20)
    assert "The step changes at row 98, first from 15 to 60 minutes" in " ".join(built.warnings)


def test_a_loggers_clock_may_waver_by_seconds(write):
    times = [dt.datetime(2024, 3, 14) + dt.timedelta(seconds=900 * k + k % 3) for k in range(200)]
    load = write("time,Load (kW)", *(f"{time},20" for time in times))
    built = build_fleet(write(HEADER, NIGHT), base_load=load)
    np.testing.assert_allclose(built.base_load_kw, 20)
    assert not [warning for warning in built.warnings if load.name in warning]


def test_what_is_no_path_is_refused_by_name(sample):
    with pytest.raises(InputError, match="not a DataFrame"):
        build_fleet(read_records(sample[0]).stays)
    with pytest.raises(InputError, match="not a list"):
        build_fleet(sample[0], [0.1, 0.2])
    with pytest.raises(InputError, match="not a dict"):
        load_game({"Q": 1})


def test_clipping_keeps_only_what_a_car_still_needs_when_the_window_opens(write):
    full, half = "2024-03-13 17:00,2024-03-15 08:00,20", "2024-03-14 10:00,2024-03-15 08:00,24"
    fleet = build_fleet(write(HEADER, full, half), start="2024-03-14", clip=True, power=8)
    assert fleet.left_out == {"full before the window opens": 1}
    assert fleet.outcomes()["charge on arrival"].load_kw.tolist() == [8] + [0] * 23
    with pytest.raises(InputError, match="No stay still charges"):
        build_fleet(write(HEADER, full), start="2024-03-14", clip=True)


def test_the_busiest_clipped_window_counts_no_car_that_is_full(write):
    parked = [f"2024-03-11 17:0{k},2024-03-16 08:00,20" for k in range(3)]
    fleet = build_fleet(write(HEADER, *parked, NIGHT), clip=True)
    assert (fleet.times[0].day, fleet.game.n_agents) == (11, 3)
