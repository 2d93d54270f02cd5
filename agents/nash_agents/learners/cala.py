"""The paper's learner: the continuous action-set learning automaton (CALA)."""

import warnings
from dataclasses import dataclass

from nash_agents.learners.base import Learner
from nash_agents.schedules import Power, Schedule
from nash_env.numerics.arrays import Floats
from nash_env.numerics.rows import add_scaled


class ScheduleWarning(UserWarning):
    """The schedules lie outside those for which the paper proves convergence.

    >>> import nash_agents, nash_env
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     _ = nash_agents.CALAPolicy(nash_env.Box(0, 1), gamma=0.5)
    >>> caught[0].category.__name__
    'ScheduleWarning'
    """


@dataclass(eq=False, kw_only=True)
class CALA(Learner):
    """Gaussian play and a projected step, as Tatarenko and Kamgarpour (2017) print them.

        x ~ N(μ, σₜ²I)
        μ ← Proj[μ - γₜ₊₁σₜ₊₁²·J·(x - μ)/σₜ²]

    μ is `mean`, and J is the cost of x. `gamma` is the step size γ, and `sigma` is σ, a standard
    deviation. The played x need not be feasible.
    """

    gamma: Schedule = Power(1.0, 0.51)
    sigma: Schedule = Power(0.1, 0.2)

    feasible = False
    knows = "schedules that suit the costs' scale"
    seconds = (1e-8, 0.0)

    def propose(self) -> Floats:
        """Draw and return Gaussian actions about `mean`, (seeds, agents, d), with no projection.

        Their standard deviation is this round's `sigma`. Store the standard noise as `z`.
        """
        self.z = self.random.normal()  # (x - μ)/σₜ
        return add_scaled(self.mean, self.sigma(self.round), self.z)

    def update(self, costs: Floats) -> None:
        """Step the point `mean` against an estimate of the gradient, and project it on its set.

        The estimate is in proportion to the `costs`, (seeds, agents, 1), times the noise `z` of the
        last actions.
        """
        t = self.round
        step = self.gamma(t + 1) * self.sigma(t + 1) ** 2 / self.sigma(t)
        self.mean = self.sets.project(add_scaled(self.mean, -step * costs, self.z))

    def begin(self) -> None:
        """Warn if the step size `gamma` and the noise `sigma` decay at rates with no guarantee.

        With powers t^-a and t^-b, Tatarenko and Kamgarpour (2017) need a + 2b ≤ 1, a + 3b > 1 and
        2a > 1. The warning is a ScheduleWarning. Other kinds of schedule are not checked.
        """
        if isinstance(self.gamma, Power) and isinstance(self.sigma, Power):
            a = self.gamma.exponent  # γ ~ t^-a
            b = self.sigma.exponent  # σ ~ t^-b
            conditions = {
                "Σγσ² = ∞": a + 2 * b <= 1,
                "Σγσ³ < ∞": a + 3 * b > 1,
                "Σγ² < ∞": 2 * a > 1,
            }
            broken = [condition for condition, holds in conditions.items() if not holds]
            if broken:
                warnings.warn(
                    f"With γ ~ t^-{a:g} and σ ~ t^-{b:g}, the paper's theorem does not apply: it "
                    f"needs {' and '.join(broken)}.",
                    ScheduleWarning,
                    stacklevel=2,
                )
