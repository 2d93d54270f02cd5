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
    dot,
    norm,
    ratio,
)
from nash_env.numerics.attributes import cached_if_small
from nash_env.numerics.compiling import unrolled
from nash_env.sets import kernels
from nash_env.sets.base import TOLERANCE, ActionSet, Faces
from nash_env.system.memory import require_memory, within_memory

#: A sum this close to the most that fits, relatively, is taken to fill the set exactly.
FULL = 1e-12
_UNREACHABLE = 1e3

#: About what each coordinate of a set takes, with what is derived from its bounds.
_COORDINATE_BYTES = 80


class CutBox(ActionSet):
    """{low <= x <= high, sum(x) = total}, with no sum where `total` is NaN. Input is trusted."""

    def __init__(self, low: Floats, high: Floats, total: Floats) -> None:
        self.low, self.high, self.total = low, high, total
        for array in (low, high, total):
            array.flags.writeable = False
        self._token = unrolled(self.dimension)
        self.separable = np.isnan(total)[..., None]
        self._summed = ~self.separable
        width = high - low
        span = width.sum(-1, keepdims=True)
        rise = np.where(self._summed, (total - low.sum(-1))[..., None], span / 2)
        self._share = np.clip(ratio(rise, span), 0.0, 1.0)
        self._amount = np.minimum(self._share, 1 - self._share) * span
        # An upper bound that stands for none must not set the scale of what is rounding.
        if (width > _UNREACHABLE * rise).any():
            high = np.minimum(high, low + _UNREACHABLE * np.maximum(rise, 0.0))
            high.flags.writeable = False
        self._top = high
        least = FULL * np.minimum(span, _UNREACHABLE * rise + np.abs(low).sum(-1, keepdims=True))
        movable = (width > 0).sum(-1, keepdims=True)
        self.freedom = np.where(self._amount > np.abs(least), movable - self._summed, 0.0)
        self._free = (width > 0) & (self.freedom > 0)
        narrowest = np.where(self._free, width, np.inf).min(-1, keepdims=True)
        room = np.where(self.freedom > 0, narrowest, 0.0) * ratio(self._amount, span)
        self.radius = room * np.sqrt(ratio(self.freedom + self._summed, self.freedom))

    @cached_if_small
    def centre(self) -> Floats:
        """The same share of every coordinate's range: for a car, constant power."""
        centre = self.high - self.low
        centre *= self._share
        centre += self.low
        np.minimum(centre, self.high, out=centre).flags.writeable = False
        return centre

    @cached_property
    def reach(self) -> Floats:  # type: ignore[override]
        width = self.high - self.low
        others = width.sum(-1, keepdims=True) - width
        cut = np.minimum(np.minimum(width, others), self._amount)
        return np.where(self._summed, cut, width) * self._free

    @cached_property
    def diameter(self) -> Floats:  # type: ignore[override]
        moved = np.sqrt(2 * self._amount * self.reach.max(-1, keepdims=True))
        return np.minimum(norm(self.reach), np.where(self._summed, moved, np.inf))

    @cached_property
    def _rows(self) -> tuple[Floats, Floats, Floats]:
        d = self.dimension
        return self.low.reshape(-1, d), self._top.reshape(-1, d), self.total.reshape(-1)

    def project(self, x: ArrayLike) -> Floats:
        points = self._points(x)
        if not self._token:
            return self.project_weighted(points, np.ones((1, self.dimension)))
        rows = _as_rows(points)
        out = np.empty(rows.shape)
        kernels.project_short(rows, *self._rows, out, self._token)
        return out.reshape(points.shape)

    def project_weighted(self, x: Floats, weight: Floats, levels: Floats | None = None) -> Floats:
        """The point that minimises Σ (point - x)²/weight, for positive weights (1 or rows, d).

        `levels` carries each row's multiplier from one call to the next, to start near it.
        """
        rows = _as_rows(x)
        out, levels = np.empty(rows.shape), np.full(len(rows), np.nan) if levels is None else levels
        kernels.project_weighted(rows, *self._rows, out, weight, levels)
        return out.reshape(x.shape)

    @cached_property
    def _sum_margins(self) -> Floats:
        """A sum spreads the largest coordinate's rounding over all of them. A box does not."""
        largest = np.maximum(self._top.max(-1), -self.low.min(-1))
        return np.ravel(TOLERANCE * largest * self._summed[..., 0])

    def contains(self, x: ArrayLike) -> NDArray[np.bool_]:
        points = self._points(x)
        inside = kernels.contains(_as_rows(points), *self._rows, self._sum_margins, self._token)
        return inside.reshape(points.shape[:-1])

    def tangent(self, v: Floats) -> Floats:
        out = np.empty(np.broadcast_shapes(v.shape, self.shape))
        rows = _as_rows(v if v.shape == out.shape else v + np.zeros(out.shape))
        free, summed = self._free.reshape(-1, self.dimension), self._summed.ravel()
        kernels.tangent(rows, free, summed, _as_rows(out), self._token)
        return out

    def _level(self, v: Floats, weight: Floats) -> Floats:
        """weight·(v - level), for the level that makes it sum to zero where there is a sum."""
        level = ratio(dot(v, weight), weight.sum(-1, keepdims=True)) * self._summed
        return weight * (v - level)

    def sample(self, rng: np.random.Generator) -> Floats:
        low, high, total = self._rows
        # A set with no freedom would only be found by luck, so it is drawn as a box and replaced.
        drawn = kernels.sample(rng, low, high, np.where(self.freedom.ravel() > 0, total, np.nan))
        drawn = drawn.reshape(self.shape)
        return drawn if self.freedom.all() else np.where(self.freedom > 0, drawn, self.centre)

    def _pushes(self, x: Floats) -> tuple[Floats, Floats]:
        return ratio(1.0, (x - self.low) * self._free), ratio(1.0, (self.high - x) * self._free)

    def _curvature(self, x: Floats, ridge: float) -> Floats:
        up, down = self._pushes(x)
        return (up * up + down * down + ridge) * self._free

    def barrier_gradient(self, x: Floats) -> Floats:
        up, down = self._pushes(x)
        return down - up

    def barrier_solve(self, x: Floats, ridge: float, v: Floats) -> Floats:
        return self._level(v, ratio(1.0, self._curvature(x, ridge)))

    def barrier_root(self, x: Floats, ridge: float, v: Floats) -> Floats:
        return np.sqrt(self._curvature(x, ridge)) * v

    @cached_property
    def _axes(self) -> Floats:
        """A unit vector for each coordinate that can vary."""
        return np.asarray(np.flatnonzero(self._free)[:, None] == np.arange(self.dimension), float)

    @cached_property
    def _faces(self) -> Faces:
        offsets = np.r_[self.high[self._free], -self.low[self._free]]
        return Faces(np.vstack([self._axes, -self._axes]), offsets)

    def faces(self) -> Faces:
        return self._faces

    def basis(self) -> Floats:
        edges = self.edges(self.centre)
        return edges if self.separable.all() else np.asarray(np.linalg.qr(edges.T)[0].T)

    def edges(self, x: Floats) -> Floats:
        if self.separable.all() or not self.freedom.any():
            return self._axes
        # The coordinate with the most room makes up the sum for each of the others.
        pivot = (np.minimum(x - self.low, self.high - x) + 1e-9 * (x - self.low))[
            self._free
        ].argmax()
        return np.asarray((np.delete(self._axes, pivot, 0) - self._axes[pivot]) / np.sqrt(2))

    def describe(self) -> dict[str, Any]:
        total = None if np.isnan(self.total) else float(self.total)
        return {"kind": "box", "low": self.low.tolist(), "high": self.high.tolist(), "total": total}

    def __getitem__(self, rows: slice | None) -> "CutBox":
        part = CutBox(*(np.ascontiguousarray(a[rows]) for a in (self.low, self.high, self.total)))
        if "reach" in vars(self):  # so that a large fleet holds it once
            part.reach = np.ascontiguousarray(self.reach[rows])
        return part


def _as_rows(x: Floats) -> Floats:
    return np.ascontiguousarray(x).reshape(-1, x.shape[-1])


class Box(CutBox):
    """All x with `low <= x <= high`. Two numbers give an interval.

    >>> Box([0, 0], [1, 2]).project([3, 1])
    array([1., 1.])
    """

    @within_memory("This action set")
    def __init__(self, low: ArrayLike, high: ArrayLike) -> None:
        lower, upper = np.atleast_1d(as_floats(low, "low"), as_floats(high, "high"))
        sizes = {lower.size, upper.size}
        if lower.ndim > 1 or upper.ndim > 1 or 0 in sizes or len(sizes - {1}) > 1:
            raise InputError(
                "A Box takes two numbers or two vectors of one length, not shapes "
                f"{lower.shape} and {upper.shape}."
            )
        lower, upper = (np.array(bound) for bound in np.broadcast_arrays(lower, upper))
        for k, (least, most) in enumerate(zip(lower, upper, strict=True)):
            if not (np.isfinite(least) and np.isfinite(most)):
                raise InputError(
                    f"The Box is unbounded: coordinate {k} of the action runs from {least} to "
                    f"{most}. Give finite bounds."
                )
            if least > most:
                raise InputError(
                    f"The Box is empty: coordinate {k} of the action has low {least:g} above high "
                    f"{most:g}. Swap or widen the bounds."
                )
        super().__init__(lower, upper, np.array(np.nan))

    def __repr__(self) -> str:
        return f"Box(low={abridged(self.low)}, high={abridged(self.high)})"


class ChargingSet(CutBox):
    """A car's profiles: `0 <= x <= upper` in each period, and `sum(x) = energy`.

    >>> ChargingSet(upper=[6, 6, 0], energy=4).project([3, 3, 3])
    array([2., 2., 0.])
    """

    @within_memory("This action set")
    def __init__(self, upper: ArrayLike, energy: float) -> None:
        limits = np.array(as_finite(upper, "upper"))
        if limits.ndim != 1 or limits.size == 0:
            raise InputError(f"upper must hold one limit a period, not shape {limits.shape}.")
        need = as_finite(energy, "energy")
        if need.ndim:
            raise InputError(f"energy must be one number, not shape {need.shape}.")
        if fault := charging_fault(limits[None], need[None]):
            raise InputError(f"The charging set is empty: {fault[1]}")
        super().__init__(np.zeros_like(limits), limits, np.array(min(need, limits.sum())))

    def __repr__(self) -> str:
        return f"ChargingSet(upper={abridged(self.high)}, energy={float(self.total):g})"


class Simplex(CutBox):
    """All x >= 0 with `dimension` entries that sum to `total`: by default, mixed strategies.

    >>> Simplex(2).project([1, 1])
    array([0.5, 0.5])
    """

    @within_memory("This action set")
    def __init__(self, dimension: int, total: float = 1.0) -> None:
        size, total = as_count(dimension, "dimension"), as_amount(total, "total")
        require_memory(_COORDINATE_BYTES * size, f"A simplex of {size:,} coordinates")
        super().__init__(np.zeros(size), np.full(size, total), np.array(total))

    def __repr__(self) -> str:
        return f"Simplex({self.dimension}, total={float(self.total):g})"


def charging_fault(upper: Floats, energy: Floats) -> tuple[int, str] | None:
    """The first car whose set is empty, and why. Shapes (N, d) and (N,)."""
    if upper.min() < 0:
        car, period = np.argwhere(upper < 0)[0]
        limit = upper[car, period]
        return car, f"upper is {limit:g} in period {period}. Use 0 where a car is away."
    if energy.min() < 0:
        car = np.argmax(energy < 0)
        return int(car), f"energy is {energy[car]:g}, and must be at least 0."
    room = upper.sum(-1)
    if (too_much := energy > room * (1 + FULL)).any():
        car = np.argmax(too_much)
        return int(car), (
            f"energy {energy[car]:.12g} cannot fit, as its limits sum to {room[car]:.12g}. "
            "Lower energy or raise upper."
        )
    return None
