"""What an agent is told: an observation before it acts, and that its episode has ended."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import NDArray

from nash_env.errors import InputError
from nash_env.numerics.arrays import Flags, Floats, abridged

Observation = NDArray[np.float32]
#: Two ones in a box suit every framework; `Discrete(1)` and an empty array do not.
_SIZE = 2


@dataclass(frozen=True)
class View:
    """An observation opens with `price` entries, the announced price, and has `extra` more.

    With neither it is a constant, and says nothing.
    """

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


class Ending(NamedTuple):
    """Which of S copies ended an episode in a step, (S,), and what was last observed, if known."""

    terminated: Flags
    truncated: Flags
    observations: Floats | None = None

    @property
    def over(self) -> Flags:
        return self.terminated | self.truncated

    @classmethod
    def of(cls, terminated: Any, truncated: Any) -> "Ending | None":
        """From a user's flags for one copy, which may be dicts by agent."""
        if terminated is False and truncated is False:
            return None
        flags = []
        for name, given in (("terminated", terminated), ("truncated", truncated)):
            each = np.asarray(list(given.values()) if isinstance(given, Mapping) else given)
            if each.dtype.kind not in "biu":
                raise InputError(f"{name} must be true or false, not {abridged(given)}.")
            flags.append(np.array([each.any()]))
        return cls(flags[0], flags[1]) if np.any(flags) else None
