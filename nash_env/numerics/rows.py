"""Compiled arithmetic on the last axis of an array. NumPy is slow when that axis is short.

Each public function makes one pass over its arrays. `compiling.unrolled` explains `token`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nash_env.numerics.arrays import Floats
from nash_env.numerics.compiling import Unrolled, kernel, unrolled


def add_scaled(x: Floats, factor: Floats | float, v: Floats) -> Floats:
    """Return x + factor·v as a new array, for `x` and `v` of the same shape (..., d).

    `factor` is one number, or an array (..., 1) with a number for each row.
    """
    out = np.empty(x.shape)
    if isinstance(factor, np.ndarray):
        _add_scaled_rows(x.ravel(), factor.ravel(), v.ravel(), out.ravel(), unrolled(x.shape[-1]))
    else:
        _add_multiple(x.ravel(), float(factor), v.ravel(), out.ravel())
    return out


@kernel
def _add_multiple(x: Floats, factor: float, v: Floats, out: Floats) -> None:
    """Write x + factor·v into `out`. All three arrays are flat."""
    for k in range(x.size):
        out[k] = x[k] + factor * v[k]


@kernel
def _add_scaled_rows(x: Floats, factors: Floats, v: Floats, out: Floats, token: Unrolled) -> None:
    """Write x + factor·v into `out`, with one of `factors` for each row of d entries.

    The arrays are flattened. `token` is `unrolled(d)`, which fixes d at compile time.
    """
    d = len(token) or x.size // factors.size
    for i in range(factors.size):
        for j in range(d):
            k = np.uint64(i * d + j)
            out[k] = x[k] + factors[i] * v[k]


def add_products(sums: Floats, prices: Floats, x: Floats) -> Floats:
    """Return `sums` plus each agent's inner product of `prices` and `x`, as a new array.

    `sums` is (copies, agents), `x` is (copies, agents, d), and `prices` (copies, 1 or agents, d).
    """
    out = np.empty(sums.shape)
    _add_products(sums, prices, x, out, unrolled(x.shape[-1]))
    return out


@kernel
def _add_products(sums: Floats, prices: Floats, x: Floats, out: Floats, token: Unrolled) -> None:
    """Write into `out` (copies, agents) `sums` plus each agent's inner product of `prices` and `x`.

    `x` is (copies, agents, d), and `prices` (copies, 1 or agents, d). `token` is `unrolled(d)`.
    """
    d = len(token) or x.shape[2]
    has_prices_by_agent = prices.shape[1] > 1
    for b in range(x.shape[0]):
        for i in range(x.shape[1]):
            price_row = i if has_prices_by_agent else 0
            product = 0.0
            for k in range(d):
                product += prices[b, price_row, k] * x[b, i, k]
            out[b, i] = sums[b, i] + product


def write_columns(values: Floats, out: NDArray[Any], first_column: int) -> None:
    """Write `values` into `out[:, :, first_column : first_column + k]`, with broadcasting.

    `values` is (1 or copies, 1 or agents, k), and `out` is (copies, agents, columns).
    """
    _write_columns(np.ascontiguousarray(values), out, first_column, unrolled(values.shape[-1]))


@kernel
def _write_columns(values: Floats, out: NDArray[Any], first_column: int, token: Unrolled) -> None:
    """Write `values` (1 or copies, 1 or agents, k) into k columns of `out`, from `first_column` on.

    An axis of length 1 is broadcast. `token` is `unrolled(k)`, which fixes k at compile time.
    """
    width = len(token) or values.shape[2]
    differs_by_copy = len(values) > 1
    differs_by_agent = values.shape[1] > 1
    for b in range(out.shape[0]):
        source_copy = b if differs_by_copy else 0
        for i in range(out.shape[1]):
            source_agent = i if differs_by_agent else 0
            for k in range(width):
                column = np.uint64(first_column + k)
                out[b, i, column] = values[source_copy, source_agent, k]


def scale_and_shift(x: NDArray[Any], offset: Floats, factor: Floats) -> Floats:
    """Return offset + factor·x as a new float64 array with the shape of `x`.

    `offset` and `factor` have the shape of the last axes of `x`, which may have any numeric dtype.
    """
    out = np.empty(x.shape)
    _scale_and_shift(x.ravel(), offset.ravel(), factor.ravel(), out.ravel())
    return out


@kernel
def _scale_and_shift(x: NDArray[Any], offset: Floats, factor: Floats, out: Floats) -> None:
    """Write offset + factor·x into `out`, which has the size of `x`.

    All four are flat. `offset` and `factor` have one length, and are repeated along `x`.
    """
    for start in range(0, x.size, offset.size):
        x_block = x[start : start + offset.size]
        out_block = out[start : start + offset.size]
        for k in range(offset.size):
            out_block[k] = offset[k] + factor[k] * x_block[k]
