"""A period of nights for B copies of N agents, compiled. Tables have a column for each stay."""

import numpy as np
from numpy.typing import NDArray

from nash_env.numerics.arrays import Flags, Floats, Integers
from nash_env.numerics.compiling import kernel

Singles = NDArray[np.float32]


@kernel
def charge(
    actions: Floats,
    playing: Flags,
    period: Integers,
    stays: Integers,
    needs: Floats,
    upper: Floats,
    later: Floats,
    terms: Floats,
    prices: Floats,
    taken: Floats,
    length: int,
    costs: Floats,
    ended: Flags,
) -> None:
    """`later` is the most that a stay can take after each period, and `terms` are Q, C and c."""
    n = stays.shape[1]
    for b in range(len(stays)):
        t, total = period[b], 0.0
        if not playing[b] or t == len(upper):
            costs[b], ended[b] = 0.0, False
            continue
        for i in range(n):
            stay, need = np.uint64(stays[b, i]), needs[b, i]
            most = min(upper[t, stay], need)
            least = min(max(need - later[t, stay], 0.0), most)
            share = min(max(0.5 + 0.5 * actions[b, i, 0], 0.0), 1.0)
            x = min(least + share * (most - least), most)
            taken[t, b, i], needs[b, i] = x, need - x
            total += x
        wear, price = terms[b, 0], 2 * (terms[b, 1] * total / n + terms[b, 2 + t]) + prices[b, 0, t]
        for i in range(n):
            costs[b, i] = taken[t, b, i] * (wear * taken[t, b, i] + price)
        period[b], ended[b] = t + 1, t + 1 >= length


@kernel
def observe(
    period: Integers,
    stays: Integers,
    needs: Floats,
    scale: float,
    limits: Singles,
    prices: Floats,
    out: Singles,
) -> None:
    """In the order of `View.places`. `limits` (K, 2d) is padded, so a night's rest is one slice."""
    (copies, n, size), d, told = out.shape, limits.shape[1] // 2, prices.shape[1]
    common, table, seen = np.zeros(told + d, np.float32), limits.ravel(), out.ravel()
    extra = size - told - 2 * d - 1
    for b in range(copies):
        t = period[b]
        for k in range(told):
            common[k] = prices[b, k + t if k + t < told else k + t - told]
        for k in range(d):
            common[told + k] = k == t
        for i in range(n):
            row, source = np.uint64((b * n + i) * size), np.uint64(stays[b, i] * 2 * d + t)
            for k in range(np.uint64(told + d)):
                seen[row + k] = common[k]
            row += np.uint64(told + d + 1)
            seen[row - np.uint64(1)] = needs[b, i] * scale
            for k in range(np.uint64(d)):
                seen[row + k] = table[source + k]
            for k in range(np.uint64(extra)):
                seen[row + np.uint64(d) + k] = k == i
