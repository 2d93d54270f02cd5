"""Odd costs get the right answer, or an error."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nash_env import (
    Ball,
    Box,
    ChargingGame,
    CustomGame,
    InputError,
    Polytope,
    Simplex,
    SolveError,
    check,
    nash_gap,
    solve,
)


def alike(cost, own_set, **more):
    """Two agents who each pay `cost` of their own action."""
    return CustomGame(lambda x: [cost(action) for action in x], [own_set] * 2, **more)


#: A cost, its set for a bound, its least point, and another point.
WIDE = {
    "log": (lambda a: a[0] - 3 * np.log1p(a[0]), lambda w: Box(0, w), [2], [0]),
    "overflow": (lambda a: np.exp(a[0]) - 2 * a[0], lambda w: Box(0, w), [np.log(2)], [3]),
    "math.cosh": (lambda a: math.cosh(a[0] - 1), lambda w: Box(-w, w), [1], [-2]),
    "root": (lambda a: a[0] - 4 * np.sqrt(a[0]), lambda w: Box(0, w), [4], [0]),
    "inverse": (lambda a: a[0] + 9 / a[0], lambda w: Box(1e-9, w), [3], [40]),
    "entropy": (lambda a: a[0] * np.log(a[0] + 1e-300), lambda w: Box(0, w), [1 / np.e], [5]),
    "small answer": (lambda a: np.hypot(1e-5, a[0] - 3e-5), lambda w: Box(0, w), [3e-5], [0]),
    "large answer": (lambda a: np.hypot(1, a[0] - 7000), lambda w: Box(0, w), [7000], [1]),
    "two scales": (
        *(lambda a: a[0] - 1e-2 * np.log(1e-3 + a[0]) + a[1] - 50 * np.log1p(a[1]),),
        *(lambda w: Box([0, 0], [w, w]), [0.009, 49], [0, 0]),
    ),
    "ball": (
        lambda a: np.sqrt(1 + ((a - 2) ** 2).sum()),
        lambda w: Ball([5, 0], w),
        [2, 2],
        [9, 9],
    ),
    "wedge": (
        *(lambda a: (a - np.log1p(a) / 2).sum() + (a[0] - a[1]) ** 2,),
        *(
            lambda w: Polytope([[-1, -1], [-1, 0], [0, -1], [1, 1]], [-1, 0, 0, w]),
            [0.5] * 2,
            [3, 0],
        ),
    ),
}


@pytest.mark.parametrize("bound", [1e6, 1e10])
@pytest.mark.parametrize("name", WIDE)
def test_a_bound_that_stands_for_none_is_solved(name, bound):
    cost, own_set, best, other = WIDE[name]
    game = alike(cost, own_set(bound), defined_outside=False)
    assert_allclose(solve(game).actions, [best] * 2, rtol=1e-6)
    saving = cost(np.array(other, float)) - cost(np.array(best, float))
    assert_allclose(nash_gap(game, [other, best]), [saving, 0], rtol=1e-8, atol=1e-12)


def turned(steep, gentle, offset=0):
    return lambda a: offset + steep * (a[0] + a[1] - 1) ** 2 + gentle(a[0] - a[1])


def dip(a):
    return (a[0] - 0.2) ** 2 - np.exp(-(((a[0] - 0.8) / 0.06) ** 2))


SQUARE, CUBE = Box([0, 0], [1, 1]), Box(np.zeros(3), 1)
#: A cost, its set, its least point, and a point that might pass for it.
ODD = {
    "fold in a corner": (lambda a: 0.1 * a.sum() - a.min(), CUBE, [1, 1, 1], [0, 0, 0]),
    "narrow fold": (
        lambda a: max(a[0] - 9 * a[1], 11 * a[1] - a[0]) - 2 * a[1],
        SQUARE,
        [1, 0.1],
        [0, 0],
    ),
    "ridge": (
        lambda a: abs(a[0] - a[1]) + 0.1 * (a.sum() - 1.8) ** 2,
        SQUARE,
        [0.9] * 2,
        [0.5] * 2,
    ),
    "kink": (lambda a: abs(a[0] - 0.5) + 1.5 * a[0], Box(0, 1), [0], [0.5]),
    "kink under a wall": (turned(1e6, lambda v: abs(v - 0.6)), SQUARE, [0.8, 0.2], [0.5, 0.5]),
    "largest share": (
        lambda a: (a * [1, 2, 2]).max(),
        Simplex(3),
        [0.5, 0.25, 0.25],
        [0.2, 0.4, 0.4],
    ),
    "second valley": (dip, Box(0, 1), [0.79785], [0.2]),
    "waves": (lambda a: np.cos(3 * a[0]) - 0.1 * a[0], Box(0, 6), [5.2471], [1.0583]),
    "valley off the axes": (
        lambda a: ((a - 0.2) ** 2).sum() - 60 * np.prod(np.maximum(a - 0.5, 0)) ** 2,
        SQUARE,
        [1, 1],
        [0.2, 0.2],
    ),
    "turned wall": (turned(1e11, lambda v: (v - 0.6) ** 2), SQUARE, [0.8, 0.2], [0.5, 0.5]),
    "wall on an offset": (
        turned(1e9, lambda v: (v - 0.6) ** 2, 1e14),
        SQUARE,
        [0.8, 0.2],
        [0.5, 0.5],
    ),
    "steep slope at a bound": (
        lambda a: -1e17 * a[0] + (a[1] - 0.9) ** 2,
        SQUARE,
        [1, 0.9],
        [1, 0.5],
    ),
    "faint": (lambda a: 1 + 1e-14 * (a[0] - 0.9) ** 2, Box(0, 1), [0.9], [0.5]),
    "drowned": (lambda a: 1e18 + (a[0] - 0.9) ** 2, Box(0, 1), [0.9], [0.5]),
    "cancelled": (lambda a: (1e14 + (a[0] - 0.9) ** 2) - 1e14, Box(0, 1), [0.9], [0.5]),
    "float32": (lambda a: np.float32(1e3 + (a[0] - 0.9) ** 2), Box(0, 1), [0.9], [0.5]),
    "rounded to cents": (lambda a: round((a[0] - 0.9) ** 2, 2), Box(0, 1), [0.9], [0.5]),
}


#: The odd costs that `solve` must answer, and those that `nash_gap` must. Both refuse the rest.
SOLVED = ["kink"]
MEASURED = ["kink", "kink under a wall", "faint", "rounded to cents"]
NOT_CONVEX = ["second valley", "waves", "valley off the axes", "rounded to cents"]
#: Rounding makes these costs a staircase, on which `solve` gets near a solution and no nearer.
STAIRCASES = ["cancelled", "float32"]


def cause_of_refusal(name):
    return "is not convex" if name in NOT_CONVEX else "hidden by a kink, or by rounding"


@pytest.mark.parametrize("name", SOLVED)
def test_a_kink_away_from_the_equilibrium_is_solved(name):
    cost, own_set, best, _ = ODD[name]
    assert_allclose(solve(alike(cost, own_set)).actions, [best] * 2, atol=1e-4)


@pytest.mark.parametrize("name", [name for name in ODD if name not in SOLVED])
def test_solve_refuses_other_kinks_valleys_and_hidden_slopes_with_the_cause(name):
    cost, own_set, _, _ = ODD[name]
    cause = "Costs must be smooth" if name in STAIRCASES else cause_of_refusal(name)
    with pytest.raises(SolveError, match=cause):
        solve(alike(cost, own_set))


@pytest.mark.parametrize("name", MEASURED)
def test_the_gap_of_an_odd_cost_is_what_its_least_point_saves(name):
    cost, own_set, best, lure = ODD[name]
    saving = cost(np.array(lure, float)) - cost(np.array(best, float))
    assert saving > 0
    assert_allclose(nash_gap(alike(cost, own_set), [lure] * 2), [saving] * 2, rtol=1e-4)


@pytest.mark.parametrize("name", [name for name in ODD if name not in MEASURED])
def test_the_gap_refuses_other_kinks_valleys_and_hidden_slopes_with_the_cause(name):
    cost, own_set, _, lure = ODD[name]
    with pytest.raises(SolveError, match=cause_of_refusal(name)):
        nash_gap(alike(cost, own_set), [lure] * 2)


@pytest.mark.parametrize("exact", [False, True])
def test_a_steep_coordinate_does_not_hide_a_gentle_one(exact):
    weights, best = np.array([1e12, 1, 1e-6]), np.array([0.3, 0.9, 0.1])
    gradient = (lambda x: 2 * weights * (x - best)) if exact else None
    game = alike(lambda a: weights @ (a - best) ** 2, CUBE, gradient=gradient)
    assert_allclose(solve(game).actions, [best] * 2, atol=1e-6)
    assert_allclose(nash_gap(game, [[0.3, 0.5, 0.1], [0.3, 0.9, 0.6]]), [0.16, 0.25e-6])


def test_indifference_is_no_reason_to_refuse():
    payoff = np.array([[0, -1, 2], [1, 0, -1], [-2, 1, 0.0]])
    mixed = CustomGame(lambda x: (x[0] @ payoff @ x[1]) * np.array([1, -1]) + 3, [Simplex(3)] * 2)
    assert_allclose(solve(mixed).actions, [[0.25, 0.5, 0.25]] * 2, atol=1e-7)
    assert nash_gap(mixed, [[0.25, 0.5, 0.25]] * 2).max() < 1e-12
    floor = alike(lambda a: (a @ [1, 2] - 1.2) ** 2, SQUARE)
    assert not solve(floor).unique
    assert_allclose(nash_gap(floor, [[0, 0], [0.2, 0.5]]), [1.44, 0], atol=1e-12)


def test_a_second_equilibrium_is_seen_in_the_smallest_of_the_agents():
    game = CustomGame(lambda x: [(x[0, 0] - 5e5) ** 2, 0 * x[1, 0]], [Box(0, 1e6), Box(0, 1e-6)])
    assert not solve(game).unique


def test_a_steep_direction_does_not_hide_a_gentle_one_in_a_charging_game():
    wall = np.array([1, -1, 0])
    game = ChargingGame(np.eye(3) + 1e10 * np.outer(wall, wall), 0, [0, 0, 1.5], 6, [3])
    assert nash_gap(game, [[1, 1, 1]]) == pytest.approx(1.5, rel=1e-5)
    assert_allclose(solve(game).actions, [[1.5, 1.5, 0]], atol=1e-5)
    with pytest.raises(InputError, match="ev_1 is not convex"):
        ChargingGame([1e15 * np.eye(2), -np.eye(2)], 0, [0, 0], 6, [1, 1])


@pytest.mark.parametrize("upper", [1e6, 1e15, 1e99])
def test_a_charging_limit_that_stands_for_none_changes_nothing(upper):
    wide, plain = (ChargingGame(0, 1, [0, 1, 3], limit, [2, 4]) for limit in (upper, 6))
    x = [[0, 1, 1], [4, 0, 0]]
    assert_allclose(solve(wide).actions, solve(plain).actions, atol=1e-9)
    assert_allclose(nash_gap(wide, x), nash_gap(plain, x))
    assert not wide.sets.contains([[2, 0, 0.01], [4, 0, -0.01]]).any()


def test_a_long_horizon_is_solved_with_no_square_matrix():
    game = ChargingGame(1, 1, [1, 2] * 100_000, 6, [2, 4])  # d² numbers would be 320 GB
    assert_allclose(solve(game).actions[:, :2], [[2e-5, 0], [4e-5, 0]], atol=1e-12)
    assert check(game).monotone.holds


@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
@pytest.mark.parametrize("row", [1e-200, 1e-10, 1e15])
def test_a_polytope_is_the_same_however_its_rows_and_coordinates_are_scaled(row, size):
    A = np.array([[-1, 0], [0, -1], [row, 2 * row], [1, 0], [0, 1]]) / [size, 1e-4 * size]
    own = Polytope(A, [0, 0, 2 * row, 5, 5])
    assert_allclose(own.high / [size, 1e-4 * size], [2, 1])
    assert own.freedom == 2
    game = alike(lambda a: ((a / [size, 1e-4 * size] - 1) ** 2).sum(), own)
    assert_allclose(solve(game).actions[0] / [size, 1e-4 * size], [0.8, 0.6], rtol=1e-6)
