"""A later rule by the paper's authors, which plays two rounds for each gradient step."""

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

    μ is `mean`, J is the cost, `gamma` is γ and `sigma` is σ. Step k takes rounds 2k - 1 and 2k.
    With `project` the learner plays Proj[ξ], and so stays in its set.

    Attributes:
        z: the last probe's standard noise (ξ - μ)/σₖ, (seeds, agents, d).
        at_mean: the costs J(μ) of the last odd round, (seeds, agents, 1).
    """

    gamma: Schedule = Power(0.5, 1.0)
    sigma: Schedule = Power(0.1, 1.0)
    project: bool = False

    feasible = False
    knows = "a step that suits the game's curvature"

    def begin(self) -> None:
        """Raise InputError unless the option `project` is a bool, and set the state to zeros.

        The state is `z`, the last probe's noise, and `at_mean`, the last costs of an odd round.
        """
        if not isinstance(self.project, bool):
            raise InputError(f"project must be true or false, not {self.project!r}.")
        self.z = np.zeros(self.sets.shape)
        self.at_mean = np.zeros_like(self.sets.radius)

    def propose(self) -> Floats:
        """Return the current point `mean` in an odd round, and a probe near it in an even one.

        Both are (seeds, agents, d). The probe is `mean` + σ·z, for newly drawn Gaussian noise that
        is stored as `z`. It is projected onto the action set only with the option `project`.
        """
        if self.round % 2:
            return self.mean
        self.z = self.sets.tangent(self.random.normal())
        probe = add_scaled(self.mean, self.sigma(self.round // 2), self.z)
        return self.sets.project(probe) if self.project else probe

    def update(self, costs: Floats) -> None:
        """Learn from the `costs` (seeds, agents, 1) of the actions last proposed.

        An odd round's costs are stored as `at_mean`. An even round moves the current point `mean`
        along the probe's noise `z`, in proportion to `at_mean` − `costs`, and projects it.
        """
        if self.round % 2:
            self.at_mean = costs
        else:
            k = self.round // 2
            step = self.gamma(k) / self.sigma(k)
            self.mean = self.sets.project(
                add_scaled(self.mean, step * (self.at_mean - costs), self.z)
            )
