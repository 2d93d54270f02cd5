"""The one clock on which a fleet's files meet, and their contents on it."""

import datetime as dt

import pandas as pd

from nash_env.errors import InputError
from nash_env.readers.account import quote
from nash_env.readers.cells import units, zones
from nash_env.readers.records import Records, implausible
from nash_env.readers.series import Series


def shared_zone(
    own: dt.tzinfo | None, records: Records, series: list[Series], given: bool, warnings: list[str]
) -> dt.tzinfo | None:
    """The clock on which the files meet. None, where all are on one unnamed clock."""
    # A list, since two files may have one name, and one workbook may hold them all.
    stated = [(records.name, own), *((one.name, one.intervals["start"].dt.tz) for one in series)]
    unstated = [name for name, zone in stated if zone is None]
    local = [zone for _, zone in stated if zone not in (None, dt.UTC)]
    if given or not unstated:
        return own
    if len(unstated) == len(stated):
        return next((one.implied_zone for one in series if one.implied_zone), None)
    if not local or own == dt.UTC:
        in_utc = next(name for name, zone in stated if zone == dt.UTC)
        raise InputError(
            f"{in_utc} is in UTC, but {unstated[0]} names no time zone, so their hours cannot be "
            "matched. Name the local zone with --timezone, such as Europe/Oslo or UTC."
        )
    warnings.append(
        f"No time zone is named in {' or '.join(unstated)}, so the clock of the other files "
        f"({local[0]}) is assumed. If that is wrong, set --timezone."
    )
    return local[0]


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
    frame = series.intervals
    factor = unit.factor * (60 / frame["minutes"] if unit.measures == "energy" else 1)
    starts = on_clock(pd.DatetimeIndex(frame["start"]), zone)
    converted = frame.assign(start=starts, value=frame["value"] * factor)
    return converted.sort_values("start", kind="stable")


def plausible_stays(
    records: Records, zone: dt.tzinfo | None, max_energy: float
) -> tuple[pd.DataFrame, dict[str, int]]:
    """The stays on the shared clock that a car could make, and a count of the rest by reason."""
    stays, left_out = records.stays.copy(), {}
    if zone is not None:
        for edge in ("start", "end"):
            times = pd.DatetimeIndex(stays[edge])
            stays[edge] = times.tz_convert(zone) if times.tz else zones.localize(times, zone)
    kept = (stays["end"] > stays["start"]).to_numpy().copy()
    if not kept.all():
        left_out["within the hour that clocks skip"] = int((~kept).sum())
    for reason, found in implausible(records.stays, max_energy).items():
        if (found & kept).any():
            left_out[f"implausible, {reason}"] = int((found & kept).sum())
        kept &= ~found
    if not kept.any():
        raise InputError(
            f"{records.name}: every stay is left out ({'; '.join(left_out)}). "
            "Check --unit and --date-order, or raise --max-energy."
        )
    return stays[kept], left_out
