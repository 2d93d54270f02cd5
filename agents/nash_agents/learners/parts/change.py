"""Noticing that the world has changed, from an agent's own costs and its own path."""

import numpy as np

from nash_agents.learners.parts.average import Average, gain
from nash_agents.learners.parts.metric import span
from nash_agents.learners.parts.state import Part
from nash_agents.learners.parts.stride import STEP
from nash_agents.learners.parts.usual import OUTLIER, RECENT, Usual
from nash_env.numerics.arrays import Floats, dot, ratio
from nash_env.numerics.rows import add_scaled
from nash_env.sets import ActionSet

#: A trend is real if its square is this many times what chance gives. After _SETTLED blocks a false
#: alarm costs more, and the bar rises.
_TREND, _SETTLED = 4.5, 50
#: The path lags behind the world as well, so more than the average's own lag is made up.
_LEAD = 1.5
#: Moves below this share of a usual step, in the square, are never taken as evidence.
_SLIGHT = 1 / 6
#: A new wobble counts for at most this many usual ones, or a trend would pass for wobbling.
_FASTEST_RISE = 2.3
_YOUNGEST = 2.0


class Trend(Part):
    """How far an average of the path lags behind it, beside how far it would by chance.

    An average lags by as much as its own average lags behind it. By chance, that is the wobble
    about the trend, thinned out by the number of independent wobbles in the average.
    """

    def __init__(self, sets: ActionSet, start: Floats) -> None:
        self._unit = ratio(1.0, span(sets) * np.sqrt(np.where(sets.separable, sets.freedom, 1.0)))
        self.last, self.once, self.twice = start.copy(), Average(start), Average(start)
        self.wobble, self.pace = np.full((2, *sets.radius.shape), _SLIGHT)
        self.evidence = np.zeros_like(self.pace)

    def _square(self, move: Floats, age: Floats) -> Floats:
        """In usual steps."""
        scaled = move * self._unit
        return dot(scaled, scaled) * (2 / STEP**2) * age

    def add(self, point: Floats, age: Floats) -> None:
        share, off_trend = gain(age), point - self.once.value - self.lag
        wobble = np.minimum(self._square(off_trend, age), _FASTEST_RISE * self.wobble)
        self.wobble = np.maximum(self.wobble + share * (wobble - self.wobble), _SLIGHT)
        pace = self._square(point - self.last, age)
        self.pace, self.last = np.maximum(self.pace + share * (pace - self.pace), _SLIGHT), point
        self.once.add(point, age)
        self.twice.add(self.once.value, age)
        blocks_in_a_wobble = np.maximum(self.wobble / self.pace, 1 / RECENT)
        by_chance = self.wobble * np.minimum(1.0, share * blocks_in_a_wobble)
        bar = _TREND * np.sqrt(1 + age / _SETTLED) * by_chance
        self.evidence = self._square(self.lag, age) / bar

    @property
    def lag(self) -> Floats:
        return self.once.value - self.twice.value

    @property
    def pull(self) -> Floats:
        """The share of its way back that the path goes in one step: η times the curvature."""
        return np.asarray(np.minimum(self.pace / (2 * self.wobble), 1.0))

    def ahead_of(self, average: Floats) -> Floats:
        """An average of the same path, with as much of its lag made up as the evidence bears."""
        return add_scaled(average, _LEAD * self.evidence**2 / (1 + self.evidence**2), self.lag)


class Jump(Part):
    """A leap in a block's typical cost, far beyond what everyone's steps have been causing."""

    def __init__(self, sets: ActionSet) -> None:
        self.level, self.leaps, self.blocks = (
            np.zeros_like(sets.radius),
            Usual(sets.radius.shape),
            0,
        )

    def seen(self, level: Floats, own_step: Floats) -> Floats:
        """1 where it has jumped. `own_step` is what a usual step of the agent's own might cost."""
        leap, self.level, self.blocks = np.abs(level - self.level), level, self.blocks + 1
        if self.blocks == 1:
            return np.zeros_like(level)
        jumped = leap > OUTLIER**2 * np.maximum(self.leaps.size, _SLIGHT * own_step)
        self.leaps.add(leap, _SLIGHT * own_step)
        return jumped.astype(np.float64)


class Age(Part):
    """For how many blocks the world seems to have stood still. Steps and averages follow it."""

    def __init__(self, sets: ActionSet, start: Floats) -> None:
        self.blocks, self.trend, self.jump = (
            np.ones_like(sets.radius),
            Trend(sets, start),
            Jump(sets),
        )

    def advance(self, point: Floats, level: Floats, stake: Floats) -> Floats:
        """Take in a block's result and its typical cost. Gives the share of the past that stays."""
        age = self.blocks
        self.trend.add(point, age)
        jumped = self.jump.seen(level, stake.sum(-1, keepdims=True) * STEP / np.sqrt(age))
        left = (1 - jumped) * age / np.maximum(self.trend.evidence, 1.0)
        left = np.maximum(left, np.minimum(age, _YOUNGEST))
        self.blocks = left + 1
        return np.asarray(left / age)
