"""A series of prices or loads: a value for each interval of time."""

import datetime as dt
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nash_env.numerics.arrays import Floats
from nash_env.readers.account import Account, Integers, Mask, Reading, name_rows, quote
from nash_env.readers.cells import zones
from nash_env.readers.cells.numbers import read_numbers
from nash_env.readers.cells.shapes import blanks
from nash_env.readers.columns.roles import Columns
from nash_env.readers.columns.series_values import find_unit, value_column
from nash_env.readers.columns.start_and_end import Moments, read_moments


@dataclass(frozen=True, eq=False, kw_only=True)
class Series(Account):
    """The prices or loads of one file, with the `Account` of how it was read.

    Attributes:
        intervals: `start`, `minutes` and `value` (in the file's unit), in order of time and indexed
            by their row in the file. The times carry a zone if the file or a hint names one.
        step_minutes: The commonest length of an interval.
        unit: The file's unit, or None if it cannot be told.
        implied_zone: Where the times carry no zone, one whose clock changes they show.
    """

    intervals: pd.DataFrame
    step_minutes: float
    unit: str | None
    implied_zone: dt.tzinfo | None

    def summary(self) -> dict[str, Any]:
        """What `nash-env inspect --json` prints."""
        return {
            "kind": "series",
            "values": len(self.intervals),
            "step_minutes": self.step_minutes,
            "mean": float(f"{self.intervals['value'].mean():.12g}"),
            "unit": self.unit,
            "first_start": self.intervals["start"].iloc[0].isoformat(),
            "last_start": self.intervals["start"].iloc[-1].isoformat(),
        } | self._account()


def series_from(columns: Columns) -> Series:
    reading = columns.reading
    start = columns.stamp("start")
    end = columns.stamp("end", start)
    if start and end and end.date is start.date and start.clock is None:
        start = None
    stamp = start or end
    if stamp is None:
        raise columns.missing("the time", "start-column")
    rivals = [other for other in columns.times(None, "moment") if other not in stamp]
    if rivals and stamp.date.role is None and not reading.hints.start_column:
        reading.warn(
            f"The time is read from {quote(stamp.name)}, and not {quote(rivals[0].name)}. "
            f"To change that, set {reading.flag('start-column', 'NAME')}."
        )
    column = value_column(columns, stamp)
    used = [*stamp, *(end or ()), column]
    rows, cells = columns.table.load((column.index for column in used), reading)
    reading.columns.update({"time": stamp.name, "value": column.name})

    first, last = read_moments(stamp, end if start else None, cells, rows, reading, series=True)
    numbers = read_numbers(cells[column.index], rows, reading, columns.neighbours())
    if len(numbers.labels) > 1:
        raise reading.error(
            f"{quote(column.name)} mixes {' and '.join(map(quote, numbers.labels))}. "
            "Give all its cells one unit."
        )
    starts, clock = _place(first, reading)
    repeats = pd.DataFrame({"start": starts, "value": numbers.values}).duplicated().to_numpy()
    kept = reading.keep(
        rows,
        {
            "no time": blanks(cells[stamp.date.index], zones.missing(starts)),
            "unreadable time": zones.missing(starts),
            "no value": blanks(cells[column.index], np.isnan(numbers.values)),
            "unreadable value": ~(np.abs(numbers.values) < 1e15),
            "repeats an earlier row": repeats,
        },
    )
    stated = (last.wall - first.wall).total_seconds() / 60 if last else np.nan
    frame = pd.DataFrame(
        {"start": starts, "minutes": stated, "value": numbers.values}, pd.Index(rows, name="row")
    )
    # Rows without a value still show the step.
    frame = frame[starts.notna()].assign(kept=kept[starts.notna()])
    frame = frame.sort_values("start", kind="stable")
    frame["minutes"] = _minutes(frame, reading, at_ends=start is None)
    frame = frame[frame.pop("kept")]
    if start is None:
        frame["start"] -= pd.to_timedelta(frame["minutes"], unit="min")
        reading.warn(f"{quote(stamp.name)} is read as the end of each interval.")
    _warn_of_oddities(frame, reading)
    implied = None if first.local or first.written_in or reading.hints.timezone else clock
    if implied is not None:
        frame["start"] = frame["start"].dt.tz_localize(None)

    unit = find_unit(column, [*numbers.labels], frame["value"].to_numpy(), columns)
    step = float(frame["minutes"].mode().iloc[0])
    step = int(step) if step.is_integer() else step
    return reading.result(
        Series, intervals=frame, step_minutes=step, unit=unit, implied_zone=implied
    )


def _place(moments: Moments, reading: Reading) -> tuple[pd.DatetimeIndex, dt.tzinfo | None]:
    """The starts as instants, where a zone is stated or its clock changes show."""
    wall = moments.wall
    newest_first = (pd.Series(wall).diff().dt.total_seconds().median() or 0) < 0
    first = ~wall.duplicated(keep="last" if newest_first else "first")
    zone = zones.given_zone(reading.hints.timezone) or moments.local or moments.written_in
    if zone is not None:
        reading.layout["time zone"] = str(zone)
    elif (zone := zones.zone_of_clock_changes(wall.dropna())) is not None:
        reading.layout["clock changes"] = f"as in {zone}"
    return moments.on_clock(zone, first), zone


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
    usual = until_next.mode().min() if len(times) > 1 else stated.iloc[0]
    # Markets have moved from hours to quarters, so one file may have two steps.
    runs = until_next.groupby(until_next.ne(until_next.shift()).cumsum()).transform("size")
    step = until_next.where((runs >= 12) & (until_next <= max(60, usual))).ffill().fillna(usual)
    _warn_of_steps(step[~(stated > 0)].iloc[:: -1 if at_ends else 1], reading)
    # A logger's clock wavers by seconds, which is no gap.
    step = step.mask(until_next <= step + np.minimum(1.0, 0.1 * step), until_next)
    minutes = np.fmin(stated.where(stated > 0, step), until_next)
    return pd.Series(np.asarray(minutes), pd.Index(times)).loc[frame["start"]].to_numpy()


def _warn_of_steps(steps: "pd.Series[float]", reading: Reading) -> None:
    """Rows that are missing at even spaces look just like a longer step."""
    if (changes := np.flatnonzero(steps.diff().abs() > 1)).size:
        before, after = steps.iloc[changes[0] - 1], steps.iloc[changes[0]]
        reading.warn(
            f"The step changes at {name_rows(steps.index.to_numpy()[changes])}, first from "
            f"{before:g} to {after:g} minutes. If rows are missing instead, fill them in."
        )


def _warn_of_oddities(frame: pd.DataFrame, reading: Reading) -> None:
    rows: Integers = frame.index.to_numpy()
    starts, values = frame["start"], frame["value"].to_numpy()
    several: Mask = starts.duplicated(keep=False).to_numpy()
    if several.any():
        reading.warn(
            f"Several rows for one time, first at {starts[several].iloc[0]:%Y-%m-%d %H:%M}: "
            f"{name_rows(rows[several])}. If they are for different areas or meters, keep one "
            f"with {reading.flag('where', 'COLUMN=VALUE')}."
        )
    ends = starts + pd.to_timedelta(frame["minutes"], unit="min")
    gaps = np.flatnonzero((starts.shift(-1) - ends).dt.total_seconds() > 1)
    if gaps.size:
        reading.warn(
            f"A gap follows {name_rows(rows[gaps])}. The first lasts from "
            f"{ends.iloc[gaps[0]]:%Y-%m-%d %H:%M} to {starts.iloc[gaps[0] + 1]:%Y-%m-%d %H:%M}."
        )
    usual = np.quantile(np.abs(values), 0.9)
    if usual and (wild := np.abs(values) > 50 * usual).any():
        reading.warn(f"Implausible, over 50 times the usual values: {name_rows(rows[wild])}.")
    if len(values) > 24 and (np.diff(values) >= 0).all() and np.mean(np.diff(values) > 0) > 0.5:
        reading.warn(
            "The values only ever rise, like a meter's readings. They are read as they are."
        )
