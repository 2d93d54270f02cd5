"""A change of coordinates for one action set, for searches that must not depend on units."""

from dataclasses import dataclass
from functools import cached_property

import daqp
import numpy as np

from nash_env.numerics.arrays import Floats, divide_or_zero, norm
from nash_env.sets.base import ActionSet
from nash_env.sets.walking import DAQP_SOLVED, walk_to_nearest

#: The least curvature in any direction, as a share of the curvature along the given directions.
_MIN_CURVATURE = 1e-13


@dataclass(frozen=True, eq=False)
class Chart:
    """Coordinates y for a single action set, which stand for the action `origin + y @ axes`.

    Attributes:
        origin: the action at y = 0, shape (d,).
        axes: n directions that span the set's affine hull, shape (n, d). So y has shape (n,).
    """

    action_set: ActionSet
    origin: Floats
    axes: Floats

    @classmethod
    def from_hessian(
        cls, action_set: ActionSet, origin: Floats, directions: Floats, hessian: Floats
    ) -> "Chart":
        """Return the chart about `origin` in whose coordinates a cost's Hessian is the identity.

        Its coordinates y stand for the action `origin + y @ axes` of `action_set`, and `origin` is
        (d,). `hessian`, (n, n), is the cost's Hessian along the `directions`, (n, d). The Hessian's
        diagonal must be positive.
        """
        scales = np.sqrt(np.diagonal(hessian))
        eigenvalues, eigenvectors = np.linalg.eigh(hessian / scales / scales[:, None])
        curvatures = np.maximum(np.abs(eigenvalues), _MIN_CURVATURE)
        whitening = eigenvectors.T / np.sqrt(curvatures)[:, None]
        return cls(action_set, origin, whitening @ (directions / scales[:, None]))

    def to_action(self, y: Floats) -> Floats:
        """Return the action `origin + y @ axes`, (d,), projected onto the set to undo rounding.

        `y` holds coordinates in this chart, (n,).
        """
        return self.action_set.project(self.origin + y @ self.axes)

    def nearest(self, target: Floats) -> Floats:
        """Return the coordinates nearest to `target`, (n,), whose action lies in the set.

        `target` and the result are in the chart's coordinates, and distances are measured in them.
        """
        if self._faces is None:
            return self._nearest_in_ball(target)
        normals, slack = self._faces
        if (normals @ target <= slack).all():
            return target

        size = np.abs(target).max()
        for tolerance in (1e-14, 1e-11, 1e-8):  # almost parallel faces need a looser tolerance
            scaled_y, _, status, info = daqp.solve(
                np.eye(target.size), -target / size, normals, slack / size, primal_tol=tolerance
            )
            if status == DAQP_SOLVED:
                y = scaled_y * size
                is_active = info["lam"] != 0
                # A far target loses digits, so correct y to lie exactly on the active faces.
                gaps = (slack - normals @ y)[is_active]
                return np.asarray(y + np.linalg.lstsq(normals[is_active], gaps)[0])
        return walk_to_nearest(normals, slack, target)

    @cached_property
    def _faces(self) -> tuple[Floats, Floats] | None:
        """The set's faces as (normals, slack), for `normals @ y <= slack`, or None for a ball.

        The normals have unit length in the chart's coordinates.
        """
        faces = self.action_set.faces()
        if faces is None:
            return None
        normals = faces.normals @ self.axes.T
        inverse_lengths = divide_or_zero(1.0, norm(normals))
        return normals * inverse_lengths, faces.slack(self.origin) * inverse_lengths[:, 0]

    def _nearest_in_ball(self, target: Floats) -> Floats:
        """Return the coordinates nearest to `target` whose action lies in the set, a ball.

        Newton's method on 1/distance raises the Lagrange multiplier of the ball's constraint, until
        the action's distance from the centre is at most the radius.
        """
        radius = self.action_set.radius.item()
        offset = self.origin - self.action_set.centre
        # In the bases of the singular value decomposition, the axes only scale each coordinate.
        left, scales, right = np.linalg.svd(self.axes, full_matrices=False)
        rotated_target = left.T @ target
        rotated_origin = right @ offset
        unconstrained = rotated_origin + scales * rotated_target

        multiplier = 0.0
        for _ in range(100):
            shrinkage = 1 / (1 + multiplier * scales**2)
            position = unconstrained * shrinkage
            distance = np.linalg.norm(position)
            if distance <= radius * (1 + 4e-16):
                break
            slope = (position * scales / distance) ** 2 @ shrinkage
            multiplier += (distance / radius - 1) / slope
        rotated_y = (rotated_target - multiplier * scales * rotated_origin) * shrinkage
        return np.asarray(left @ rotated_y)
