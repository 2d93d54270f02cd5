"""The window of time that a game covers, and a time series' mean in each of its periods."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats
from nash_env.readers.account import name_rows

HOUR = pd.Timedelta(hours=1)
#: Gaps and overlaps that are shorter than this many hours are taken to be rounding errors.
_ROUNDING_HOURS = 1e-6


@dataclass(frozen=True)
class Window:
    """A span of time from `start`, divided into `periods` periods of `period_hours` hours each.

    The hours are elapsed time, so a clock change does not affect them.
    """

    start: pd.Timestamp
    periods: int
    period_hours: float

    @property
    def hours(self) -> float:
        """The length of the window, in hours."""
        return self.periods * self.period_hours

    @property
    def edges(self) -> Floats:
        """The boundaries of the periods, in hours from the start, shape (periods + 1,)."""
        return np.linspace(0.0, self.hours, self.periods + 1)

    def hours_since_start(self, times: "pd.Series[pd.Timestamp]") -> Floats:
        """Return the hours from the window's start to each of `times`, negative if earlier."""
        return np.asarray((times - self.start) / HOUR, dtype=np.float64)

    def format_time(self, hours: float) -> str:
        """Return the time `hours` after the window's start, as text like "2025-01-15 12:00"."""
        return f"{self.start + pd.Timedelta(seconds=round(3600 * hours)):%Y-%m-%d %H:%M}"

    def overlaps(self, starts: Floats, ends: Floats) -> Floats:
        """Return the hours that each interval shares with each period, (intervals, periods).

        The intervals' `starts` and `ends` are in hours from the window's start.
        """
        overlap_starts = np.maximum(starts[:, None], self.edges[:-1])
        overlap_ends = np.minimum(ends[:, None], self.edges[1:])
        return np.asarray(np.maximum(overlap_ends - overlap_starts, 0.0))

    def period_means(self, intervals: pd.DataFrame, name: str, role: str) -> Floats:
        """Return the time-weighted mean of a series in each period, shape (periods,).

        `intervals` has the columns "start", "minutes" and "value", sorted by start. Raise
        InputError if they leave a gap in the window, or overlap there. The error uses the file's
        `name`, and the series' `role`, which is "price" or "load".
        """
        all_starts = self.hours_since_start(intervals["start"])
        all_ends = all_starts + intervals["minutes"].to_numpy() / 60
        inside = (all_ends > _ROUNDING_HOURS) & (all_starts < self.hours - _ROUNDING_HOURS)
        rows = intervals.index.to_numpy()[inside]
        values = intervals["value"].to_numpy()[inside]
        first_time = self.format_time(all_starts.min())
        last_time = self.format_time(all_ends.max())
        starts = all_starts[inside]
        ends = all_ends[inside]

        # The gaps before each interval and after the last. A negative gap is an overlap.
        gap_starts = np.r_[0.0, ends]
        gap_ends = np.r_[starts, self.hours]
        gaps = gap_ends - gap_starts
        if (gaps > _ROUNDING_HOURS).any():
            k = int(np.argmax(gaps > _ROUNDING_HOURS))
            after_row = f", after row {rows[k - 1]}" if k else ""
            raise InputError(
                f"{name} runs from {first_time} to {last_time}, but has a gap in the window: no "
                f"value from {self.format_time(gap_starts[k])} to "
                f"{self.format_time(gap_ends[k])}{after_row}. "
                "Fill it, or choose another window with --start."
            )
        overlapping = np.flatnonzero(gaps[1:-1] < -_ROUNDING_HOURS)
        if overlapping.size:
            k = int(overlapping[0])
            raise InputError(
                f"{name} has several rows for {self.format_time(starts[k + 1])}: "
                f"{name_rows(rows[k : k + 2])}. Remove one, or if they are for different "
                f"areas or meters, keep one with --{role}-option where=COLUMN=VALUE."
            )

        knots = np.r_[starts[0], ends]
        integrals = np.interp(self.edges, knots, np.r_[0.0, np.cumsum(values * (ends - starts))])
        return np.diff(integrals) / self.period_hours
