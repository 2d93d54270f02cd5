"""Keeping impossible costs out of a block that is too long to store."""

import numpy as np

from nash_agents.learners.parts.state import Part
from nash_agents.learners.parts.usual import OUTLIER
from nash_env.numerics.arrays import Floats, ratio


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
        size = np.abs(deviation)
        possible = (size <= self.bound) | (self.bound == 0)
        self.refused, self.strayed = self.refused + ~possible, np.maximum(self.strayed, size)
        self.passed = np.maximum(self.passed, size * possible)
        return np.asarray(deviation * possible)

    def close(self, rounds: int) -> Floats:
        """By what factor the costs passed the bound, if too many did to be outvoted; else 0."""
        many = self.refused > max(1, rounds / OUTLIER**2)
        growth = ratio(self.strayed, self.bound) * many
        self.bound = OUTLIER**2 * np.where(many, self.strayed, self.passed)
        return np.asarray(growth)
