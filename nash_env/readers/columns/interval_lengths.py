"""How long each value of a series holds."""

import numpy as np
import pandas as pd

from nash_env.numerics.arrays import Floats, Integers
from nash_env.readers.account import Reading, name_rows
from nash_env.readers.columns.registers import require_one_step


def with_lengths(
    frame: pd.DataFrame, adding: bool, at_ends: bool, reading: Reading
) -> pd.DataFrame:
    """Return `frame`, indexed by row, with the true `start` and `minutes` of every interval."""
    if adding and (frame["minutes"] > 0).all():  # each register keeps the steps that it states
        minutes = np.zeros(len(frame))
        for places in frame.groupby("register").indices.values():
            minutes[places] = _minutes(frame.iloc[places], reading, at_ends)
    else:
        if adding:
            require_one_step(frame, reading)
        minutes = _minutes(frame, reading, at_ends)
    frame = frame.assign(minutes=minutes).set_index("row")
    if at_ends:
        frame["start"] -= pd.to_timedelta(frame["minutes"], unit="min")
    return frame


def _minutes(frame: pd.DataFrame, reading: Reading, at_ends: bool) -> Floats:
    """How long each value holds: until its stated end, or for the step of its part of the file.

    Where the times are those `at_ends` of the intervals, each reaches back to the one before.
    """
    times = frame["start"].drop_duplicates().iloc[:: -1 if at_ends else 1]
    stated = frame["minutes"][times.index]
    stated = stated.where(stated < 5, np.ceil(stated / 5) * 5)  # an end of 00:59 means 01:00
    until_next = times.diff(-1).dt.total_seconds().abs() / 60
    if until_next.isna().all() and not (stated > 0).any():
        raise reading.error(
            "it has one time only, so the step of the series cannot be told. If a column has the "
            f"time of day, set {reading.flag('start-column', 'DATE+TIME')}."
        )
    if len(times) == len(frame):  # several rows for one time are reported by themselves
        _report_overlaps(frame["row"][times.index][stated >= until_next + 5].to_numpy(), reading)
    usual = until_next.mode().min() if len(times) > 1 else stated.iloc[0]
    # Markets have moved from hours to quarters, so one file may have two steps.
    runs = until_next.groupby(until_next.ne(until_next.shift()).cumsum()).transform("size")
    step = until_next.where((runs >= 12) & (until_next <= max(60, usual))).ffill().fillna(usual)
    unstated = step.set_axis(frame["row"][step.index])[~(stated > 0).to_numpy()]
    _warn_of_steps(unstated.iloc[:: -1 if at_ends else 1], reading)
    # A logger's clock wavers by seconds, which is no gap.
    step = step.mask(until_next <= step + np.minimum(1.0, 0.1 * step), until_next)
    minutes = np.fmin(stated.where(stated > 0, step), until_next)
    return pd.Series(np.asarray(minutes), pd.Index(times)).loc[frame["start"]].to_numpy()


def _report_overlaps(rows: Integers, reading: Reading) -> None:
    """Refuse `rows` whose intervals reach into the next. If no specification holds, only warn."""
    if not len(rows):
        return
    if reading.specification.followed:
        raise reading.error(
            f"an interval reaches into the next, in {name_rows(rows)}. Export the file again, "
            "with one length of interval."
        )
    reading.warn(
        f"An interval reaches into the next, and its value is put into the time before that: "
        f"{name_rows(rows)}."
    )


def _warn_of_steps(steps: "pd.Series[float]", reading: Reading) -> None:
    """Rows that are missing at even spaces look just like a longer step."""
    if (changes := np.flatnonzero(steps.diff().abs() > 1)).size:
        before, after = steps.iloc[changes[0] - 1], steps.iloc[changes[0]]
        reading.warn(
            f"The step changes at {name_rows(steps.index.to_numpy()[changes])}, first from "
            f"{before:g} to {after:g} minutes. If rows are missing instead, fill them in."
        )
