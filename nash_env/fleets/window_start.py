"""Choosing when a fleet's window opens: at the user's time, or at the busiest noon."""

import datetime as dt

import numpy as np
import pandas as pd

from nash_env.errors import InputError
from nash_env.fleets.cars import is_full_after
from nash_env.fleets.clock import to_zone
from nash_env.fleets.window import HOUR
from nash_env.readers.account import quote
from nash_env.readers.cells import zones
from nash_env.readers.cells.date_formats import YEARS
from nash_env.readers.series import Series


def parse_start(start: str | dt.datetime, zone: dt.tzinfo | None) -> pd.Timestamp:
    """Return the user's `start`, in ISO 8601, as a time in `zone`. A date alone means its noon.

    Raise InputError if it cannot be read, or if it has a UTC offset and `zone` is None.
    """
    text = str(start).strip()
    try:
        moment = dt.datetime.fromisoformat(text)
    except ValueError:
        moment = dt.datetime.min
    if moment.year not in YEARS:
        raise InputError(f"--start must read like 2025-01-15T12:00, not {quote(start)}.")
    if moment.tzinfo and zone is None:
        raise InputError("--start has a UTC offset, but the files have none. Set --timezone too.")
    is_date = len(text) <= len("2025-01-15")
    if is_date:
        moment = moment.replace(hour=12)
    return to_zone(pd.DatetimeIndex([moment]), zone)[0]


def find_busiest_noon(
    stays: pd.DataFrame,
    hours: float,
    clip: bool,
    power: float,
    series: dict[str, Series],
    intervals: dict[str, pd.DataFrame],
    warnings: list[str],
) -> pd.Timestamp:
    """Return the noon whose window of `hours` holds the most `stays`, within all the series.

    `stays` has the columns "start", "end" and "energy_kwh". `series` holds the "price" and "load"
    series that were given, and `intervals` their sorted rows, under the same keys. With `clip`, a
    stay that crosses a window's edge counts too, unless charging at `power` kW fills the car before
    the window opens. Append to `warnings` if the series miss a busier window. Raise InputError if
    no window has a stay, or if the series cover none that has.
    """
    noons = pd.DatetimeIndex(_count_stays_by_noon(stays, hours, clip, power).index)
    if noons.empty:
        raise InputError(
            f"No stay lies within {hours:g} hours from a noon. For daytime stays, start at "
            f"midnight: --start {stays['start'].min():%Y-%m-%d}T00:00. Or set --hours or --clip."
        )

    is_covered = np.ones(len(noons), dtype=bool)
    spans = []
    for role, rows in intervals.items():
        first = rows["start"].iloc[0]
        last = rows["start"].iloc[-1] + pd.Timedelta(minutes=rows["minutes"].iloc[-1])
        is_covered &= (noons >= first) & (noons + pd.Timedelta(hours=hours) <= last)
        spans.append(f"{series[role].name} from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}")
    if not is_covered.any():
        raise InputError(
            f"The files share no window of {hours:g} hours from a noon: the stays run from "
            f"{stays['start'].min():%Y-%m-%d} to {stays['end'].max():%Y-%m-%d}, and "
            f"{' and '.join(spans)}. Use files of the same days, or set --start and --hours."
        )
    if not is_covered[0]:
        warnings.append(
            f"The busiest window starts on {noons[0]:%Y-%m-%d}, which is not covered by "
            f"{' and '.join(spans)}. The busiest window that is covered is used instead."
        )
    return noons[is_covered][0]


def _count_stays_by_noon(
    stays: pd.DataFrame, hours: float, clip: bool, power: float
) -> "pd.Series[int]":
    """Return the number of stays in the window of `hours` from each noon, busiest noon first.

    The index holds the noons that have a stay. A tie goes to the window with more energy, and then
    to the earlier one. With `clip`, a stay that crosses a window's edge counts too, unless charging
    at `power` kW fills the car before the window opens.
    """
    starts = pd.DatetimeIndex(stays["start"])
    ends = pd.DatetimeIndex(stays["end"])
    energy = stays["energy_kwh"].to_numpy()
    # The dates of the last noon before each stay's start, and before its end.
    start_dates = (starts.tz_localize(None) - 12 * HOUR).normalize()
    end_dates = (ends.tz_localize(None) - 12 * HOUR).normalize()
    days_back = int(np.ceil(hours / 24))
    days_ahead = int((end_dates - start_dates).days.max()) if clip else 0

    energies_by_noon = []
    for shift in range(-days_back, days_ahead + 1):
        noons = start_dates + pd.Timedelta(days=shift, hours=12)
        if starts.tz is not None:
            noons = zones.localize(noons, starts.tz)
        closings = noons + hours * HOUR
        if clip:
            is_counted = (starts < closings) & (ends > noons)
        else:
            is_counted = (starts >= noons) & (ends <= closings)
        is_counted &= ~is_full_after(np.asarray((noons - starts) / HOUR), energy, power)
        energies_by_noon.append(pd.Series(energy[is_counted], noons[is_counted]))
    totals = pd.concat(energies_by_noon).groupby(level=0).agg(["size", "sum"]).round(6)
    return totals.sort_values(["size", "sum"], ascending=False, kind="stable")["size"]
