"""From a date and the number of an hour, half-hour or quarter of it, to a time on the clock."""

import dataclasses
import datetime as dt

import numpy as np
import pandas as pd

from nash_env.numerics.arrays import Floats
from nash_env.readers.account import Reading, name_rows, quote
from nash_env.readers.cells import vocabulary, zones
from nash_env.readers.cells.numbers import is_number, read_counts
from nash_env.readers.columns.column import Column, Stamp
from nash_env.readers.columns.roles import Columns
from nash_env.readers.columns.start_and_end import Moments, past_midnight
from nash_env.readers.tables.day_columns import fills_a_day

_STEPS = (60, 30, 15, 10, 5)
_DAY = 1440
_PARTS_OF_AN_HOUR = {tuple(range(1, 60 // step + 1)) for step in _STEPS[1:]} | {
    tuple(range(0, 60, step)) for step in _STEPS[1:]
}


def find_numbering(columns: Columns, stamp: Stamp) -> list[Column]:
    """The column that numbers the periods of a series' days, and any that divides its hours."""
    if columns.reading.specification.followed:
        return []
    date, found = stamp.date, stamp.clock
    repeated = 2 * len(set(date.filled)) <= len(date.filled)
    if (
        found is None
        and repeated
        and (date.time_kind == "date" or len(set(date.parts.seconds)) <= 3)
    ):
        counting = (
            c for c in columns.all if c.index not in columns.table.unfolded and _counts_periods(c)
        )
        found = columns.best(counting, lambda c: len(c.counts), "the period", "start-column")
    if found is None or not len(found.counts):
        return []
    parts = [
        column
        for column in columns.all
        if column is not found
        and tuple(column.counts) in _PARTS_OF_AN_HOUR
        and column.says(vocabulary.PERIOD, vocabulary.MINUTE)
    ]
    return [found, *parts[:1]] if len(found.counts) <= 25 else [found]


def _counts_periods(column: Column) -> bool:
    """By its name, or because it counts up through a day in most rows."""
    counts = column.counts
    if len(counts) < 2 or counts[-1] > _DAY + 60:
        return False
    rises = np.abs(np.diff(read_counts(column.filled)))
    steady = len(counts) >= 23 and counts[0] <= 1 and np.mean(rises <= 1) > 0.9
    # A row's own number starts again on no day.
    again = len(counts) < len(column.filled) or fills_a_day(len(counts))
    return column.says(vocabulary.PERIOD) or bool(steady and again)


def calendar_days(days: Moments, date: Column, reading: Reading) -> Moments:
    """A Unix time at midnight is how programs write a date, which is in no zone."""
    midnights = date.time_kind == "date" and days.local == dt.UTC
    if not midnights or days.written_in:
        return days
    if date.holds(is_number):
        reading.warn(
            f"{quote(date.name)} is read as a date on the local calendar. If its periods count "
            f"from midnight in UTC, set {reading.flag('written-in', 'UTC')}."
        )
        return Moments(days.wall, np.full(len(days.wall), np.nan), None, None)
    reading.warn(
        f"The periods are counted from midnight in UTC, as {quote(date.name)} says. If it is a "
        f"date on the local calendar, set {reading.flag('written-in', 'ZONE')}."
    )
    return days


def place_periods(
    days: Moments, ends: Moments | None, from_start: bool, numbering: list[Column], columns: Columns
) -> tuple[Moments, Floats]:
    """The start and the minutes of each period, counted from midnight or `from_start`.

    A second `numbering` divides the periods of the first.
    """
    reading, cells = columns.reading, columns.cells
    column, *parts = numbering
    passed = _periods_passed(column, read_counts(cells[column.index]), reading)
    for part in parts:
        codes, distinct = pd.factorize(read_counts(cells[part.index]), sort=True)
        passed = passed * len(distinct) + np.where(codes < 0, np.nan, codes)
    by_day = pd.Series(passed).groupby(days.wall)
    counts = by_day.max() + 1
    # A count from a start need not fill a day, unless an end or the next start says so.
    if ends is not None:
        daily = not (ends.wall - days.wall).max() > pd.Timedelta(hours=25)
    else:
        daily = not from_start or counts.index.to_series().diff().median() <= pd.Timedelta(hours=25)
    steps = _steps(counts, daily and not by_day.min().iloc[1:].median() >= 24, column, reading)
    step, length = (np.asarray(each.reindex(days.wall)) for each in (steps, counts * steps))
    elapsed = (60 * passed * step).astype("timedelta64[s]")
    late = past_midnight(days.wall.to_numpy().astype(np.int64), 60 * passed * step)
    wall = pd.DatetimeIndex(days.wall + elapsed + late.astype("timedelta64[D]"))

    # Where clocks change, a count that runs to 23 or 25 hours is of time elapsed, not of the clock.
    odd = (
        np.isin(length, (_DAY - 60, _DAY + 60))
        if reading.hints.step
        else (length == _DAY - 60) | (length > _DAY)
    )
    odd &= np.isnan(days.offset)
    if odd.any():
        named = days.written_in or zones.given_zone(reading.hints.timezone) or days.local
        zone = named or _zone_of_days(days.wall[odd], length[odd], step[odd][0])
        changes = odd & (_day_minutes(days.wall, zone) == length)
        true = (zones.localize(days.wall, zone) + elapsed).tz_localize(None)
        # The last day may simply be cut short, and so may all.
        inner = (days.wall < days.wall.max()) & ~odd.all()
        unexplained = odd & ~changes & ((length > _DAY) | inner)
        wall = pd.DatetimeIndex(wall.where(~changes, true).where(~unexplained))
        flag = reading.flag("timezone", "ZONE")
        if changes.any() and not named:
            reading.warn(
                f"Days of 23 or 25 hours are read as clock changes, as in {zone}. If the clocks "
                f"change at another hour, set {flag}."
            )
        if unexplained.any():
            reading.warn(
                f"Skipped, since a day counts to 23 hours or past 24 and no known clock changes "
                f"then: {name_rows(columns.rows[unexplained])}. Set {flag} or "
                f"{reading.flag('step', 'MINUTES')}."
            )
    strides = np.diff(np.unique(passed[~np.isnan(passed)]))  # as in the hours 0, 2, 4
    return dataclasses.replace(days, wall=wall), step * (strides.min() if strides.size > 3 else 1)


def _periods_passed(column: Column, numbers: Floats, reading: Reading) -> Floats:
    """The periods of its day before each one, whether they count from 0 or from 1."""
    known = np.unique(numbers[~np.isnan(numbers)]).tolist() or [0]
    hours = column.says(vocabulary.HOUR)
    # The hours from 6 to 22 are those of the clock, but 1 to 23 are a short day's.
    clock = known[0] == 0 or (hours and known[-1] < 24 and (known[0], known[-1]) != (1, 23))
    ends = column.role == "end" or not clock
    if reading.hints.time_marks:
        ends = reading.hints.time_marks == "end"
    elif hours and (ends or known[0]):
        reading.warn(
            f"In {quote(column.name)}, 7 is read as {'06:00–07:00' if ends else '07:00–08:00'}. "
            f"If that is wrong, set {reading.flag('time-marks', 'start' if ends else 'end')}."
        )
    return numbers - ends


def _steps(
    counts: "pd.Series[float]", daily: bool, column: Column, reading: Reading
) -> "pd.Series[float]":
    """The minutes of each day's periods, from how far they count."""
    if reading.hints.step:
        return pd.Series(float(reading.hints.step), counts.index)
    steps = pd.Series(np.nan, counts.index)
    for step in _STEPS:
        steps[(counts * step).isin([_DAY - 60, _DAY, _DAY + 60])] = step
    # Markets move to shorter periods, so a later day that counts less far is cut short.
    steps = steps.cummin().ffill().bfill()
    if column.says(vocabulary.HOUR) and counts.max() <= 25:
        steps = steps.fillna(60)
    if not daily or (counts.notna() & ~(counts * steps <= _DAY + 60)).mean() > 0.1:
        raise reading.error(
            f"cannot tell how long the periods in {quote(column.name)} are, which count to "
            f"{counts.max():g} and may not fill a day. Set {reading.flag('step', 'MINUTES')}."
        )
    lengths = " and then ".join(f"{step:g}" for step in steps.unique())
    if lengths != "60" or not column.says(vocabulary.HOUR):
        reading.warn(
            f"The periods in {quote(column.name)} are read as {lengths} minutes long, since they "
            f"then fill a day. If that is wrong, set {reading.flag('step', 'MINUTES')}."
        )
    return steps


def _day_minutes(midnights: pd.DatetimeIndex, zone: dt.tzinfo) -> Floats:
    start, end = (zones.localize(midnights + pd.Timedelta(days=day), zone) for day in (0, 1))
    return np.asarray((end - start).total_seconds() / 60)


def _zone_of_days(midnights: pd.DatetimeIndex, minutes: Floats, step: float) -> dt.tzinfo:
    """The zone in which most of these days have these lengths."""

    def fit(zone: dt.tzinfo) -> tuple[int, bool]:
        # Europe changes its clocks on one day, and only the British Isles count half-hours.
        custom = step == 30 and str(zone) == "Europe/London"
        return int(np.sum(_day_minutes(midnights, zone) == minutes)), custom

    return max(zones.likely_zones(), key=fit)
