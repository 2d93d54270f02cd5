"""A game that needs the paper's full generality.

Its map is a positive function times the monotone x - 1, so it is pseudo-monotone. Near zero the
function grows so fast that the map is not monotone.
"""

import numpy as np

from nash_env.games.custom import CustomGame
from nash_env.sets import Box


def pseudo_monotone() -> CustomGame:
    """Jᵢ = (xᵢ - 2)·exp(x₁ + x₂ - 2) on [0, 1.5]²: not monotone, with its equilibrium at (1, 1)."""
    return CustomGame(
        costs=lambda x: (x - 2) * np.exp(x.sum() - 2),
        action_sets=[Box(0, 1.5)] * 2,
        gradient=lambda x: (x - 1) * np.exp(x.sum() - 2),
        name="pseudo-monotone",
    )
