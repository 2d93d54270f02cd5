"""Scoring: every figure that monitor, evaluate, compare and tune report. No agent sees any."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nash_env.core.market import Market
from nash_env.core.world import Round
from nash_env.equilibrium.gap import gaps_beside
from nash_env.equilibrium.solving import Solution, solve
from nash_env.errors import InputError, SolveError
from nash_env.games.base import Game
from nash_env.numerics.arrays import Floats, Integers

#: How many coordinates of the played days' solutions are kept, beyond the newest.
_KEPT = 2**18


class Equilibria:
    """Solves a game's days as they are asked for."""

    def __init__(self, game: Game) -> None:
        self.game, self._solved = game, dict[bytes, Solution]()

    def of_day(self, day: int = 0) -> Solution:
        prices = self.game.tariff.prices[day]
        if (key := prices.tobytes()) not in self._solved:
            if len(self._solved) * max(self.game.sets.low.size, 2**8) > _KEPT:
                self._solved.pop(next(iter(self._solved)))
            self._solved[key] = solve(self.game.at(prices))
        return self._solved[key]

    @cached_property
    def held_out(self) -> list[Solution]:
        """All are kept, since each measuring needs them all."""
        return [solve(self.game.at(prices)) for prices in self.game.tariff.held_out]


class Day(NamedTuple):
    """For each copy: a day's equilibrium, and the price (B, 1 or N, d) announced on it."""

    solutions: Sequence[Solution]
    announced: Floats


class Score:
    """A joint action against one day's equilibrium. A figure that means nothing is NaN."""

    def __init__(self, solution: Solution, x: Floats) -> None:
        self.solution, self.x, self._game = solution, x, solution.game

    @cached_property
    def _inside(self) -> Floats:
        return self._game.sets.contains(self.x).astype(np.float64)

    @cached_property
    def gaps(self) -> Floats:
        """Each agent's Nash gap, at the nearest feasible point."""
        with suppress(SolveError):  # no best response could be certified
            x = self.x if self._inside.all() else self._game.sets.project(self.x)
            return gaps_beside(self.solution, x)
        return np.full(len(self.x), np.nan)

    @cached_property
    def costs(self) -> Floats:
        """Each agent's, with the day's prices, and without tolls or noise."""
        with suppress(InputError):  # it is undefined outside the sets
            return self._game.price(self.x)
        return np.full(len(self.x), np.nan)

    @property
    def nash_gap(self) -> float:
        return float(self.gaps.sum())

    @property
    def social_cost(self) -> float:
        return float(self.costs.sum())

    @property
    def distance(self) -> float:
        squares = ((self.x - self.solution.actions) ** 2).sum((-2, -1))  # on nights, by agent
        return float(np.sqrt(squares.mean())) if self.solution.unique else np.nan

    @property
    def arrival_gap(self) -> float:
        """On nights, the Nash gap of charging on arrival."""
        return getattr(self.solution, "arrival_gap", 0.0)

    @property
    def relative_error(self) -> float:
        return float(self.solution.relative_error(self.x))

    @property
    def infeasible_share(self) -> float:
        return float(1 - self._inside.mean())

    @property
    def overload(self) -> float:
        return float(self._game.limits.overload(self.x)) if self._game.limits else np.nan


class Evaluator:
    """Finds the days that each copy of a `market` is held against."""

    def __init__(self, market: Market, solved: Iterable[Equilibria] = ()) -> None:
        self._market, known = market, {id(each.game): each for each in solved}
        self.equilibria = [known.setdefault(id(game), Equilibria(game)) for game in market.games]

    def day(self, clock: Integers | None = None) -> Day:
        """That of the round which follows so many, by default the coming one, at today's tolls."""
        market = self._market
        days = market.days_at(market.clock if clock is None else clock).tolist()
        prices = [game.tariff.prices[day] for game, day in zip(market.games, days, strict=True)]
        solutions = list(map(Equilibria.of_day, self.equilibria, days))
        return Day(solutions, market.announcement(_stacked(prices), market.tolls))

    def held_out(self) -> Iterator[Day]:
        """No operator has seen these days, so each has its equilibrium's tolls."""
        for day, solutions in enumerate(zip(*(e.held_out for e in self.equilibria), strict=True)):
            prices = _stacked([game.tariff.held_out[day] for game in self._market.games])
            tolls = np.array([solution.tolls for solution in solutions])
            yield Day(solutions, self._market.announcement(prices, tolls))

    def played(self, played: Round) -> Iterator[Score]:
        """Of the actions, as they were billed, of each copy that completed this round."""
        days = self._market.days_at(played.clock).tolist()
        for copy in np.flatnonzero(np.broadcast_to(played.complete, len(days))).tolist():
            yield Score(self.equilibria[copy].of_day(days[copy]), played.actions[copy])


def gap_share(scores: Sequence[Score]) -> float:
    """The summed Nash gap over arrival's, so that a day with little at stake counts little."""
    return sum(s.nash_gap for s in scores) / (sum(s.arrival_gap for s in scores) or np.nan)


def _stacked(prices: list[Floats]) -> Floats:
    return np.array(np.broadcast_arrays(*prices))
