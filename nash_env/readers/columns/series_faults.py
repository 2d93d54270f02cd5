"""Warn of what is odd in a series that has been read: repeated times, gaps and extreme values."""

import numpy as np
import pandas as pd

from nash_env.readers.account import Mask, ReadContext, name_rows
from nash_env.readers.cells.date_order import with_day_and_month_swapped


def warn_of_oddities(frame: pd.DataFrame, context: ReadContext) -> None:
    """Add warnings to `context` for rows that share a time, precede a gap, or have extreme values.

    `frame` has the columns `start`, `minutes` and `value`, in order of time and indexed by row.
    """
    _warn_of_repeated_times(frame, context)
    _warn_of_gaps(frame, context)
    _warn_of_extreme_values(frame, context)


def _warn_of_repeated_times(frame: pd.DataFrame, context: ReadContext) -> None:
    """Add a warning to `context` if several rows of `frame` have the same `start`."""
    starts = frame["start"]
    shares_time: Mask = starts.duplicated(keep=False).to_numpy()
    if not shares_time.any():
        return
    message = (
        f"Several rows for one time, first at {starts[shares_time].iloc[0]:%Y-%m-%d %H:%M}: "
        f"{name_rows(frame.index.to_numpy()[shares_time])}. If they are for different areas or "
        f"meters, keep one with {context.flag('where', 'COLUMN=VALUE')}."
    )
    if (starts == starts.dt.normalize()).all():  # Every time is a midnight.
        flag = context.flag("start-column", "DATE+TIME")
        message += f" If a column has the time of day, set {flag}."
    context.warn(message)


def _warn_of_gaps(frame: pd.DataFrame, context: ReadContext) -> None:
    """Add a warning to `context` if an interval of `frame` ends before the next one starts.

    `frame` has the columns `start` and `minutes`, in order of time and indexed by row number. A
    second warning is added if swapped days and months would explain the gaps.
    """
    starts = frame["start"]
    ends = starts + pd.to_timedelta(frame["minutes"], unit="min")
    gaps = np.flatnonzero((starts.shift(-1) - ends).dt.total_seconds() > 1)
    if not gaps.size:
        return
    context.warn(
        f"A gap follows {name_rows(frame.index.to_numpy()[gaps])}. The first lasts from "
        f"{ends.iloc[gaps[0]]:%Y-%m-%d %H:%M} to {starts.iloc[gaps[0] + 1]:%Y-%m-%d %H:%M}."
    )

    # See whether swapping day and month, at the edges of the series and its gaps, halves its span.
    edges = starts.iloc[np.r_[0, gaps[:99], gaps[:99] + 1, -1]].dt.tz_localize(None)
    edges = edges.reset_index(drop=True)
    swapped = with_day_and_month_swapped(edges).fillna(edges)
    if 2 * (swapped.max() - swapped.min()) < edges.max() - edges.min():
        context.warn(
            "Day and month look swapped up to the 12th, which scatters the rows over months. "
            f"To swap them back, set {context.flag('date-order', 'swapped')}."
        )


def _warn_of_extreme_values(frame: pd.DataFrame, context: ReadContext) -> None:
    """Add a warning to `context` if a `value` in `frame` is over 50 times the 90th percentile.

    Signs are ignored, and a percentile of 0 gives no warning. The warning names the rows by the
    index of `frame`.
    """
    sizes = np.abs(frame["value"].to_numpy())
    usual_size = np.quantile(sizes, 0.9)
    extreme = sizes > 50 * usual_size
    if usual_size and extreme.any():
        rows = name_rows(frame.index.to_numpy()[extreme])
        context.warn(f"Implausible, over 50 times the usual values: {rows}.")
