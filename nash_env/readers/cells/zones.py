"""Find time zones by name, by abbreviation, or from the offsets or clock changes in a file.

A wall time is a date and time as a local clock shows it, with no zone attached.
"""

import datetime as dt
import functools
import re
import zoneinfo

import numpy as np
import pandas as pd

from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats
from nash_env.readers.account import Mask, quote
from nash_env.readers.cells.vocabulary import normalize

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
#: For each lower-case abbreviation, the name of its zone and its offset from UTC in minutes.
ABBREVIATIONS = {"utc": ("UTC", 0), "gmt": ("UTC", 0), "z": ("UTC", 0)} | {
    abbreviation: (zone, 60 * (hours + extra_hours))
    for zone, (hours, winter, summer) in _ZONES.items()
    for extra_hours, abbreviations in ((0, winter), (1, summer))
    for abbreviation in abbreviations.split()
}

# "+01:00", "-0500" or "UTC+1". The groups are the sign, the hours and the minutes.
_OFFSET = re.compile(r"(?:utc|gmt)? ?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?(?!\d)", re.IGNORECASE)


@functools.cache
def _zone_names() -> dict[str, str]:
    """Return the proper spelling of every available zone's name, by its lower-case spelling."""
    return {name.casefold(): name for name in zoneinfo.available_timezones()}


def find_zone(name: str) -> dt.tzinfo | None:
    """Return the zone for a `name` like "Europe/Oslo", "CET" or "+01:00", or None if unknown."""
    name = name.strip().casefold()
    if match := _OFFSET.fullmatch(name):
        offset = dt.timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return dt.timezone(-offset if match[1] == "-" else offset)
    full_name = ABBREVIATIONS[name][0] if name in ABBREVIATIONS else _zone_names().get(name)
    if full_name is None:
        return None
    return dt.UTC if full_name.endswith("UTC") else zoneinfo.ZoneInfo(full_name)


def require_zone(name: str | None) -> dt.tzinfo | None:
    """Return the zone that a user has named, or None if `name` is None.

    Raises `InputError` if no zone has that name.
    """
    if name is None:
        return None
    zone = find_zone(name)
    if zone is None:
        raise InputError(f"Unknown time zone {quote(name)}. Use a name like Europe/Oslo or UTC.")
    return zone


def header_zone(header: str) -> dt.tzinfo | None:
    """Return the zone in a header such as "HourUTC", "Time (UTC+1)" or "MTU (CET)", or None."""
    if offset := re.search(r"(?:utc|gmt) ?[-+][\d:]+", header, re.IGNORECASE):
        return find_zone(offset[0])

    capital_words = set(re.findall(r"\b[A-Z]{3,4}\b", header))
    if "BST" in capital_words:  # In "GMT/BST", GMT is only the name of the winter time.
        return find_zone("bst")
    if "AEST" in capital_words and "AEDT" not in capital_words:
        return find_zone("+10:00")  # Australia's electricity market uses AEST all year.

    # Names such as "Europe/Oslo" come first. An abbreviation of four letters must be in capitals.
    names = re.findall(r"[A-Za-z]+/[A-Za-z_]+", header)
    names += [
        word for word in normalize(header).split() if word in ABBREVIATIONS and len(word) == 3
    ]
    names += [word for word in re.findall(r"\b[A-Z]{4}\b", header) if word.lower() in ABBREVIATIONS]
    return next(filter(None, map(find_zone, names)), None)


def zone_of_offsets(
    instants: pd.DatetimeIndex, offsets: Floats, preferred_zones: list[dt.tzinfo]
) -> dt.tzinfo | None:
    """Return a zone whose clock is `offsets` minutes ahead of UTC at the UTC times `instants`.

    A zone must fit over 99% of the times. `preferred_zones` are tried first. Failing those, a
    constant offset gives a fixed zone, and varying offsets give the first common zone that fits, or
    None if none does.
    """
    is_constant = np.ptp(offsets) == 0
    for zone in preferred_zones + ([] if is_constant else likely_zones()):
        ahead = instants.tz_convert(zone).tz_localize(None) - instants.tz_localize(None)
        if np.mean(ahead.total_seconds() / 60 == offsets) > 0.99:
            return zone
    return dt.timezone(dt.timedelta(minutes=offsets[0])) if is_constant else None


def is_missing(times: pd.DatetimeIndex) -> Mask:
    """Return a mask of the `times` that are NaT."""
    return np.asarray(times.isna())


def localize(
    wall: pd.DatetimeIndex, zone: dt.tzinfo, is_first: Mask | bool = True
) -> pd.DatetimeIndex:
    """Return the zoneless times `wall` as times in `zone`.

    A time that occurs twice when clocks go back is the earlier one where `is_first` is True. A time
    that is skipped when clocks go forward is read as if the clock had not been changed yet.
    """
    is_first = np.full(len(wall), is_first)
    instants = wall.tz_localize(zone, ambiguous=is_first, nonexistent="NaT")
    skipped = is_missing(instants) & ~is_missing(wall)
    if not skipped.any():
        return instants
    # Count 24 hours on from the same time of the day before, which does exist.
    day = pd.Timedelta(days=1)
    day_before = (wall - day).tz_localize(zone, ambiguous=is_first, nonexistent="shift_forward")
    return pd.DatetimeIndex(instants.where(~skipped, day_before + day))


def at_clock_change(wall: pd.DatetimeIndex, zone: dt.tzinfo) -> Mask:
    """Return a mask of the zoneless times `wall` that a clock change in `zone` repeats or skips."""
    instants = wall.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    return is_missing(instants) & ~is_missing(wall)


def likely_zones() -> list[dt.tzinfo]:
    """Return the zones to try when a file names none: one for each common rule of clock changes."""
    return [zoneinfo.ZoneInfo(name) for name in _ZONES]


def count_irregular_steps(times: pd.DatetimeIndex) -> int:
    """Return how many of the steps between the sorted `times` differ from the commonest step."""
    steps = pd.Series(times.sort_values()).diff().dropna()
    return len(steps) - int(steps.value_counts().to_numpy().max(initial=0))


def zone_of_clock_changes(wall: pd.DatetimeIndex, is_first: Mask) -> dt.tzinfo | None:
    """Return the zone whose clock changes best explain the hours that `wall` repeats or skips.

    `wall` has a series' zoneless times, and `is_first` marks the earlier of two equal times.
    Returns None if no zone makes the steps between the times more regular.
    """
    best_zone = None
    fewest_irregular = count_irregular_steps(wall)
    for zone in likely_zones():
        if not fewest_irregular:
            break
        irregular = count_irregular_steps(localize(wall, zone, is_first))
        if irregular < fewest_irregular:
            best_zone = zone
            fewest_irregular = irregular
    return best_zone
