"""What a window's edge does to a fleet's peak, found by charging the file's stays uncut."""

import numpy as np
import pandas as pd

from nash_env.fleets.outcomes import ARRIVAL, EVENLY
from nash_env.fleets.pool import Pool
from nash_env.fleets.quarters import QUARTER_HOURS, Stays, quarters_since
from nash_env.fleets.window import HOUR, Window
from nash_env.numerics.arrays import Floats, ratio
from nash_env.sets.boxes import CutBox
from nash_env.sets.filling import fill_in_order

#: A peak that is off by more than this share is worth a warning.
_TOLERATED = 0.1


def real_loads(
    stays: pd.DataFrame, openings: pd.DatetimeIndex, window: Window, power: float
) -> dict[str, Floats]:
    """Return the kW (nights, d) of two rules in a `window` from each of `openings`, no stay cut."""
    closing = openings[-1] + window.hours * HOUR
    met = stays[(stays["end"] > openings[0]) & (stays["start"] < closing)]
    whole = Stays.of(met, openings[0], power)
    first_quarters = np.rint(quarters_since(openings[0], openings)).astype(np.int64)
    quarters = first_quarters[:, None] + np.arange(round(window.hours / QUARTER_HOURS))
    loads = {}
    for name, taken in ((ARRIVAL, whole.on_arrival()), (EVENLY, whole.evenly())):
        energy = whole.overlaps.by_quarter(taken, quarters.max() + 1)[quarters]
        loads[name] = (
            energy.reshape(len(openings), window.periods, -1).sum(-1) / window.period_hours
        )
    return loads


def edge_warnings(
    real: dict[str, Floats], upper: Floats, energy: Floats, pool: Pool | None, window: Window
) -> list[str]:
    """Warn if stays with these limits and energies have other peaks than the `real` loads."""
    modelled = {
        ARRIVAL: fill_in_order(CutBox(np.zeros(upper.shape), upper, energy)),
        EVENLY: upper * ratio(energy, upper.sum(1))[:, None],
    }
    figures = []
    for rule, actions in modelled.items():
        taken = pool.by_night(actions) if pool else actions.sum(0, keepdims=True)
        cut_peaks, real_peaks = _peaks(taken / window.period_hours), _peaks(real[rule])
        figures += [(cut_peaks[name], real_peaks[name], name, rule) for name in cut_peaks]
    cut, uncut, name, rule = max(figures, key=lambda each: _distortion(each[0], each[1]))
    if _distortion(cut, uncut) <= _TOLERATED:
        return []
    return [
        f"The window's edge at {window.start:%H:%M} cuts or leaves out stays, and so distorts the "
        f"peaks. If cars {rule}, {name} is {cut:,.1f} kW, where whole stays give {uncut:,.1f} kW. "
        "Move --start to a time when few cars are plugged in, or use nash-env replay."
    ]


def _peaks(loads: Floats) -> dict[str, float]:
    """Return the peaks of `loads` (nights, d) that `fleet` shows, by the words for them."""
    if len(loads) == 1:
        return {"the peak": float(loads.max())}
    return {
        "a night's mean peak": float(loads.max(1).mean()),
        "the peak of 1 night in 20": float(np.quantile(loads.max(1), 0.95)),
        "the peak of the mean load": float(loads.mean(0).max()),
    }


def _distortion(cut: float, uncut: float) -> float:
    return abs(cut - uncut) / (uncut or 1.0)
