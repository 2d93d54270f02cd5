"""Prices that change by day. A game without them has a tariff of one day with zero prices."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nash_env.numerics.arrays import Floats


def day_of(clock: Any, rounds_per_day: Any, days: Any) -> Any:
    """Return the index of the day on which the next round falls, after `clock` rounds of play.

    `days` is the number of days, which repeat in order. Arguments are integers or integer arrays.
    This is the only place that converts rounds to days.
    """
    return clock // rounds_per_day % days


@dataclass(frozen=True, eq=False)
class Tariff:
    """Unit prices by day: on day k, agent i also pays prices[k]·xᵢ. The days repeat in order.

    Attributes:
        prices: the prices of the days that are played, shape (days, 1 or agents, d).
        held_out: the prices of the test days, which are scored and never played. It may be empty.
        rounds_per_day: the number of rounds that each day lasts.
        announced: whether agents observe the day's prices before they act.
        by_day: False for the placeholder tariff of a game that has no prices by day.
    """

    prices: Floats
    held_out: Floats
    rounds_per_day: int = 1
    announced: bool = False
    by_day: bool = True

    @classmethod
    def none(cls, dimension: int) -> "Tariff":
        """Return the placeholder tariff: one day of `dimension` zero prices, and no test days."""
        return cls(np.zeros((1, 1, dimension)), np.zeros((0, 1, dimension)), by_day=False)

    @cached_property
    def _change_days(self) -> list[int]:
        """The days, counted from 1, after which the prices change.

        The days repeat, so the last day is listed if its prices differ from the first day's.
        """
        daily_prices = self.prices.reshape(len(self.prices), -1)
        differs_from_next = (daily_prices != np.roll(daily_prices, -1, 0)).any(1)
        change_days: list[int] = (np.flatnonzero(differs_from_next) + 1).tolist()
        return change_days

    def change_rounds(self, rounds: int, max_changes: int) -> list[int] | None:
        """Return the numbers of the rounds after which the prices change, in a run of `rounds`.

        Rounds are counted from 1. The run's last round is not included. Return None if there are
        more than `max_changes`.
        """
        n_days = len(self.prices)
        change_days = self._change_days[: max_changes + 1]
        days = (cycle * n_days + day for cycle in range(max_changes + 1) for day in change_days)
        change_rounds = [
            day * self.rounds_per_day for day in days if day * self.rounds_per_day < rounds
        ]
        return change_rounds if len(change_rounds) <= max_changes else None

    def cycle_lengths(self) -> tuple[int, int, int]:
        """Return the days in a price cycle, the rounds in a day, and the days in a median spell.

        A spell is a run of consecutive days with equal prices. The numbers describe the shortest
        tariff that gives the same prices in every round: repeated cycles are dropped, and equal
        days are merged into longer ones where possible. Constant prices give (1, 1, 1).
        """
        if not self._change_days:
            return 1, 1, 1
        n_days = len(self.prices)
        cycle_days = next(
            length
            for length in range(1, n_days + 1)
            if n_days % length == 0
            and np.array_equal(self.prices[length:], self.prices[: n_days - length])
        )
        merged_days = int(np.gcd.reduce([cycle_days, *self._change_days]))
        spell_lengths = np.diff(self._change_days, append=self._change_days[0] + n_days)
        return (
            cycle_days // merged_days,
            merged_days * self.rounds_per_day,
            int(np.median(spell_lengths)) // merged_days,
        )
