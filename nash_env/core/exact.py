"""Scoring against a certified equilibrium."""

import math
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from nash_env.core.dynamics import Dynamics
from nash_env.core.scoring import Score, Scorer
from nash_env.core.trials import JointPolicy, Turn
from nash_env.equilibrium.gap import gaps_beside
from nash_env.equilibrium.solving import Solution, solve
from nash_env.errors import InputError, SolveError
from nash_env.games.base import Game
from nash_env.games.charging import ChargingGame
from nash_env.numerics.arrays import Floats, Integers
from nash_env.sets.filling import charging_rules

#: At most so many days' solutions are kept, with at most so many coordinates in all.
_KEPT_DAYS, _KEPT_COORDINATES = 1000, 2**24


class ExactScore(Score):
    """A joint action `x` against one day's equilibrium. A figure is worked out when asked for."""

    def __init__(self, solution: Solution, x: Floats, agents: slice) -> None:
        self.solution, self.x, self.agents = solution, x, agents
        self._game = solution.game

    @cached_property
    def _inside(self) -> Floats:
        return self._game.sets.contains(self.x).astype(np.float64)

    @cached_property
    def gaps(self) -> Floats:  # type: ignore[override]
        """Each agent's Nash gap, at the nearest feasible point."""
        with suppress(SolveError):  # no best response could be certified
            x = self.x if self._inside.all() else self._game.sets.project(self.x)
            return gaps_beside(self.solution, x)
        return np.full(len(self.x), np.nan)

    @cached_property
    def costs(self) -> Floats:  # type: ignore[override]
        with suppress(InputError):  # it is undefined outside the sets
            return self._game.price(self.x)
        return np.full(len(self.x), np.nan)

    @property
    def distance(self) -> float:  # type: ignore[override]
        unique = self.solution.unique
        return float(np.linalg.norm(self.x - self.solution.actions)) if unique else np.nan

    @property
    def relative_error(self) -> float:  # type: ignore[override]
        return float(self.solution.relative_error(self.x))

    @property
    def own_error(self) -> float:  # type: ignore[override]
        best = self.solution.actions[self.agents]
        length = np.linalg.norm(best)
        if np.isnan(self.relative_error) or length <= 100 * self.solution.tolerance:
            return np.nan
        return float(np.linalg.norm(self.x[self.agents] - best) / length)

    @property
    def infeasible_share(self) -> float:  # type: ignore[override]
        return float(1 - self._game.sets.nearly_contains(self.x)[self.agents].mean())

    @property
    def overload(self) -> float:  # type: ignore[override]
        return float(self._game.limits.overload(self.x)) if self._game.limits else np.nan


class ExactScorer(Scorer):
    """The scorer of a repeated game. It solves the days as they are asked for."""

    def __init__(self, game: Game) -> None:
        super().__init__(game)
        self._solved: dict[bytes, Solution] = {}
        self._outcomes_by_day: dict[int, Floats] = {}

    def of_day(self, day: int = 0) -> Solution:
        prices = self.game.tariff.prices[day]
        if (key := prices.tobytes()) not in self._solved:
            if self._solved and not self._can_keep(len(self._solved)):
                self._solved.pop(next(iter(self._solved)))
            self._solved[key] = solve(self.game.at(prices))
        return self._solved[key]

    def _can_keep(self, days: int) -> bool:
        size = max(self.game.sets.low.size, math.prod(self.game.strategy_shape))
        return days <= _KEPT_DAYS and days * size <= _KEPT_COORDINATES

    @cached_property
    def held_out(self) -> list[Solution]:
        return [solve(self.game.at(prices)) for prices in self.game.tariff.held_out]

    def figures(self, seat: bool, of_policy: bool) -> list[str]:
        names = ["nash_gap", "distance", "relative_error"]
        if seat:
            names.append("own_gap")
        if self.game.limits:
            names.append("overload")
        names += ["cost", "infeasible_share"]
        return [*names, "own_error"] if seat else names

    def try_policy(
        self, dynamics: Dynamics[Any], state: Any, policy: JointPolicy, announced: Floats
    ) -> Any:
        turn = Turn(dynamics.observe(state, announced, np.float64), state, first=True)
        return policy.with_fixed(policy.act(dynamics, turn))

    def score(self, strategy: Floats, solution: Solution | None, agents: slice) -> Score:
        assert solution is not None
        return ExactScore(solution, strategy, agents)

    @cached_property
    def rules(self) -> dict[str, Floats]:
        cars = self.game.plain
        return charging_rules(cars.sets) if isinstance(cars, ChargingGame) else {}

    def rule_outcomes(self, days: Integers, draws: Integers | None) -> Floats:
        for day in set(days.tolist()) - self._outcomes_by_day.keys():
            x = np.array([*self.rules.values(), self._equilibrium_or_nan(day)])
            costs = self.game.plain.price(np.nan_to_num(x))
            self._outcomes_by_day[day] = cost_and_peak(self.game, x, costs, np.array([day]))
        return np.array([self._outcomes_by_day[day] for day in days.tolist()])

    def _equilibrium_or_nan(self, day: int) -> Floats:
        """Return a day's equilibrium, or NaN if it is uncertified, or one of too many days."""
        if len(self.game.tariff.prices) <= _KEPT_DAYS:
            with suppress(SolveError):
                return self.of_day(day).actions
        return self._unknown_equilibrium()

    def _unknown_equilibrium(self) -> Floats:
        return np.full(self.game.sets.shape, np.nan)


def cost_and_peak(game: Game, x: Floats, costs: Floats, days: Integers) -> Floats:
    """Return the total cost and the highest load, (T, 2), of T joint actions `x` (T, N, d).

    `costs` (T, N) are the agents' own, without the prices of the `days`. The load includes any
    base load.
    """
    totals = costs.sum(1) + (game.tariff.prices[days] * x).sum(2).sum(1)
    return np.column_stack([totals, (x.sum(1) + game.base_loads(days)).max(1)])
