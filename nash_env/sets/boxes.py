"""Boxes, and boxes cut by a fixed sum: the charging set and the simplex."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nash_env.errors import InputError
from nash_env.numerics.arrays import (
    Floats,
    abridged,
    as_amount,
    as_count,
    as_finite,
    as_floats,
    divide_or_zero,
    dot,
    norm,
)
from nash_env.numerics.attributes import cached_if_small
from nash_env.numerics.compiling import unrolled
from nash_env.sets import kernels
from nash_env.sets.base import TOLERANCE, ActionSet, Faces
from nash_env.system.memory import refuse_if_out_of_memory, require_memory

#: A total within this relative distance of the largest possible sum is taken to equal that sum.
FULL = 1e-12
#: An upper bound is taken to mean "no bound" if its coordinate's width is over this many times the
#: amount that the sum has to distribute.
_UNREACHABLE = 1e3

#: The approximate memory for each coordinate of a set, including the arrays derived from it.
_COORDINATE_BYTES = 80


class CutBox(ActionSet):
    """The set {low <= x <= high, sum(x) = total}, or a stack of such sets.

    The arguments are not checked or copied, and are made read-only.

    Attributes:
        low, high: the bounds, shape (..., d).
        total: the required sum of each set, shape (...). NaN means a plain box, with no fixed sum.
    """

    def __init__(self, low: Floats, high: Floats, total: Floats) -> None:
        """Build the set {low <= x <= high, sum(x) = total}, or a stack of such sets.

        `low` and `high` have shape (..., d), and `total` (...), with NaN for no fixed sum. The
        arrays are not checked or copied, and are made read-only.
        """
        self.low = low
        self.high = high
        self.total = total
        for array in (low, high, total):
            array.flags.writeable = False
        self._token = unrolled(self.dimension)
        self.separable = np.isnan(total)[..., None]
        self._has_sum = ~self.separable

        width = high - low
        total_width = width.sum(-1, keepdims=True)
        # The amount that the sum places above the lower bounds. A plain box counts as half full.
        fill = np.where(self._has_sum, (total - low.sum(-1))[..., None], total_width / 2)
        self._fill_share = np.clip(divide_or_zero(fill, total_width), 0.0, 1.0)
        # What can move between coordinates: the filled part or the empty part, whichever is less.
        self._movable_amount = np.minimum(self._fill_share, 1 - self._fill_share) * total_width

        # A huge upper bound that means "no bound" must not set the scale of rounding tolerances.
        self._effective_high = high
        if (width > _UNREACHABLE * fill).any():
            self._effective_high = np.minimum(high, low + _UNREACHABLE * np.maximum(fill, 0.0))
            self._effective_high.flags.writeable = False

        scale = np.minimum(total_width, _UNREACHABLE * fill + np.abs(low).sum(-1, keepdims=True))
        can_move = self._movable_amount > np.abs(FULL * scale)
        n_unfixed = (width > 0).sum(-1, keepdims=True)
        # A fixed sum takes away one degree of freedom.
        self.freedom = np.where(can_move, n_unfixed - self._has_sum, 0.0)
        self._is_free = (width > 0) & (self.freedom > 0)

        narrowest = np.where(self._is_free, width, np.inf).min(-1, keepdims=True)
        movable_share = divide_or_zero(self._movable_amount, total_width)
        distance_to_bound = np.where(self.freedom > 0, narrowest, 0.0) * movable_share
        self.radius = distance_to_bound * np.sqrt(
            divide_or_zero(self.freedom + self._has_sum, self.freedom)
        )

    @cached_if_small
    def centre(self) -> Floats:
        """The point that fills the same share of every coordinate's range, read-only.

        The share is the one that meets the fixed sum, or a half in a plain box. For a car, this is
        constant power.
        """
        centre = self.high - self.low
        centre *= self._fill_share
        centre += self.low
        np.minimum(centre, self.high, out=centre)
        centre.flags.writeable = False
        return centre

    @cached_property
    def reach(self) -> Floats:  # type: ignore[override]
        """How far each coordinate can vary within the set, given its bounds and any fixed sum."""
        width = self.high - self.low
        width_of_others = width.sum(-1, keepdims=True) - width
        reach_with_sum = np.minimum(np.minimum(width, width_of_others), self._movable_amount)
        return np.where(self._has_sum, reach_with_sum, width) * self._is_free

    @cached_property
    def diameter(self) -> Floats:  # type: ignore[override]
        """An upper bound on the distance between two points of each set, shape (..., 1)."""
        bound_with_sum = np.sqrt(2 * self._movable_amount * self.reach.max(-1, keepdims=True))
        return np.minimum(norm(self.reach), np.where(self._has_sum, bound_with_sum, np.inf))

    @cached_property
    def _kernel_arrays(self) -> tuple[Floats, Floats, Floats]:
        """The lower and upper bounds, (sets, d), and the totals, (sets,), as kernels take them.

        An upper bound that lies far beyond what the fixed sum allows is lowered, so that it does
        not set the scale of rounding errors.
        """
        d = self.dimension
        return self.low.reshape(-1, d), self._effective_high.reshape(-1, d), self.total.reshape(-1)

    def project(self, x: ArrayLike) -> Floats:
        """Return the nearest point to each row of `x` that meets its bounds and any fixed sum."""
        points = self._checked_points(x)
        if not self._token:  # too many coordinates for the unrolled kernel
            return self.project_weighted(points, np.ones((1, self.dimension)))
        rows = _as_rows(points)
        out = np.empty(rows.shape)
        kernels.project_short(rows, *self._kernel_arrays, out, self._token)
        return out.reshape(points.shape)

    def project_weighted(self, x: Floats, weight: Floats, levels: Floats | None = None) -> Floats:
        """Return the point of the set that minimises Σ (point - x)²/weight, for each row of `x`.

        `weight` is positive, with shape (1 or sets, d). `levels`, if given, holds a guess or NaN
        for the Lagrange multiplier of each row's sum. It is overwritten with the true multipliers,
        so that the next call can start from them.
        """
        rows = _as_rows(x)
        out = np.empty(rows.shape)
        if levels is None:
            levels = np.full(len(rows), np.nan)
        kernels.project_weighted(rows, *self._kernel_arrays, out, weight, levels)
        return out.reshape(x.shape)

    @cached_property
    def _sum_margins(self) -> Floats:
        """The extra tolerance of each set in `contains`, shape (sets,), which is 0 for a plain box.

        A fixed sum spreads the rounding error of the largest coordinate over all coordinates.
        """
        largest = np.maximum(self._effective_high.max(-1), -self.low.min(-1))
        return np.ravel(TOLERANCE * largest * self._has_sum[..., 0])

    def contains(self, x: ArrayLike) -> NDArray[np.bool_]:
        """Return whether each row of `x` meets its bounds and any fixed sum, up to rounding."""
        points = self._checked_points(x)
        inside = kernels.contains(
            _as_rows(points), *self._kernel_arrays, self._sum_margins, self._token
        )
        return inside.reshape(points.shape[:-1])

    def tangent(self, v: Floats) -> Floats:
        """Return the part of direction `v` that changes no fixed coordinate and no fixed sum."""
        out = np.empty(np.broadcast_shapes(v.shape, self.shape))
        rows = _as_rows(v if v.shape == out.shape else v + np.zeros(out.shape))
        is_free = self._is_free.reshape(-1, self.dimension)
        kernels.tangent(rows, is_free, self._has_sum.ravel(), _as_rows(out), self._token)
        return out

    def _weighted_tangent(self, v: Floats, weight: Floats) -> Floats:
        """Return weight·(v - level), with the level for which each row of the result sums to zero.

        For a set without a fixed sum, the level is 0.
        """
        level = divide_or_zero(dot(v, weight), weight.sum(-1, keepdims=True)) * self._has_sum
        return weight * (v - level)

    def sample(self, rng: np.random.Generator) -> Floats:
        """Draw one point uniformly from each set of the stack, using `rng`."""
        low, high, total = self._kernel_arrays
        # Rejection sampling would almost never hit a set that is a single point. So such a set is
        # sampled as a plain box, and the result is replaced by the centre.
        points = kernels.sample(rng, low, high, np.where(self.freedom.ravel() > 0, total, np.nan))
        points = points.reshape(self.shape)
        return points if self.freedom.all() else np.where(self.freedom > 0, points, self.centre)

    def _inverse_distances(self, x: Floats) -> tuple[Floats, Floats]:
        """Return 1/(x - low) and 1/(high - x), with 0 for a fixed coordinate or a zero distance."""
        return (
            divide_or_zero(1.0, (x - self.low) * self._is_free),
            divide_or_zero(1.0, (self.high - x) * self._is_free),
        )

    def _barrier_curvature(self, x: Floats, ridge: float) -> Floats:
        """Return `ridge` + 1/(x - low)² + 1/(high - x)², shaped like `x`, or 0 where x is fixed.

        Without `ridge`, this is the diagonal of the Hessian of the set's logarithmic barrier.
        """
        from_low, from_high = self._inverse_distances(x)
        return (from_low * from_low + from_high * from_high + ridge) * self._is_free

    def barrier_gradient(self, x: Floats) -> Floats:
        """Return the gradient of the barrier -Σ log((x - low)(high - x)) at the points `x`."""
        from_low, from_high = self._inverse_distances(x)
        return from_high - from_low

    def barrier_solve(self, x: Floats, ridge: float, v: Floats) -> Floats:
        """Return H⁻¹v within the affine hull, for H = ridge·I + the barrier's Hessian at `x`.

        The barrier is -Σ log((x - low)(high - x)). `x`, `v` and the result are rows, (..., d). The
        result changes no fixed coordinate and no fixed sum.
        """
        return self._weighted_tangent(v, divide_or_zero(1.0, self._barrier_curvature(x, ridge)))

    def barrier_root(self, x: Floats, ridge: float, v: Floats) -> Floats:
        """Return √H·v, for the diagonal matrix H = ridge·I + the barrier's Hessian at `x`.

        The barrier is -Σ log((x - low)(high - x)). `x`, `v` and the result are rows, (..., d). The
        result is 0 in a fixed coordinate.
        """
        return np.sqrt(self._barrier_curvature(x, ridge)) * v

    @cached_property
    def _free_axes(self) -> Floats:
        """The unit vectors, as rows, of the coordinates that can vary in a single set."""
        free_coordinates = np.flatnonzero(self._is_free)
        return np.asarray(free_coordinates[:, None] == np.arange(self.dimension), float)

    @cached_property
    def _faces(self) -> Faces:
        """The upper and then the lower bounds of a single set's free coordinates, as faces."""
        offsets = np.r_[self.high[self._is_free], -self.low[self._is_free]]
        return Faces(np.vstack([self._free_axes, -self._free_axes]), offsets)

    def faces(self) -> Faces:
        """Return the bounds of the coordinates that can vary in a single set, as inequalities."""
        return self._faces

    def basis(self) -> Floats:
        """Return orthonormal directions that span a single set's affine hull: (freedom, d)."""
        edges = self.edges(self.centre)
        return edges if self.separable.all() else np.asarray(np.linalg.qr(edges.T)[0].T)

    def edges(self, x: Floats) -> Floats:
        """Return unit directions, (freedom, d), along the edges of a single set.

        In a plain box they are the axes. With a fixed sum, each raises one coordinate and lowers a
        pivot coordinate, which is the one that is farthest from its bounds at the point `x`.
        """
        if self.separable.all() or not self.freedom.any():
            return self._free_axes
        # The small second term breaks ties in favour of a coordinate that can be lowered.
        room = np.minimum(x - self.low, self.high - x) + 1e-9 * (x - self.low)
        pivot = room[self._is_free].argmax()
        other_axes = np.delete(self._free_axes, pivot, 0)
        return np.asarray((other_axes - self._free_axes[pivot]) / np.sqrt(2))

    def describe(self) -> dict[str, Any]:
        """Return a single set's kind, bounds and total (None for a plain box) as JSON values."""
        total = None if np.isnan(self.total) else float(self.total)
        return {"kind": "box", "low": self.low.tolist(), "high": self.high.tolist(), "total": total}

    def __getitem__(self, rows: slice | None) -> "CutBox":
        """Return a stack of the sets in the slice `rows`. None adds a leading axis of length 1."""
        arrays = (np.ascontiguousarray(array[rows]) for array in (self.low, self.high, self.total))
        subset = CutBox(*arrays)
        if "reach" in vars(self):  # share the cached array, so that a large fleet stores it once
            subset.reach = np.ascontiguousarray(self.reach[rows])
        return subset


def _as_rows(x: Floats) -> Floats:
    """Return `x` as a contiguous array of shape (rows, d), which is a view where possible."""
    return np.ascontiguousarray(x).reshape(-1, x.shape[-1])


class Box(CutBox):
    """All x with `low <= x <= high`. Two numbers give an interval.

    >>> Box([0, 0], [1, 2]).project([3, 1])
    array([1., 1.])
    """

    @refuse_if_out_of_memory("This action set")
    def __init__(self, low: ArrayLike, high: ArrayLike) -> None:
        """Build the set of all x with `low <= x <= high`, from copies of the bounds.

        Each bound is a vector, or one number for all coordinates. Raise InputError if their lengths
        differ, if one is not finite, or if `low` is above `high` anywhere.
        """
        lower, upper = np.atleast_1d(as_floats(low, "low"), as_floats(high, "high"))
        sizes = {lower.size, upper.size}
        if lower.ndim > 1 or upper.ndim > 1 or 0 in sizes or len(sizes - {1}) > 1:
            raise InputError(
                "A Box takes two numbers or two vectors of one length, not shapes "
                f"{lower.shape} and {upper.shape}."
            )
        lower, upper = (np.array(bound) for bound in np.broadcast_arrays(lower, upper))
        for k, (minimum, maximum) in enumerate(zip(lower, upper, strict=True)):
            if not (np.isfinite(minimum) and np.isfinite(maximum)):
                raise InputError(
                    f"The Box is unbounded: coordinate {k} of the action runs from {minimum} to "
                    f"{maximum}. Give finite bounds."
                )
            if minimum > maximum:
                raise InputError(
                    f"The Box is empty: coordinate {k} of the action has low {minimum:g} above "
                    f"high {maximum:g}. Swap or widen the bounds."
                )
        super().__init__(lower, upper, np.array(np.nan))

    def __repr__(self) -> str:
        """Return text such as "Box(low=[0., 0.], high=[1., 2.])"."""
        return f"Box(low={abridged(self.low)}, high={abridged(self.high)})"


class ChargingSet(CutBox):
    """A car's profiles: `0 <= x <= upper` in each period, and `sum(x) = energy`.

    >>> ChargingSet(upper=[6, 6, 0], energy=4).project([3, 3, 3])
    array([2., 2., 0.])
    """

    @refuse_if_out_of_memory("This action set")
    def __init__(self, upper: ArrayLike, energy: float) -> None:
        """Build the set of a car's profiles, with `0 <= x <= upper` and `sum(x) = energy`.

        `upper`, (periods,), is the most energy that the car can take in each period, and is copied.
        `energy` is its total need. Raise InputError if either is misshapen, negative or not finite,
        or if the need does not fit.
        """
        limits = np.array(as_finite(upper, "upper"))
        if limits.ndim != 1 or limits.size == 0:
            raise InputError(
                f"upper must be a vector with one limit for each period, not shape {limits.shape}."
            )
        need = as_finite(energy, "energy")
        if need.ndim:
            raise InputError(f"energy must be one number, not shape {need.shape}.")
        if infeasible := find_infeasible_car(limits[None], need[None]):
            _, reason = infeasible
            raise InputError(f"The charging set is empty: {reason}")
        super().__init__(np.zeros_like(limits), limits, np.array(min(need, limits.sum())))

    def __repr__(self) -> str:
        """Return text such as "ChargingSet(upper=[6., 6., 0.], energy=4)"."""
        return f"ChargingSet(upper={abridged(self.high)}, energy={float(self.total):g})"


class Simplex(CutBox):
    """All x >= 0 with `dimension` entries that sum to `total`: by default, mixed strategies.

    >>> Simplex(2).project([1, 1])
    array([0.5, 0.5])
    """

    @refuse_if_out_of_memory("This action set")
    def __init__(self, dimension: int, total: float = 1.0) -> None:
        """Build the set of all x >= 0 with `dimension` entries that sum to `total`.

        Raise InputError unless `dimension` is a positive whole number and `total` is finite and at
        least 0, or if the set cannot fit in memory.
        """
        size = as_count(dimension, "dimension")
        total = as_amount(total, "total")
        require_memory(_COORDINATE_BYTES * size, f"A simplex of {size:,} coordinates")
        super().__init__(np.zeros(size), np.full(size, total), np.array(total))

    def __repr__(self) -> str:
        """Return the dimension and the total as text, such as "Simplex(2, total=1)"."""
        return f"Simplex({self.dimension}, total={float(self.total):g})"


def find_infeasible_car(upper: Floats, energy: Floats) -> tuple[int, str] | None:
    """Return a car that has no feasible profile, as (index, reason), or None if there is none.

    `upper` holds the charging limits, (cars, periods), and `energy` the cars' needs, (cars,). The
    reason is the end of an error message.
    """
    if upper.min() < 0:
        car, period = np.argwhere(upper < 0)[0]
        limit = upper[car, period]
        return car, f"upper is {limit:g} in period {period}. Use 0 where a car is away."
    if energy.min() < 0:
        car = np.argmax(energy < 0)
        return int(car), f"energy is {energy[car]:g}, and must be at least 0."
    room = upper.sum(-1)
    too_much = energy > room * (1 + FULL)
    if too_much.any():
        car = np.argmax(too_much)
        return int(car), (
            f"energy {energy[car]:.12g} cannot fit, as its limits sum to {room[car]:.12g}. "
            "Lower energy or raise upper."
        )
    return None
