"""Rewards and observations in units that an agent can work out for itself."""

import numpy as np
from numpy.typing import NDArray

from nash_env.numerics.arrays import Floats, ratio


class Standardiser:
    """Deviations from each entry's own mean over about `memory` rounds, in units of its spread."""

    def __init__(self, shape: tuple[int, ...], memory: float) -> None:
        self._memory = max(memory, 2.0)
        self.count, self.mean, self.variance = np.zeros((3, *shape))

    def add(self, values: Floats, where: NDArray[np.bool_] | bool = True) -> None:
        self.count = self.count + where
        weight, surprise = where / np.clip(self.count, 1, self._memory), values - self.mean
        self.mean = self.mean + weight * surprise
        self.variance = (1 - weight) * (self.variance + weight * surprise * surprise)

    def __call__(self, values: Floats) -> Floats:
        return ratio(values - self.mean, np.sqrt(self.variance))
