"""The nearest point of a polyhedron whose faces are too nearly parallel for floating point.

Where one coordinate's range is R times another's, long faces meet at angles of 1/R, and rounding is
magnified by R². So this is the primal active-set method, in a hundred digits. It is slow, and only
for where DAQP gives up or cannot be trusted.
"""

from decimal import Context, Decimal, localcontext
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nash_env.errors import SolveError
from nash_env.numerics.arrays import Floats

Decimals = NDArray[Any]


def walk_to_nearest(normals: Floats, slack: Floats, target: Floats) -> Floats:
    """The y nearest to `target` with normals @ y <= slack. No slack may be negative."""
    with localcontext(Context(prec=100)):
        exactly: Any = np.frompyfunc(Decimal, 1, 1)
        return _walk(exactly(normals), exactly(slack), exactly(target)).astype(np.float64)


def _walk(normals: Decimals, slack: Decimals, target: Decimals) -> Decimals:
    y, active, rounding = 0 * target, list[int](), Decimal("1e-50") * np.abs(target).max()
    for _ in range(50 * (len(normals) + 1)):
        faces = normals[active]
        pushes = _solve(faces @ faces.T, faces @ (target - y))
        move = target - y - pushes @ faces
        rates, room = normals @ move, np.maximum(slack - normals @ y, 0)
        if (blocking := np.flatnonzero(rates > room + rounding)).size:
            active.append(face := int(blocking[np.argmin(room[blocking] / rates[blocking])]))
            y = y + room[face] / rates[face] * move
            continue
        y = y + move
        if (pushes >= -rounding).all():
            return np.asarray(y)
        active.pop(int(pushes.argmin()))
    raise SolveError("Projecting onto a polytope failed. Give its coordinates more similar ranges.")


def _solve(matrix: Decimals, side: Decimals) -> Decimals:
    """Gauss-Jordan elimination, for a positive definite matrix."""
    rows = np.column_stack([matrix, side])
    for k in range(len(rows)):
        pivot = rows[k] / rows[k, k]
        rows -= np.outer(rows[:, k], pivot)
        rows[k] = pivot
    return rows[:, -1]
