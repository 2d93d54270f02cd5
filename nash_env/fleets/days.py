"""The same window on consecutive days, for a season of prices."""

from dataclasses import replace

import numpy as np
import pandas as pd

from nash_env.errors import InputError
from nash_env.fleets.clock import to_zone
from nash_env.fleets.window import HOUR, Window

#: The largest number of days in a fleet's season.
MAX_DAYS = 10_000


def repeat_window_daily(
    window: Window, n_days: int, intervals: dict[str, pd.DataFrame], warnings: list[str]
) -> list[Window]:
    """Return `n_days` windows on consecutive days, with the local time and length of `window`.

    `intervals` holds the rows of the "price" and "load" series, which must span every window. The
    first window is `window` itself, or an earlier one if the series end too soon. Append to
    `warnings` for an earlier start or a clock change. Raise InputError if there are too few days.
    """
    series_start = max(rows["start"].min() for rows in intervals.values())
    series_end = min(
        (rows["start"] + pd.to_timedelta(rows["minutes"], unit="min")).max()
        for rows in intervals.values()
    )
    day_offsets = pd.to_timedelta(np.arange(1 - n_days, n_days), unit="D")
    clock_times = pd.DatetimeIndex(window.start.tz_localize(None) + day_offsets)
    starts = to_zone(clock_times, window.start.tz)
    covered = np.flatnonzero(
        (starts >= series_start) & (starts + window.hours * HOUR <= series_end)
    )
    if len(covered) < n_days:
        raise InputError(
            f"--days {n_days} needs that many consecutive days, including the window's own, within "
            f"the {' and '.join(intervals)} series. From {series_start:%Y-%m-%d %H:%M} to "
            f"{series_end:%Y-%m-%d %H:%M} there are {len(covered)} such days. Lower --days, or use "
            "longer series."
        )

    chosen_starts = starts[covered[-n_days:]]
    if chosen_starts[0] < window.start:
        warnings.append(
            f"The series end within {n_days} days of the window, so the season starts earlier, on "
            f"{chosen_starts[0]:%Y-%m-%d}."
        )
    for day, start in enumerate(chosen_starts):
        if start.utcoffset() != (start + window.hours * HOUR).utcoffset():
            warnings.append(
                f"The clocks change on day {day}, from {start:%Y-%m-%d %H:%M}. Its periods are "
                "elapsed time, so those after the change are an hour off the other days' clock."
            )
    return [replace(window, start=start) for start in chosen_starts]
