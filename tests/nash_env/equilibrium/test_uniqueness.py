"""Whether `unique` is right, in games whose equilibria are known by other means."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from nash_env import (
    Ball,
    Box,
    ChargingGame,
    CustomGame,
    Simplex,
    make_game,
    nash_gap,
    solve,
    with_limits,
)


def equilibria(J, q):
    """Of the map Jx + q on [1, 2]ⁿ: each agent is at its floor, at its ceiling, or between."""
    for places in map(np.array, product(range(3), repeat=len(q))):
        free = places == 2
        x = np.where(free, 0.0, 1.0 + places)
        x[free] = np.linalg.solve(J[np.ix_(free, free)], -(J @ x + q)[free])
        pull = J @ x + q
        if (abs(x - 1.5) <= 0.5).all() and (pull * (1 - 2 * places) >= 0)[~free].all():
            yield x


def random_game(rng, bend):
    """And its equilibria, which `bend` keeps: it scales a cost by a function of the others."""
    n = rng.integers(2, 5)
    J = 1.5 * rng.normal(size=(n, n))
    np.fill_diagonal(J, own := rng.uniform(0.2, 1, n))
    q = -J @ rng.uniform(0.8, 2.2, n)

    def scale(x):
        return np.exp(bend * (x.sum() - x[:, 0] - n))

    def costs(x):
        return scale(x) * x[:, 0] * (J @ x[:, 0] + q - own * x[:, 0] / 2)

    game = CustomGame(costs, [Box(1, 2)] * n, lambda x: scale(x) * (J @ x[:, 0] + q))
    return game, list(equilibria(J, q))


@pytest.mark.parametrize(("bend", "count"), [(0.0, 144), (0.5, 24)])
def test_no_random_game_with_several_equilibria_is_called_unique(bend, count):
    rng, tried = np.random.default_rng(0), 0
    while tried < count:
        game, known = random_game(rng, bend)
        if len(known) < 2:
            continue
        found = solve(game)
        tried += 1
        assert not found.unique
        assert min(np.abs(found.another.ravel() - x).max() for x in known) < 1e-6


def test_a_random_game_with_one_equilibrium_is_not_refuted_and_not_proven():
    rng = np.random.default_rng(1)
    for game, known in (random_game(rng, 0.5) for _ in range(4)):
        if len(known) == 1:
            assert (solve(game).unique, solve(game).proven_unique) == (True, None)


def stag_hunt(n):
    """All low and all high are strict equilibria, and the second has a tiny basin."""
    return CustomGame(lambda x: 0.8 * x[:, 0] - np.prod(x[:, 0] - 1), [Box(1, 2)] * n)


def coordination():
    payoff = np.diag([1.0, 0.02, 0.01])
    return CustomGame(lambda x: [-x[0] @ payoff @ x[1]] * 2, [Simplex(3)] * 2)


SEVERAL = {
    "stag hunt": lambda: stag_hunt(7),
    "limited stag hunt": lambda: with_limits(stag_hunt(3), capacity=5.9),
    "mixed strategies": coordination,
    "balls": lambda: CustomGame(lambda x: -x[0] @ x[1] - 0.1 * x[:, 0], [Ball([0, 0], 1)] * 2),
    "wide bounds": lambda: CustomGame(
        lambda x: np.full(2, (x.sum() - 3) ** 2),
        [Box(0, 1e12)] * 2,
        lambda x: np.full(2, 2 * (x.sum() - 3)),
        quadratic=True,
    ),
}


@pytest.mark.parametrize("name", SEVERAL)
def test_a_second_equilibrium_is_found_on_any_set(name):
    found = solve(SEVERAL[name]())
    assert not found.unique
    assert np.abs(found.another - found.actions).max() > 1e-3
    assert found.tolls.size or nash_gap(found.game, found.another).sum() < 1e-8


def test_a_cost_that_does_not_compute_in_a_corner_does_not_stop_the_search():
    game = CustomGame(lambda x: (x[:, 0] - 0.4) ** 2 + 0 / (2 - x.sum()), [Box(0, 1)] * 2)
    assert solve(game).unique


@pytest.mark.parametrize("seed", range(12))
def test_linear_costs_under_a_limit_are_unique_exactly_if_the_linear_program_is(seed):
    rng = np.random.default_rng(seed)
    prices, energy = rng.integers(1, 4, (3, 3)), rng.integers(2, 7, 3)
    found = solve(with_limits(ChargingGame(0.0, 0.0, prices, 4.0, energy), capacity=6.5))
    within = np.vstack([np.tile(np.eye(3), 3), prices.ravel()])
    most = [6.5] * 3 + [(prices * found.actions).sum() + 1e-9]
    aim, sums = rng.normal(size=9), np.kron(np.eye(3), np.ones(3))
    width = -sum(linprog(s * aim, within, most, sums, energy, (0, 4)).fun for s in (1, -1))
    assert found.proven_unique == (width < 1e-6)


def test_a_limit_that_leaves_one_of_a_continuum_makes_it_provably_unique():
    game = make_game("continuum")
    assert solve(with_limits(game, A=np.eye(3)[..., None], b=[0.7] * 3)).proven_unique is True
    assert solve(with_limits(game, A=np.eye(3)[..., None], b=[0.8] * 3)).proven_unique is False
