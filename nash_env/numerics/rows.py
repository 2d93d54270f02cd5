"""Arithmetic on the last axis of an array, in one pass: NumPy's is slow for short rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nash_env.numerics.arrays import Floats
from nash_env.numerics.compiling import Unrolled, kernel, unrolled


def add_scaled(x: Floats, factor: Floats | float, v: Floats) -> Floats:
    """x + factor·v, for x and v of shape (..., d) and a number, or one factor a row (..., 1)."""
    out = np.empty(x.shape)
    if isinstance(factor, np.ndarray):
        _add_scaled(x.ravel(), factor.ravel(), v.ravel(), out.ravel(), unrolled(x.shape[-1]))
    else:
        _add_multiple(x.ravel(), float(factor), v.ravel(), out.ravel())
    return out


@kernel
def _add_multiple(x: Floats, factor: float, v: Floats, out: Floats) -> None:
    for k in range(x.size):
        out[k] = x[k] + factor * v[k]


@kernel
def _add_scaled(x: Floats, factor: Floats, v: Floats, out: Floats, token: Unrolled) -> None:
    d = len(token) or x.size // factor.size
    for i in range(factor.size):
        for j in range(d):
            k = np.uint64(i * d + j)
            out[k] = x[k] + factor[i] * v[k]


def add_products(sums: Floats, prices: Floats, x: Floats) -> Floats:
    """sums (B, N) + prices·x, for x (B, N, d) and prices (B, 1 or N, d)."""
    out = np.empty(sums.shape)
    _add_products(sums, prices, x, out, unrolled(x.shape[-1]))
    return out


@kernel
def _add_products(sums: Floats, prices: Floats, x: Floats, out: Floats, token: Unrolled) -> None:
    d, own = len(token) or x.shape[2], prices.shape[1] > 1
    for b in range(x.shape[0]):
        for i in range(x.shape[1]):
            product = 0.0
            for k in range(d):
                product += prices[b, i * own, k] * x[b, i, k]
            out[b, i] = sums[b, i] + product


def spread(part: Floats, out: NDArray[Any], first: int) -> None:
    """Write part (1 or B, 1 or N, k) into out (B, N, ...), from the column `first` on."""
    _spread(np.ascontiguousarray(part), out, first, unrolled(part.shape[-1]))


@kernel
def _spread(part: Floats, out: NDArray[Any], first: int, token: Unrolled) -> None:
    size, by_copy, by_agent = len(token) or part.shape[2], len(part) > 1, part.shape[1] > 1
    for b in range(out.shape[0]):
        for i in range(out.shape[1]):
            for k in range(size):
                out[b, i, np.uint64(first + k)] = part[b * by_copy, i * by_agent, k]


def stretch(x: NDArray[Any], offset: Floats, factor: Floats) -> Floats:
    """offset + factor·x, where x has further leading axes, and any type."""
    out = np.empty(x.shape)
    _stretch(x.ravel(), offset.ravel(), factor.ravel(), out.ravel())
    return out


@kernel
def _stretch(x: NDArray[Any], offset: Floats, factor: Floats, out: Floats) -> None:
    for first in range(0, x.size, offset.size):
        given, made = x[first : first + offset.size], out[first : first + offset.size]
        for k in range(offset.size):
            made[k] = offset[k] + factor[k] * given[k]
