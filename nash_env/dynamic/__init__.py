"""A game with state from a user's three functions.

Importing `dynamics` and `scoring` registers them for the class `DynamicGame`.
"""

from nash_env.dynamic import dynamics, scoring
from nash_env.dynamic.game import DynamicGame

__all__ = ["DynamicGame", "dynamics", "scoring"]
