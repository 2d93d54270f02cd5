"""The stretch of time that a game covers, and what a series comes to within it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats
from nash_env.readers.account import name_rows

HOUR = pd.Timedelta(hours=1)


@dataclass(frozen=True)
class Window:
    """`periods` of `period_hours` from `start`, in elapsed time, whatever the clocks do."""

    start: pd.Timestamp
    periods: int
    period_hours: float

    @property
    def hours(self) -> float:
        return self.periods * self.period_hours

    @property
    def edges(self) -> Floats:
        return np.linspace(0.0, self.hours, self.periods + 1)

    def since_start(self, times: "pd.Series[pd.Timestamp]") -> Floats:
        """Hours from the window's start."""
        return np.asarray((times - self.start) / HOUR, dtype=np.float64)

    def time_at(self, hours: float) -> str:
        return f"{self.start + pd.Timedelta(seconds=round(3600 * hours)):%Y-%m-%d %H:%M}"

    def overlaps(self, starts: Floats, ends: Floats) -> Floats:
        """The hours that each of n intervals shares with each period, (n, periods)."""
        since = np.maximum(starts[:, None], self.edges[:-1])
        until = np.minimum(ends[:, None], self.edges[1:])
        return np.asarray(np.maximum(until - since, 0.0))

    def means(self, intervals: pd.DataFrame, name: str, role: str) -> Floats:
        """The mean `value` of a series in each period. It must have one value at every time."""
        starts = self.since_start(intervals["start"])
        ends = starts + intervals["minutes"].to_numpy() / 60
        near = 1e-6
        inside = (ends > near) & (starts < self.hours - near)
        rows, values = intervals.index.to_numpy()[inside], intervals["value"].to_numpy()[inside]
        span = f"{name} runs from {self.time_at(starts.min())} to {self.time_at(ends.max())}"
        starts, ends = starts[inside], ends[inside]
        holes = np.r_[starts, self.hours] - np.r_[0.0, ends]
        if (holes > near).any():
            place = int(np.argmax(holes > near))
            after = f", after row {rows[place - 1]}" if place else ""
            raise InputError(
                f"{span}, but has a gap in the window: no value from "
                f"{self.time_at(np.r_[0.0, ends][place])} to "
                f"{self.time_at(np.r_[starts, self.hours][place])}{after}. "
                "Fill it, or choose another window with --start."
            )
        if (doubled := np.flatnonzero(holes[1:-1] < -near)).size:
            place = int(doubled[0])
            raise InputError(
                f"{name} has several rows for {self.time_at(starts[place + 1])}: "
                f"{name_rows(rows[place : place + 2])}. Remove one, or if they are for different "
                f"areas or meters, keep one with --{role}-option where=COLUMN=VALUE."
            )
        knots = np.r_[starts[0], ends]
        totals = np.interp(self.edges, knots, np.r_[0.0, np.cumsum(values * (ends - starts))])
        return np.diff(totals) / self.period_hours
