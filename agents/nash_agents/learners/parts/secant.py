"""Long steps for gradients that are exact, and knowing when they do not work."""

import numpy as np

from nash_agents.learners.parts.metric import span
from nash_agents.learners.parts.stride import STEP
from nash_agents.learners.parts.usual import FASTEST_GROWTH, OUTLIER
from nash_agents.state import Part
from nash_env.numerics.arrays import Floats, ratio
from nash_env.sets import ActionSet

_PATIENCE = 10


class Secant(Part):
    """η = ‖move‖/‖change in the gradient‖, which fits itself to each curvature in turn."""

    def __init__(self, sets: ActionSet) -> None:
        self._first = STEP * span(sets)
        self.rate = self.travel = self.variation = np.zeros_like(self._first)
        self.blocks = 0

    def fit(self, move: Floats, change: Floats) -> Floats:
        """η. The first step is as long as `Stride`'s, and no later one is far below the typical."""
        self.blocks += 1
        move = self._first if self.blocks == 1 else move
        self.travel, self.variation = self.travel + move**2, self.variation + change**2
        secant = np.where(change > 0, ratio(move, change), np.inf)
        fitted = np.where(move > 0, np.minimum(secant, FASTEST_GROWTH * self.rate), self.rate)
        self.rate = np.maximum(fitted, self.typical / np.sqrt(self.blocks))
        return np.asarray(self.rate)

    @property
    def typical(self) -> Floats:
        """The secant over all blocks."""
        return np.sqrt(ratio(self.travel, self.variation))


class Patience(Part):
    """Whether the gradient has stopped settling. The longer it did settle, the longer the wait.

    A change far beyond the calmest is news, and wipes the slate.
    """

    def __init__(self, sets: ActionSet) -> None:
        self.waited = self.earned = np.zeros_like(span(sets))
        self.calmest = self.waited + np.inf

    def spent(self, change: Floats) -> Floats:
        """1 where it is, after one more change of this size."""
        record, news = change < self.calmest / 2, change > _PATIENCE**5 * self.calmest
        spent = (self.waited >= _PATIENCE + OUTLIER * self.earned) & ~news
        fresh = (record & ~spent) | news
        self.earned = np.where(news, 0.0, self.earned + fresh * (self.waited + 1))
        self.waited = np.where(fresh, 0.0, self.waited + 1)
        self.calmest = np.where(record | news, change, self.calmest)
        return spent.astype(np.float64)
