"""Bounded polyhedra, projected onto by the DAQP solver."""

from typing import Any

import daqp
import numpy as np
from numpy.typing import ArrayLike

from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, as_finite, divide_or_zero, norm, read_only_copy
from nash_env.sets.base import TOLERANCE, CurvatureFromHessian, Faces, multiply_rows
from nash_env.sets.programs import LinearProgram
from nash_env.sets.walking import DAQP_SOLVED, walk_to_nearest
from nash_env.system.memory import refuse_if_out_of_memory


class Polytope(CurvatureFromHessian):
    """All x with `A @ x <= b` and, if given, `A_eq @ x = b_eq`. It must be bounded and not empty.

    >>> triangle = Polytope(A=[[-1, 0], [0, -1], [1, 2]], b=[0, 0, 2])
    >>> triangle.project([3, -1]).round(9) + 0
    array([2., 0.])
    """

    @refuse_if_out_of_memory("This action set")
    def __init__(
        self,
        A: ArrayLike,
        b: ArrayLike,
        A_eq: ArrayLike | None = None,
        b_eq: ArrayLike | None = None,
    ) -> None:
        """Build the set of all x with `A @ x <= b` and, if given, `A_eq @ x = b_eq`.

        Each matrix has a row for each constraint and a column for each coordinate. Linear programs
        are solved to find the bounds and the centre. Raise InputError if the arrays are misshapen
        or not finite, or if the set is empty, unbounded or too unevenly scaled.
        """
        self.A, self.b = _checked_constraints(A, b, "A", "b")
        d = self.A.shape[1]
        if A_eq is None and b_eq is None:
            self.A_eq = np.zeros((0, d))
            self.b_eq = np.zeros(0)
        else:
            self.A_eq, self.b_eq = _checked_constraints(A_eq, b_eq, "A_eq", "b_eq")
            if self.A_eq.shape[1] != d:
                raise InputError(
                    f"A has {d} columns, but A_eq has {self.A_eq.shape[1]}. Give both one column "
                    "for each coordinate of the action."
                )

        self._program = LinearProgram.from_constraints(self.A, self.b, self.A_eq, self.b_eq)
        self.low, self.high = self._program.bounding_box()
        self._find_hull()

        width = self.high - self.low
        rounding = 1e3 * TOLERANCE * np.maximum(self.high, -self.low)
        is_along_hull = np.abs(self._basis).sum(0) > TOLERANCE
        can_vary = is_along_hull | (width > 1e-3 * self._margin + rounding)
        self.reach = np.where(can_vary, width, 0.0)
        self.diameter = norm(self.reach)
        self.freedom = np.array([float(len(self._basis))])
        self.radius = np.array([self._centre_slack.min() if len(self._basis) else 0.0])

    def _find_hull(self) -> None:
        """Find the centre, the affine hull and the faces, and store them as attributes.

        `centre` is a point of the relative interior, and the rows of `_basis` span the hull.
        `_faces` has the bounding inequalities, which read `_hull_normals @ y <= _centre_slack` for
        x = centre + y @ _basis. `_hull_lengths` has the length of each unit normal along the hull.

        An inequality that every point meets with equality counts as an equality. Raise InputError
        if the coordinates' ranges are too different for the faces to be represented.
        """
        from scipy.linalg import null_space

        is_nonzero = self.A.any(1)
        lengths = np.hypot.reduce(self.A[is_nonzero], axis=-1, keepdims=True, initial=0.0)
        normals = self.A[is_nonzero] / lengths
        offsets = self.b[is_nonzero] / lengths[:, 0]

        # For each inequality, find the point that lies deepest inside it. If even that point has
        # no slack, the inequality is an implied equality.
        deepest = np.array([self._program.minimise(normal) for normal in normals] or [self.low])
        margins = TOLERANCE * np.abs(normals) @ np.maximum(self.high, -self.low)
        is_tight = offsets - (normals * deepest).sum(-1) <= margins + 1e-4 * self._margin

        equalities = self.A_eq[self.A_eq.any(1)]
        equalities = equalities / np.abs(equalities).max(-1, keepdims=True)
        across_hull = np.vstack(
            [equalities / norm(equalities), normals[is_tight], np.zeros(self.shape)]
        )
        # Orthonormal directions that span the hull, as rows.
        self._basis: Floats = null_space(across_hull, rcond=TOLERANCE).T
        self.centre = read_only_copy(deepest.mean(0))

        # The faces are the other inequalities, except those that are constant over the set.
        hull_lengths = norm(normals @ self._basis.T)
        varies = np.ptp(deepest @ normals.T, axis=0) > 1e3 * margins + 1e-4 * self._margin
        is_face = ~is_tight & (varies | (hull_lengths[:, 0] > TOLERANCE))
        if (hull_lengths[is_face] < 1e-2 * TOLERANCE).any():
            raise InputError(
                "The Polytope's equalities join coordinates whose ranges differ by 1e11 or more, "
                "so one is lost in the rounding of another. Give them more similar units."
            )
        # In the coordinates y of x = centre + y @ _basis, the faces are
        # `_hull_normals @ y <= _centre_slack`.
        self._hull_normals = np.ascontiguousarray(
            normals[is_face] @ self._basis.T / hull_lengths[is_face]
        )
        self._centre_slack = (offsets - normals @ self.centre)[is_face] / hull_lengths[is_face, 0]
        self._faces = Faces(normals[is_face], offsets[is_face])
        # The length of the part of each face's unit normal that lies along the hull.
        self._hull_lengths = hull_lengths[is_face, 0]

    def project(self, x: ArrayLike) -> Floats:
        """Return the point of the polytope that is nearest to each row of `x`."""
        points = self._project_onto_hull(np.array(self._checked_points(x)))
        for row in map(tuple, np.argwhere((self._excess(points) > 0).any(-1))):
            points[row] = self._project_point(points[row])
        return points

    def _project_onto_hull(self, x: Floats) -> Floats:
        """Return `x` projected onto the affine hull, or `x` itself if the hull is all of space."""
        # Subtracting and adding a far centre loses digits, so it is done only where needed.
        is_flat = len(self._basis) < self.dimension
        return self.centre + self.tangent(x - self.centre) if is_flat else x

    def _excess(self, x: Floats) -> Floats:
        """Return how far the points `x` lie beyond each face: (..., d) -> (..., faces).

        Distances are measured within the affine hull, and are negative inside a face. An excess as
        small as a rounding error is returned as 0.
        """
        normals = self._faces.normals
        offsets = self._faces.offsets
        excess = multiply_rows(normals, x) - offsets
        rounding = 4e-15 * (multiply_rows(np.abs(normals), np.abs(x)) + np.abs(offsets))
        excess[(excess > 0) & (excess <= rounding)] = 0.0
        return np.asarray(excess / self._hull_lengths)

    def _project_point(self, point: Floats) -> Floats:
        """Return the point of the polytope nearest to `point`, (d,), a point of the affine hull.

        The DAQP solver does this in up to four passes: a far point loses digits in the first pass,
        but lands near enough for the next. Where DAQP cannot be trusted, high precision is used.
        """
        # Beyond 1e9 diameters, the solver's rounding outweighs any change in the nearest point.
        remoteness = np.abs(point - self.centre).max() / (1e9 * self.diameter.item())
        if remoteness > 1:
            point = self.centre + (point - self.centre) / remoteness
        n = len(self._basis)
        narrowest = self.reach.min(where=self.reach > 0, initial=np.inf)
        if self.reach.max() > 1e9 * narrowest:  # DAQP may then report a wrong answer as solved
            return self._project_in_high_precision(point)

        for _ in range(4):
            excess = self._excess(point)
            max_excess = excess.max()
            if max_excess <= 0:
                break
            move, _, status, _ = daqp.solve(
                np.eye(n), np.zeros(n), self._hull_normals, -excess / max_excess, primal_tol=1e-14
            )
            if status == DAQP_SOLVED:
                point = self._project_onto_hull(point + max_excess * move @ self._basis)
            elif max_excess > 1e-12 * narrowest:
                return self._project_in_high_precision(point)
        return point

    def _project_in_high_precision(self, point: Floats) -> Floats:
        """Return the point of the polytope nearest to `point`, (d,), slowly and in 100 digits."""
        target = self._basis @ (point - self.centre)
        nearest = walk_to_nearest(self._hull_normals, self._centre_slack, target)
        return np.asarray(self.centre + nearest @ self._basis)

    def tangent(self, v: Floats) -> Floats:
        """Return the part of the direction `v` that is parallel to the polytope's affine hull."""
        return multiply_rows(self._basis.T, multiply_rows(self._basis, v))

    def sample(self, rng: np.random.Generator) -> Floats:
        """Draw one nearly uniform point of the polytope, by a hit-and-run walk from its centre."""
        normals = self._hull_normals
        slack = self._centre_slack
        n = len(self._basis)
        point = np.zeros(n)
        if n:
            # The random directions are stretched to the set's shape, so that a thin set mixes fast.
            stretch = np.linalg.inv(np.linalg.qr(normals / slack[:, None], mode="r"))
            for direction in rng.standard_normal((10 + 5 * n * n, n)) @ stretch.T:
                inverse_distances = normals @ direction / (slack - normals @ point)
                step = rng.uniform(1 / inverse_distances.min(), 1 / inverse_distances.max())
                point += step * direction
        return np.asarray(self.centre + point @ self._basis)

    def _face_gradients(self, x: Floats) -> Floats:
        """Return each face's normal divided by its distance from `x`: (..., d) -> (..., faces, d).

        These are the gradients of the faces' terms in the logarithmic barrier.
        """
        y = multiply_rows(self._basis, x - self.centre)
        distances = self._centre_slack - multiply_rows(self._hull_normals, y)
        return np.asarray(self._hull_normals @ self._basis / distances[..., None])

    def barrier_gradient(self, x: Floats) -> Floats:
        """Return the gradient of the barrier -Σ log(distance to each face) at the points `x`."""
        return np.asarray(self._face_gradients(x).sum(-2))

    def _hessian(self, x: Floats) -> Floats:
        """Return the Hessian of the logarithmic barrier at points `x`: (..., d) -> (..., d, d)."""
        gradients = self._face_gradients(x)
        return np.swapaxes(gradients, -1, -2) @ gradients

    def faces(self) -> Faces:
        """Return the inequalities that bound the polytope within its hull, with unit normals."""
        return self._faces

    def edges(self, x: Floats) -> Floats:
        """Return the edges of the cone formed by the independent faces nearest to the point `x`.

        They are unit directions that span the affine hull, with shape (freedom, d).
        """
        from scipy.linalg import qr

        if not len(self._basis):
            return self._basis
        # Measure each coordinate in units of its range.
        axes = np.linalg.qr((self._basis * divide_or_zero(1.0, self.reach)).T)[0].T * self.reach
        normals = self._faces.normals @ axes.T
        distances = self._faces.slack(x)[:, None] / norm(normals)
        normals = normals / norm(normals)

        # Pivoting takes the longest vectors first, which are those of the nearest faces.
        _, pivots = qr((normals / (distances + 1e-9)).T, mode="r", pivoting=True)
        nearest_faces = pivots[: len(axes)]
        edges = -np.linalg.inv(normals[nearest_faces]).T @ axes
        rounding = 1e-14 * norm(edges * divide_or_zero(1.0, self.reach)) * self.reach
        edges[np.abs(edges) < rounding] = 0.0
        return np.asarray(edges / norm(edges))

    def describe(self) -> dict[str, Any]:
        """Return the polytope's kind and its constraints as JSON values, for `rebuild`."""
        names = ("A", "b", "A_eq", "b_eq") if self.A_eq.size else ("A", "b")
        return {"kind": "polytope"} | {name: getattr(self, name).tolist() for name in names}

    def __repr__(self) -> str:
        """Return text that gives the numbers of coordinates, inequalities and equalities."""
        return (
            f"Polytope(d={self.dimension}, inequalities={len(self.A)}, equalities={len(self.A_eq)})"
        )


def _checked_constraints(
    matrix: ArrayLike | None, vector: ArrayLike | None, matrix_name: str, vector_name: str
) -> tuple[Floats, Floats]:
    """Return the `matrix` (m, d) and the right-hand `vector` (m,) of m constraints, read-only.

    Raise an InputError that uses the two names if either is missing, not finite or misshapen.
    """
    if matrix is None or vector is None:
        raise InputError(f"A Polytope takes {matrix_name} and {vector_name} together.")
    rows = np.atleast_2d(as_finite(matrix, matrix_name))
    right_sides = np.atleast_1d(as_finite(vector, vector_name))
    if rows.ndim != 2 or right_sides.shape != rows.shape[:1] or rows.size == 0:
        raise InputError(
            f"{matrix_name} must be (m, d) and {vector_name} (m,), not {rows.shape} and "
            f"{right_sides.shape}."
        )
    return read_only_copy(rows), read_only_copy(right_sides)
