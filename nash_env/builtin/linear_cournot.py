"""Cournot competition with a linear price."""

from nash_env.games.custom import CustomGame
from nash_env.numerics.arrays import as_count
from nash_env.sets import Box


def linear_cournot(n_agents: int = 2) -> CustomGame:
    """Return the built-in game "linear-cournot".

    Firm i earns xᵢ(16 - Σx); each sells 16/(N + 1) at the equilibrium.

    The returned game has N = `n_agents` firms, each of which chooses its quantity xᵢ from [0, 16].
    """
    return CustomGame(
        costs=lambda x: -x[:, 0] * (16 - x.sum()),
        action_sets=[Box(0, 16)] * as_count(n_agents, "n_agents"),
        gradient=lambda x: x + x.sum() - 16,
        name="linear-cournot",
        quadratic=True,
    )
