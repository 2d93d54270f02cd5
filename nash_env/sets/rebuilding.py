"""Rebuilding an action set from the description that a file stores."""

from typing import Any

import numpy as np

from nash_env.errors import InputError, unknown_name
from nash_env.numerics.arrays import as_finite
from nash_env.sets.ball import Ball
from nash_env.sets.base import ActionSet
from nash_env.sets.boxes import Box, CutBox
from nash_env.sets.polytope import Polytope


def rebuild(description: dict[str, Any]) -> ActionSet:
    """Build the action set for a `description` that `ActionSet.describe` returned.

    Raise InputError if the kind of set is unknown, or the numbers do not make a valid set.
    """
    fields = dict(description)
    match fields.pop("kind"):
        case "box":
            box = Box(fields["low"], fields["high"])
            if fields["total"] is None:
                return box
            total = as_finite(fields["total"], "The set's total")
            slack = 1e-9 * np.abs(box.high).sum()
            if total.ndim or not box.low.sum() - slack <= total <= box.high.sum() + slack:
                raise InputError(
                    "The set's total must be one number between the sum of its lower bounds and "
                    "the sum of its upper bounds."
                )
            return CutBox(box.low, box.high, total)
        case "ball":
            return Ball(**fields)
        case "polytope":
            return Polytope(**fields)
        case kind:
            raise unknown_name("kind of action set", kind, ["box", "ball", "polytope"])
