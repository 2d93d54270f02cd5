"""Measuring a trend in an agent's own path, by Brown's double smoothing: equation (15)."""

import numpy as np

from nash_agents.state import Part
from nash_env.numerics.arrays import Floats
from nash_env.numerics.compiling import Unrolled, kernel, unrolled


class Trend(Part):
    """The path of each agent's point from `start`, smoothed once and twice.

    Under a steady trend, an average of the path lags behind the path by as much as the average of
    that average lags behind the average. So `once` - `twice` measures the lag.

    Attributes:
        once, twice: m₁, the running average of the path, and m₂, that of m₁, (seeds, agents, d).
        variance: s², the variance of the path about its trend line, (seeds, agents, 1).
        pace: p, the mean square of the path's moves, (seeds, agents, 1).
    """

    def __init__(self, start: Floats) -> None:
        """Start both averages at the points `start`, (seeds, agents, d), with no variance."""
        self.once = start.copy()
        self.twice = start.copy()
        self.variance, self.pace = np.zeros((2, *start.shape[:-1], 1))

    def add(
        self,
        last_point: Floats,
        point: Floats,
        unit: Floats,
        gain: Floats,
        floor: Floats,
        cap: float,
    ) -> Floats:
        """Add the move from `last_point` to `point` to the path's running statistics, in place.

        They are the path's average `once`, the average `twice` of that, the path's `variance` about
        its trend line, and `pace`, the mean square of its moves.

        Args:
            last_point, point: the agent's point before and after a step, (seeds, agents, d).
            unit: the unit in which lengths are measured, (seeds, agents, d or 1).
            gain: the new point's weight in the running averages, (seeds, agents, 1).
            floor: the least value of `variance` and `pace`, (seeds, agents, 1).
            cap: a squared error about the trend line counts for at most this many variances.

        Returns:
            The squared length of the lag, `once` - `twice`, over `variance`, (seeds, agents, 1).
        """
        relative_lag = np.empty(self.variance.shape)
        _add_move(
            unrolled(point.shape[-1]),
            float(cap),
            last_point.ravel(),
            point.ravel(),
            unit.ravel(),
            self.once.ravel(),
            self.twice.ravel(),
            gain.ravel(),
            floor.ravel(),
            self.variance.ravel(),
            self.pace.ravel(),
            relative_lag.ravel(),
        )
        return relative_lag


@kernel
def _add_move(
    token: Unrolled,
    cap: float,
    last_point: Floats,
    point: Floats,
    unit: Floats,
    once: Floats,
    twice: Floats,
    gain: Floats,
    floor: Floats,
    variance: Floats,
    pace: Floats,
    relative_lag: Floats,
) -> None:
    """Update each agent's path statistics in place, for its move from `last_point` to `point`.

    Every array is flat, with d entries for each agent in the points, `once` and `twice`, either d
    or one in `unit`, and one in the rest. See equation (15) of docs/equations.md.

    Args:
        token: `unrolled(d)`.
        cap: a squared error about the trend line counts for at most this many variances.
        unit: the unit in which lengths are measured.
        once, twice: the running average of the path, and that of `once`. Both are updated.
        gain, floor: the new point's weight, and the least value of `variance` and `pace`.
        variance, pace: the variance about the trend line, and the mean squared move. Both are
            updated.
        relative_lag: is overwritten with the squared length of `once` - `twice`, over `variance`.
    """
    d = len(token) or point.size // gain.size
    has_unit_by_coordinate = unit.size > gain.size
    for i in range(gain.size):
        squared_error = squared_move = squared_lag = 0.0
        for j in range(d):
            k = np.uint64(i * d + j)
            length = unit[k] if has_unit_by_coordinate else unit[i]
            scale = 1 / length if length > 0 else 0.0
            squared_error += ((point[k] - 2 * once[k] + twice[k]) * scale) ** 2
            squared_move += ((point[k] - last_point[k]) * scale) ** 2
            once[k] += gain[i] * (point[k] - once[k])
            twice[k] += gain[i] * (once[k] - twice[k])
            squared_lag += ((once[k] - twice[k]) * scale) ** 2
        if variance[i] > 0:
            squared_error = min(squared_error, cap * variance[i])
        variance[i] = max(variance[i] + gain[i] * (squared_error - variance[i]), floor[i])
        pace[i] = max(pace[i] + gain[i] * (squared_move - pace[i]), floor[i])
        relative_lag[i] = squared_lag / variance[i] if variance[i] > 0 else 0.0
