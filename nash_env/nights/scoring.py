"""Scoring on nights: every agent plays every stay, which gives its exact Nash gap."""

from functools import cached_property
from typing import Any

import numpy as np

from nash_env.core.dynamics import Dynamics, EpisodicDynamics
from nash_env.core.exact import ExactScorer, cost_and_peak
from nash_env.core.making import scorer_for
from nash_env.core.scoring import ALL_AGENTS, Score
from nash_env.core.trials import JointPolicy, play_trials
from nash_env.equilibrium.solving import Solution
from nash_env.errors import InputError
from nash_env.games.base import Game
from nash_env.nights.equilibrium import NightsSolution, gap_on_arrival, savings, squared_distances
from nash_env.nights.game import Nights
from nash_env.numerics.arrays import Floats, Integers
from nash_env.sets.filling import charging_rules


class NightsScore(Score):
    """Each agent's profile for each stay, `x` (N, K, d), against one day's equilibrium.

    The distance and the relative error are roots of means over the caller's agents.
    """

    infeasible_share = 0.0

    def __init__(self, solution: NightsSolution, x: Floats, agents: slice) -> None:
        self.solution, self.x, self.agents = solution, x, agents

    @cached_property
    def gaps(self) -> Floats:  # type: ignore[override]
        return np.maximum(savings(self.solution.game, self.x), 0.0)

    @cached_property
    def costs(self) -> Floats:  # type: ignore[override]
        return self.solution.game.price(self.x)

    @cached_property
    def distance(self) -> float:  # type: ignore[override]
        squares = squared_distances(self.x[self.agents], self.solution.actions)
        return float(np.sqrt(squares.mean())) if self.solution.unique else np.nan

    @property
    def relative_error(self) -> float:  # type: ignore[override]
        return self.distance / self.solution.length

    own_error = relative_error

    @property
    def reference_gap(self) -> float:  # type: ignore[override]
        if self.agents == ALL_AGENTS:
            return self.solution.arrival_gap
        return gap_on_arrival(self.solution.game, self.x, self.agents)


class NightsScorer(ExactScorer):
    """A strategy is each agent's profile for each stay, (N, K, d)."""

    def __init__(self, nights: Nights, game: Game) -> None:
        super().__init__(game)
        self._nights = nights

    def figures(self, seat: bool, of_policy: bool) -> list[str]:
        if not of_policy:
            raise InputError(
                "A night shows only one stay of each agent, which gives no Nash gap. Pass policy=, "
                "a function from observations to actions, to have it played on every stay."
            )
        names = super().figures(seat, of_policy)
        names.insert(names.index("cost"), "gap_share")
        return names

    def try_policy(
        self, dynamics: Dynamics[Any], state: Any, policy: JointPolicy, announced: Floats
    ) -> Any:
        assert isinstance(dynamics, EpisodicDynamics)
        shape = len(policy.copies), self.game.n_agents, *self.game.sets.shape
        if policy.actors:
            outcomes = play_trials(dynamics, policy, announced, np.arange(dynamics.trials))
            return policy.with_fixed(np.moveaxis(outcomes.actions, 0, 2).copy())
        if policy.fixed[0][1].shape == shape:  # one learner's plans, which are too large to copy
            return policy.fixed[0][1]
        return policy.with_fixed(np.zeros(shape))

    def score(self, strategy: Floats, solution: Solution | None, agents: slice) -> Score:
        assert isinstance(solution, NightsSolution)
        return NightsScore(solution, strategy, agents)

    @cached_property
    def rules(self) -> dict[str, Floats]:
        return charging_rules(self._nights.sets)

    def rule_outcomes(self, days: Integers, draws: Integers | None) -> Floats:
        assert draws is not None
        best = np.full((*draws.shape, self.game.dimension), np.nan)
        if self._can_keep(len(self.game.tariff.prices) - 1):
            for day in np.unique(days).tolist():
                best[days == day] = self._equilibrium_or_nan(day)[draws[days == day]]
        prices = self.game.tariff.prices[days]
        profiles = [*(rule[draws] for rule in self.rules.values()), best]
        return np.stack([cost_and_peak(x, self._nights.bills_of(x), prices) for x in profiles], 1)

    def describe(self) -> dict[str, Any]:
        return {"nights": {"stays": self._nights.pool.n_agents, "bills": self._nights.bills}}


scorer_for.register(Nights, NightsScorer)
