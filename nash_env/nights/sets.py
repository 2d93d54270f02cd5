"""A whole pool of stays, as a learner is shown it when its strategy is scored."""

from dataclasses import dataclass

import numpy as np

from nash_env.nights.needs import Needs
from nash_env.nights.projection import project_onto_all
from nash_env.nights.tree import Tree
from nash_env.numerics.arrays import Floats, as_finite
from nash_env.sets.boxes import CutBox


@dataclass(frozen=True, eq=False)
class Cases:
    """All that a car may meet on nights: K stays, as `sets` and as `needs`, and the live prices."""

    sets: CutBox
    needs: Needs
    tree: Tree


class WholePool(CutBox):
    """A pool's K stays as sets (K, 1, 1, d), which all S seeds and N agents share."""

    def __init__(self, pool: CutBox) -> None:
        super().__init__(*(array[:, None, None] for array in (pool.low, pool.high, pool.total)))
        self._pool = pool

    def project_onto_each(self, points: Floats) -> Floats:
        rows = np.array(as_finite(points, "Its strategy")).reshape(-1, self.dimension)
        profiles = project_onto_all(rows, self._pool.high, self._pool.total)
        return np.moveaxis(profiles.reshape(*points.shape[:-1], *self._pool.shape), -2, 0)
