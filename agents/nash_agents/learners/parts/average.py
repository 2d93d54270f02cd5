"""An average that forgets its start."""

import numpy as np

from nash_agents.state import Part
from nash_env.numerics.arrays import Floats
from nash_env.numerics.rows import add_scaled


def gain(age: Floats) -> Floats:
    """The newest point's weight, if point k counts k times."""
    return 2 / (age + 1)


class Average(Part):
    """Point k counts k times, and more as it is trusted. The caller says what k is, as `age`."""

    def __init__(self, start: Floats) -> None:
        self.value, self.trust = start.copy(), np.zeros((*start.shape[:-1], 1))

    def add(self, point: Floats, age: Floats, trust: Floats | None = None) -> None:
        share = gain(age)
        if trust is not None:
            self.trust = self.trust + share * (trust - self.trust)
            share = share * trust / self.trust
        self.value = add_scaled(self.value, share, point - self.value)
