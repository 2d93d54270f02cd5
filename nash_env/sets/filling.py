"""The profiles that fill a charging set one period after another."""

import numpy as np

from nash_env.numerics.arrays import Floats
from nash_env.sets.boxes import CutBox


def fill_in_order(sets: CutBox, prices: Floats | None = None) -> Floats:
    """Return the profiles that fill the periods of `sets` to their limits, cheapest period first.

    Filling starts from the lower bounds and stops at each set's `total`. Among equal `prices` the
    earliest period comes first, so no prices means charging on arrival. The leading axes of
    `prices`, (..., periods), broadcast against those of `sets`, which gives the result's shape.
    """
    room = sets.high - sets.low
    need = (sets.total - sets.low.sum(-1))[..., None]
    if prices is None:
        return np.asarray(sets.low + np.clip(need - (room.cumsum(-1) - room), 0, room))

    order, room = np.broadcast_arrays(np.argsort(prices, stable=True), room)
    room_in_order = np.take_along_axis(room, order, -1)
    room_in_cheaper = np.empty(room.shape)
    np.put_along_axis(room_in_cheaper, order, room_in_order.cumsum(-1) - room_in_order, -1)
    return np.asarray(sets.low + np.clip(need - room_in_cheaper, 0, room))


def charging_rules(sets: CutBox) -> dict[str, Floats]:
    """Return the cars' profiles under the baseline rules "arrival" and "flat", by rule name.

    "arrival" charges at full power until the need is met, and "flat" at the same share of the limit
    in every period. Both arrays have the shape of the cars' `sets`.
    """
    return {"arrival": fill_in_order(sets), "flat": sets.centre}
