"""The scorer of a repeated game, which measures play against a certified equilibrium."""

import math
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from nash_env.core.dynamics import Dynamics
from nash_env.core.scoring import Score, Scorer
from nash_env.core.trials import JointPolicy, Turn
from nash_env.equilibrium.gap import nash_gap_with_solution
from nash_env.equilibrium.solving import Solution, solve
from nash_env.errors import InputError, SolveError
from nash_env.games.base import Game
from nash_env.games.charging import ChargingGame
from nash_env.numerics.arrays import Floats, Integers
from nash_env.sets.filling import charging_rules

#: A scorer caches the equilibria of at most this many days.
_MAX_CACHED_DAYS = 1000
#: The cached equilibria have at most this many coordinates in all.
_MAX_CACHED_COORDINATES = 2**24
#: An equilibrium action counts as zero if it is no longer than this many solver tolerances.
_ZERO_TOLERANCES = 100


class ExactScore(Score):
    """The score of a joint action `x` (agents, d) against one day's equilibrium, `solution`.

    `agents` are those that the caller plays. Each figure is computed only when it is read.
    """

    def __init__(self, solution: Solution, x: Floats, agents: slice) -> None:
        """Store the joint action `x` (agents, d) to score, and the equilibrium `solution`.

        `agents` selects the agents whose own gap, cost and error are reported: all, or one seat.
        """
        self.solution = solution
        self.x = x
        self.agents = agents
        self._game = solution.game

    @cached_property
    def _is_feasible(self) -> Floats:
        """For each agent, 1.0 if its action lies in its set, and 0.0 if not."""
        return self._game.sets.contains(self.x).astype(np.float64)

    @cached_property
    def gaps(self) -> Floats:  # type: ignore[override]
        """What each agent could save by changing its action alone, its Nash gap, (agents,).

        The scored joint action is first projected onto the action sets. All entries are NaN if a
        best response cannot be certified.
        """
        with suppress(SolveError):  # no best response could be certified
            x = self.x if self._is_feasible.all() else self._game.sets.project(self.x)
            return nash_gap_with_solution(self.solution, x)
        return np.full(len(self.x), np.nan)

    @cached_property
    def costs(self) -> Floats:  # type: ignore[override]
        """Each agent's cost at the scored joint action, without tolls, (agents,).

        All entries are NaN if the game's costs are undefined there.
        """
        with suppress(InputError):  # some games' costs are undefined outside the sets
            return self._game.price(self.x)
        return np.full(len(self.x), np.nan)

    @property
    def distance(self) -> float:  # type: ignore[override]
        """The scored joint action's Euclidean distance to the equilibrium; NaN if not unique."""
        unique = self.solution.unique
        return float(np.linalg.norm(self.x - self.solution.actions)) if unique else np.nan

    @property
    def relative_error(self) -> float:  # type: ignore[override]
        """‖x − x*‖ / ‖x*‖, for the scored joint action x and the equilibrium x*.

        It is NaN if the equilibrium is zero or not unique.
        """
        return float(self.solution.relative_error(self.x))

    @property
    def own_error(self) -> float:  # type: ignore[override]
        """‖x − x*‖ / ‖x*‖ over only the agents that the user plays, `self.agents`.

        x is the scored joint action, and x* the equilibrium. It is NaN if the equilibrium is not
        unique, or if it is zero for those agents or as a whole.
        """
        equilibrium = self.solution.actions[self.agents]
        length = np.linalg.norm(equilibrium)
        if np.isnan(self.relative_error) or length <= _ZERO_TOLERANCES * self.solution.tolerance:
            return np.nan
        return float(np.linalg.norm(self.x[self.agents] - equilibrium) / length)

    @property
    def infeasible_share(self) -> float:  # type: ignore[override]
        """The share of the caller's agents whose action is outside its set, beyond rounding."""
        return float(1 - self._game.sets.nearly_contains(self.x)[self.agents].mean())

    @property
    def overload(self) -> float:  # type: ignore[override]
        """The largest excess over a shared limit as a share of the limit, or NaN with no limits."""
        return float(self._game.limits.overload(self.x)) if self._game.limits else np.nan


class ExactScorer(Scorer):
    """The scorer of a repeated `game`. It solves each day's equilibrium when first needed."""

    def __init__(self, game: Game) -> None:
        """Store the `game` to score, and start with empty caches.

        They will hold each day's equilibrium, and the cost and peak load of the baseline rules.
        """
        super().__init__(game)
        self._solutions_by_prices: dict[bytes, Solution] = {}
        self._outcomes_by_day: dict[int, Floats] = {}

    def equilibrium_of_day(self, day: int = 0) -> Solution:
        """Return the equilibrium of day number `day`, solving for it unless it is in the cache.

        Days with equal prices share an entry. A full cache drops its oldest entry.
        """
        prices = self.game.tariff.prices[day]
        key = prices.tobytes()
        cache = self._solutions_by_prices
        if key not in cache:
            if cache and not self._fits_in_cache(len(cache)):
                cache.pop(next(iter(cache)))
            cache[key] = solve(self.game.at(prices))
        return cache[key]

    def _fits_in_cache(self, days: int) -> bool:
        """Return whether the equilibria of this number of `days` fit in the cache."""
        size = max(self.game.sets.low.size, math.prod(self.game.strategy_shape))
        return days <= _MAX_CACHED_DAYS and days * size <= _MAX_CACHED_COORDINATES

    @cached_property
    def held_out(self) -> list[Solution]:
        """The equilibrium of each test day. All are solved on first use."""
        return [solve(self.game.at(prices)) for prices in self.game.tariff.held_out]

    def figure_names(self, seat: bool, of_policy: bool) -> list[str]:
        """Return the names of the figures that a monitor records in this game, such as "nash_gap".

        `seat`, for a user who plays one agent, adds "own_gap" and "own_error". A game with shared
        limits adds "overload". `of_policy` makes no difference here.
        """
        names = ["nash_gap", "distance", "relative_error"]
        if seat:
            names.append("own_gap")
        if self.game.limits:
            names.append("overload")
        names += ["cost", "infeasible_share"]
        if seat:
            names.append("own_error")
        return names

    def strategies_of(
        self, dynamics: Dynamics[Any], state: Any, policy: JointPolicy, announced: Floats
    ) -> Any:
        """Return the joint actions (copies, agents, d) that `policy` would play next.

        The policy is called once, on the observations of `state` and the `announced` prices.
        """
        turn = Turn(dynamics.observe(state, announced, np.float64), state, first=True)
        return policy.write_fixed_strategies(policy.act(dynamics, turn))

    def score(self, strategy: Floats, solution: Solution | None, agents: slice) -> Score:
        """Return the score of the joint action `strategy` (agents, d) against an equilibrium.

        `solution` is that equilibrium, and must not be None. `agents` selects the agents whose own
        gap, cost and error the score reports: all, or one seat.
        """
        assert solution is not None
        return ExactScore(solution, strategy, agents)

    @cached_property
    def rules(self) -> dict[str, Floats]:
        """The joint actions (agents, d) of the baseline rules "arrival" and "flat", by name.

        The dict is empty unless the game is a charging game.
        """
        plain = self.game.plain
        return charging_rules(plain.sets) if isinstance(plain, ChargingGame) else {}

    def rule_outcomes(self, days: Integers, draws: Integers | None) -> Floats:
        """Return the total cost and peak load of three ways to charge, on each day in `days`.

        The result is (days, 3, 2): for the rules "arrival" and "flat" and then the equilibrium, the
        cost and the peak. Those of an unknown equilibrium are NaN. Each day's figures are cached.
        `draws` is not used.
        """
        for day in set(days.tolist()) - self._outcomes_by_day.keys():
            x = np.array([*self.rules.values(), self._equilibrium_or_nan(day)])
            costs = self.game.plain.price(np.nan_to_num(x))
            self._outcomes_by_day[day] = cost_and_peak(self.game, x, costs, np.array([day]))
        return np.array([self._outcomes_by_day[day] for day in days.tolist()])

    def _equilibrium_or_nan(self, day: int) -> Floats:
        """Return the equilibrium joint action of day number `day`, or an array of NaN.

        It is NaN if the equilibrium cannot be certified, or the game has too many days to cache.
        """
        if len(self.game.tariff.prices) <= _MAX_CACHED_DAYS:
            with suppress(SolveError):
                return self.equilibrium_of_day(day).actions
        return self._unknown_equilibrium()

    def _unknown_equilibrium(self) -> Floats:
        """Return an array of NaN in the shape of an equilibrium, (agents, d)."""
        return np.full(self.game.sets.shape, np.nan)


def cost_and_peak(game: Game, x: Floats, costs: Floats, days: Integers) -> Floats:
    """Return the total cost and the peak load, (rounds, 2), of joint actions in `game`.

    The total includes the day's prices, and the load includes any base load.

    Args:
        x: the joint actions, (rounds, agents, periods).
        costs: each agent's cost without the day's prices, (rounds, agents).
        days: the day of each round, or one day for all.
    """
    totals = costs.sum(1) + (game.tariff.prices[days] * x).sum(2).sum(1)
    peaks = (x.sum(1) + game.base_loads(days)).max(1)
    return np.column_stack([totals, peaks])
