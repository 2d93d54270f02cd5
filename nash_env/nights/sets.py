"""A whole pool of stays, in the forms in which a learner gets it when its strategy is scored."""

from dataclasses import dataclass

import numpy as np

from nash_env.nights.needs import Needs
from nash_env.nights.projection import project_onto_all
from nash_env.nights.tree import Tree
from nash_env.numerics.arrays import Floats, as_finite
from nash_env.sets.boxes import CutBox


@dataclass(frozen=True, eq=False)
class Cases:
    """All the stays and scenarios that a car may meet in a game of nights.

    Attributes:
        sets: the stays as action sets, without discharging, (stays, periods).
        needs: the same stays with their depths of discharge and their early departures.
        tree: the scenarios of live prices.
    """

    sets: CutBox
    needs: Needs
    tree: Tree


class PoolSets(CutBox):
    """The action sets of a `pool` of stays, shaped (stays, 1, 1, periods).

    The two axes of length 1 broadcast over a learner's seeds and agents.
    """

    def __init__(self, pool: CutBox) -> None:
        """Hold the action sets `pool` (stays, periods) in the shape (stays, 1, 1, periods).

        The two new axes broadcast over a learner's seeds and agents.
        """
        super().__init__(*(array[:, None, None] for array in (pool.low, pool.high, pool.total)))
        self._pool = pool

    def project_onto_each(self, points: Floats) -> Floats:
        """Project each of `points` (..., periods) onto every stay's set: (stays, ..., periods).

        Raise `InputError` if a point is not finite.
        """
        rows = np.array(as_finite(points, "The learner's strategy")).reshape(-1, self.dimension)
        profiles = project_onto_all(rows, self._pool.high, self._pool.total)
        return np.moveaxis(profiles.reshape(*points.shape[:-1], *self._pool.shape), -2, 0)
