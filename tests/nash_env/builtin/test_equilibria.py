"""The built-in games have the equilibria that their sources state."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nash_env
from nash_env import (
    CustomGame,
    make_game,
    nash_gap,
    solve,
)


def from_costs_alone(game):
    return CustomGame(game.costs, game.action_sets, defined_outside=False)


@pytest.mark.parametrize(
    ("name", "published"),
    [
        ("cournot", [36.932511, 41.818141, 43.706578, 42.659240, 39.178952]),
        ("linear-cournot", [16 / 3, 16 / 3]),
        ("capacity-cournot", [1] * 10),
        ("bilinear", [0, 0]),
        ("shifted-bilinear", [0.5, -0.4]),
        ("pseudo-monotone", [1, 1]),
    ],
)
def test_known_equilibria_are_met_from_the_cost_function_alone(name, published):
    solution = solve(from_costs_alone(make_game(name)))
    assert_allclose(solution.actions[:, 0], published, rtol=0, atol=1e-5)
    assert solution.residual <= solution.tolerance == 1e-6


@pytest.mark.parametrize("name", nash_env.GAMES)
def test_every_built_in_game_is_certified_and_nobody_gains_there(name):
    game = make_game(name)
    game = game.day(1) if isinstance(game, nash_env.Season) else game
    solution = solve(game)
    x = solution.actions
    assert np.abs(x - game.project(x - solution.tolled.gradient(x))).max() <= 1e-10
    assert nash_gap(game, x).max() < 1e-9
    assert solution.unique == (name != "continuum")
    assert np.isnan(solution.relative_error(x)) == (name in ("continuum", "bilinear"))
