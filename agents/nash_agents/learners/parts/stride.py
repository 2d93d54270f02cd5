"""A step size with no unit and nothing to tune."""

import numpy as np

from nash_agents.learners.parts.metric import span
from nash_agents.state import Part
from nash_env.numerics.arrays import Floats, ratio
from nash_env.sets import ActionSet

#: The first step, as a share of the set. Step k is about STEP/√k of it.
STEP = 1 / 3


class Stride(Part):
    """η = STEP·span/√Σ‖change‖², for the changes in the gradient from block to block.

    That is AdaGrad for optimistic steps. It shrinks under noise or ringing, and holds otherwise.
    """

    def __init__(self, sets: ActionSet) -> None:
        self._reach = STEP * span(sets)
        self.variation = np.zeros_like(self._reach)

    def rate(self, change: Floats) -> Floats:
        """η, after one more change of this size."""
        self.variation = self.variation + change * change
        return ratio(self._reach, np.sqrt(self.variation))

    def forget(self, kept: Floats) -> None:
        self.variation = self.variation * kept
