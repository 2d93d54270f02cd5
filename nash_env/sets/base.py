"""What every action set offers. This is all that a learner knows of its game."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, as_floats
from nash_env.numerics.attributes import SetOnce

#: How far outside still counts as inside, as a share of a coordinate's largest value.
TOLERANCE = 1e-9
#: An action that was computed in float32 misses its set by up to this share of its largest entry.
_SINGLE_PRECISION = 1e-6


@dataclass(frozen=True)
class Faces:
    """The inequalities `normals @ x <= offsets` that bound one set within its affine hull."""

    normals: Floats
    offsets: Floats

    def slack(self, x: Floats) -> Floats:
        """How far a point of the set lies inside each face."""
        return np.maximum(self.offsets - self.normals @ x, 0.0)


class ActionSet(SetOnce, ABC):
    """A compact convex set of actions, or a stack of them along leading axes.

    A single set has points of shape (d,); a game's stack has (N, d), padded with zeros where an
    agent has fewer coordinates. Every method takes further leading axes and treats each row alone.

    Attributes:
        low, high: the bounding box, shaped like a point.
        centre: a point of the relative interior.
        reach: how far each coordinate can vary within the set, shaped like a point.
        freedom: the dimension of the affine hull, 0 for a single point. Shape (..., 1).
        radius: of a ball about the centre, within the hull, that fits in the set. Shape (..., 1).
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
        """The shape of a point."""
        return self.low.shape

    @property
    def dimension(self) -> int:
        """The number of coordinates, d."""
        return self.shape[-1]

    @cached_property
    def has_box(self) -> bool:
        """Whether any row is `separable`."""
        return bool(self.separable.any())

    @cached_property
    def _margin(self) -> Floats:
        largest = np.maximum(self.high.max(-1), -self.low.min(-1))
        return np.asarray(TOLERANCE * largest)

    def project_onto_each(self, points: Floats) -> Floats:
        """Project `points` onto a stack that has further axes in front, along which they repeat."""
        return self.project(np.broadcast_to(points, self.shape))

    def _points(self, x: ArrayLike) -> Floats:
        points = as_floats(x, "An action")
        if points.shape[-len(self.shape) :] != self.shape:
            raise InputError(f"Expected actions of shape {self.shape}, not {points.shape}.")
        return points

    @abstractmethod
    def project(self, x: ArrayLike) -> Floats:
        """The nearest point of the set."""

    def contains(self, x: ArrayLike) -> NDArray[np.bool_]:
        """Whether each row lies in its set, up to rounding."""
        points = self._points(x)
        own = TOLERANCE * np.maximum(self.high, -self.low)
        margin = own + 1e-4 * self._margin[..., None]  # the largest coordinate's rounding spreads
        return np.asarray((np.abs(points - self.project(points)) <= margin).all(-1))

    def nearly_contains(self, x: Floats) -> NDArray[np.bool_]:
        """Tell whether each row lies in its set, up to the rounding of single precision."""
        inside = self.contains(x)
        if inside.all():
            return inside
        margin = _SINGLE_PRECISION * np.abs(x).max(-1, keepdims=True)
        return np.asarray(inside | (np.abs(x - self.project(x)) <= margin).all(-1))

    @abstractmethod
    def tangent(self, v: Floats) -> Floats:
        """The part of direction `v` that stays in the affine hull."""

    @abstractmethod
    def sample(self, rng: np.random.Generator) -> Floats:
        """One point, uniform on the set."""

    def barrier_gradient(self, x: Floats) -> Floats:
        """The gradient of the set's logarithmic barrier at an interior point."""
        raise NotImplementedError(f"{self!r} has no barrier.")

    def barrier_solve(self, x: Floats, ridge: float, v: Floats) -> Floats:
        """H⁻¹v within the affine hull, where H is the barrier's Hessian at `x` plus ridge·I."""
        raise NotImplementedError(f"{self!r} has no barrier.")

    def barrier_root(self, x: Floats, ridge: float, v: Floats) -> Floats:
        """Lv for some L with LLᵀ = H, for the H of `barrier_solve`."""
        raise NotImplementedError(f"{self!r} has no barrier.")

    def faces(self) -> Faces | None:
        """The inequalities of a single polyhedral set, or None if the set is curved."""
        return None

    def basis(self) -> Floats:
        """Orthonormal directions that span a single set's hull, as rows: (freedom, d)."""
        weights, vectors = np.linalg.eigh(self.tangent(np.eye(self.dimension)))
        return np.asarray(vectors[:, weights > 0.5].T)

    def edges(self, x: Floats) -> Floats:
        """Unit directions that span a single set's hull, and run along its boundary near x."""
        return self.basis()

    def room(self, x: Floats, directions: Floats) -> Floats:
        """How far a single polyhedral set reaches from x along each direction: (k, d) -> (k,)."""
        if (faces := self.faces()) is None:
            raise NotImplementedError(f"{self!r} has no faces.")
        rates = directions @ faces.normals.T
        # A direction that runs along a face may miss it by rounding.
        leaving = rates > 1e-13 * np.abs(directions) @ np.abs(faces.normals.T)
        distances = faces.slack(x) / np.where(leaving, rates, 1.0)
        return np.asarray(np.where(leaving, distances, np.inf).min(-1, initial=np.inf))

    def describe(self) -> dict[str, Any]:
        """A single set as JSON values, which `rebuild` turns back into the set."""
        raise NotImplementedError(f"{self!r} has no description.")

    def __repr__(self) -> str:
        return f"{type(self).__name__}(shape={self.shape})"


class CurvatureFromHessian(ActionSet):
    """A single set that gives its barrier's Hessian as a dense matrix."""

    @abstractmethod
    def _hessian(self, x: Floats) -> Floats:
        """(..., d) -> (..., d, d)."""

    @cached_property
    def _projector(self) -> Floats:
        return self.tangent(np.eye(self.dimension))

    def _spectrum(self, x: Floats, ridge: float) -> tuple[Floats, Floats]:
        hessian = self._projector @ self._hessian(x) @ self._projector
        # Directions across the hull get the mean curvature, so that the matrix can be inverted.
        across = np.trace(hessian, axis1=-2, axis2=-1)[..., None, None] / self.dimension
        filler = np.where(across > 0, across, 1.0) * (np.eye(self.dimension) - self._projector)
        values, vectors = np.linalg.eigh(hessian + filler)
        return np.maximum(values, 1e-16 * values[..., -1:]) + ridge, vectors

    def barrier_solve(self, x: Floats, ridge: float, v: Floats) -> Floats:
        values, vectors = self._spectrum(x, ridge)
        along = apply(np.swapaxes(vectors, -1, -2), self.tangent(v))
        return self.tangent(apply(vectors, along / values))

    def barrier_root(self, x: Floats, ridge: float, v: Floats) -> Floats:
        values, vectors = self._spectrum(x, ridge)
        return apply(vectors, np.sqrt(values) * v)


def apply(matrix: Floats, vectors: Floats) -> Floats:
    """`matrix @ v` for each row v, rounded alike however many rows there are (BLAS is not)."""
    products: Floats = (matrix * vectors[..., None, :]).sum(-1)
    return products
