"""Bandit mirror descent with one probe on a sphere."""

from dataclasses import dataclass

from nash_agents.learners.base import Learner
from nash_agents.schedules import Power, Schedule
from nash_env.numerics.arrays import Floats, divide_or_zero


@dataclass(eq=False, kw_only=True)
class Sphere(Learner):
    """One point on a sphere, pulled toward a safety ball (Bravo, Leslie and Mertikopoulos, 2018).

        play x + δₜ(z - (x - p)/r), for z uniform on the unit sphere
        x ← Proj[x - γₜ(n/δₜ)·J·z]

    x is `mean`, and J is the cost. The safety ball has centre p and radius r, in n dimensions.
    `step` is γ, and `probe` is δ/r.

    Attributes:
        share: this round's δ/r, which is at most 1.
        unit: this round's unit vectors z, (seeds, agents, d).
    """

    step: Schedule = Power(1.0, 1.0)
    probe: Schedule = Power(1.0, 1 / 3)

    knows = "a step that suits the game's curvature"

    def propose(self) -> Floats:
        """Draw a feasible probe near `mean`, and return it as the actions, (seeds, agents, d).

        Its size and direction are stored as `share` and `unit`, for `update`.
        """
        return self._draw_probe(self.mean)

    def update(self, costs: Floats) -> None:
        """Estimate the gradient from the probe's `costs`, and move `mean` by a projected step."""
        self.mean = self._projected_step(self._estimate_gradient(costs))

    def _draw_probe(self, point: Floats) -> Floats:
        """Return a feasible random probe near `point`. Both are (seeds, agents, d).

        The probe lies a share of the way from `point` to a uniform point on a ball about the set's
        centre, which fits in the set. That share is this round's `probe`, at most 1, and is stored
        as `share`. The unit vector from the centre to the point on the ball is stored as `unit`.
        """
        self.share = min(1.0, self.probe(self.round))
        self.unit = self.direction()
        return point + self.share * (self.sets.centre + self.sets.radius * self.unit - point)

    def _estimate_gradient(self, costs: Floats) -> Floats:
        """Return the estimate (n/δ)·`costs`·`unit`, (seeds, agents, d), of the gradient.

        `costs`, (seeds, agents, 1), are those of the last probe, whose direction was `unit`. δ is
        that probe's radius, and n the dimension of the set's affine hull.
        """
        return divide_or_zero(self.sets.freedom, self.share * self.sets.radius) * costs * self.unit

    def _projected_step(self, gradient: Floats) -> Floats:
        """Return `mean` less this round's `step` times `gradient`, projected on the sets.

        `gradient` and the result are (seeds, agents, d). `mean` is left as it is.
        """
        return self.sets.project(self.mean - self.step(self.round) * gradient)
