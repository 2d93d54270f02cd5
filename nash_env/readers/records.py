"""Charging records: who plugged in when, left when, and took how much. Nothing says who."""

import datetime as dt
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nash_env.readers.account import Account, Cells, Integers, Mask, Reading, name_rows, quote
from nash_env.readers.cells import units, vocabulary, zones
from nash_env.readers.cells.date_order import swapped
from nash_env.readers.cells.numbers import read_hours
from nash_env.readers.cells.shapes import blanks
from nash_env.readers.columns.column import Column, Stamp
from nash_env.readers.columns.energy import (
    MAX_ENERGY_KWH,
    check_against_meter,
    energy_columns,
    meter_columns,
    read_energy,
)
from nash_env.readers.columns.roles import Columns
from nash_env.readers.columns.start_and_end import LONGEST_STAY, read_moments
from nash_env.readers.columns.stay_rows import gather_stays

MAX_POWER_KW = 1000.0

TOO_LONG = f"longer than {LONGEST_STAY.days} days"


@dataclass(frozen=True, eq=False, kw_only=True)
class Records(Account):
    """The charging records of one file, with the `Account` of how it was read.

    Attributes:
        stays: The valid stays, with `start`, `end` and `energy_kwh`, indexed by their row in the
            file. The times carry a zone if the file or a hint names one.
        rows: The number of rows, valid or not.
        name, columns, layout: The file's name, the header behind each thing that was read, and
            its encoding, separator and so on.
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
        """What `nash-env inspect --json` prints.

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
        } | self._account()


def implausible(stays: pd.DataFrame, max_energy: float = MAX_ENERGY_KWH) -> dict[str, Mask]:
    """The valid stays that no car makes, by reason."""
    length, energy = stays["end"] - stays["start"], stays["energy_kwh"].to_numpy()
    power = energy / (length.dt.total_seconds().to_numpy() / 3600)
    return {
        TOO_LONG: (length > LONGEST_STAY).to_numpy(),
        f"more than {max_energy:,g} kWh": energy > max_energy,
        f"faster than {MAX_POWER_KW:,g} kW": (power > MAX_POWER_KW) & (energy <= max_energy),
    }


def records_from(columns: Columns) -> Records:
    reading = columns.reading
    opening = columns.stamp("start")
    varying = gather_stays(columns, opening.date) if opening else []
    start, end, duration = _time_columns(columns)
    energy = energy_columns(columns)
    if energy[0].index in varying:
        reading.warn(
            f"{quote(energy[0].name)} is filled in several rows of a stay. The one beside its "
            "start is taken for the whole."
        )
    used = [*start, *(end or ()), *filter(None, [duration]), *energy, *energy[0].plus]
    meter = meter_columns(columns) if len(energy) == 1 else []
    columns.load([*used, *meter])
    rows, cells = columns.rows, columns.cells
    total = len(rows) + sum(reading.skipped.values())

    reading.columns["start"] = start.name
    reading.columns["duration" if duration else "end"] = (duration or end or start).name
    reading.columns["energy"] = " - ".join(column.name for column in energy)
    first, last = read_moments(start, end, columns)
    zone = zones.given_zone(reading.hints.timezone) or first.local or first.written_in
    if zone is None and last and (last.local or last.written_in):
        raise reading.error(
            "the ends have a time zone and the starts have none. Name that of the starts with "
            f"{reading.flag('timezone', 'ZONE')}."
        )
    if duration is not None:
        starts = first.on_clock(zone)
        ends = starts + _lengths(duration, cells[duration.index], rows, reading)
    elif last is not None:
        # Of a time that occurs twice, the first is meant, unless a stay would then end too soon.
        starts, ends = first.on_clock(zone), last.on_clock(zone, np.asarray(last.wall > first.wall))
    else:
        raise columns.missing("the end or the duration of a stay", "end-column")
    kwh = read_energy(energy, columns)
    if meter:
        check_against_meter(kwh, energy[0].name, meter, columns)

    no_start = blanks(cells[start.date.index], zones.missing(starts))
    ending = duration or (end.clock or end.date if end else start.date)
    valid = reading.keep(
        rows,
        {
            "no start": no_start,
            "unreadable start": zones.missing(starts),
            "no end": blanks(cells[ending.index], zones.missing(ends)),
            "unreadable end": zones.missing(ends),
            "end not after start": np.asarray(ends <= starts),
            "no energy": blanks(cells[energy[0].index], np.isnan(kwh)),
            "unreadable energy": np.isnan(kwh),
            "energy not above zero": kwh <= 0,
        },
    )
    stays = pd.DataFrame(
        {"start": starts, "end": ends, "energy_kwh": kwh}, pd.Index(rows, name="row")
    )
    _warn_of_swaps(stays, reading)
    _warn_of_oddities(stays[valid], reading)
    if zone is not None:
        reading.layout["time zone"] = str(zone)
        unsure = first.at_clock_change(zone) | (last is not None and last.at_clock_change(zone))
        if (unsure & valid).any():
            reading.warn(
                f"At a clock change, so maybe an hour off: {name_rows(rows[unsure & valid])}."
            )
    if zone == dt.UTC and not reading.hints.timezone:
        reading.warn(
            f"The times are in UTC. For local time, set {reading.flag('timezone', 'ZONE')}."
        )
    return reading.result(Records, stays=stays[valid], rows=total)


def _time_columns(columns: Columns) -> tuple[Stamp, Stamp | None, Column | None]:
    reading = columns.reading
    start = columns.stamp("start")
    if start is None:
        raise columns.missing("the start of a stay", "start-column")
    end = None if reading.hints.duration_column else columns.stamp("end", start)
    dateless = end is not None and end.date is start.date
    whole = end is not None and not dateless and (end.clock or end.date.time_kind == "moment")
    duration = None if reading.hints.end_column or whole else columns.duration()
    if duration and dateless and duration.says(vocabulary.CHARGING):
        duration = None
    if duration is not None:
        end = None
        if duration.says(vocabulary.CHARGING) and not reading.hints.duration_column:
            reading.warn(
                f"{quote(duration.name)} is taken for the stay, though a car may stay after it has "
                f"charged. If a column has the stay, set {reading.flag('duration-column', 'NAME')}."
            )
    elif end is None and (end := columns.only_later_time(start)):
        reading.warn(
            f"{quote(end.name)} is taken for the end of a stay. If it is not, set "
            f"{reading.flag('end-column', 'NAME')}."
        )
    elif dateless:
        reading.warn("The ends have no date, so each stay is taken to last less than a day.")
    if not (reading.hints.start_column or any(column.role == "start" for column in start)):
        reading.warn(
            f"{quote(start.name)} is taken for the start of a stay. If it is not, set "
            f"{reading.flag('start-column', 'NAME')}."
        )
    return start, end, duration


def _lengths(column: Column, cells: Cells, rows: Integers, reading: Reading) -> pd.TimedeltaIndex:
    unit = reading.hints.duration_unit or units.time_unit(column.name)
    if re.search(r"\bhh?[.,]mm\b", column.name, re.IGNORECASE):
        cells = np.array([re.sub("[.,]", ":", cell) for cell in cells], dtype=object)
    if re.search(r"\bdd?:hh:mm(?!:)", column.name, re.IGNORECASE):
        cells = cells + ":00"
    hours = read_hours(cells, rows, unit, reading)
    seconds = np.rint(3600 * np.where(np.abs(hours) < 1e6, hours, np.nan))
    return pd.TimedeltaIndex(seconds.astype("timedelta64[s]"))


def _warn_of_swaps(stays: pd.DataFrame, reading: Reading) -> None:
    """Name the stays that are weeks long or negative as written, and short once swapped."""
    odd = stays[(stays["end"] - stays["start"]).abs() > LONGEST_STAY]

    explained = np.zeros(len(odd), dtype=bool)
    for starts in (odd["start"].dt.tz_localize(None), swapped(odd["start"])):
        for ends in (odd["end"].dt.tz_localize(None), swapped(odd["end"])):
            explained |= (ends - starts).dt.total_seconds().between(0, 3 * 86400).to_numpy()
    if explained.any():
        reading.warn(
            f"Day and month look swapped in {name_rows(odd.index[explained].to_numpy())}: such a "
            "stay spans weeks as written, and under three days once swapped. Other dates up to the "
            f"12th may be swapped too. "
            f"To swap them all back, set {reading.flag('date-order', 'swapped')}."
        )


def _warn_of_oddities(stays: pd.DataFrame, reading: Reading) -> None:
    for reason, found in implausible(stays).items():
        if found.any():
            start, end, energy = stays[found].iloc[0]
            reading.warn(
                f"Implausible, {reason}: {name_rows(stays.index[found].to_numpy())}. The first "
                f"takes {energy:,g} kWh from {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}."
            )
    if (copies := stays.index[stays.duplicated()]).size:
        reading.warn(
            f"Same times and energy as an earlier row, and kept: {name_rows(copies.to_numpy())}."
        )
