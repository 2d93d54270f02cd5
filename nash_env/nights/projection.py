"""Best replies on nights with no live prices, discharge or early departure: one projection each.

`curves.cheapest` gives the same answers, but this is several times faster.
"""

import numpy as np

from nash_env.numerics.arrays import Floats
from nash_env.numerics.compiling import inlined, kernel

_ROUNDING = 1e-15
#: So many stays are projected side by side. Their limits then stay in the fastest cache.
_SIDE_BY_SIDE = 64


def project_onto_all(points: Floats, upper: Floats, energy: Floats) -> Floats:
    """Return the nearest profile of each of K stays to each of P `points`, (P, K, d)."""
    profiles = np.zeros((len(points), *upper.shape))  # NumPy's memory comes faster than Numba's
    _project(points, -np.sort(-points), upper, energy, profiles)
    return profiles


@kernel
def _project(
    points: Floats, falling: Floats, upper: Floats, energy: Floats, profiles: Floats
) -> None:
    """Write clip(point - level, 0, upper), at the level where it sums to each stay's energy.

    Bisection finds the last of a point's `falling` coordinates that lies above that level. Below
    it the sum is concave in the level, so Newton's steps approach from one side, and end exactly.
    """
    d, needy = points.shape[1], np.flatnonzero(energy)
    for first in range(0, len(needy), _SIDE_BY_SIDE):
        stays = needy[first : first + _SIDE_BY_SIDE]
        limits, needs, n = np.ascontiguousarray(upper[stays].T), energy[stays], len(stays)
        top, depth, total, slope = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
        rank = np.empty(n, np.int64)
        for p in range(len(points)):
            rank[:], depth[:], stride = 0, 0.0, 1 << int(np.log2(d))
            while stride:
                for k in range(n):
                    top[k] = falling[p, min(rank[k] + stride, d - 1)]
                total[:] = 0.0
                for t in range(d):
                    coordinate = points[p, t]
                    for k in range(n):
                        total[k] += _clipped(coordinate - top[k], limits[t, k])
                for k in range(n):
                    rank[k] = min(rank[k] + stride, d - 1) if total[k] <= needs[k] else rank[k]
                stride //= 2
            for k in range(n):
                top[k] = falling[p, rank[k]]
            for _ in range(d + 1):
                _fill(points[p], top, depth, limits, total, slope)
                moved = False
                for k in range(n):
                    short = (needs[k] - total[k] > _ROUNDING * needs[k]) & (slope[k] > 0)
                    depth[k] += (needs[k] - total[k]) / slope[k] if short else 0.0
                    moved |= short
                if not moved:
                    break
            for k in range(n):
                stay, own_top, own_depth = np.uint64(stays[k]), top[k], depth[k]
                for t in range(d):
                    profiles[p, stay, t] = _clipped(
                        points[p, t] - own_top + own_depth, upper[stay, t]
                    )


@inlined
def _clipped(wanted: float, limit: float) -> float:
    taken = wanted if wanted < limit else limit  # unlike min and max, this is vectorised
    return taken if taken > 0 else 0.0


@inlined
def _fill(
    point: Floats, top: Floats, depth: Floats, limits: Floats, total: Floats, slope: Floats
) -> None:
    """Write each stay's sum of clip(point - top + depth, 0, limits), and its slope in the depth.

    The level is held as the two numbers top - depth, so that a far point loses no digits.
    """
    total[:], slope[:] = 0.0, 0.0
    for t, coordinate in enumerate(point):
        for k in range(len(top)):
            wanted, limit = coordinate - top[k] + depth[k], limits[t, k]
            total[k] += _clipped(wanted, limit)
            slope[k] += 1.0 if (wanted >= 0) & (wanted < limit) else 0.0
