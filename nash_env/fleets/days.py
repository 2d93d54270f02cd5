"""The same window on consecutive days, for a season of prices."""

from dataclasses import replace

import numpy as np
import pandas as pd

from nash_env.errors import InputError
from nash_env.fleets.clock import on_clock
from nash_env.fleets.window import HOUR, Window

MOST_DAYS = 10_000


def consecutive(
    window: Window, count: int, series: dict[str, pd.DataFrame], warnings: list[str]
) -> list[Window]:
    """From the window's own day, or from as much earlier as the end of the `series` asks.

    Each opens at the same time on the local clock, and lasts as long.
    """
    first = max(frame["start"].min() for frame in series.values())
    ends = (f["start"] + pd.to_timedelta(f["minutes"], unit="min") for f in series.values())
    last = min(each.max() for each in ends)
    offsets = np.arange(1 - count, count)
    wall = pd.DatetimeIndex(window.start.tz_localize(None) + pd.to_timedelta(offsets, unit="D"))
    starts = on_clock(wall, window.start.tz)
    spanned = np.flatnonzero((starts >= first) & (starts + window.hours * HOUR <= last))
    if len(spanned) < count:
        raise InputError(
            f"--days {count} is more than the {' and '.join(series)} series can give: from "
            f"{first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M} there are {len(spanned)} such days."
        )
    chosen = starts[spanned[-count:]]
    if chosen[0] < window.start:
        warnings.append(
            f"The series end within {count} days of the window, so the season starts earlier, on "
            f"{chosen[0]:%Y-%m-%d}."
        )
    for day, start in enumerate(chosen):
        if start.utcoffset() != (start + window.hours * HOUR).utcoffset():
            warnings.append(
                f"The clocks change on day {day}, from {start:%Y-%m-%d %H:%M}. Its periods are "
                "elapsed time, so those after the change are an hour off the other days' clock."
            )
    return [replace(window, start=start) for start in chosen]
