"""The `normalized` action mode: [-1, 1] in each coordinate stands for the set's bounding box."""

import numpy as np
from numpy.typing import NDArray

from nash_env.numerics.arrays import Floats, ratio
from nash_env.numerics.rows import stretch
from nash_env.sets.base import ActionSet


class Scaling:
    """Converts between normalized actions and the game's units, for a set or a stack."""

    def __init__(self, action_set: ActionSet) -> None:
        self._set = action_set
        self._middle = (action_set.low + action_set.high) / 2
        self._half = (action_set.high - action_set.low) / 2

    def to_physical(self, action: NDArray[np.floating]) -> Floats:
        """Scale to the bounds, and project onto the set."""
        return self._set.project(stretch(action, self._middle, self._half))

    def to_normalized(self, action: Floats) -> NDArray[np.float32]:
        """The action in [-1, 1] that stands for the nearest point of the set."""
        scaled = ratio(self._set.project(action) - self._middle, self._half)
        return np.clip(scaled, -1.0, 1.0).astype(np.float32)
