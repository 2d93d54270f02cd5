"""The residual that certifies a solution, and the search that has to meet it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nash_env.equilibrium.methods.variational import Field, extragradient
from nash_env.errors import SolveError
from nash_env.numerics.arrays import Floats, norm, ratio
from nash_env.numerics.rows import add_scaled
from nash_env.sets import ActionSet

_MOST_STAGES = 40


@dataclass(frozen=True)
class Gauge:
    """The scale of each agent's problem near one point. Each field is (..., 1).

    Attributes:
        natural: the step that its curvature, or else its slope, suggests; 0 if it has neither.
        step: 1, unless its costs are so small that anything would pass, or so large that rounding
            would fail everything.
        unit: 1, unless its set is smaller than that, or its action is above a thousand.
    """

    natural: Floats
    step: Floats
    unit: Floats


@dataclass(frozen=True)
class Inequality:
    """The variational inequality of `field` over `sets`.

    For a numerical field, `blur(x)` is how far each of its entries may be off.
    """

    field: Field
    sets: ActionSet
    blur: Callable[[Floats], Floats] | None = None

    @cached_property
    def _elsewhere(self) -> Floats:
        sets, rng = self.sets, np.random.default_rng(0)
        drawn = rng.random(sets.shape)  # in place from here on, as a fleet's arrays are large
        drawn -= 0.5
        drawn *= sets.reach
        drawn += (centre := sets.centre)
        drawn = sets.project(drawn)
        drawn += centre
        drawn /= 2
        return drawn

    def _gauge(self, x: Floats, value: Floats) -> Gauge:
        """Taken at x alone: a cost that is steep far away says nothing of what is small here."""
        diameter, size, way = self.sets.diameter, norm(x), self._elsewhere - x
        distance = np.minimum(norm(way), 1e-3 * np.maximum(size, 1e-3 * np.minimum(diameter, 1)))
        way *= ratio(distance, norm(way))
        way += x
        curvature = ratio(norm(np.subtract(self.field(way), value, out=way)), distance)
        natural = ratio(diameter, np.maximum(curvature * diameter, norm(value)))
        step = np.where(natural > 0, np.clip(1.0, natural, 300 * natural), 1.0)
        unit = np.maximum(np.where(diameter > 0, np.minimum(1.0, diameter), 1.0), size / 1e3)
        if self.blur is not None:
            blur = self.blur(x).max(-1, keepdims=True) + 1e-300
            step = np.minimum(step, np.maximum(1.0, 1e-7 * unit / blur))
        return Gauge(natural, step, unit)

    def _residual(self, x: Floats, value: Floats, gauge: Gauge) -> float:
        move = self.sets.project(add_scaled(x, -gauge.step, value))
        move -= x
        return float((np.abs(move, out=move).max(-1, keepdims=True) / gauge.unit).max())

    def residual(self, x: Floats) -> float:
        """max |x - Proj(x - step·field(x))|/unit, which is zero exactly at a solution."""
        value = self.field(x)
        return self._residual(x, value, self._gauge(x, value))

    @np.errstate(over="ignore", invalid="ignore")
    def search(
        self, start: Floats, tolerance: float, most_steps: int = 20_000
    ) -> tuple[Floats, float]:
        """The best point that the general method finds from `start`, and its residual.

        It goes in stages, as the gauge changes on the way. One step for all agents keeps a monotone
        map monotone; where their scales differ hugely, or that has failed, each gets its own.
        """
        x, best, stalls = start, (start, np.inf), 0
        for _ in range(_MOST_STAGES):
            value = self.field(x)
            gauge = self._gauge(x, value)
            residual = self._residual(x, value, gauge)
            best = (x, residual) if residual < best[1] else best
            if residual <= tolerance or stalls == 2:
                break
            each = np.where(gauge.natural > 0, gauge.natural, gauge.natural.max() or 1.0)
            apart = (each.max() > 1e3 * each.min()) != (stalls == 1)
            x = self._stage(x, each if apart else np.ones_like(each), gauge, tolerance, most_steps)
            if not self._residual(x, self.field(x), gauge) <= tolerance:
                stalls += 1
        return best

    def _stage(
        self, x: Floats, weight: Floats, gauge: Gauge, tolerance: float, most_steps: int
    ) -> Floats:
        def error(at: Floats, value: Floats) -> float:
            return self._residual(at, value / weight, gauge)

        return extragradient(
            lambda at: weight * self.field(at), self.sets, x, error, tolerance, most_steps
        )


def uncertified(residual: float, tolerance: float, what: str) -> SolveError:
    """The error for a search whose best `residual` was not within `tolerance`."""
    return SolveError(
        f"Could not certify {what}: the best residual was {residual:.1e}, and the tolerance is "
        f"{tolerance:.0e}. Costs must be smooth, and `nash-env check` shows whether the game "
        "is convex and monotone. If rounding is the limit, give a gradient."
    )
