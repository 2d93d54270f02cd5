"""From the columns of a start and an end to times on the local clock."""

import dataclasses
import datetime as dt
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nash_env.numerics.arrays import Floats
from nash_env.readers.account import Cells, Integers, Mask, Reading, name_rows, quote
from nash_env.readers.cells import zones
from nash_env.readers.cells.date_formats import Parts, read_times
from nash_env.readers.cells.date_order import find_date_order, swap_days
from nash_env.readers.columns.column import Stamp
from nash_env.readers.columns.roles import Columns

LONGEST_STAY = pd.Timedelta(days=21)


@dataclass(frozen=True)
class Moments:
    """Times as written: on a `wall` clock, `offset` minutes ahead of UTC where the row says so.

    `written_in` is the zone of the other rows, and `local` that of the place, where the file tells.
    `at_24` is whether their days close with 24:00, and none opens with 00:00.
    """

    wall: pd.DatetimeIndex
    offset: Floats
    written_in: dt.tzinfo | None
    local: dt.tzinfo | None
    at_24: bool = False

    def on_clock(self, zone: dt.tzinfo | None, first: Mask | bool = True) -> pd.DatetimeIndex:
        """The times in `zone`. `first` picks among two that share a time as clocks go back."""
        if zone is None:
            return self.wall
        stated = ~np.isnan(self.offset)
        ahead = (60 * np.nan_to_num(self.offset)).astype("timedelta64[s]")
        instants = pd.DatetimeIndex(self.wall - ahead).tz_localize("UTC").tz_convert(zone)
        if stated[self.wall.notna()].all():
            return instants
        others = zones.localize(self.wall, self.written_in or zone, first).tz_convert(zone)
        return pd.DatetimeIndex(instants.where(stated, others))

    def at_clock_change(self, zone: dt.tzinfo) -> Mask:
        return np.isnan(self.offset) & zones.at_clock_change(self.wall, self.written_in or zone)


def read_moments(
    start: Stamp, end: Stamp | None, columns: Columns, series: bool = False
) -> tuple[Moments, Moments | None]:
    """The starts, and the ends if there is a column for them or the starts are ranges."""
    reading, cells = columns.reading, columns.cells
    starts, ends = _join(start, columns, series)
    if series and ends is None:
        _complete_days(starts)
    written = [(starts, cells[start.date.index])]
    if end is not None:
        ends = _join(end, columns, series)[0]
    if ends is not None:
        if end is None or end.date is start.date:
            ends = _after(starts, ends, shared_date=end is not None)
        written.append((ends, cells[(end or start).date.index]))

    def jumps(order: str) -> int:
        times = starts.wall(order)
        if series:
            leaps = np.diff(times.sort_values().to_numpy())
        else:
            leaps = ((ends or starts).wall(order) - times).to_numpy()
        return int(np.sum(np.abs(leaps) > LONGEST_STAY.to_timedelta64()))

    order = find_date_order(written, columns.rows, jumps, reading)
    if reading.hints.date_order == "swapped":
        for parts, _ in written:
            swap_days(parts)
    first = _place(start, starts, order, columns)
    if series and np.nanmax(starts.seconds, initial=0) == 86400 and starts.seconds.all():
        first = dataclasses.replace(first, at_24=True)
    return first, _place(end or start, ends, order, columns) if ends else None


def _join(stamp: Stamp, columns: Columns, series: bool) -> tuple[Parts, Parts | None]:
    """A date column with its time of day."""
    reading, cells = columns.reading, columns.cells
    if stamp.clock is not None:
        cells = cells | {stamp.clock.index: stamp.clock.with_colons(cells[stamp.clock.index])}
    if stamp.meridiem is not None:
        timed = (stamp.clock or stamp.date).index
        cells = cells | {timed: cells[timed] + " " + cells[stamp.meridiem.index]}
    dates, ends = read_times(cells[stamp.date.index])
    if stamp.clock is None:
        if np.isnan(dates.seconds).all() and dates.dated.any() and not series:
            raise reading.error(
                f"{quote(stamp.name)} holds dates with no time of day. Name both columns, as in "
                f"{reading.flag('start-column', 'DATE+TIME')}, and so for the end."
            )
        # Spreadsheets drop the time from midnight.
        dates.seconds[np.isnan(dates.seconds) & _untimed(cells[stamp.date.index], dates)] = 0
        return dates, ends
    clocks, ends = read_times(cells[stamp.clock.index])
    if stamp.clock.time_kind == "hour":
        reading.warn(f"{quote(stamp.clock.name)} holds whole hours, so the times have no minutes.")
    zoned = dates.zones | clocks.zones
    return dataclasses.replace(
        dates, seconds=clocks.seconds, offset=clocks.offset, zones=zoned
    ), ends


def _complete_days(parts: Parts) -> None:
    """Ends such as 23:59 mean the next minute, and a date's rows may run on past its midnight."""
    known = parts.seconds[~np.isnan(parts.seconds)]
    if known.size and known.max() >= 86340 and np.isin(-known % 300, (1, 60)).all():
        parts.seconds[:] = 300 * np.ceil(parts.seconds / 300)
    parts.seconds[past_midnight(np.array([10_000, 100, 1]) @ parts.date, parts.seconds)] += 86400


def past_midnight(days: Integers, seconds: Floats) -> Mask:
    """Which rows follow the evening of their own date, as a closing 00:00 or a gas day's do."""
    rises = np.diff(seconds)
    forward = slice(None, None, 1 if np.sum(rises > 0) >= np.sum(rises < 0) else -1)
    days, seconds = days[forward], seconds[forward]
    opens = np.r_[True, days[1:] != days[:-1]]
    run = np.cumsum(opens) - 1
    wraps = np.cumsum(~opens & (np.diff(seconds, prepend=0) < -20 * 3600))
    late = wraps > wraps[opens][run]
    # Times that start again from the day's first are another meter's or area's.
    return np.asarray(late & (seconds < seconds[opens][run])[late].all())[forward]


def _untimed(cells: Cells, parts: Parts) -> Mask:
    """Which cells have a date and no time at all, as opposed to a time that does not exist."""
    untimed = parts.dated & np.isnan(parts.seconds)
    longest = 11 if np.isfinite(parts.seconds).any() else np.inf
    untimed[untimed] = [":" not in cell and len(cell.strip()) <= longest for cell in cells[untimed]]
    return untimed


def _after(starts: Parts, ends: Parts, shared_date: bool) -> Parts:
    """Ends with no date of their own fall within a day of their starts."""
    borrowed = ~ends.dated | shared_date
    overnight = borrowed & (ends.seconds < starts.seconds)
    return dataclasses.replace(
        ends,
        date=np.where(borrowed, starts.date, ends.date),
        open_order=np.where(borrowed, starts.open_order, ends.open_order),
        seconds=ends.seconds + 86400 * overnight,
        offset=np.where(np.isnan(ends.offset), starts.offset, ends.offset),
        marks=starts.marks,
    )


def _place(stamp: Stamp, parts: Parts, order: str, columns: Columns) -> Moments:
    """Gather what the cells, a zone column, a UTC column and the header say about the zone."""
    reading, rows, cells = columns.reading, columns.rows, columns.cells
    wall, offset = parts.wall(order), parts.offset.copy()
    if given := zones.given_zone(reading.hints.written_in):
        return Moments(wall, np.full(len(wall), np.nan), given, None if given == dt.UTC else given)
    if clock := reading.specification.clock:
        return Moments(wall, offset, clock, None)
    written_in = zones.header_zone(stamp.name)
    local = next((zones.find_zone(zone) for zone in sorted(parts.zones - {"UTC"})), None)
    if stamp.utc is not None:
        ahead = (wall - read_times(cells[stamp.utc.index])[0].wall(order)).total_seconds() / 60
        is_offset = (np.abs(ahead) <= 14 * 60) & (ahead % 15 == 0)
        if np.mean(is_offset) > 0.9:
            offset = np.where(np.isnan(offset) & is_offset, ahead, offset)
    if stamp.zone is not None and written_in is None:
        local = _apply_zones(cells[stamp.zone.index], wall, offset, reading) or local
    elif stamp.zone is not None:
        local = _apply_zones(cells[stamp.zone.index], wall, np.zeros(len(wall)), reading)
    stated = ~np.isnan(offset) & wall.notna()
    if local is None and stated.any():
        instants = wall[stated] - (60 * offset[stated]).astype("timedelta64[s]")
        local = zones.zone_of_offsets(
            instants.tz_localize("UTC"), offset[stated], reading.named_zones
        )
        if local is None:
            local = dt.timezone(dt.timedelta(minutes=pd.Series(offset[stated]).mode().iloc[0]))
            if not reading.hints.timezone:
                reading.warn(
                    f"The UTC offsets fit no known zone, so all times are shown in {local}. "
                    f"For local time, set {reading.flag('timezone', 'ZONE')}."
                )
    if stated.any() and written_in is None and (unstated := rows[~stated & wall.notna()]).size:
        reading.warn(f"No known zone or UTC offset, unlike the other rows: {name_rows(unstated)}.")
    return Moments(wall, offset, written_in, local or written_in)


def _apply_zones(
    labels: Cells, wall: pd.DatetimeIndex, offset: Floats, reading: Reading
) -> dt.tzinfo | None:
    """Fill `offset`, where it is open, from a column of zones, and return the commonest zone."""
    codes, distinct = pd.factorize(labels)
    counts: Counter[dt.tzinfo] = Counter()
    for code, label in enumerate(distinct[:100]):
        if (zone := zones.find_zone(label)) is None:
            continue
        counts[zone] += int((codes == code).sum())
        unstated = (codes == code) & np.isnan(offset)
        if abbreviation := zones.ABBREVIATIONS.get(label.strip().casefold()):
            # Exports say "CET" or "PST" all year round, but "CEST" or "PDT" only in summer.
            seasons = {zones.ABBREVIATIONS.get(other.strip().casefold()) for other in distinct}
            if sum(season is not None and season[0] == abbreviation[0] for season in seasons) > 1:
                offset[unstated] = abbreviation[1]
                continue
        times = wall[unstated]
        instants = zones.localize(times, zone)
        offset[unstated] = (times - instants.tz_convert(None)).total_seconds() / 60
    places = [zone for zone, _ in counts.most_common() if zone != dt.UTC]
    if len(places) > 1 and not reading.hints.timezone:
        reading.warn(
            f"The rows are in several time zones, and are shown in {places[0]}. "
            f"Choose another with {reading.flag('timezone', 'ZONE')}."
        )
    return places[0] if places else None
