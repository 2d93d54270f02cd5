"""Add up the registers of a series, which may differ in the lengths of their intervals.

A register is one meter, channel or tariff register. A file has several if the hint `where` keeps
several values of a column.
"""

import numpy as np
import pandas as pd

from nash_env.readers.account import Mask, ReadContext, name_rows
from nash_env.readers.cells.units import Unit

_INTERVAL_COLUMNS = ["start", "minutes", "value"]


def require_one_step(frame: pd.DataFrame, context: ReadContext) -> None:
    """Raise `InputError` if the registers in `frame` share some times but differ in their steps.

    `frame` has the columns `register`, a row's meter or channel, and `start`. A step is the usual
    time between a register's rows. The check is for rows that state no lengths. `context` words the
    error.
    """
    times = frame.drop_duplicates(["register", "start"]).sort_values("start")
    if not times["start"].duplicated().any():
        return
    minutes = (times.groupby("register")["start"].diff().dt.total_seconds() / 60).round()
    steps = sorted(set(minutes.groupby(times["register"]).median().dropna()))
    if len(steps) > 1:
        raise context.error(
            f"the rows to be added have steps of {steps[0]:g} and of {steps[-1]:g} minutes. Keep "
            f"those of one step, or name their ends with {context.flag('end-column', 'NAME')}."
        )


def sum_registers(all_rows: pd.DataFrame, unit: Unit | None, context: ReadContext) -> pd.DataFrame:
    """Return the `start`, `minutes` and `value` of the sum of several registers, indexed by row.

    `all_rows` has those columns, each row's `register` (its meter or channel), and whether the row
    is `valid`. An interval is cut wherever one of another register begins or ends. If `unit` is an
    energy, the value is shared out among the pieces, and a power holds in each piece. `context`
    counts the merged rows, and gains a warning for them and for any time that lacks a register. In
    a specified format such a time is skipped. Raises `InputError` if that leaves no time, or if a
    cut is needed and `unit` is None.
    """
    valid_rows = all_rows[all_rows["valid"]]
    pieces = _cut_at_all_edges(valid_rows, unit, context)
    by_time = pieces.groupby("start")
    is_repeat = pieces["start"].duplicated().to_numpy()
    if not (is_repeat.any() or all_rows["start"].duplicated().any()):
        return valid_rows[_INTERVAL_COLUMNS]  # The registers take turns, so nothing is added.

    merged_count = max(len(valid_rows) - int((~is_repeat).sum()), 0)
    context.count_unwanted("added to another row", merged_count)
    context.warn("The rows that are kept for one time are added up.")
    total = pieces.assign(value=by_time["value"].transform("sum").round(12).to_numpy())[~is_repeat]

    incomplete = _lacks_a_register(total["start"], pieces, all_rows)
    if incomplete.all() and context.specification.applies:
        raise context.error(
            "at every time there is no value in one of the channels. Keep fewer of them with "
            f"{context.flag('where', 'channel=NAME')}."
        )
    if incomplete.any() and context.specification.applies:
        context.skip_invalid("no value in one of the channels", total.index[incomplete].to_numpy())
        total = total[~incomplete]
    elif incomplete.any():
        rows = name_rows(total.index[incomplete].to_numpy())
        context.warn(f"Not every meter or register has a value, so the sum may be too low: {rows}.")
    return total[_INTERVAL_COLUMNS]


def _cut_at_all_edges(frame: pd.DataFrame, unit: Unit | None, context: ReadContext) -> pd.DataFrame:
    """Return the intervals of `frame` in order of time, each cut at every other's start and end.

    `frame` has the columns `start`, `minutes` and `value`, and a piece keeps its row's index. If
    `unit` is an energy, a `value` is shared out among its pieces by length, and otherwise it is
    repeated. Raises `InputError` if a cut is needed and `unit` is None.
    """
    origin = frame["start"].min()
    starts = (frame["start"] - origin).dt.total_seconds().to_numpy()
    ends = (starts + 60 * frame["minutes"].to_numpy()).round()
    edges = np.unique(np.r_[starts.round(), ends])
    first_edge = np.searchsorted(edges, starts.round())
    last_edge = np.searchsorted(edges, ends)
    piece_counts = last_edge - first_edge
    if (piece_counts == 1).all():
        return frame.sort_values("start", kind="stable")
    if unit is None:
        raise context.error(
            "the rows to be added differ in their steps, and without a unit a value cannot be "
            f"shared out. Set {context.flag('unit', 'kWh')} or kW."
        )

    # Repeat each interval once per piece, and find the edge at which each piece begins.
    pieces = frame.iloc[np.repeat(np.arange(len(frame)), piece_counts)]
    pieces_before = piece_counts.cumsum() - piece_counts
    edge_indices = np.repeat(first_edge - pieces_before, piece_counts) + np.arange(len(pieces))
    minutes = np.diff(edges)[edge_indices] / 60
    values = pieces["value"].to_numpy()
    if unit.measures == "energy":
        values = values * minutes / pieces["minutes"].to_numpy()
    times = origin + pd.to_timedelta(edges[edge_indices], unit="s")
    cut = pieces.assign(start=times, minutes=minutes, value=values)
    return cut.sort_values("start", kind="stable")


def _lacks_a_register(
    times: "pd.Series[pd.Timestamp]", pieces: pd.DataFrame, all_rows: pd.DataFrame
) -> Mask:
    """Return a mask of the `times` at which some register in `all_rows` has no row in `pieces`.

    A register is a meter or channel, named in the column `register` of both frames. `pieces` has
    the valid intervals, and `times` are values of its column `start`.
    """
    registers_present = pieces.groupby("start")["register"].nunique()
    return np.asarray(registers_present.loc[times].to_numpy() < all_rows["register"].nunique())
