"""Compiled operations on stacks of the sets {low <= x <= high, sum(x) = total}.

The bounds `low` and `high` have shape (sets, d). `total` has shape (sets,), and is NaN for a set
with no fixed sum. Points have shape (points, d), and point i belongs to the set i mod `sets`.

The projection of y is clip(y - level·weight, low, high), where the level is the Lagrange multiplier
of the sum. Some inner loops use `&` and multiply by flags, so that they compile without branches.
"""

import math

import numpy as np
from numpy.typing import NDArray

from nash_env.numerics.arrays import Flags, Floats, Integers
from nash_env.numerics.compiling import Unrolled, inlined, kernel, reordering_kernel
from nash_env.sets.base import TOLERANCE

#: The rounding error of a sum, as a share of the total size of its terms.
_ROUNDING = 4e-16
#: Sampling draws at most this many uniform numbers at a time, unless one attempt needs more.
_MAX_UNIFORMS = 2**16
#: The search for a projection's level stops after this many steps.
_MAX_STEPS = 200


@inlined
def _clip(value: float, low: float, high: float) -> float:
    """Return `value` limited to the interval from `low` to `high`."""
    value = low if value < low else value
    return high if value > high else value


@inlined
def _flat_index(row: int, d: int, k: int) -> np.uint64:
    """Return the index of entry [row, k] in a flattened array that has `d` columns.

    The index is unsigned, because a test for negative indices would keep a loop from vectorising.
    """
    return np.uint64(row * d + k)


@reordering_kernel
def _search_level(
    y: Floats, weight: Floats, low: Floats, high: Floats, total: float, out: Floats, level: float
) -> tuple[float, bool]:
    """Find the level at which clip(y - level·weight, low, high) sums to `total`.

    All arrays are single rows, and the search starts from `level`. Write the clipped point into
    `out`. Return the level found, and whether the sum was met to within rounding.

    The sum falls piecewise linearly with the level, so Newton's step is exact on each piece. On a
    flat piece the search jumps past the next kink, farther each time. It bisects whenever a step
    would leave the bracket of levels that are known to be too low and too high.
    """
    below = -np.inf
    above = np.inf
    stride = 1.0
    excess = size = slope = 0.0
    for _ in range(_MAX_STEPS):
        excess = -total
        slope = 0.0
        size = abs(total)
        for k in range(y.size):
            unclipped = y[k] - level * weight[k]
            value = _clip(unclipped, low[k], high[k])
            out[k] = value
            excess += value
            size += abs(value)
            slope += weight[k] * ((unclipped > low[k]) & (unclipped < high[k]))
        if not abs(excess) > _ROUNDING * (size + abs(level) * slope):
            break

        if excess > 0:
            below = level
        else:
            above = level
        if slope > 0:
            next_level = level + excess / slope
        else:
            sign = math.copysign(1.0, excess)
            nearest = np.inf
            for k in range(y.size):
                room = out[k] - low[k] if excess > 0 else high[k] - out[k]
                kink = sign * (y[k] - out[k] + excess) / weight[k]
                nearest = kink if (room > 0) & (kink < nearest) else nearest
            next_level = sign * nearest
            if math.isinf(above - below):
                next_level = level + stride * (next_level - level)
                stride = 2 * stride
        if not below < next_level < above:
            next_level = 0.5 * (below + above)
            if not below < next_level < above:
                break
        level = next_level

    # The level is as exact as a float allows, so any remaining excess is removed from `out` itself.
    if abs(excess) > _ROUNDING * size and slope > 0:
        shift = excess / slope
        excess = -total
        for k in range(y.size):
            is_free = (out[k] > low[k]) & (out[k] < high[k])
            out[k] = _clip(out[k] - is_free * shift * weight[k], low[k], high[k])
            excess += out[k]
    return level, not abs(excess) > 8 * _ROUNDING * size


@kernel
def project_weighted(
    y: Floats, low: Floats, high: Floats, total: Floats, out: Floats, weight: Floats, levels: Floats
) -> None:
    """Write into `out` the point x of each row's set that minimises Σ (x - y)²/weight.

    The sets are {low <= x <= high, sum(x) = total}, with bounds (sets, d) and totals (sets,), where
    NaN means no fixed sum. `y` and `out` are (rows, d), and row i belongs to set i mod sets.
    `weight` has shape (1 or sets, d). `levels`, (rows,), holds a guess at the multiplier of each
    row's sum, or NaN, and is overwritten with the true multipliers.
    """
    r = 0  # the index of the set of point i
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
    """Write the weighted projection of `y[i]` onto set `r` into `out[i]`, and return its level.

    The set has the bounds `low[r]` and `high[r]`, and the sum `total`, or no fixed sum if that is
    NaN. The projection minimises Σ (x - y[i])²/weight, where `weight` is (1 or sets, d). The level
    is the sum's Lagrange multiplier, and `level` is a first guess at it, or NaN.
    """
    if math.isnan(total):
        for k in range(y.shape[1]):
            out[i, k] = _clip(y[i, k], low[r, k], high[r, k])
        return 0.0

    weights = weight[r if weight.shape[0] > 1 else 0]
    if math.isnan(level):  # guess the level at which no movable coordinate is clipped
        excess = -total
        slope = 0.0
        for k in range(y.shape[1]):
            movable = high[r, k] > low[r, k]
            excess += y[i, k] if movable else low[r, k]
            slope += weights[k] if movable else 0.0
        level = excess / slope if slope > 0 else 0.0
    level, sum_is_met = _search_level(y[i], weights, low[r], high[r], total, out[i], level)
    if not sum_is_met:  # a far point loses digits, but lands near enough for a second pass
        _search_level(out[i].copy(), weights, low[r], high[r], total, out[i], 0.0)
    return level


@kernel
def project_short(
    y: Floats, low: Floats, high: Floats, total: Floats, out: Floats, token: Unrolled
) -> None:
    """Write into `out` the projection of each row of `y` onto its set, for a small dimension d.

    The sets are {low <= x <= high, sum(x) = total}, with bounds (sets, d) and totals (sets,), where
    NaN means no fixed sum. `y` and `out` are (rows, d), and row i belongs to set i mod sets.
    `token` is `unrolled(d)`, a tuple that must have the length d. The sum of clip(y - level) is
    piecewise linear in the level. So this evaluates the sum at all 2d kinks, with no branch, and
    interpolates between the two kinks that bracket the total.
    """
    d = len(token)
    n_sets = total.size
    missed_sum = np.empty(n_sets, np.bool_)
    lows = low.ravel()
    highs = high.ravel()
    for first in range(0, y.shape[0], n_sets):
        points = y[first : first + n_sets].ravel()
        projected = out[first : first + n_sets].ravel()
        for r in range(n_sets):
            # The nearest kinks on each side of the right level, and the sum's excess at each.
            below = -np.inf
            above = np.inf
            surplus = 0.0
            deficit = 0.0
            for j in range(d):
                k = _flat_index(r, d, j)
                left = points[k] - highs[k]
                right = points[k] - lows[k]
                left_excess = right_excess = -total[r]
                for m in range(d):
                    k = _flat_index(r, d, m)
                    left_excess += _clip(points[k] - left, lows[k], highs[k])
                    right_excess += _clip(points[k] - right, lows[k], highs[k])

                kink, excess = (right, right_excess) if right_excess >= 0 else (left, left_excess)
                if (excess >= 0) & (kink > below):
                    below = kink
                    surplus = excess
                kink, excess = (left, left_excess) if left_excess < 0 else (right, right_excess)
                if (excess < 0) & (kink < above):
                    above = kink
                    deficit = excess

            level = below + surplus * (above - below) / (surplus - deficit)
            if above == np.inf:
                level = below
            elif below == -np.inf:
                level = above
            has_sum = total[r] == total[r]  # false for NaN
            level = level if has_sum else 0.0

            excess = -total[r]
            size = 0.0
            for m in range(d):
                k = _flat_index(r, d, m)
                value = _clip(points[k] - level, lows[k], highs[k])
                projected[k] = value
                excess += value
                size += abs(highs[k]) + abs(lows[k])
            missed_sum[r] = has_sum & (not abs(excess) <= 4 * _ROUNDING * size)

        # Where rounding spoiled the sum, project again by the general method.
        for r in range(n_sets):
            if missed_sum[r]:
                _project_row(y, np.ones((1, d)), low, high, total[r], out, first + r, r, np.nan)


@kernel
def contains(
    x: Floats, low: Floats, high: Floats, total: Floats, margin: Floats, token: Unrolled
) -> NDArray[np.bool_]:
    """Return whether each row of `x` lies between `low` and `high` and sums to `total`.

    `x` is (rows, d), the bounds are (sets, d), and `total` and `margin` (sets,). Row i belongs to
    set i mod sets, and a total of NaN allows any sum. Each coordinate may be off by rounding plus
    its set's `margin`. `token` is `unrolled(d)`, a tuple that is empty or tells the compiler d by
    its length.
    """
    d = len(token) or x.shape[1]
    n_sets = total.size
    out = np.empty(x.shape[0], np.bool_)
    lows = low.ravel()
    highs = high.ravel()
    for first in range(0, x.shape[0], n_sets):
        points = x[first : first + n_sets].ravel()
        inside = out[first : first + n_sets]
        for r in range(n_sets):
            in_bounds = True
            excess = -total[r]
            for j in range(d):
                k = _flat_index(r, d, j)
                slack = margin[r] + TOLERANCE * (abs(highs[k]) + abs(lows[k]))
                in_bounds &= (points[k] >= lows[k] - slack) & (points[k] <= highs[k] + slack)
                excess += points[k]
            inside[r] = in_bounds & (not abs(excess) > margin[r] * d)
    return out


@kernel
def tangent(v: Floats, is_free: Flags, has_sum: Flags, out: Floats, token: Unrolled) -> None:
    """Write into `out` the part of each direction in `v` that is parallel to its set's hull.

    `v` and `out` are (rows, d), and row i belongs to set i mod sets. Coordinates where `is_free`,
    (sets, d), is false become 0. In a set that `has_sum`, (sets,), the mean of the free coordinates
    is subtracted from them. `token` is `unrolled(d)`, a tuple that is empty or tells the compiler d
    by its length.
    """
    d = len(token) or v.shape[1]
    n_sets = has_sum.size
    for first in range(0, v.shape[0], n_sets):
        for r in range(n_sets):
            free_sum = 0.0
            n_free = 0
            for j in range(d):
                free_sum = free_sum + v[first + r, j] * is_free[r, j]
                n_free = n_free + is_free[r, j]
            mean = free_sum / n_free if has_sum[r] and n_free else 0.0
            for j in range(d):
                out[first + r, j] = (v[first + r, j] - mean) * is_free[r, j]


@inlined
def _find_exponential_rate(widths: Floats, total: float) -> float:
    """Return a rate at which exponential variables, cut off at `widths`, have a sum near `total`.

    Newton's method stops once the sum's mean is within 0.1 standard deviations of `total`.
    """
    rate = 0.0
    for _ in range(2000):
        excess = -total
        variance = 0.0
        for width in widths:
            z = rate * width
            if z < 1e-3:  # the exact formulas would cancel, so use their series
                excess += width * (0.5 - z / 12)
                variance += width * width / 12
            else:
                tail = 1 / math.expm1(min(z, 500.0))
                excess += width * (1 / z - tail)
                variance += width * width * (1 / (z * z) - tail * (1 + tail))
        if excess * excess <= 0.01 * variance:
            break
        rate += excess / variance
    return rate


def sample(rng: np.random.Generator, low: Floats, high: Floats, total: Floats) -> Floats:
    """Draw an exactly uniform point of each set {low <= x <= high, sum(x) = total}: (sets, d).

    The bounds are (sets, d), and `total` is (sets,). A total of NaN means no fixed sum. `rng`
    advances by only as many numbers as were used.
    """
    out = low.copy()
    next_row = np.zeros(1, np.int64)
    batch_size = min(low.size * (2 + math.isqrt(low.shape[1])), _MAX_UNIFORMS)
    while next_row[0] < len(low):
        # A kernel may not take a generator, so it gets a batch of numbers. The generator is then
        # rewound, and advanced past those that the kernel used.
        state = rng.bit_generator.state
        n_used = _sample_rows(rng.random(batch_size), low, high, total, out, next_row)
        rng.bit_generator.state = state
        rng.random(n_used)
        if not n_used:
            batch_size *= 2
    return out


@kernel
def _sample_rows(
    uniforms: Floats, low: Floats, high: Floats, total: Floats, out: Floats, next_row: Integers
) -> int:
    """Write a uniform point of each set into `out`, until the random numbers `uniforms` run out.

    The sets are {low <= x <= high, sum(x) = total}, one for each row of `out`, (sets, d), and a
    total of NaN means no fixed sum. `uniforms` is a vector of draws from [0, 1). Start at the row
    `next_row[0]`, and update that entry to the first row that is not finished. Unfinished rows of
    `out` must equal `low`. Return how many of the `uniforms` were used.

    Independent exponential variables of one rate are uniform given their sum, whatever the rate.
    So draw all but the widest coordinate, let the widest make up the sum, and accept by its
    density. With the rate of `_find_exponential_rate`, about one attempt in √d is accepted.
    """
    n_used = 0
    for r in range(next_row[0], low.shape[0]):
        width = high[r] - low[r]
        next_row[0] = r
        if math.isnan(total[r]):
            if n_used + width.size > len(uniforms):
                return n_used
            for k in range(width.size):
                out[r, k] += width[k] * uniforms[n_used + k]
            n_used += width.size
            continue

        # Distribute the filled part above `low` or the empty part below `high`, whichever is less.
        filled = total[r] - low[r].sum()
        empty = high[r].sum() - total[r]
        amount = min(filled, empty)
        shares = np.zeros_like(width)
        if amount > 0:
            width /= amount
            rate = _find_exponential_rate(width, 1.0)
            widest = np.argmax(width)
            minus_mass = np.expm1(-rate * width)  # minus the probability of lying within the width
            while True:
                if n_used + width.size > len(uniforms):
                    return n_used
                remainder = 1.0
                for k in range(width.size):
                    if k != widest:
                        uniform = uniforms[n_used]
                        n_used += 1
                        if rate > 0:
                            shares[k] = -math.log1p(uniform * minus_mass[k]) / rate
                        else:
                            shares[k] = uniform * width[k]
                        remainder -= shares[k]
                shares[widest] = remainder
                if 0 <= remainder <= width[widest]:
                    n_used += 1
                    if uniforms[n_used - 1] < math.exp(-rate * remainder):
                        break

        for k in range(width.size):
            if filled <= empty:
                value = low[r, k] + amount * shares[k]
            else:
                value = high[r, k] - amount * shares[k]
            out[r, k] = _clip(value, low[r, k], high[r, k])
    next_row[0] = low.shape[0]
    return n_used
