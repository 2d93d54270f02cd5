"""Whether shared limits can be met at all."""

import numpy as np

from nash_env.errors import InputError
from nash_env.games.limits import UNLIMITED, Capacity, Limits
from nash_env.numerics.arrays import Floats, norm, ratio
from nash_env.sets.aggregative import AggregativeMap
from nash_env.sets.boxes import CutBox

#: An excess below this share of a limit is rounding.
_ROUNDING = 1e-11
_MOST_COLUMNS = 2000


class CapacityError(InputError):
    """A capacity is too low. Raised by `shortfall` in every coordinate, it could just be met."""

    shortfall = 0.0


def feasible_point(limits: Limits) -> Floats:
    """A joint action that keeps the limits, or an error that says by how much none does."""
    sets, capacity = limits.sets, isinstance(limits, Capacity)
    if (limits.excess(sets.centre) <= 0).all():
        return sets.centre
    unit = np.where(limits.size > 0, limits.size, 1.0)
    unit = np.full_like(unit, unit.min()) if capacity else unit
    if capacity and isinstance(sets, CutBox) and not sets.separable.any():
        x, least = _level(limits, sets)
        rounding = _ROUNDING * limits.bulk(x).max()
    else:
        x, least = _mix(limits, unit)
        rounding = _ROUNDING * (limits.size[limits.excess(x).argmax()] if capacity else 1.0)
    if least <= rounding:
        return x
    if not capacity:
        raise InputError(
            f"The limits cannot all be met: every joint action exceeds one by {100 * least:.4g}% "
            f"or more, at best limit {np.argmax(limits.excess(x) / unit)}. Relax them."
        )
    given = limits.whole[limits.whole < UNLIMITED]
    way = f"The least that can is {rounded_up(given[0] + least)}"
    if given.min() < given.max():
        way = f"It can if each entry is raised by {rounded_up(least)}"
    error = CapacityError(f"No joint action meets this capacity. {way}.")
    error.shortfall = least
    raise error


def rounded_up(value: float) -> str:
    """To six digits, so that what is printed is enough."""
    grain = 10 ** (np.floor(np.log10(abs(value) or 1.0)) - 5)
    return f"{np.ceil(value / grain - 1e-6) * grain + 0.0:.6g}"


def _level(limits: Limits, sets: CutBox) -> tuple[Floats, float]:
    """Fixed sums make a polymatroid, where the least Σ excess² is also the least largest excess.

    So a nearly level load ranks the coordinates, and the fullest ones bound the excess from below:
    they must hold whatever does not fit into the rest.
    """
    (n, d), x = sets.shape, sets.centre
    # A limit far beyond all that the agents have would drown the others in its rounding.
    bounds = np.minimum(limits.bounds, 10 * (np.abs(sets.total).sum() + np.abs(sets.low).sum()))
    ones, offset = np.ones((1, d)), -bounds[None] / n
    for pull in (1e-1, 1e-3, 0.0):  # a rough answer is quick, and mostly enough
        x = AggregativeMap(sets, pull * ones, ones, offset).solve()
        if (excess := limits.usage(x) - bounds).max() <= 0:
            return x, 0.0
    order = np.argsort(excess)
    rest = np.cumsum((sets.high - sets.low)[:, order], axis=1)
    rest = np.hstack([np.zeros((n, 1)), rest[:, :-1]])
    forced = np.maximum((sets.total - sets.low.sum(1))[:, None] - rest, 0.0).sum(0)
    room = np.cumsum((bounds - sets.low.sum(0))[order][::-1])[::-1]
    return x, float(((forced - room) / np.arange(d, 0, -1)).max())


def _mix(limits: Limits, unit: Floats) -> tuple[Floats, float]:
    """Dantzig and Wolfe's method, which asks nothing of the sets but their projection.

    It mixes joint actions to the least largest excess, and adds the one that the mix's prices
    favour. That one also bounds the excess from below.
    """
    from scipy.optimize import linprog

    sets, least = limits.sets, -np.inf
    x = anchor = sets.project(np.zeros(sets.shape))
    points, room = [sets.centre], -limits.excess(anchor) / unit
    for _ in range(_MOST_COLUMNS):
        moves, k = np.array(points) - anchor, len(points)
        rises = (limits.usage(moves) / unit).T
        # A point at a wide set's far end becomes a direction, or the solver would refuse it.
        shrink = 1 / np.maximum(np.abs(rises).max(0), 1.0)
        mix = linprog(
            np.r_[np.zeros(k), 1.0],
            np.block([[rises * shrink, -np.ones((len(unit), 1))], [shrink, 0.0]]),
            np.r_[room, 1.0],
            bounds=[(0, None)] * k + [(-1, None)],
        )
        if mix.x is None or mix.fun is None:
            break
        x = sets.project(anchor + np.tensordot(mix.x[:k] * shrink, moves, 1))
        weights = -np.minimum(mix.ineqlin.marginals[:-1], 0.0) / unit
        if mix.fun < 0:
            return x, 0.0
        way, far = np.broadcast_to(limits.prices(weights), sets.shape), x
        for _ in range(3):  # from one far point's projection to the next, it ends at the extreme
            far = sets.project(far - 1e7 * ratio(sets.diameter, norm(sets.tangent(way))) * way)
        points.append(far)
        least = max(least, float(weights @ limits.excess(far)))
        if mix.fun - least <= 1e-9 * max(1.0, abs(least)):
            break
    return x, least * (unit[0] if isinstance(limits, Capacity) else 1.0)
