"""The compiled loops of nights: a period for B copies of N agents, and plans for all K stays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nash_env.numerics.arrays import Flags, Floats, Integers
from nash_env.numerics.blocks import BLOCK, copy_blocks
from nash_env.numerics.compiling import inlined, kernel, summing

Singles = NDArray[np.float32]
_ROUNDING = 1e-15
#: So many stays are projected side by side. Their limits then stay in the fastest cache.
_SIDE_BY_SIDE = 64


def allowed_range(need: Any, limit_now: Any, limit_later: Any) -> tuple[Any, Any]:
    """Return the least and the most that a car may take now and still fill up. Takes arrays too."""
    most = np.minimum(limit_now, need)
    return np.minimum(np.maximum(need - limit_later, 0.0), most), most


_allowed_range = inlined(allowed_range)


@kernel
def charge(
    actions: Floats,
    playing: Flags | None,
    period: Integers,
    stays: Integers,
    needs: Floats,
    taken: Floats,
    upper: Floats,
    later: Floats,
    terms: Floats,
    prices: Floats,
) -> Floats:
    """Play a period, and return its costs (B, N). `period`, `needs` and `taken` are moved on.

    `upper` and `later` (d, K) are each stay's limit in a period, and the sum of those after it.
    `terms` (B, 2 + d) are each copy's Q, C and c, and `prices` (B or 1, 1, d) its day's.
    """
    costs, n = np.empty(stays.shape), stays.shape[1]
    for b in range(len(stays)):
        t, total = period[b], 0.0
        if (playing is not None and not playing[b]) or t == len(upper):
            costs[b] = 0.0
            continue
        for i in range(n):
            stay, need = np.uint64(stays[b, i]), needs[b, i]
            least, most = _allowed_range(need, upper[t, stay], later[t, stay])
            share = min(max(0.5 + 0.5 * actions[b, i, 0], 0.0), 1.0)
            x = min(least + share * (most - least), most)
            taken[t, b, i], needs[b, i] = x, need - x
            total += x
        wear, slope, base = terms[b, 0], terms[b, 1], terms[b, 2 + t]
        price = 2 * (slope * total / n + base) + prices[min(b, len(prices) - 1), 0, t]
        for i in range(n):
            costs[b, i] = taken[t, b, i] * (wear * taken[t, b, i] + price)
        period[b] = t + 1
    return costs


@kernel
def observe(
    period: Integers,
    stays: Integers,
    needs: Floats,
    scale: float,
    limits: Singles,
    prices: Floats,
    numbered: bool,
    out: Singles,
) -> None:
    """Write rows in the order of `NightView.places` into the flat `out`, with a `BLOCK` to spare.

    `limits` (K, 2d + BLOCK) is padded with zeros, so the rest of a night is one slice.
    """
    (copies, n), width, announced = stays.shape, limits.shape[1], prices.shape[1]
    d, row = (width - BLOCK) // 2, 0
    common, table = np.zeros(announced + d + BLOCK, np.float32), limits.ravel()
    for b in range(copies):
        t = period[b]
        for k in range(announced):
            common[k] = prices[b, k + t if k + t < announced else k + t - announced]
        for k in range(d):
            common[announced + k] = k == t
        for i in range(n):
            copy_blocks(out, row, common, 0, announced + d)
            out[np.uint64(row + announced + d)] = needs[b, i] * scale
            copy_blocks(out, row + announced + d + 1, table, stays[b, i] * width + t, d)
            row += announced + 2 * d + 1
            if numbered:
                for k in range(n):
                    out[np.uint64(row + k)] = k == i
                row += n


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


@summing
def mean_savings(x: Floats, best: Floats, curvature: float, prices: Floats) -> Floats:
    """Return what each of N agents saves on a mean stay by `best` in place of `x`, (N, K, d)."""
    saved = np.empty(len(x))
    for i in range(len(x)):
        total = 0.0
        for k in range(x.shape[1]):
            for t in range(x.shape[2]):
                slope = curvature * (x[i, k, t] + best[i, k, t]) + prices[i, 0, t]
                total += slope * (x[i, k, t] - best[i, k, t])
        saved[i] = total / x.shape[1]
    return saved
