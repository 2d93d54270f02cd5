"""A series of prices or loads: a value for each interval of time."""

import dataclasses
import datetime as dt
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nash_env.numerics.arrays import Floats
from nash_env.readers.account import Account, Integers, Mask, Reading, quote
from nash_env.readers.cells import zones
from nash_env.readers.cells.shapes import blanks
from nash_env.readers.cells.units import Unit
from nash_env.readers.columns import twins
from nash_env.readers.columns.column import Column, Stamp
from nash_env.readers.columns.interval_ends import marks_ends
from nash_env.readers.columns.interval_lengths import with_lengths
from nash_env.readers.columns.periods import calendar_days, find_numbering, place_periods
from nash_env.readers.columns.production import (
    Production,
    advice,
    direction_labels,
    find_production,
    net_of_production,
)
from nash_env.readers.columns.registers import add_registers
from nash_env.readers.columns.roles import Columns
from nash_env.readers.columns.running_total import is_running_total, rises
from nash_env.readers.columns.series_faults import warn_of_oddities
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
        written_in: Where the times carry no zone, the one that their format fixes, as NEM12 does.
        production: A header or label that speaks of production, if the values are as written and
            the hint `production` has not said whether to subtract them. A fleet then stops.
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
    written_in: dt.tzinfo | None = None
    production: str | None = None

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
    """Read the prices or loads of a table."""
    reading = columns.reading
    stamp, end = _time_columns(columns)
    numbering = find_numbering(columns, stamp)
    if numbering:
        stamp = dataclasses.replace(stamp, clock=None)
        end = end if end and end.date is not stamp.date and end.clock is None else None
    times = [*stamp, *(end or ()), *numbering]
    column, labels = value_column(columns, times), direction_labels(columns)
    columns.load([*times, *column.sources, *labels])
    time_name = " + ".join([stamp.name, *(each.name for each in numbering)])
    reading.columns.update({"time": time_name, "value": column.name})

    first, last = read_moments(stamp, end, columns, series=True)
    stated = np.full(len(columns.rows), np.nan)
    if numbering:
        days = calendar_days(first, stamp.date, reading)
        first, stated = place_periods(days, last, stamp.date.role == "start", numbering, columns)
    elif last:
        stated = np.asarray((last.wall - first.wall).total_seconds()) / 60
    values, unit = _values(column, columns)
    is_price = unit.measures == "price" if unit else reading.role == "price"
    production = Production(np.zeros(len(values), np.bool_))
    if not is_price:
        values = net_of_production(column, values, columns)
        production = find_production(column, values, labels, columns)
    elif reading.hints.production:
        raise reading.error(f"it holds prices, so drop {reading.flag('production', '…')}.")
    total = is_running_total(values, first.wall, unit, column.name, reading)
    at_ends = False
    if not (numbering or last or total):
        at_ends = marks_ends(stamp, first, columns.table.title, reading)
        reading.layout["times mark"] = "end" if at_ends else "start"
    starts, clock = _place(first, at_ends, reading)

    frame = pd.DataFrame(
        {"row": columns.rows, "start": starts, "minutes": stated, "value": values}
        | {"register": _number_registers(columns), "produced": production.rows}
    )
    frame = _mark_valid_rows(frame, stamp, column, columns)
    adding = not is_price and _can_add_registers(frame)
    if adding and production.doubt:
        raise reading.error(advice(production.doubt, reading.flag("production", "subtract")))
    frame = with_lengths(frame, adding, at_ends, reading)
    if total:
        frame = _rises_of_total(frame, adding, bool(numbering or last), unit, reading)
    else:
        frame = _net_load(frame, adding, unit, reading)
    warn_of_oddities(frame, reading)

    hints, written_in, implied = reading.hints, None, None
    if not (first.local or hints.timezone or hints.written_in):
        written_in = reading.specification.clock
        implied = None if first.written_in else clock
    if written_in or implied:
        frame["start"] = frame["start"].dt.tz_localize(None)
    step = float(frame["minutes"].mode().iloc[0])
    return reading.result(
        Series,
        intervals=frame,
        step_minutes=int(step) if step.is_integer() else step,
        unit=unit.name if unit else None,
        implied_zone=implied,
        written_in=written_in,
        production=production.doubt,
    )


def _number_registers(columns: Columns) -> Integers:
    """Number each row's register. There are several where the hint `where` keeps several values."""
    filters = columns.table.filters(columns.reading)
    labels = {index: columns.cells[index] for index in filters if len(filters[index]) > 1}
    if not labels:
        return np.zeros(len(columns.rows), np.int64)
    return np.asarray(pd.DataFrame(labels).groupby(list(labels)).ngroup())


def _mark_valid_rows(
    frame: pd.DataFrame, stamp: Stamp, column: Column, columns: Columns
) -> pd.DataFrame:
    """Return the rows that have a time, in its order, with the column `kept` for the valid ones.

    Rows without a value still show the step.
    """
    reading, cells = columns.reading, columns.cells
    untimed, values = frame["start"].isna().to_numpy(), frame["value"].to_numpy()
    others = np.zeros(len(frame), dtype=bool)
    if reading.headers and not frame["register"].any():
        others = _in_other_tables(frame, reading)
    identity = ["start", "value", "register", "produced"]
    faults = {
        "no time": blanks(cells[stamp.date.index], untimed),
        "unreadable time": untimed,
        "no value": blanks(cells[column.index], np.isnan(values)),
        "unreadable value": ~(np.abs(values) < 1e15),
        "repeats an earlier row": frame.duplicated(identity).to_numpy(),
    }
    kept = ~others
    own_faults = {reason: found[kept] for reason, found in faults.items()}
    kept[kept] = reading.keep(columns.rows[kept], own_faults)
    return frame.assign(kept=kept)[~untimed & ~others].sort_values("start", kind="stable")


def _can_add_registers(frame: pd.DataFrame) -> bool:
    """Tell whether there are several registers, none of which has two values for one time."""
    kept = frame[frame["kept"]]
    return bool(frame["register"].any()) and not kept.duplicated(["start", "register"]).any()


def _net_load(
    frame: pd.DataFrame, adding: bool, unit: Unit | None, reading: Reading
) -> pd.DataFrame:
    """Return the valid intervals, with production negated, and with the registers added if due."""
    frame = frame.assign(value=frame["value"].where(~frame["produced"], 0.0 - frame["value"]))
    if adding:
        return add_registers(frame, unit, reading)
    return frame.loc[frame["kept"].to_numpy(), ["start", "minutes", "value"]]


def _rises_of_total(
    frame: pd.DataFrame, adding: bool, at_ends: bool, unit: Unit | None, reading: Reading
) -> pd.DataFrame:
    """Return the intervals between a meter's readings, which may be taken `at_ends`."""
    produced = frame["produced"]
    if produced.any() and not produced.all():
        raise reading.error(
            "it holds the running totals of both consumption and production, which are not "
            f"subtracted. Keep one with {reading.flag('where', 'COLUMN=VALUE')}."
        )
    found = rises(_net_load(frame.assign(produced=False), adding, unit, reading), at_ends, reading)
    return found.assign(value=0.0 - found["value"]) if produced.any() else found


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
