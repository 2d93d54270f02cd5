"""Best responses on nights with no live prices, discharge or early departure, by projection.

`curves.cheapest` gives the same answers, but this is several times faster.
"""

import numpy as np

from nash_env.numerics.arrays import Floats
from nash_env.numerics.compiling import inlined, kernel

#: A profile has met its need if it falls short by at most this share.
_ROUNDING = 1e-15
#: This many stays are projected side by side. Their limits then stay in the fastest cache.
_BATCH_SIZE = 64


def project_onto_all(points: Floats, upper: Floats, energy: Floats) -> Floats:
    """Project each of `points` (points, periods) onto the charging set of every stay.

    A stay's profile lies between 0 and its row of `upper` (stays, periods), and sums to its entry
    of `energy`. Return the nearest profiles, (points, stays, periods).
    """
    profiles = np.zeros((len(points), *upper.shape))  # NumPy allocates faster than Numba
    _write_projections(points, -np.sort(-points), upper, energy, profiles)
    return profiles


@kernel
def _write_projections(
    points: Floats, sorted_points: Floats, upper: Floats, energy: Floats, profiles: Floats
) -> None:
    """Write into `profiles` (points, stays, periods) each point's projection onto each stay's set.

    That is clip(point - level, 0, upper), at the level where it sums to the stay's `energy`.
    `points` is (points, periods), and `upper` (stays, periods). `sorted_points` has each point's
    coordinates in falling order. Stays with no energy are skipped, so `profiles` must start as
    zeros.

    Bisection finds the anchor: the lowest coordinate that lies above the level. Below the anchor
    the sum is concave in the level, so Newton's steps approach from one side, and end exactly.
    """
    d = points.shape[1]
    stays_with_need = np.flatnonzero(energy)
    for start in range(0, len(stays_with_need), _BATCH_SIZE):
        stays = stays_with_need[start : start + _BATCH_SIZE]
        limits = np.ascontiguousarray(upper[stays].T)
        needs = energy[stays]
        n = len(stays)
        anchors = np.empty(n)
        depths = np.empty(n)  # how far each level lies below its anchor
        totals = np.empty(n)
        slopes = np.empty(n)
        ranks = np.empty(n, np.int64)  # the index of each anchor in the sorted point

        for p in range(len(points)):
            # Bisect for each stay's anchor.
            ranks[:] = 0
            depths[:] = 0.0
            stride = 1 << int(np.log2(d))
            while stride:
                for k in range(n):
                    anchors[k] = sorted_points[p, min(ranks[k] + stride, d - 1)]
                totals[:] = 0.0
                for t in range(d):
                    coordinate = points[p, t]
                    for k in range(n):
                        totals[k] += _clip(coordinate - anchors[k], limits[t, k])
                for k in range(n):
                    ranks[k] = min(ranks[k] + stride, d - 1) if totals[k] <= needs[k] else ranks[k]
                stride //= 2
            for k in range(n):
                anchors[k] = sorted_points[p, ranks[k]]

            # Lower each level by Newton's method, until the stay's need is met.
            for _ in range(d + 1):
                _write_totals_and_slopes(points[p], anchors, depths, limits, totals, slopes)
                has_moved = False
                for k in range(n):
                    is_short = (needs[k] - totals[k] > _ROUNDING * needs[k]) & (slopes[k] > 0)
                    depths[k] += (needs[k] - totals[k]) / slopes[k] if is_short else 0.0
                    has_moved |= is_short
                if not has_moved:
                    break

            for k in range(n):
                stay = np.uint64(stays[k])
                anchor = anchors[k]
                depth = depths[k]
                for t in range(d):
                    profiles[p, stay, t] = _clip(points[p, t] - anchor + depth, upper[stay, t])


@inlined
def _clip(amount: float, limit: float) -> float:
    """Return `amount` clipped to the range from 0 to `limit`."""
    capped = amount if amount < limit else limit  # unlike min and max, this is vectorised
    return capped if capped > 0 else 0.0


@inlined
def _write_totals_and_slopes(
    point: Floats, anchors: Floats, depths: Floats, limits: Floats, totals: Floats, slopes: Floats
) -> None:
    """Write into `totals` each stay's sum of clip(point - anchor + depth, 0, limits) over periods.

    Also write that sum's derivative in the depth into `slopes`. `point` is (periods,), `limits` is
    (periods, stays), and the others are (stays,). The level is held as the two numbers anchor and
    depth, so that a point far from the set loses no digits.
    """
    totals[:] = 0.0
    slopes[:] = 0.0
    for t, coordinate in enumerate(point):
        for k in range(len(anchors)):
            amount = coordinate - anchors[k] + depths[k]
            limit = limits[t, k]
            totals[k] += _clip(amount, limit)
            slopes[k] += 1.0 if (amount >= 0) & (amount < limit) else 0.0
