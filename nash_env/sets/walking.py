"""The nearest point of a polyhedron whose faces are too nearly parallel for floating point.

If one coordinate's range is R times another's, long faces meet at angles of 1/R, and rounding is
magnified by R². So this module runs the primal active-set method with 100 decimal digits. That is
slow, and is used only where the DAQP solver fails or cannot be trusted.
"""

from decimal import Context, Decimal, localcontext
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nash_env.errors import SolveError
from nash_env.numerics.arrays import Floats

#: An array of `Decimal` objects.
Decimals = NDArray[Any]
#: The status with which `daqp.solve` reports success.
DAQP_SOLVED = 1


def walk_to_nearest(normals: Floats, slack: Floats, target: Floats) -> Floats:
    """Return the point y nearest to `target` with normals @ y <= slack, computed in 100 digits.

    `normals` is (faces, n), `slack` (faces,), and `target` (n,). No entry of `slack` may be
    negative, because the search starts at y = 0. Raise SolveError if it does not converge.
    """
    with localcontext(Context(prec=100)):
        to_decimals: Any = np.frompyfunc(Decimal, 1, 1)
        nearest = _run_active_set(to_decimals(normals), to_decimals(slack), to_decimals(target))
        return nearest.astype(np.float64)


def _run_active_set(normals: Decimals, slack: Decimals, target: Decimals) -> Decimals:
    """Return the point y nearest to `target` with normals @ y <= slack, starting from y = 0.

    Raise SolveError if the active-set method does not converge.
    """
    y = 0 * target
    active_faces: list[int] = []
    rounding = Decimal("1e-50") * np.abs(target).max()
    for _ in range(50 * (len(normals) + 1)):
        # Find the move toward the target that stays on the active faces.
        active_normals = normals[active_faces]
        multipliers = _solve_linear(
            active_normals @ active_normals.T, active_normals @ (target - y)
        )
        move = target - y - multipliers @ active_normals

        # If other faces block the move, stop at the first of them and make it active.
        approach = normals @ move
        room = np.maximum(slack - normals @ y, 0)
        blocking = np.flatnonzero(approach > room + rounding)
        if blocking.size:
            face = int(blocking[np.argmin(room[blocking] / approach[blocking])])
            active_faces.append(face)
            y = y + room[face] / approach[face] * move
            continue

        # Otherwise the point is optimal, unless it should leave a face with a negative multiplier.
        y = y + move
        if (multipliers >= -rounding).all():
            return np.asarray(y)
        active_faces.pop(int(multipliers.argmin()))
    raise SolveError("Projecting onto a polytope failed. Give its coordinates more similar ranges.")


def _solve_linear(matrix: Decimals, right_side: Decimals) -> Decimals:
    """Return x with `matrix @ x = right_side`, by Gauss-Jordan elimination without pivoting.

    The matrix must be positive definite.
    """
    rows = np.column_stack([matrix, right_side])
    for k in range(len(rows)):
        pivot_row = rows[k] / rows[k, k]
        rows -= np.outer(rows[:, k], pivot_row)
        rows[k] = pivot_row
    return rows[:, -1]
