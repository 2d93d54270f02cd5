"""Turning the stays within one window into the cars of a game: their limits and energies."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nash_env.errors import InputError
from nash_env.fleets.window import Window
from nash_env.numerics.arrays import Floats
from nash_env.readers.account import name_rows

#: The largest number of charging limits, which is cars times periods, that a fleet may have.
MAX_LIMITS = 5_000_000


def is_full_after(hours: Floats, energy: Floats, power: float) -> NDArray[np.bool_]:
    """Return whether each car has its `energy` (kWh) after charging for `hours` at `power` (kW).

    The result is False for a car whose `hours` are not positive.
    """
    return (hours > 0) & (energy <= power * hours + 1e-9)


def select_cars(
    stays: pd.DataFrame,
    window: Window,
    power: float,
    clip: bool,
    left_out: dict[str, int],
    warnings: list[str],
) -> tuple[Floats, Floats]:
    """Return the limits (cars, periods) and energies (cars,), in kWh, of the stays in `window`.

    A limit is the most that a car can charge in a period. `stays` has the columns "start", "end"
    and "energy_kwh". The cars are in order of arrival, and `power` is a charger's kW. With `clip`,
    stays that cross the window's edge are cut to fit, and otherwise they are left out. Record the
    numbers of stays left out in `left_out`, by reason, and append to `warnings` about clipped,
    crossing or fast stays. Raise InputError if no stay remains, or too many do.
    """
    starts = window.hours_since_start(stays["start"])
    ends = window.hours_since_start(stays["end"])
    is_outside = (ends <= 0) | (starts >= window.hours)
    is_crossing = ~is_outside & ((starts < 0) | (ends > window.hours))
    energy = stays["energy_kwh"].to_numpy()
    is_full = is_crossing & clip & is_full_after(-starts, energy, power)
    is_crossing &= ~is_full

    left_out["outside the window"] = int(is_outside.sum())
    left_out["full before the window opens"] = int(is_full.sum())
    if not clip:
        left_out["over the window's edge (--clip keeps them)"] = int(is_crossing.sum())
    elif is_crossing.any():
        warnings.append(
            "Clipped to the window: the stays in "
            f"{name_rows(stays.index.to_numpy()[is_crossing])}. Their energy is reduced by what "
            "was charged before the window opens, and in proportion to their time after it closes."
        )

    selected = np.flatnonzero(~is_outside & ~is_full & (clip | ~is_crossing))
    if not selected.size:
        raise InputError(
            f"No stay {'still charges' if is_full.any() else 'lies'} within the window from "
            f"{window.format_time(0)} to {window.format_time(window.hours)}. The stays run from "
            f"{window.format_time(starts.min())} to {window.format_time(ends.max())}. "
            "Set --start with a time (a date alone means its noon), --hours or --clip."
        )
    if is_crossing.sum() > selected.size:
        warnings.append(
            "More stays cross the window's edge than lie within it. If they are daytime stays, "
            f"start at midnight: --start {window.format_time(0)[:10]}T00:00."
        )
    require_size(selected.size, window, f"{selected.size:,} cars")

    rows = stays.index.to_numpy()[selected]
    order, upper, needs = compute_limits_and_needs(
        rows, starts[selected], ends[selected], energy[selected], window, power, warnings
    )
    selected = selected[order]
    # A car that leaves after the window closes needs only a share of its remaining energy.
    arrivals = np.maximum(starts[selected], 0.0)
    departures = ends[selected]
    share_inside = (np.minimum(departures, window.hours) - arrivals) / (departures - arrivals)
    needs = np.where(is_crossing[selected], np.round(needs * share_inside, 9), needs)
    return upper, np.minimum(needs, upper.sum(axis=1))


def require_size(n_cars: int, window: Window, description: str) -> None:
    """Raise InputError if `n_cars` times the window's periods is more than MAX_LIMITS.

    `description` names the cars at the start of the error, as in "1,000 cars".
    """
    if n_cars * window.periods > MAX_LIMITS:
        raise InputError(
            f"{description} times {window.periods} periods is over the limit of "
            f"{MAX_LIMITS:,}. Shorten --hours, lengthen --period, or keep one site with --where."
        )


def compute_limits_and_needs(
    rows: NDArray[np.intp],
    starts: Floats,
    ends: Floats,
    energy: Floats,
    window: Window,
    power: float,
    warnings: list[str],
) -> tuple[NDArray[np.intp], Floats, Floats]:
    """Sort stays by arrival, and compute their charging limits and their needs within `window`.

    Args:
        rows: each stay's row number in the file.
        starts, ends: when each stay begins and ends, in hours from the window's start.
        energy: what each stay charged in all, in kWh.
        power: a charger's kW. A stay with a higher mean power keeps its mean power.
        warnings: gains a warning that names the rows of any stays faster than `power`.

    Returns:
        The indices that sort the stays. Then, in that order and in kWh, the limits (stays, periods)
        and the needs (stays,). A need excludes what was charged before the window opens.
    """
    # Ties are broken by the stays' own values, so that any order of the rows gives the same game.
    order = np.lexsort((energy, ends, starts))
    starts = starts[order]
    ends = ends[order]
    energy = energy[order]

    mean_power = energy / (ends - starts)
    is_fast = mean_power > power
    if is_fast.any():
        warnings.append(
            f"Some stays charged faster than --power {power:g} kW, so they are given their mean "
            f"power and no choice: {name_rows(rows[order][is_fast])}. If the chargers are faster, "
            "raise --power."
        )
    max_power = np.maximum(power, mean_power)
    # Limits are rounded up to 0.0001 kWh. The inner rounding keeps float noise from raising them.
    upper = np.ceil(np.round(max_power[:, None] * window.overlaps(starts, ends) * 1e4, 6)) / 1e4
    return order, upper, energy - max_power * np.maximum(-starts, 0.0)
