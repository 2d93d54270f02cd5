"""The two kinds of running mean that our learners use: (3) and (4) of docs/equations.md."""

import numpy as np

from nash_env.numerics.arrays import Floats
from nash_env.numerics.compiling import kernel


def smooth(size: Floats, reading: Floats, weight: float, cap: float = np.inf) -> Floats:
    """Return a running `size` moved by the share `weight` toward a new `reading`, as a new array.

    No reading counts for more than `cap` times the size. Where the size is still 0, the result is
    the reading itself. The two arrays and the result have one shape. This is equation (3) of
    docs/equations.md.
    """
    smoothed = _smooth_flat(size.ravel(), reading.ravel(), float(weight), float(cap))
    return smoothed.reshape(size.shape)


@kernel
def _smooth_flat(size: Floats, reading: Floats, weight: float, cap: float) -> Floats:
    """Return size + weight·(min(reading, cap·size) - size) for flat arrays, as a new array.

    Where `size` is not positive, the result is `reading`.
    """
    out = reading.copy()
    for i in range(size.size):
        if size[i] > 0:
            out[i] = size[i] + weight * (min(reading[i], cap * size[i]) - size[i])
    return out


def averaging_gain(age: Floats, recency: float = 1.0) -> Floats:
    """Return the weight of the newest point in a running average of `age` points.

    It is (`recency` + 1)/(`age` + `recency`), which is equation (4) of docs/equations.md. In that
    average, point k has a weight of about k^`recency`, so later points count for more.
    """
    return (recency + 1) / (age + recency)
