"""Telling a trend in an agent's own path from its wobbling."""

import numpy as np

from nash_agents.learners.parts.average import gain
from nash_agents.learners.parts.metric import span
from nash_agents.learners.parts.stride import STEP
from nash_agents.learners.parts.usual import FASTEST_GROWTH, OUTLIER
from nash_agents.state import Part
from nash_env.numerics.arrays import Floats, ratio
from nash_env.numerics.compiling import Unrolled, kernel, unrolled
from nash_env.numerics.rows import add_scaled
from nash_env.sets import ActionSet

#: A trend is real if its square is an outlier beside what chance gives. After this many blocks a
#: false alarm costs more, and the bar rises.
_SETTLED = 40
#: Moves below this share of a usual step, in the square, are never taken as evidence.
SLIGHT = 1 / 6
#: The path lags behind the world as well, so more than the average's own lag is made up.
_LEAD = 1.5


class Trend(Part):
    """How far an average of the path lags behind it, beside how far it would by chance.

    An average (`once`) lags by as much as its own average (`twice`) lags behind it. By chance, that
    is the `wobble` about the trend, thinned out by the number of independent wobbles in the
    average. A wobble lasts as long as steps of the usual `pace` take to cross it. All three are
    squares, in units of a usual step.

    Attributes:
        evidence: above 1 where there is a trend.
    """

    def __init__(self, sets: ActionSet, start: Floats) -> None:
        size = span(sets) * np.sqrt(np.where(sets.separable, sets.freedom, 1.0))
        self._unit = ratio(np.sqrt(2) / STEP, size)  # for each row, or in a box each coordinate
        self.last, self.once, self.twice = start.copy(), start.copy(), start.copy()
        self.wobble, self.pace = np.full((2, *sets.radius.shape), SLIGHT)
        self.evidence = np.zeros_like(self.pace)

    def add(self, point: Floats, age: Floats) -> None:
        paths = point, self._unit, self.last, self.once, self.twice
        numbers = age, gain(age), self.wobble, self.pace, self.evidence
        _add(unrolled(point.shape[-1]), *(array.ravel() for array in (*paths, *numbers)))

    @property
    def pull(self) -> Floats:
        """The share of its way back that the path goes in one step: η times the curvature."""
        return np.asarray(np.minimum(self.pace / (2 * self.wobble), 1.0))

    def ahead_of(self, average: Floats) -> Floats:
        """An average of the same path, with as much of its lag made up as the evidence bears."""
        sure = self.evidence**2 / (1 + self.evidence**2)
        return add_scaled(average, _LEAD * sure, self.once - self.twice)


@kernel
def _add(
    token: Unrolled,
    point: Floats,
    unit: Floats,
    last: Floats,
    once: Floats,
    twice: Floats,
    age: Floats,
    share: Floats,
    wobble: Floats,
    pace: Floats,
    evidence: Floats,
) -> None:
    d = len(token) or point.size // age.size
    by_coordinate = unit.size > age.size
    for i in range(age.size):
        off_trend = step = lag = 0.0
        for j in range(d):
            k = np.uint64(i * d + j)
            scale = unit[k] if by_coordinate else unit[i]
            off_trend += ((point[k] - 2 * once[k] + twice[k]) * scale) ** 2
            step += ((point[k] - last[k]) * scale) ** 2
            last[k] = point[k]
            once[k] += share[i] * (point[k] - once[k])
            twice[k] += share[i] * (once[k] - twice[k])
            lag += ((once[k] - twice[k]) * scale) ** 2
        # With no such bound, a trend would pass for wobbling.
        counted = min(off_trend * age[i], FASTEST_GROWTH * wobble[i])
        wobble[i] = max(wobble[i] + share[i] * (counted - wobble[i]), SLIGHT)
        pace[i] = max(pace[i] + share[i] * (step * age[i] - pace[i]), SLIGHT)
        by_chance = wobble[i] * min(1.0, share[i] * max(wobble[i] / pace[i], 3.0))
        evidence[i] = lag * age[i] / (OUTLIER * np.sqrt(1 + age[i] / _SETTLED) * by_chance)
