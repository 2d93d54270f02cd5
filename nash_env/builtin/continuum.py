"""A game with a continuum of equilibria."""

import numpy as np

from nash_env.games.custom import CustomGame
from nash_env.numerics.arrays import as_count
from nash_env.sets import Box


def continuum(n_agents: int = 3) -> CustomGame:
    """Return the built-in game "continuum".

    All pay (mean(x) - 0.7)², so every x in [0, 1]ᴺ with that mean is an equilibrium.

    The returned game has N = `n_agents` agents, each of which chooses one number.
    """
    n = as_count(n_agents, "n_agents")
    return CustomGame(
        costs=lambda x: np.full(n, (x.mean() - 0.7) ** 2),
        action_sets=[Box(0, 1)] * n,
        gradient=lambda x: np.full(n, 2 * (x.mean() - 0.7) / n),
        name="continuum",
        quadratic=True,
    )
