"""Nights, the charging game with state: each agent draws a stay, and charges period by period.

docs/nights.md gives the rules and the mathematics. Shapes in this package use B for the copies of a
game, N for its agents, K for the stays in its pool, S for its scenarios, and d for its periods.

Importing `dynamics`, `equilibrium` and `scoring` registers their code for the class `Nights`.
"""

from nash_env.nights import dynamics, equilibrium, scoring
from nash_env.nights.game import Nights
from nash_env.nights.stays import with_stays

__all__ = ["Nights", "dynamics", "equilibrium", "scoring", "with_stays"]
