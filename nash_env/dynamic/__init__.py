"""A game with state that a user defines by three functions: `reset`, `observe` and `step`.

Importing the modules `dynamics` and `scoring` registers the dynamics and scorer of `DynamicGame`.
"""

from nash_env.dynamic import dynamics, scoring
from nash_env.dynamic.game import DynamicGame

__all__ = ["DynamicGame", "dynamics", "scoring"]
