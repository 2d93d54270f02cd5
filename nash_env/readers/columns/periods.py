"""Turn a date and the number of a period of that day, such as an hour, into a clock time."""

import dataclasses
import datetime as dt

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nash_env.numerics.arrays import Floats
from nash_env.readers.account import ReadContext, name_rows, quote
from nash_env.readers.cells import vocabulary, zones
from nash_env.readers.cells.date_formats import MINUTES_PER_DAY
from nash_env.readers.cells.numbers import is_number, read_period_numbers
from nash_env.readers.columns.column import Column, TimeColumns
from nash_env.readers.columns.roles import Columns
from nash_env.readers.columns.start_and_end import WrittenTimes, past_midnight
from nash_env.readers.tables.day_columns import fills_a_day

# The lengths, in minutes, that a period may have.
_STEPS = (60, 30, 15, 10, 5)
# The minutes in the days on which clocks go forward and back.
_SHORT_DAY = MINUTES_PER_DAY - 60
_LONG_DAY = MINUTES_PER_DAY + 60
# The numbers with which a column may divide an hour: (1, 2, 3, 4) or (0, 15, 30, 45), and so on.
_PARTS_OF_AN_HOUR = {tuple(range(1, 60 // step + 1)) for step in _STEPS[1:]} | {
    tuple(range(0, 60, step)) for step in _STEPS[1:]
}


def find_numbering(columns: Columns, time_columns: TimeColumns) -> list[Column]:
    """Return the columns that number the periods of each date in `time_columns`.

    The result is [] if the periods are not numbered, [period], or [hour, part of the hour]. Raises
    `InputError` if several columns fit equally well.
    """
    if columns.context.specification.applies:
        return []
    date = time_columns.date
    period = time_columns.clock
    dates_repeat = 2 * len(set(date.filled_cells)) <= len(date.filled_cells)
    if (
        period is None
        and dates_repeat
        and (date.time_kind == "date" or len(set(date.time_fields.seconds)) <= 3)
    ):
        candidates = (
            column
            for column in columns.all
            if column.index not in columns.table.unfolded and _numbers_periods(column)
        )
        period = columns.choose_best(
            candidates, lambda column: len(column.period_numbers), "the period", "start-column"
        )
    if period is None or not len(period.period_numbers):
        return []

    hour_parts = [
        column
        for column in columns.all
        if column is not period
        and tuple(column.period_numbers) in _PARTS_OF_AN_HOUR
        and column.header_matches(vocabulary.PERIOD, vocabulary.MINUTE)
    ]
    return [period, *hour_parts[:1]] if len(period.period_numbers) <= 25 else [period]


def _numbers_periods(column: Column) -> bool:
    """Return whether `column` numbers a day's periods, by its header or by how it counts."""
    numbers = column.period_numbers
    if len(numbers) < 2 or numbers[-1] > _LONG_DAY:
        return False
    changes = np.abs(np.diff(read_period_numbers(column.filled_cells)))
    counts_steadily = len(numbers) >= 23 and numbers[0] <= 1 and np.mean(changes <= 1) > 0.9
    # A column of row numbers counts steadily too, but never starts again.
    is_daily = len(numbers) < len(column.filled_cells) or fills_a_day(len(numbers))
    return column.header_matches(vocabulary.PERIOD) or bool(counts_steadily and is_daily)


def calendar_days(days: WrittenTimes, date: Column, context: ReadContext) -> WrittenTimes:
    """Return `days`, read from the column `date`, without their zone if they are Unix midnights.

    Programs write a plain date, which is in no zone, as the Unix time of midnight in UTC. Midnights
    in UTC that are written out as text keep their zone. Both cases add a warning. Other `days`, and
    those whose zone is already stated in `days.written_in`, are returned as they are.
    """
    are_utc_midnights = date.time_kind == "date" and days.local_zone == dt.UTC
    if not are_utc_midnights or days.written_in:
        return days
    if date.mostly_holds(is_number):
        context.warn(
            f"{quote(date.name)} is read as a date on the local calendar. If its periods count "
            f"from midnight in UTC, set {context.flag('written-in', 'UTC')}."
        )
        no_offsets = np.full(len(days.wall), np.nan)
        return WrittenTimes(days.wall, no_offsets, written_in=None, local_zone=None)
    context.warn(
        f"The periods are counted from midnight in UTC, as {quote(date.name)} says. If it is a "
        f"date on the local calendar, set {context.flag('written-in', 'ZONE')}."
    )
    return days


def place_periods(
    days: WrittenTimes,
    ends: WrittenTimes | None,
    from_start: bool,
    numbering: list[Column],
    columns: Columns,
) -> tuple[WrittenTimes, Floats]:
    """Return the start time, and the length in minutes, of the numbered period in each loaded row.

    A row that cannot be placed starts at NaT. Raises `InputError` if the length of the periods
    cannot be told.

    Args:
        days: The time from which each row's period is counted, usually a midnight.
        ends: The time at which each row's count ends, if the file states one.
        from_start: Whether the header calls `days` a start, so that a count need not fill a day.
        numbering: The column of period numbers, and perhaps a second that divides those periods.
        columns: The loaded table. Its context gains a warning for each guess.
    """
    context = columns.context
    period_column, *part_columns = numbering
    numbers = read_period_numbers(columns.cells[period_column.index])
    periods_passed = _periods_passed(period_column, numbers, context)
    for part in part_columns:
        codes, distinct = pd.factorize(read_period_numbers(columns.cells[part.index]), sort=True)
        periods_passed = periods_passed * len(distinct) + np.where(codes < 0, np.nan, codes)

    # Find the length of the periods from how far each day counts.
    by_day = pd.Series(periods_passed).groupby(days.wall)
    counts = by_day.max() + 1
    # A count from a start need not fill a day, unless an end or the next start says so.
    longest_day = pd.Timedelta(hours=25)
    if ends is not None:
        spans_a_day = not (ends.wall - days.wall).max() > longest_day
    else:
        spans_a_day = not from_start or counts.index.to_series().diff().median() <= longest_day
    # A count that runs on from one day into the next is not daily either.
    is_daily = spans_a_day and not by_day.min().iloc[1:].median() >= 24
    step_by_day = _period_minutes(counts, is_daily, period_column, context)
    step = np.asarray(step_by_day.reindex(days.wall))
    day_length = np.asarray((counts * step_by_day).reindex(days.wall))

    elapsed = (60 * periods_passed * step).astype("timedelta64[s]")
    next_day = past_midnight(days.wall.to_numpy().astype(np.int64), 60 * periods_passed * step)
    wall = pd.DatetimeIndex(days.wall + elapsed + next_day.astype("timedelta64[D]"))
    wall = _correct_for_clock_changes(wall, days, elapsed, step, day_length, columns)

    # The numbers may rise by more than one at a time, as in the hours 0, 2, 4.
    strides = np.diff(np.unique(periods_passed[~np.isnan(periods_passed)]))
    stride = strides.min() if strides.size > 3 else 1
    return dataclasses.replace(days, wall=wall), step * stride


def _correct_for_clock_changes(
    wall: pd.DatetimeIndex,
    days: WrittenTimes,
    elapsed: NDArray[np.timedelta64],
    step: Floats,
    day_length: Floats,
    columns: Columns,
) -> pd.DatetimeIndex:
    """Return the periods' zoneless start times `wall`, corrected on days of 23 or 25 hours.

    On such a day the periods count the time elapsed, and not the time on the clock. If no known
    clock change explains the day, its times become NaT. A warning is added for that, or for a
    guessed zone.

    Args:
        wall: Each row's midnight plus `elapsed`.
        days: Each row's midnight.
        elapsed: The time from midnight to each row's period.
        step: The minutes that each row's period lasts.
        day_length: The minutes that the periods of each row's day add up to.
        columns: The loaded table, for its row numbers and context.
    """
    context = columns.context
    if context.hints.step:
        odd_day = np.isin(day_length, (_SHORT_DAY, _LONG_DAY))
    else:
        odd_day = (day_length == _SHORT_DAY) | (day_length > MINUTES_PER_DAY)
    odd_day &= np.isnan(days.offset)
    if not odd_day.any():
        return wall

    stated_zone = days.written_in or zones.require_zone(context.hints.timezone) or days.local_zone
    zone = stated_zone or _zone_of_days(days.wall[odd_day], day_length[odd_day], step[odd_day][0])
    clock_changes = odd_day & (_day_minutes(days.wall, zone) == day_length)
    corrected = (zones.localize(days.wall, zone) + elapsed).tz_localize(None)
    # A short day needs no explanation if it is the file's last, or if all the days are short.
    should_be_whole = (days.wall < days.wall.max()) & ~odd_day.all()
    unexplained = odd_day & ~clock_changes & ((day_length > MINUTES_PER_DAY) | should_be_whole)

    flag = context.flag("timezone", "ZONE")
    if clock_changes.any() and not stated_zone:
        context.warn(
            f"Days of 23 or 25 hours are read as clock changes, as in {zone}. If the clocks "
            f"change at another hour, set {flag}."
        )
    if unexplained.any():
        context.warn(
            "Skipped, since a day's periods add up to 23 hours or over 24, and no known clock "
            f"changes on that day: {name_rows(columns.rows[unexplained])}. Set {flag} or "
            f"{context.flag('step', 'MINUTES')}."
        )
    return pd.DatetimeIndex(wall.where(~clock_changes, corrected).where(~unexplained))


def _periods_passed(column: Column, numbers: Floats, context: ReadContext) -> Floats:
    """Return how many periods of its day come before each of the period `numbers` from `column`.

    That is the number itself if the column counts from 0, and one less if it counts from 1. The
    hint `time_marks` overrides the guess. Without it, a guess about hours may add a warning.
    """
    distinct = np.unique(numbers[~np.isnan(numbers)]).tolist() or [0]
    lowest = distinct[0]
    highest = distinct[-1]
    are_hours = column.header_matches(vocabulary.HOUR)
    # Hours from 6 to 22 are those of the clock, but 1 to 23 count the hours of a short day.
    follows_clock = lowest == 0 or (are_hours and highest < 24 and (lowest, highest) != (1, 23))
    marks_ends = column.role == "end" or not follows_clock
    if context.hints.time_marks:
        marks_ends = context.hints.time_marks == "end"
    elif are_hours and (marks_ends or lowest):
        example, other_mark = ("06:00–07:00", "start") if marks_ends else ("07:00–08:00", "end")
        context.warn(
            f"In {quote(column.name)}, 7 is read as {example}. "
            f"If that is wrong, set {context.flag('time-marks', other_mark)}."
        )
    return numbers - (1 if marks_ends else 0)


def _period_minutes(
    counts: "pd.Series[float]", is_daily: bool, column: Column, context: ReadContext
) -> "pd.Series[float]":
    """Return the length in minutes of each day's periods, given the `counts` of periods by day.

    The length is the hint `step`, or else the one with which the periods fill a day. A guess adds a
    warning that names `column`, unless it is 60 and the header says that it counts hours. Without
    the hint, raises `InputError` if no length fits, or if `is_daily` is False, which means that the
    counts need not fill a day.
    """
    if context.hints.step:
        return pd.Series(float(context.hints.step), counts.index)
    steps = pd.Series(np.nan, counts.index)
    for step in _STEPS:
        steps[(counts * step).isin([_SHORT_DAY, MINUTES_PER_DAY, _LONG_DAY])] = step
    # Markets move to shorter periods and not back, so a later day with fewer periods is incomplete.
    steps = steps.cummin().ffill().bfill()
    if column.header_matches(vocabulary.HOUR) and counts.max() <= 25:
        steps = steps.fillna(60)

    misfits = counts.notna() & ~(counts * steps <= _LONG_DAY)
    if not is_daily or misfits.mean() > 0.1:
        raise context.error(
            f"cannot tell how long the periods in {quote(column.name)} are, which count to "
            f"{counts.max():g} and may not fill a day. Set {context.flag('step', 'MINUTES')}."
        )
    lengths = " and then ".join(f"{step:g}" for step in steps.unique())
    if lengths != "60" or not column.header_matches(vocabulary.HOUR):
        context.warn(
            f"The periods in {quote(column.name)} are read as {lengths} minutes long, since they "
            f"then fill a day. If that is wrong, set {context.flag('step', 'MINUTES')}."
        )
    return steps


def _day_minutes(midnights: pd.DatetimeIndex, zone: dt.tzinfo) -> Floats:
    """Return the length in minutes, in `zone`, of the day that begins at each of `midnights`."""
    start, end = (zones.localize(midnights + pd.Timedelta(days=day), zone) for day in (0, 1))
    return np.asarray((end - start).total_seconds() / 60)


def _zone_of_days(midnights: pd.DatetimeIndex, minutes: Floats, step: float) -> dt.tzinfo:
    """Return the likely zone in which the most days from `midnights` last the given `minutes`.

    A few common zones are tried. `step` is the length of a period in minutes: if it is 30, a tie
    goes to Europe/London, where half-hours are the custom.
    """

    def score(zone: dt.tzinfo) -> tuple[int, bool]:
        """Return a key by which a higher `zone` better explains the days of unusual length.

        It is (the number of days that last as long in `zone` as in the file, whether the periods
        are half-hours and `zone` is Europe/London).
        """
        # All Europe changes its clocks on one day, and only the British Isles count half-hours.
        is_custom = step == 30 and str(zone) == "Europe/London"
        return int(np.sum(_day_minutes(midnights, zone) == minutes)), is_custom

    return max(zones.likely_zones(), key=score)
