"""The method of multipliers, for any map under shared limits."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from nash_env.games.posted.limits import Limits
from nash_env.numerics.arrays import Floats, ratio

_MOST_PASSES, _MOST_STALLS = 80, 4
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
    # Where the limit and all that it adds up are 0, its range is the only scale.
    size = np.maximum(
        np.maximum(np.abs(limits.bounds), limits.bulk(x)), 1e-3 * np.minimum(limits.size, 1)
    )
    return float(ratio(np.where(tolls > 0, np.abs(excess), excess), size).max(initial=0.0))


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
    last, stalls = np.inf, 0
    for _ in range(_MOST_PASSES):
        penalty = Penalty(limits, tolls, stiffening * first.rate)
        x, stationarity = settle(penalty, x)
        tolls = penalty.charged(x)
        off = imbalance(limits, x, tolls)
        slow = off > last / 4
        if off <= 1e-3 * tolerance or slow:
            yield x, tolls, max(stationarity, off)
        if stationarity > tolerance:
            stiffening, stalls = stiffening / 10, stalls + 1
        elif off <= tolerance and (slow or off <= 1e-3 * tolerance):
            stalls += 1
        elif slow:
            stiffening = min(5 * stiffening, _STIFFEST)
        if stalls == _MOST_STALLS:
            return
        last = off
    yield x, tolls, max(stationarity, off)
