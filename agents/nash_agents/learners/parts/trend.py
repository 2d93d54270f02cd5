"""(15): Brown's double smoothing of an agent's own path."""

import numpy as np

from nash_agents.state import Part
from nash_env.numerics.arrays import Floats
from nash_env.numerics.compiling import Unrolled, kernel, unrolled


class Trend(Part):
    """An average of the path (`once`) lags by as much as its own average (`twice`) lags behind it.

    Attributes:
        variance: of the path about its trend line, (S, N, 1).
        pace: the mean square of its moves.
    """

    def __init__(self, start: Floats) -> None:
        self.once, self.twice = start.copy(), start.copy()
        self.variance, self.pace = np.zeros((2, *start.shape[:-1], 1))

    def add(
        self, last: Floats, point: Floats, unit: Floats, gain: Floats, floor: Floats, cap: float
    ) -> Floats:
        """Take in a move from `last` to `point`, and return the squared lag over the variance.

        The variance and the pace are at least `floor`, and a squared error counts for at most `cap`
        variances. Lengths are in `unit`s: one number for a row, or one for each coordinate.
        """
        lag = np.empty(self.variance.shape)
        arrays = last, point, unit, self.once, self.twice, gain, floor, self.variance, self.pace
        _add(unrolled(point.shape[-1]), float(cap), *(array.ravel() for array in (*arrays, lag)))
        return lag


@kernel
def _add(
    token: Unrolled,
    cap: float,
    last: Floats,
    point: Floats,
    unit: Floats,
    once: Floats,
    twice: Floats,
    gain: Floats,
    floor: Floats,
    variance: Floats,
    pace: Floats,
    lag: Floats,
) -> None:
    d = len(token) or point.size // gain.size
    by_coordinate = unit.size > gain.size
    for i in range(gain.size):
        error = move = square = 0.0
        for j in range(d):
            k = np.uint64(i * d + j)
            length = unit[k] if by_coordinate else unit[i]
            scale = 1 / length if length > 0 else 0.0
            error += ((point[k] - 2 * once[k] + twice[k]) * scale) ** 2
            move += ((point[k] - last[k]) * scale) ** 2
            once[k] += gain[i] * (point[k] - once[k])
            twice[k] += gain[i] * (once[k] - twice[k])
            square += ((once[k] - twice[k]) * scale) ** 2
        if variance[i] > 0:
            error = min(error, cap * variance[i])
        variance[i] = max(variance[i] + gain[i] * (error - variance[i]), floor[i])
        pace[i] = max(pace[i] + gain[i] * (move - pace[i]), floor[i])
        lag[i] = square / variance[i] if variance[i] > 0 else 0.0
