"""Bounded polyhedra, projected onto by the DAQP solver."""

from typing import Any

import daqp
import numpy as np
from numpy.typing import ArrayLike

from nash_env.arrays import Floats, abridged, as_finite, frozen, norm
from nash_env.errors import InputError, SolveError
from nash_env.sets.base import TOLERANCE, CurvatureFromHessian, Faces, apply

_INFEASIBLE, _UNBOUNDED = 2, 3  # statuses of scipy.optimize.linprog


class Polytope(CurvatureFromHessian):
    """All x with `A @ x <= b` and, if given, `A_eq @ x = b_eq`. It must be bounded and not empty.

    >>> triangle = Polytope(A=[[-1, 0], [0, -1], [1, 2]], b=[0, 0, 2])
    >>> triangle.project([3, -1]).round(9) + 0
    array([2., 0.])
    """

    def __init__(
        self,
        A: ArrayLike,
        b: ArrayLike,
        A_eq: ArrayLike | None = None,
        b_eq: ArrayLike | None = None,
    ) -> None:
        self.A, self.b = _system(A, b, "A", "b")
        d = self.A.shape[1]
        self.A_eq, self.b_eq = np.zeros((0, d)), np.zeros(0)
        if A_eq is not None or b_eq is not None:
            self.A_eq, self.b_eq = _system(A_eq, b_eq, "A_eq", "b_eq")
            if self.A_eq.shape[1] != d:
                raise InputError(f"A has {d} columns, but A_eq has {self.A_eq.shape[1]}.")
        corners = np.array([self._extreme(axis) for axis in np.vstack([np.eye(d), -np.eye(d)])])
        self.low, self.high = corners.min(0), corners.max(0)
        self._find_hull()
        self.reach = np.where(np.abs(self._basis).sum(0) > TOLERANCE, self.high - self.low, 0.0)
        self.diameter = norm(self.reach)
        self.freedom = np.array([float(len(self._basis))])
        self.radius = np.array([self._slack.min() if len(self._basis) else 0.0])

    def _extreme(self, direction: Floats) -> Floats:
        """A point of the set that minimises `direction @ x`."""
        from scipy.optimize import linprog

        constraints = self.A, self.b, self.A_eq, self.b_eq
        found = linprog(direction, *constraints, bounds=(None, None), options={"presolve": False})
        if found.status == _INFEASIBLE:
            raise InputError("The Polytope is empty: no action meets all constraints. Relax one.")
        if found.status == _UNBOUNDED or found.x is None:
            raise InputError(
                f"The Polytope is unbounded: coordinate {np.abs(direction).argmax()} of the action "
                f"has no {'lower' if direction.sum() > 0 else 'upper'} limit. Add a row for it."
            )
        return np.asarray(found.x, dtype=np.float64)

    def _find_hull(self) -> None:
        """Find the centre and the affine hull, with the equalities that inequalities imply."""
        from scipy.linalg import null_space

        used = self.A.any(1)
        lengths = norm(self.A[used])
        normals, offsets = self.A[used] / lengths, self.b[used] / lengths[:, 0]
        deepest = np.array([self._extreme(normal) for normal in normals] or [self.low])
        margins = TOLERANCE * np.abs(normals) @ np.maximum(self.high, -self.low)
        tight = offsets - (normals * deepest).sum(-1) <= margins + 1e-4 * self._margin
        equalities = self.A_eq[self.A_eq.any(1)]
        across = np.vstack([equalities / norm(equalities), normals[tight], np.zeros(self.shape)])
        self._basis: Floats = null_space(across, rcond=TOLERANCE).T
        self.centre = frozen(deepest.mean(0))
        within = norm(normals @ self._basis.T)
        bounding = ~tight & (within[:, 0] > TOLERANCE)
        # The faces in the hull's own coordinates about the centre: `_normals @ y <= _slack`.
        self._normals = np.ascontiguousarray(normals[bounding] @ self._basis.T / within[bounding])
        self._slack = (offsets - normals @ self.centre)[bounding] / within[bounding, 0]

    def project(self, x: ArrayLike) -> Floats:
        reduced = apply(self._basis, self._points(x) - self.centre)
        outside = (apply(self._normals, reduced) > self._slack).any(-1)
        for row in np.argwhere(outside):
            # A far point loses digits in the first pass, and lands near enough for a second.
            reduced[tuple(row)] = self._nearest(self._nearest(reduced[tuple(row)]))
        return self.centre + apply(self._basis.T, reduced)

    def _nearest(self, point: Floats) -> Floats:
        size = self.diameter.item()
        if (self._normals @ point - self._slack).max() <= 1e-15 * size:
            return point
        # Beyond this distance the solver's rounding outweighs any change in the nearest point.
        target = point / max(size, np.abs(point).max() / 1e9)
        precision = 1e-14 * max(1.0, np.abs(target).max())
        nearest, _, status, _ = daqp.solve(
            np.eye(point.size), -target, self._normals, self._slack / size, primal_tol=precision
        )
        if status != 1:
            raise SolveError(f"Projecting {abridged(point)} failed with DAQP status {status}.")
        return np.asarray(nearest * size)

    def tangent(self, v: Floats) -> Floats:
        return apply(self._basis.T, apply(self._basis, v))

    def sample(self, rng: np.random.Generator) -> Floats:
        """One point, nearly uniform: the end of a hit-and-run walk shaped like the set."""
        n = len(self._basis)
        point = np.zeros(n)
        if n:
            shape = np.linalg.inv(np.linalg.qr(self._normals / self._slack[:, None], mode="r"))
            for direction in rng.standard_normal((10 + 5 * n * n, n)) @ shape.T:
                rates = self._normals @ direction / (self._slack - self._normals @ point)
                point += rng.uniform(1 / rates.min(), 1 / rates.max()) * direction
        return np.asarray(self.centre + point @ self._basis)

    def _pushes(self, x: Floats) -> Floats:
        """Each face's normal over its distance: (..., d) -> (..., faces, d)."""
        distance = self._slack - apply(self._normals, apply(self._basis, x - self.centre))
        return np.asarray(self._normals @ self._basis / distance[..., None])

    def barrier_gradient(self, x: Floats) -> Floats:
        return np.asarray(self._pushes(x).sum(-2))

    def _hessian(self, x: Floats) -> Floats:
        pushes = self._pushes(x)
        return np.swapaxes(pushes, -1, -2) @ pushes

    def faces(self) -> Faces:
        normals = self._normals @ self._basis
        return Faces(normals, self._slack + normals @ self.centre)

    def describe(self) -> dict[str, Any]:
        names = ("A", "b", "A_eq", "b_eq") if self.A_eq.size else ("A", "b")
        return {"kind": "polytope"} | {name: getattr(self, name).tolist() for name in names}


def _system(
    matrix: ArrayLike | None, vector: ArrayLike | None, left: str, right: str
) -> tuple[Floats, Floats]:
    if matrix is None or vector is None:
        raise InputError(f"A Polytope takes {left} and {right} together.")
    rows, sides = np.atleast_2d(as_finite(matrix, left)), np.atleast_1d(as_finite(vector, right))
    if rows.ndim != 2 or sides.shape != rows.shape[:1] or rows.size == 0:
        raise InputError(
            f"{left} must be (m, d) and {right} (m,), not {rows.shape} and {sides.shape}."
        )
    return frozen(rows), frozen(sides)
