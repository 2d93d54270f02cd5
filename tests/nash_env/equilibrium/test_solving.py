from itertools import pairwise

import cvxpy
import numpy as np
import pytest
from numpy.testing import assert_allclose

import nash_env
from nash_env import (
    Ball,
    Box,
    ChargingGame,
    CustomGame,
    Polytope,
    Simplex,
    SolveError,
    make_game,
    nash_gap,
    solve,
)


@pytest.mark.parametrize("seed", range(3))
def test_generated_games_on_mixed_sets_agree_with_cvxpy(seed):
    rng, edges = np.random.default_rng(seed), np.cumsum([0, 2, 3, 2, 3])
    A, b = np.vstack([rng.normal(size=(4, 3)), np.eye(3), -np.eye(3)]), rng.uniform(0.5, 1, 10)
    sets = [Box([-1, 0], [1, 2]), Simplex(3), Ball([0, 1], 0.7), Polytope(A, b, [[1, 1, 0]], [0.1])]
    root, linear = rng.normal(size=(12, 10)), rng.normal(0, 5, 10)

    def potential(x):
        return ((root @ np.concatenate(x)) ** 2).sum() + linear @ np.concatenate(x)

    # Each cost is the potential, less a term that the agent cannot change.
    game = CustomGame(lambda x: [potential(x) - x[i - 1].sum() ** 2 for i in range(4)], sets)
    z = cvxpy.Variable(10)
    box, simplex, ball, polytope = (z[i:j] for i, j in pairwise(edges))
    limits = [box >= [-1, 0], box <= [1, 2], simplex >= 0, sum(simplex) == 1]
    limits += [cvxpy.norm(ball - [0, 1]) <= 0.7, A @ polytope <= b, sum(polytope[:2]) == 0.1]
    aim = cvxpy.Minimize(cvxpy.sum_squares(root @ z) + linear @ z)
    cvxpy.Problem(aim, limits).solve(solver="CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    found = [row[:size] for row, size in zip(solve(game).actions, game.dimensions, strict=True)]
    assert_allclose(np.concatenate(found), z.value, atol=1e-5)
    x = game.sets.sample(rng)
    start = np.concatenate([row[:size] for row, size in zip(x, game.dimensions, strict=True)])
    for i, gap in enumerate(nash_gap(game, x)):
        others = np.delete(np.arange(10), np.s_[edges[i] : edges[i + 1]])
        best = cvxpy.Problem(aim, [*limits, z[others] == start[others]]).solve(solver="CLARABEL")
        assert gap == pytest.approx(potential([start]) - best, abs=1e-5)


def fleet(seed, Q, C, n=40, d=8, shared_prices=False):
    rng = np.random.default_rng(seed)
    upper = 7.0 * (rng.random((n, d)) < 0.6)
    energy = upper.sum(1) * rng.choice([0, 0.1, 0.3, 0.6, 1], n)
    return ChargingGame(Q, C, rng.uniform(0, 5, d if shared_prices else (n, d)), upper, energy)


SKEW = np.eye(8) + 0.3 * (np.eye(8, k=1) - np.eye(8, k=-1))
HARD = {
    "Q = 0": lambda: fleet(0, 0, 1, n=1000),
    "Q = 0 and shared prices": lambda: fleet(1, 0, 1, n=500, shared_prices=True),
    "linear": lambda: fleet(2, 0, 0),
    "linear in some periods": lambda: fleet(3, 0, np.diag([0, 0, 1, 1, 2, 2, 0, 1])),
    "C for each car": lambda: fleet(4, 0.1, np.linspace(0.5, 1.5, 40)[:, None, None] * np.eye(8)),
    "Q = 0 and a dense C": lambda: fleet(5, 0, SKEW),
    "singular dense Q": lambda: fleet(6, np.ones((8, 8)), 0, n=6),
    "one car": lambda: fleet(7, 1, 1, n=1),
}


@pytest.mark.parametrize("name", HARD)
def test_hard_charging_games_are_certified_and_their_gaps_agree_with_cvxpy(name):
    game = HARD[name]()
    x = solve(game).actions
    assert np.abs(x - game.project(x - game.gradient(x))).max() <= 1e-10
    assert nash_gap(game, x).max() < 1e-8
    probe, (n, d) = game.sets.sample(np.random.default_rng(0)), game.sets.shape
    i, y = int(game.sets.diameter.argmax()), cvxpy.Variable(d)
    Q, C = (
        np.broadcast_to(m * np.eye(d) if m.ndim == 0 else m, (n, d, d))[i] for m in (game.Q, game.C)
    )
    own, price = (
        Q + 2 * C / n,
        2 * (C @ (probe.sum(0) - probe[i]) / n + np.broadcast_to(game.c, (n, d))[i]),
    )
    cost = cvxpy.quad_form(y, cvxpy.psd_wrap((own + own.T) / 2)) + price @ y
    limits = [y >= 0, y <= game.upper[i], sum(y) == game.energy[i]]
    best = cvxpy.Problem(cvxpy.Minimize(cost), limits).solve(solver="CLARABEL")
    assert nash_gap(game, probe)[i] == pytest.approx(game.costs(probe)[i] - best, abs=1e-5)


@pytest.mark.parametrize("scale", [1e-14, 1e9])
def test_the_unit_of_cost_does_not_change_the_equilibrium(reference, scale):
    game, expected = reference("asymmetric")
    scaled = ChargingGame(scale * game.Q, scale * game.C, scale * game.c, game.upper, game.energy)
    assert_allclose(solve(scaled).actions, expected["equilibrium"], atol=1e-7)


def test_agents_whose_costs_differ_hugely_in_size_are_all_solved_for():
    game, weights = make_game("cournot"), np.array([1e-8, 1, 1e6, 1, 1e-3])
    scaled = CustomGame(lambda x: weights * game.costs(x), game.action_sets)
    assert_allclose(solve(scaled).actions, solve(game).actions, atol=1e-4)


def test_an_uncertified_point_is_never_returned():
    with pytest.raises(SolveError, match=r"best residual was .* tolerance is 1e-30"):
        solve(make_game("cournot"), tolerance=1e-30)
    with pytest.raises(SolveError, match="player_0 is not convex"):  # stationary at its worst point
        solve(CustomGame(lambda x: -(x[:, 0] ** 2), [Box(-1, 1)]))


@pytest.mark.parametrize("wrong", [lambda x: x - 0.7, lambda x: x - 0.2, lambda x: 0.4 - 2 * x])
@pytest.mark.parametrize("use", [solve, nash_env.check, lambda game: nash_gap(game, [[0.9]])])
def test_a_gradient_that_is_not_the_costs_is_refused(wrong, use):
    with pytest.raises(nash_env.InputError, match="gradient given for player_0 is not that of"):
        use(CustomGame(lambda x: (x[:, 0] - 0.2) ** 2, [Box(0, 1)], wrong))


def duopoly(unit, bound):
    costs, gradient = (
        (lambda x: -x[:, 0] / unit * (16 - x.sum() / unit)),
        (lambda x: ((x + x.sum()) / unit - 16) / unit),
    )
    return costs, gradient, bound * unit, 16 / 3 * unit, [4 * unit, 6 * unit], [1, 0]


#: Costs, gradient, upper bound, equilibrium, a probe, and the gaps there.
AWKWARD = {
    "steep far away": (
        *(lambda x: np.exp(x[:, 0]) - 2 * x[:, 0], lambda x: np.exp(x) - 2, 100, np.log(2)),
        *([3, 0], np.array([np.exp(3) - 6, 1]) - 2 + 2 * np.log(2)),
    ),
    "quartic on a wide set": (
        *(
            lambda x: (x[:, 0] - 3) ** 4 + (x[:, 0] - 3) ** 2,
            lambda x: 4 * (x - 3) ** 3 + 2 * (x - 3),
        ),
        *(1e3, 3, [2, 5], [2, 20]),
    ),
    "tiny units": duopoly(1e-7, 16),
    "huge units": duopoly(1e7, 16),
    "a bound that stands for none": duopoly(1, 1e6),
}


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("name", AWKWARD)
def test_the_size_of_the_sets_misleads_neither_solve_nor_the_gap(name, exact):
    costs, gradient, bound, equilibrium, probe, gaps = AWKWARD[name]
    game = CustomGame(costs, [Box(0, bound)] * 2, gradient if exact else None)
    solution = solve(game)
    assert solution.relative_error([[equilibrium]] * 2) < 1e-6
    assert_allclose(nash_gap(game, np.array(probe)), gaps, atol=1e-7)


def test_a_charging_game_in_watt_hours_is_solved(reference):
    game, expected = reference("paper-10")
    solution = solve(ChargingGame(1, 1, 1e6 * game.c, 1e6 * game.upper, 1e6 * game.energy))
    assert_allclose(
        solution.relative_error(np.multiply.outer([1e6, 2e6], expected["equilibrium"])),
        [0, 1],
        atol=1e-9,
    )


@pytest.mark.parametrize("cost", [lambda a: 7 + 0 * a, lambda a: 1 + (a - 0.3) ** 4])
def test_costs_that_are_flat_at_the_equilibrium_are_solved_numerically(cost):
    game = CustomGame(lambda x: cost(x[:, 0]), [Box(0, 1)] * 2)
    assert nash_gap(game, solve(game).actions).max() < 1e-7


def test_a_dict_by_agent_is_a_joint_action_and_an_environment_is_no_game():
    game = make_game("linear-cournot")
    assert_allclose(nash_gap(game, {"player_1": [6], "player_0": [4]}), [1, 0], atol=1e-9)
    with pytest.raises(nash_env.InputError, match=r"env.unwrapped.game"):
        solve(nash_env.parallel_env())
