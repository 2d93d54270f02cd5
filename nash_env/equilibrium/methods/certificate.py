"""The residual that certifies a solution, and a search that drives that residual to zero."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nash_env.equilibrium.methods.variational import Field, extragradient
from nash_env.errors import SolveError
from nash_env.numerics.arrays import Floats, divide_or_zero, norm
from nash_env.numerics.rows import add_scaled
from nash_env.sets import ActionSet

_MAX_STAGES = 40
#: The search gives up after this many stages that end above the tolerance.
_MAX_STALLS = 2


@dataclass(frozen=True)
class Scales:
    """The scale of each agent's problem near one point. Each attribute has shape (agents, 1).

    Attributes:
        natural_step: the step size that the agent's curvature, or else its slope, suggests. It is
            0 for an agent that has neither.
        step: the step size of the residual. It is 1, unless the agent's costs are so small that any
            point would pass, or so large that rounding would fail every point.
        unit: the length that the residual is divided by. It is 1, unless the agent's set is smaller
            than 1, or its action is larger than 1,000.
    """

    natural_step: Floats
    step: Floats
    unit: Floats


@dataclass(frozen=True)
class VariationalInequality:
    """The variational inequality: find x in `sets` with field(x)·(y - x) >= 0 for all y in `sets`.

    Attributes:
        field_error: for a field from numerical differentiation, a function that returns how far
            each entry of the field may be off at a point. It is None for an exact field.
    """

    field: Field
    sets: ActionSet
    field_error: Callable[[Floats], Floats] | None = None

    @cached_property
    def _reference_point(self) -> Floats:
        """A random joint action inside the sets, the same in every run.

        The field's rate of change at a point is measured in the direction of this one.
        """
        sets = self.sets
        # The arithmetic is in place, because the arrays of a fleet are large.
        point = np.random.default_rng(0).random(sets.shape)
        point -= 0.5
        point *= sets.reach
        centre = sets.centre
        point += centre
        point = sets.project(point)
        point += centre
        point /= 2
        return point

    def _measure_scales(self, x: Floats, value: Floats) -> Scales:
        """Return each agent's step sizes and unit of length at `x`, where the field is `value`.

        Only `x` and one point close to it are used, because a cost that is steep far away says
        nothing of what is small at `x`.
        """
        diameter = self.sets.diameter
        size = norm(x)

        # To save memory, one array holds the direction, then the nearby point, and then the change
        # in the field.
        work = self._reference_point - x
        distance = np.minimum(norm(work), 1e-3 * np.maximum(size, 1e-3 * np.minimum(diameter, 1)))
        work *= divide_or_zero(distance, norm(work))
        work += x
        curvature = divide_or_zero(norm(np.subtract(self.field(work), value, out=work)), distance)

        natural_step = divide_or_zero(diameter, np.maximum(curvature * diameter, norm(value)))
        step = np.where(natural_step > 0, np.clip(1.0, natural_step, 300 * natural_step), 1.0)
        unit = np.maximum(np.where(diameter > 0, np.minimum(1.0, diameter), 1.0), size / 1e3)
        if self.field_error is not None:
            field_error = self.field_error(x).max(-1, keepdims=True) + 1e-300
            step = np.minimum(step, np.maximum(1.0, 1e-7 * unit / field_error))
        return Scales(natural_step, step, unit)

    def _scaled_residual(self, x: Floats, value: Floats, scales: Scales) -> float:
        """Return how far the joint action `x` is from a solution, given the field's `value` there.

        That is max |x - Proj(x - step·value)| / unit over all coordinates, where Proj projects onto
        the sets, and `scales` gives each agent's step and unit.
        """
        move = self.sets.project(add_scaled(x, -scales.step, value))
        move -= x
        return float((np.abs(move, out=move).max(-1, keepdims=True) / scales.unit).max())

    def residual(self, x: Floats) -> float:
        """Return how far the joint action `x` is from solving this inequality, or 0 if it does.

        That is max |x - Proj(x - step·field(x))| / unit, where Proj projects onto the sets. Each
        agent's step size and unit of length are 1, unless its costs, set or action are extremely
        large or small.
        """
        value = self.field(x)
        return self._scaled_residual(x, value, self._measure_scales(x, value))

    @np.errstate(over="ignore", invalid="ignore")
    def search(
        self, start: Floats, tolerance: float, max_steps: int = 20_000
    ) -> tuple[Floats, float]:
        """Solve this inequality by the extragradient method, from the joint action `start`.

        Return the best joint action and its `residual`, which may be above the target `tolerance`.
        The search goes in stages of at most `max_steps` steps, because the agents' scales change on
        the way.

        One step size for all agents keeps a monotone map monotone. Each agent gets a separate step
        size where the scales differ hugely. After a stage has failed, the other choice is tried.
        """
        x = start
        best = start
        best_residual = np.inf
        stalls = 0
        for _ in range(_MAX_STAGES):
            value = self.field(x)
            scales = self._measure_scales(x, value)
            residual = self._scaled_residual(x, value, scales)
            if residual < best_residual:
                best = x
                best_residual = residual
            if residual <= tolerance or stalls == _MAX_STALLS:
                break

            natural_step = scales.natural_step
            agent_steps = np.where(natural_step > 0, natural_step, natural_step.max() or 1.0)
            use_agent_steps = bool(agent_steps.max() > 1e3 * agent_steps.min())
            if stalls == 1:
                use_agent_steps = not use_agent_steps
            weights = agent_steps if use_agent_steps else np.ones_like(agent_steps)

            x = self._run_stage(x, weights, scales, tolerance, max_steps)
            if not self._scaled_residual(x, self.field(x), scales) <= tolerance:
                stalls += 1
        return best, best_residual

    def _run_stage(
        self, x: Floats, weights: Floats, scales: Scales, tolerance: float, max_steps: int
    ) -> Floats:
        """Run the extragradient method once from `x`, and return the best joint action found.

        Each agent's row of the field is multiplied by its entry of `weights` (agents, 1). Points
        are judged by the residual of the unweighted field, at the fixed `scales`. The run aims for
        a residual below `tolerance`, and takes at most `max_steps` steps.
        """

        def weighted_field(point: Floats) -> Floats:
            """Return the field at `point`, with each agent's row multiplied by its weight."""
            return weights * self.field(point)

        def residual(point: Floats, weighted_value: Floats) -> float:
            """Return how far the joint action `point` is from a solution, as the scaled residual.

            `weighted_value` is the field at `point` times the agents' weights, which are divided
            out.
            """
            return self._scaled_residual(point, weighted_value / weights, scales)

        return extragradient(weighted_field, self.sets, x, residual, tolerance, max_steps)


def uncertified_error(residual: float, tolerance: float, goal: str) -> SolveError:
    """Build, without raising it, the error for a search whose best `residual` missed `tolerance`.

    `goal` names what was searched for, such as "the social optimum".
    """
    return SolveError(
        f"Could not certify {goal}: the best residual was {residual:.1e}, and the tolerance is "
        f"{tolerance:.0e}. Costs must be smooth, and `nash-env check` shows whether the game "
        "is convex and monotone. If rounding is the limit, give a gradient."
    )
