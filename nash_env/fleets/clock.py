"""Choosing one time zone for all of a site's files, and converting their contents to it."""

import datetime as dt
from collections.abc import Sequence

import pandas as pd

from nash_env.errors import InputError
from nash_env.readers.account import quote
from nash_env.readers.cells import units, zones
from nash_env.readers.columns.production import production_message
from nash_env.readers.records import TOO_LONG_REASON, Records, find_implausible
from nash_env.readers.series import Series


def choose_shared_zone(
    records_zone: dt.tzinfo | None,
    records: Records,
    all_series: list[Series],
    is_user_given: bool,
    warnings: list[str],
) -> dt.tzinfo | None:
    """Return the time zone in which to join `records` and `all_series`, or None if unknown.

    `all_series` are the site's price and load series. `records_zone` is the user's zone if
    `is_user_given`, and otherwise the one that the records name, if any. If a file names no zone,
    assume the other files' local zone and append a warning to `warnings`. Raise InputError if the
    other files do not settle which zone that is.
    """
    # Lists, not dicts, because two files may have the same name, or all be in the same workbook.
    stated_zones = [(records.name, records_zone)]
    stated_zones += [(series.name, series.intervals["start"].dt.tz) for series in all_series]
    written_zones = [(series.name, series.written_in) for series in all_series if series.written_in]
    files_without_zone = [records.name] if records_zone is None else []
    files_without_zone += [
        series.name
        for series in all_series
        if not (series.intervals["start"].dt.tz or series.written_in)
    ]
    if is_user_given or not files_without_zone:
        return records_zone

    # Neither UTC, nor a zone that a file's format fixes, shows what the site's own clocks read.
    local_zones = [(name, zone) for name, zone in stated_zones if zone not in (None, dt.UTC)]
    other_zones = [(name, zone) for name, zone in stated_zones if zone == dt.UTC] + written_zones
    if not (local_zones or other_zones):
        return next((series.implied_zone for series in all_series if series.implied_zone), None)
    if not local_zones or records_zone == dt.UTC:
        name, zone = other_zones[0]
        raise InputError(
            f"{name} is in {zone}, but {files_without_zone[0]} names no time zone, so their hours "
            "cannot be matched. Name the local zone with --timezone, such as Europe/Oslo or UTC."
        )

    zone = _choose_local_zone(local_zones, files_without_zone[0], all_series)
    warnings.append(
        f"No time zone is named in {' or '.join(files_without_zone)}, so the clock of the other "
        f"files ({zone}) is assumed. If that is wrong, set --timezone."
    )
    return zone


def _choose_local_zone(
    local_zones: Sequence[tuple[str, dt.tzinfo | None]],
    file_without_zone: str,
    all_series: list[Series],
) -> dt.tzinfo | None:
    """Return the first named zone of the (file name, zone) pairs `local_zones`, or else the first.

    A named zone is one that is not a bare UTC offset. Raise an InputError that names
    `file_without_zone` if the zones' clocks differ at any time of the shortest of `all_series` that
    has a zone.
    """
    # A named zone knows its clock changes, so it is preferred to a bare offset.
    local_zones = sorted(local_zones, key=lambda pair: isinstance(pair[1], dt.timezone))
    first_name, first_zone = local_zones[0]
    if len(local_zones) == 1:
        return first_zone

    start_columns = [series.intervals["start"] for series in all_series]
    zoned_columns = [starts for starts in start_columns if starts.dt.tz]
    # Use the shortest series, because a bare offset such as +01:00 holds only for part of the year.
    times = min(zoned_columns, key=lambda starts: starts.max() - starts.min())
    for name, zone in local_zones[1:]:
        first_clock = times.dt.tz_convert(first_zone).dt.tz_localize(None)
        other_clock = times.dt.tz_convert(zone).dt.tz_localize(None)
        if not first_clock.equals(other_clock):
            raise InputError(
                f"{first_name} is in {first_zone} and {name} in {zone}, but {file_without_zone} "
                "names no time zone, and may be in either. Name its zone with --timezone."
            )
    return first_zone


def to_zone(times: pd.DatetimeIndex, zone: dt.tzinfo | None) -> pd.DatetimeIndex:
    """Return `times` in the time zone `zone`, or unchanged if `zone` is None.

    Times that have a zone are converted. Times without one are read as clock times in `zone`, and a
    time that appears twice is taken as the first and second pass of the hour when clocks go back.
    """
    if zone is None:
        return times
    if times.tz is not None:
        return times.tz_convert(zone)
    return zones.localize(times, zone, ~times.duplicated())


def convert_series(series: Series, role: str, zone: dt.tzinfo | None) -> pd.DataFrame:
    """Return the rows of `series` in the game's units, sorted by their start times in `zone`.

    The new table has the columns "start", "minutes" and "value". The values become prices per kWh
    if `role` is "price", and kW if it is "load". Raise InputError if the series' unit does not suit
    the role, or if its values may be energy that is produced, not consumed.
    """
    unit_name = series.unit or ""
    unit = units.price_unit(unit_name) if role == "price" else units.amount_unit(unit_name)
    if unit is None or ("/" in unit_name) != (role == "price"):
        examples = "EUR/MWh, EUR/kWh or ct/kWh" if role == "price" else "kW, MW or kWh"
        problem = f"is in {unit_name}" if unit_name else "has no recognisable unit"
        raise InputError(
            f"{series.name}: the {role} {quote(series.columns['value'])} {problem}. "
            f"Set --{role}-unit {examples}, or choose another column with --{role}-column."
        )
    if series.production:
        flag = f"--{role}-option production=subtract"
        raise InputError(f"{series.name}: {production_message(series.production, flag)}")

    rows = series.intervals
    factor = unit.factor * (60 / rows["minutes"] if unit.measures == "energy" else 1)
    starts = to_zone(to_zone(pd.DatetimeIndex(rows["start"]), series.written_in), zone)
    converted = rows.assign(start=starts, value=rows["value"] * factor)
    return converted.sort_values("start", kind="stable")


def select_plausible_stays(
    records: Records, zone: dt.tzinfo | None, max_energy: float, keep_long: bool = False
) -> tuple[pd.DataFrame, dict[str, int]]:
    """Return the plausible stays of `records`, with times in `zone`, and counts of the others.

    The stays are a new table of "start", "end" and "energy_kwh", indexed by row in the file. The
    counts are by reason: a stay may be too long, too fast, over `max_energy` kWh, or within the
    hour that clocks skip. With `keep_long`, a stay of many weeks is kept if it lies within the time
    span of the other stays. Raise InputError if no stay remains.
    """
    stays = records.stays.copy()
    if zone is not None:
        for column in ("start", "end"):
            times = pd.DatetimeIndex(stays[column])
            stays[column] = times.tz_convert(zone) if times.tz else zones.localize(times, zone)

    left_out = {}
    is_kept = (stays["end"] > stays["start"]).to_numpy().copy()
    if not is_kept.all():
        left_out["within the hour that clocks skip"] = int((~is_kept).sum())

    faults = find_implausible(records.stays, max_energy)
    if keep_long:
        short_stays = stays[~faults[TOO_LONG_REASON]]
        starts_within = stays["start"] >= short_stays["start"].min()
        ends_within = stays["end"] <= short_stays["end"].max()
        faults[TOO_LONG_REASON] = (
            faults[TOO_LONG_REASON] & ~(starts_within & ends_within).to_numpy()
        )
    for reason, has_fault in faults.items():
        if (has_fault & is_kept).any():
            left_out[f"implausible, {reason}"] = int((has_fault & is_kept).sum())
        is_kept &= ~has_fault

    if not is_kept.any():
        raise InputError(
            f"{records.name}: every stay is left out ({'; '.join(left_out)}). "
            "Check --unit and --date-order, or raise --max-energy."
        )
    return stays[is_kept], left_out
