"""Finding the days on which a world's copies are scored, and scoring them there."""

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
    """For each copy: a day's equilibrium if it is known, and the price (B, 1 or N, d) announced."""

    solutions: Sequence[Solution | None]
    announced: Floats


class Evaluator:
    """Holds a scorer for each copy of a `world`. It takes over any of `scorers` that fit."""

    def __init__(self, world: World, scorers: Iterable[Scorer] = ()) -> None:
        by_game = {scorer.game: scorer for scorer in scorers}
        for game in set(world.games) - by_game.keys():
            by_game[game] = make_scorer(game)
        self._world = world
        self.scorers = [by_game[game] for game in world.games]

    def day(self, clock: Integers | None = None) -> Day:
        """Return each copy's day in the round after `clock` rounds, by default the next round.

        The announced price holds the tolls that are in force now.
        """
        market = self._world.market
        days = market.days_at(market.clock if clock is None else clock).tolist()
        pairs = list(zip(self.scorers, days, strict=True))
        prices = _stacked([scorer.game.tariff.prices[day] for scorer, day in pairs])
        solutions = [scorer.of_day(day) for scorer, day in pairs]
        return Day(solutions, market.announcement(prices, market.tolls))

    def held_out(self) -> Iterator[Day]:
        """Yield the test days. No operator has seen them, so each has its equilibrium's tolls."""
        by_copy = [scorer.held_out for scorer in self.scorers]
        for day, solutions in enumerate(zip(*by_copy, strict=True)):
            prices = _stacked([game.tariff.held_out[day] for game in self._world.games])
            tolls = np.array([solution.tolls for solution in solutions])
            yield Day(solutions, self._world.market.announcement(prices, tolls))

    def scores(self, policy: JointPolicy, day: Day, agents: slice = ALL_AGENTS) -> list[Score]:
        """Score `policy` on `day` in each of its copies, for a caller who plays these `agents`."""
        world = self._world
        strategies = self.scorers[0].try_policy(world.dynamics, world.state, policy, day.announced)
        return [
            self.scorers[copy].score(strategy, day.solutions[copy], agents)
            for copy, strategy in zip(policy.copies.tolist(), strategies, strict=True)
        ]

    def played(self, played: Round, agents: slice = ALL_AGENTS) -> Iterator[Score]:
        """Score the actions, as they were billed, of each copy that completed a round."""
        days = self._world.market.days_at(played.clock).tolist()
        for copy in np.flatnonzero(self._world.everyone & played.complete).tolist():
            actions, costs = played.actions[copy], played.costs[copy]
            yield self.scorers[copy].score_round(actions, costs, days[copy], agents)


def _stacked(prices: list[Floats]) -> Floats:
    return np.array(np.broadcast_arrays(*prices))
