"""Equilibria under shared limits, against published answers and cvxpy."""

import json

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import nash_env
from nash_env import Ball, Box, ChargingGame, CustomGame, InputError, solve, with_limits


def edge(scale=1.0, top=1):
    game = CustomGame(lambda x: scale * (x[:, 0] - [1, 0.5]) ** 2, [Box(0, top)] * 2)
    return with_limits(game, capacity=1)


def degenerate():
    def costs(x):
        (u, v), (w,) = x
        return [u * u + u * v + v * v + (u + v) * w - 25 * u - 38 * v, w * w + (u + v) * w - 25 * w]

    game = CustomGame(costs, [Box(0, [100, 100]), Box(0, 100)])
    return with_limits(game, A=[[[1, 2], [-1, 0]], [[3, 2], [1, 0]]], b=[14, 30])


def harker():
    def costs(x):
        u, v = x[:, 0]
        return [u * u + 8 / 3 * u * v - 34 * u, v * v + 5 / 4 * u * v - 24.25 * v]

    return with_limits(CustomGame(costs, [Box(0, 10)] * 2), capacity=15)


def rosen():
    def costs(x):
        u, v = x[:, 0]
        return [u * u / 2 - u * v, v * v + u * v]

    return with_limits(CustomGame(costs, [Box(0, 1e6)] * 2), A=-np.ones((1, 2, 1)), b=[-1])


PUBLISHED = {
    "edge": (edge, [0.75, 0.25], [0.5]),
    "river basin": (
        lambda: nash_env.make_game("river-basin"),
        [21.144796, 16.027853, 2.725963],
        [0.574360, 0],
    ),
    "cournot": (
        lambda: with_limits(nash_env.make_game("cournot"), capacity=100),
        [14.050086, 17.798385, 20.907190, 23.111434, 24.132906],
        [18.195672],
    ),
    "degenerate": (degenerate, [0, 11, 8, 0], [3, 1]),
    "harker": (harker, [5, 9], [0]),
    "rosen": (rosen, [1, 0], [1]),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_a_published_problem_gives_its_actions_and_tolls(name):
    make, actions, tolls = PUBLISHED[name]
    found = solve(game := make())
    assert_allclose(found.actions.ravel(), actions, atol=1e-5)
    assert_allclose(found.tolls, tolls, atol=1e-5)
    assert found.residual <= found.tolerance
    assert found.unique
    assert found.tolls_unique
    assert nash_env.nash_gap(game, found.actions).sum() < 1e-8


@pytest.mark.parametrize(("scale", "top"), [(1e-8, 1), (1e8, 1), (1, 1e6), (1e-4, 1e6)])
def test_units_and_wide_bounds_change_only_the_tolls_unit(scale, top):
    found = solve(edge(scale, top))
    assert_allclose([*found.actions.ravel(), *found.tolls / scale], [0.75, 0.25, 0.5], atol=1e-5)


def test_the_real_night_at_23_kw(reference, root):
    game, _ = reference("trondheim-night")
    file = root / "../shared/reference/trondheim-night-23kw.expected.json"
    expected, found = json.loads(file.read_text()), solve(with_limits(game, capacity=23))
    assert_allclose(found.actions, expected["equilibrium"], atol=1e-7)
    assert_allclose(found.tolls, expected["tolls"], atol=1e-9)
    with pytest.raises(InputError, match=r"smallest capacity that can be met is 22\.022"):
        with_limits(game, capacity=22)


def generated(seed):
    """Cars that come and go, a variable with their constraints, and the least capacity."""
    rng = np.random.default_rng(seed)
    n, d = rng.integers(1, 12), rng.integers(2, 9)
    upper = rng.uniform(1, 6, (n, d)) * (rng.random((n, d)) < 0.8)
    energy, c = upper.sum(1) * rng.uniform(0, 0.9, n), rng.uniform(0, 5, (n, d))
    Q, C = [(1.0, 1.0), (0.01, 2.0), (0.5, 0.0), (0.0, 1.0)][seed % 4]
    x = cp.Variable((n, d))
    own = [x >= 0, x <= upper, cp.sum(x, axis=1) == energy]
    least = cp.Problem(cp.Minimize(cp.max(cp.sum(x, axis=0))), own).solve(cp.HIGHS)
    return ChargingGame(Q, C, c, upper, energy), x, own, least, rng


def minimum(objective, constraints):
    tight = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
    return cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL, **tight)


def check_against_cvxpy(seed):
    game, x, own, least, rng = generated(seed)
    (n, d), Q, C, load = game.sets.shape, game.Q.item(), game.C.item(), cp.sum(x, axis=0)
    if seed % 3:
        capacity = least * rng.uniform(1.001, 1.2)
        limited, shared = with_limits(game, capacity=capacity), load <= capacity
        with pytest.raises(InputError, match="smallest capacity that can be met is") as refused:
            with_limits(game, capacity=least * 0.999)
        assert float(str(refused.value).split()[-1][:-1]) == pytest.approx(least, rel=2e-5)
    else:
        A = rng.normal(size=(3, n, d))
        b = np.einsum("mnd,nd->m", A, game.sets.sample(rng)) + 0.01
        limited, shared = with_limits(game, A=A, b=b), A.reshape(3, -1) @ cp.vec(x, "C") <= b
    linear, squares = 2 * cp.sum(cp.multiply(game.c, x)), cp.sum_squares(x)
    minimum((Q + C / n) * squares + C / n * cp.sum_squares(load) + linear, [*own, shared])
    found = solve(limited)
    assert_allclose(found.actions, x.value, atol=2e-5)
    if found.tolls_unique:
        assert_allclose(found.tolls, shared.dual_value, atol=1e-4)
    best = minimum(Q * squares + 2 * C / n * cp.sum_squares(load) + linear, [*own, shared])
    assert nash_env.social_optimum(limited).cost == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("seed", range(12))
def test_generated_potential_games_agree_with_cvxpy(seed):
    check_against_cvxpy(seed)


def test_limits_on_every_kind_of_set_agree_with_cvxpy():
    sets = [Ball([0, 0], 1), nash_env.Polytope([[-1, 0], [0, -1], [1, 2]], [0, 0, 4])]
    aims = np.array([[3.0, 1], [2, 2], [1, 0]])
    game = CustomGame(lambda x: ((x - aims) ** 2).sum(1), [*sets, nash_env.Simplex(2)])
    x = cp.Variable((3, 2))
    own = [cp.norm(x[0]) <= 1, x[1:] >= 0, x[1] @ [1, 2] <= 4, cp.sum(x[2]) == 1]
    minimum(cp.sum_squares(x - aims), [*own, shared := cp.sum(x, axis=0) <= 1.2])
    found = solve(with_limits(game, capacity=1.2))
    assert_allclose(found.actions, x.value, atol=1e-4)
    assert_allclose(found.tolls, shared.dual_value, atol=1e-4)
    with pytest.raises(
        InputError, match=r"smallest capacity that can be met is -0\.20710"
    ):  # (1 - √2)/2
        with_limits(game, capacity=-0.3)


@pytest.mark.parametrize("name", ["paper", "fleet", "cournot", "kelly"])
def test_limits_that_never_bind_change_nothing(name):
    game = nash_env.make_game(name)
    found = solve(with_limits(game, capacity=1e4))
    assert_allclose(found.actions, solve(game).actions, atol=1e-8)
    assert_array_equal(found.tolls, 0)


def test_tolls_that_are_not_unique_are_said_to_be_so():
    cars = ChargingGame(1.0, 1.0, [0, 3], 6.0, [2, 4])
    assert solve(with_limits(cars, capacity=3.1)).tolls_unique
    assert not solve(with_limits(cars, capacity=3)).tolls_unique  # all can be raised together
    twice = with_limits(nash_env.make_game("linear-cournot"), A=np.ones((2, 2, 1)), b=[8, 8])
    assert solve(twice).tolls.sum() == pytest.approx(4)
    assert not solve(twice).tolls_unique
    shut = solve(with_limits(nash_env.make_game("linear-cournot"), capacity=0))
    assert shut.tolls[0] >= 16 - 1e-8
    assert not shut.tolls_unique


def test_the_gap_is_taken_at_the_equilibriums_tolls_even_under_an_overload():
    game = with_limits(nash_env.make_game("linear-cournot"), capacity=8)
    assert_allclose(nash_env.nash_gap(game, [[4], [6]]), [1, 4])  # best responses 3 and 4
    assert game.overload([[4], [6]]) == 0.25
    zero = with_limits(game.game, A=[[[1], [-1]]], b=[0])
    assert zero.overload([[[9], [1]], [[1], [9]]]).tolist() == [4, 0]


def test_check_looks_only_within_the_limits():
    game = nash_env.make_game("pseudo-monotone")
    assert nash_env.check(game, 300).monotone.holds is False
    high = nash_env.check(with_limits(game, A=-np.eye(2)[..., None], b=[-0.9, -0.9]), 300)
    assert high.monotone.holds is None
    assert nash_env.check(nash_env.make_game("limited-fleet")).unique.holds


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either capacity, or A and b"),
        ({"capacity": 9, "b": [1]}, "either capacity, or A and b"),
        ({"capacity": [1, 2]}, r"a number or \(d,\)"),
        ({"capacity": np.nan}, "finite"),
        ({"capacity": -1}, "smallest capacity that can be met is 0"),
        ({"A": [[1, 1]], "b": [1]}, r"A must be \(M, N, d\)"),
        ({"A": [[[1], [1]], [[-1], [-1]]], "b": [1, -2]}, "cannot all be met.*33.33%"),
        ({"capacity": 9, "operator": 0.1}, "operator must be a function"),
    ],
)
def test_bad_limits_are_refused_with_the_cause(arguments, message):
    with pytest.raises(InputError, match=message):
        with_limits(nash_env.make_game("linear-cournot"), **arguments)
