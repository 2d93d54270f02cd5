"""The method of multipliers, for any map under shared limits."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from nash_env.equilibrium.methods.variational import extrapolate
from nash_env.games.limits import Limits
from nash_env.numerics.arrays import Floats, ratio

_MOST_PASSES, _MOST_STALLS, _PATIENCE, _MEMORY = 120, 4, 3, 6
_FIRST_STIFFENING, _STIFFEST = 3.0, 1e6


@dataclass(frozen=True)
class Penalty:
    """A surcharge whose slope is that of the tolls [λ + ρ(Ax - b)]₊."""

    limits: Limits
    tolls: Floats
    rate: Floats

    def charged(self, x: Floats) -> Floats:
        return np.maximum(self.tolls + self.rate * self.limits.excess(x), 0.0)

    def cost(self, x: Floats) -> Floats:
        charged = self.charged(x)
        parts = ratio((charged - self.tolls) * (charged + self.tolls), 2 * self.rate)
        return np.broadcast_to(parts.sum(-1, keepdims=True), x.shape[:-1])

    def slope(self, x: Floats) -> Floats:
        return self.limits.prices(self.charged(x))


def imbalance(limits: Limits, x: Floats, tolls: Floats) -> float:
    """Feasibility and complementarity: the largest excess, or slack under a toll, as a share."""
    excess = limits.excess(x)
    off = np.where(tolls > 0, np.abs(excess), excess)
    return float(ratio(off, limits.grain(x)).max(initial=0.0))


def candidates(
    settle: Callable[[Penalty, Floats], tuple[Floats, float]],
    first: Penalty,
    x: Floats,
    tolerance: float,
) -> Iterator[tuple[Floats, Floats, float]]:
    """Joint actions, their tolls and their KKT residuals, once those stop falling or are met.

    `settle` solves the problem with a penalty, from a start, and gives the residual reached.
    That is also the stationarity residual at the tolls which the penalty charges there.
    """
    limits, tolls, stiffening = first.limits, first.tolls, _FIRST_STIFFENING
    history: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
    offs, stalls = [np.inf] * _PATIENCE, 0
    for _ in range(_MOST_PASSES):
        penalty = Penalty(limits, tolls, stiffening * first.rate)
        x, stationarity = settle(penalty, x)
        charged = penalty.charged(x)
        offs.append(off := imbalance(limits, x, charged))
        slow = off > min(offs[:-_PATIENCE]) / 10
        if off <= 1e-2 * tolerance or slow:
            yield x, charged, max(stationarity, off)
            stalls += off <= tolerance
        # The tolls answer to one another piecewise linearly, so a few passes show where they end.
        history.append((charged, ratio(charged - tolls, np.sqrt(first.rate))))
        tolls = charged
        if stationarity > tolerance or slow:
            stalls += stationarity > tolerance
            stiffening = min(stiffening * (5 if stationarity <= tolerance else 0.1), _STIFFEST)
            offs = [np.inf] * (_PATIENCE - 1) + [off]
            history.clear()
        elif off > offs[-2]:
            history.clear()
        elif len(history) > 1:
            leap = np.maximum(extrapolate(history), 0.0) * (charged > 0)
            tolls = np.minimum(leap, 10 * charged)
        if stalls >= _MOST_STALLS:
            break
    yield x, charged, max(stationarity, off)
