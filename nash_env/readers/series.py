"""A series of prices or loads: a value for each interval of time."""

import dataclasses
import datetime as dt
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nash_env.numerics.arrays import Floats
from nash_env.readers.account import Account, Integers, Mask, Reading, name_rows, quote
from nash_env.readers.cells import zones
from nash_env.readers.cells.date_order import swapped
from nash_env.readers.cells.shapes import blanks
from nash_env.readers.cells.units import Unit
from nash_env.readers.columns import twins
from nash_env.readers.columns.column import Column, Stamp
from nash_env.readers.columns.interval_ends import marks_ends
from nash_env.readers.columns.periods import calendar_days, find_numbering, place_periods
from nash_env.readers.columns.roles import Columns
from nash_env.readers.columns.running_total import is_running_total, rises
from nash_env.readers.columns.series_values import find_unit, value_column
from nash_env.readers.columns.start_and_end import Moments, read_moments
from nash_env.readers.tables.stacked import pass_over_tables


@dataclass(frozen=True, eq=False, kw_only=True)
class Series(Account):
    """The prices or loads of one file, with the `Account` of how it was read.

    Attributes:
        intervals: `start`, `minutes` and `value` (in the file's unit), in order of time and indexed
            by their row in the file. The times carry a zone if the file or a hint names one.
        step_minutes: The commonest length of an interval.
        unit: The file's unit, or None if it cannot be told.
        implied_zone: Where the times carry no zone, one whose clock changes they show.
        name, columns, layout: The file's name, the header behind each thing that was read, and
            its encoding, separator and so on.
        skipped, warnings: The number of unused rows by reason, and every guess and oddity.

    >>> import tempfile
    >>> from nash_env import fleets
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     list(fleets.read_prices(fleets.write_sample(folder)[1]).intervals)
    ['start', 'minutes', 'value']
    """

    intervals: pd.DataFrame
    step_minutes: float
    unit: str | None
    implied_zone: dt.tzinfo | None

    def summary(self) -> dict[str, Any]:
        """What `nash-env inspect --json` prints.

        The keys are kind, values, step_minutes, mean (in the file's unit), unit, first_start,
        last_start, name, columns, layout, skipped (a count for each reason) and warnings.
        """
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
    stamp, end = _time_columns(columns)
    numbering = find_numbering(columns, stamp)
    if numbering:
        stamp = dataclasses.replace(stamp, clock=None)
        end = end if end and end.date is not stamp.date and end.clock is None else None
    times = [*stamp, *(end or ()), *numbering]
    column = value_column(columns, times)
    columns.load([*times, *column.sources])
    rows, cells = columns.rows, columns.cells
    time_name = " + ".join([stamp.name, *(each.name for each in numbering)])
    reading.columns.update({"time": time_name, "value": column.name})

    first, last = read_moments(stamp, end, columns, series=True)
    stated = np.full(len(rows), np.nan)
    if numbering:
        days = calendar_days(first, stamp.date, reading)
        first, stated = place_periods(days, last, stamp.date.role == "start", numbering, columns)
    elif last:
        stated = np.asarray((last.wall - first.wall).total_seconds()) / 60
    values, unit = _values(column, columns)
    total = is_running_total(values, first.wall, unit, column.name, reading)
    at_ends = False
    if not (numbering or last or total):
        at_ends = marks_ends(stamp, first, columns.table.title, reading)
        reading.layout["times mark"] = "end" if at_ends else "start"
    starts, clock = _place(first, at_ends, reading)
    frame = pd.DataFrame({"row": rows, "start": starts, "minutes": stated, "value": values})
    # Where the hint `where` keeps several registers, each may have a row for one time.
    filters = columns.table.filters(reading)
    registers = {str(index): cells[index] for index in filters if len(filters[index]) > 1}
    others = np.zeros(len(rows), dtype=bool)
    if reading.headers and not registers:
        others = _in_other_tables(frame, reading)
    repeats = pd.DataFrame({"start": starts, "value": values, **registers}).duplicated().to_numpy()
    faults = {
        "no time": blanks(cells[stamp.date.index], zones.missing(starts)),
        "unreadable time": zones.missing(starts),
        "no value": blanks(cells[column.index], np.isnan(values)),
        "unreadable value": ~(np.abs(values) < 1e15),
        "repeats an earlier row": repeats,
    }
    kept = ~others
    kept[kept] = reading.keep(rows[kept], {why: found[kept] for why, found in faults.items()})
    # Rows without a value still show the step.
    frame = frame.assign(kept=kept)[starts.notna() & ~others]
    frame = frame.sort_values("start", kind="stable")
    frame["minutes"] = _minutes(frame, reading, at_ends)
    frame = frame[frame.pop("kept")].set_index("row")
    if at_ends:
        frame["start"] -= pd.to_timedelta(frame["minutes"], unit="min")
    if registers and (unit.measures != "price" if unit else reading.role != "price"):
        labels = pd.DataFrame({"start": starts, **registers})[kept]
        frame = frame if labels.duplicated().any() else _add_registers(frame, reading)
    if total:
        frame = rises(frame, bool(numbering or last), reading)
    _warn_of_oddities(frame, reading)
    implied = None if first.local or first.written_in or reading.hints.timezone else clock
    if implied is not None:
        frame["start"] = frame["start"].dt.tz_localize(None)

    step = float(frame["minutes"].mode().iloc[0])
    step = int(step) if step.is_integer() else step
    return reading.result(
        Series,
        intervals=frame,
        step_minutes=step,
        unit=unit.name if unit else None,
        implied_zone=implied,
    )


def _values(column: Column, columns: Columns) -> tuple[Floats, Unit | None]:
    numbers = columns.numbers(column)
    values = numbers.values
    if column.meter is not None:
        values = twins.refine(values, columns.numbers(column.meter).values, column)
    if len(numbers.labels) > 1:
        raise columns.reading.error(
            f"{quote(column.name)} mixes {' and '.join(map(quote, numbers.labels))}. "
            "Give all its cells one unit."
        )
    known = values[np.abs(values) < 1e15]
    unit = find_unit(column, [*numbers.labels], known, columns) if known.size else None
    if unit is None:
        return values, None
    columns.note_multiple(column, unit)
    return values if unit.multiple == 1 else (values * unit.multiple).round(12), unit


def _in_other_tables(frame: pd.DataFrame, reading: Reading) -> Mask:
    """The rows under a repeated header that give other values for times that are already read."""
    table = pd.Series(np.searchsorted(reading.headers, frame["row"]))
    earlier = frame.assign(table=table).groupby("start")[["table", "value"]].transform("first")
    clashes = (earlier["table"] < table) & ((earlier["value"] - frame["value"]).abs() > 0)
    again = (earlier["table"] < table).groupby(table).mean() > 0.5
    tables = again.index[again & clashes.groupby(table).any()]
    others = table.isin(tables).to_numpy()
    pass_over_tables([reading.headers[place - 1] for place in tables], others.sum(), reading)
    return np.asarray(others)


def _add_registers(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    later = frame["start"].duplicated()
    if later.any():
        reading.pass_over("added to another row", later.sum())
        reading.warn("The rows that are kept for one time are added up.")
    return frame.assign(value=frame.groupby("start")["value"].transform("sum").to_numpy())[~later]


def _time_columns(columns: Columns) -> tuple[Stamp, Stamp | None]:
    """The time of each row, and its end if it has a start too."""
    reading = columns.reading
    start = columns.stamp("start")
    end = columns.stamp("end", start)
    if start and end and start.clock is None:
        timed = end.clock or end.date.time_kind == "moment"
        # A trading day beside the end of each interval is no start.
        daily = start.date.time_kind == "date" and timed and not find_numbering(columns, start)
        if end.date is start.date or daily:
            start = None
    if (stamp := start or end) is None:
        raise columns.missing("the time", "start-column")
    others = [other for other in columns.times(None, "moment") if other not in stamp]
    rivals = [other for other in others if not twins.same_instants(stamp.date, other)]
    if rivals and stamp.date.role is None and not reading.hints.start_column:
        reading.warn(
            f"The time is read from {quote(stamp.name)}, and not {quote(rivals[0].name)}. "
            f"To change that, set {reading.flag('start-column', 'NAME')}."
        )
    return stamp, end if start else None


def _place(
    moments: Moments, at_ends: bool, reading: Reading
) -> tuple[pd.DatetimeIndex, dt.tzinfo | None]:
    """The times as instants, where a zone is stated or its clock changes show."""
    newest_first = (pd.Series(moments.wall).diff().dt.total_seconds().median() or 0) < 0
    first = ~moments.wall.duplicated(keep="last" if newest_first else "first")
    stated = zones.given_zone(reading.hints.timezone) or moments.local or moments.written_in

    def place(early: int) -> tuple[pd.DatetimeIndex, dt.tzinfo | None]:
        wall, known = moments.wall - pd.Timedelta(seconds=early), moments.wall.notna()
        zone = stated or zones.zone_of_clock_changes(wall[known], first[known])
        instants = dataclasses.replace(moments, wall=wall).on_clock(zone, first)
        return instants + pd.Timedelta(seconds=early), zone

    # An interval that ends as clocks change may be labelled by the old clock, or by the new.
    readings = map(place, (0, 1) if at_ends else (0,))
    times, zone = min(readings, key=lambda found: zones.count_irregular(found[0]) if at_ends else 0)
    if zone is not None:
        reading.layout.update(
            {"time zone": str(zone)} if stated else {"clock changes": f"as in {zone}"}
        )
    return times, zone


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
    unstated = step.set_axis(frame["row"][step.index])[~(stated > 0).to_numpy()]
    _warn_of_steps(unstated.iloc[:: -1 if at_ends else 1], reading)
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
