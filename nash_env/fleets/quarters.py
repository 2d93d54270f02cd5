"""Stays and series cut into a meter's quarter hours, and the loads of three charging rules."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from nash_env.fleets.window import HOUR
from nash_env.numerics.arrays import Flags, Floats, Integers
from nash_env.system.memory import require_memory

#: The length of a quarter hour, in hours.
QUARTER_HOURS = 0.25
#: The approximate memory for one overlap, including the arrays that are derived from it.
_OVERLAP_BYTES = 150


def quarters_since(
    origin: pd.Timestamp, times: "pd.Series[pd.Timestamp] | pd.DatetimeIndex"
) -> Floats:
    """Return the elapsed time from `origin` to each of `times`, in quarter hours."""
    return np.asarray((pd.DatetimeIndex(times) - origin) / (HOUR * QUARTER_HOURS), np.float64)


@dataclass(frozen=True)
class Overlaps:
    """Time intervals, cut into one piece for each quarter hour that they touch.

    A piece is called an overlap. Each array has one entry for each overlap, ordered by interval and
    then by time.

    Attributes:
        intervals: the index of the overlap's interval.
        quarters: the index of the overlap's quarter hour.
        hours: the length of the overlap, in hours.
    """

    intervals: Integers
    quarters: Integers
    hours: Floats

    @classmethod
    def from_intervals(cls, starts: Floats, ends: Floats) -> Self:
        """Cut the intervals from `starts` to `ends` into a piece for each quarter hour they touch.

        The times are in quarter hours from the start of quarter hour 0. The pieces, called
        overlaps, are ordered by interval and then by time. An empty interval has none.
        """
        first_quarters = np.floor(starts).astype(np.int64)
        counts = np.where(ends > starts, np.ceil(ends).astype(np.int64) - first_quarters, 0)
        require_memory(_OVERLAP_BYTES * counts.sum(), "Cutting the files into quarter hours")

        intervals = np.arange(len(counts)).repeat(counts)
        first_overlaps = counts.cumsum() - counts
        quarters = first_quarters[intervals] + np.arange(len(intervals)) - first_overlaps[intervals]
        lengths = np.minimum(ends[intervals], quarters + 1) - np.maximum(
            starts[intervals], quarters
        )
        return cls(intervals, quarters, lengths * QUARTER_HOURS)

    def sum_by_quarter(self, amounts: Floats, n_quarters: int) -> Floats:
        """Return the sum of `amounts` in each of the quarter hours 0 to `n_quarters` - 1.

        `amounts` has an entry for each overlap, which is the part of one interval in one quarter
        hour. Overlaps in other quarter hours are ignored.
        """
        inside = (self.quarters >= 0) & (self.quarters < n_quarters)
        return np.bincount(self.quarters[inside], amounts[inside], n_quarters).astype(np.float64)


@dataclass(frozen=True)
class Stays:
    """Whole stays, which are not cut at any window's edge, on a grid of quarter hours.

    A way of charging is an array with the kWh that is charged in each of the overlaps.

    Attributes:
        overlaps: the pieces of the stays, one for each quarter hour that a stay touches.
        energy: what each stay needs, in kWh.
        mean_power: each stay's energy divided by its length, in kW.
        power: the highest power that each stay can draw, in kW.
    """

    overlaps: Overlaps
    energy: Floats
    mean_power: Floats
    power: Floats

    @classmethod
    def from_table(cls, stays: pd.DataFrame, origin: pd.Timestamp, power: float) -> Self:
        """Sort the table `stays` by arrival, and cut its stays into quarter hours from `origin`.

        `stays` has the columns "start", "end" and "energy_kwh". It is not changed. `power` is a
        charger's kW. A stay with a higher mean power keeps its mean power.
        """
        # Sorting by all three columns makes the result independent of the file's order.
        ordered = stays.sort_values(["start", "end", "energy_kwh"])
        starts = quarters_since(origin, ordered["start"])
        ends = quarters_since(origin, ordered["end"])
        energy = ordered["energy_kwh"].to_numpy(np.float64)
        mean_power = energy / ((ends - starts) * QUARTER_HOURS)
        overlaps = Overlaps.from_intervals(starts, ends)
        return cls(overlaps, energy, mean_power, np.maximum(mean_power, power))

    @property
    def limits(self) -> Floats:
        """The most kWh that can be charged in each quarter hour of each stay, (overlaps,)."""
        return self.power[self.overlaps.intervals] * self.overlaps.hours

    def charge_evenly(self) -> Floats:
        """Return the kWh in each quarter hour of each stay, (overlaps,), at constant power."""
        return self.mean_power[self.overlaps.intervals] * self.overlaps.hours

    def charge_on_arrival(self) -> Floats:
        """Return the kWh of each overlap, if every car charges at full power until it is full.

        An overlap is the part of one stay in one quarter hour. The shape is (overlaps,).
        """
        return self._charge_in_order(np.arange(len(self.overlaps.hours)))

    def charge_cheapest(self, prices: Floats, is_priced: Flags) -> Floats:
        """Return the kWh of each overlap, if every car fills its cheapest quarter hours first.

        An overlap is the part of one stay in one quarter hour. `prices` and `is_priced` have an
        entry for each quarter hour. In a quarter hour that is not priced, a car takes what it would
        take if it charged evenly.
        """
        stay_indices = self.overlaps.intervals
        quarters = self.overlaps.quarters
        is_unpriced = ~is_priced[quarters]
        unpriced_kwh = self.charge_evenly() * is_unpriced
        remaining = replace(self, energy=self.energy - np.bincount(stay_indices, unpriced_kwh))
        # Rounded, so that the quarters of one hour's price tie, and the earliest is filled first.
        overlap_prices = np.where(is_priced, np.round(prices, 10), np.inf)[quarters]
        priced_kwh = remaining._charge_in_order(np.lexsort((overlap_prices, stay_indices)))
        return np.where(is_priced[quarters], priced_kwh, unpriced_kwh)

    def _charge_in_order(self, order: Integers) -> Floats:
        """Return the kWh of each overlap, if cars fill them to their limits in the given `order`.

        An overlap is the part of one stay in one quarter hour. `order` lists the indices of all
        overlaps, stay by stay. A car stops when it has its energy.
        """
        stay_indices = self.overlaps.intervals[order]
        limits = self.limits[order]
        earlier_limits = pd.Series(limits).groupby(stay_indices).cumsum().to_numpy() - limits
        charged = np.empty(len(order))
        charged[order] = np.clip(self.energy[stay_indices] - earlier_limits, 0.0, limits)
        return charged
