"""The `normalized` action mode: [-1, 1] in each coordinate stands for the set's bounding box."""

import numpy as np
from numpy.typing import NDArray

from nash_env.numerics.arrays import Floats, divide_or_zero
from nash_env.numerics.rows import scale_and_shift
from nash_env.sets.base import ActionSet


class Scaling:
    """Converts actions in `action_set`, a set or a stack, between [-1, 1] and the game's units."""

    def __init__(self, action_set: ActionSet) -> None:
        """Keep `action_set`, a set or a stack, whose bounding box is to stand for [-1, 1]."""
        self._set = action_set
        self._middle = (action_set.low + action_set.high) / 2
        self._half_width = (action_set.high - action_set.low) / 2

    def to_physical(self, action: NDArray[np.floating]) -> Floats:
        """Return `action` scaled from [-1, 1] to the set's bounds, and projected onto the set."""
        return self._set.project(scale_and_shift(action, self._middle, self._half_width))

    def to_normalized(self, action: Floats) -> NDArray[np.float32]:
        """Return a physical `action` projected onto the set, and scaled to [-1, 1] as float32.

        `action` is in the game's units. A coordinate's lower bound becomes -1 and its upper bound
        1, and one whose bounds are equal becomes 0.
        """
        scaled = divide_or_zero(self._set.project(action) - self._middle, self._half_width)
        return np.clip(scaled, -1.0, 1.0).astype(np.float32)
