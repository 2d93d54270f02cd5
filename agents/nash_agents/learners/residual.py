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

    x is `mean`, J is the cost, and n, δ and z are as in `Sphere`. The first round only records a
    cost.

    Attributes:
        gradient: the last estimate G, (seeds, agents, d).
        last_costs: the last round's costs, (seeds, agents, 1).
    """

    step: Schedule = Power(1.0, 0.95, 100)
    probe: Schedule = Power(3.0, 0.5, 10)

    def begin(self) -> None:
        """Start the estimate `gradient` at zero."""
        self.gradient = np.zeros(self.sets.shape)

    def propose(self) -> Floats:
        """Draw and return a probe about the point that lies one step ahead of `mean`.

        The step is down the last estimate `gradient`. The probe is feasible, (seeds, agents, d).
        Its size and direction are stored as `share` and `unit`, for `update`.
        """
        return self._draw_probe(self._projected_step(self.gradient))

    def update(self, costs: Floats) -> None:
        """Estimate `gradient` from the change of `costs` since the last round, and step `mean`.

        `costs`, (seeds, agents, 1), are stored as `last_costs`. The first round does only that.
        """
        if self.round > 1:
            self.gradient = self._estimate_gradient(costs - self.last_costs)
            self.mean = self._projected_step(self.gradient)
        self.last_costs: Floats = costs
