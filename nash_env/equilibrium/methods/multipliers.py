"""The method of multipliers (augmented Lagrangian), for any map under shared limits Ax <= b.

The multipliers λ of the limits are the tolls.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from nash_env.equilibrium.methods.variational import extrapolate
from nash_env.games.limits import Limits
from nash_env.numerics.arrays import Floats, divide_or_zero

_MAX_PASSES = 120
#: The method gives up after this many passes that failed, or whose answer the caller turned down.
_MAX_STALLS = 4
#: Progress is slow if the limits' residual has not fallen tenfold in this many passes.
_PATIENCE = 3
#: How many recent tolls Anderson acceleration combines.
_HISTORY_LENGTH = 6
#: The first and the largest factor by which the penalty's rate is multiplied.
_FIRST_RATE_FACTOR = 3.0
_MAX_RATE_FACTOR = 1e6


@dataclass(frozen=True)
class Penalty:
    """A surcharge for exceeding shared limits. Its slope is that of the tolls [λ + ρ(Ax - b)]₊.

    Attributes:
        limits: the M shared limits, Ax <= b.
        tolls: λ, the current estimate of each limit's toll, (M,).
        rate: ρ, how much each toll rises with a unit of excess, (M,).
    """

    limits: Limits
    tolls: Floats
    rate: Floats

    def tolls_at(self, x: Floats) -> Floats:
        """Return the toll on each shared limit at `x` (..., agents, d), as (..., limits).

        That is max(0, λ + ρ(Ax - b)) for the limits Ax <= b, with this penalty's `tolls` λ and its
        `rate` ρ.
        """
        return np.maximum(self.tolls + self.rate * self.limits.excess(x), 0.0)

    def cost(self, x: Floats) -> Floats:
        """Return the penalty that each agent pays at `x` (..., agents, d), as (..., agents).

        All agents pay the same amount: the sum over the shared limits of (`tolls_at(x)`² - λ²) /
        2ρ, with this penalty's `tolls` λ and its `rate` ρ.
        """
        charged = self.tolls_at(x)
        by_limit = divide_or_zero((charged - self.tolls) * (charged + self.tolls), 2 * self.rate)
        return np.broadcast_to(by_limit.sum(-1, keepdims=True), x.shape[:-1])

    def slope(self, x: Floats) -> Floats:
        """Return the penalty's gradient in each agent's action at `x`, as (..., 1 or agents, d)."""
        return self.limits.prices(self.tolls_at(x))


def limit_residual(limits: Limits, x: Floats, tolls: Floats) -> float:
    """Return how far the joint action `x` and the `tolls` are from the limits' KKT conditions.

    That is the largest excess over a limit (feasibility), or slack in a limit that has a toll
    (complementarity), as a share of the size of the limit's terms.
    """
    excess = limits.excess(x)
    violations = np.where(tolls > 0, np.abs(excess), excess)
    return float(divide_or_zero(violations, limits.rounding_scale(x)).max(initial=0.0))


def search(
    solve_penalised: Callable[[Penalty, Floats], tuple[Floats, float]],
    first_penalty: Penalty,
    x: Floats,
    tolerance: float,
) -> Iterator[tuple[Floats, Floats, float]]:
    """Run the method of multipliers from `x`, and yield (joint action, tolls, KKT residual).

    `first_penalty` gives the shared limits, their first tolls, and the rate that later penalties
    are multiples of. A candidate is yielded whenever the limits' conditions are met well within
    `tolerance` or stop improving, and once more at the end, so its residual may be too large. The
    caller should stop iterating when it accepts one.

    `solve_penalised(penalty, start)` solves the problem with a penalty in place of the limits. It
    returns a joint action and its residual, which is also the stationarity residual at the tolls
    that the penalty charges there.
    """
    limits = first_penalty.limits
    tolls = first_penalty.tolls
    rate_factor = _FIRST_RATE_FACTOR
    history: deque[tuple[Floats, Floats]] = deque(maxlen=_HISTORY_LENGTH)
    violations = [np.inf] * _PATIENCE
    stalls = 0

    for _ in range(_MAX_PASSES):
        penalty = Penalty(limits, tolls, rate_factor * first_penalty.rate)
        x, stationarity = solve_penalised(penalty, x)
        new_tolls = penalty.tolls_at(x)
        violation = limit_residual(limits, x, new_tolls)
        violations.append(violation)

        is_slow = violation > min(violations[:-_PATIENCE]) / 10
        if violation <= 1e-2 * tolerance or is_slow:
            yield x, new_tolls, max(stationarity, violation)
            if violation <= tolerance:
                stalls += 1

        history.append((new_tolls, divide_or_zero(new_tolls - tolls, np.sqrt(first_penalty.rate))))
        tolls = new_tolls
        if stationarity > tolerance or is_slow:
            # Soften a penalty whose problem could not be solved, and stiffen one that is slow.
            if stationarity > tolerance:
                stalls += 1
            rate_change = 5 if stationarity <= tolerance else 0.1
            rate_factor = min(rate_factor * rate_change, _MAX_RATE_FACTOR)
            violations = [np.inf] * (_PATIENCE - 1) + [violation]
            history.clear()
        elif violation > violations[-2]:
            history.clear()
        elif len(history) > 1:
            # One pass's tolls are a piecewise linear function of those of the pass before, so a few
            # passes are enough to extrapolate where they end.
            is_charged = new_tolls > 0
            extrapolated = np.maximum(extrapolate(history), 0.0) * is_charged
            tolls = np.minimum(extrapolated, 10 * new_tolls)

        if stalls >= _MAX_STALLS:
            break
    yield x, new_tolls, max(stationarity, violation)
