"""Read each row's start and end from their columns, with all that the file says about the zone."""

import dataclasses
import datetime as dt
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nash_env.numerics.arrays import Floats
from nash_env.readers.account import Cells, Integers, Mask, ReadContext, name_rows, quote
from nash_env.readers.cells import zones
from nash_env.readers.cells.date_formats import (
    MAX_OFFSET_MINUTES,
    SECONDS_PER_DAY,
    TimeFields,
    read_times,
)
from nash_env.readers.cells.date_order import find_date_order, swap_day_and_month
from nash_env.readers.columns.column import TimeColumns
from nash_env.readers.columns.roles import Columns

#: A stay that lasts longer than this is implausible.
LONGEST_STAY = pd.Timedelta(days=21)


@dataclass(frozen=True)
class WrittenTimes:
    """A time for each row as the file writes it, and what the file says about the time zone.

    Attributes:
        wall: The dates and times as written, without a zone. NaT where unreadable.
        offset: The minutes by which each time is ahead of UTC, or NaN where its row does not say.
        written_in: The zone of the times that have no offset, if known.
        local_zone: The zone of the place that the file describes, if known.
        days_end_at_24: Whether the file's days end with 24:00, and none begins with 00:00.
    """

    wall: pd.DatetimeIndex
    offset: Floats
    written_in: dt.tzinfo | None
    local_zone: dt.tzinfo | None
    days_end_at_24: bool = False

    def in_zone(self, zone: dt.tzinfo | None, is_first: Mask | bool = True) -> pd.DatetimeIndex:
        """Return the times converted to `zone`, or as written if `zone` is None.

        A time without an offset is taken to be in `written_in`, or else in `zone`. If such a time
        occurs twice when clocks go back, it is the earlier one where `is_first` is True.
        """
        if zone is None:
            return self.wall
        has_offset = ~np.isnan(self.offset)
        ahead = (60 * np.nan_to_num(self.offset)).astype("timedelta64[s]")
        by_offset = pd.DatetimeIndex(self.wall - ahead).tz_localize("UTC").tz_convert(zone)
        if has_offset[self.wall.notna()].all():
            return by_offset
        by_zone = zones.localize(self.wall, self.written_in or zone, is_first).tz_convert(zone)
        return pd.DatetimeIndex(by_offset.where(has_offset, by_zone))

    def at_clock_change(self, zone: dt.tzinfo) -> Mask:
        """Return a mask of the times that have no offset and that a clock change repeats or skips.

        The clock changes are those of `written_in`, or of `zone` if that is None.
        """
        return np.isnan(self.offset) & zones.at_clock_change(self.wall, self.written_in or zone)


def read_starts_and_ends(
    start: TimeColumns, end: TimeColumns | None, columns: Columns, is_series: bool = False
) -> tuple[WrittenTimes, WrittenTimes | None]:
    """Return the (starts, ends) of the loaded rows, read from the columns `start` and `end`.

    If `end` is None, the ends come from ranges such as "00:00-01:00" in the start's cells, or are
    None. `is_series` is False for charging records. The order of day and month is settled here, and
    guesses are recorded in `columns.context`.
    """
    context = columns.context
    starts, ends = _read_fields(start, columns, is_series)
    if is_series and ends is None:
        _fix_times_near_midnight(starts)
    dated_columns = [(starts, columns.cells[start.date.index])]
    if end is not None:
        ends, _ = _read_fields(end, columns, is_series)
    if ends is not None:
        if end is None or end.date is start.date:
            ends = _date_ends_from_starts(starts, ends, shared_date=end is not None)
        dated_columns.append((ends, columns.cells[(end or start).date.index]))

    def count_jumps(order: str) -> int:
        """Return how many spans of time exceed `LONGEST_STAY` if dates are read in `order`.

        `order` is "dmy", "mdy" or "ymd". A span is the gap between consecutive times of a series,
        or in charging records the length of a stay.
        """
        times = starts.wall_times(order)
        if is_series:
            spans = np.diff(times.sort_values().to_numpy())
        else:
            spans = ((ends or starts).wall_times(order) - times).to_numpy()
        return int(np.sum(np.abs(spans) > LONGEST_STAY.to_timedelta64()))

    order = find_date_order(dated_columns, columns.rows, count_jumps, context)
    if context.hints.date_order == "swapped":
        for fields, _ in dated_columns:
            swap_day_and_month(fields)

    start_times = _attach_zones(start, starts, order, columns)
    has_24 = is_series and np.nanmax(starts.seconds, initial=0) == SECONDS_PER_DAY
    if has_24 and starts.seconds.all():
        start_times = dataclasses.replace(start_times, days_end_at_24=True)
    end_times = _attach_zones(end or start, ends, order, columns) if ends else None
    return start_times, end_times


def _read_fields(
    time_columns: TimeColumns, columns: Columns, is_series: bool
) -> tuple[TimeFields, TimeFields | None]:
    """Parse the loaded cells of `time_columns`, joining each date with its time of day.

    Returns (times, ends), where `ends` is None unless the cells hold ranges such as "00:00-01:00".
    A column of whole hours adds a warning to `columns.context`. Raises `InputError` if charging
    records (`is_series` is False) have dates with no time of day.
    """
    context = columns.context
    date = time_columns.date
    clock = time_columns.clock
    cells = dict(columns.cells)
    if clock is not None:
        cells[clock.index] = clock.with_colons(cells[clock.index])
    if time_columns.meridiem is not None:
        index = (clock or date).index
        cells[index] = cells[index] + " " + cells[time_columns.meridiem.index]

    dates, ends = read_times(cells[date.index])
    if clock is None:
        if np.isnan(dates.seconds).all() and dates.has_date.any() and not is_series:
            raise context.error(
                f"{quote(time_columns.name)} holds dates with no time of day. Name both columns, "
                f"as in {context.flag('start-column', 'DATE+TIME')}, and likewise for the end."
            )
        # Spreadsheets leave out the time of day at midnight.
        dates.seconds[np.isnan(dates.seconds) & _find_bare_dates(cells[date.index], dates)] = 0
        return dates, ends

    clocks, ends = read_times(cells[clock.index])
    if clock.time_kind == "hour":
        context.warn(f"{quote(clock.name)} holds whole hours, so the times have no minutes.")
    joined = dataclasses.replace(
        dates,
        seconds=clocks.seconds,
        offset=clocks.offset,
        zone_names=dates.zone_names | clocks.zone_names,
    )
    return joined, ends


def _fix_times_near_midnight(fields: TimeFields) -> None:
    """Correct a series' `fields.seconds` in place, for two ways of writing the end of a day.

    If all the times are like 00:59 and 23:59, they are rounded up to 01:00 and 24:00. Rows that run
    on past midnight under the previous date get 24 hours added.
    """
    seconds = fields.seconds[~np.isnan(fields.seconds)]
    reaches_23_59 = seconds.size and seconds.max() >= SECONDS_PER_DAY - 60
    # Every time must be one second or one minute short of a multiple of five minutes.
    if reaches_23_59 and np.isin(-seconds % 300, (1, 60)).all():
        fields.seconds[:] = 300 * np.ceil(fields.seconds / 300)
    day_keys = np.array([10_000, 100, 1]) @ fields.date
    fields.seconds[past_midnight(day_keys, fields.seconds)] += SECONDS_PER_DAY


def past_midnight(days: Integers, seconds: Floats) -> Mask:
    """Return a mask of the rows that belong to the day after the date that they carry.

    `days` has a number that identifies each row's date, and `seconds` its time since midnight. Such
    rows follow the evening under the same date, like a closing 00:00 or the end of a gas day that
    runs from 06:00 to 06:00. The rows may run forwards or backwards in time.
    """
    changes = np.diff(seconds)
    direction = 1 if np.sum(changes > 0) >= np.sum(changes < 0) else -1
    days = days[::direction]
    seconds = seconds[::direction]

    opens_day = np.r_[True, days[1:] != days[:-1]]
    day_of_row = np.cumsum(opens_day) - 1
    # The clock wraps where it falls by over 20 hours under one date.
    wraps_so_far = np.cumsum(~opens_day & (np.diff(seconds, prepend=0) < -20 * 3600))
    after_wrap = wraps_so_far > wraps_so_far[opens_day][day_of_row]
    # If the times start again from the day's first time, they are another meter's or area's.
    all_before_opening = (seconds < seconds[opens_day][day_of_row])[after_wrap].all()
    return np.asarray(after_wrap & all_before_opening)[::direction]


def _find_bare_dates(cells: Cells, fields: TimeFields) -> Mask:
    """Return a mask of the `cells` that hold only a date, as opposed to a date and an invalid time.

    `fields` is what `read_times` parsed from the cells.
    """
    is_bare = fields.has_date & np.isnan(fields.seconds)
    # If other cells have times, a cell longer than "14 Mar 2024" probably has one too.
    max_length = 11 if np.isfinite(fields.seconds).any() else np.inf
    is_bare[is_bare] = [
        ":" not in cell and len(cell.strip()) <= max_length for cell in cells[is_bare]
    ]
    return is_bare


def _date_ends_from_starts(starts: TimeFields, ends: TimeFields, shared_date: bool) -> TimeFields:
    """Return a copy of `ends` in which each end without a date falls within a day after its start.

    With `shared_date`, both were read from one date column, so no end has a date of its own. An end
    without a UTC offset takes that of its start.
    """
    needs_date = ~ends.has_date | shared_date
    overnight = needs_date & (ends.seconds < starts.seconds)
    return dataclasses.replace(
        ends,
        date=np.where(needs_date, starts.date, ends.date),
        order_unknown=np.where(needs_date, starts.order_unknown, ends.order_unknown),
        seconds=ends.seconds + SECONDS_PER_DAY * overnight,
        offset=np.where(np.isnan(ends.offset), starts.offset, ends.offset),
        separators=starts.separators,
    )


def _attach_zones(
    time_columns: TimeColumns, fields: TimeFields, order: str, columns: Columns
) -> WrittenTimes:
    """Return the times in `fields`, read in the date `order`, with their offsets and zones.

    `fields` were parsed from `time_columns`, and `order` is "dmy", "mdy" or "ymd". The zone comes
    from the first of these that gives one: the hint `written_in`; the specification of the file's
    format; the cells, and the header, zone column and UTC column of `time_columns`. Doubts are
    added as warnings to `columns.context`.
    """
    context = columns.context
    wall = fields.wall_times(order)
    offset = fields.offset.copy()
    if hinted_zone := zones.require_zone(context.hints.written_in):
        no_offsets = np.full(len(wall), np.nan)
        return WrittenTimes(
            wall, no_offsets, hinted_zone, local_zone=None if hinted_zone == dt.UTC else hinted_zone
        )
    if context.specification.zone:
        return WrittenTimes(wall, offset, context.specification.zone, local_zone=None)

    written_in = zones.header_zone(time_columns.name)
    local_names = sorted(fields.zone_names - {"UTC"})
    local_zone = zones.find_zone(local_names[0]) if local_names else None
    if time_columns.utc is not None:
        utc_fields, _ = read_times(columns.cells[time_columns.utc.index])
        ahead = (wall - utc_fields.wall_times(order)).total_seconds() / 60
        is_offset = (np.abs(ahead) <= MAX_OFFSET_MINUTES) & (ahead % 15 == 0)
        if np.mean(is_offset) > 0.9:
            offset = np.where(np.isnan(offset) & is_offset, ahead, offset)
    if time_columns.zone is not None:
        zone_cells = columns.cells[time_columns.zone.index]
        if written_in is None:
            local_zone = _apply_zone_column(zone_cells, wall, offset, context) or local_zone
        else:
            # The header gives the zone of the times, so the column only names the local zone.
            local_zone = _apply_zone_column(zone_cells, wall, np.zeros(len(wall)), context)

    has_offset = ~np.isnan(offset) & wall.notna()
    if local_zone is None and has_offset.any():
        local_zone = _infer_zone_from_offsets(wall[has_offset], offset[has_offset], context)
    if has_offset.any() and written_in is None:
        rows_without = columns.rows[~has_offset & wall.notna()]
        if rows_without.size:
            context.warn(
                f"No known zone or UTC offset, unlike the other rows: {name_rows(rows_without)}."
            )
    return WrittenTimes(wall, offset, written_in, local_zone or written_in)


def _infer_zone_from_offsets(
    wall: pd.DatetimeIndex, offset: Floats, context: ReadContext
) -> dt.tzinfo:
    """Return a zone in which the zoneless times `wall` are `offset` minutes ahead of UTC.

    If no known zone fits, returns the commonest offset as a fixed zone, and warns unless the user
    has named the local zone.
    """
    instants = wall - (60 * offset).astype("timedelta64[s]")
    zone = zones.zone_of_offsets(instants.tz_localize("UTC"), offset, context.format_zones)
    if zone is None:
        zone = dt.timezone(dt.timedelta(minutes=pd.Series(offset).mode().iloc[0]))
        if not context.hints.timezone:
            context.warn(
                f"The UTC offsets fit no known zone, so all times are shown in {zone}. "
                f"For local time, set {context.flag('timezone', 'ZONE')}."
            )
    return zone


def _apply_zone_column(
    zone_cells: Cells, wall: pd.DatetimeIndex, offset: Floats, context: ReadContext
) -> dt.tzinfo | None:
    """Fill the NaNs of `offset` in place from a column of zones, and return its commonest zone.

    `zone_cells` names each row's zone, and `offset` is in minutes ahead of UTC, at the zoneless
    times `wall`. UTC is never returned, so the result is None if no cell names another zone. Warns
    in `context` if there are several and the hint `timezone` is not set.
    """
    codes, labels = pd.factorize(zone_cells)
    row_counts: Counter[dt.tzinfo] = Counter()
    for code, label in enumerate(labels[:100]):
        zone = zones.find_zone(label)
        if zone is None:
            continue
        row_counts[zone] += int((codes == code).sum())
        to_fill = (codes == code) & np.isnan(offset)

        # Files may say "CET" or "PST" all year round. An abbreviation gives the offset only if the
        # column also has the one for the other season, such as "CEST" or "PDT".
        if abbreviation := zones.ABBREVIATIONS.get(label.strip().casefold()):
            zone_name, abbreviated_offset = abbreviation
            seasons = {zones.ABBREVIATIONS.get(other.strip().casefold()) for other in labels}
            if sum(season is not None and season[0] == zone_name for season in seasons) > 1:
                offset[to_fill] = abbreviated_offset
                continue
        times = wall[to_fill]
        instants = zones.localize(times, zone)
        offset[to_fill] = (times - instants.tz_convert(None)).total_seconds() / 60

    local_zones = [zone for zone, _ in row_counts.most_common() if zone != dt.UTC]
    if len(local_zones) > 1 and not context.hints.timezone:
        context.warn(
            f"The rows are in several time zones, and are shown in {local_zones[0]}. "
            f"Choose another with {context.flag('timezone', 'ZONE')}."
        )
    return local_zones[0] if local_zones else None
