"""From a date and the number of an hour, half-hour or quarter of it, to a time on the clock."""

import dataclasses
import datetime as dt

import numpy as np
import pandas as pd

from nash_env.numerics.arrays import Floats
from nash_env.readers.account import Cells, Integers, Reading, name_rows, quote
from nash_env.readers.cells import vocabulary, zones
from nash_env.readers.cells.numbers import read_counts
from nash_env.readers.columns.column import Column
from nash_env.readers.columns.start_and_end import Moments

_STEPS = (60, 30, 15, 10, 5)
_DAY = 1440


def place_periods(
    days: Moments,
    ends: Moments | None,
    numbering: list[Column],
    cells: dict[int, Cells],
    rows: Integers,
    reading: Reading,
) -> tuple[Moments, Floats]:
    """The start and the minutes of each period. A second `numbering` divides the first."""
    column, *parts = numbering
    passed = _periods_passed(column, read_counts(cells[column.index]), reading)
    for part in parts:
        codes, distinct = pd.factorize(read_counts(cells[part.index]), sort=True)
        passed = passed * len(distinct) + np.where(codes < 0, np.nan, codes)
    by_day = pd.Series(passed).groupby(days.wall)
    counts = by_day.max() + 1
    steps = _steps(counts, days, ends, column, reading)
    step, length = (np.asarray(each.reindex(days.wall)) for each in (steps, counts * steps))
    elapsed = (60 * passed * step).astype("timedelta64[s]")
    wall = pd.DatetimeIndex(days.wall + elapsed)

    # Where clocks change, a count that runs to 23 or 25 hours is of time elapsed, not of the clock.
    odd = np.isnan(days.offset) & ((length == _DAY - 60) | (length > _DAY))
    if odd.any():
        named = days.written_in or zones.given_zone(reading.hints.timezone) or days.local
        zone = named or _zone_of_days(days.wall[odd], length[odd], step[odd][0])
        changes = odd & (_day_minutes(days.wall, zone) == length)
        true = (zones.localize(days.wall, zone) + elapsed).tz_localize(None)
        # The last day may simply be cut short.
        unexplained = odd & ~changes & ((length > _DAY) | (days.wall < days.wall.max()))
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
                f"then: {name_rows(rows[unexplained])}. Set {flag} or "
                f"{reading.flag('step', 'MINUTES')}."
            )
    return dataclasses.replace(days, wall=wall), step


def _periods_passed(column: Column, numbers: Floats, reading: Reading) -> Floats:
    """The periods of its day before each one, whether they count from 0 or from 1."""
    if np.isnan(numbers).all() or np.nanmin(numbers) == 0:
        if column.role == "end" or reading.hints.time_marks == "end":
            return numbers - 1
        return numbers
    hours = column.says(vocabulary.HOUR) and column.role != "end" and np.nanmax(numbers) < 24
    # The hours from 6 to 22 are those of the clock, but 1 to 23 are a short day's.
    clock = hours and (np.nanmin(numbers), np.nanmax(numbers)) != (1, 23)
    marks = reading.hints.time_marks or ("start" if clock else "end")
    if reading.hints.time_marks is None:
        read, other = (
            ("the hour at which a value begins", "end")
            if clock
            else ("counting from 1 at midnight", "start")
        )
        reading.warn(
            f"{quote(column.name)} is read as {read}. If that is wrong, set "
            f"{reading.flag('time-marks', other)}."
        )
    return numbers - (marks == "end")


def _steps(
    counts: "pd.Series[float]",
    days: Moments,
    ends: Moments | None,
    column: Column,
    reading: Reading,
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
    longer = ends is not None and (ends.wall - days.wall).max() > pd.Timedelta(hours=25)
    if longer or (counts.notna() & ~(counts * steps <= _DAY + 60)).mean() > 0.1:
        raise reading.error(
            f"cannot tell how long the periods in {quote(column.name)} are, since they count to "
            f"{counts.max():g} and not through one day. Set {reading.flag('step', 'MINUTES')}."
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
    return np.asarray((end - start).total_seconds()) / 60


def _zone_of_days(midnights: pd.DatetimeIndex, minutes: Floats, step: float) -> dt.tzinfo:
    """The zone in which most of these days have these lengths."""

    def fit(zone: dt.tzinfo) -> tuple[int, bool]:
        # Europe changes its clocks on one day, and only the British Isles count half-hours.
        custom = step == 30 and str(zone) == "Europe/London"
        return int(np.sum(_day_minutes(midnights, zone) == minutes)), custom

    return max(zones.likely_zones(), key=fit)
