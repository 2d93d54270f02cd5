"""What is usual, by a mean that no single reading can carry away."""

import numpy as np

from nash_agents.learners.parts.state import Part
from nash_env.numerics.arrays import Floats

#: A reading this many times the usual size counts for no more than that.
OUTLIER = 4.0
#: The weight of the newest reading, in everything that remembers only the last few.
RECENT = 1 / 3


class Usual(Part):
    """The recent size of something. It starts at the first reading above zero."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.size = np.zeros(shape)

    def add(self, reading: Floats, floor: Floats | float = 0.0) -> None:
        """Whatever has been seen so far, a reading may be as large as `floor` is allowed to be."""
        most = OUTLIER * np.maximum(self.size, floor)
        self.size = np.where(
            most > 0, self.size + RECENT * (np.minimum(reading, most) - self.size), reading
        )
