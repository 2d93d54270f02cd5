"""Learning a driver's chance of leaving early: (47) of docs/equations.md."""

import numpy as np

from nash_agents.state import Part
from nash_env.numerics.arrays import Flags, Floats


class Departures(Part):
    """Counts of how often each agent's car has left before the end of its stay.

    Both counts are (seeds, agents, periods). Their index j is not the time of night, but the number
    of periods before the stay's last.

    Attributes:
        at_risk: how often the car was there in that period.
        left: how often the car left at the end of that period.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        """Start at zero the counts of how often a car was there, and how often it then left early.

        They are `at_risk` and `left`, and have this `shape`, (seeds, agents, periods).
        """
        self.at_risk = np.zeros(shape)
        self.left = np.zeros(shape)

    @property
    def hazards(self) -> Floats:
        """The estimated chance that a car which is still there leaves early, by period.

        The shape is (seeds, agents, periods). Entry j is the chance of leaving at the end of the
        period that is j before the stay's last.
        """
        return self.left / (self.at_risk + 1)

    def add(self, limits: Floats, has_stay: Flags) -> Flags:
        """Count a night's early departures, and return whether a car left after each period.

        Leaving after the stay's last period does not count. `limits` are the charging limits with
        which the night began. `has_stay` is whether each period's observation still showed a limit
        above 0. All arrays are (seeds, agents, periods). The counts `at_risk` and `left` change in
        place.
        """
        n_periods = limits.shape[-1]
        is_plugged = limits > 0
        last_period = n_periods - 1 - is_plugged[..., ::-1].argmax(-1, keepdims=True)
        periods_to_go = last_period - np.arange(n_periods)
        has_arrived = np.logical_or.accumulate(is_plugged, -1)
        may_leave = has_arrived & has_stay & (periods_to_go > 0)
        is_gone_next = ~np.roll(has_stay, -1, -1)
        leaves = may_leave & is_gone_next

        seeds, agents, _ = np.nonzero(may_leave)
        self.at_risk[seeds, agents, periods_to_go[may_leave]] += 1
        self.left[seeds, agents, periods_to_go[may_leave]] += leaves[may_leave]
        return np.asarray(leaves)
