"""The Euclidean ball."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nash_env.errors import InputError
from nash_env.numerics.arrays import (
    Floats,
    abridged,
    as_amount,
    as_finite,
    divide_or_zero,
    dot,
    norm,
    read_only_copy,
)
from nash_env.sets.base import CurvatureFromHessian
from nash_env.system.memory import refuse_if_out_of_memory


class Ball(CurvatureFromHessian):
    """All x within `radius` of `centre`.

    >>> Ball([0, 0], 1).project([3, 4])
    array([0.6, 0.8])
    """

    @refuse_if_out_of_memory("This action set")
    def __init__(self, centre: ArrayLike, radius: float) -> None:
        """Build the set of all points within `radius` of the vector `centre`, which is copied.

        Raise InputError unless both are finite and the radius is at least 0.
        """
        self.centre = read_only_copy(np.atleast_1d(as_finite(centre, "centre")))
        if self.centre.ndim != 1 or self.centre.size == 0:
            raise InputError(f"A Ball's centre must be a vector, not shape {self.centre.shape}.")
        self.radius = np.array([as_amount(radius, "A Ball's radius")])
        self.low = self.centre - self.radius
        self.high = self.centre + self.radius
        self.reach = self.high - self.low
        self.diameter = 2 * self.radius
        self.freedom = np.where(self.radius > 0, float(self.dimension), 0.0)

    def project(self, x: ArrayLike) -> Floats:
        """Return the point of the ball that is nearest to each row of `x`."""
        points = self._checked_points(x)
        offset = points - self.centre
        length = np.hypot.reduce(offset, axis=-1, keepdims=True, initial=0.0)
        return np.where(
            length <= self.radius,
            points,
            self.centre + offset * divide_or_zero(self.radius, length),
        )

    def tangent(self, v: Floats) -> Floats:
        """Return a copy of the direction `v`, or zeros if the ball is a single point."""
        return np.where(self.radius > 0, v, 0.0)

    def sample(self, rng: np.random.Generator) -> Floats:
        """Draw one point uniformly from the ball, using `rng`."""
        direction = rng.standard_normal(self.dimension)
        length = self.radius * rng.random() ** (1 / self.dimension)
        return np.asarray(self.centre + length * direction / norm(direction))

    def edges(self, x: Floats) -> Floats:
        """Return orthonormal directions, as rows, that suit a search from the point `x`.

        Near the surface, the first is radial and the others are tangent to the sphere. Elsewhere
        they are the `basis`.
        """
        offset = x - self.centre
        axes = self.basis()
        if norm(offset) <= 0.9 * self.radius:
            return axes
        return np.asarray(np.linalg.qr(np.column_stack([offset, axes]))[0].T)

    def room(self, x: Floats, directions: Floats) -> Floats:
        """Return how far the point `x` can move along each direction and stay in the ball.

        `x` is (d,), `directions` (k, d), and the result (k,), in multiples of each direction.
        """
        # This is the positive root t of ‖offset + t·direction‖² = radius².
        offset = x - self.centre
        squared_lengths = (directions**2).sum(-1)
        outward = directions @ offset
        slack = max(self.radius.item() ** 2 - offset @ offset, 0.0)
        root = np.sqrt(outward**2 + squared_lengths * slack)
        return np.asarray((root - outward) / squared_lengths)

    def _barrier_factor(self, x: Floats) -> Floats:
        """Return 2 / (radius² - ‖x - centre‖²) for each row of `x`, shape (..., 1)."""
        return divide_or_zero(2.0, self.radius**2 - dot(x - self.centre, x - self.centre))

    def barrier_gradient(self, x: Floats) -> Floats:
        """Return the gradient of the barrier -log(radius² - ‖x - centre‖²) at the points `x`."""
        return self._barrier_factor(x) * (x - self.centre)

    def _hessian(self, x: Floats) -> Floats:
        """Return the Hessian of the logarithmic barrier at points `x`: (..., d) -> (..., d, d)."""
        gradient = self.barrier_gradient(x)
        outer = gradient[..., :, None] * gradient[..., None, :]
        return self._barrier_factor(x)[..., None] * np.eye(self.dimension) + outer

    def describe(self) -> dict[str, Any]:
        """Return the ball's kind, centre and radius as JSON values, for `rebuild`."""
        return {"kind": "ball", "centre": self.centre.tolist(), "radius": self.radius.item()}

    def __repr__(self) -> str:
        """Return text such as "Ball(centre=[0., 0.], radius=1)"."""
        return f"Ball(centre={abridged(self.centre)}, radius={self.radius.item():g})"
