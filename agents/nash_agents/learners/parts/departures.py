"""Learning a driver's chance of leaving early: (47) of docs/equations.md."""

import numpy as np

from nash_agents.state import Part
from nash_env.numerics.arrays import Flags, Floats


class Departures(Part):
    """Counts by the number of periods before a stay's last, each (S, N, d).

    Attributes:
        at_risk: how often the car was there in that period.
        left: how often it left at the end of that period.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.at_risk = np.zeros(shape)
        self.left = np.zeros(shape)

    @property
    def hazards(self) -> Floats:
        """The chance that a car which is still there leaves j periods before its last, by j."""
        return self.left / (self.at_risk + 1)

    def add(self, limits: Floats, has_stay: Flags) -> Flags:
        """Count a night, and return whether the car left early after each period, (S, N, d).

        `limits` are those with which the night began. `has_stay` is whether the observation of
        each period still showed any.
        """
        d, is_plugged = limits.shape[-1], limits > 0
        before_last = d - 1 - is_plugged[..., ::-1].argmax(-1, keepdims=True) - np.arange(d)
        may_leave = np.logical_or.accumulate(is_plugged, -1) & has_stay & (before_last > 0)
        leaves = may_leave & ~np.roll(has_stay, -1, -1)
        seeds, agents, _ = np.nonzero(may_leave)
        self.at_risk[seeds, agents, before_last[may_leave]] += 1
        self.left[seeds, agents, before_last[may_leave]] += leaves[may_leave]
        return np.asarray(leaves)
