"""A game that is pseudo-monotone, as the paper assumes, but not monotone.

Its game map is a positive function times the monotone map x - 1, so it is pseudo-monotone. Near
zero the positive function grows so fast that the game map is not monotone.
"""

import numpy as np

from nash_env.games.custom import CustomGame
from nash_env.sets import Box


def pseudo_monotone() -> CustomGame:
    """Return the built-in game "pseudo-monotone".

    Jᵢ = (xᵢ - 2)·exp(x₁ + x₂ - 2) on [0, 1.5]²: not monotone, with its equilibrium at (1, 1).

    The returned game has two agents, and Jᵢ is the cost of agent i.
    """
    return CustomGame(
        costs=lambda x: (x - 2) * np.exp(x.sum() - 2),
        action_sets=[Box(0, 1.5)] * 2,
        gradient=lambda x: (x - 1) * np.exp(x.sum() - 2),
        name="pseudo-monotone",
    )
