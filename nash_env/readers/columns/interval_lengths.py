"""Find how long each interval of a series lasts."""

import numpy as np
import pandas as pd

from nash_env.numerics.arrays import Floats, Integers
from nash_env.readers.account import ReadContext, name_rows
from nash_env.readers.columns.registers import require_one_step

# So many equal spacings in a row count as the step of that part of the file.
_MIN_RUN_LENGTH = 12


def with_lengths(
    frame: pd.DataFrame, add_registers: bool, at_ends: bool, context: ReadContext
) -> pd.DataFrame:
    """Return a copy of `frame`, indexed by row, with each interval's true `start` and `minutes`.

    Raises `InputError` if the lengths cannot be told, or if intervals overlap in a specified format
    such as NEM12.

    Args:
        frame: A series in order of time, with the columns `row`, `start`, `register` and `minutes`,
            which is NaN where the file states no length.
        add_registers: Whether the values of several registers (meters or channels) will be added.
        at_ends: Whether `start` holds the ends of the intervals, and so must be moved back.
        context: Gains warnings about overlaps and changes of step.
    """
    if add_registers and (frame["minutes"] > 0).all():
        # Each register keeps the lengths that it states.
        minutes = np.zeros(len(frame))
        for indices in frame.groupby("register").indices.values():
            minutes[indices] = _interval_minutes(frame.iloc[indices], context, at_ends)
    else:
        if add_registers:
            require_one_step(frame, context)
        minutes = _interval_minutes(frame, context, at_ends)
    frame = frame.assign(minutes=minutes).set_index("row")
    if at_ends:
        frame["start"] -= pd.to_timedelta(frame["minutes"], unit="min")
    return frame


def _interval_minutes(frame: pd.DataFrame, context: ReadContext, at_ends: bool) -> Floats:
    """Return the length in minutes of the interval in each row of `frame`, which is in time order.

    An interval has its stated `minutes` (from 5 on, rounded up to a multiple of 5), or else the
    step of its part of the file, but never reaches past the next time. With `at_ends`, the times in
    `start` are ends, and each interval reaches back towards the previous time. Warns in `context`
    of overlaps and changes of step. Raises `InputError` if there is only one time and no stated
    length, or for an overlap in a specified format such as NEM12.
    """
    direction = -1 if at_ends else 1
    times = frame["start"].drop_duplicates().iloc[::direction]
    stated = frame["minutes"][times.index]
    stated = stated.where(stated < 5, np.ceil(stated / 5) * 5)  # An end of 00:59 means 01:00.
    until_next = times.diff(-1).dt.total_seconds().abs() / 60
    if until_next.isna().all() and not (stated > 0).any():
        raise context.error(
            "the file has one time only, so the step of the series cannot be told. If a column has "
            f"the time of day, set {context.flag('start-column', 'DATE+TIME')}."
        )
    if len(times) == len(frame):  # Several rows for one time get a warning of their own.
        _report_overlaps(frame["row"][times.index][stated >= until_next + 5].to_numpy(), context)

    # Markets have moved from hours to quarters of an hour, so one file may have two steps.
    usual_step = until_next.mode().min() if len(times) > 1 else stated.iloc[0]
    run_length = until_next.groupby(until_next.ne(until_next.shift()).cumsum()).transform("size")
    is_step = (run_length >= _MIN_RUN_LENGTH) & (until_next <= max(60, usual_step))
    step = until_next.where(is_step).ffill().fillna(usual_step)
    inferred_steps = step.set_axis(frame["row"][step.index])[~(stated > 0).to_numpy()]
    _warn_of_step_changes(inferred_steps.iloc[::direction], context)

    # A logger's clock may be off by seconds, which is not a gap.
    step = step.mask(until_next <= step + np.minimum(1.0, 0.1 * step), until_next)
    minutes = np.fmin(stated.where(stated > 0, step), until_next)
    return pd.Series(np.asarray(minutes), pd.Index(times)).loc[frame["start"]].to_numpy()


def _report_overlaps(rows: Integers, context: ReadContext) -> None:
    """Warn that the intervals in the numbered `rows` overlap the next ones, if there are any.

    In a specified format, such as NEM12, an overlap raises `InputError` instead.
    """
    if not len(rows):
        return
    if context.specification.applies:
        raise context.error(
            f"an interval reaches into the next, in {name_rows(rows)}. Export the file again, "
            "with one length of interval."
        )
    context.warn(
        "An interval reaches into the next, so it is shortened and keeps its whole value: "
        f"{name_rows(rows)}."
    )


def _warn_of_step_changes(steps: "pd.Series[float]", context: ReadContext) -> None:
    """Warn if `steps`, in minutes and indexed by row number, change by more than a minute.

    The user should check, since rows that are missing at even spaces look just like a longer step.
    """
    changes = np.flatnonzero(steps.diff().abs() > 1)
    if changes.size:
        before = steps.iloc[changes[0] - 1]
        after = steps.iloc[changes[0]]
        context.warn(
            f"The step changes at {name_rows(steps.index.to_numpy()[changes])}, first from "
            f"{before:g} to {after:g} minutes. If rows are missing instead, fill them in."
        )
