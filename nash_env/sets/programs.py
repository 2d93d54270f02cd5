"""Linear programs over a polytope, rescaled so that the solver's answers can be trusted.

The HiGHS solver drops coefficients below 1e-9 and accepts violations below 1e-7, whatever the units
of the problem are.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, divide_or_zero

# Statuses of scipy.optimize.linprog.
_INFEASIBLE = 2
_UNBOUNDED = 3
_OPTIONS: Any = {"presolve": False, "primal_feasibility_tolerance": 1e-9}


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """The constraints `rows @ x <= right_sides` of a polytope, over which to minimise.

    Attributes:
        is_equality: whether each constraint must hold with equality.
        scalings: the units of x to try, in order. Each entry has a unit for every coordinate.
    """

    rows: Floats
    right_sides: Floats
    is_equality: NDArray[np.bool_]
    scalings: tuple[Floats, ...]

    @classmethod
    def from_constraints(cls, A: Floats, b: Floats, A_eq: Floats, b_eq: Floats) -> "LinearProgram":
        """Build the program for `A @ x <= b` and `A_eq @ x = b_eq`, and choose its scalings.

        A scaling is a unit for each coordinate of x, in which the solver works. A first pass finds
        each coordinate's largest absolute value, which is the first unit to try. Raise InputError
        if the polytope is empty or unbounded.
        """
        rows = np.vstack([A, A_eq])
        right_sides = np.r_[b, b_eq]
        is_equality = np.arange(len(rows)) >= len(A)
        balanced_units = _balanced_units(rows, right_sides)
        first_pass = cls(rows, right_sides, is_equality, (balanced_units,))

        low, high = first_pass._find_bounds(partial(first_pass._solve, units=balanced_units))
        largest = np.maximum(high, -low)
        largest = np.where(largest > 1e-12 * balanced_units, largest, balanced_units)
        return replace(first_pass, scalings=(largest, 1e-5 * largest, balanced_units))

    def bounding_box(self) -> tuple[Floats, Floats]:
        """Return the lowest and the highest value of each coordinate within the polytope.

        They are two arrays of shape (d,), which cost two linear programs for each coordinate.
        """
        return self._find_bounds(self.minimise)

    def _find_bounds(self, minimise: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
        """Return each coordinate's lowest and highest value, by minimising along every ± axis.

        `minimise(direction)` must return a point of the polytope that minimises `direction @ x`.
        """
        axes = np.eye(self.rows.shape[1])
        extreme_points = np.array([minimise(axis) for axis in np.vstack([axes, -axes])])
        return extreme_points.min(0), extreme_points.max(0)

    def minimise(self, direction: Floats) -> Floats:
        """Return a point x of the polytope that minimises `direction @ x`.

        The units for x in `scalings` are tried in turn until the solver's answer meets every
        constraint. Raise InputError if no answer does.
        """
        for units in self.scalings:
            point = self._solve(direction, units)
            excess = self.rows @ point - self.right_sides
            point_size = np.abs(point) + 1e-6 * self.scalings[0]
            term_sizes = np.abs(self.rows) @ point_size + np.abs(self.right_sides)
            is_violated = np.where(self.is_equality, np.abs(excess), excess) > 1e-7 * term_sizes
            if not is_violated.any():
                return point
        raise InputError(
            f"Row {is_violated.argmax()} of the Polytope (counting A, then A_eq) is lost in the "
            "rounding of the others. Give its coordinates more similar ranges."
        )

    def _solve(self, direction: Floats, units: Floats) -> Floats:
        """Minimise `direction @ x` with x rescaled to `units`, and return x in its original units.

        `units`, (d,), has the size that counts as 1 in each coordinate. The answer is not checked
        against the constraints. Raise InputError if the polytope is empty or unbounded.
        """
        from scipy.optimize import linprog

        rows = self.rows * units
        objective = direction * units
        row_sizes = np.abs(rows).max(-1)
        row_scales = divide_or_zero(
            1.0, np.where(row_sizes > 0, row_sizes, np.abs(self.right_sides))
        )
        rows = rows * row_scales[:, None]
        right_sides = self.right_sides * row_scales

        result = linprog(
            objective / np.abs(objective).max(),
            A_ub=rows[~self.is_equality],
            b_ub=right_sides[~self.is_equality],
            A_eq=rows[self.is_equality],
            b_eq=right_sides[self.is_equality],
            bounds=(None, None),
            options=_OPTIONS,
        )
        if result.status == _INFEASIBLE:
            raise InputError("The Polytope is empty: no action meets all constraints. Relax one.")
        if result.status == _UNBOUNDED or result.x is None:
            raise InputError(
                f"The Polytope is unbounded: coordinate {np.abs(direction).argmax()} of the action "
                f"has no {'lower' if direction.sum() > 0 else 'upper'} limit. Add a row for it."
            )
        return np.asarray(result.x * units)


def _balanced_units(rows: Floats, right_sides: Floats) -> Floats:
    """Return a unit for each coordinate of x that balances the system `rows @ x <= right_sides`.

    The units are the powers of two in which each row's coefficients and its right side are most
    alike in size.
    """
    entries = np.abs(np.column_stack([rows, right_sides]))
    is_nonzero = entries > 0
    logs = np.log2(np.where(is_nonzero, entries, 1.0))
    column_shifts = np.zeros(entries.shape[1])
    for _ in range(50):
        row_means = divide_or_zero(((logs + column_shifts) * is_nonzero).sum(1), is_nonzero.sum(1))
        column_shifts = divide_or_zero(
            ((row_means[:, None] - logs) * is_nonzero).sum(0), is_nonzero.sum(0)
        )
    return np.asarray(2 ** np.rint(column_shifts[:-1] - column_shifts[-1]))
