"""The observation, which is constant: an agent learns from its rewards alone."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import NDArray

Observation = NDArray[np.float32]
#: Two ones in a box suit every framework; `Discrete(1)` and an empty array do not.
_SIZE = 2


def observation_space() -> Space[Any]:
    """A new space object, since seeding one must not seed another."""
    return Box(0, 1, (_SIZE,), np.float32)


def observation() -> Observation:
    """A fresh observation."""
    return np.ones(_SIZE, np.float32)


def observations(count: int) -> Observation:
    """Fresh observations, one to a row."""
    return np.ones((count, _SIZE), np.float32)
