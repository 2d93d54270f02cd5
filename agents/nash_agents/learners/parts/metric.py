"""How our learners measure a step: in a box each coordinate has its own scale, and elsewhere all
share one, since only a box's projection is the same in any such metric."""

import numpy as np

from nash_env.numerics.arrays import Floats, norm
from nash_env.sets import ActionSet


def by_coordinate(sets: ActionSet, in_a_box: Floats, otherwise: Floats) -> Floats:
    """`in_a_box` (..., d) in the rows that are boxes, and `otherwise` (..., 1) in the rest."""
    return np.where(sets.separable, in_a_box, otherwise) if sets.has_box else otherwise


def length(sets: ActionSet, v: Floats) -> Floats:
    """The size of `v`. With no box, a large fleet is spared a pass over it."""
    return by_coordinate(sets, np.abs(v), norm(v)) if sets.has_box else norm(v)


def span(sets: ActionSet) -> Floats:
    """The size of the set."""
    return by_coordinate(sets, sets.reach, sets.diameter)
