"""A period of nights for B copies of N agents, compiled. Tables have a column for each stay."""

import numpy as np
from numpy.typing import NDArray

from nash_env.numerics.arrays import Flags, Floats, Integers
from nash_env.numerics.blocks import BLOCK, copy_blocks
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
    numbered: bool,
    out: Singles,
) -> None:
    """Rows in the order of `View.places`, into `out`, which is flat and has a `BLOCK` to spare.

    `limits` (K, 2d + BLOCK) is padded with zeros, so the rest of a night is one slice.
    """
    (copies, n), width, told = stays.shape, limits.shape[1], prices.shape[1]
    d, row = (width - BLOCK) // 2, 0
    common, table = np.zeros(told + d + BLOCK, np.float32), limits.ravel()
    for b in range(copies):
        t = period[b]
        for k in range(told):
            common[k] = prices[b, k + t if k + t < told else k + t - told]
        for k in range(d):
            common[told + k] = k == t
        for i in range(n):
            copy_blocks(out, row, common, 0, told + d)
            out[np.uint64(row + told + d)] = needs[b, i] * scale
            copy_blocks(out, row + told + d + 1, table, stays[b, i] * width + t, d)
            row += told + 2 * d + 1
            if numbered:
                for k in range(n):
                    out[np.uint64(row + k)] = k == i
                row += n
