"""The plans that `mpc` makes, against the game's own solver."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nash_agents.learners.parts.planning import first_amounts
from nash_env.nights.curves import cheapest_amounts
from nash_env.nights.needs import Needs
from nash_env.nights.tree import Tree


@pytest.mark.parametrize("discharges", [False, True])
@pytest.mark.parametrize("steepness", [0.0, 1.0, 1e3, 1e6])
def test_its_plans_are_those_of_the_games_own_solver(discharges, steepness):
    rng, (count, d) = np.random.default_rng(0), (400, 7)
    limits = rng.uniform(0.1, 3, (count, d)).round(1) * (rng.random((count, d)) < 0.8)
    limits[:, 0] = 1.0
    energy = limits.sum(1) * rng.choice([0, 0.1, 0.5, 0.9, 1], count)
    depths = rng.choice([0, 0.5, 2, 100], count) * discharges
    early, aims = np.array([0.3, 0, 0.9]), steepness * rng.normal(size=d).round(1)
    needs = Needs.from_options(limits, energy, depths if discharges else None, early)
    due = cheapest_amounts(
        Tree.without_scenarios(d), needs, needs.presence, -2 * needs.presence * aims
    )[:, 0]
    cars = (array[:, None, None] for array in (limits, energy, depths))
    hazards = np.r_[0, early, np.zeros(3)]
    found = first_amounts(*cars, hazards[None, None], aims[None, None], 0, discharges)
    assert_allclose(found[:, 0, 0], due, atol=1e-7)
