"""Compiled primitives of the sets {low <= x <= high, sum(x) = total}.

Bounds are (R, d) and totals (R,), NaN where a row has no sum. Points are (M, d), where row i
belongs to set i mod R. Projections write into `out`.
"""

import math

import numpy as np
from numpy.typing import NDArray

from nash_env.numerics.arrays import Flags, Floats, Integers
from nash_env.numerics.compiling import Unrolled, inlined, kernel, summing
from nash_env.sets.base import TOLERANCE

_ROUNDING = 4e-16
#: Sampling draws at most so many uniform numbers at a time, unless one try needs more.
_MOST_UNIFORMS = 2**16
_MOST_STEPS = 200


@inlined
def _clip(value: float, low: float, high: float) -> float:
    value = low if value < low else value
    return high if value > high else value


@inlined
def _at(row: int, d: int, k: int) -> np.uint64:
    """A flat index. Unsigned, since a test for negative ones would keep a loop from vectorising."""
    return np.uint64(row * d + k)


@summing
def _fill(
    y: Floats, weight: Floats, low: Floats, high: Floats, total: float, out: Floats, level: float
) -> tuple[float, bool]:
    """Set out = clip(y - level·weight) for the level that meets `total`; say if it was met.

    The sum falls piecewise linearly with the level, so Newton's step is exact on each piece. On a
    flat piece the search jumps past the next kink, ever farther; within a bracket it bisects.
    """
    below, above, stride = -np.inf, np.inf, 1.0
    excess = size = slope = 0.0
    for _ in range(_MOST_STEPS):
        excess, slope, size = -total, 0.0, abs(total)
        for k in range(y.size):
            free = y[k] - level * weight[k]
            value = _clip(free, low[k], high[k])
            out[k] = value
            excess += value
            size += abs(value)
            slope += weight[k] * ((free > low[k]) & (free < high[k]))
        if not abs(excess) > _ROUNDING * (size + abs(level) * slope):
            break
        below, above = (level, above) if excess > 0 else (below, level)
        if slope > 0:
            step = level + excess / slope
        else:
            sign, nearest = math.copysign(1.0, excess), np.inf
            for k in range(y.size):
                room = out[k] - low[k] if excess > 0 else high[k] - out[k]
                kink = sign * (y[k] - out[k] + excess) / weight[k]
                nearest = kink if (room > 0) & (kink < nearest) else nearest
            step = sign * nearest
            if math.isinf(above - below):
                step, stride = level + stride * (step - level), 2 * stride
        if not below < step < above:
            step = 0.5 * (below + above)
            if not below < step < above:
                break
        level = step
    if abs(excess) > _ROUNDING * size and slope > 0:  # the level is as exact as it can be written
        shift, excess = excess / slope, -total
        for k in range(y.size):
            inner = (out[k] > low[k]) & (out[k] < high[k])
            out[k] = _clip(out[k] - inner * shift * weight[k], low[k], high[k])
            excess += out[k]
    return level, not abs(excess) > 8 * _ROUNDING * size


@kernel
def project_weighted(
    y: Floats, low: Floats, high: Floats, total: Floats, out: Floats, weight: Floats, levels: Floats
) -> None:
    """Minimise Σ (x - y)²/weight over each row's set. `weight` is (1, d) or (R, d).

    `levels` (M,) holds a guess at each row's multiplier, or NaN, and receives the true one.
    """
    r = 0
    for i in range(y.shape[0]):
        levels[i] = _project_row(y, weight, low, high, total[r], out, i, r, levels[i])
        r = r + 1 if r + 1 < total.shape[0] else 0


@kernel
def _project_row(
    y: Floats,
    weight: Floats,
    low: Floats,
    high: Floats,
    total: float,
    out: Floats,
    i: int,
    r: int,
    level: float,
) -> float:
    if math.isnan(total):
        for k in range(y.shape[1]):
            out[i, k] = _clip(y[i, k], low[r, k], high[r, k])
        return 0.0
    weights = weight[r if weight.shape[0] > 1 else 0]
    if math.isnan(level):
        excess, slope = -total, 0.0
        for k in range(y.shape[1]):
            movable = high[r, k] > low[r, k]
            excess += y[i, k] if movable else low[r, k]
            slope += weights[k] if movable else 0.0
        level = excess / slope if slope > 0 else 0.0
    level, met = _fill(y[i], weights, low[r], high[r], total, out[i], level)
    if not met:  # a far point loses digits, but lands near enough for a second pass
        _fill(out[i].copy(), weights, low[r], high[r], total, out[i], 0.0)
    return level


@kernel
def project_short(
    y: Floats, low: Floats, high: Floats, total: Floats, out: Floats, token: Unrolled
) -> None:
    """The plain projection for small d: try all 2d kinks, with no branch, and interpolate."""
    d, rows = len(token), total.size
    missed = np.empty(rows, np.bool_)
    lo, hi = low.ravel(), high.ravel()
    for first in range(0, y.shape[0], rows):
        v, x = y[first : first + rows].ravel(), out[first : first + rows].ravel()
        for r in range(rows):
            below, above, surplus, deficit = -np.inf, np.inf, 0.0, 0.0
            for j in range(d):
                k = _at(r, d, j)
                left, right = v[k] - hi[k], v[k] - lo[k]
                at_left = at_right = -total[r]
                for m in range(d):
                    k = _at(r, d, m)
                    at_left += _clip(v[k] - left, lo[k], hi[k])
                    at_right += _clip(v[k] - right, lo[k], hi[k])
                kink, excess = (right, at_right) if at_right >= 0 else (left, at_left)
                below, surplus = (
                    (kink, excess) if (excess >= 0) & (kink > below) else (below, surplus)
                )
                kink, excess = (left, at_left) if at_left < 0 else (right, at_right)
                above, deficit = (
                    (kink, excess) if (excess < 0) & (kink < above) else (above, deficit)
                )
            level = below + surplus * (above - below) / (surplus - deficit)
            level = below if above == np.inf else above if below == -np.inf else level
            level = level if total[r] == total[r] else 0.0
            excess, size = -total[r], 0.0
            for m in range(d):
                k = _at(r, d, m)
                value = _clip(v[k] - level, lo[k], hi[k])
                x[k] = value
                excess += value
                size += abs(hi[k]) + abs(lo[k])
            missed[r] = (total[r] == total[r]) & (not abs(excess) <= 4 * _ROUNDING * size)
        for r in range(rows):
            if missed[r]:
                _project_row(y, np.ones((1, d)), low, high, total[r], out, first + r, r, np.nan)


@kernel
def contains(
    x: Floats, low: Floats, high: Floats, total: Floats, margin: Floats, token: Unrolled
) -> NDArray[np.bool_]:
    """Whether each row meets its bounds and its sum, give or take rounding and its margin."""
    d, rows = len(token) or x.shape[1], total.size
    out = np.empty(x.shape[0], np.bool_)
    lo, hi = low.ravel(), high.ravel()
    for first in range(0, x.shape[0], rows):
        v, inside = x[first : first + rows].ravel(), out[first : first + rows]
        for r in range(rows):
            within, excess = True, -total[r]
            for j in range(d):
                k = _at(r, d, j)
                give = margin[r] + TOLERANCE * (abs(hi[k]) + abs(lo[k]))
                within &= (v[k] >= lo[k] - give) & (v[k] <= hi[k] + give)
                excess += v[k]
            inside[r] = within & (not abs(excess) > margin[r] * d)
    return out


@kernel
def tangent(v: Floats, free: Flags, summed: Flags, out: Floats, token: Unrolled) -> None:
    """Each row on its free coordinates, less its mean there if it has a sum."""
    d, rows = len(token) or v.shape[1], summed.size
    for first in range(0, v.shape[0], rows):
        for r in range(rows):
            total, count = 0.0, 0
            for j in range(d):
                total, count = total + v[first + r, j] * free[r, j], count + free[r, j]
            level = total / count if summed[r] and count else 0.0
            for j in range(d):
                out[first + r, j] = (v[first + r, j] - level) * free[r, j]


@inlined
def _tilt(width: Floats, total: float) -> float:
    """A rate at which exponentials, cut off at `width`, have a mean sum near `total`."""
    rate = 0.0
    for _ in range(2000):
        excess, variance = -total, 0.0
        for w in width:
            z = rate * w
            if z < 1e-3:
                excess += w * (0.5 - z / 12)
                variance += w * w / 12
            else:
                tail = 1 / math.expm1(min(z, 500.0))
                excess += w * (1 / z - tail)
                variance += w * w * (1 / (z * z) - tail * (1 + tail))
        if excess * excess <= 0.01 * variance:
            break
        rate += excess / variance
    return rate


def sample(rng: np.random.Generator, low: Floats, high: Floats, total: Floats) -> Floats:
    """Return an exactly uniform point of each set, and take from `rng` only the numbers used."""
    out, done = low.copy(), np.zeros(1, np.int64)
    count = min(low.size * (2 + math.isqrt(low.shape[1])), _MOST_UNIFORMS)
    while done[0] < len(low):
        state = rng.bit_generator.state
        used = _sample_rows(rng.random(count), low, high, total, out, done)
        rng.bit_generator.state = state
        rng.random(used)
        if not used:
            count *= 2
    return out


@kernel
def _sample_rows(
    uniforms: Floats, low: Floats, high: Floats, total: Floats, out: Floats, done: Integers
) -> int:
    """Draw the rows of `out` from `done[0]` on, while `uniforms` last. Return how many were used.

    Independent exponentials of one rate, given their sum, are uniform whatever the rate. So draw
    all but the widest coordinate, let that one make up the sum, and accept by its density. With the
    rate of `_tilt` about one try in √d is accepted.
    """
    used = 0
    for r in range(done[0], low.shape[0]):
        width, done[0] = high[r] - low[r], r
        if math.isnan(total[r]):
            if used + width.size > len(uniforms):
                return used
            for k in range(width.size):
                out[r, k] += width[k] * uniforms[used + k]
            used += width.size
            continue
        rise, fall = total[r] - low[r].sum(), high[r].sum() - total[r]
        amount = min(rise, fall)
        drawn = np.zeros_like(width)
        if amount > 0:
            width /= amount
            rate, last = _tilt(width, 1.0), np.argmax(width)
            mass = np.expm1(-rate * width)
            while True:
                if used + width.size > len(uniforms):
                    return used
                rest = 1.0
                for k in range(width.size):
                    if k != last:
                        u = uniforms[used]
                        used += 1
                        drawn[k] = -math.log1p(u * mass[k]) / rate if rate > 0 else u * width[k]
                        rest -= drawn[k]
                drawn[last] = rest
                if 0 <= rest <= width[last]:
                    used += 1
                    if uniforms[used - 1] < math.exp(-rate * rest):
                        break
        for k in range(width.size):
            value = (
                low[r, k] + amount * drawn[k] if rise <= fall else high[r, k] - amount * drawn[k]
            )
            out[r, k] = _clip(value, low[r, k], high[r, k])
    done[0] = low.shape[0]
    return used
