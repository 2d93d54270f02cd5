"""What an agent is told: an observation before it acts, and that its episode has ended."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import NDArray

from nash_env.errors import InputError
from nash_env.numerics.arrays import Flags, Floats, Integers, abridged, ratio

Observation = NDArray[np.float32]
#: Two ones in a box suit every framework; `Discrete(1)` and an empty array do not.
_SIZE = 2


@dataclass(frozen=True)
class NightView:
    """How a night is shown. A number is its amount over its unit, and a price is less its level.

    Attributes:
        itemised: whether each period is billed by itself.
    """

    periods: int
    itemised: bool
    energy_unit: float
    power_unit: float
    price_level: float
    price_unit: float


@dataclass(frozen=True)
class View:
    """An observation opens with `price` entries, the announced price, and ends with `extra` more.

    With neither it is a constant, and says nothing. On nights, more lies between: see `places`.
    """

    price: int = 0
    extra: int = 0
    night: NightView | None = None

    @cached_property
    def constant(self) -> bool:
        return not (self.price or self.extra or self.night)

    @cached_property
    def size(self) -> int:
        return max([0, *(place.stop for place in self.places.values())]) + self.extra or _SIZE

    @cached_property
    def places(self) -> dict[str, slice]:
        """Of all but the extras. On nights, prices and limits begin with the coming period.

        Past periods' prices follow the last, and their limits are left as zeros.
        """
        found, p = {"price": slice(0, self.price)} if self.price else {}, self.price
        if self.night:
            d = self.night.periods
            found |= {"period": slice(p, p + d), "energy": slice(p + d, p + d + 1)}
            found["limits"] = slice(p + d + 1, p + 2 * d + 1)
        return found

    def period(self, seen: Floats) -> Integers:
        """On nights, the coming period of observations (..., k), as (..., 1)."""
        return np.asarray(seen[..., self.places["period"]].argmax(-1, keepdims=True))

    def _amounts(self, seen: Floats) -> tuple[Floats, Floats]:
        assert self.night is not None
        limits, need = (seen[..., self.places[name]].astype(float) for name in ("limits", "energy"))
        return limits * self.night.power_unit, need * self.night.energy_unit

    def bounds(self, seen: Floats) -> tuple[Floats, Floats]:
        """On nights, the least and the most that may be taken now, each (..., 1)."""
        limits, need = self._amounts(seen)
        most = np.minimum(limits[..., :1], need)
        return np.minimum(np.maximum(need - limits[..., 1:].sum(-1, keepdims=True), 0), most), most

    def unpack(self, seen: Floats) -> tuple[Floats, Floats, Floats]:
        """On nights, in the game's units and the night's order: limits, need and any prices."""
        assert self.night is not None
        (limits, need), night = self._amounts(seen), self.night
        order = (np.arange(night.periods) - self.period(seen)) % night.periods
        prices = np.take_along_axis(seen, order[..., : self.price], -1).astype(float)
        prices = prices * night.price_unit + night.price_level
        return np.take_along_axis(limits, order, -1), need[..., 0], prices

    def space(self) -> Space[Any]:
        """A new space object, since seeding one must not seed another."""
        low, high = (0.0, 1.0) if self.constant else (-np.inf, np.inf)
        return Box(low, high, (self.size,), np.float32)


CONSTANT = View()


def to_share(amount: Floats, least: Floats, most: Floats) -> Floats:
    """The action in [-1, 1] of a night that comes nearest to taking `amount`."""
    return np.clip(2 * ratio(amount - least, most - least) - 1, -1.0, 1.0)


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
