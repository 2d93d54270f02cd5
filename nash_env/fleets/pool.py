"""All of a file's stays as the pool of a game of nights."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nash_env.errors import InputError
from nash_env.fleets.cars import compute_limits_and_needs, is_full_after, require_size
from nash_env.fleets.clock import to_zone
from nash_env.fleets.window import HOUR, Window
from nash_env.numerics.arrays import Floats, Integers

#: The user is warned of this many consecutive nights without a car.
_LONG_BREAK = 14


@dataclass(frozen=True, eq=False)
class Pool:
    """The K stays from which a game of nights draws: the file's stays, followed by empty ones.

    There are enough empty stays that a night on which each agent draws one stay has, on average, as
    many cars as a night of the file.

    Attributes:
        upper, energy: The limits (K, d) and energies (K,) in kWh, with K = agents · nights.
        stays: The number of stays that are not empty.
        nights: The number of nights from the file's first stay to its last.
        agents: The largest number of cars on any of those nights.
        lost_share: The share of the stays' energy that is not in the pool.
        openings: When the window opens on each of the nights.
        night_numbers: The night of each stay that is not empty, counted from 0.
    """

    upper: Floats
    energy: Floats
    stays: int
    nights: int
    agents: int
    lost_share: float
    openings: pd.DatetimeIndex
    night_numbers: Integers

    def sum_by_night(self, amounts: Floats) -> Floats:
        """Return `amounts`, (stays, periods), summed over each real night: (nights, periods).

        `amounts` has a row for each stay of the pool. The empty stays at its end are ignored.
        """
        sums = np.zeros((self.nights, amounts.shape[1]))
        np.add.at(sums, self.night_numbers, amounts[: self.stays])
        return sums


def build_pool(
    stays: pd.DataFrame,
    window: Window,
    power: float,
    clip: bool,
    left_out: dict[str, int],
    warnings: list[str],
) -> Pool:
    """Return a pool of all `stays`, where `window` opens at the same local time every day.

    A pool holds the charging limits and energies from which a game of nights draws its cars.
    `stays` has the columns "start", "end" and "energy_kwh". A stay belongs to the window in which
    it arrives. A car that arrives between two windows is left out, unless `clip` is set and it is
    still charging at `power` kW when the next one opens. Record the numbers left out in `left_out`,
    by reason, and append to `warnings` about long breaks, and stays that run late or charge fast.
    Raise InputError if no stay remains, or the pool is too large.
    """
    # Use the local clock, so that an arrival at 18:00 is in the same period in summer and winter.
    opening = window.start.tz_localize(None)
    arrivals = ((stays["start"].dt.tz_localize(None) - opening) / HOUR).to_numpy()
    # A car that arrives between two windows counts as early for the next one.
    night_of_stay = (arrivals - window.hours) // 24 + 1
    starts = arrivals - 24 * night_of_stay
    energy = stays["energy_kwh"].to_numpy()
    ends = starts + np.asarray(pd.TimedeltaIndex(stays["end"] - stays["start"]) / HOUR)

    charges_at_opening = (starts < 0) & (ends > 1e-9) & ~is_full_after(-starts, energy, power)
    is_kept = (starts >= 0) | (charges_at_opening & clip)
    is_gone = ~is_kept & ~charges_at_opening
    is_early = ~is_kept & charges_at_opening
    left_out["gone or full before the window opens"] = int(is_gone.sum())
    left_out["plugged in before the window opens (--clip keeps them)"] = int(is_early.sum())
    if not is_kept.any():
        raise InputError(
            f"No stay begins within {window.hours:g} hours from {opening:%H:%M} on any day. "
            "Set --start with a time, or raise --hours."
        )

    n_nights = int(np.ptp(night_of_stay)) + 1
    _, cars_by_night = np.unique(night_of_stay[is_kept], return_counts=True)
    n_agents = int(cars_by_night.max())
    warnings += long_break_warnings(np.unique(night_of_stay), opening)
    require_size(
        n_agents * n_nights,
        window,
        f"{n_agents:,} cars on each of {n_nights:,} nights from {stays['start'].min():%Y-%m-%d}",
    )
    if 2 * (ends[is_kept] > window.hours).sum() > is_kept.sum():
        warnings.append(
            "Most stays run past the window's end, and must charge before it. If they are daytime "
            f"stays, start at midnight: --start {opening:%Y-%m-%d}T00:00."
        )

    rows = stays.index.to_numpy()[is_kept]
    order, upper, needs = compute_limits_and_needs(
        rows, starts[is_kept], ends[is_kept], energy[is_kept], window, power, warnings
    )
    needs = np.minimum(needs, upper.sum(1))
    n_empty = n_agents * n_nights - len(needs)
    lost_share = max(round(float(1 - needs.sum() / energy.sum()), 9), 0.0)
    day_offsets = pd.to_timedelta(night_of_stay.min() + np.arange(n_nights), unit="D")
    return Pool(
        upper=np.pad(upper, ((0, n_empty), (0, 0))),
        energy=np.pad(needs, (0, n_empty)),
        stays=len(needs),
        nights=n_nights,
        agents=n_agents,
        lost_share=lost_share,
        openings=to_zone(pd.DatetimeIndex(opening + day_offsets), window.start.tz),
        night_numbers=(night_of_stay[is_kept][order] - night_of_stay.min()).astype(np.int64),
    )


def long_break_warnings(busy_nights: Floats, opening: pd.Timestamp) -> list[str]:
    """Return a list with one warning if no car comes for 14 nights or more, or an empty list.

    `busy_nights` holds the sorted numbers of the nights with a car, where night 0 begins at
    `opening`. Without the warning, one wrong date would add many empty nights unnoticed.
    """
    break_lengths = np.diff(busy_nights, append=busy_nights[-1] + 1) - 1
    if break_lengths.max() < _LONG_BREAK:
        return []
    last_busy = opening + pd.Timedelta(days=busy_nights[break_lengths.argmax()])
    return [
        f"No car comes for {break_lengths.max():,.0f} nights after that of {last_busy:%Y-%m-%d}. "
        "They count as empty, and lower the mean. If the file has a gap or a wrong date, remove "
        "the rows before or after it."
    ]
