"""One agent's cost near one action, as far as the costs themselves show it."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from nash_env.games.differences import EPSILON, Line, OwnCost, frame, magnitude, read_lines
from nash_env.numerics.arrays import Floats, norm
from nash_env.sets import ActionSet
from nash_env.sets.chart import Chart

#: Where directions are this near to dependent, a gentle valley may hide between steep walls.
_NARROW_VALLEY = 1e-3
_MOST_TURNS = 5


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """A quadratic model about the action `x`, which costs `here`, along unit `directions`."""

    cost: OwnCost
    action_set: ActionSet
    x: Floats
    here: float
    directions: Floats
    lines: list[Line]
    #: Whether the slopes are those of a given gradient.
    exact: bool = False

    @classmethod
    def survey(
        cls, cost: OwnCost, action_set: ActionSet, x: Floats, here: float
    ) -> "Neighbourhood":
        """Read along the set's edges, and again along the model's own axes if it has a valley."""
        directions = frame(action_set, x)
        lines = read_lines(cost, action_set, x, here, directions)
        near = cls(cost, action_set, x, here, directions, lines)
        for _ in range(_MOST_TURNS):
            if (turned := near._turned()) is near:
                break
            near = turned
        return near

    def _turned(self) -> "Neighbourhood":
        free = np.flatnonzero([line.central for line in self.lines] & (self.bends > 0))
        if free.size < 2:
            return self
        size = np.sqrt(self.bends[free])
        values, vectors = np.linalg.eigh(self.hessian[np.ix_(free, free)] / size / size[:, None])
        blur = self._each("noise")[free] / (size * self.steps[free]) ** 2
        if values[0] > _NARROW_VALLEY + 3 * blur.max():
            return self
        directions, axes = self.directions.copy(), (vectors.T / size) @ self.directions[free]
        directions[free] = axes / norm(axes)
        # Along the floor of a valley, the rounding of the action is felt through the walls.
        grains = EPSILON * np.abs(self.directions) @ np.abs(self.x)
        walls = float(100 * grains @ (np.abs(self.slopes) + self.bends * np.abs(self.steps)))
        lines = read_lines(self.cost, self.action_set, self.x, self.here, directions)
        lines = [replace(line, rounding=max(line.rounding, walls)) for line in lines]
        return replace(self, directions=directions, lines=lines)

    def given(self, gradient: Floats) -> "Neighbourhood":
        """The same, with the slopes of an exact gradient."""
        slopes = (self.directions @ gradient).tolist()
        lines = [replace(line, slope=slope) for line, slope in zip(self.lines, slopes, strict=True)]
        return replace(self, lines=lines, exact=True)

    def _each(self, name: str) -> Floats:
        return np.array([getattr(line, name) for line in self.lines])

    @cached_property
    def slopes(self) -> Floats:
        return self._each("slope")

    @cached_property
    def errors(self) -> Floats:
        return self._each("error")

    @cached_property
    def steps(self) -> Floats:
        return self._each("step")

    @cached_property
    def rounding(self) -> float:
        """The least difference between two costs near here that means anything."""
        return 4 * float(self._each("rounding").min())

    @cached_property
    def bends(self) -> Floats:
        """The curvature along each direction, or zero where it does not stand out from noise."""
        curvatures = self._each("curvature")
        return np.where(curvatures * self.steps**2 > 30 * self._each("noise"), curvatures, 0.0)

    @cached_property
    def hessian(self) -> Floats:
        hessian, steps, rises = np.diag(self.bends), self.steps, self._each("rise")
        if pairs := list(combinations(np.flatnonzero(self.bends), 2)):
            i, j = np.transpose(pairs)
            moves = steps[:, None] * self.directions
            both = self.cost(self.x + moves[i] + moves[j]) - self.here
            mixed = np.nan_to_num(both - rises[i] - rises[j]) / steps[i] / steps[j]
            most = np.sqrt(self.bends[i]) * np.sqrt(self.bends[j])
            hessian[i, j] = hessian[j, i] = np.clip(mixed, -most, most)
        return hessian

    @cached_property
    def room(self) -> tuple[Floats, Floats]:
        """How far the set reaches along each direction, and against it."""
        ahead, behind = (self.action_set.room(self.x, s * self.directions) for s in (1, -1))
        return ahead, behind

    def sizes(self, directions: Floats, least: float = 1.0) -> Floats:
        """The action's own size along each direction (see `magnitude`), within the set."""
        chords = sum(self.action_set.room(self.x, sign * directions) for sign in (1, -1))
        return np.minimum(magnitude(self.action_set, self.x, directions, least), chords)

    def stiffened(self, least: Floats) -> Floats:
        """The Hessian, with at least this curvature along each direction and none that is zero."""
        diagonal = np.maximum(np.maximum(self.bends, least), self.errors / np.abs(self.steps))
        squares = sum(self.room) ** 2
        filler = (1e-13 * (diagonal * squares).max() or 1.0) / squares
        return self.hessian + np.diag(np.where(diagonal > 0, diagonal, filler) - self.bends)

    def newton(self, trust: Floats) -> tuple[Floats, Floats]:
        """The model's best move in the set, along each direction, and the slopes that it undoes.

        Where the cost is straight, the move is at most `trust` long.
        """
        hessian = self.stiffened(np.abs(self.slopes) / trust)
        in_frame = Chart.rounding_off(self.action_set, self.x, np.eye(len(hessian)), hessian).axes
        chart = Chart(self.action_set, self.x, in_frame @ self.directions)
        move = chart.nearest(-in_frame @ self.slopes) @ in_frame
        return move, hessian @ move

    def saving(self, move: Floats) -> float:
        """What the model says that a move along the directions saves."""
        return -float(move @ (self.slopes + self.hessian @ move / 2))
