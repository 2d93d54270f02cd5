"""All of a file's stays as the pool of a game of nights."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nash_env.errors import InputError
from nash_env.fleets.cars import full_by, limits_and_needs, require_size
from nash_env.fleets.clock import on_clock
from nash_env.fleets.window import HOUR, Window
from nash_env.numerics.arrays import Floats, Integers

_LONG_BREAK = 14  # nights


@dataclass(frozen=True, eq=False)
class Pool:
    """The file's stays, and then empty ones: `agents` places for each of its `nights`.

    So a night that draws one place for each agent has, on average, as many cars as the file's.

    Attributes:
        upper, energy: The limits (K, d) and energies (K,) in kWh, with K = agents · nights.
        stays: How many are not empty.
        nights: From the night of the file's first stay to that of its last.
        agents: The most cars on any of them.
        lost_share: The share of the stays' energy that is not in the pool.
        openings: When the window opens on each of the nights.
        night_numbers: The night of each stay that is not empty, from 0.
    """

    upper: Floats
    energy: Floats
    stays: int
    nights: int
    agents: int
    lost_share: float
    openings: pd.DatetimeIndex
    night_numbers: Integers

    def by_night(self, amounts: Floats) -> Floats:
        """Return the sums (nights, d) of the stays' `amounts` (K, d) for each real night."""
        sums = np.zeros((self.nights, amounts.shape[1]))
        np.add.at(sums, self.night_numbers, amounts[: self.stays])
        return sums


def pool_of(
    stays: pd.DataFrame,
    window: Window,
    power: float,
    clip: bool,
    left_out: dict[str, int],
    warnings: list[str],
) -> Pool:
    """The window opens every day, and a stay belongs to the one in which it arrives."""
    # By the local clock, so that an arrival at 18:00 is in the same period in summer and winter.
    opening = window.start.tz_localize(None)
    arrivals = ((stays["start"].dt.tz_localize(None) - opening) / HOUR).to_numpy()
    # Between two windows, a car has come early for the next.
    night = (arrivals - window.hours) // 24 + 1
    starts, energy = arrivals - 24 * night, stays["energy_kwh"].to_numpy()
    ends = starts + np.asarray(pd.TimedeltaIndex(stays["end"] - stays["start"]) / HOUR)
    waiting = (starts < 0) & (ends > 1e-9) & ~full_by(-starts, energy, power)
    held = (starts >= 0) | (waiting & clip)
    gone, early = ~held & ~waiting, ~held & waiting
    left_out["gone or full before the window opens"] = int(gone.sum())
    left_out["plugged in before the window opens (--clip keeps them)"] = int(early.sum())
    if not held.any():
        raise InputError(
            f"No stay begins within {window.hours:g} hours from {opening:%H:%M} on any day. "
            "Set --start with a time, or raise --hours."
        )
    nights = int(np.ptp(night)) + 1
    agents = int(np.unique(night[held], return_counts=True)[1].max())
    warnings += long_breaks(np.unique(night), opening)
    span = f"{agents:,} cars on each of {nights:,} nights from {stays['start'].min():%Y-%m-%d}"
    require_size(agents * nights, window, span)
    if 2 * (ends[held] > window.hours).sum() > held.sum():
        warnings.append(
            "Most stays run past the window's end, and must charge before it. If they are daytime "
            f"stays, start at midnight: --start {opening:%Y-%m-%d}T00:00."
        )
    order, upper, needs = limits_and_needs(
        stays.index.to_numpy()[held],
        starts[held],
        ends[held],
        energy[held],
        window,
        power,
        warnings,
    )
    needs, empty = np.minimum(needs, upper.sum(1)), (0, agents * nights - len(needs))
    lost = max(round(float(1 - needs.sum() / energy.sum()), 9), 0.0)
    days = pd.to_timedelta(night.min() + np.arange(nights), unit="D")
    return Pool(
        upper=np.pad(upper, (empty, (0, 0))),
        energy=np.pad(needs, empty),
        stays=len(needs),
        nights=nights,
        agents=agents,
        lost_share=lost,
        openings=on_clock(pd.DatetimeIndex(opening + days), window.start.tz),
        night_numbers=(night[held][order] - night.min()).astype(np.int64),
    )


def long_breaks(busy: Floats, opening: pd.Timestamp) -> list[str]:
    """Warn of a long gap among the `busy` nights, which are counted from that of `opening`.

    One wrong date would otherwise thin out every night unseen.
    """
    idle = np.diff(busy, append=busy[-1] + 1) - 1
    if idle.max() < _LONG_BREAK:
        return []
    last = opening + pd.Timedelta(days=busy[idle.argmax()])
    return [
        f"No car comes for {idle.max():,.0f} nights after that of {last:%Y-%m-%d}. They count as "
        "empty, and lower the mean. If the file has a gap or a wrong date, keep one side of it."
    ]
