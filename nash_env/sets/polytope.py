"""Bounded polyhedra, projected onto by the DAQP solver."""

from typing import Any

import daqp
import numpy as np
from numpy.typing import ArrayLike

from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, as_finite, frozen, norm, ratio
from nash_env.sets.base import TOLERANCE, CurvatureFromHessian, Faces, apply
from nash_env.sets.programs import Program
from nash_env.sets.walking import walk_to_nearest
from nash_env.system.memory import within_memory


class Polytope(CurvatureFromHessian):
    """All x with `A @ x <= b` and, if given, `A_eq @ x = b_eq`. It must be bounded and not empty.

    >>> triangle = Polytope(A=[[-1, 0], [0, -1], [1, 2]], b=[0, 0, 2])
    >>> triangle.project([3, -1]).round(9) + 0
    array([2., 0.])
    """

    @within_memory("This action set")
    def __init__(
        self,
        A: ArrayLike,
        b: ArrayLike,
        A_eq: ArrayLike | None = None,
        b_eq: ArrayLike | None = None,
    ) -> None:
        self.A, self.b = _system(A, b, "A", "b")
        d = self.A.shape[1]
        if A_eq is None and b_eq is None:
            self.A_eq, self.b_eq = np.zeros((0, d)), np.zeros(0)
        else:
            self.A_eq, self.b_eq = _system(A_eq, b_eq, "A_eq", "b_eq")
            if self.A_eq.shape[1] != d:
                raise InputError(f"A has {d} columns, but A_eq has {self.A_eq.shape[1]}.")
        self._program = Program.balanced(self.A, self.b, self.A_eq, self.b_eq)
        self.low, self.high = self._program.bounding_box()
        self._find_hull()
        width, own = self.high - self.low, 1e3 * TOLERANCE * np.maximum(self.high, -self.low)
        moving = (np.abs(self._basis).sum(0) > TOLERANCE) | (width > 1e-3 * self._margin + own)
        self.reach = np.where(moving, width, 0.0)
        self.diameter = norm(self.reach)
        self.freedom = np.array([float(len(self._basis))])
        self.radius = np.array([self._slack.min() if len(self._basis) else 0.0])

    def _find_hull(self) -> None:
        """Find the centre and the affine hull, with the equalities that inequalities imply."""
        from scipy.linalg import null_space

        used = self.A.any(1)
        lengths = np.hypot.reduce(self.A[used], axis=-1, keepdims=True, initial=0.0)
        normals, offsets = self.A[used] / lengths, self.b[used] / lengths[:, 0]
        deepest = np.array([self._program.extreme(normal) for normal in normals] or [self.low])
        margins = TOLERANCE * np.abs(normals) @ np.maximum(self.high, -self.low)
        tight = offsets - (normals * deepest).sum(-1) <= margins + 1e-4 * self._margin
        equalities = self.A_eq[self.A_eq.any(1)]
        equalities = equalities / np.abs(equalities).max(-1, keepdims=True)
        across = np.vstack([equalities / norm(equalities), normals[tight], np.zeros(self.shape)])
        self._basis: Floats = null_space(across, rcond=TOLERANCE).T
        self.centre = frozen(deepest.mean(0))
        within = norm(normals @ self._basis.T)
        varying = np.ptp(deepest @ normals.T, axis=0) > 1e3 * margins + 1e-4 * self._margin
        bounding = ~tight & (varying | (within[:, 0] > TOLERANCE))
        if (within[bounding] < 1e-2 * TOLERANCE).any():
            raise InputError(
                "The Polytope's equalities join coordinates whose ranges differ by 1e11 or more, "
                "so one is lost in the rounding of another. Give them more similar units."
            )
        # The faces in the hull's own coordinates about the centre: `_normals @ y <= _slack`.
        self._normals = np.ascontiguousarray(normals[bounding] @ self._basis.T / within[bounding])
        self._slack = (offsets - normals @ self.centre)[bounding] / within[bounding, 0]
        self._faces, self._within = Faces(normals[bounding], offsets[bounding]), within[bounding, 0]

    def project(self, x: ArrayLike) -> Floats:
        points = self._in_hull(np.array(self._points(x)))
        for row in map(tuple, np.argwhere((self._excess(points) > 0).any(-1))):
            points[row] = self._nearest(points[row])
        return points

    def _in_hull(self, x: Floats) -> Floats:
        # By way of a far centre, a point that is already there would lose digits.
        flat = len(self._basis) < self.dimension
        return self.centre + self.tangent(x - self.centre) if flat else x

    def _excess(self, x: Floats) -> Floats:
        """How far x lies beyond each face, within the hull. Rounding counts for nothing."""
        normals, offsets = self._faces.normals, self._faces.offsets
        excess = apply(normals, x) - offsets
        rounding = 4e-15 * (apply(np.abs(normals), np.abs(x)) + np.abs(offsets))
        excess[(excess > 0) & (excess <= rounding)] = 0.0
        return np.asarray(excess / self._within)

    def _nearest(self, point: Floats) -> Floats:
        """A far point loses digits in the first pass, and lands near enough for the next."""
        # Beyond this distance the solver's rounding outweighs any change in the nearest point.
        far = np.abs(point - self.centre).max() / (1e9 * self.diameter.item())
        point = self.centre + (point - self.centre) / far if far > 1 else point
        n, narrowest = len(self._basis), self.reach.min(where=self.reach > 0, initial=np.inf)
        if self.reach.max() > 1e9 * narrowest:  # here DAQP may call a wrong answer right
            return self._walk(point)
        for _ in range(4):
            if (size := (excess := self._excess(point)).max()) <= 0:
                break
            move, _, status, _ = daqp.solve(
                np.eye(n), np.zeros(n), self._normals, -excess / size, primal_tol=1e-14
            )
            if status != 1 and size > 1e-12 * narrowest:
                return self._walk(point)
            point = self._in_hull(point + size * move @ self._basis) if status == 1 else point
        return point

    def _walk(self, point: Floats) -> Floats:
        nearest = walk_to_nearest(self._normals, self._slack, self._basis @ (point - self.centre))
        return np.asarray(self.centre + nearest @ self._basis)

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
        return self._faces

    def edges(self, x: Floats) -> Floats:
        """The edges of the cone that the nearest independent faces make."""
        from scipy.linalg import qr

        if not len(self._basis):
            return self._basis
        # In units of each coordinate's range. Pivoting then takes the nearest faces first.
        axes = np.linalg.qr((self._basis * ratio(1.0, self.reach)).T)[0].T * self.reach
        normals = self._faces.normals @ axes.T
        distance = self._faces.slack(x)[:, None] / norm(normals)
        normals = normals / norm(normals)
        nearest = qr((normals / (distance + 1e-9)).T, mode="r", pivoting=True)[1][: len(axes)]
        edges = -np.linalg.inv(normals[nearest]).T @ axes
        edges[np.abs(edges) < 1e-14 * norm(edges * ratio(1.0, self.reach)) * self.reach] = 0.0
        return np.asarray(edges / norm(edges))

    def describe(self) -> dict[str, Any]:
        names = ("A", "b", "A_eq", "b_eq") if self.A_eq.size else ("A", "b")
        return {"kind": "polytope"} | {name: getattr(self, name).tolist() for name in names}

    def __repr__(self) -> str:
        return (
            f"Polytope(d={self.dimension}, inequalities={len(self.A)}, equalities={len(self.A_eq)})"
        )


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
