"""Keeping impossible costs out of a block that is too long to store."""

import numpy as np

from nash_agents.learners.parts.usual import OUTLIER
from nash_agents.state import Part
from nash_env.numerics.arrays import Floats, ratio
from nash_env.numerics.compiling import kernel


class Screen(Part):
    """Holds each cost against the block's first, and how far the last block's strayed from theirs.

    Attributes:
        refused: how many costs of this block were out of bounds.
        level: the block's first cost.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.level, self.bound, self.refused, self.passed, self.strayed = np.zeros((5, *shape))

    def open(self, first: Floats) -> None:
        self.level = first
        self.refused, self.passed, self.strayed = np.zeros((3, *first.shape))

    def __call__(self, costs: Floats) -> Floats:
        """The costs less the first, and zero where they are impossible."""
        deviation = costs - self.level
        _screen(
            deviation.ravel(),
            self.bound.ravel(),
            self.refused.ravel(),
            self.passed.ravel(),
            self.strayed.ravel(),
        )
        return np.asarray(deviation)

    def close(self, rounds: int, least: Floats) -> Floats:
        """By what factor the costs passed the bound, if too many did to be outvoted; else 0.

        Straying by `least` is usual, even after a block in which all costs happened to be equal.
        """
        many = self.refused > max(1, rounds / OUTLIER**2)
        growth = ratio(self.strayed, self.bound) * many
        self.bound = OUTLIER**2 * np.maximum(np.where(many, self.strayed, self.passed), least)
        return np.asarray(growth)


@kernel
def _screen(
    deviation: Floats, bound: Floats, refused: Floats, passed: Floats, strayed: Floats
) -> None:
    for i in range(deviation.size):
        size = abs(deviation[i])
        strayed[i] = max(strayed[i], size)
        if size <= bound[i] or bound[i] == 0:
            passed[i] = max(passed[i], size)
        else:
            refused[i], deviation[i] = refused[i] + 1, 0.0
