"""One set in coordinates of the caller's choice, for searches that must not depend on units."""

from dataclasses import dataclass
from functools import cached_property

import daqp
import numpy as np

from nash_env.numerics.arrays import Floats, norm, ratio
from nash_env.sets.base import ActionSet
from nash_env.sets.walking import walk_to_nearest

#: The least curvature in any direction, as a share of that along the axes.
_FLATTEST = 1e-13


@dataclass(frozen=True, eq=False)
class Chart:
    """The coordinates y (n,) stand for `origin + y @ axes`. The axes (n, d) span the hull."""

    action_set: ActionSet
    origin: Floats
    axes: Floats

    @classmethod
    def rounding_off(
        cls, action_set: ActionSet, origin: Floats, directions: Floats, hessian: Floats
    ) -> "Chart":
        """The chart in which a `hessian` along `directions`, with a positive diagonal, is I."""
        size = np.sqrt(np.diagonal(hessian))
        values, vectors = np.linalg.eigh(hessian / size / size[:, None])
        turn = vectors.T / np.sqrt(np.maximum(np.abs(values), _FLATTEST))[:, None]
        return cls(action_set, origin, turn @ (directions / size[:, None]))

    def point(self, y: Floats) -> Floats:
        """The action that `y` stands for, with rounding across a face undone."""
        return self.action_set.project(self.origin + y @ self.axes)

    def nearest(self, target: Floats) -> Floats:
        """The coordinates nearest to `target` that stand for a point of the set."""
        if self._faces is None:
            return self._nearest_in_ball(target)
        normals, slack = self._faces
        if (normals @ target <= slack).all():
            return target
        size = np.abs(target).max()
        for precision in (1e-14, 1e-11, 1e-8):  # faces that are almost parallel need more give
            y, _, status, info = daqp.solve(
                np.eye(target.size), -target / size, normals, slack / size, primal_tol=precision
            )
            if status == 1:
                y, met = y * size, info["lam"] != 0
                # A far target loses digits, so step exactly onto the faces that it met.
                return np.asarray(y + np.linalg.lstsq(normals[met], (slack - normals @ y)[met])[0])
        return walk_to_nearest(normals, slack, target)

    @cached_property
    def _faces(self) -> tuple[Floats, Floats] | None:
        if (faces := self.action_set.faces()) is None:
            return None
        normals = faces.normals @ self.axes.T
        shrink = ratio(1.0, norm(normals))
        return normals * shrink, faces.slack(self.origin) * shrink[:, 0]

    def _nearest_in_ball(self, target: Floats) -> Floats:
        """Raise the sphere's multiplier by Newton's method on 1/distance."""
        radius, offset = self.action_set.radius.item(), self.origin - self.action_set.centre
        left, stretch, right = np.linalg.svd(self.axes, full_matrices=False)
        wanted, origin = left.T @ target, right @ offset
        free, push = origin + stretch * wanted, 0.0
        for _ in range(100):
            shrink = 1 / (1 + push * stretch**2)
            reached = free * shrink
            if (distance := np.linalg.norm(reached)) <= radius * (1 + 4e-16):
                break
            push += (distance / radius - 1) / ((reached * stretch / distance) ** 2 @ shrink)
        return np.asarray(left @ ((wanted - push * stretch * origin) * shrink))
