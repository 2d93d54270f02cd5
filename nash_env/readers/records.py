"""Charging records: when each car was plugged in, when it left, and how much energy it took.

Nothing that identifies a driver or a car is kept.
"""

import datetime as dt
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nash_env.readers.account import Account, Cells, Integers, Mask, ReadContext, name_rows, quote
from nash_env.readers.cells import units, vocabulary, zones
from nash_env.readers.cells.date_formats import SECONDS_PER_DAY
from nash_env.readers.cells.date_order import with_day_and_month_swapped
from nash_env.readers.cells.numbers import read_hours
from nash_env.readers.cells.shapes import find_blanks
from nash_env.readers.columns.column import Column, TimeColumns
from nash_env.readers.columns.energy import (
    MAX_ENERGY_KWH,
    check_against_meter,
    energy_columns,
    meter_columns,
    read_energy,
)
from nash_env.readers.columns.roles import Columns
from nash_env.readers.columns.start_and_end import LONGEST_STAY, WrittenTimes, read_starts_and_ends
from nash_env.readers.columns.stay_rows import merge_stay_rows

#: A stay whose mean power is higher than this is implausible.
MAX_POWER_KW = 1000.0
#: The key under which `find_implausible` marks the stays that last too long.
TOO_LONG_REASON = f"longer than {LONGEST_STAY.days} days"


@dataclass(frozen=True, eq=False, kw_only=True)
class Records(Account):
    """The charging records of one file, with the `Account` of how it was read.

    Attributes:
        stays: The valid stays, with `start`, `end` and `energy_kwh`, indexed by their row in the
            file. The times carry a zone if the file or a hint names one.
        rows: The number of rows, valid or not.
        name, columns, layout: The file's name, the header from which each quantity was read, and
            the file's encoding, separator and so on.
        skipped, warnings: The number of unused rows by reason, and every guess and oddity.

    >>> import tempfile
    >>> from nash_env import fleets
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     list(fleets.read_records(fleets.write_sample(folder)[0]).stays)
    ['start', 'end', 'energy_kwh']
    """

    stays: pd.DataFrame
    rows: int

    def summary(self) -> dict[str, Any]:
        """Return the facts that `nash-env inspect --json` prints, as a dict.

        The keys are kind, rows, valid, energy_kwh (of the valid rows), first_start, last_end, name,
        columns, layout, skipped (a count for each reason) and warnings.
        """
        return {
            "kind": "records",
            "rows": self.rows,
            "valid": len(self.stays),
            "energy_kwh": round(float(self.stays["energy_kwh"].sum()), 6),
            "first_start": self.stays["start"].min().isoformat(),
            "last_end": self.stays["end"].max().isoformat(),
        } | self._summary_fields()


def find_implausible(stays: pd.DataFrame, max_energy: float = MAX_ENERGY_KWH) -> dict[str, Mask]:
    """Return masks of the `stays` that are too long, too large or too fast for a car, by reason.

    `stays` has the columns `start`, `end` and `energy_kwh`. The limits are `LONGEST_STAY`,
    `max_energy` in kWh, and a mean power of `MAX_POWER_KW`. A key is a phrase for messages, such as
    "more than 400 kWh".
    """
    length = stays["end"] - stays["start"]
    energy = stays["energy_kwh"].to_numpy()
    power = energy / (length.dt.total_seconds().to_numpy() / 3600)
    return {
        TOO_LONG_REASON: (length > LONGEST_STAY).to_numpy(),
        f"more than {max_energy:,g} kWh": energy > max_energy,
        f"faster than {MAX_POWER_KW:,g} kW": (power > MAX_POWER_KW) & (energy <= max_energy),
    }


def build_records(columns: Columns) -> Records:
    """Choose the columns of the start, end and energy, load them, and return the valid stays.

    This uses up the table in `columns`. Skipped rows and guesses are recorded in `columns.context`
    and reported in the result. Raises `InputError` if a column is missing or ambiguous, or if no
    row is valid.
    """
    context = columns.context

    # Choose the columns, and load them.
    unmerged_start = columns.find_time_columns("start")
    repeated_columns = merge_stay_rows(columns, unmerged_start.date) if unmerged_start else []
    start, end, duration = _find_stay_columns(columns)
    energy = energy_columns(columns)
    if energy[0].index in repeated_columns:
        context.warn(
            f"{quote(energy[0].name)} is filled in several rows of a stay. The value in the row "
            "with the start is taken for the whole stay."
        )
    needed = [*start, *(end or ()), *filter(None, [duration]), *energy, *energy[0].addends]
    meter = meter_columns(columns) if len(energy) == 1 else []
    columns.load([*needed, *meter])
    rows = columns.rows
    cells = columns.cells
    row_count = len(rows) + sum(context.skipped.values())
    context.columns["start"] = start.name
    context.columns["duration" if duration else "end"] = (duration or end or start).name
    context.columns["energy"] = " - ".join(column.name for column in energy)

    # Read the times and the energy.
    written_starts, written_ends = read_starts_and_ends(start, end, columns)
    zone = _local_zone(written_starts, written_ends, context)
    if duration is not None:
        starts = written_starts.in_zone(zone)
        ends = starts + _read_durations(duration, cells[duration.index], rows, context)
        end_column = duration
    elif written_ends is not None:
        # Of a time that occurs twice, the first is meant, unless a stay would then end too soon.
        starts = written_starts.in_zone(zone)
        ends = written_ends.in_zone(zone, np.asarray(written_ends.wall > written_starts.wall))
        end_column = (end.clock or end.date) if end else start.date
    else:
        raise columns.missing_column_error("the end or the duration of a stay", "end-column")
    kwh = read_energy(energy, columns)
    if meter:
        check_against_meter(kwh, energy[0].name, meter, columns)

    # Keep the valid rows, and warn of the odd ones.
    valid = context.select_valid(
        rows,
        {
            "no start": find_blanks(cells[start.date.index], zones.is_missing(starts)),
            "unreadable start": zones.is_missing(starts),
            "no end": find_blanks(cells[end_column.index], zones.is_missing(ends)),
            "unreadable end": zones.is_missing(ends),
            "end not after start": np.asarray(ends <= starts),
            "no energy": find_blanks(cells[energy[0].index], np.isnan(kwh)),
            "unreadable energy": np.isnan(kwh),
            "energy not above zero": kwh <= 0,
        },
    )
    stays = pd.DataFrame(
        {"start": starts, "end": ends, "energy_kwh": kwh}, pd.Index(rows, name="row")
    )
    _warn_of_swapped_dates(stays, context)
    _warn_of_odd_stays(stays[valid], context)
    if zone is not None:
        _report_zone(zone, written_starts, written_ends, valid, columns)
    return context.build_result(Records, stays=stays[valid], rows=row_count)


def _find_stay_columns(columns: Columns) -> tuple[TimeColumns, TimeColumns | None, Column | None]:
    """Return the columns for the (start, end, duration) of each stay, and warn of any guess.

    At most one of the end and the duration is not None. Raises `InputError` if there is no start.
    """
    context = columns.context
    hints = context.hints
    start = columns.find_time_columns("start")
    if start is None:
        raise columns.missing_column_error("the start of a stay", "start-column")
    end = None if hints.duration_column else columns.find_time_columns("end", start)

    # An end with its own date and time of day is better than a duration. Even an end with no date
    # is better than a time spent charging.
    end_lacks_date = end is not None and end.date is start.date
    end_is_complete = (
        end is not None and not end_lacks_date and (end.clock or end.date.time_kind == "datetime")
    )
    duration = None if hints.end_column or end_is_complete else columns.find_duration()
    if duration and end_lacks_date and duration.header_matches(vocabulary.CHARGING):
        duration = None

    if duration is not None:
        end = None
        if duration.header_matches(vocabulary.CHARGING) and not hints.duration_column:
            context.warn(
                f"{quote(duration.name)} is taken for the stay, though a car may stay after it has "
                f"charged. If a column has the stay, set {context.flag('duration-column', 'NAME')}."
            )
    elif end is None:
        end = columns.find_unnamed_end(start)
        if end:
            context.warn(
                f"{quote(end.name)} is taken for the end of a stay. If it is not, set "
                f"{context.flag('end-column', 'NAME')}."
            )
    elif end_lacks_date:
        context.warn("The ends have no date, so each stay is taken to last less than a day.")
    if not (hints.start_column or any(column.role == "start" for column in start)):
        context.warn(
            f"{quote(start.name)} is taken for the start of a stay. If it is not, set "
            f"{context.flag('start-column', 'NAME')}."
        )
    return start, end, duration


def _local_zone(
    starts: WrittenTimes, ends: WrittenTimes | None, context: ReadContext
) -> dt.tzinfo | None:
    """Return the zone to show the stays in: the user's, or that of the `starts`, or None.

    Raises `InputError` if only the `ends` have a zone.
    """
    zone = zones.require_zone(context.hints.timezone) or starts.local_zone or starts.written_in
    if zone is None and ends and (ends.local_zone or ends.written_in):
        raise context.error(
            "the ends have a time zone and the starts have none. Name that of the starts with "
            f"{context.flag('timezone', 'ZONE')}."
        )
    return zone


def _read_durations(
    column: Column, cells: Cells, rows: Integers, context: ReadContext
) -> pd.TimedeltaIndex:
    """Return the durations in the loaded `cells` of `column`, to the second, or NaT if unreadable.

    The unit is the user's hint, or else is taken from the header. `rows` has the row numbers, for
    messages. Warns in `context` if "1:58" could be hours or minutes, and raises `InputError` if a
    plain number has no unit.
    """
    unit = context.hints.duration_unit or units.time_unit(column.name)
    # Under a header such as "Duration (hh.mm)", 1.30 means 1:30.
    if re.search(r"\bhh?[.,]mm\b", column.name, re.IGNORECASE):
        cells = np.array([re.sub("[.,]", ":", cell) for cell in cells], dtype=object)
    # Under "dd:hh:mm", seconds are added so that the days are not read as hours.
    if re.search(r"\bdd?:hh:mm(?!:)", column.name, re.IGNORECASE):
        cells = cells + ":00"
    hours = read_hours(cells, rows, unit, context)
    seconds = np.rint(3600 * np.where(np.abs(hours) < 1e6, hours, np.nan))
    return pd.TimedeltaIndex(seconds.astype("timedelta64[s]"))


def _warn_of_swapped_dates(stays: pd.DataFrame, context: ReadContext) -> None:
    """Warn of `stays` that span weeks, even backwards, but are short with day and month swapped.

    `stays` has the columns `start` and `end`, and is indexed by row. Short means up to three days.
    The warning is added to `context`.
    """
    odd = stays[(stays["end"] - stays["start"]).abs() > LONGEST_STAY]

    explained = np.zeros(len(odd), dtype=bool)
    for starts in (odd["start"].dt.tz_localize(None), with_day_and_month_swapped(odd["start"])):
        for ends in (odd["end"].dt.tz_localize(None), with_day_and_month_swapped(odd["end"])):
            seconds = (ends - starts).dt.total_seconds()
            explained |= seconds.between(0, 3 * SECONDS_PER_DAY).to_numpy()
    if explained.any():
        context.warn(
            f"Day and month look swapped in {name_rows(odd.index[explained].to_numpy())}: such a "
            "stay spans weeks as written, and under three days once swapped. Other dates up to the "
            "12th may be swapped too. "
            f"To swap them all back, set {context.flag('date-order', 'swapped')}."
        )


def _warn_of_odd_stays(stays: pd.DataFrame, context: ReadContext) -> None:
    """Add warnings to `context` for `stays` that are implausible or repeat an earlier row.

    `stays` has the columns `start`, `end` and `energy_kwh`, and is indexed by row. Implausible
    means too long, too large or too fast for a car.
    """
    for reason, is_implausible in find_implausible(stays).items():
        if is_implausible.any():
            start, end, energy = stays[is_implausible].iloc[0]
            rows = name_rows(stays.index[is_implausible].to_numpy())
            context.warn(
                f"Implausible, {reason}: {rows}. The first "
                f"takes {energy:,g} kWh from {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}."
            )
    repeats = stays.index[stays.duplicated()]
    if repeats.size:
        context.warn(
            f"Same times and energy as an earlier row, and kept: {name_rows(repeats.to_numpy())}."
        )


def _report_zone(
    zone: dt.tzinfo, starts: WrittenTimes, ends: WrittenTimes | None, valid: Mask, columns: Columns
) -> None:
    """Record the stays' `zone` in `columns.context.layout`, and warn of times that may be misread.

    `starts`, `ends` and the mask `valid` have an entry for each loaded row. One warning names the
    valid rows whose start or end falls at a clock change. Another says that the times are in UTC,
    if they are and the user has named no zone.
    """
    context = columns.context
    context.layout["time zone"] = str(zone)
    at_change = starts.at_clock_change(zone)
    if ends is not None:
        at_change = at_change | ends.at_clock_change(zone)
    if (at_change & valid).any():
        rows = name_rows(columns.rows[at_change & valid])
        context.warn(f"At a clock change, so maybe an hour off: {rows}.")
    if zone == dt.UTC and not context.hints.timezone:
        context.warn(
            f"The times are in UTC. For local time, set {context.flag('timezone', 'ZONE')}."
        )
