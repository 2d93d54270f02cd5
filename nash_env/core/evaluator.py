"""Choosing the days on which a world's copies are scored, and scoring play on those days."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nash_env.core.making import make_scorer
from nash_env.core.scoring import ALL_AGENTS, Score, Scorer
from nash_env.core.trials import JointPolicy
from nash_env.core.world import Round, World
from nash_env.equilibrium.solving import Solution
from nash_env.numerics.arrays import Floats, Integers


class Day(NamedTuple):
    """The day on which each copy of a world is scored.

    Attributes:
        solutions: the equilibrium of each copy's day, or None where none is known.
        announced: the prices that the agents observe on that day, (copies, 1 or agents, d).
    """

    solutions: Sequence[Solution | None]
    announced: Floats


class Evaluator:
    """Scores policies and played rounds in all copies of a `world`.

    Any of the given `scorers` whose game is in the world is reused, with its solved equilibria.

    Attributes:
        scorers: the scorer of each copy. Copies of the same game share one.
    """

    def __init__(self, world: World, scorers: Iterable[Scorer] = ()) -> None:
        """Set `self.scorers` to a scorer for each copy of `world`. Copies of one game share one.

        Any of the given `scorers` whose game is in the world is reused, with its solved equilibria.
        """
        by_game = {scorer.game: scorer for scorer in scorers}
        for game in set(world.games) - by_game.keys():
            by_game[game] = make_scorer(game)
        self._world = world
        self.scorers = [by_game[game] for game in world.games]

    def day(self, clock: Integers | None = None) -> Day:
        """Return the equilibrium and the announced prices of the day that each copy is on.

        `clock` (copies,) is the number of rounds played, by default the world's own count. The
        prices always include the tolls in force now. An equilibrium is solved for unless cached.
        """
        market = self._world.market
        days = market.days_at(market.clock if clock is None else clock).tolist()
        pairs = list(zip(self.scorers, days, strict=True))
        prices = _stack_prices([scorer.game.tariff.prices[day] for scorer, day in pairs])
        solutions = [scorer.equilibrium_of_day(day) for scorer, day in pairs]
        return Day(solutions, market.announcement(prices, market.tolls))

    def held_out(self) -> Iterator[Day]:
        """Yield each test day, with every copy's equilibrium and announced price.

        No operator has set tolls on a test day, so its announced price has the equilibrium's tolls.
        """
        by_copy = [scorer.held_out for scorer in self.scorers]
        for day, solutions in enumerate(zip(*by_copy, strict=True)):
            prices = _stack_prices([game.tariff.held_out[day] for game in self._world.games])
            tolls = np.array([solution.tolls for solution in solutions])
            yield Day(solutions, self._world.market.announcement(prices, tolls))

    def scores(self, policy: JointPolicy, day: Day, agents: slice = ALL_AGENTS) -> list[Score]:
        """Return a score of `policy` for each copy in `policy.copies`. The world does not change.

        `day` has each copy's equilibrium and announced prices. `agents` selects the agents whose
        own gap and cost a score reports: all, or a user's one seat.
        """
        world = self._world
        strategies = self.scorers[0].strategies_of(
            world.dynamics, world.state, policy, day.announced
        )
        return [
            self.scorers[copy].score(strategy, day.solutions[copy], agents)
            for copy, strategy in zip(policy.copies.tolist(), strategies, strict=True)
        ]

    def score_round(self, played: Round, agents: slice = ALL_AGENTS) -> Iterator[Score]:
        """Yield the score of the actions really `played`, for each copy that completed a round.

        `agents` selects the agents whose own gap and cost a score reports: all, or one seat.
        """
        days = self._world.market.days_at(played.clock).tolist()
        for copy in np.flatnonzero(self._world.all_copies & played.complete).tolist():
            scorer = self.scorers[copy]
            yield scorer.score_round(played.actions[copy], played.costs[copy], days[copy], agents)


def _stack_prices(prices: list[Floats]) -> Floats:
    """Stack each copy's `prices` (1 or agents, d) into one array (copies, 1 or agents, d)."""
    return np.array(np.broadcast_arrays(*prices))
