"""An action set from the description that a file holds."""

from typing import Any

import numpy as np

from nash_env.errors import InputError, unknown_name
from nash_env.numerics.arrays import as_finite
from nash_env.sets.ball import Ball
from nash_env.sets.base import ActionSet
from nash_env.sets.boxes import Box, CutBox
from nash_env.sets.polytope import Polytope


def rebuild(description: dict[str, Any]) -> ActionSet:
    """The set that `ActionSet.describe` described."""
    fields = dict(description)
    match fields.pop("kind"):
        case "box":
            box, total = Box(fields["low"], fields["high"]), fields["total"]
            if total is None:
                return box
            total, slack = as_finite(total, "The set's total"), 1e-9 * np.abs(box.high).sum()
            if total.ndim or not box.low.sum() - slack <= total <= box.high.sum() + slack:
                raise InputError("The set's total does not lie between the sums of its bounds.")
            return CutBox(box.low, box.high, total)
        case "ball":
            return Ball(**fields)
        case "polytope":
            return Polytope(**fields)
        case kind:
            raise unknown_name("kind of action set", kind, ["box", "ball", "polytope"])
