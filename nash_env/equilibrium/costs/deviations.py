"""Whether an action is a best response, judged by the costs of real deviations from it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nash_env.equilibrium.costs.neighbourhood import Neighbourhood
from nash_env.games.base import Game
from nash_env.games.differences import EPSILON, read_lines
from nash_env.numerics.arrays import Floats, abridged, norm, ratio

#: An action is taken to be a best response if it is within this share of its size of being one.
TOLERANCE = 1e-6
#: Deviations stop short of the boundary, where a cost such as x·log(x) may not compute.
_SHORT_OF_BOUNDARY = 0.99


@dataclass(frozen=True)
class Effort:
    """How many deviations to try.

    Attributes:
        even: the number spread evenly over a line through the action.
        factor, nearest: others come nearer by this factor, down to this share of its size.
        oblique: the number of lines beyond those along the model's own directions.
    """

    even: int
    factor: float
    nearest: float
    oblique: int


QUICK, THOROUGH = Effort(5, 10.0, 1e-2, 3), Effort(48, 3.0, 1e-5, 9)


@dataclass(frozen=True, eq=False)
class Deviations:
    """One agent's deviations from the action of `near`, while the others play `joint`."""

    game: Game
    joint: Floats
    agent: int
    near: Neighbourhood
    effort: Effort
    tolerance: float = TOLERANCE

    @cached_property
    def _tried(self) -> list[tuple[Floats, Floats, Floats]]:
        """For each line: its direction, the signed distances along it, and the rise at each."""
        near, (ahead, behind) = self.near, self.near.room
        ways = near.directions
        if len(ways) > 1:
            shares = np.random.default_rng(0).random((self.effort.oblique, len(ways)))
            shares[0] = ahead > behind  # toward the farthest corner
            moves = shares * (ahead + behind) - behind
            sizes = near.sizes(ways)
            moves[2::2] = np.clip(moves[2::2], -shares[2::2] * sizes, shares[2::2] * sizes)
            ways = np.vstack([ways, moves @ ways * ratio(1.0, norm(moves @ ways))])
        # A line is all that one coordinate has, so it gets more.
        even = self.effort.even + 6 * (len(ways) == 1)
        ahead, behind = (near.action_set.room(near.x, sign * ways) for sign in (1, -1))
        lines = zip(ahead, behind, near.sizes(ways), strict=True)
        distances = [self._distances(*line, even) for line in lines]
        points = np.vstack(
            [near.x + t[:, None] * way for way, t in zip(ways, distances, strict=True)]
        )
        costs = near.cost(points)
        if not (costs > -np.inf).all():  # the game says which agent and action are at fault
            self.game.price(self._with(points[np.argmin(costs > -np.inf)]))
        rises = np.split(costs - near.here, np.cumsum([len(t) for t in distances])[:-1])
        return list(zip(ways, distances, rises, strict=True))

    def _distances(self, ahead: float, behind: float, size: float, even: int) -> Floats:
        found = []
        for sign, room in ((1, ahead), (-1, behind)):
            if room > self.effort.nearest * size:
                count = max(1, round(even * room / (ahead + behind)))
                spacing = _SHORT_OF_BOUNDARY * room / count
                found += [sign * spacing * k for k in range(1, count + 1)]
                while (spacing := spacing / self.effort.factor) > self.effort.nearest * size:
                    found.append(sign * spacing)
        return np.array(found)

    def _with(self, action: Floats) -> Floats:
        joint = self.joint.copy()
        joint[self.agent, : action.size] = action
        return joint

    def best(self) -> tuple[Floats, float]:
        """The cheapest deviation that was tried, and its cost."""
        rise, distance, way = 0.0, 0.0, self.near.x
        for direction, distances, rises in self._tried:
            if rises.min(initial=0.0) < rise:
                rise, distance, way = rises.min(), distances[rises.argmin()], direction
        return self.near.x + distance * way, self.near.here + rise

    def concavity(self) -> str | None:
        """A deviation that costs more than a convex function allows, in words."""
        near = self.near
        for way, distances, rises in self._tried:
            order = np.argsort(np.r_[distances, 0.0][np.r_[np.isfinite(rises), True]])
            t, f = (np.r_[a[np.isfinite(rises)], 0.0][order] for a in (distances, rises))
            share = (t[1:-1] - t[:-2]) / (t[2:] - t[:-2])
            chords = (1 - share) * f[:-2], share * f[2:]
            excess = f[1:-1] - sum(chords)
            noise = 1e-6 * (np.abs(chords[0]) + np.abs(chords[1]) + np.abs(f[1:-1]))
            noise += 30 * (near.rounding + EPSILON * np.abs(t[1:-1]) * np.abs(near.slopes).sum())
            slopes = (excess - noise) / np.maximum(np.abs(t[:-2]), np.abs(t[2:]))
            if slopes.max(initial=0.0) > 0 and slopes.max() > self.tolerance * self.sway(way):
                k = slopes.argmax()
                first, last = (abridged(near.x + end * way) for end in (t[k], t[k + 2]))
                return (
                    f"The cost of {self._name} is not convex: between its actions {first} and "
                    f"{last} it lies {excess[k]:.4g} above the chord, at the joint action "
                    f"{abridged(self.joint)}."
                )
        return None

    def gain(self) -> str | None:
        """A move that saves more than the tolerance explains, in words."""
        near = self.near
        ways, sizes = near.directions, near.sizes(near.directions, least=1e-6)
        move, slopes = near.newton(trust=sizes)
        left = np.where(np.abs(move) > self.tolerance * sizes, np.abs(slopes) - 3 * near.errors, 0)
        reached = near.cost(near.action_set.project(near.x + move @ ways)[None])[0]
        if near.here - min(self.best()[1], reached) <= 30 * near.rounding:
            # On a floor as flat as x⁴'s, no cost can show the rest of the way.
            for k in np.flatnonzero(left > 0):
                left[k] -= self.tolerance * self._stake(ways[k]) / sizes[k]
        suspects = list(zip(ways, left, strict=True))
        known = 30 * near.rounding + 10 * abs(near.saving(move))
        for way, distances, rises in self._tried:
            suspects.append((way, ((-rises - known) / np.abs(distances)).max(initial=0.0)))
        for way, slope in suspects:
            if slope > 0 and slope > self.tolerance * self.sway(way):
                return f"The cost of {self._name} still falls along {abridged(way)}."
        return None

    def doubt(self, negligible: float = 0.0) -> str | None:
        """Why the slopes that were read cannot be trusted, in words.

        Their errors may hide a saving that is `negligible`, or `tolerance` of what is at stake.
        """
        near, tolerance = self.near, self.tolerance
        for way, hidden, modelled in self._uncertainties():
            if hidden <= max(tolerance * modelled, negligible):
                continue
            size, stake = near.sizes(way[None])[0], self._stake(way)
            indifferent = stake <= near.rounding / 2 and hidden <= 1e-9
            if not indifferent and not hidden <= tolerance * max(stake, size * self.sway(way)):
                return (
                    f"The slope of {self._name}'s cost at {abridged(near.x)} is hidden by a kink, "
                    "or by rounding. Smooth the cost, or take a large constant out of it."
                )
        return None

    def _uncertainties(self) -> Iterator[tuple[Floats, float, float]]:
        """Directions, the saving that may hide along each, and how much the model varies there."""
        near = self.near
        sizes, slopes = near.sizes(near.directions), near.slopes
        errors = near.errors
        if near.exact:  # only what is left of the given slope is in doubt
            errors = np.minimum(errors, np.abs(near.newton(trust=sizes)[1]))
        stakes = np.abs(slopes) * sizes + near.bends * sizes**2 / 2
        downhill = np.where(slopes < 0, *near.room)
        pinned = (downhill <= 1e-12 * sizes) & (np.abs(slopes) > 10 * errors)
        for k in np.flatnonzero(~pinned):
            yield near.directions[k], errors[k] * sizes[k], stakes[k]
        # In a corner each edge may climb while the way between them falls. A convex cost whose
        # slope along their sum is the sum of their slopes has no such fold.
        sided = np.array([not line.central for line in near.lines])
        if sided.sum() > 1 and not near.exact:
            move = (near.steps * sided) @ near.directions
            way, shares = move / norm(move), near.steps * sided / norm(move)
            (line,) = read_lines(near.cost, near.action_set, near.x, near.here, way[None])
            fold = shares @ slopes - line.slope - 3 * (np.abs(shares) @ errors + line.error)
            size = near.sizes(way[None])[0]
            yield way, fold * size, abs(line.slope) * size

    def _ends(self, way: Floats) -> Floats:
        """The actions at the action's own size from it along `way`, on each side that has room."""
        near = self.near
        rooms = _SHORT_OF_BOUNDARY * near.action_set.room(near.x, np.array([way, -way]))
        lengths = np.minimum(rooms, near.sizes(way[None]))
        ends: Floats = near.x + np.outer(lengths * [1, -1], way)
        return ends[np.flatnonzero(lengths >= lengths.max() / 4)]

    def _stake(self, way: Floats) -> float:
        """How much the cost changes along `way` over the action's own size, on the gentler side."""
        return float(np.abs(self.near.cost(self._ends(way)) - self.near.here).min())

    def sway(self, way: Floats) -> float:
        """How much the slope along `way` changes if the others' actions change by their size."""
        near, sets, share = self.near, self.game.sets, 1e-2
        ends = np.array([near.x, self._ends(way)[0]])
        sizes = share * np.maximum(np.abs(self.joint), 1e-3 * np.minimum(1.0, sets.reach))
        rises = [np.diff(near.cost(ends))]
        for signs in np.random.default_rng(0).uniform(-1, 1, (2, *sizes.shape)):
            for side in (1, -1):  # at a bound, only one is open
                others = sets.project(self.joint + side * signs * sizes)
                rises.append(np.diff(self.game.own_cost(others, self.agent)(ends)))
        with np.errstate(invalid="ignore"):
            change = np.ptp(rises) / 2 - 2 * near.rounding - 4 * EPSILON * np.abs(rises).max()
        return float(change / share / np.linalg.norm(ends[1] - ends[0])) if change > 0 else 0.0

    @property
    def _name(self) -> str:
        return self.game.agent_name(self.agent)
