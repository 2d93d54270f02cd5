"""Time zones: by name, by abbreviation, and from the offsets or clock changes that a file shows."""

import datetime as dt
import functools
import re
import zoneinfo

import numpy as np
import pandas as pd

from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats
from nash_env.readers.account import Mask, quote
from nash_env.readers.cells.vocabulary import words

# Each zone, its standard offset in hours, and its abbreviations for winter and summer.
_ZONES = {
    "Europe/Berlin": (1, "cet mez", "cest mesz"),
    "Europe/London": (0, "wet", "bst west"),
    "Europe/Helsinki": (2, "eet oez", "eest oesz"),
    "America/New_York": (-5, "est", "edt"),
    "America/Chicago": (-6, "cst", "cdt"),
    "America/Denver": (-7, "mst", "mdt"),
    "America/Los_Angeles": (-8, "pst", "pdt"),
    "America/Anchorage": (-9, "akst", "akdt"),
    "Pacific/Honolulu": (-10, "hst", ""),
    "Australia/Perth": (8, "awst", ""),
    "Australia/Sydney": (10, "aest", "aedt"),
    "Pacific/Auckland": (12, "nzst", "nzdt"),
}
#: The zone of each abbreviation, and its offset in minutes.
ABBREVIATIONS = {"utc": ("UTC", 0), "gmt": ("UTC", 0), "z": ("UTC", 0)} | {
    abbreviation: (zone, 60 * (hours + summer))
    for zone, (hours, *seasons) in _ZONES.items()
    for summer, abbreviations in enumerate(seasons)
    for abbreviation in abbreviations.split()
}

_OFFSET = re.compile(r"(?:utc|gmt)? ?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?(?!\d)", re.IGNORECASE)


@functools.cache
def _names() -> dict[str, str]:
    return {name.casefold(): name for name in zoneinfo.available_timezones()}


def find_zone(name: str) -> dt.tzinfo | None:
    """The zone called "Europe/Oslo", "CET", "UTC" or "+01:00"."""
    name = name.strip().casefold()
    if offset := _OFFSET.fullmatch(name):
        size = dt.timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return dt.timezone(-size if offset[1] == "-" else size)
    known = ABBREVIATIONS[name][0] if name in ABBREVIATIONS else _names().get(name)
    if known is None:
        return None
    return dt.UTC if known.endswith("UTC") else zoneinfo.ZoneInfo(known)


def given_zone(name: str | None) -> dt.tzinfo | None:
    """The zone that a user names, if any."""
    zone = None if name is None else find_zone(name)
    if name is not None and zone is None:
        raise InputError(f"Unknown time zone {quote(name)}. Use a name like Europe/Oslo or UTC.")
    return zone


def header_zone(header: str) -> dt.tzinfo | None:
    """The zone in a header such as "HourUTC", "Time (UTC+1)" or "MTU (CET/CEST)"."""
    if offset := re.search(r"(?:utc|gmt) ?[-+][\d:]+", header, re.IGNORECASE):
        return find_zone(offset[0])
    capitals = set(re.findall(r"\b[A-Z]{3,4}\b", header))
    if "BST" in capitals:  # beside it, GMT is only the winter's name
        return find_zone("bst")
    if "AEST" in capitals and "AEDT" not in capitals:  # the time of Australia's market, all year
        return find_zone("+10:00")
    named = re.findall(r"[A-Za-z]+/[A-Za-z_]+", header)
    named += [word for word in words(header).split() if word in ABBREVIATIONS and len(word) == 3]
    named += [word for word in re.findall(r"\b[A-Z]{4}\b", header) if word.lower() in ABBREVIATIONS]
    return next(filter(None, map(find_zone, named)), None)


def zone_of_offsets(
    instants: pd.DatetimeIndex, offsets: Floats, named: list[dt.tzinfo]
) -> dt.tzinfo | None:
    """A zone whose clock is `offsets` minutes ahead of UTC at `instants`, best one `named`."""
    fixed = np.ptp(offsets) == 0
    for zone in named + ([] if fixed else likely_zones()):
        ahead = instants.tz_convert(zone).tz_localize(None) - instants.tz_localize(None)
        if np.mean(ahead.total_seconds() / 60 == offsets) > 0.99:
            return zone
    return dt.timezone(dt.timedelta(minutes=offsets[0])) if fixed else None


def missing(times: pd.DatetimeIndex) -> Mask:
    return np.asarray(times.isna())


def localize(
    wall: pd.DatetimeIndex, zone: dt.tzinfo, first: Mask | bool = True
) -> pd.DatetimeIndex:
    """Clock times as instants. `first` picks among the two that share a time as clocks go back."""
    first = np.full(len(wall), first)
    instants = wall.tz_localize(zone, ambiguous=first, nonexistent="NaT")
    skipped = missing(instants) & ~missing(wall)
    if not skipped.any():
        return instants
    # A clock that was not put forward yet: count on from a time that exists.
    day = pd.Timedelta(days=1)
    earlier = (wall - day).tz_localize(zone, ambiguous=first, nonexistent="shift_forward")
    return pd.DatetimeIndex(instants.where(~skipped, earlier + day))


def at_clock_change(wall: pd.DatetimeIndex, zone: dt.tzinfo) -> Mask:
    """Which clock times occur twice in `zone`, or never."""
    return missing(wall.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")) & ~missing(wall)


def likely_zones() -> list[dt.tzinfo]:
    """One zone for each common way to change the clocks."""
    return [zoneinfo.ZoneInfo(name) for name in _ZONES]


def count_irregular(times: pd.DatetimeIndex) -> int:
    """How many of the steps between `times` differ from the commonest."""
    steps = pd.Series(times.sort_values()).diff().dropna()
    return len(steps) - int(steps.value_counts().to_numpy().max(initial=0))


def zone_of_clock_changes(wall: pd.DatetimeIndex, first: Mask) -> dt.tzinfo | None:
    """A zone whose clock changes explain hours that a series repeats or skips, if one does."""
    best, fewest = None, count_irregular(wall)
    for zone in likely_zones():
        if fewest and (count := count_irregular(localize(wall, zone, first))) < fewest:
            best, fewest = zone, count
    return best
