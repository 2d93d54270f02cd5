"""A series of prices or loads: a value for each interval of time."""

import dataclasses
import datetime as dt
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nash_env.numerics.arrays import Floats
from nash_env.readers.account import Account, Integers, Mask, ReadContext, quote
from nash_env.readers.cells import zones
from nash_env.readers.cells.numbers import MAX_VALUE
from nash_env.readers.cells.shapes import find_blanks
from nash_env.readers.cells.units import Unit
from nash_env.readers.columns import duplicates
from nash_env.readers.columns.column import Column, TimeColumns
from nash_env.readers.columns.interval_ends import times_mark_ends
from nash_env.readers.columns.interval_lengths import with_lengths
from nash_env.readers.columns.periods import calendar_days, find_numbering, place_periods
from nash_env.readers.columns.production import (
    Production,
    direction_columns,
    find_production,
    net_of_production,
    production_message,
)
from nash_env.readers.columns.registers import sum_registers
from nash_env.readers.columns.roles import Columns
from nash_env.readers.columns.running_total import is_running_total, rises_between_readings
from nash_env.readers.columns.series_faults import warn_of_oddities
from nash_env.readers.columns.series_values import find_unit, find_value_column
from nash_env.readers.columns.start_and_end import WrittenTimes, read_starts_and_ends
from nash_env.readers.tables.stacked import report_other_tables


@dataclass(frozen=True, eq=False, kw_only=True)
class Series(Account):
    """The prices or loads of one file, with the `Account` of how it was read.

    Attributes:
        intervals: `start`, `minutes` and `value` (in the file's unit), in order of time and indexed
            by their row in the file. The times carry a zone if the file or a hint names one.
        step_minutes: The commonest length of an interval.
        unit: The file's unit, or None if it cannot be told.
        implied_zone: If the times carry no zone, a zone whose clock changes they show, or None.
        written_in: If the times carry no zone, the zone that their format fixes, as NEM12 does.
        production: A header or label that names production, if the values are as written and the
            hint `production` has not said whether to subtract them. `build_fleet` then raises an
            error.
        name, columns, layout: The file's name, the header from which each quantity was read, and
            the file's encoding, separator and so on.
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
        """Return the facts that `nash-env inspect --json` prints, as a dict.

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
        } | self._summary_fields()


def build_series(columns: Columns) -> Series:
    """Choose the columns of the times and the values, load them, and return the prices or loads.

    This uses up the table in `columns`. Skipped rows and guesses are recorded in `columns.context`
    and reported in the result. Raises `InputError` if a column is missing or ambiguous, or if no
    row is valid.
    """
    context = columns.context

    # Choose the columns, and load them.
    time_columns, end_columns = _find_interval_columns(columns)
    numbering = find_numbering(columns, time_columns)
    if numbering:
        # The period's number takes the place of a time of day, so only an end date is still of use.
        time_columns = dataclasses.replace(time_columns, clock=None)
        if end_columns and (end_columns.date is time_columns.date or end_columns.clock is not None):
            end_columns = None
    all_time_columns = [*time_columns, *(end_columns or ()), *numbering]
    value_column = find_value_column(columns, all_time_columns)
    label_columns = direction_columns(columns)
    columns.load([*all_time_columns, *value_column.sources, *label_columns])
    context.columns["time"] = " + ".join([time_columns.name, *(part.name for part in numbering)])
    context.columns["value"] = value_column.name

    # Read the times, and the lengths of the intervals where the file states them.
    times, ends = read_starts_and_ends(time_columns, end_columns, columns, is_series=True)
    states_lengths = bool(numbering or ends)
    stated_minutes = np.full(len(columns.rows), np.nan)
    if numbering:
        days = calendar_days(times, time_columns.date, context)
        from_start = time_columns.date.role == "start"
        times, stated_minutes = place_periods(days, ends, from_start, numbering, columns)
    elif ends:
        stated_minutes = np.asarray((ends.wall - times.wall).total_seconds()) / 60

    # Read the values, and find out what the values and the times mean.
    values, unit = _read_values(value_column, columns)
    is_price = unit.measures == "price" if unit else context.series_kind == "price"
    production = Production(np.zeros(len(values), np.bool_))
    if not is_price:
        values = net_of_production(value_column, values, columns)
        production = find_production(value_column, values, label_columns, columns)
    elif context.hints.production:
        raise context.error(f"the file holds prices, so drop {context.flag('production', '…')}.")
    is_total = is_running_total(values, times.wall, unit, value_column.name, context)
    at_ends = False
    if not (states_lengths or is_total):
        at_ends = times_mark_ends(time_columns, times, columns.table.title, context)
        context.layout["times mark"] = "end" if at_ends else "start"
    starts, zone = _localize_times(times, at_ends, context)

    # Turn the rows into intervals.
    frame = pd.DataFrame(
        {
            "row": columns.rows,
            "start": starts,
            "minutes": stated_minutes,
            "value": values,
            "register": _number_registers(columns),
            "produced": production.rows,
        }
    )
    frame = _mark_valid_rows(frame, time_columns, value_column, columns)
    add_registers = not is_price and _can_add_registers(frame)
    if add_registers and production.unresolved_label:
        flag = context.flag("production", "subtract")
        raise context.error(production_message(production.unresolved_label, flag))
    frame = with_lengths(frame, add_registers, at_ends, context)
    if is_total:
        frame = _rises_of_total(frame, add_registers, states_lengths, unit, context)
    else:
        frame = _net_intervals(frame, add_registers, unit, context)
    warn_of_oddities(frame, context)

    # If nothing names the local zone, the times stay as written, and their zone is kept beside
    # them.
    written_in = None
    implied_zone = None
    if not (times.local_zone or context.hints.timezone or context.hints.written_in):
        written_in = context.specification.zone
        implied_zone = None if times.written_in else zone
    if written_in or implied_zone:
        frame["start"] = frame["start"].dt.tz_localize(None)

    step = float(frame["minutes"].mode().iloc[0])
    return context.build_result(
        Series,
        intervals=frame,
        step_minutes=int(step) if step.is_integer() else step,
        unit=unit.name if unit else None,
        implied_zone=implied_zone,
        written_in=written_in,
        production=production.unresolved_label,
    )


def _number_registers(columns: Columns) -> Integers:
    """Return the number, from 0, of the register (meter or channel) of each loaded row.

    There are several registers only if the hint `where` keeps several values of a column.
    """
    filters = columns.table.filters(columns.context)
    labels = {index: columns.cells[index] for index in filters if len(filters[index]) > 1}
    if not labels:
        return np.zeros(len(columns.rows), np.int64)
    return np.asarray(pd.DataFrame(labels).groupby(list(labels)).ngroup())


def _mark_valid_rows(
    frame: pd.DataFrame, time_columns: TimeColumns, value_column: Column, columns: Columns
) -> pd.DataFrame:
    """Return the rows of `frame` that have a time, sorted by it, with a new mask column `valid`.

    `frame` has the `row`, `start`, `value`, `register` and `produced` of each loaded row, read from
    `time_columns` and `value_column`. A row is invalid if it lacks a time or a value, or repeats
    another. Such rows are recorded as skipped in `columns.context`, but those with a time stay in
    the result, since they still show the step. Rows of a later table that contradicts an earlier
    one are dropped. Raises `InputError` if no row is valid.
    """
    context = columns.context
    cells = columns.cells
    lacks_time = frame["start"].isna().to_numpy()
    values = frame["value"].to_numpy()
    in_other_table = np.zeros(len(frame), dtype=bool)
    if context.repeated_header_rows and not frame["register"].any() and not lacks_time.all():
        in_other_table = _find_conflicting_tables(frame, context)

    identity = ["start", "value", "register", "produced"]
    faults = {
        "no time": find_blanks(cells[time_columns.date.index], lacks_time),
        "unreadable time": lacks_time,
        "no value": find_blanks(cells[value_column.index], np.isnan(values)),
        "unreadable value": ~(np.abs(values) < MAX_VALUE),
        "repeats an earlier row": frame.duplicated(identity).to_numpy(),
    }
    in_table = ~in_other_table
    faults_in_table = {reason: faulty[in_table] for reason, faulty in faults.items()}
    valid = np.zeros(len(frame), dtype=bool)
    valid[in_table] = context.select_valid(columns.rows[in_table], faults_in_table)
    return frame.assign(valid=valid)[~lacks_time & in_table].sort_values("start", kind="stable")


def _can_add_registers(frame: pd.DataFrame) -> bool:
    """Return whether `frame` has several registers, and none has two valid values for one time.

    A register is a meter or a channel. `frame` has each row's `start`, its `register`, numbered
    from 0, and whether it is `valid`.
    """
    valid_rows = frame[frame["valid"]]
    return bool(frame["register"].any()) and not valid_rows.duplicated(["start", "register"]).any()


def _net_intervals(
    frame: pd.DataFrame, add_registers: bool, unit: Unit | None, context: ReadContext
) -> pd.DataFrame:
    """Return the `start`, `minutes` and `value` of the valid rows of `frame`, production negated.

    `frame` has those columns, the masks `valid` and `produced`, and each row's `register` (meter or
    channel). With `add_registers`, the registers' values, which are in `unit`, are summed for each
    time, and `context` gains warnings and counts of the merged rows.
    """
    frame = frame.assign(value=frame["value"].where(~frame["produced"], 0.0 - frame["value"]))
    if add_registers:
        return sum_registers(frame, unit, context)
    return frame.loc[frame["valid"].to_numpy(), ["start", "minutes", "value"]]


def _rises_of_total(
    frame: pd.DataFrame, add_registers: bool, at_ends: bool, unit: Unit | None, context: ReadContext
) -> pd.DataFrame:
    """Return the `start`, `minutes` and energy (`value`) between the meter readings in `frame`.

    `frame` has those columns, with a running total as `value`, and `valid`, `produced` and
    `register`. With `add_registers`, the readings of the registers (meters or channels), in `unit`,
    are summed first. With `at_ends`, each reading is taken at the end of its row's interval.
    Production comes out negative, and falls of the total are recorded as skipped in `context`.
    Raises `InputError` if the readings mix consumption and production.
    """
    produced = frame["produced"]
    if produced.any() and not produced.all():
        raise context.error(
            "the file holds the running totals of both consumption and production, which are not "
            f"subtracted. Keep one with {context.flag('where', 'COLUMN=VALUE')}."
        )
    readings = _net_intervals(frame.assign(produced=False), add_registers, unit, context)
    rises = rises_between_readings(readings, at_ends, context)
    return rises.assign(value=0.0 - rises["value"]) if produced.any() else rises


def _read_values(column: Column, columns: Columns) -> tuple[Floats, Unit | None]:
    """Return the value in each loaded row of `column`, and the unit, which is None if unknown.

    An unreadable value is NaN. A multiple in the unit, as in "1000 kW", is applied to the values.
    Doubts about the numbers or the unit are added as warnings to `columns.context`. Raises
    `InputError` if the cells mix units.
    """
    numbers = columns.read_numbers(column)
    values = numbers.values
    if column.meter is not None:
        values = duplicates.refine_with_meter(
            values, columns.read_numbers(column.meter).values, column
        )
    cell_units = list(numbers.unit_indices)
    if len(cell_units) > 1:
        raise columns.context.error(
            f"{quote(column.name)} mixes {' and '.join(map(quote, cell_units))}. "
            "Give all its cells one unit."
        )

    usable_values = values[np.abs(values) < MAX_VALUE]
    unit = find_unit(column, cell_units, usable_values, columns) if usable_values.size else None
    if unit is None:
        return values, None
    columns.warn_of_multipliers(column, unit)
    if unit.multiple != 1:
        values = (values * unit.multiple).round(12)
    return values, unit


def _find_conflicting_tables(frame: pd.DataFrame, context: ReadContext) -> Mask:
    """Return a mask of the rows of `frame` in later tables that contradict an earlier table.

    `frame` has each row's number in the file (`row`), `start` and `value`. A new table begins at
    each of `context.repeated_header_rows`. A table conflicts if most of its times occur in an
    earlier one, and some with other values. Such tables are counted in `context`, with a warning.
    """
    header_rows = context.repeated_header_rows
    table = pd.Series(np.searchsorted(header_rows, frame["row"]))
    earliest = frame.assign(table=table).groupby("start")[["table", "value"]].transform("first")
    repeats_time = earliest["table"] < table
    contradicts = repeats_time & ((earliest["value"] - frame["value"]).abs() > 0)
    mostly_repeats = repeats_time.groupby(table).mean() > 0.5
    conflicting = mostly_repeats.index[mostly_repeats & contradicts.groupby(table).any()]

    in_conflict = table.isin(conflicting).to_numpy()
    conflicting_headers = [header_rows[number - 1] for number in conflicting]
    report_other_tables(conflicting_headers, in_conflict.sum(), context)
    return np.asarray(in_conflict)


def _find_interval_columns(columns: Columns) -> tuple[TimeColumns, TimeColumns | None]:
    """Return the columns for the (start, end) of each row, or (time, None) if it has only one time.

    A single time may be a start or an end. Warns if another column could be the time, and raises
    `InputError` if there is none.
    """
    context = columns.context
    start = columns.find_time_columns("start")
    end = columns.find_time_columns("end", start)
    if start and end and start.clock is None:
        end_has_clock = end.clock or end.date.time_kind == "datetime"
        # A trading day beside the end of each interval is not a start.
        start_is_day = (
            start.date.time_kind == "date" and end_has_clock and not find_numbering(columns, start)
        )
        if end.date is start.date or start_is_day:
            start = None
    time_columns = start or end
    if time_columns is None:
        raise columns.missing_column_error("the time", "start-column")

    alternatives = [
        column
        for column in columns.filter_times(None, "datetime")
        if column not in time_columns and not duplicates.same_instants(time_columns.date, column)
    ]
    if alternatives and time_columns.date.role is None and not context.hints.start_column:
        context.warn(
            f"The time is read from {quote(time_columns.name)}, and not "
            f"{quote(alternatives[0].name)}. "
            f"To change that, set {context.flag('start-column', 'NAME')}."
        )
    return time_columns, end if start else None


def _localize_times(
    times: WrittenTimes, at_ends: bool, context: ReadContext
) -> tuple[pd.DatetimeIndex, dt.tzinfo | None]:
    """Return a series' `times` in their zone, and that zone, which is recorded in `context.layout`.

    The zone is the one that the user or the file states, or else one whose clock changes the times
    show. If there is none, the result is (times as written, None). `at_ends` says that the times
    mark the ends of intervals.
    """
    newest_first = (pd.Series(times.wall).diff().dt.total_seconds().median() or 0) < 0
    is_first = ~times.wall.duplicated(keep="last" if newest_first else "first")
    stated_zone = zones.require_zone(context.hints.timezone) or times.local_zone or times.written_in

    def localize(seconds_early: int) -> tuple[pd.DatetimeIndex, dt.tzinfo | None]:
        """Return the series' times in their zone, and that zone, or (times as written, None).

        Each time takes the UTC offset that was in force `seconds_early` seconds before it. The zone
        is the stated one, or else one whose clock changes the times show.
        """
        shift = pd.Timedelta(seconds=seconds_early)
        wall = times.wall - shift
        readable = times.wall.notna()
        zone = stated_zone or zones.zone_of_clock_changes(wall[readable], is_first[readable])
        instants = dataclasses.replace(times, wall=wall).in_zone(zone, is_first)
        return instants + shift, zone

    if at_ends:
        # An interval that ends just as clocks change may be labelled by the new clock or by the
        # old. The version with the more regular steps is taken.
        instants, zone = min(
            map(localize, (0, 1)), key=lambda version: zones.count_irregular_steps(version[0])
        )
    else:
        instants, zone = localize(0)

    if stated_zone:
        context.layout["time zone"] = str(zone)
    elif zone is not None:
        context.layout["clock changes"] = f"as in {zone}"
    return instants, zone
