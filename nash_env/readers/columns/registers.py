"""The sum of several meters, channels or tariff registers, which may differ in their steps."""

import numpy as np
import pandas as pd

from nash_env.readers.account import Mask, Reading, name_rows
from nash_env.readers.cells.units import Unit

_INTERVAL = ["start", "minutes", "value"]


def require_one_step(frame: pd.DataFrame, reading: Reading) -> None:
    """Refuse registers that count at the same times and at unequal steps, which no row states."""
    times = frame.drop_duplicates(["register", "start"]).sort_values("start")
    if not times["start"].duplicated().any():
        return
    minutes = (times.groupby("register")["start"].diff().dt.total_seconds() / 60).round()
    steps = sorted(set(minutes.groupby(times["register"]).median().dropna()))
    if len(steps) > 1:
        raise reading.error(
            f"the rows to be added have steps of {steps[0]:g} and of {steps[-1]:g} minutes. Keep "
            f"those of one step, or name their ends with {reading.flag('end-column', 'NAME')}."
        )


def add_registers(listed: pd.DataFrame, unit: Unit | None, reading: Reading) -> pd.DataFrame:
    """Return the start, minutes and value of the sum of several registers.

    `listed` has those columns, each row's `register`, and whether it is `kept` or has no value.
    An interval is cut wherever one of another register begins or ends. Its energy is shared out
    among the pieces, and its power holds in each.
    """
    frame = listed[listed["kept"]]
    pieces = _cut_at_all_edges(frame, unit, reading)
    by_time = pieces.groupby("start")
    later = pieces["start"].duplicated().to_numpy()
    if not (later.any() or listed["start"].duplicated().any()):  # the registers take turns
        return frame[_INTERVAL]
    reading.pass_over("added to another row", max(len(frame) - int((~later).sum()), 0))
    reading.warn("The rows that are kept for one time are added up.")
    total = pieces.assign(value=by_time["value"].transform("sum").round(12).to_numpy())[~later]
    partial = _lacks_a_register(total["start"], pieces, listed)
    if partial.all() and reading.specification.followed:
        raise reading.error(
            "at every time there is no value in one of the channels. Keep fewer of them with "
            f"{reading.flag('where', 'channel=NAME')}."
        )
    if partial.any() and reading.specification.followed:
        reading.skip("no value in one of the channels", total.index[partial].to_numpy())
        total = total[~partial]
    elif partial.any():
        rows = name_rows(total.index[partial].to_numpy())
        reading.warn(f"Not every meter or register has a value, so the sum may be too low: {rows}.")
    return total[_INTERVAL]


def _cut_at_all_edges(frame: pd.DataFrame, unit: Unit | None, reading: Reading) -> pd.DataFrame:
    """Return `frame` in order of time, with no interval that reaches across another's edge."""
    origin = frame["start"].min()
    starts = (frame["start"] - origin).dt.total_seconds().to_numpy()
    ends = (starts + 60 * frame["minutes"].to_numpy()).round()
    edges = np.unique(np.r_[starts.round(), ends])
    first, last = np.searchsorted(edges, starts.round()), np.searchsorted(edges, ends)
    counts = last - first
    if (counts == 1).all():
        return frame.sort_values("start", kind="stable")
    if unit is None:
        raise reading.error(
            "the rows to be added differ in their steps, and without a unit a value cannot be "
            f"shared out. Set {reading.flag('unit', 'kWh')} or kW."
        )
    pieces = frame.iloc[np.repeat(np.arange(len(frame)), counts)]
    places = np.repeat(first - (counts.cumsum() - counts), counts) + np.arange(counts.sum())
    minutes, values = np.diff(edges)[places] / 60, pieces["value"].to_numpy()
    if unit.measures == "energy":
        values = values * minutes / pieces["minutes"].to_numpy()
    times = origin + pd.to_timedelta(edges[places], unit="s")
    cut = pieces.assign(start=times, minutes=minutes, value=values)
    return cut.sort_values("start", kind="stable")


def _lacks_a_register(
    times: "pd.Series[pd.Timestamp]", pieces: pd.DataFrame, listed: pd.DataFrame
) -> Mask:
    """Tell at which `times` one of the `listed` registers has no piece."""
    present = pieces.groupby("start")["register"].nunique()
    return np.asarray(present.loc[times].to_numpy() < listed["register"].nunique())
