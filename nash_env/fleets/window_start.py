"""When a fleet's window opens."""

import datetime as dt

import numpy as np
import pandas as pd

from nash_env.errors import InputError
from nash_env.fleets.cars import full_by
from nash_env.fleets.clock import on_clock
from nash_env.fleets.window import HOUR
from nash_env.readers.account import quote
from nash_env.readers.cells import zones
from nash_env.readers.cells.date_formats import YEARS
from nash_env.readers.series import Series


def given_start(start: str | dt.datetime, zone: dt.tzinfo | None) -> pd.Timestamp:
    """The start that a user gives. A date alone means its noon."""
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
    return on_clock(pd.DatetimeIndex([moment.replace(hour=12) if is_date else moment]), zone)[0]


def busiest_noon(
    stays: pd.DataFrame,
    hours: float,
    clip: bool,
    power: float,
    series: dict[str, Series],
    intervals: dict[str, pd.DataFrame],
    warnings: list[str],
) -> pd.Timestamp:
    """The noon whose window holds the most stays, among those that every series spans."""
    noons = pd.DatetimeIndex(_stays_by_noon(stays, hours, clip, power).index)
    if noons.empty:
        raise InputError(
            f"No stay lies within {hours:g} hours from a noon. For daytime stays, start at "
            f"midnight: --start {stays['start'].min():%Y-%m-%d}T00:00. Or set --hours or --clip."
        )
    spanned, spans = np.ones(len(noons), dtype=bool), []
    for role, frame in intervals.items():
        first = frame["start"].iloc[0]
        last = frame["start"].iloc[-1] + pd.Timedelta(minutes=frame["minutes"].iloc[-1])
        spanned &= (noons >= first) & (noons + pd.Timedelta(hours=hours) <= last)
        spans.append(f"{series[role].name} from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}")
    if not spanned.any():
        raise InputError(
            f"The files share no window of {hours:g} hours from a noon: the stays run from "
            f"{stays['start'].min():%Y-%m-%d} to {stays['end'].max():%Y-%m-%d}, and "
            f"{' and '.join(spans)}. Use files of the same days, or set --start and --hours."
        )
    if not spanned[0]:
        warnings.append(
            f"The busiest window starts on {noons[0]:%Y-%m-%d}, which is not covered by "
            f"{' and '.join(spans)}. This is the busiest that is."
        )
    return noons[spanned][0]


def _stays_by_noon(stays: pd.DataFrame, hours: float, clip: bool, power: float) -> "pd.Series[int]":
    """How many stays the window from each noon would hold, the busiest first.

    A tie goes to the window with more energy, and then to the earlier one.
    """
    starts, ends = pd.DatetimeIndex(stays["start"]), pd.DatetimeIndex(stays["end"])
    day = (starts.tz_localize(None) - 12 * HOUR).normalize()
    latest = (ends.tz_localize(None) - 12 * HOUR).normalize()
    ahead = int((latest - day).days.max()) if clip else 0
    found, energy = [], stays["energy_kwh"].to_numpy()
    for shift in range(-int(np.ceil(hours / 24)), ahead + 1):
        noons = day + pd.Timedelta(days=shift, hours=12)
        if starts.tz is not None:
            noons = zones.localize(noons, starts.tz)
        close = noons + hours * HOUR
        held = (starts < close) & (ends > noons) if clip else (starts >= noons) & (ends <= close)
        held &= ~full_by(np.asarray((noons - starts) / HOUR), energy, power)
        found.append(pd.Series(energy[held], noons[held]))
    totals = pd.concat(found).groupby(level=0).agg(["size", "sum"]).round(6)
    return totals.sort_values(["size", "sum"], ascending=False, kind="stable")["size"]
