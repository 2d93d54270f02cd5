"""Searches for counter-examples to the paper's assumptions. Finding none proves nothing."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from nash_env.games.base import Game
from nash_env.numerics.arrays import Floats, abridged


@dataclass(frozen=True, eq=False)
class CounterExample:
    """Two feasible joint actions at which an assumption fails, and a sentence that says how.

    >>> import nash_env
    >>> found = nash_env.check(nash_env.make_game("pseudo-monotone"), 300).monotone.counter_example
    >>> found.x.shape, found.y.shape, type(found.text).__name__
    ((2, 1), (2, 1), 'str')
    """

    x: Floats
    y: Floats
    text: str


@dataclass(frozen=True, eq=False)
class Pair:
    """Two joint actions, and the game map at each within the sets' hulls, give or take `blur`."""

    game: Game
    x: Floats
    y: Floats
    at_x: Floats
    at_y: Floats
    blur: Floats

    @classmethod
    def of(cls, game: Game, x: Floats, y: Floats) -> "Pair":
        at_x, at_y = game.game_map(x), game.game_map(y)
        blur = 1e-12 * (np.abs(at_x) + np.abs(at_y))
        return cls(game, x, y, game.sets.tangent(at_x), game.sets.tangent(at_y), blur)

    def slopes(self) -> tuple[float, float]:
        """M(x)·(x - y) and M(y)·(x - y)."""
        way = self.x - self.y
        return float(np.vdot(self.at_x, way)), float(np.vdot(self.at_y, way))

    def rounding(self) -> float:
        """The size below which either slope may be rounding, or an error of differentiation."""
        errors = self.game.map_error(self.x) + self.game.map_error(self.y)
        blur = self.blur + 1e-6 * (np.abs(self.at_x) + np.abs(self.at_y)) + 10 * errors
        return float(np.vdot(np.abs(self.x - self.y), blur))

    def modulus(self) -> float:
        at_x, at_y = self.slopes()
        return float((at_x - at_y) / np.vdot(self.x - self.y, self.x - self.y))

    def lipschitz(self) -> float:
        return float(np.linalg.norm(self.at_x - self.at_y) / np.linalg.norm(self.x - self.y))

    def against_monotone(self) -> CounterExample | None:
        at_x, at_y = self.slopes()
        if at_x >= at_y or at_y - at_x <= self.rounding():
            return None
        return self._example(f"(M(x) - M(y))·(x - y) = {at_x - at_y:.4g} < 0")

    def against_pseudo_monotone(self) -> CounterExample | None:
        at_x, at_y = self.slopes()
        if at_y < 0 or at_x >= 0 or min(at_y, -at_x) <= self.rounding():
            return None
        return self._example(f"M(y)·(x - y) = {at_y:.4g} ≥ 0 but M(x)·(x - y) = {at_x:.4g} < 0")

    def _example(self, fact: str) -> CounterExample:
        return CounterExample(
            self.x, self.y, f"{fact} at x = {abridged(self.x)}, y = {abridged(self.y)}."
        )


def points(game: Game, rng: np.random.Generator) -> Iterator[Floats]:
    """Feasible joint actions without end. Half are pushed outward, as faults favour the edges."""
    sets = game.sets
    while True:
        yield sets.sample(rng)
        yield sets.project(sets.centre + rng.uniform(1, 4) * (sets.sample(rng) - sets.centre))


def pairs(game: Game, count: int, rng: np.random.Generator) -> Iterator[Pair]:
    """Pairs of distinct joint actions, from near neighbours to far apart."""
    source = points(game, rng)
    for _ in range(count):
        x, y = (game.confine(next(source)[None])[0] for _ in range(2))
        x, y = (x, y)[:: rng.choice([1, -1])]
        y = x + rng.choice([0.03, 0.3, 1.0]) * (y - x)
        if (x != y).any():
            yield Pair.of(game, x, y)


def concavity(
    game: Game, places: Iterable[Floats], rng: np.random.Generator
) -> CounterExample | None:
    """Look, at each of `places`, for an agent whose cost midway to another action is too high."""
    source = points(game, rng)
    for x in places:
        costs, others = game.price(x), next(source)
        for agent in range(game.n_agents):
            y = x.copy()
            y[agent] = others[agent]
            far, midway = game.price(np.array([y, (x + y) / 2]))[:, agent]
            excess = midway - (costs[agent] + far) / 2
            noise = 1e-6 * abs(far - costs[agent]) + 1e-13 * (abs(costs[agent]) + abs(far))
            # A cost that is small here may be the difference of terms as large as it is elsewhere.
            if excess > noise and excess > noise + 1e-13 * abs(game.price(others)[agent]):
                size = game.dimensions[agent]
                text = (
                    f"The cost of {game.agent_name(agent)} is not convex: midway between its "
                    f"actions {abridged(x[agent, :size])} and {abridged(y[agent, :size])} it lies "
                    f"{excess:.4g} above the chord, at the joint action {abridged(x)}."
                )
                return CounterExample(x, y, text)
    return None
