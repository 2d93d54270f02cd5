"""Prices by day. A game without any has the tariff of one day on which everything is free."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nash_env.numerics.arrays import Floats


def day_of(clock: Any, rounds_per_day: Any, days: Any) -> Any:
    """The day of the round that follows `clock` rounds. Nothing else works that out."""
    return clock // rounds_per_day % days


@dataclass(frozen=True, eq=False)
class Tariff:
    """On day k, agent i also pays prices[k]·xᵢ. The days repeat in order.

    Attributes:
        prices: (D, 1 or N, d).
        held_out: the same for days that are scored and never played. There may be none.
        by_day: False for the tariff that stands for none.
    """

    prices: Floats
    held_out: Floats
    rounds_per_day: int = 1
    announced: bool = False
    by_day: bool = True

    @classmethod
    def none(cls, dimension: int) -> "Tariff":
        return cls(np.zeros((1, 1, dimension)), np.zeros((0, 1, dimension)), by_day=False)

    @cached_property
    def _turns(self) -> list[int]:
        """The days after which the prices change, counted from 1."""
        days = self.prices.reshape(len(self.prices), -1)
        turns: list[int] = (np.flatnonzero((days != np.roll(days, -1, 0)).any(1)) + 1).tolist()
        return turns

    def changes(self, rounds: int, most: int) -> list[int] | None:
        """The rounds, below `rounds`, after which the prices change. None if more than `most`."""
        days, turns = len(self.prices), self._turns[: most + 1]
        ends = (lap * days + day for lap in range(most + 1) for day in turns)
        found = [end * self.rounds_per_day for end in ends if end * self.rounds_per_day < rounds]
        return found if len(found) <= most else None

    def rhythm(self) -> tuple[int, int, int]:
        """As the shortest spelling has them: days, rounds in a day, and days in a usual spell.

        A spell is a stretch of equal days.
        """
        if not self._turns:
            return 1, 1, 1
        count = len(self.prices)
        days = next(
            days
            for days in range(1, count + 1)
            if count % days == 0 and np.array_equal(self.prices[days:], self.prices[: count - days])
        )
        merged = int(np.gcd.reduce([days, *self._turns]))
        spells = np.diff(self._turns, append=self._turns[0] + count)
        return days // merged, merged * self.rounds_per_day, int(np.median(spells)) // merged
