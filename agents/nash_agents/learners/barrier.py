"""Bandit mirror descent with a self-concordant barrier."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nash_agents.learners.base import Learner
from nash_agents.schedules import Power, Schedule
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, as_amount, dot, ratio

_MOST_NEWTON_STEPS = 100
#: The share of the way to the centre at which a start or an iterate is kept, against rounding.
_INSIDE = 1e-9


@dataclass(eq=False, kw_only=True)
class Barrier(Learner):
    """Probes shaped by a log barrier R, with its prox step (Ba, Lin, Zhang and Zhou, 2112.02856).

        A = (∇²R(x) + qI)^(-1/2), with q = ηₜβ(t + 1)
        play x + Az, for z uniform on the unit sphere
        x ← argmin_y ηₜ·n·J·(A⁻¹z)·y + (q/2)‖y - x‖² + D_R(y, x)

    `step` is η, and `beta` is β, the game's modulus of strong monotonicity.
    """

    step: Schedule = Power(0.05, 0.5)
    beta: float = 1.0
    start: str | ArrayLike = "centre"

    knows = "the modulus β, and a step that suits the costs' scale"
    seconds = (2e-7, 0.0)
    memory = (300.0, 0.0)

    def begin(self) -> None:
        as_amount(self.beta, "beta")
        try:
            self.sets.barrier_gradient(self.sets.centre)
        except NotImplementedError as error:
            raise InputError(f"barrier cannot play here: {error} Choose another learner.") from None
        self.mean = self._inside(self.mean)

    def _inside(self, x: Floats) -> Floats:
        x = self.sets.project(x)
        return x + _INSIDE * (self.sets.centre - x)

    def _ridge(self) -> float:
        return self.step(self.round) * self.beta * (self.round + 1)

    def propose(self) -> Floats:
        # For g ~ N(0, A⁻²), A²g/√(g·A²g) is distributed as Az, and g/√(g·A²g) is then A⁻¹z.
        dual = self.sets.barrier_root(self.mean, self._ridge(), self.random.normal())
        primal = self.sets.barrier_solve(self.mean, self._ridge(), dual)
        scale = ratio(1.0, np.sqrt(np.abs(dot(dual, primal))))
        self.dual = scale * dual
        return self.sets.project(self.mean + scale * primal)  # moves it by rounding only

    def update(self, costs: Floats) -> None:
        sets, ridge, y = self.sets, self._ridge(), self.mean
        force = self.step(self.round) * sets.freedom * costs * self.dual - sets.barrier_gradient(y)
        moving = np.ones_like(costs)
        for _ in range(_MOST_NEWTON_STEPS):
            slope = force + ridge * (y - self.mean) + sets.barrier_gradient(y)
            newton = sets.barrier_solve(y, ridge, slope)
            decrement = np.sqrt(np.abs(dot(slope, newton)))
            y = y - moving * newton / (1 + decrement)  # damped, so that it stays inside
            moving = moving * (decrement > 1e-4)
            if not moving.any():
                break
        self.mean = self._inside(y)
