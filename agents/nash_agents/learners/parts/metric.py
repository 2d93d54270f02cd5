"""How our learners measure vectors: equation (1) of docs/equations.md.

In a box each coordinate has its own step size, so a size is one number for each coordinate. In any
other set all coordinates share one step size, since only the projection onto a box stays the same
when the coordinates are rescaled.
"""

import numpy as np

from nash_env.numerics.arrays import Floats, dot, norm
from nash_env.numerics.rows import add_scaled
from nash_env.sets import ActionSet


def by_coordinate(sets: ActionSet, in_a_box: Floats, otherwise: Floats) -> Floats:
    """Return `in_a_box`, (..., d), for the agents whose set is a box, and `otherwise` for the rest.

    `otherwise` is (..., 1). The result has that shape if none of the `sets` is a box.
    """
    return np.where(sets.separable, in_a_box, otherwise) if sets.has_box else otherwise


def length(sets: ActionSet, v: Floats) -> Floats:
    """Return the size of `v`: each entry's magnitude in a box, and the Euclidean length elsewhere.

    `v` is (..., d). The result is (..., d) if any of the `sets` is a box, and otherwise (..., 1).
    This is |v| in equation (1) of docs/equations.md.
    """
    # Testing for a box first spares a large fleet the pass over `v` for the magnitudes.
    return by_coordinate(sets, np.abs(v), norm(v)) if sets.has_box else norm(v)


def inner_product(sets: ActionSet, u: Floats, v: Floats) -> Floats:
    """Return the entrywise product of `u` and `v` in a box, and their dot product in other sets.

    `u` and `v` are (..., d). The result is (..., d) if any of the `sets` is a box, and otherwise
    (..., 1). This is ⟨u, v⟩ in equation (1) of docs/equations.md.
    """
    return by_coordinate(sets, u * v, dot(u, v))


def add_product(x: Floats, factor: Floats, v: Floats) -> Floats:
    """Return `x` + `factor`·`v` as a new array (..., d), for a `factor` (..., 1) or (..., d)."""
    return add_scaled(x, factor, v) if factor.shape[-1] == 1 else x + factor * v
