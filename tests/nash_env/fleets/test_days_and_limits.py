"""A season, and a transformer's limit, from files."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nash_env
from nash_env import InputError
from nash_env.fleets import build_fleet, write_sample


@pytest.fixture
def files(tmp_path):
    """Two cars on the night of 28 March 2024, and prices that count the hours from the 27th."""
    (tmp_path / "cars.csv").write_text(
        "start,end,energy (kWh)\n2024-03-28 18:00,2024-03-29 07:00,20\n"
        "2024-03-28 20:00,2024-03-29 06:00,9\n"
    )
    times = pd.date_range("2024-03-27", periods=7 * 24, freq="h", tz="Europe/Oslo")
    pd.DataFrame({"time": times, "price (EUR/MWh)": np.arange(len(times))}).to_csv(
        tmp_path / "p.csv", index=False
    )
    return tmp_path / "cars.csv", tmp_path / "p.csv"


def test_each_day_opens_at_local_noon_and_a_clock_change_is_named(files):
    fleet = build_fleet(*files, timezone="Europe/Oslo", days=4, test_days=1, announce=True)
    season = fleet.game
    assert_allclose(1000 * season.prices, np.add.outer([36, 60, 84], range(24)))
    assert_allclose(1000 * season.test_prices[0, 0], 107)  # 23 hours after the last noon
    assert (season.announced, season.rounds_per_day) == (True, 1)
    assert any("clocks change on day 2" in warning for warning in fleet.warnings)
    assert_allclose(
        nash_env.solve(season.day(0)).actions, fleet.outcomes()["equilibrium"].actions, atol=1e-9
    )


def test_a_season_starts_earlier_only_with_a_warning_and_never_crosses_a_gap(files):
    build = lambda days: build_fleet(*files, timezone="Europe/Oslo", days=days)  # noqa: E731
    assert any("starts earlier, on 2024-03-27" in warning for warning in build(6).warnings)
    with pytest.raises(InputError, match="there are 6 such days"):
        build(7)
    lines = files[1].read_text().splitlines()
    files[1].write_text("\n".join(lines[:71] + lines[72:]))
    with pytest.raises(InputError, match="no value from 2024-03-29 22:00 to 2024-03-29 23:00"):
        build(3)


def test_the_tolls_shown_for_a_season_are_those_of_the_game_that_is_written(tmp_path):
    fleet = build_fleet(*write_sample(tmp_path), limit=40, days=4)
    tolls = fleet.outcomes()["limited equilibrium"].tolls
    assert tolls.any()
    assert_allclose(tolls, nash_env.solve(fleet.game.day(0)).tolls, atol=1e-9)


@pytest.mark.parametrize("period", [60, 15])
def test_the_base_load_counts_against_the_limit_and_the_least_one_named_can_be_met(
    period, tmp_path
):
    files = write_sample(tmp_path)
    with pytest.raises(InputError, match="least that can be met") as refused:
        build_fleet(*files, period=period, limit=20)
    least = float(re.search(r"([\d.]+) kW", str(refused.value))[1])
    assert build_fleet(*files, period=period, limit=least).outcomes()[
        "limited equilibrium"
    ].total_peak_kw == pytest.approx(least)
    with pytest.raises(InputError, match="least that can be met"):
        build_fleet(*files, period=period, limit=least - 0.001)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"announce": True}, "need --days"),
        ({"days": 2, "test_days": 2}, "above --test-days"),
        ({"limit": -1}, "--limit"),
    ],
)
def test_flags_that_make_no_sense_are_refused(options, message, files):
    with pytest.raises(InputError, match=message):
        build_fleet(*files, **options)


@pytest.mark.parametrize("period", [60, 15])
def test_a_sites_overload_is_a_share_of_its_limit_in_its_file_too(period, tmp_path):
    fleet = build_fleet(*write_sample(tmp_path), period=period, limit=40)
    arrival = fleet.outcomes()["charge on arrival"]
    nash_env.save_game(fleet.game, tmp_path / "site.json")
    for game in (fleet.game, nash_env.load_game(tmp_path / "site.json")):
        assert game.overload(arrival.actions) == pytest.approx(arrival.total_peak_kw / 40 - 1)


def test_the_least_limit_named_for_a_season_can_be_met_on_all_its_days(tmp_path):
    files = write_sample(tmp_path)
    with pytest.raises(InputError, match="least that can be met") as refused:
        build_fleet(*files, limit=20, days=4)
    least = float(re.search(r"([\d.]+) kW", str(refused.value))[1])
    assert build_fleet(*files, limit=least, days=4).limit_kw == least
