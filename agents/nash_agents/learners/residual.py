"""Optimistic descent on the difference of consecutive costs."""

from dataclasses import dataclass

import numpy as np

from nash_agents.learners.sphere import Sphere
from nash_agents.schedules import Power, Schedule
from nash_env.numerics.arrays import Floats


@dataclass(eq=False, kw_only=True)
class Residual(Sphere):
    """Differences of consecutive costs, and an optimistic step (Huang and Hu, 2301.02279).

        y = Proj[x - γₜGₜ₋₁]; probe about y as `Sphere` does
        Gₜ = (n/δₜ)(Jₜ - Jₜ₋₁)·z
        x ← Proj[x - γₜGₜ]

    The first round only records a cost.
    """

    step: Schedule = Power(1.0, 0.95, 100)
    probe: Schedule = Power(3.0, 0.5, 10)

    def begin(self) -> None:
        self.gradient = np.zeros(self.sets.shape)

    def propose(self) -> Floats:
        return self.probe_from(self.descend(self.gradient))

    def update(self, costs: Floats) -> None:
        if self.round > 1:
            self.gradient = self.estimate(costs - self.last_costs)
            self.mean = self.descend(self.gradient)
        self.last_costs: Floats = costs
