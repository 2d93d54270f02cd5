"""Numerical differentiation that never leaves the action set, and knows its own error.

The spacing follows the function: it starts from the size of the action, narrows while the cost
bends more than a polynomial can follow, and widens while rounding hides its slope.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from nash_env.numerics.arrays import Floats, norm, ratio
from nash_env.sets import ActionSet

#: One agent's cost for each of its own actions, (k, d) -> (k,), with the others held still.
OwnCost = Callable[[Floats], Floats]
EPSILON = float(np.finfo(np.float64).eps)

_FIRST_SPACING, _FACTOR, _MOST_TRIES, _PRECISION = 3e-4, 29.0, 9, 1e-8
#: Where the cost is read, in spacings. They are uneven, so that no symmetry hides a bend.
_NODES = {True: np.array([1.0, -0.9, 2.1, -1.7]), False: np.array([1.0, 1.9, 3.1, 4.0])}
#: From the rises at the nodes to the coefficients of t, t², t³ and t⁴.
_FITS = {key: np.linalg.inv(nodes[:, None] ** np.arange(1, 5)) for key, nodes in _NODES.items()}
#: How much the slope magnifies an error in one cost.
_GAINS = {key: float(np.abs(fit[0]).sum()) for key, fit in _FITS.items()}


@dataclass(frozen=True)
class Line:
    """The cost along one direction, for a unit of distance.

    Attributes:
        step, rise: the first node's signed distance, and how much higher the cost is there.
        misfit: the size of the polynomial's last term, which a kink keeps from vanishing.
        rounding: how far one cost may be off.
        central: whether it was read on both sides.
    """

    slope: float
    curvature: float
    step: float
    rise: float
    misfit: float
    rounding: float
    central: bool

    @property
    def noise(self) -> float:
        """How far a rise may be from the polynomial, for either reason."""
        return _GAINS[self.central] * (self.misfit + self.rounding)

    @property
    def error(self) -> float:
        """How far the slope may be off."""
        return self.noise / abs(self.step)


def magnitude(action_set: ActionSet, x: Floats, directions: Floats, least: float = 1.0) -> Floats:
    """The distance along each direction over which some coordinate changes by its own size.

    A coordinate counts as no smaller than `least`, or that share of its range if this is below 1.
    """
    sizes = np.maximum(np.abs(x), least * np.minimum(1.0, action_set.reach))
    return np.asarray(1 / ratio(np.abs(directions), sizes).max(-1))


def frame(action_set: ActionSet, x: Floats) -> Floats:
    """Unit directions (n, d) that span the set's hull, each with room on at least one side of x."""
    edges = action_set.edges(x)
    room = np.maximum(action_set.room(x, edges), action_set.room(x, -edges))
    blocked = room < 1e-2 * action_set.radius
    if blocked.any():  # on a sphere, or in a crowded corner: lean toward the centre
        inward = action_set.centre - x
        share = np.linalg.lstsq(edges.T, inward)[0]
        leaning = inward + action_set.radius * np.where(share < 0, -1, 1)[:, None] * edges
        edges = np.where(blocked[:, None], leaning * ratio(1.0, norm(leaning)), edges)
    return edges


def read_lines(
    cost: OwnCost, action_set: ActionSet, x: Floats, here: float, directions: Floats
) -> list[Line]:
    """The cost along each direction through x, where it is `here`."""
    ahead, behind = action_set.room(x, directions), action_set.room(x, -directions)
    usual = _FIRST_SPACING * magnitude(action_set, x, directions)
    own = _FIRST_SPACING * magnitude(action_set, x, directions, least=1e-9)
    first = np.where(own > 2e-9 * usual, own, usual)  # an action of zero has no size of its own
    grains = EPSILON * np.abs(directions) @ np.abs(x)
    return [
        _Reader(cost, x, here, way, *numbers).best(*spacings)
        for way, numbers, spacings in zip(
            directions,
            np.column_stack([ahead, behind, grains]).tolist(),
            np.column_stack([first, usual]).tolist(),
            strict=True,
        )
    ]


@dataclass(frozen=True)
class _Reader:
    """One line, with the room on each side and the `grain` to which a place on it is rounded."""

    cost: OwnCost
    x: Floats
    here: float
    way: Floats
    ahead: float
    behind: float
    grain: float

    def best(self, first: float, usual: float) -> Line:
        widest = max(self.ahead, self.behind) / 4.3
        spacing = first = min(first, widest)
        lines, narrowing = [], None
        for _ in range(2 * _MOST_TRIES):
            lines.append(line := self._read(spacing))
            bend = abs(line.curvature) * min(spacing, usual) / _FIRST_SPACING
            if line.error < _PRECISION * (abs(line.slope) + bend):
                return line
            rough = not line.misfit <= 4 * line.rounding
            if narrowing is None:
                narrowing = rough
            if narrowing and rough and len(lines) < _MOST_TRIES and spacing > 1e3 * self.grain:
                spacing /= _FACTOR
                continue
            spacing = max(spacing, first) if narrowing else spacing
            if spacing >= widest or (rough and not narrowing and line.error > lines[-2].error):
                break
            spacing, narrowing = (
                min(max(_FACTOR * spacing, min(usual, 1e3 * spacing)), widest),
                False,
            )
        # A cost that seems flat at one spacing may be a stair, which the other spacings show.
        stair = min((line.rounding for line in lines if line.slope), default=0.0)
        lines = [ln if ln.slope else replace(ln, rounding=max(ln.rounding, stair)) for ln in lines]
        return min(lines, key=lambda line: line.error)

    def _read(self, spacing: float) -> Line:
        central = 2.2 * spacing < min(self.ahead, self.behind)
        step = spacing if self.ahead >= self.behind else -spacing
        rises = self.cost(self.x + (step * _NODES[central])[:, None] * self.way) - self.here
        if not np.isfinite(rises).all():
            return Line(0.0, 0.0, step, 0.0, math.inf, 0.0, central)
        linear, square, _, last = (_FITS[central] @ rises).tolist()
        values = rises.tolist()
        largest = max(map(abs, values))
        rounding = EPSILON * (abs(self.here) + largest) + self.grain * largest / spacing
        rounding = max(rounding, _quantum(values))
        curvature = 2 * square / step / step
        return Line(linear / step, curvature, step, values[0], abs(last), rounding, central)


def _quantum(values: Iterable[float]) -> float:
    """The largest power of two that divides them all: the trace of float32, or of cancellation."""
    ratios = (abs(value).as_integer_ratio() for value in values if value)
    return min(((top & -top) / bottom for top, bottom in ratios), default=0.0)


def gradient_from(directions: Floats, slopes: Floats) -> Floats:
    """The gradient within the hull that has these slopes along `directions`."""
    if len(directions) == directions.shape[1]:  # elimination does not mind coordinates' units
        return np.asarray(np.linalg.solve(directions, slopes.T).T)
    return np.asarray(slopes @ np.linalg.pinv(directions, rtol=0).T)
