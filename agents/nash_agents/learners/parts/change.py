"""Noticing that the world has changed, from an agent's own costs and its own path."""

import numpy as np
from numpy.typing import NDArray

from nash_agents.learners.parts.stride import STEP
from nash_agents.learners.parts.trend import SLIGHT, Trend
from nash_agents.learners.parts.usual import OUTLIER, Usual
from nash_agents.state import Part
from nash_env.numerics.arrays import Floats
from nash_env.sets import ActionSet

_YOUNGEST = 2.0


class Jump(Part):
    """A leap in a block's typical cost, far beyond what everyone's steps have been causing."""

    def __init__(self, sets: ActionSet) -> None:
        self.level = np.zeros_like(sets.radius)
        self.leaps = Usual(sets.radius.shape)
        self.blocks = 0

    def seen(self, level: Floats, slight: Floats) -> NDArray[np.bool_]:
        """Where it has jumped. A leap below `slight` is usual, whatever has been seen."""
        leap, self.level, self.blocks = np.abs(level - self.level), level, self.blocks + 1
        if self.blocks == 1:
            return np.zeros(level.shape, np.bool_)
        jumped = leap > OUTLIER**2 * np.maximum(self.leaps.size, slight)
        self.leaps.add(leap, slight)
        return np.asarray(jumped)


class Age(Part):
    """For how many blocks the world seems to have stood still. Steps and averages follow it."""

    def __init__(self, sets: ActionSet, start: Floats) -> None:
        self.blocks = np.ones_like(sets.radius)
        self.trend = Trend(sets, start)
        self.jump = Jump(sets)

    def advance(self, point: Floats, level: Floats, stake: Floats) -> Floats:
        """Take in a block's result and its typical cost. Gives the share of the past that stays."""
        age = self.blocks
        self.trend.add(point, age)
        whole = stake if stake.shape[-1] == 1 else stake.sum(-1, keepdims=True)
        jumped = self.jump.seen(
            level, SLIGHT * STEP * whole / np.sqrt(age)
        )  # of its own step's worth
        left = ~jumped * age / np.maximum(self.trend.evidence, 1.0)
        left = np.maximum(left, np.minimum(age, _YOUNGEST))
        self.blocks = left + 1
        return np.asarray(left / age)
