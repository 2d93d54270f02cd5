"""Nights from a file."""

import pytest
from numpy.testing import assert_allclose, assert_array_equal

from nash_env import InputError, load_game, save_game, solve
from nash_env.fleets import build_fleet, write_sample

HEADER = "start,end,kWh"
#: Two cars, a night with none, and one car that stays past noon.
STAYS = (
    "2024-03-14 18:30,2024-03-15 06:00,20",
    "2024-03-15 01:00,2024-03-15 07:00,10",
    "2024-03-17 10:00,2024-03-17 20:00,20",
)


def test_empty_stays_keep_the_mean_and_a_late_stay_keeps_what_fits(write):
    fleet = build_fleet(write(HEADER, *STAYS), nights=True, power=4)
    pool = fleet.game.pool
    assert (fleet.game.n_agents, fleet.cars) == (2, 1)
    assert_array_equal(pool.energy, [20, 10, 8, 0, 0, 0])
    assert_array_equal(pool.upper[0], [0] * 6 + [2] + [4] * 11 + [0] * 6)
    assert_array_equal(pool.upper[2], [0] * 22 + [4, 4])
    assert fleet.pool.lost_share == pytest.approx(12 / 50)
    assert not fleet.left_out
    reordered = build_fleet(write(HEADER, *STAYS[::-1]), nights=True, power=4)
    assert_array_equal(reordered.game.pool.upper, pool.upper)


def test_a_car_that_comes_before_a_short_window_is_counted_as_lost_or_clipped(write):
    path = write(HEADER, *STAYS)
    options = {"nights": True, "power": 4, "start": "2024-03-14T20:00", "hours": 12, "period": 30}
    fleet, clipped = build_fleet(path, **options), build_fleet(path, **options, clip=True)
    assert [*fleet.left_out.values()] == [1, 1]
    assert fleet.pool.lost_share == pytest.approx(40 / 50)
    assert_array_equal(clipped.pool.energy[:3], [20 - 1.5 * 4, 10, 0])
    assert_array_equal(clipped.pool.upper[0], [2] * 20 + [0] * 4)


def test_an_arrival_keeps_its_hour_on_the_local_clock_all_year(write):
    winter, summer = "2024-03-30 18:00,2024-03-31 06:00,9", "2024-03-31 18:00,2024-04-01 05:00,9"
    pool = build_fleet(write(HEADER, winter, summer), nights=True, timezone="Europe/Oslo").pool
    assert_array_equal(pool.upper > 0, [[0] * 6 + [1] * 11 + [0] * 7] * 2)


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        (["2025-03-14 18:00,2025-03-15 06:00,9"], "363 nights after that of 2024-03-15"),
        (["2024-03-15 08:00,2024-03-15 17:00,9"] * 3, "start at midnight"),
    ],
)
def test_a_stray_date_and_daytime_stays_are_named(rows, warning, write):
    late = "2024-03-16 11:00,2024-03-16 11:59,1"
    fleet = build_fleet(write(HEADER, STAYS[0], late, *rows), nights=True)
    assert any(warning in each for each in fleet.warnings)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"limit": 40}, "Drop --limit or --nights"),
        ({"hours": 36}, "at most 24"),
        ({"start": "2024-03-14T13:00", "hours": 2}, "No stay begins within 2 hours from 13:00"),
    ],
)
def test_what_nights_cannot_be_is_refused(options, cause, write):
    with pytest.raises(InputError, match=cause):
        build_fleet(write(HEADER, *STAYS), nights=True, **options)


def test_nights_take_the_days_of_a_single_night_and_keep_them_in_their_file(tmp_path):
    files = write_sample(tmp_path)
    options = {"start": "2025-01-13", "days": 4, "test_days": 1, "announce": True}
    fleet, single = build_fleet(*files, **options, nights=True), build_fleet(*files, **options)
    save_game(fleet.game, tmp_path / "nights.json")
    game = load_game(tmp_path / "nights.json")
    assert_array_equal(game.prices, single.game.prices)
    assert_array_equal(game.test_prices, single.game.test_prices)
    assert game.announced
    assert_allclose(solve(game.day(0)).actions, fleet.outcomes()["equilibrium"].actions, atol=1e-8)
