"""Linear programs over a polytope, in units that the solver can be trusted in.

HiGHS drops coefficients below 1e-9 and forgives violations below 1e-7, whatever they mean.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, ratio

_INFEASIBLE, _UNBOUNDED = 2, 3  # statuses of scipy.optimize.linprog
_OPTIONS: Any = {"presolve": False, "primal_feasibility_tolerance": 1e-9}


@dataclass(frozen=True, eq=False)
class Program:
    """`rows @ x <= sides`, with equality where `equal`. `units` are those in which to try x."""

    rows: Floats
    sides: Floats
    equal: NDArray[np.bool_]
    units: tuple[Floats, ...]

    @classmethod
    def balanced(cls, A: Floats, b: Floats, A_eq: Floats, b_eq: Floats) -> "Program":
        """With each coordinate's largest value, which a first pass finds, as its first unit."""
        rows, sides = np.vstack([A, A_eq]), np.r_[b, b_eq]
        even = _even_units(rows, sides)
        first = cls(rows, sides, np.arange(len(rows)) >= len(A), (even,))
        low, high = first._corners(lambda direction: first._solve(direction, even))
        largest = np.maximum(high, -low)
        largest = np.where(largest > 1e-12 * even, largest, even)
        return replace(first, units=(largest, 1e-5 * largest, even))

    def bounding_box(self) -> tuple[Floats, Floats]:
        return self._corners(self.extreme)

    def _corners(self, find: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
        axes = np.eye(self.rows.shape[1])
        corners = np.array([find(axis) for axis in np.vstack([axes, -axes])])
        return corners.min(0), corners.max(0)

    def extreme(self, direction: Floats) -> Floats:
        """A point of the set that minimises `direction @ x`, checked against every row."""
        for unit in self.units:
            point = self._solve(direction, unit)
            excess = self.rows @ point - self.sides
            size = np.abs(self.rows) @ (np.abs(point) + 1e-6 * self.units[0]) + np.abs(self.sides)
            if not (missed := np.where(self.equal, np.abs(excess), excess) > 1e-7 * size).any():
                return point
        raise InputError(
            f"Row {missed.argmax()} of the Polytope (counting A, then A_eq) is lost in the "
            "rounding of the others. Give its coordinates more similar ranges."
        )

    def _solve(self, direction: Floats, unit: Floats) -> Floats:
        from scipy.optimize import linprog

        rows, aim, equal = self.rows * unit, direction * unit, self.equal
        largest = np.abs(rows).max(-1)
        shrink = ratio(1.0, np.where(largest > 0, largest, np.abs(self.sides)))
        rows, sides = rows * shrink[:, None], self.sides * shrink
        constraints = rows[~equal], sides[~equal], rows[equal], sides[equal]
        found = linprog(
            aim / np.abs(aim).max(), *constraints, bounds=(None, None), options=_OPTIONS
        )
        if found.status == _INFEASIBLE:
            raise InputError("The Polytope is empty: no action meets all constraints. Relax one.")
        if found.status == _UNBOUNDED or found.x is None:
            raise InputError(
                f"The Polytope is unbounded: coordinate {np.abs(direction).argmax()} of the action "
                f"has no {'lower' if direction.sum() > 0 else 'upper'} limit. Add a row for it."
            )
        return np.asarray(found.x * unit)


def _even_units(rows: Floats, sides: Floats) -> Floats:
    """The powers of two in which the entries of each row, and its side, are most alike."""
    entries = np.abs(np.column_stack([rows, sides]))
    given = entries > 0
    logs, shift = np.log2(np.where(given, entries, 1.0)), np.zeros(entries.shape[1])
    for _ in range(50):
        levels = ratio(((logs + shift) * given).sum(1), given.sum(1))
        shift = ratio(((levels[:, None] - logs) * given).sum(0), given.sum(0))
    return np.asarray(2 ** np.rint(shift[:-1] - shift[-1]))
