"""Arithmetic on the last axis of an array, in one pass: NumPy's is slow for short rows."""

import numpy as np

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
