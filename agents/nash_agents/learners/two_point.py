"""The authors' own later rule, which plays twice for each step."""

from dataclasses import dataclass

import numpy as np

from nash_agents.learners.base import Learner
from nash_agents.schedules import Power, Schedule
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats
from nash_env.numerics.rows import add_scaled


@dataclass(eq=False, kw_only=True)
class TwoPoint(Learner):
    """Play μ, and then a Gaussian about it (Tatarenko and Kamgarpour, arXiv 2202.11147).

        ξ ~ N(μ, σₖ²I) within the affine hull
        μ ← Proj[μ - γₖ(J(ξ) - J(μ))·(ξ - μ)/σₖ²]

    Step k takes rounds 2k - 1 and 2k. With `project` it plays Proj[ξ], and so stays in its set.
    """

    gamma: Schedule = Power(0.5, 1.0)
    sigma: Schedule = Power(0.1, 1.0)
    project: bool = False

    feasible = False
    knows = "a step that suits the game's curvature"

    def begin(self) -> None:
        if not isinstance(self.project, bool):
            raise InputError(f"project must be true or false, not {self.project!r}.")
        self.z, self.at_mean = np.zeros(self.sets.shape), np.zeros_like(self.sets.radius)

    def propose(self) -> Floats:
        if self.round % 2:
            return self.mean
        self.z = self.sets.tangent(self.random.normal())  # (ξ - μ)/σₖ
        probe = add_scaled(self.mean, self.sigma(self.round // 2), self.z)
        return self.sets.project(probe) if self.project else probe

    def update(self, costs: Floats) -> None:
        if self.round % 2:
            self.at_mean = costs
        else:
            step = self.gamma(self.round // 2) / self.sigma(self.round // 2)
            self.mean = self.sets.project(
                add_scaled(self.mean, step * (self.at_mean - costs), self.z)
            )
