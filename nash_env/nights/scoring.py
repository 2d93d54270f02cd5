"""Scoring on nights: every agent plays every stay in every scenario, which gives its exact gap."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from nash_env.core.dynamics import Dynamics
from nash_env.core.exact import ExactScorer, cost_and_peak
from nash_env.core.making import scorer_for
from nash_env.core.scoring import ALL_AGENTS, Score
from nash_env.core.trials import JointPolicy, Turn, play_trials
from nash_env.equilibrium.solving import Solution
from nash_env.errors import InputError
from nash_env.games.base import Game
from nash_env.nights.dynamics import NightsDynamics
from nash_env.nights.equilibrium import NightsSolution, gap_on_arrival, savings, squared_distances
from nash_env.nights.game import Nights
from nash_env.numerics.arrays import Floats, Integers
from nash_env.sets.filling import charging_rules
from nash_env.system.memory import require_memory

#: What each number of a played strategy takes, with the copies that are made on the way.
_NUMBER_BYTES = 24


class NightsScore(Score):
    """Each agent's strategy `x` against one day's equilibrium.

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
        squares = squared_distances(self.solution.game, self.x[self.agents], self.solution.actions)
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
    """A strategy is each agent's profile for each stay, in each of any scenarios."""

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
        assert isinstance(dynamics, NightsDynamics)
        nights = self._nights
        shape = len(policy.copies), nights.n_agents, *nights.strategy_shape
        # Give every strategy an axis for the scenarios. A plan has one entry on it.
        fixed = [(who, x if x.ndim == 5 else x[:, :, :, None]) for who, x in policy.fixed]
        policy = replace(policy, fixed=fixed)
        if policy.actors:
            what = f"Scoring {nights.n_agents:,} agents on every stay and scenario"
            require_memory(_NUMBER_BYTES * math.prod(shape), what)
            strategies = policy.with_fixed(_play_every_case(dynamics, policy, announced))
        elif fixed[0][1].shape[:2] == shape[:2]:  # one learner's plans, too large to copy
            strategies = fixed[0][1]
        else:
            sizes = max(x.shape[2:] for _, x in fixed)
            strategies = policy.with_fixed(np.zeros((*shape[:2], *sizes)))
        if nights.scenarios is None:
            return strategies[:, :, :, 0]
        return np.broadcast_to(strategies, shape)

    def score(self, strategy: Floats, solution: Solution | None, agents: slice) -> Score:
        assert isinstance(solution, NightsSolution)
        return NightsScore(solution, strategy, agents)

    @cached_property
    def rules(self) -> dict[str, Floats]:
        return charging_rules(self._nights.sets)

    def rule_outcomes(self, days: Integers, draws: Integers | None) -> Floats:
        assert draws is not None
        nights, periods = self._nights, np.arange(self.game.dimension)
        stays, scenarios, departures = np.moveaxis(draws, -1, 0)
        best = np.full((*stays.shape, len(periods)), np.nan)
        if self._can_keep(len(self.game.tariff.prices) - 1):
            for day in np.unique(days).tolist():
                tonight = days == day
                strategy = self._equilibrium_or_nan(day).reshape(-1, *nights.base_prices.shape)
                best[tonight] = strategy[stays[tonight], scenarios[tonight]]
        live_prices = nights.tree.scenarios[scenarios[:, :1]]
        is_there, outcomes = periods < departures[..., None], []
        for planned in (*(rule[stays] for rule in self.rules.values()), best):
            taken = planned * is_there
            costs = nights.bills_of(taken) + nights.shortfall * (planned - taken).sum(-1)
            costs += (live_prices * taken).sum(-1)
            outcomes.append(cost_and_peak(self.game, taken, costs, days))
        return np.stack(outcomes, 1)

    def _unknown_equilibrium(self) -> Floats:
        return np.full(self.game.strategy_shape, np.nan)

    def describe(self) -> dict[str, Any]:
        return {"nights": {"stays": self._nights.pool.n_agents, "bills": self._nights.bills}}


scorer_for.register(Nights, NightsScorer)


def _play_every_case(dynamics: NightsDynamics, policy: JointPolicy, announced: Floats) -> Floats:
    """Return what the actors take for each copy, agent, stay and scenario, (B, N, K, S, d)."""
    numbers = dynamics.trial_list.numbers
    if policy.memoryless and numbers.shape[1] > 1:
        taken = _play_each_node_once(dynamics, policy, announced)
    else:
        taken = play_trials(dynamics, policy, announced, np.arange(dynamics.trials)).actions
    return np.asarray(np.take(np.moveaxis(taken, 0, 2), numbers, 2))


def _play_each_node_once(
    dynamics: NightsDynamics, policy: JointPolicy, announced: Floats
) -> Floats:
    """Return the actions of `play_trials`, but ask the actors only where a car has a new choice."""
    copies, agents, taken = len(policy.copies), len(dynamics.rosters[0]), []
    for trials, new_rows in policy.passes(dynamics.trials, agents):
        row_copies = np.resize(policy.copies, len(trials))
        state = dynamics.trial_state(trials, row_copies)
        for period in range(dynamics.view.steps):
            places, choices = dynamics.trial_list.decisions(trials[::copies], period)
            rows = (copies * places[:, None] + np.arange(copies)).ravel()
            actions = np.zeros((len(rows) + copies, agents, 1))  # the last are for absent cars
            if len(rows):
                asked = state.rows(rows)
                observations = dynamics.observe(asked, announced[row_copies[rows]], np.float32)
                actions[: len(rows)] = policy.act(dynamics, Turn(observations, asked, first=True))
            by_trial = actions.reshape(-1, copies, agents, 1)[choices]
            state, _ = dynamics.step(state, by_trial.reshape(-1, agents, 1), None, None)
        taken.append(dynamics.joint_action(state)[:new_rows])
    return np.concatenate(taken).reshape(dynamics.trials, copies, agents, -1)
