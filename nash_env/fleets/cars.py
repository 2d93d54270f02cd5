"""The stays of one window as the agents of a game."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nash_env.errors import InputError
from nash_env.fleets.window import Window
from nash_env.numerics.arrays import Floats
from nash_env.readers.account import name_rows

MAX_LIMITS = 5_000_000


def full_by(hours: Floats, energy: Floats, power: float) -> NDArray[np.bool_]:
    """Which cars are full so many hours after they arrived, if they charged at once."""
    return (hours > 0) & (energy <= power * hours + 1e-9)


def cars_in(
    stays: pd.DataFrame,
    window: Window,
    power: float,
    clip: bool,
    left_out: dict[str, int],
    warnings: list[str],
) -> tuple[Floats, Floats]:
    """The limits (N, d) and energies (N,) of the stays in the window, in kWh."""
    starts, ends = window.since_start(stays["start"]), window.since_start(stays["end"])
    outside = (ends <= 0) | (starts >= window.hours)
    crossing = ~outside & ((starts < 0) | (ends > window.hours))
    energy = stays["energy_kwh"].to_numpy()
    full = crossing & clip & full_by(-starts, energy, power)
    left_out["outside the window"] = int(outside.sum())
    left_out["full before the window opens"] = int(full.sum())
    crossing &= ~full
    if not clip:
        left_out["over the window's edge (--clip keeps them)"] = int(crossing.sum())
    elif crossing.any():
        warnings.append(
            "Clipped to the window, less what was charged before it opens, and in proportion to "
            f"time where it closes: {name_rows(stays.index.to_numpy()[crossing])}."
        )
    kept = np.flatnonzero(~outside & ~full & (clip | ~crossing))
    if not kept.size:
        raise InputError(
            f"No stay {'still charges' if full.any() else 'lies'} within the window from "
            f"{window.time_at(0)} to "
            f"{window.time_at(window.hours)}. The stays run from {window.time_at(starts.min())} to "
            f"{window.time_at(ends.max())}. Set --start with a time (a date alone means its noon), "
            "--hours or --clip."
        )
    if crossing.sum() > kept.size:
        warnings.append(
            "More stays cross the window's edge than lie within it. If they are daytime stays, "
            f"start at midnight: --start {window.time_at(0)[:10]}T00:00."
        )
    require_size(kept.size, window, f"{kept.size:,} cars")
    rows = stays.index.to_numpy()[kept]
    order, upper, needs = limits_and_needs(
        rows, starts[kept], ends[kept], energy[kept], window, power, warnings
    )
    kept = kept[order]
    since, until = np.maximum(starts[kept], 0.0), ends[kept]
    share = (np.minimum(until, window.hours) - since) / (until - since)
    needs = np.where(crossing[kept], np.round(needs * share, 9), needs)
    return upper, np.minimum(needs, upper.sum(axis=1))


def require_size(cars: int, window: Window, described: str) -> None:
    if cars * window.periods > MAX_LIMITS:
        raise InputError(
            f"{described} times {window.periods} periods is over the limit of "
            f"{MAX_LIMITS:,}. Shorten --hours, lengthen --period, or keep one site with --where."
        )


def limits_and_needs(
    rows: NDArray[np.intp],
    starts: Floats,
    ends: Floats,
    energy: Floats,
    window: Window,
    power: float,
    warnings: list[str],
) -> tuple[NDArray[np.intp], Floats, Floats]:
    """The stays' order of arrival and, in it, their limits and their needs as the window opens."""
    # Any order of the file's rows gives the same game.
    order = np.lexsort((energy, ends, starts))
    starts, ends, energy = starts[order], ends[order], energy[order]
    mean_power = energy / (ends - starts)
    if (fast := mean_power > power).any():
        warnings.append(
            f"Charged faster than --power {power:g} kW, so given their mean power and no choice: "
            f"{name_rows(rows[order][fast])}."
        )
    most = np.maximum(power, mean_power)
    upper = np.ceil(np.round(most[:, None] * window.overlaps(starts, ends) * 1e4, 6)) / 1e4
    return order, upper, energy - most * np.maximum(-starts, 0.0)
