"""Parse dates and times of day from text.

The patterns here are matched against the shapes of cells (see `shapes`), so a 9 in a pattern stands
for any digit. `date_order` decides which number is the day in a date such as 01/02/2024.
"""

import functools
import re
import unicodedata
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from nash_env.numerics.arrays import Floats
from nash_env.readers.account import Cells, Integers, Mask
from nash_env.readers.cells.shapes import ShapeGroup, group_by_shape, shape_of
from nash_env.readers.cells.zones import ABBREVIATIONS

SECONDS_PER_DAY = 86400
MINUTES_PER_DAY = 1440
#: No time zone is further from UTC than this.
MAX_OFFSET_MINUTES = 14 * 60

# How the name of each month begins in the supported languages, in lower case and without accents.
_MONTHS = (
    "jan|tammi",
    "feb|fev|helmi",
    "mar(?:$|[cszt])|maer|mrz|mrt|maa",
    "apr|avr|huhti",
    "ma[yij]|mei|touko",
    "jun|juin|kesa",
    "jul|juil|heina",
    "aug|aou|agu|elo",
    "sep|syys",
    "o[ck]t|loka",
    "nov|marras",
    "de[czs]|joulu",
)
# One letter of any alphabet.
_LETTER = r"[^\W\d_]"
# "2024", or "24" unless a digit or a colon follows.
_YEAR = r"(?P<year>9999|99(?![9:]))"
_DATES = (
    # "2024-03-14"
    r"(?P<year>9999)(?P<mark>[-/. ])(?P<month>99?)(?P=mark)(?P<day>99?)",
    # "14.03.2024" or "3/14/24", in which either of the first two numbers may be the day
    rf"(?P<first>99?)(?P<mark>[-/.]) ?(?P<second>99?)(?P=mark) ?{_YEAR}",
    # "14th March 2024"
    rf"(?P<day>99?)(?:st|nd|rd|th|er)?[-/. ]*(?P<name>{_LETTER}{{3,}})[-/., ]*{_YEAR}",
    # "March 14, 2024"
    rf"(?P<name>{_LETTER}{{3,}})[-/. ]*(?P<day>99?)(?:st|nd|rd|th)?[-/., ]+{_YEAR}",
    # "2024-Mar-14"
    rf"(?P<year>9999)[-/ ](?P<name>{_LETTER}{{3,}})[-/ ](?P<day>99?)",
)
# " PM" or "a.m.", if present.
_MERIDIEM = r"(?: ?(?P<meridiem>[ap])\.? ?m\b\.?)?"
# "18:30", "18.30.15", "18h30", "6 pm" or "18:30 Uhr".
_CLOCK = (
    r"(?P<hour>99?)(?:(?:[:.]| ?h ?)(?P<minute>99)(?:[:.](?P<seconds>99)(?:[.,]9+)?)?"
    r"|h|(?= ?[ap]\.?m))"
    rf"{_MERIDIEM}(?: ?(?:uhr|uur|h)\b)?"
)
# "Z", " CET", "+01:00", " GMT+0100 (Central European Time)" or "[Europe/Oslo]", if present.
_ZONE = (
    r"(?: ?\(?(?P<zone>[a-z]{1,4})\)?)?"
    r"(?: ?(?P<sign>[-+])(?P<zone_hours>99?)(?::?(?P<zone_minutes>99))?)?"
    r"(?: ?\([^()]*\)| ?\[[\w/]+\])?"
)
# "Thu, " or "Donnerstag ", if present.
_WEEKDAY = rf"(?:{_LETTER}{{2,}}\.?,? +)??"
# "T", "_", ", " or " at ".
_DATE_TIME_SEPARATOR = r"(?:t|_|[, ]+(?:(?:at|um|à|om|kl\.?|klo|-) +)?)"
_PATTERNS = [
    re.compile(rf" *'?{pattern} *", re.IGNORECASE)
    for pattern in (
        # A date, with or without a time: "Thu, 14 Mar 2024 18:30 CET"
        *(rf"{_WEEKDAY}{date}\.?(?:{_DATE_TIME_SEPARATOR}{_CLOCK}{_ZONE})?" for date in _DATES),
        # The time before the date: "18:30 14.03.2024"
        *(rf"(?=99?:){_CLOCK},? +{date}" for date in _DATES),
        # The year last: "Thu Mar 14 18:30:00 CET 2024"
        rf"{_WEEKDAY}(?P<name>{_LETTER}{{3}}) +(?P<day>99?) {_CLOCK}{_ZONE} (?P<year>9999)",
        # Compact ISO 8601: "20240314T183000Z"
        rf"(?P<year>9999)(?P<month>99)(?P<day>99)[t _]"
        rf"(?P<hour>99):?(?P<minute>99)(?::?(?P<seconds>99))?{_ZONE}",
        # A time of day alone: "18:30" or "kl. 18:30"
        rf"(?:kl\.? )?(?=99?(?:[:h]|\.99\.| ?[ap]\.?m)){_CLOCK}{_ZONE}",
    )
]
# The part of "2025-01-13 Kl. 00-01" before the last dash. It is a time only if the next hour
# follows.
_DATES_WITH_HOUR = [
    re.compile(rf" *{_WEEKDAY}{date}\.?{_DATE_TIME_SEPARATOR}(?P<hour>99?)(?= ?-)", re.IGNORECASE)
    for date in _DATES
]
# The rest of such a range: "-01" or " - 01 Uhr".
_CLOSING_HOUR = re.compile(r" ?- ?(?P<hour>99?)(?: ?(?:uhr|uur|h))? *", re.IGNORECASE)
# Numbers that are times only in a column whose header says so.
_BARE_NUMBER_PATTERNS = [
    re.compile(rf" *{pattern} *")
    for pattern in (
        # "20240314" or "202403141830"
        r"(?P<year>9999)(?P<month>99)(?P<day>99)(?:(?P<hour>99)(?P<minute>99)(?P<seconds>99)?)?",
        # A Unix time in seconds or milliseconds: "1710441000"
        r"(?P<epoch>9{10})(?:999|\.9+(?:e9)?)?",
        # A spreadsheet's day number: "45365.77"
        r"(?P<serial>99999)(?:[.,](?P<fraction>9{1,12})9*(?:e9)?)?",
        # "18" or "18.30"
        r"(?P<hour>99?)(?:\.(?P<minute>99))?",
    )
]
# What may stand between the two times of a range: " - ", " to ", " bis ", "-" or "/".
_RANGE_SEPARATOR = re.compile(r" (?:-|to|bis|à|tot|till?) |[-/]")
# A range of bare hours: "00-01" or "0.30 - 1.00".
_HOUR_RANGE = re.compile(r"[9. ]{1,6}-[9. ]{1,6}")
_MAX_TIME_LENGTH = 140
# The day number that spreadsheets give to 1 January 1970.
_UNIX_DAY_IN_WORKBOOKS = 25569
#: Matches a date such as "20240314" in a cell itself, and not in its shape.
COMPACT_DATE = r"20[0-4]\d(?:0[1-9]|1[0-2])[0-3]\d"
#: The years that a valid date may have.
YEARS = range(1971, 2101)


@dataclass(frozen=True)
class TimeFields:
    """The parsed fields of a column of times. Each array has one entry per cell.

    Attributes:
        date: The year, month and day, as an array (3, cells). All are 0 where a cell has no date.
        order_unknown: Where the day cannot be told from the month, as in 01/02/2024. There, the
            month and day in `date` are just the first and the second number as written.
        seconds: The seconds since midnight, or NaN where a cell has no time of day.
        offset: The minutes ahead of UTC, or NaN where a cell does not say.
        separators: The characters between the numbers of the dates whose order is unknown.
        zone_names: The zones that cells name by an abbreviation, such as "Europe/Berlin" for CET.
    """

    date: Integers
    order_unknown: Mask
    seconds: Floats
    offset: Floats
    separators: set[str] = field(default_factory=set)
    zone_names: set[str] = field(default_factory=set)

    @classmethod
    def empty(cls, size: int) -> Self:
        """Return the fields of `size` cells that have no date, time of day or offset."""
        return cls(
            date=np.zeros((3, size), np.int64),
            order_unknown=np.zeros(size, bool),
            seconds=np.full(size, np.nan),
            offset=np.full(size, np.nan),
        )

    @property
    def has_date(self) -> Mask:
        """A mask of the cells that have a date."""
        return np.asarray(self.date.any(axis=0))

    def epoch_days(self, order: str) -> Floats:
        """Return each cell's date in days since 1 January 1970, or NaN if it has no valid date.

        Dates of unknown order are read in `order`, which is "dmy", "mdy" or "ymd".
        """
        year, month, day = self.date
        if order == "dmy":
            month, day = np.where(self.order_unknown, (day, month), (month, day))
        elif order == "ymd":
            year, month, day = np.where(self.order_unknown, (month, day, year), self.date)
        # A two-digit year lies between 1970 and 2069.
        year = np.where(self.has_date & (year < 100), year + np.where(year < 70, 2000, 1900), year)

        months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
        month_start = months.astype("datetime64[D]").astype(float)
        next_month_start = (months + np.timedelta64(1, "M")).astype("datetime64[D]").astype(float)
        exists = (month >= 1) & (month <= 12) & (day >= 1) & (month_start + day <= next_month_start)
        exists &= (year >= YEARS[0]) & (year <= YEARS[-1])
        return np.where(exists, month_start + day - 1, np.nan)

    def wall_times(self, order: str) -> pd.DatetimeIndex:
        """Return each cell's date and time as written, with no zone, or NaT if either is missing.

        Dates of unknown order are read in `order`, which is "dmy", "mdy" or "ymd".
        """
        seconds = SECONDS_PER_DAY * self.epoch_days(order) + self.seconds
        return pd.DatetimeIndex(seconds.astype("datetime64[s]"))


def _month_number(name: str) -> int:
    """Return the number (1 to 12) of the month called `name`, or 0 if no month has that name."""
    plain_name = unicodedata.normalize("NFKD", name.casefold()).encode("ascii", "ignore").decode()
    for number, pattern in enumerate(_MONTHS, start=1):
        if re.match(pattern, plain_name):
            return number
    return 0


def _match_time(shape: str, start: int, end: int, allow_bare: bool) -> re.Match[str] | None:
    """Return the match of the first date or time format that fits all of `shape[start:end]`.

    `shape` is a cell's text with every digit replaced by 9. Returns None if no format fits. A match
    with an unknown zone or month name does not count. With `allow_bare`, plain numbers such as Unix
    times match too.
    """
    patterns = _PATTERNS + _BARE_NUMBER_PATTERNS if allow_bare else _PATTERNS
    for pattern in patterns:
        if match := pattern.fullmatch(shape, start, end):
            groups = match.groupdict()
            zone = (groups.get("zone") or "z").lower()
            if zone in ABBREVIATIONS and ("name" not in groups or _month_number(groups["name"])):
                return match
    return None


@functools.lru_cache(maxsize=2**14)
def _match_time_or_range(
    shape: str, allow_bare: bool, prefer_range: bool = False
) -> tuple[re.Match[str], ...]:
    """Return the matches of the times in a cell's `shape`: none, one, or a range's start and end.

    `shape` is the cell's text with every digit replaced by 9. With `allow_bare`, plain numbers such
    as Unix times match too. A shape that can be read as one time or as a range gives one time,
    unless `prefer_range` is set.
    """
    if "9" not in shape or len(shape) > _MAX_TIME_LENGTH:
        return ()
    single_time = _match_time(shape, 0, len(shape), allow_bare)
    if single_time and not prefer_range:
        return (single_time,)

    for separator in _RANGE_SEPARATOR.finditer(shape):
        bare_hours = allow_bare and _HOUR_RANGE.fullmatch(shape) is not None
        start = _match_time(shape, 0, separator.start(), bare_hours)
        end = _match_time(shape, separator.end(), len(shape), bare_hours)
        if start and end and start.groupdict().get("hour"):
            return start, end
    if single_time:
        return (single_time,)

    for pattern in _DATES_WITH_HOUR:
        start = pattern.match(shape)
        end = _CLOSING_HOUR.fullmatch(shape, start.end()) if start else None
        if start and end:
            return start, end
    return ()


def looks_like_date(cell: str) -> bool:
    """Return whether `cell` has the form of a date, with or without a time. It need not exist."""
    # A Unix time in seconds or milliseconds, such as "1710441000", or a date such as "20240314".
    if re.fullmatch(rf"\s*(?:1[2-9]\d{{8}}(?:\d{{3}})?|{COMPACT_DATE})\s*", cell):
        return True
    matches = _match_time_or_range(shape_of(cell), False)
    return bool(matches) and "year" in matches[0].groupdict()


def read_times(cells: Cells, allow_bare: bool = True) -> tuple[TimeFields, TimeFields | None]:
    """Parse a column of dates and times, and return (times, ends).

    If cells hold ranges such as "00:00-01:00", `times` has their starts and `ends` their ends.
    Otherwise `ends` is None. The fields of an unreadable cell stay empty. With `allow_bare`, plain
    numbers are read too, as Unix times, spreadsheet day numbers or hours.
    """
    starts = TimeFields.empty(len(cells))
    ends = None
    for group in group_by_shape(cells):
        matches = _match_time_or_range(group.shape, allow_bare)
        if len(matches) == 1 and _offset_is_range_end(group, matches[0]):
            matches = _match_time_or_range(group.shape, allow_bare, prefer_range=True)
        if len(matches) == 2 and matches[1].re is _CLOSING_HOUR:
            start_hour, end_hour = (group.read_integer(match.span("hour")) for match in matches)
            if ((end_hour - start_hour) % 24 != 1).any():  # "10-30" may be half past ten.
                continue
        if len(matches) == 2 and ends is None:
            ends = TimeFields.empty(len(cells))
        for fields, match in zip((starts, ends), matches, strict=False):
            if fields is not None:
                _fill_fields(fields, group, match)
    return starts, ends


def _offset_is_range_end(group: ShapeGroup, match: re.Match[str]) -> bool:
    """Return whether what `match` took for a UTC offset in the cells of `group` ends a range.

    "2024-03-01 02:00-03:00" may be the hour from 02:00 to 03:00, or 02:00 in Brazil (UTC-3).
    """
    groups = match.groupdict()
    if groups.get("sign") != "-" or groups["zone"] or not groups["zone_minutes"]:
        return False
    start, end = (
        60 * group.read_integer(match.span(hour)) + group.read_integer(match.span(minute))
        for hour, minute in (("hour", "minute"), ("zone_hours", "zone_minutes"))
    )
    is_plain_clock = "year" not in groups and not groups["seconds"]
    ends_follow_starts = len(set(end)) > 2 and bool(((end - start) % MINUTES_PER_DAY <= 60).all())
    # No zone is more than 12 hours behind UTC.
    return is_plain_clock or ends_follow_starts or bool(np.mean(end > 12 * 60) > 0.1)


def _fill_fields(fields: TimeFields, group: ShapeGroup, match: re.Match[str]) -> None:
    """Parse the cells of `group` and write their dates, times and offsets into `fields`.

    `match` is a time pattern's match on the group's shape, and shows where each number stands.
    """
    groups = match.groupdict()
    indices = group.indices

    def number(name: str) -> Integers:
        """Return the integer that each cell has at the matched field `name`, such as "hour".

        The cells are those of the group that is being parsed. A field that they lack gives zeros.
        """
        return group.read_integer(match.span(name) if name in groups else (0, 0))

    # A Unix time or a spreadsheet's day number gives the date and the time of day at once.
    if groups.get("epoch") or groups.get("serial"):
        fraction = number("fraction") / 10 ** len(groups.get("fraction") or "")
        serial_seconds = np.rint(
            SECONDS_PER_DAY * (number("serial") - _UNIX_DAY_IN_WORKBOOKS + fraction)
        )
        times = pd.to_datetime(number("epoch") if "epoch" in groups else serial_seconds, unit="s")
        fields.date[:, indices] = times.year, times.month, times.day
        fields.seconds[indices] = (times - times.normalize()).total_seconds()
        fields.offset[indices] = 0 if "epoch" in groups else np.nan
        return

    # The date.
    if "first" in groups:
        fields.date[:, indices] = number("year"), number("first"), number("second")
        fields.order_unknown[indices] = True
        fields.separators.add(groups["mark"])
    elif "year" in groups:
        month = number("month") + (_month_number(groups["name"]) if "name" in groups else 0)
        fields.date[:, indices] = number("year"), month, number("day")

    # The time of day.
    if groups.get("hour"):
        hour = number("hour")
        minute = number("minute")
        second = number("seconds")
        exists = (minute < 60) & (second <= 60)
        if groups.get("meridiem"):
            after_noon = groups["meridiem"].lower() == "p"
            exists &= (hour <= 12) | (after_noon & (hour < 24))
            hour = hour % 12 + (12 if after_noon else 0)
        seconds = 3600 * hour + 60 * minute + second
        fields.seconds[indices] = np.where(exists & (seconds <= SECONDS_PER_DAY), seconds, np.nan)

    # The offset from UTC.
    if groups.get("sign"):
        minutes = 60 * number("zone_hours") + number("zone_minutes")
        fields.offset[indices] = -minutes if groups["sign"] == "-" else minutes
        fields.seconds[indices[minutes > MAX_OFFSET_MINUTES]] = np.nan
    elif groups.get("zone"):
        zone_name, offset = ABBREVIATIONS[groups["zone"].lower()]
        fields.offset[indices] = offset
        fields.zone_names.add(zone_name)
