"""What is usual, by a mean that no single reading can carry away."""

import numpy as np

from nash_agents.state import Part
from nash_env.numerics.arrays import Floats
from nash_env.numerics.compiling import kernel

#: A reading this many times the usual size counts for no more than that.
OUTLIER = 4.0
#: A size that is refitted in each block, as a step or a width is, grows by at most this factor.
FASTEST_GROWTH = 2.5
#: The weight of the newest reading, in everything that remembers only the last few.
RECENT = 1 / 3


class Usual(Part):
    """The recent size of something. It starts at the first reading above zero."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.size = np.zeros(shape)

    def add(self, reading: Floats, floor: Floats | None = None) -> None:
        """Whatever has been seen so far, a reading is held against no less than `floor`."""
        size = self.size.ravel()
        _add(size, reading.ravel(), size if floor is None else floor.ravel())


@kernel
def _add(size: Floats, reading: Floats, floor: Floats) -> None:
    for i in range(size.size):
        most = OUTLIER * max(size[i], floor[i])
        size[i] += RECENT * (min(reading[i], most) - size[i]) if most > 0 else reading[i]
