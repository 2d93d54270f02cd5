"""The compiled loops of nights: a period for B copies of N agents, and the cost of a strategy."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nash_env.numerics.arrays import Flags, Floats, Integers
from nash_env.numerics.blocks import BLOCK, copy_blocks
from nash_env.numerics.compiling import inlined, kernel, summing

Singles = NDArray[np.float32]


def allowed_range(need: Any, limit_now: Any, limit_later: Any, reserve: Any) -> tuple[Any, Any]:
    """Return the least and the most that a car may take now and still fill up. Takes arrays too.

    `reserve` is what its battery could still give back.
    """
    most, lowest = np.minimum(limit_now, need), 0.0 - np.minimum(limit_now, reserve)
    return np.minimum(np.maximum(need - limit_later, lowest), most), most


inlined_allowed_range = inlined(allowed_range)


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
    most_needed: Floats | None,
    terms: Floats,
    prices: Floats,
    live_prices: Floats | None,
) -> Floats:
    """Play a period, and return its costs (B, N). `period`, `needs` and `taken` are moved on.

    `upper` and `later` (d, K) are each stay's limit in a period, and the sum of those after it.
    `most_needed` (K,) is its need with its battery at the lowest, if it may discharge. `terms`
    (B, 2 + d) are each copy's Q, C and c, `prices` (B or 1, 1, d) its day's, and `live_prices`
    (B, d) its scenario's.
    """
    costs, n = np.empty(stays.shape), stays.shape[1]
    for b in range(len(stays)):
        t, total = period[b], 0.0
        if (playing is not None and not playing[b]) or t == len(upper):
            costs[b] = 0.0
            continue
        for i in range(n):
            stay, need = np.uint64(stays[b, i]), needs[b, i]
            reserve = 0.0 if most_needed is None else max(most_needed[stay] - need, 0.0)
            least, most = inlined_allowed_range(need, upper[t, stay], later[t, stay], reserve)
            share = min(max(0.5 + 0.5 * actions[b, i, 0], 0.0), 1.0)
            x = min(least + share * (most - least), most)
            taken[t, b, i], needs[b, i] = x, need - x
            total += x
        wear, slope, base = terms[b, 0], terms[b, 1], terms[b, 2 + t]
        price = 2 * (slope * total / n + base) + prices[min(b, len(prices) - 1), 0, t]
        if live_prices is not None:
            price += live_prices[b, t]
        for i in range(n):
            costs[b, i] = taken[t, b, i] * (wear * taken[t, b, i] + price)
        period[b] = t + 1
    return costs


@kernel
def draw_departures(luck: Floats, stays: Integers, presence: Floats, departures: Integers) -> None:
    """Write the first period in which each car is gone, from its uniform `luck` (B, N), or d."""
    for b in range(len(stays)):
        for i in range(stays.shape[1]):
            chances, period = presence[stays[b, i]], presence.shape[1]
            while chances[period - 1] <= luck[b, i]:  # a chance of 1 in period 0 ends this
                period -= 1
            departures[b, i] = period


@kernel
def leave(
    period: Integers,
    departures: Integers,
    stays: Integers,
    empty_stay: int,
    needs: Floats,
    shortfalls: Floats,
    costs: Floats,
) -> None:
    """Let the cars go whose `departures` (B, N) are due before the coming `period`.

    Each pays its copy's shortfall on what it still needs, into `costs`, and gets the `empty_stay`.
    """
    for b in range(len(stays)):
        for i in range(stays.shape[1]):
            if departures[b, i] == period[b]:
                costs[b, i] += shortfalls[b] * needs[b, i]
                stays[b, i], needs[b, i] = empty_stay, 0.0


@kernel
def observe(
    period: Integers,
    stays: Integers,
    needs: Floats,
    scale: float,
    limits: Singles,
    prices: Floats,
    live: Floats | None,
    live_size: int,
    most_needed: Floats | None,
    last_periods: Integers,
    numbered: bool,
    out: Singles,
) -> None:
    """Write rows in the order of `NightView.places` into the flat `out`, with a `BLOCK` to spare.

    `limits` (K, 2d + BLOCK) is padded with zeros, so the rest of a night is one slice. `live`
    (B, d) are the scaled live prices, which take `live_size` entries with any past ones.
    """
    (copies, n), width, announced = stays.shape, limits.shape[1], prices.shape[1]
    d, row = (width - BLOCK) // 2, 0
    common, table = np.zeros(announced + d + BLOCK, np.float32), limits.ravel()
    so_far = np.zeros(1 + d + BLOCK, np.float32)
    for b in range(copies):
        t = period[b]
        for k in range(announced):
            common[k] = prices[b, k + t if k + t < announced else k + t - announced]
        for k in range(d):
            common[announced + k] = k == t
        if live is not None:
            so_far[0] = live[b, t] if t < d else 0.0
            for k in range(d):
                so_far[1 + k] = live[b, k] if k < t else 0.0
        for i in range(n):
            copy_blocks(out, row, common, 0, announced + d)
            out[np.uint64(row + announced + d)] = needs[b, i] * scale
            copy_blocks(out, row + announced + d + 1, table, stays[b, i] * width + t, d)
            row += announced + 2 * d + 1
            if live is not None:
                copy_blocks(out, row, so_far, 0, live_size)
                row += live_size
            if most_needed is not None:
                stay = np.uint64(stays[b, i])
                reserve = max(most_needed[stay] - needs[b, i], 0.0)
                out[np.uint64(row)] = reserve * scale if t <= last_periods[stay] else 0.0
                row += 1
            if numbered:
                for k in range(n):
                    out[np.uint64(row + k)] = k == i
                row += n


@summing
def mean_saving(
    x: Floats,
    other: Floats,
    prices: Floats,
    chances: Floats,
    presence: Floats | None,
    curvature: float,
    shortfall: float,
) -> float:
    """Return what one agent expects to save in a night by the strategy `other` in place of `x`.

    Both are (K or 1, S or 1, d). `prices` (S, d) are what a unit costs before the agent's own load,
    and `presence` (K, d) the chances that a car is still there, if it may leave early.
    """
    total = 0.0
    for k in range(len(x)):
        others = other[min(k, len(other) - 1)]
        for s in range(len(chances)):
            old, new, saved = x[k, min(s, x.shape[1] - 1)], others[min(s, len(others) - 1)], 0.0
            for t in range(len(old)):
                slope = curvature * (old[t] + new[t]) + prices[s, t]
                if presence is not None:  # what a car plans for a period that it misses is short
                    slope = shortfall + presence[k, t] * (slope - shortfall)
                saved += slope * (old[t] - new[t])
            total += chances[s] * saved
    return total / len(x)
