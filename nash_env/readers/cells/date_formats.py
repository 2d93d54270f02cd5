"""Dates and times of day from text. Which number is the day is left to `date_order`."""

import functools
import re
import unicodedata
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from nash_env.numerics.arrays import Floats
from nash_env.readers.account import Cells, Integers, Mask
from nash_env.readers.cells.shapes import Group, by_shape, shape_of
from nash_env.readers.cells.zones import ABBREVIATIONS

_MONTHS = (
    *("jan|tammi", "feb|fev|helmi", "mar(?:$|[cszt])|maer|mrz|mrt|maa", "apr|avr|huhti"),
    *("ma[yij]|mei|touko", "jun|juin|kesa", "jul|juil|heina", "aug|aou|agu|elo", "sep|syys"),
    *("o[ck]t|loka", "nov|marras", "de[czs]|joulu"),
)
_WORD = r"[^\W\d_]"
_YEAR = r"(?P<year>9999|99(?![9:]))"
_DATES = (
    r"(?P<year>9999)(?P<mark>[-/. ])(?P<month>99?)(?P=mark)(?P<day>99?)",
    rf"(?P<first>99?)(?P<mark>[-/.]) ?(?P<second>99?)(?P=mark) ?{_YEAR}",
    rf"(?P<day>99?)(?:st|nd|rd|th|er)?[-/. ]*(?P<name>{_WORD}{{3,}})[-/., ]*{_YEAR}",
    rf"(?P<name>{_WORD}{{3,}})[-/. ]*(?P<day>99?)(?:st|nd|rd|th)?[-/., ]+{_YEAR}",
    rf"(?P<year>9999)[-/ ](?P<name>{_WORD}{{3,}})[-/ ](?P<day>99?)",
)
_MERIDIEM = r"(?: ?(?P<meridiem>[ap])\.? ?m\b\.?)?"
_CLOCK = (
    r"(?P<hour>99?)(?:(?:[:.]| ?h ?)(?P<minute>99)(?:[:.](?P<seconds>99)(?:[.,]9+)?)?"
    r"|h|(?= ?[ap]\.?m))"
    rf"{_MERIDIEM}(?: ?(?:uhr|uur|h)\b)?"
)
_ZONE = (
    r"(?: ?\(?(?P<zone>[a-z]{1,4})\)?)?"
    r"(?: ?(?P<sign>[-+])(?P<zone_hours>99?)(?::?(?P<zone_minutes>99))?)?"
    r"(?: ?\([^()]*\)| ?\[[\w/]+\])?"
)
_WEEKDAY = rf"(?:{_WORD}{{2,}}\.?,? +)??"
_BETWEEN = r"(?:t|_|[, ]+(?:(?:at|um|à|om|kl\.?|klo|-) +)?)"
_PATTERNS = [
    re.compile(rf" *'?{pattern} *", re.IGNORECASE)
    for pattern in (
        *(rf"{_WEEKDAY}{date}\.?(?:{_BETWEEN}{_CLOCK}{_ZONE})?" for date in _DATES),
        *(rf"(?=99?:){_CLOCK},? +{date}" for date in _DATES),
        rf"{_WEEKDAY}(?P<name>{_WORD}{{3}}) +(?P<day>99?) {_CLOCK}{_ZONE} (?P<year>9999)",
        rf"(?P<year>9999)(?P<month>99)(?P<day>99)[t _]"
        rf"(?P<hour>99):?(?P<minute>99)(?::?(?P<seconds>99))?{_ZONE}",
        rf"(?:kl\.? )?(?=99?(?:[:h]|\.99\.| ?[ap]\.?m)){_CLOCK}{_ZONE}",
    )
]
# The start of "2025-01-13 Kl. 00-01". It is a time only if the next hour follows.
_DATES_WITH_HOUR = [
    re.compile(rf" *{_WEEKDAY}{date}\.?{_BETWEEN}(?P<hour>99?)(?= ?-)", re.IGNORECASE)
    for date in _DATES
]
_CLOSING_HOUR = re.compile(r" ?- ?(?P<hour>99?)(?: ?(?:uhr|uur|h))? *", re.IGNORECASE)
# Numbers that are times only in a column whose name says so.
_BARE = [
    re.compile(rf" *{pattern} *")
    for pattern in (
        r"(?P<year>9999)(?P<month>99)(?P<day>99)(?:(?P<hour>99)(?P<minute>99)(?P<seconds>99)?)?",
        r"(?P<epoch>9{10})(?:999|\.9+(?:e9)?)?",
        r"(?P<serial>99999)(?:[.,](?P<fraction>9{1,12})9*(?:e9)?)?",
        r"(?P<hour>99?)(?:\.(?P<minute>99))?",
    )
]
_UNIX_DAY_IN_WORKBOOKS = 25569
COMPACT_DATE = r"20[0-4]\d(?:0[1-9]|1[0-2])[0-3]\d"
YEARS = range(1971, 2101)


@dataclass(frozen=True)
class Parts:
    """The fields of a column of times, one entry a cell.

    `date` holds year, month and day, (3, n), and is 0 where a cell has none. Where `open_order` is
    set, its last two are merely the first two numbers as written. `seconds` since midnight and
    `offset` (minutes ahead of UTC) are NaN where a cell has none.
    """

    date: Integers
    open_order: Mask
    seconds: Floats
    offset: Floats
    marks: set[str] = field(default_factory=set)
    zones: set[str] = field(default_factory=set)

    @classmethod
    def empty(cls, size: int) -> Self:
        nothing = np.full(size, np.nan)
        return cls(np.zeros((3, size), np.int64), np.zeros(size, bool), nothing, nothing.copy())

    @property
    def dated(self) -> Mask:
        return np.asarray(self.date.any(axis=0))

    def days(self, order: str) -> Floats:
        """Days since 1970, or NaN where there is no such date in that `order`."""
        year, month, day = self.date
        if order == "dmy":
            month, day = np.where(self.open_order, (day, month), (month, day))
        elif order == "ymd":
            year, month, day = np.where(self.open_order, (month, day, year), self.date)
        year = np.where(self.dated & (year < 100), year + np.where(year < 70, 2000, 1900), year)
        months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
        edges = months, months + np.timedelta64(1, "M")
        first, following = (edge.astype("datetime64[D]").astype(float) for edge in edges)
        exists = (month >= 1) & (month <= 12) & (day >= 1) & (first + day <= following)
        exists &= (year >= YEARS[0]) & (year <= YEARS[-1])
        return np.where(exists, first + day - 1, np.nan)

    def wall(self, order: str) -> pd.DatetimeIndex:
        """The times as a clock shows them."""
        seconds = 86400 * self.days(order) + self.seconds
        return pd.DatetimeIndex(seconds.astype("datetime64[s]"))


def _month(name: str) -> int:
    plain = unicodedata.normalize("NFKD", name.casefold()).encode("ascii", "ignore").decode()
    return next((n for n, names in enumerate(_MONTHS, start=1) if re.match(names, plain)), 0)


def _match(shape: str, start: int, end: int, bare: bool) -> re.Match[str] | None:
    for pattern in _PATTERNS + _BARE * bare:
        if match := pattern.fullmatch(shape, start, end):
            found = match.groupdict()
            zone = (found.get("zone") or "z").lower()
            if zone in ABBREVIATIONS and ("name" not in found or _month(found["name"])):
                return match
    return None


@functools.lru_cache(maxsize=2**14)
def _matches(shape: str, bare: bool, ranged: bool = False) -> tuple[re.Match[str], ...]:
    """The one time in a shape, or the two of a range."""
    if "9" not in shape or len(shape) > 140:
        return ()
    whole = _match(shape, 0, len(shape), bare)
    if whole and not ranged:
        return (whole,)
    for dash in re.finditer(r" (?:-|to|bis|à|tot|till?) |[-/]", shape):
        hours = bare and re.fullmatch(r"[9. ]{1,6}-[9. ]{1,6}", shape) is not None
        start = _match(shape, 0, dash.start(), hours)
        end = _match(shape, dash.end(), len(shape), hours)
        if start and end and start.groupdict().get("hour"):
            return start, end
    for pattern in _DATES_WITH_HOUR if not whole else ():
        if (start := pattern.match(shape)) and (end := _CLOSING_HOUR.fullmatch(shape, start.end())):
            return start, end
    return (whole,) if whole else ()


def is_dated(cell: str) -> bool:
    """Whether a cell holds a date, by its look alone."""
    if re.fullmatch(rf"\s*(?:1[2-9]\d{{8}}(?:\d{{3}})?|{COMPACT_DATE})\s*", cell):
        return True
    matches = _matches(shape_of(cell), False)
    return bool(matches) and "year" in matches[0].groupdict()


def read_times(cells: Cells, bare: bool = True) -> tuple[Parts, Parts | None]:
    """The times in a column, and their ends if it holds ranges."""
    starts, ends = Parts.empty(len(cells)), None
    for group in by_shape(cells):
        matches = _matches(group.shape, bare)
        if len(matches) == 1 and _is_range(group, matches[0]):
            matches = _matches(group.shape, bare, ranged=True)
        if len(matches) == 2 and matches[1].re is _CLOSING_HOUR:
            first, last = (group.digits(match.span("hour")) for match in matches)
            if ((last - first) % 24 != 1).any():  # "10-30" may be half past ten
                continue
        if len(matches) == 2 and ends is None:
            ends = Parts.empty(len(cells))
        for parts, match in zip((starts, ends), matches, strict=False):
            if parts is not None:
                _fill(parts, group, match)
    return starts, ends


def _is_range(group: Group, match: re.Match[str]) -> bool:
    """Whether "2024-03-01 02:00-03:00" is an hour of the night, and not a time in Brazil."""
    found = match.groupdict()
    if found.get("sign") != "-" or found["zone"] or not found["zone_minutes"]:
        return False
    start, end = (
        60 * group.digits(match.span(hour)) + group.digits(match.span(minute))
        for hour, minute in (("hour", "minute"), ("zone_hours", "zone_minutes"))
    )
    undated = "year" not in found and not found["seconds"]
    steps = len(set(end)) > 2 and bool(((end - start) % 1440 <= 60).all())
    return undated or steps or bool(np.mean(end > 12 * 60) > 0.1)


def _fill(parts: Parts, group: Group, match: re.Match[str]) -> None:
    found, places = match.groupdict(), group.places

    def number(name: str) -> Integers:
        return group.digits(match.span(name) if name in found else (0, 0))

    if found.get("epoch") or found.get("serial"):
        fraction = number("fraction") / 10 ** len(found.get("fraction") or "")
        serial = np.rint(86400 * (number("serial") - _UNIX_DAY_IN_WORKBOOKS + fraction))
        times = pd.to_datetime(number("epoch") if "epoch" in found else serial, unit="s")
        parts.date[:, places] = times.year, times.month, times.day
        parts.seconds[places] = (times - times.normalize()).total_seconds()
        parts.offset[places] = 0 if "epoch" in found else np.nan
        return
    if "first" in found:
        parts.date[:, places] = number("year"), number("first"), number("second")
        parts.open_order[places] = True
        parts.marks.add(found["mark"])
    elif "year" in found:
        month = number("month") + (_month(found["name"]) if "name" in found else 0)
        parts.date[:, places] = number("year"), month, number("day")
    if found.get("hour"):
        hour, minute, second = number("hour"), number("minute"), number("seconds")
        exists = (minute < 60) & (second <= 60)
        if found.get("meridiem"):
            after_noon = found["meridiem"].lower() == "p"
            exists &= (hour <= 12) | (after_noon & (hour < 24))
            hour = hour % 12 + 12 * after_noon
        seconds = 3600 * hour + 60 * minute + second
        parts.seconds[places] = np.where(exists & (seconds <= 86400), seconds, np.nan)
    if found.get("sign"):
        minutes = 60 * number("zone_hours") + number("zone_minutes")
        parts.offset[places] = -minutes if found["sign"] == "-" else minutes
        parts.seconds[places[minutes > 14 * 60]] = np.nan
    elif found.get("zone"):
        zone, parts.offset[places] = ABBREVIATIONS[found["zone"].lower()]
        parts.zones.add(zone)
