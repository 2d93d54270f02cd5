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
from nash_env.nights.equilibrium import (
    NightsSolution,
    best_response_savings,
    gap_on_arrival,
    squared_distances,
)
from nash_env.nights.game import Nights
from nash_env.numerics.arrays import Floats, Integers
from nash_env.sets.filling import charging_rules
from nash_env.system.memory import require_memory

#: The memory needed for each number of a played strategy, with the copies made on the way.
_BYTES_PER_NUMBER = 24


class NightsScore(Score):
    """The figures of the agents' strategies `x` against one day's equilibrium, `solution`.

    `agents` is the slice of agents that the caller plays. Each figure is computed when it is read.
    """

    infeasible_share = 0.0

    def __init__(self, solution: NightsSolution, x: Floats, agents: slice) -> None:
        """Store the strategies `x` (agents, *strategy_shape) to score against `solution`.

        `solution` is one day's equilibrium, and `agents` selects the agents that the caller plays.
        """
        self.solution = solution
        self.x = x
        self.agents = agents

    @cached_property
    def gaps(self) -> Floats:  # type: ignore[override]
        """Each agent's Nash gap: what its best response would save on an average night."""
        return np.maximum(best_response_savings(self.solution.game, self.x), 0.0)

    @cached_property
    def costs(self) -> Floats:  # type: ignore[override]
        """Each agent's expected cost of a night."""
        return self.solution.game.price(self.x)

    @cached_property
    def distance(self) -> float:  # type: ignore[override]
        """The root mean square distance of the caller's agents' strategies from the equilibrium.

        It is NaN if the equilibrium is not unique.
        """
        squares = squared_distances(self.solution.game, self.x[self.agents], self.solution.actions)
        return float(np.sqrt(squares.mean())) if self.solution.unique else np.nan

    @property
    def relative_error(self) -> float:  # type: ignore[override]
        """The caller's agents' `distance` from the equilibrium, over the equilibrium's norm.

        It is NaN if the equilibrium is zero or not unique.
        """
        return self.distance / self.solution.length

    own_error = relative_error

    @property
    def reference_gap(self) -> float:  # type: ignore[override]
        """The summed Nash gap that the caller's agents would have if they charged on arrival."""
        if self.agents == ALL_AGENTS:
            return self.solution.arrival_gap
        return gap_on_arrival(self.solution.game, self.x, self.agents)


class NightsScorer(ExactScorer):
    """The scorer of `game`, which is the game `nights` with any prices by day.

    It turns a policy into a strategy for each agent: a profile for each stay, in each scenario.
    """

    def __init__(self, nights: Nights, game: Game) -> None:
        """Set up the scoring of `game`, which is the game `nights` with any prices by day."""
        super().__init__(game)
        self._nights = nights

    def figure_names(self, seat: bool, of_policy: bool) -> list[str]:
        """Return the names of the figures in a monitor's record, among them "gap_share".

        `seat` says that the caller plays one agent, and adds "own_gap" and "own_error". Raise
        `InputError` unless `of_policy` says that a policy is scored, because one night as it was
        played cannot be scored.
        """
        if not of_policy:
            raise InputError(
                "A night shows only one stay of each agent, which gives no Nash gap. Pass policy=, "
                "a function from observations to actions, to have it played on every stay."
            )
        names = super().figure_names(seat, of_policy)
        names.insert(names.index("cost"), "gap_share")
        return names

    def strategies_of(
        self, dynamics: Dynamics[Any], state: Any, policy: JointPolicy, announced: Floats
    ) -> Any:
        """Play `policy` on every stay in every scenario, and return the energy that it takes.

        The result is (the policy's copies, agents, *strategy_shape), and may be a read-only view.
        `announced` are the prices that each copy is shown. The nights are played by `dynamics` on
        new states, so `state` is not used.
        """
        assert isinstance(dynamics, NightsDynamics)
        nights = self._nights
        shape = len(policy.copies), nights.n_agents, *nights.strategy_shape

        # Give every fixed strategy an axis for the scenarios, of length 1 if it ignores them.
        fixed = [(agents, x if x.ndim == 5 else x[:, :, :, None]) for agents, x in policy.fixed]
        policy = replace(policy, fixed=fixed)
        fixed_strategies = [x for _, x in fixed]

        if policy.actors:
            task = f"Scoring {nights.n_agents:,} agents on every stay and scenario"
            require_memory(_BYTES_PER_NUMBER * math.prod(shape), task)
            strategies = policy.write_fixed_strategies(
                _play_every_case(dynamics, policy, announced)
            )
        elif fixed_strategies[0].shape[:2] == shape[:2]:
            # One learner's strategies cover all copies and agents, and are too large to copy.
            strategies = fixed_strategies[0]
        else:
            largest_shape = max(x.shape[2:] for x in fixed_strategies)
            strategies = policy.write_fixed_strategies(np.zeros((*shape[:2], *largest_shape)))

        if nights.scenarios is None:
            return strategies[:, :, :, 0]
        return np.broadcast_to(strategies, shape)

    def score(self, strategy: Floats, solution: Solution | None, agents: slice) -> Score:
        """Return the score of `strategy` (agents, *strategy_shape) against an equilibrium.

        `solution` is the equilibrium of one day, and must not be None. `agents` are those that the
        caller plays.
        """
        assert isinstance(solution, NightsSolution)
        return NightsScore(solution, strategy, agents)

    @cached_property
    def rules(self) -> dict[str, Floats]:
        """The profiles (stays, periods) of the reference rules "arrival" and "flat", by name.

        Under "arrival" a car charges at its limit until it is full. Under "flat" it takes the same
        share of its limit in every period.
        """
        return charging_rules(self._nights.sets)

    def rule_outcomes(self, days: Integers, draws: Integers | None) -> Floats:
        """Return the total cost and peak load that played nights would have had under three rules.

        `days` (nights,) is each night's day. `draws` (nights, agents, 3), which is required, has
        each car's stay, scenario and first period of absence after leaving early. The result is
        (nights, 3, 2): for "arrival", "flat" and the equilibrium, the cost and the peak. The days'
        equilibria are solved and cached. The figures of one that is not known are NaN.
        """
        assert draws is not None
        nights = self._nights
        periods = np.arange(self.game.dimension)
        stays, scenarios, departures = np.moveaxis(draws, -1, 0)

        equilibrium = np.full((*stays.shape, len(periods)), np.nan)
        if self._fits_in_cache(len(self.game.tariff.prices) - 1):
            for day in np.unique(days).tolist():
                on_day = days == day
                strategy = self._equilibrium_or_nan(day).reshape(-1, *nights.base_prices.shape)
                equilibrium[on_day] = strategy[stays[on_day], scenarios[on_day]]

        live_prices = nights.tree.scenarios[scenarios[:, :1]]
        is_present = periods < departures[..., None]
        outcomes = []
        for planned in (*(rule[stays] for rule in self.rules.values()), equilibrium):
            taken = planned * is_present
            costs = nights.bills_of(taken) + nights.shortfall * (planned - taken).sum(-1)
            costs += (live_prices * taken).sum(-1)
            outcomes.append(cost_and_peak(self.game, taken, costs, days))
        return np.stack(outcomes, 1)

    def _unknown_equilibrium(self) -> Floats:
        """Return a strategy filled with NaN, which stands for an equilibrium that is not known."""
        return np.full(self.game.strategy_shape, np.nan)

    def describe(self) -> dict[str, Any]:
        """Return the fields that a result folder records for this game.

        They are {"nights": {"stays": the number of stays, "bills": "period" or "night"}}.
        """
        return {"nights": {"stays": self._nights.pool.n_agents, "bills": self._nights.bills}}


scorer_for.register(Nights, NightsScorer)


def _play_every_case(dynamics: NightsDynamics, policy: JointPolicy, announced: Floats) -> Floats:
    """Play `policy` on every stay in every scenario, with the prices `announced` to each copy.

    Return the energy that it takes, (copies, agents, stays, scenarios, periods).
    """
    trial_numbers = dynamics.trial_list.numbers
    has_several_scenarios = trial_numbers.shape[1] > 1
    if policy.memoryless and has_several_scenarios:
        taken = _play_each_node_once(dynamics, policy, announced)
    else:
        taken = play_trials(dynamics, policy, announced, np.arange(dynamics.trials)).actions
    return np.asarray(np.take(np.moveaxis(taken, 0, 2), trial_numbers, 2))


def _play_each_node_once(
    dynamics: NightsDynamics, policy: JointPolicy, announced: Floats
) -> Floats:
    """Play a memoryless `policy` on all trials, with the prices `announced` to each copy.

    A trial is one stay in one scenario, as `dynamics` lists them. Return the energy that the policy
    takes, (trials, copies, agents, periods). To save work, trials with the same stay and the same
    prices so far share one call of the policy.
    """
    copies = len(policy.copies)
    agents = len(dynamics.rosters[0])
    taken = []
    for trials, new_rows in policy.batches(dynamics.trials, agents):
        # The state has a row for each trial and copy, and the copy changes fastest.
        row_copies = np.resize(policy.copies, len(trials))
        state = dynamics.trial_state(trials, row_copies)
        for period in range(dynamics.view.steps):
            leaders, groups = dynamics.trial_list.group_by_decision(trials[::copies], period)
            rows = (copies * leaders[:, None] + np.arange(copies)).ravel()
            # The extra rows at the end stay zero. They serve group -1, the cars that are absent.
            actions = np.zeros((len(rows) + copies, agents, 1))
            if len(rows):
                row_states = state.select(rows)
                observations = dynamics.observe(row_states, announced[row_copies[rows]], np.float32)
                actions[: len(rows)] = policy.act(
                    dynamics, Turn(observations, row_states, first=True)
                )
            by_trial = actions.reshape(-1, copies, agents, 1)[groups]
            state, _ = dynamics.step(state, by_trial.reshape(-1, agents, 1), None, None)
        taken.append(dynamics.joint_action(state)[:new_rows])
    return np.concatenate(taken).reshape(dynamics.trials, copies, agents, -1)
