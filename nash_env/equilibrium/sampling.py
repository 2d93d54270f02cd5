"""Random searches for counter-examples to the paper's assumptions. Finding none proves nothing."""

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
    """Two joint actions `x` and `y` of a game, with the game map M at each.

    Attributes:
        map_at_x, map_at_y: M(x) and M(y), without any part that leaves the sets' affine hulls.
        map_rounding: how far rounding may have moved each entry of those two arrays.
    """

    game: Game
    x: Floats
    y: Floats
    map_at_x: Floats
    map_at_y: Floats
    map_rounding: Floats

    @classmethod
    def evaluate(cls, game: Game, x: Floats, y: Floats) -> "Pair":
        """Evaluate the game map at the joint actions `x` and `y`, and return them as a pair."""
        map_at_x = game.game_map(x)
        map_at_y = game.game_map(y)
        rounding = 1e-12 * (np.abs(map_at_x) + np.abs(map_at_y))
        return cls(game, x, y, game.sets.tangent(map_at_x), game.sets.tangent(map_at_y), rounding)

    def slopes(self) -> tuple[float, float]:
        """Return M(x)·(x - y) and M(y)·(x - y), for the game map M and the pair's two points."""
        offset = self.x - self.y
        return float(np.vdot(self.map_at_x, offset)), float(np.vdot(self.map_at_y, offset))

    def slope_error(self) -> float:
        """Return a bound on the error in M(x)·(x - y) and in M(y)·(x - y), for the game map M.

        x and y are this pair's joint actions. The error is from rounding and numerical derivatives.
        """
        map_errors = self.game.map_error(self.x) + self.game.map_error(self.y)
        map_sizes = np.abs(self.map_at_x) + np.abs(self.map_at_y)
        entry_errors = self.map_rounding + 1e-6 * map_sizes + 10 * map_errors
        return float(np.vdot(np.abs(self.x - self.y), entry_errors))

    def modulus(self) -> float:
        """Return (M(x) - M(y))·(x - y)/‖x - y‖², for the game map M and this pair's two points.

        That is an upper bound on the map's modulus of monotonicity.
        """
        slope_at_x, slope_at_y = self.slopes()
        return float((slope_at_x - slope_at_y) / np.vdot(self.x - self.y, self.x - self.y))

    def lipschitz(self) -> float:
        """Return ‖M(x) - M(y)‖/‖x - y‖, for the game map M and this pair's two points.

        That is a lower bound on the map's Lipschitz constant.
        """
        map_change = np.linalg.norm(self.map_at_x - self.map_at_y)
        return float(map_change / np.linalg.norm(self.x - self.y))

    def refute_monotone(self) -> CounterExample | None:
        """Return this pair as a counter-example to monotonicity, or None if it is not one.

        It is one if (M(x) - M(y))·(x - y) is negative beyond its numerical error, for the game map
        M and the pair's joint actions x and y.
        """
        slope_at_x, slope_at_y = self.slopes()
        if slope_at_x >= slope_at_y or slope_at_y - slope_at_x <= self.slope_error():
            return None
        return self._as_example(f"(M(x) - M(y))·(x - y) = {slope_at_x - slope_at_y:.4g} < 0")

    def refute_pseudo_monotone(self) -> CounterExample | None:
        """Return this pair as a counter-example to pseudo-monotonicity, or None if it is not one.

        It is one if M(y)·(x - y) is positive and M(x)·(x - y) negative, both beyond their numerical
        error, for the game map M and the pair's joint actions x and y.
        """
        slope_at_x, slope_at_y = self.slopes()
        if slope_at_y < 0 or slope_at_x >= 0 or min(slope_at_y, -slope_at_x) <= self.slope_error():
            return None
        return self._as_example(
            f"M(y)·(x - y) = {slope_at_y:.4g} ≥ 0 but M(x)·(x - y) = {slope_at_x:.4g} < 0"
        )

    def _as_example(self, violation: str) -> CounterExample:
        """Return this pair as a counter-example, whose text is `violation` and the two points."""
        return CounterExample(
            self.x, self.y, f"{violation} at x = {abridged(self.x)}, y = {abridged(self.y)}."
        )


def sample_joint_actions(game: Game, rng: np.random.Generator) -> Iterator[Floats]:
    """Yield random joint actions in the game's action sets, without end.

    Every second one is pushed outward, because assumptions tend to fail near the boundary.
    """
    sets = game.sets
    while True:
        yield sets.sample(rng)
        yield sets.project(sets.centre + rng.uniform(1, 4) * (sets.sample(rng) - sets.centre))


def sample_pairs(game: Game, count: int, rng: np.random.Generator) -> Iterator[Pair]:
    """Yield up to `count` random pairs of distinct joint actions that keep any shared limits.

    The two points of a pair range from near neighbours to far apart.
    """
    points = sample_joint_actions(game, rng)
    for _ in range(count):
        x = game.confine(next(points)[None])[0]
        y = game.confine(next(points)[None])[0]
        if rng.choice([1, -1]) == -1:
            x, y = y, x
        y = x + rng.choice([0.03, 0.3, 1.0]) * (y - x)
        if (x != y).any():
            yield Pair.evaluate(game, x, y)


def find_concavity(
    game: Game, joint_actions: Iterable[Floats], rng: np.random.Generator
) -> CounterExample | None:
    """Return a counter-example to the convexity of some agent's cost, or None if none is found.

    At each of `joint_actions`, each agent draws another action. Its cost midway between its two
    actions must not lie above the mean of their costs.
    """
    points = sample_joint_actions(game, rng)
    for x in joint_actions:
        costs = game.price(x)
        alternative = next(points)
        for agent in range(game.n_agents):
            y = x.copy()
            y[agent] = alternative[agent]
            cost_x = costs[agent]
            cost_y, cost_midway = game.price(np.array([y, (x + y) / 2]))[:, agent]
            excess = cost_midway - (cost_x + cost_y) / 2
            noise = 1e-6 * abs(cost_y - cost_x) + 1e-13 * (abs(cost_x) + abs(cost_y))
            # A cost that is small here may be the difference of terms as large as the cost is
            # elsewhere, so allow for the rounding of such terms too.
            if excess > noise and excess > noise + 1e-13 * abs(game.price(alternative)[agent]):
                size = game.dimensions[agent]
                text = (
                    f"The cost of {game.agent_name(agent)} is not convex: midway between its "
                    f"actions {abridged(x[agent, :size])} and {abridged(y[agent, :size])} it lies "
                    f"{excess:.4g} above the chord, at the joint action {abridged(x)}."
                )
                return CounterExample(x, y, text)
    return None
