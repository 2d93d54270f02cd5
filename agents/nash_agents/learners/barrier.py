"""Bandit mirror descent with a self-concordant barrier."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nash_agents.learners.base import Learner
from nash_agents.schedules import Power, Schedule
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, as_amount, divide_or_zero, dot

_MAX_NEWTON_STEPS = 100
#: An agent's prox step is finished when its Newton decrement is no larger than this.
_NEWTON_TOLERANCE = 1e-4
#: The start and each iterate are moved this share of the way to the set's centre, so that rounding
#: cannot put them on the boundary, where the barrier is infinite.
_INTERIOR_MARGIN = 1e-9


@dataclass(eq=False, kw_only=True)
class Barrier(Learner):
    """Probes shaped by a log barrier R, with its prox step (Ba, Lin, Zhang and Zhou, 2112.02856).

        A = (∇²R(x) + qI)^(-1/2), with q = ηₜβ(t + 1)
        play x + Az, for z uniform on the unit sphere
        x ← argmin_y ηₜ·n·J·(A⁻¹z)·y + (q/2)‖y - x‖² + D_R(y, x)

    x is `mean`, J the cost, n the dimension of the set, and D_R the Bregman divergence of R. `step`
    is η, and `beta` is β, the game's modulus of strong monotonicity.
    """

    step: Schedule = Power(0.05, 0.5)
    beta: float = 1.0
    start: str | ArrayLike = "centre"

    knows = "the modulus β, and a step that suits the costs' scale"
    seconds = (2e-7, 0.0)
    memory = (300.0, 0.0)

    def begin(self) -> None:
        """Move the first point `mean` just off the boundary of its set.

        Raise InputError unless `beta` is a number of at least 0, and the sets have a log barrier.
        """
        as_amount(self.beta, "beta")
        try:
            self.sets.barrier_gradient(self.sets.centre)
        except NotImplementedError as error:
            raise InputError(f"barrier cannot play here: {error} Choose another learner.") from None
        self.mean = self._project_inside(self.mean)

    def _project_inside(self, x: Floats) -> Floats:
        """Return the points `x` projected onto their sets, and moved just off the boundary."""
        x = self.sets.project(x)
        return x + _INTERIOR_MARGIN * (self.sets.centre - x)

    def _ridge(self) -> float:
        """Return `step`(t)·`beta`·(t + 1) for this round t, the ridge on the barrier's Hessian."""
        return self.step(self.round) * self.beta * (self.round + 1)

    def propose(self) -> Floats:
        """Draw a probe Az, and return the actions `mean` + Az, (seeds, agents, d).

        z is uniform on the unit sphere, and A⁻² is the Hessian of the set's barrier at `mean`, plus
        a ridge. Store A⁻¹z as `dual`, for `update`.
        """
        # For g ~ N(0, A⁻²), A²g/√(g·A²g) is distributed as Az, and g/√(g·A²g) is then A⁻¹z.
        dual = self.sets.barrier_root(self.mean, self._ridge(), self.random.normal())
        primal = self.sets.barrier_solve(self.mean, self._ridge(), dual)
        scale = divide_or_zero(1.0, np.sqrt(np.abs(dot(dual, primal))))
        self.dual = scale * dual
        # The probe is feasible in exact arithmetic, so the projection only corrects rounding.
        return self.sets.project(self.mean + scale * primal)

    def update(self, costs: Floats) -> None:
        """Move the point `mean` by one step of mirror descent, which stays inside the set.

        The gradient is estimated from the last probe's `costs`, (seeds, agents, 1). The step's
        proximal problem, with the set's log barrier, is solved by damped Newton steps.
        """
        sets = self.sets
        ridge = self._ridge()
        y = self.mean
        # This part of the prox objective's gradient does not depend on y.
        linear = self.step(self.round) * sets.freedom * costs * self.dual - sets.barrier_gradient(y)

        unfinished = np.ones_like(costs)  # 1 for an agent that still iterates, and otherwise 0
        for _ in range(_MAX_NEWTON_STEPS):
            gradient = linear + ridge * (y - self.mean) + sets.barrier_gradient(y)
            newton_step = sets.barrier_solve(y, ridge, gradient)
            decrement = np.sqrt(np.abs(dot(gradient, newton_step)))
            y = y - unfinished * newton_step / (1 + decrement)  # damping keeps y inside the set
            is_far = decrement > _NEWTON_TOLERANCE
            unfinished = unfinished * is_far
            if not unfinished.any():
                break
        self.mean = self._project_inside(y)
