"""What an agent observes before it acts. By default it is a constant, and says nothing."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import NDArray

Observation = NDArray[np.float32]
#: Two ones in a box suit every framework; `Discrete(1)` and an empty array do not.
_SIZE = 2


@dataclass(frozen=True)
class View:
    """An observation opens with `price` entries, the announced price, and has `extra` more."""

    price: int = 0
    extra: int = 0

    @property
    def constant(self) -> bool:
        return not (self.price or self.extra)

    @property
    def size(self) -> int:
        return self.price + self.extra or _SIZE

    def space(self) -> Space[Any]:
        """A new space object, since seeding one must not seed another."""
        low, high = (0.0, 1.0) if self.constant else (-np.inf, np.inf)
        return Box(low, high, (self.size,), np.float32)


CONSTANT = View()


def observations(count: int) -> Observation:
    """Fresh constant observations, one to a row."""
    return np.ones((count, _SIZE), np.float32)
