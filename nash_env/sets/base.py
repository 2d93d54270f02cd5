"""`ActionSet`, the interface of every action set, which is all a learner knows of its game."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, as_floats
from nash_env.numerics.attributes import SetOnce

#: A point still counts as inside a set if it is outside by this share of a coordinate's largest
#: value.
TOLERANCE = 1e-9
#: An action that was computed in float32 misses its set by up to this share of its largest entry.
_SINGLE_PRECISION = 1e-6


@dataclass(frozen=True)
class Faces:
    """The inequalities `normals @ x <= offsets` that bound one set within its affine hull."""

    normals: Floats
    offsets: Floats

    def slack(self, x: Floats) -> Floats:
        """Return how far the point `x` lies inside each face, (faces,), or 0 if it is beyond it."""
        return np.maximum(self.offsets - self.normals @ x, 0.0)


class ActionSet(SetOnce, ABC):
    """A compact convex set of actions, or a stack of them along leading axes.

    A single set has points of shape (d,); a game's stack has (N, d), padded with zeros where an
    agent has fewer coordinates. Every method takes further leading axes and treats each row alone.

    Attributes:
        low, high: the bounding box, shaped like a point.
        centre: a point of the relative interior.
        reach: how far each coordinate can vary within the set, shaped like a point.
        freedom: the dimension of the affine hull, which is the smallest flat space that contains
            the set. It is 0 for a single point. Shape (..., 1).
        radius: the radius of a ball about the centre, within the affine hull, that fits in the set.
            Shape (..., 1).
        diameter: a bound on the distance between two points of the set. Shape (..., 1).
        separable: true for a box, whose coordinates do not constrain one another. Shape (..., 1).

    >>> import nash_env
    >>> nash_env.Box(0, 2).project([3]).tolist()
    [2.0]
    """

    low: Floats
    high: Floats
    centre: Floats
    reach: Floats
    freedom: Floats
    radius: Floats
    diameter: Floats
    separable: NDArray[np.bool_] = np.zeros(1, np.bool_)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a point: (d,) for a single set, with a stack's own axes before d."""
        return self.low.shape

    @property
    def dimension(self) -> int:
        """The number of coordinates, d."""
        return self.shape[-1]

    @cached_property
    def has_box(self) -> bool:
        """Whether this set, or any set of this stack, is a plain box with no fixed sum."""
        return bool(self.separable.any())

    @cached_property
    def _margin(self) -> Floats:
        """The rounding tolerance of each set: TOLERANCE times its largest absolute coordinate."""
        largest = np.maximum(self.high.max(-1), -self.low.min(-1))
        return np.asarray(TOLERANCE * largest)

    def project_onto_each(self, points: Floats) -> Floats:
        """Return the projections of `points` onto every set of this stack, with the stack's shape.

        The stack may have more leading axes than `points`, which are repeated along those axes.
        """
        return self.project(np.broadcast_to(points, self.shape))

    def _checked_points(self, x: ArrayLike) -> Floats:
        """Return `x` as a float array. Raise InputError unless its last axes have `self.shape`."""
        points = as_floats(x, "An action")
        if points.shape[-len(self.shape) :] != self.shape:
            raise InputError(f"Expected actions of shape {self.shape}, not {points.shape}.")
        return points

    @abstractmethod
    def project(self, x: ArrayLike) -> Floats:
        """Return the point of the set that is nearest to `x`, for each row of `x`."""

    def contains(self, x: ArrayLike) -> NDArray[np.bool_]:
        """Return whether each row of `x` lies in its set, up to rounding."""
        points = self._checked_points(x)
        coordinate_margin = TOLERANCE * np.maximum(self.high, -self.low)
        # Some of the largest coordinate's rounding error spreads to the other coordinates.
        margin = coordinate_margin + 1e-4 * self._margin[..., None]
        return np.asarray((np.abs(points - self.project(points)) <= margin).all(-1))

    def nearly_contains(self, x: Floats) -> NDArray[np.bool_]:
        """Return whether each row of `x` lies in its set, up to the rounding of float32."""
        inside = self.contains(x)
        if inside.all():
            return inside
        margin = _SINGLE_PRECISION * np.abs(x).max(-1, keepdims=True)
        return np.asarray(inside | (np.abs(x - self.project(x)) <= margin).all(-1))

    @abstractmethod
    def tangent(self, v: Floats) -> Floats:
        """Return the part of the direction `v` that is parallel to the set's affine hull."""

    @abstractmethod
    def sample(self, rng: np.random.Generator) -> Floats:
        """Draw one point uniformly from the set, or from each set of a stack, using `rng`."""

    def barrier_gradient(self, x: Floats) -> Floats:
        """Return the gradient of the set's logarithmic barrier at the interior point `x`.

        The result is shaped like `x`. Raise NotImplementedError unless a subclass overrides this.
        """
        raise NotImplementedError(f"{self!r} has no barrier.")

    def barrier_solve(self, x: Floats, ridge: float, v: Floats) -> Floats:
        """Return H⁻¹v within the affine hull, for H = ridge·I + the barrier's Hessian at `x`.

        The barrier is the set's logarithmic one. The interior points `x`, the vectors `v` and the
        result are rows, (..., d). Raise NotImplementedError unless a subclass overrides this.
        """
        raise NotImplementedError(f"{self!r} has no barrier.")

    def barrier_root(self, x: Floats, ridge: float, v: Floats) -> Floats:
        """Return Lv for some L with LLᵀ = H, for H = ridge·I + the barrier's Hessian at `x`.

        The barrier is the set's logarithmic one. The interior points `x`, the vectors `v` and the
        result are rows, (..., d). Raise NotImplementedError unless a subclass overrides this.
        """
        raise NotImplementedError(f"{self!r} has no barrier.")

    def faces(self) -> Faces | None:
        """Return the inequalities that bound a single polyhedral set, or None for a curved set."""
        return None

    def basis(self) -> Floats:
        """Return orthonormal directions that span a single set's affine hull: (freedom, d)."""
        # The projection onto the hull has the eigenvalue 1 along the hull, and 0 across it.
        eigenvalues, eigenvectors = np.linalg.eigh(self.tangent(np.eye(self.dimension)))
        return np.asarray(eigenvectors[:, eigenvalues > 0.5].T)

    def edges(self, x: Floats) -> Floats:
        """Return unit directions, (freedom, d), that span a single set's affine hull.

        Subclasses choose directions that follow the set's boundary near the point `x`. By default
        they are the `basis`.
        """
        return self.basis()

    def room(self, x: Floats, directions: Floats) -> Floats:
        """Return how far the point `x` can move along each direction and stay in the set.

        `x` is (d,), `directions` (k, d), and the result (k,), in multiples of each direction. It is
        inf where no face is in the way. The set must be a single set with `faces`.
        """
        faces = self.faces()
        if faces is None:
            raise NotImplementedError(f"{self!r} has no faces.")
        approach_rates = directions @ faces.normals.T
        # A direction that is parallel to a face may seem to approach it, because of rounding.
        approaches = approach_rates > 1e-13 * np.abs(directions) @ np.abs(faces.normals.T)
        distances = faces.slack(x) / np.where(approaches, approach_rates, 1.0)
        return np.asarray(np.where(approaches, distances, np.inf).min(-1, initial=np.inf))

    def describe(self) -> dict[str, Any]:
        """Return a single set as a dict of JSON values, which `rebuild` turns back into the set.

        Its "kind" names the type of set. Raise NotImplementedError unless a subclass overrides
        this.
        """
        raise NotImplementedError(f"{self!r} has no description.")

    def __repr__(self) -> str:
        """Return the name of the class and the shape of a point, as in "CutBox(shape=(3, 24))"."""
        return f"{type(self).__name__}(shape={self.shape})"


class CurvatureFromHessian(ActionSet):
    """A base class for single sets whose barrier methods are computed from a dense Hessian."""

    @abstractmethod
    def _hessian(self, x: Floats) -> Floats:
        """Return the Hessian of the logarithmic barrier at points `x`: (..., d) -> (..., d, d)."""

    @cached_property
    def _projector(self) -> Floats:
        """The (d, d) matrix that projects a direction onto the set's affine hull."""
        return self.tangent(np.eye(self.dimension))

    def _decompose_hessian(self, x: Floats, ridge: float) -> tuple[Floats, Floats]:
        """Return the eigenvalues and eigenvectors of the barrier's Hessian at `x`, plus ridge·I.

        The barrier is the set's logarithmic one, and `x` is (..., d). The Hessian is restricted to
        the affine hull, and directions across the hull get its mean curvature. The eigenvalues,
        (..., d), are positive, and the eigenvectors are the columns of (..., d, d).
        """
        hessian = self._projector @ self._hessian(x) @ self._projector
        # Directions across the hull get the mean curvature, so that the matrix can be inverted.
        mean_curvature = np.trace(hessian, axis1=-2, axis2=-1)[..., None, None] / self.dimension
        across_hull = np.eye(self.dimension) - self._projector
        filler = np.where(mean_curvature > 0, mean_curvature, 1.0) * across_hull
        eigenvalues, eigenvectors = np.linalg.eigh(hessian + filler)
        return np.maximum(eigenvalues, 1e-16 * eigenvalues[..., -1:]) + ridge, eigenvectors

    def barrier_solve(self, x: Floats, ridge: float, v: Floats) -> Floats:
        """Return H⁻¹v within the affine hull, for H = ridge·I + the barrier's Hessian at `x`.

        The barrier is the set's logarithmic one. The interior points `x`, the vectors `v` and the
        result are rows, (..., d).
        """
        eigenvalues, eigenvectors = self._decompose_hessian(x, ridge)
        components = multiply_rows(np.swapaxes(eigenvectors, -1, -2), self.tangent(v))
        return self.tangent(multiply_rows(eigenvectors, components / eigenvalues))

    def barrier_root(self, x: Floats, ridge: float, v: Floats) -> Floats:
        """Return Lv for some L with LLᵀ = H, for H = ridge·I + the barrier's Hessian at `x`.

        The barrier is the set's logarithmic one. The interior points `x`, the vectors `v` and the
        result are rows, (..., d). Across the set's affine hull, the Hessian is replaced by a
        positive constant.
        """
        eigenvalues, eigenvectors = self._decompose_hessian(x, ridge)
        return multiply_rows(eigenvectors, np.sqrt(eigenvalues) * v)


def multiply_rows(matrix: Floats, vectors: Floats) -> Floats:
    """Return `matrix @ v` for each row v of `vectors`.

    Unlike with BLAS, the rounding of a row does not depend on how many rows there are.
    """
    products: Floats = (matrix * vectors[..., None, :]).sum(-1)
    return products
