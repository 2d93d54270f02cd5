"""The one clock on which a fleet's files meet, and their contents on it."""

import datetime as dt

import pandas as pd

from nash_env.errors import InputError
from nash_env.readers.account import quote
from nash_env.readers.cells import units, zones
from nash_env.readers.columns.production import advice
from nash_env.readers.records import TOO_LONG, Records, implausible
from nash_env.readers.series import Series


def shared_zone(
    own: dt.tzinfo | None, records: Records, series: list[Series], given: bool, warnings: list[str]
) -> dt.tzinfo | None:
    """Return the zone in which the files meet, or None where all are on one unnamed clock.

    `own` is the zone that the user has `given`, or else that of the records.
    """
    # A list, since two files may have one name, and one workbook may hold them all.
    stated = [(records.name, own), *((one.name, one.intervals["start"].dt.tz) for one in series)]
    fixed = [(one.name, one.written_in) for one in series if one.written_in]
    unstated = [records.name] if own is None else []
    unstated += [one.name for one in series if not (one.intervals["start"].dt.tz or one.written_in)]
    if given or not unstated:
        return own
    local = [(name, zone) for name, zone in stated if zone not in (None, dt.UTC)]
    not_local = [(name, zone) for name, zone in stated if zone == dt.UTC] + fixed
    if not (local or not_local):
        return next((one.implied_zone for one in series if one.implied_zone), None)
    if not local or own == dt.UTC:
        name, zone = not_local[0]
        raise InputError(
            f"{name} is in {zone}, but {unstated[0]} names no time zone, so their hours cannot be "
            "matched. Name the local zone with --timezone, such as Europe/Oslo or UTC."
        )
    zone = _one_local_zone(local, unstated[0], series)
    warnings.append(
        f"No time zone is named in {' or '.join(unstated)}, so the clock of the other files "
        f"({zone}) is assumed. If that is wrong, set --timezone."
    )
    return zone


def _one_local_zone(
    named: list[tuple[str, dt.tzinfo | None]], unstated: str, series: list[Series]
) -> dt.tzinfo | None:
    """Return the zone that some files have `named`, unless their clocks differ during a series."""
    # A zone with a name knows its clock changes, so it comes before a bare offset.
    named = sorted(named, key=lambda pair: isinstance(pair[1], dt.timezone))
    first_name, first_zone = named[0]
    if len(named) == 1:
        return first_zone
    zoned = [one.intervals["start"] for one in series if one.intervals["start"].dt.tz]
    # The shortest series, since a bare offset such as +01:00 holds only for its own season.
    times = min(zoned, key=lambda starts: starts.max() - starts.min())
    for name, zone in named[1:]:
        clocks = [times.dt.tz_convert(each).dt.tz_localize(None) for each in (first_zone, zone)]
        if not clocks[0].equals(clocks[1]):
            raise InputError(
                f"{first_name} is in {first_zone} and {name} in {zone}, but {unstated} names no "
                "time zone, and may be in either. Name its zone with --timezone."
            )
    return first_zone


def on_clock(wall: pd.DatetimeIndex, zone: dt.tzinfo | None) -> pd.DatetimeIndex:
    """Times in `zone`. Of those without one, a repeated time is the second of a clock change."""
    if zone is None or wall.tz is not None:
        return wall if zone is None else wall.tz_convert(zone)
    return zones.localize(wall, zone, ~wall.duplicated())


def in_model_units(series: Series, role: str, zone: dt.tzinfo | None) -> pd.DataFrame:
    """Prices per kWh or loads in kW, on the shared clock."""
    name = series.unit or ""
    unit = units.price_unit(name) if role == "price" else units.amount_unit(name)
    if unit is None or ("/" in name) != (role == "price"):
        examples = "EUR/MWh, EUR/kWh or ct/kWh" if role == "price" else "kW, MW or kWh"
        found = f"is in {name}" if name else "has no unit that can be told"
        raise InputError(
            f"{series.name}: the {role} {quote(series.columns['value'])} {found}. "
            f"Set --{role}-unit {examples}, or choose another column with --{role}-column."
        )
    if series.production:
        flag = f"--{role}-option production=subtract"
        raise InputError(f"{series.name}: {advice(series.production, flag)}")
    frame = series.intervals
    factor = unit.factor * (60 / frame["minutes"] if unit.measures == "energy" else 1)
    starts = on_clock(on_clock(pd.DatetimeIndex(frame["start"]), series.written_in), zone)
    converted = frame.assign(start=starts, value=frame["value"] * factor)
    return converted.sort_values("start", kind="stable")


def plausible_stays(
    records: Records, zone: dt.tzinfo | None, max_energy: float, keep_long: bool = False
) -> tuple[pd.DataFrame, dict[str, int]]:
    """Return the stays on the shared clock that a car could make, and count the rest by reason.

    With `keep_long`, a stay of many weeks is kept if it lies within the time of the other stays.
    """
    stays, left_out = records.stays.copy(), {}
    if zone is not None:
        for edge in ("start", "end"):
            times = pd.DatetimeIndex(stays[edge])
            stays[edge] = times.tz_convert(zone) if times.tz else zones.localize(times, zone)
    kept = (stays["end"] > stays["start"]).to_numpy().copy()
    if not kept.all():
        left_out["within the hour that clocks skip"] = int((~kept).sum())
    faults = implausible(records.stays, max_energy)
    if keep_long:
        others = stays[~faults[TOO_LONG]]
        is_within = (stays["start"] >= others["start"].min()) & (
            stays["end"] <= others["end"].max()
        )
        faults[TOO_LONG] = faults[TOO_LONG] & ~is_within.to_numpy()
    for reason, found in faults.items():
        if (found & kept).any():
            left_out[f"implausible, {reason}"] = int((found & kept).sum())
        kept &= ~found
    if not kept.any():
        raise InputError(
            f"{records.name}: every stay is left out ({'; '.join(left_out)}). "
            "Check --unit and --date-order, or raise --max-energy."
        )
    return stays[kept], left_out
