"""The paper's learner with a vanishing regulariser, for games that are merely monotone."""

from dataclasses import dataclass

from nash_agents.learners.base import Learner
from nash_agents.schedules import Power, Schedule
from nash_env.numerics.arrays import Floats

#: The largest share by which the set is shrunk. At 1, the projection would divide by zero.
_MAX_SHRINK = 0.99


@dataclass(eq=False, kw_only=True)
class Regularized(Learner):
    """Gaussian play with a vanishing pull toward zero (Tatarenko and Kamgarpour, 2009.04258).

        ξ ~ N(μ, σₜ²I) within the affine hull; play Proj[ξ]
        μ ← Proj'[μ - γₜ(J·(ξ - μ)/σₜ² + εₜμ)]

    μ is `mean`, and J is the cost. `gamma` is γ, `sigma` is σ and `epsilon` is ε. Proj' projects
    onto the set shrunk about its centre by the share rₜ, which is `shrink`.
    """

    gamma: Schedule = Power(0.1, 0.75)
    sigma: Schedule = Power(0.3, 0.25)
    epsilon: Schedule = Power(1.0, 0.2)
    shrink: Schedule = Power(0.1, 0.24)

    knows = "schedules that suit the costs' scale"

    def propose(self) -> Floats:
        """Return the projection of `mean` plus new Gaussian noise, (seeds, agents, d).

        The noise lies in the set's affine hull, and its standard deviation is this round's `sigma`.
        It is stored as `deviation`.
        """
        self.deviation = self.sigma(self.round) * self.sets.tangent(self.random.normal())
        return self.sets.project(self.mean + self.deviation)

    def update(self, costs: Floats) -> None:
        """Step `mean` down the gradient that the last actions' `costs` estimate, and toward zero.

        `costs` are (seeds, agents, 1). The pull toward zero has the weight `epsilon`. The new point
        is projected on the set, shrunk about its centre by the share `shrink`.
        """
        t = self.round
        gradient = costs * self.deviation / self.sigma(t) ** 2 + self.epsilon(t) * self.mean
        stepped = self.mean - self.gamma(t) * gradient

        # To project onto the shrunk set, stretch the point, project it, and shrink the result.
        centre = self.sets.centre
        scale = 1 - min(self.shrink(t), _MAX_SHRINK)
        self.mean = centre + scale * (
            self.sets.project(centre + (stepped - centre) / scale) - centre
        )
