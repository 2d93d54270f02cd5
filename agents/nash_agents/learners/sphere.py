"""Bandit mirror descent with one probe on a sphere."""

from dataclasses import dataclass

from nash_agents.learners.base import Learner
from nash_agents.schedules import Power, Schedule
from nash_env.numerics.arrays import Floats, ratio


@dataclass(eq=False, kw_only=True)
class Sphere(Learner):
    """One point on a sphere, pulled toward a safety ball (Bravo, Leslie and Mertikopoulos, 2018).

        play x + δₜ(z - (x - p)/r), for z uniform on the unit sphere
        x ← Proj[x - γₜ(n/δₜ)·J·z]

    The safety ball has centre p and radius r, in n dimensions. `step` is γ, and `probe` is δ/r.
    """

    step: Schedule = Power(1.0, 1.0)
    probe: Schedule = Power(1.0, 1 / 3)

    knows = "a step that suits the game's curvature"

    def propose(self) -> Floats:
        return self.probe_from(self.mean)

    def update(self, costs: Floats) -> None:
        self.mean = self.descend(self.estimate(costs))

    def probe_from(self, point: Floats) -> Floats:
        self.share, self.unit = min(1.0, self.probe(self.round)), self.direction()
        return point + self.share * (self.sets.centre + self.sets.radius * self.unit - point)

    def estimate(self, costs: Floats) -> Floats:
        return ratio(self.sets.freedom, self.share * self.sets.radius) * costs * self.unit

    def descend(self, gradient: Floats) -> Floats:
        return self.sets.project(self.mean - self.step(self.round) * gradient)
