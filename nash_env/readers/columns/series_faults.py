"""What is odd about a series that has been read: doubled times, gaps and wild values."""

import numpy as np
import pandas as pd

from nash_env.readers.account import Integers, Mask, Reading, name_rows
from nash_env.readers.cells.date_order import swapped


def warn_of_oddities(frame: pd.DataFrame, reading: Reading) -> None:
    """Name the rows of `frame` that share a time, precede a gap, or hold a wild value."""
    rows: Integers = frame.index.to_numpy()
    starts, values = frame["start"], frame["value"].to_numpy()
    several: Mask = starts.duplicated(keep=False).to_numpy()
    if several.any():
        clock = (
            f" If a column has the time of day, set {reading.flag('start-column', 'DATE+TIME')}."
        )
        daily = (starts == starts.dt.normalize()).all()
        reading.warn(
            f"Several rows for one time, first at {starts[several].iloc[0]:%Y-%m-%d %H:%M}: "
            f"{name_rows(rows[several])}. If they are for different areas or meters, keep one "
            f"with {reading.flag('where', 'COLUMN=VALUE')}.{clock if daily else ''}"
        )
    ends = starts + pd.to_timedelta(frame["minutes"], unit="min")
    gaps = np.flatnonzero((starts.shift(-1) - ends).dt.total_seconds() > 1)
    if gaps.size:
        reading.warn(
            f"A gap follows {name_rows(rows[gaps])}. The first lasts from "
            f"{ends.iloc[gaps[0]]:%Y-%m-%d %H:%M} to {starts.iloc[gaps[0] + 1]:%Y-%m-%d %H:%M}."
        )
        wall = starts.iloc[np.r_[0, gaps[:99], gaps[:99] + 1, -1]].dt.tz_localize(None)
        wall = wall.reset_index(drop=True)
        back = swapped(wall).fillna(wall)
        if 2 * (back.max() - back.min()) < wall.max() - wall.min():
            reading.warn(
                "Day and month look swapped up to the 12th, which scatters the rows over months. "
                f"To swap them back, set {reading.flag('date-order', 'swapped')}."
            )
    usual = np.quantile(np.abs(values), 0.9)
    if usual and (wild := np.abs(values) > 50 * usual).any():
        reading.warn(f"Implausible, over 50 times the usual values: {name_rows(rows[wild])}.")
