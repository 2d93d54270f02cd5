"""Nights: each agent draws a stay from a pool, and charges it period by period.

Importing `dynamics`, `equilibrium` and `scoring` registers them for the class `Nights`.
"""

from nash_env.nights import dynamics, equilibrium, scoring
from nash_env.nights.game import Nights
from nash_env.nights.stays import with_stays

__all__ = ["Nights", "dynamics", "equilibrium", "scoring", "with_stays"]
