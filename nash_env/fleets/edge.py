"""Checking whether cutting stays at a window's edge distorts a fleet's peak load."""

import numpy as np
import pandas as pd

from nash_env.fleets.outcomes import ARRIVAL, EVENLY
from nash_env.fleets.pool import Pool
from nash_env.fleets.quarters import QUARTER_HOURS, Stays, quarters_since
from nash_env.fleets.window import HOUR, Window
from nash_env.numerics.arrays import Floats, divide_or_zero
from nash_env.sets.boxes import CutBox
from nash_env.sets.filling import fill_in_order

#: The user is warned of a peak that differs from that of the uncut stays by more than this share.
_MAX_DISTORTION = 0.1


def compute_uncut_loads(
    stays: pd.DataFrame, openings: pd.DatetimeIndex, window: Window, power: float
) -> dict[str, Floats]:
    """Return the cars' load under two rules, by rule name, if no stay is cut at a window's edge.

    The rules are "charge on arrival", at `power` kW, and "spread evenly". Each load is in kW, with
    shape (nights, periods). A night is a window like `window` that starts at one of the `openings`.
    `stays` has the columns "start", "end" and "energy_kwh".
    """
    closing = openings[-1] + window.hours * HOUR
    overlapping_stays = stays[(stays["end"] > openings[0]) & (stays["start"] < closing)]
    uncut = Stays.from_table(overlapping_stays, openings[0], power)
    first_quarters = np.rint(quarters_since(openings[0], openings)).astype(np.int64)
    quarters = first_quarters[:, None] + np.arange(round(window.hours / QUARTER_HOURS))

    loads = {}
    for rule, charged in ((ARRIVAL, uncut.charge_on_arrival()), (EVENLY, uncut.charge_evenly())):
        quarter_energy = uncut.overlaps.sum_by_quarter(charged, quarters.max() + 1)[quarters]
        period_energy = quarter_energy.reshape(len(openings), window.periods, -1).sum(-1)
        loads[rule] = period_energy / window.period_hours
    return loads


def edge_warnings(
    uncut_loads: dict[str, Floats], upper: Floats, energy: Floats, pool: Pool | None, window: Window
) -> list[str]:
    """Return a list with one warning if the window's edge distorts a peak by over 10%, or none.

    The stays, as cut to `window`, have the limits `upper` (stays, periods) and the needs `energy`
    (stays,), in kWh. They come from `pool` in a game of nights, and `pool` is otherwise None. Their
    peaks when charging on arrival and evenly are compared with those of `uncut_loads`, the whole
    stays' kW by rule name, (nights, periods). The warning describes the largest difference.
    """
    profiles_by_rule = {
        ARRIVAL: fill_in_order(CutBox(np.zeros(upper.shape), upper, energy)),
        EVENLY: upper * divide_or_zero(energy, upper.sum(1))[:, None],
    }
    comparisons = []
    for rule, profiles in profiles_by_rule.items():
        nightly_energy = pool.sum_by_night(profiles) if pool else profiles.sum(0, keepdims=True)
        cut_peaks = _summarise_peaks(nightly_energy / window.period_hours)
        uncut_peaks = _summarise_peaks(uncut_loads[rule])
        comparisons += [(cut_peaks[name], uncut_peaks[name], name, rule) for name in cut_peaks]

    cut, uncut, name, rule = max(comparisons, key=lambda peaks: _distortion(peaks[0], peaks[1]))
    if _distortion(cut, uncut) <= _MAX_DISTORTION:
        return []
    return [
        f"The window's edge at {window.start:%H:%M} cuts or leaves out stays, and so distorts the "
        f"peaks. If cars {rule}, {name} is {cut:,.1f} kW, where whole stays give {uncut:,.1f} kW. "
        "Move --start to a time when few cars are plugged in, or use nash-env replay."
    ]


def _summarise_peaks(loads: Floats) -> dict[str, float]:
    """Return the peak figures of `loads`, (nights, periods), that the `fleet` command shows.

    One night has one figure, its peak. More nights have three: the mean and the 95th percentile of
    the nights' peaks, and the peak of the mean load. The keys are phrases for use in a warning.
    """
    if len(loads) == 1:
        return {"the peak": float(loads.max())}
    return {
        "a night's mean peak": float(loads.max(1).mean()),
        "the peak of 1 night in 20": float(np.quantile(loads.max(1), 0.95)),
        "the peak of the mean load": float(loads.mean(0).max()),
    }


def _distortion(cut_peak: float, uncut_peak: float) -> float:
    """Return the peaks' absolute difference as a share of `uncut_peak`, or of 1 if that is 0."""
    return abs(cut_peak - uncut_peak) / (uncut_peak or 1.0)
