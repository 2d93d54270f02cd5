"""The general method: extragradient with Anderson acceleration, for any map on any sets."""

from collections import deque
from collections.abc import Callable
from typing import Protocol

import numpy as np

from nash_env.errors import CostOverflowError
from nash_env.numerics.arrays import Floats

Field = Callable[[Floats], Floats]
_MEMORY = 12


class Region(Protocol):
    """What the method needs of the action sets."""

    @property
    def diameter(self) -> Floats: ...
    def project(self, x: Floats, /) -> Floats: ...
    def tangent(self, v: Floats, /) -> Floats: ...


@np.errstate(over="ignore", invalid="ignore")
def extragradient(
    field: Field,
    sets: Region,
    start: Floats,
    error: Callable[[Floats, Floats], float],
    tolerance: float,
    most_steps: int,
) -> Floats:
    """Seek x with field(x)·(y - x) >= 0 for all y in `sets`; return the x of least `error`.

    `error(x, field(x))` is driven to `tolerance`, and on until it stops falling. The plain step
    converges for pseudo-monotone maps; an extrapolated point replaces it only if it is better.
    """

    def attempt(at: Floats) -> Floats:
        try:
            return field(at)
        except CostOverflowError:
            return np.full_like(at, np.nan)

    x, value = start, field(start)
    best, least, since = x, error(x, value), 0
    steepness = np.linalg.norm(sets.tangent(value))
    if not 0 < steepness < np.inf:
        return x
    step = float(np.linalg.norm(sets.diameter) / steepness)
    history: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
    for _ in range(most_steps):
        if least <= 1e-4 * tolerance or since > (5 if least <= tolerance else most_steps // 10):
            break
        ahead = sets.project(x - step * value)
        value_ahead = attempt(ahead)
        move = np.linalg.norm(ahead - x)
        change = step * np.linalg.norm(sets.tangent(value_ahead - value))
        if move == 0:
            break
        since += 1
        if not change <= 0.8 * move:
            step *= max(0.1, 0.5 * float(move / change))
            history.clear()
            continue
        plain = sets.project(x - step * value_ahead)
        history.append((plain.ravel(), (plain - x).ravel()))
        leap = sets.project(extrapolate(history).reshape(x.shape)) if len(history) > 1 else plain
        found = attempt(leap)
        if leap is not plain and not (
            np.isfinite(found).all()
            and np.linalg.norm(sets.project(leap - step * found) - leap) <= 0.999 * move
        ):
            leap, found = plain, attempt(plain)
        if not np.isfinite(found).all():
            step *= 0.1
            history.clear()
            continue
        x, value = leap, found
        if change < 0.05 * move and len(history) == 1:
            step *= 4
            history.clear()
        if (now := error(x, value)) < least:
            best, least, since = x, now, 0 if now < 0.999 * least else since
    return best


def extrapolate(history: deque[tuple[Floats, Floats]]) -> Floats:
    """The affine combination of recent iterates whose combined move is shortest."""
    points, moves = (np.array(column) for column in zip(*history, strict=True))
    weights = np.linalg.lstsq(np.diff(moves, axis=0).T, moves[-1], rcond=1e-12)[0]
    return np.asarray(points[-1] - weights @ np.diff(points, axis=0))
