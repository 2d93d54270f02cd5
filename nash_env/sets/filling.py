"""The profiles that fill a charging set one period after another."""

import numpy as np

from nash_env.numerics.arrays import Floats
from nash_env.sets.boxes import CutBox


def fill_in_order(sets: CutBox, prices: Floats | None = None) -> Floats:
    """Fill the cheapest periods first, and of equal ones the earliest; with no prices, on arrival.

    The leading axes of `prices` (..., d) broadcast against those of `sets`.
    """
    room, need = sets.high - sets.low, (sets.total - sets.low.sum(-1))[..., None]
    if prices is None:
        return np.asarray(sets.low + np.clip(need - (room.cumsum(-1) - room), 0, room))
    order, room = np.broadcast_arrays(np.argsort(prices, stable=True), room)
    ranked, before = np.take_along_axis(room, order, -1), np.empty(room.shape)
    np.put_along_axis(before, order, ranked.cumsum(-1) - ranked, -1)
    return np.asarray(sets.low + np.clip(need - before, 0, room))


def charging_rules(sets: CutBox) -> dict[str, Floats]:
    """Return the profiles of the two rules that learners are held against, by their names."""
    return {"arrival": fill_in_order(sets), "flat": sets.centre}
