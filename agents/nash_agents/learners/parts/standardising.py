"""Rewards and observations in units that an agent can work out for itself."""

import numpy as np

from nash_agents.learners.parts.state import Part
from nash_env.numerics.arrays import Floats, ratio


class Standardiser(Part):
    """Deviations from each entry's own mean over about `memory` rounds, in units of its spread."""

    def __init__(self, shape: tuple[int, ...], memory: float) -> None:
        self._memory, self.count = max(memory, 2.0), 0
        self.mean, self.variance = np.zeros(shape), np.zeros(shape)

    def add(self, values: Floats) -> None:
        self.count += 1
        weight, surprise = 1 / min(self.count, self._memory), values - self.mean
        self.mean = self.mean + weight * surprise
        self.variance = (1 - weight) * (self.variance + weight * surprise * surprise)

    def __call__(self, values: Floats) -> Floats:
        return ratio(values - self.mean, np.sqrt(self.variance))
