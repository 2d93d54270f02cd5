"""Action sets, which are compact and convex, and can be stacked to treat many agents at once."""

from nash_env.sets.ball import Ball
from nash_env.sets.base import ActionSet
from nash_env.sets.boxes import Box, ChargingSet, Simplex
from nash_env.sets.polytope import Polytope

__all__ = ["ActionSet", "Ball", "Box", "ChargingSet", "Polytope", "Simplex"]
