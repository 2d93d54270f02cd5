"""Payoff-based learners: agents that see only their own action set and their own costs."""

from nash_agents.learners.base import Learner
from nash_agents.learners.cala import ScheduleWarning
from nash_agents.named import (
    AdaptivePolicy,
    BarrierPolicy,
    CALAPolicy,
    OrthogonalPolicy,
    RegularizedPolicy,
    ResidualPolicy,
    ResponsivePolicy,
    SpherePolicy,
)
from nash_agents.policy import Policy, make_policies
from nash_agents.registry import LEARNERS
from nash_agents.schedules import Power
from nash_agents.team import Team, make_team

__all__ = [
    "LEARNERS",
    "AdaptivePolicy",
    "BarrierPolicy",
    "CALAPolicy",
    "Learner",
    "OrthogonalPolicy",
    "Policy",
    "Power",
    "RegularizedPolicy",
    "ResidualPolicy",
    "ResponsivePolicy",
    "ScheduleWarning",
    "SpherePolicy",
    "Team",
    "make_policies",
    "make_team",
]
