"""Stays and series on a meter's clock of quarter hours, and the exact loads of three rules."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from nash_env.fleets.window import HOUR
from nash_env.numerics.arrays import Flags, Floats, Integers
from nash_env.system.memory import require_memory

QUARTER_HOURS = 0.25
#: About what one overlap takes, with the arrays that are made from it.
_OVERLAP_BYTES = 150


def quarters_since(
    origin: pd.Timestamp, times: "pd.Series[pd.Timestamp] | pd.DatetimeIndex"
) -> Floats:
    """Return the elapsed time from `origin` to each of `times`, in quarter hours."""
    return np.asarray((pd.DatetimeIndex(times) - origin) / (HOUR * QUARTER_HOURS), np.float64)


@dataclass(frozen=True)
class Overlaps:
    """One entry for each quarter hour that each of some intervals touches, in their order.

    Attributes:
        intervals, quarters: the number of the entry's interval, and of its quarter hour.
        hours: the time that they share.
    """

    intervals: Integers
    quarters: Integers
    hours: Floats

    @classmethod
    def of(cls, starts: Floats, ends: Floats) -> Self:
        """Cut up the intervals from `starts` to `ends`, which are in quarter hours."""
        first = np.floor(starts).astype(np.int64)
        counts = np.where(ends > starts, np.ceil(ends).astype(np.int64) - first, 0)
        require_memory(_OVERLAP_BYTES * counts.sum(), "Cutting the files into quarter hours")
        intervals = np.arange(len(counts)).repeat(counts)
        quarters = (
            first[intervals] + np.arange(len(intervals)) - (counts.cumsum() - counts)[intervals]
        )
        shared = np.minimum(ends[intervals], quarters + 1) - np.maximum(starts[intervals], quarters)
        return cls(intervals, quarters, shared * QUARTER_HOURS)

    def by_quarter(self, amounts: Floats, count: int) -> Floats:
        """Return the sum of the entries' `amounts` in each quarter hour from 0 to `count` - 1."""
        inside = (self.quarters >= 0) & (self.quarters < count)
        return np.bincount(self.quarters[inside], amounts[inside], count).astype(np.float64)


@dataclass(frozen=True)
class Stays:
    """Whole stays, cut at no window's edge. A way of charging is the kWh of each of their overlaps.

    Attributes:
        energy: what each stay needs, in kWh.
        mean_power, power: its energy over its length, and the most that it can draw, in kW.
    """

    overlaps: Overlaps
    energy: Floats
    mean_power: Floats
    power: Floats

    @classmethod
    def of(cls, stays: pd.DataFrame, origin: pd.Timestamp, power: float) -> Self:
        """Lay `stays` on the quarter hours from `origin`, at chargers of this `power`."""
        ordered = stays.sort_values(["start", "end", "energy_kwh"])  # whatever the file's order
        starts, ends = (quarters_since(origin, ordered[edge]) for edge in ("start", "end"))
        energy = ordered["energy_kwh"].to_numpy(np.float64)
        mean_power = energy / ((ends - starts) * QUARTER_HOURS)
        return cls(Overlaps.of(starts, ends), energy, mean_power, np.maximum(mean_power, power))

    @property
    def limits(self) -> Floats:
        """The most kWh of each overlap."""
        return self.power[self.overlaps.intervals] * self.overlaps.hours

    def evenly(self) -> Floats:
        """Return the kWh of each overlap, if every car draws one power throughout its stay."""
        return self.mean_power[self.overlaps.intervals] * self.overlaps.hours

    def on_arrival(self) -> Floats:
        """Return the kWh of each overlap, if every car charges at full power until it is full."""
        return self._filled(np.arange(len(self.overlaps.hours)))

    def cheapest(self, prices: Floats, is_priced: Flags) -> Floats:
        """Return the kWh of each overlap, if cars fill those of the lowest `prices` first.

        In a quarter hour that is not priced, a car takes what it would if it charged `evenly`.
        """
        stays, quarters = self.overlaps.intervals, self.overlaps.quarters
        fixed = self.evenly() * ~is_priced[quarters]
        rest = replace(self, energy=self.energy - np.bincount(stays, fixed))
        # Rounded, so that the quarters of one hour's price tie, and the earliest is filled first.
        ranks = np.where(is_priced, np.round(prices, 10), np.inf)[quarters]
        return np.where(is_priced[quarters], rest._filled(np.lexsort((ranks, stays))), fixed)

    def _filled(self, order: Integers) -> Floats:
        """Fill the overlaps to their limits in this `order`, which goes stay by stay."""
        stays, limits = self.overlaps.intervals[order], self.limits[order]
        earlier = pd.Series(limits).groupby(stays).cumsum().to_numpy() - limits
        taken = np.empty(len(order))
        taken[order] = np.clip(self.energy[stays] - earlier, 0.0, limits)
        return taken
