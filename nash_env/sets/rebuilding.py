"""An action set from the description that a file holds."""

from typing import Any

import numpy as np

from nash_env.errors import unknown_name
from nash_env.sets.ball import Ball
from nash_env.sets.base import ActionSet
from nash_env.sets.boxes import CutBox
from nash_env.sets.polytope import Polytope


def rebuild(description: dict[str, Any]) -> ActionSet:
    """The set that `ActionSet.describe` described."""
    fields = dict(description)
    match fields.pop("kind"):
        case "box":
            return CutBox(*(np.array(fields[name], float) for name in ("low", "high", "total")))
        case "ball":
            return Ball(**fields)
        case "polytope":
            return Polytope(**fields)
        case kind:
            raise unknown_name("kind of action set", kind, ["box", "ball", "polytope"])
