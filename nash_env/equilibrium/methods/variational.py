"""The extragradient method with Anderson acceleration, for any map on any convex sets."""

from collections import deque
from collections.abc import Callable
from typing import Protocol

import numpy as np

from nash_env.errors import CostOverflowError
from nash_env.numerics.arrays import Floats

#: A vector field, such as a game map. It takes a point, and returns an array of the same shape.
Field = Callable[[Floats], Floats]

#: How many recent iterates Anderson acceleration combines.
_HISTORY_LENGTH = 12


class Region(Protocol):
    """The members that `extragradient` needs of a convex set. An `ActionSet` has them all."""

    @property
    def diameter(self) -> Floats:
        """A bound on the distance between two points of the set, or of each set in a stack."""

    def project(self, x: Floats, /) -> Floats:
        """Return the point of the set that is nearest to `x`."""

    def tangent(self, v: Floats, /) -> Floats:
        """Return the part of the direction `v` that stays in the set's affine hull."""


@np.errstate(over="ignore", invalid="ignore")
def extragradient(
    field: Field,
    sets: Region,
    start: Floats,
    error: Callable[[Floats, Floats], float],
    tolerance: float,
    max_steps: int,
) -> Floats:
    """Search from `start` for an x with field(x)·(y - x) >= 0 for all y in `sets`.

    Return the iterate with the smallest `error(x, field(x))`, even if that is above `tolerance`.
    The search takes at most `max_steps` steps. It ends sooner if the error falls to 1e-4 of
    `tolerance`, or stops falling: for 5 steps below `tolerance`, or a tenth of `max_steps` above.

    The plain extragradient step converges for pseudo-monotone maps. An extrapolated point replaces
    the plain step only if it is better.
    """

    def field_or_nan(point: Floats) -> Floats:
        """Return the field at `point`, or an array of NaN if a cost overflows there."""
        try:
            return field(point)
        except CostOverflowError:
            return np.full_like(point, np.nan)

    x = start
    value = field(start)
    best = x
    best_error = error(x, value)
    steps_without_progress = 0

    steepness = np.linalg.norm(sets.tangent(value))
    if not 0 < steepness < np.inf:
        return x
    step = float(np.linalg.norm(sets.diameter) / steepness)
    history: deque[tuple[Floats, Floats]] = deque(maxlen=_HISTORY_LENGTH)

    for _ in range(max_steps):
        patience = 5 if best_error <= tolerance else max_steps // 10
        if best_error <= 1e-4 * tolerance or steps_without_progress > patience:
            break

        # Look one step ahead, and shorten the step if the field changes too much on the way.
        ahead = sets.project(x - step * value)
        value_ahead = field_or_nan(ahead)
        distance = np.linalg.norm(ahead - x)
        change = step * np.linalg.norm(sets.tangent(value_ahead - value))
        if distance == 0:
            break
        steps_without_progress += 1
        if not change <= 0.8 * distance:
            step *= max(0.1, 0.5 * float(distance / change))
            history.clear()
            continue

        # Prefer the extrapolated point, if a gradient step moves it less than it moved x.
        plain = sets.project(x - step * value_ahead)
        history.append((plain.ravel(), (plain - x).ravel()))
        next_x = sets.project(extrapolate(history).reshape(x.shape)) if len(history) > 1 else plain
        next_value = field_or_nan(next_x)
        if next_x is not plain and not (
            np.isfinite(next_value).all()
            and np.linalg.norm(sets.project(next_x - step * next_value) - next_x)
            <= 0.999 * distance
        ):
            next_x = plain
            next_value = field_or_nan(plain)
        if not np.isfinite(next_value).all():
            step *= 0.1
            history.clear()
            continue
        x = next_x
        value = next_value

        # Lengthen a new step size along which the field hardly changes.
        if change < 0.05 * distance and len(history) == 1:
            step *= 4
            history.clear()

        new_error = error(x, value)
        if new_error < best_error:
            if new_error < 0.999 * best_error:
                steps_without_progress = 0
            best = x
            best_error = new_error
    return best


def extrapolate(history: deque[tuple[Floats, Floats]]) -> Floats:
    """Return Anderson's estimate of the point to which a sequence of iterates converges.

    `history` holds pairs of flat arrays: an iterate, and the move that led to it. The estimate is
    the affine combination of the iterates whose combined move is shortest.
    """
    points, moves = (np.array(column) for column in zip(*history, strict=True))
    weights = np.linalg.lstsq(np.diff(moves, axis=0).T, moves[-1], rcond=1e-12)[0]
    return np.asarray(points[-1] - weights @ np.diff(points, axis=0))
