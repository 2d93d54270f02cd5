"""A gradient from one short block of probes, in which an impossible cost is outvoted."""

from typing import NamedTuple

import numpy as np

from nash_agents.learners.parts.usual import OUTLIER, RECENT, Usual
from nash_agents.state import Part
from nash_env.numerics.arrays import Floats, ratio
from nash_env.numerics.compiling import Unrolled, kernel, unrolled
from nash_env.numerics.rows import add_scaled
from nash_env.sets import ActionSet


class Reading(NamedTuple):
    """A block's estimate of the gradient, the mean of its actions, and its median cost."""

    estimate: Floats
    place: Floats
    level: Floats


class Regression(Part):
    """Regresses what the running `gradient` fails to explain on the moves that were really made.

    So an offset in the costs drops out, and the probes may be projected onto any set.
    """

    def __init__(self, sets: ActionSet, rounds: int) -> None:
        self._sets = sets
        self.gradient = np.zeros(sets.shape)
        self.spread = Usual(sets.radius.shape)
        # Coordinates tied by an equality each see a share of the others' slopes.
        self._overlap = ratio(sets.freedom, (sets.reach > 0).sum(-1, keepdims=True))
        self._gain = RECENT * self._overlap * (rounds - 1) / (rounds - 1 + sets.freedom)

    def read(self, played: Floats, costs: Floats, amplitude: Floats) -> Reading:
        """For the m actions and costs of a block, along a first axis."""
        sets, m, d = self._sets, len(played), self._sets.dimension
        correction, place = np.empty((2, *sets.shape))
        level, spread = np.empty((2, *sets.radius.shape))
        rows = [a.reshape(-1, d) for a in (self.gradient, amplitude, correction, place)]
        rows += [a.ravel() for a in (self.spread.size, level, spread)]
        _regress(played.reshape(m, -1, d), costs.reshape(m, -1), OUTLIER, unrolled(d), *rows)
        self.spread.add(spread)
        correction = sets.tangent(correction)
        estimate = add_scaled(self.gradient, self._overlap, correction)
        self.gradient = add_scaled(self.gradient, self._gain, correction)
        return Reading(estimate, place, level)


@kernel
def _regress(
    played: Floats,
    costs: Floats,
    outlier: float,
    token: Unrolled,
    gradient: Floats,
    amplitude: Floats,
    slope: Floats,
    place: Floats,
    usual: Floats,
    level: Floats,
    spread: Floats,
) -> None:
    """Row by row. The spread leaves out the highest and the lowest surprise."""
    m, d = played.shape[0], len(token) or played.shape[2]
    surprise, ranked, square = np.empty(m), np.empty(m), np.empty(d)
    for i in range(played.shape[1]):
        for k in range(d):
            place[i, k], slope[i, k], square[k] = 0.0, 0.0, amplitude[i, k] ** 2 / 4
        for j in range(m):
            for k in range(d):
                place[i, k] += played[j, i, k] * (1 / m)
        for j in range(m):
            value = costs[j, i]
            for k in range(d):
                value -= gradient[i, k] * (played[j, i, k] - place[i, k])
            surprise[j] = value
            for n in range(j):  # an insertion with no branch, which random costs would mislead
                ranked[n], value = min(ranked[n], value), max(ranked[n], value)
            ranked[j] = value
        level[i] = (ranked[m // 2 - 1] + ranked[m // 2]) / 2
        spread[i] = (ranked[-2] - ranked[1]) / 2
        most = outlier * (min(usual[i], 2 * spread[i]) if usual[i] > 0 else spread[i])
        for j in range(m):
            value = min(max(surprise[j] - level[i], -most), most)
            for k in range(d):
                move = played[j, i, k] - place[i, k]
                slope[i, k] += value * move
                square[k] += move * move
        for k in range(d):
            slope[i, k] = slope[i, k] / square[k] if amplitude[i, k] > 0 else 0.0
