"""Overloads, gaps and the operator's step, whatever the units and the bounds."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import nash_env
from nash_env import (
    Box,
    ChargingGame,
    CustomGame,
    InputError,
    nash_gap,
    solve,
    with_limits,
    with_prices,
)
from nash_env.equilibrium.gap import nash_gap_with_solution

INF = np.inf


def cars(Q=1.0, c=(0, 1, 3)):
    return ChargingGame(Q=Q, C=Q, c=c, upper=6.0, energy=[12, 12, 12])


def duopoly(top, d=1):
    return CustomGame(
        lambda x: -(x * (16 - x.sum(0))).sum(1),
        [Box(0, [top] * d)] * 2,
        lambda x: x + x.sum(0) - 16,
    )


def test_the_gap_charges_for_capacity_that_is_tolled_and_left_unused():
    game = with_limits(ChargingGame(0.0, 0.0, [1, 5], 6.0, [4, 4, 4]), capacity=[9, 12])
    # The toll of 8 makes both periods cost 10, and 9, 3 and 0 of the cheap one's 9 stand empty.
    joints = [[[0, 4]] * 3, [[2, 2]] * 3, [[4, 0], [4, 0], [1, 3]]]
    assert_allclose(nash_gap(game, joints), [[24] * 3, [8] * 3, [0] * 3], atol=1e-8)
    assert_allclose(nash_gap_with_solution(solve(game), joints[1]), [8] * 3)


def test_the_summed_gap_of_a_linear_game_is_what_a_feasible_profile_wastes():
    rng = np.random.default_rng(0)
    game = with_limits(cars(0.0, rng.uniform(0, 5, (3, 3))), capacity=13)
    joints = game.confine(np.array([game.sets.sample(rng) for _ in range(5)]))
    wasted = game.costs(joints).sum(1) - game.costs(solve(game).actions).sum()
    assert_allclose(nash_gap(game, joints).sum(1), wasted, rtol=1e-7)


@pytest.mark.parametrize("top", [16, 1e6, 1e15, 1e25])
def test_the_width_of_the_bounds_changes_no_overload_and_no_refusal(top):
    game = duopoly(top)
    assert with_limits(game, capacity=8).overload([[8], [8]]) == 1
    assert with_limits(game, capacity=0).overload([[1], [0]]) == 0.5
    assert with_limits(game, A=[[[1], [-1]]], b=[0]).overload([[3], [2]]) == 0.5
    between = with_limits(game, A=[[[1], [1]], [[-1], [-1]]], b=[3, -2])
    assert between.overload(between.feasible) < 1e-9
    with pytest.raises(InputError, match=r"33\.33%"):
        with_limits(game, A=[[[1], [1]], [[-1], [-1]]], b=[1, -2])
    with pytest.raises(InputError, match="smallest capacity that can be met is 0"):
        with_limits(game, capacity=-1)


def test_an_overload_is_a_share_of_the_whole_capacity_beside_a_base_load():
    game = with_limits(cars(), capacity=20, base_load=[2, 20, 0])
    assert game.overload([[6, 1, 5], [6, 0, 6], [6, 0, 6]]) == 0.05


@pytest.mark.parametrize("none", [1e3, 1e12, 1e25, INF])
def test_a_period_left_unlimited_changes_nothing_else(none):
    with pytest.raises(InputError, match=r"raised by 4\.|smallest capacity that can be met is 9\."):
        with_limits(cars(), capacity=[5, 5, none])
    game, slack = (with_limits(cars(), capacity=[10, 11, last]) for last in (none, 19))
    assert_allclose(solve(game).actions.sum(0), [10, 11, 15])
    assert_allclose(solve(game).tolls, solve(slack).tolls)
    assert_allclose(game.stiffness, slack.stiffness)
    assert nash_gap(game, solve(game).actions).sum() < 1e-8
    assert nash_env.social_optimum(game).cost == pytest.approx(nash_env.social_optimum(slack).cost)
    wide = duopoly(1e9, 2)
    for limited in (
        with_limits(wide, capacity=[8, none]),
        with_limits(wide, A=np.eye(2)[:, None].repeat(2, 1), b=[8, none]),
    ):
        assert_allclose(solve(limited).actions, [[4, 16 / 3]] * 2)
        assert_allclose(solve(limited).tolls, [4, 0])


@pytest.mark.parametrize("capacity", [INF, [10, 11, INF]])
def test_an_unlimited_period_is_never_tolled_in_play(capacity):
    env = nash_env.parallel_env(with_limits(cars(), capacity=capacity), actions="physical")
    env.reset(seed=0)
    for _ in range(3):
        seen, rewards, *_ = env.step(dict.fromkeys(env.agents, np.array([6.0, 0, 6])))
    assert np.isfinite(rewards["ev_0"])
    assert (seen["ev_0"] > 0).tolist() == [capacity != INF, False, False]


@pytest.mark.parametrize(
    ("arguments", "number"),
    [
        ({"capacity": 13}, 2),
        ({"capacity": 13, "base_load": 0}, 2),
        ({"capacity": INF}, 3),
        ({"capacity": [10, 11, INF]}, 3),
        ({"capacity": 15, "base_load": [4, 0, 1]}, 3),
        ({"A": np.ones((2, 3, 3)), "b": [40, INF]}, 3),
    ],
)
def test_a_file_is_strict_json_in_the_earliest_format_that_holds_it(arguments, number, tmp_path):
    game, file = with_limits(cars(), **arguments), tmp_path / "g.json"
    nash_env.save_game(game, file)
    assert json.loads(file.read_text(), parse_constant=pytest.fail)["format"] == number
    loaded, x = nash_env.load_game(file), np.array([[6.0, 6, 0]] * 3)
    assert_array_equal(loaded.limits.excess(x), game.limits.excess(x))
    assert loaded.overload(x) == game.overload(x)


def test_the_sample_of_format_3_opens_whole(root):
    game = nash_env.load_game(root / "tests/samples/site-3.game.json")
    assert game.overload([[2, 0, 0], [4, 0, 0]]) == 0.75
    assert game.overload([[0, 0, 2], [0, 0, 4]]) == 0


@pytest.mark.parametrize(
    "arguments",
    [
        {"capacity": -INF},
        {"capacity": 20, "base_load": INF},
        {"capacity": 20, "base_load": [1, 2]},
        {"A": np.ones((1, 3, 3)), "b": [40], "base_load": 1},
    ],
)
def test_a_limit_or_base_load_that_means_nothing_is_refused(arguments):
    with pytest.raises(InputError, match=r"capacity|base_load"):
        with_limits(cars(), **arguments)


@pytest.mark.parametrize("days", [[[2, 4, 6]], [[0, 0, 0], [1, 5, 2]], [[3, 3, 3]]])
def test_the_operators_step_follows_the_unit_of_the_days_prices(days):
    limited = with_limits(cars(0.0, [0, 0, 0]), capacity=14)
    assert limited.stiffness.all()  # once it is known, a day's must not be a copy of it
    euros, cents = (with_prices(limited, unit * np.array(days)) for unit in (1, 100))
    assert_allclose(cents.stiffness, 100 * euros.stiffness)
    last = len(days) - 1
    assert_allclose(cents.day(last).stiffness, 100 * euros.day(last).stiffness)


def test_a_season_keeps_the_step_and_the_feasible_point_of_a_game_with_curvature():
    limited = with_limits(cars(), capacity=[10, 11, 18])
    season = with_prices(limited, [[2, 4, 6], [9, 0, 1]])
    assert_array_equal(season.stiffness, limited.stiffness)
    assert limited.overload(season.feasible) < 1e-9
    tolled = season.tolled(solve(season.day(1)).tolls)
    assert_allclose(solve(tolled.day(1)).actions, solve(season.day(1)).actions)


def test_the_default_operator_prices_a_linear_games_limit_within_a_thousand_rounds():
    game = with_limits(ChargingGame(0.0, 0.0, [1, 5], 6.0, [4, 4, 4]), capacity=[9, 12])
    env = nash_env.parallel_env(game, actions="physical")
    env.reset(seed=0)
    for _ in range(1000):
        env.agents or env.reset()
        seen, *_ = env.step(dict.fromkeys(env.agents, np.array([4.0, 0])))
    assert 8 < seen["ev_0"][0] < 80  # from 8, the other period is cheaper
