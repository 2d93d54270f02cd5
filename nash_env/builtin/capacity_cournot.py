"""The Cournot game on which Ba, Lin, Zhang and Zhou (arXiv 2112.02856) test their learner."""

import numpy as np

from nash_env.games.custom import CustomGame
from nash_env.numerics.arrays import as_count
from nash_env.sets import Box


def capacity_cournot(n_agents: int = 10, seed: int = 0) -> CustomGame:
    """Return the built-in game "capacity-cournot".

    Firm i earns xᵢ(10 - 0.05·Σx - cᵢ) with a capacity of 1, which all of them fill.

    The returned game has `n_agents` firms. `seed` draws each unit cost cᵢ uniformly from (0, 1).
    """
    n = as_count(n_agents, "n_agents")
    margin = 10 - np.random.default_rng(as_count(seed, "seed", minimum=0)).uniform(0, 1, (n, 1))
    return CustomGame(
        costs=lambda x: -x * (margin - 0.05 * x.sum()),
        action_sets=[Box(0, 1)] * n,
        gradient=lambda x: 0.05 * (x + x.sum()) - margin,
        name="capacity-cournot",
        quadratic=True,
    )
