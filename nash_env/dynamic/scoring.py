"""Scoring a policy in a `DynamicGame`: its costs on fixed episodes, and the user's Nash gap."""

import warnings
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from nash_env.core.dynamics import Dynamics
from nash_env.core.making import scorer_for
from nash_env.core.scoring import Score, Scorer
from nash_env.core.trials import JointPolicy, Turn, nearly_equal, play_trials
from nash_env.dynamic.dynamics import UsersDynamics
from nash_env.dynamic.game import DynamicGame
from nash_env.equilibrium.solving import Solution
from nash_env.errors import InputError
from nash_env.games.base import Game
from nash_env.numerics.arrays import Floats, as_finite

#: The measures that a comparison can fill even if the game has no `nash_gap`.
_MEASURES_WITHOUT_GAP = ("social_cost", "infeasible_share", "played_cost")
#: To detect a memory, this many of the trials' last turns are put to the policy again.
_REPEATED_TURNS = 32


class UsersScorer(Scorer):
    """The scorer of a `DynamicGame`. It knows no equilibrium, and uses any `nash_gap` of the user.

    `plain` and `game` are the same game, since a `DynamicGame` has no days or limits.
    """

    def __init__(self, plain: DynamicGame, game: Game) -> None:
        """Prepare to score `game`, and set `measures` to the names of the figures that it can give.

        `plain` is the same game, since it has no prices by day or limits to strip. The measures
        include Nash gaps only if the game has a `nash_gap`.
        """
        super().__init__(game)
        self._game = plain
        self._has_gap = "nash_gap" in plain.users_functions.functions
        self.measures = _MEASURES_WITHOUT_GAP
        if self._has_gap:
            gap_measures = ("nash_gap", "first_side_gap", "second_side_gap")
            self.measures = (*gap_measures, *_MEASURES_WITHOUT_GAP)

    def figure_names(self, seat: bool, of_policy: bool) -> list[str]:
        """Return the names of the figures that this scorer can put in a record of measurements.

        They are "social_cost", and "cost" if the caller plays one agent, a `seat`. If a policy is
        measured (`of_policy`) and not a played round, a game that defines its Nash gap adds
        "nash_gap", and for a seat "own_gap".
        """
        names = ["social_cost", "cost"] if seat else ["social_cost"]
        if self._has_gap and of_policy:
            names += ["nash_gap", "own_gap"] if seat else ["nash_gap"]
        return names

    def strategies_of(
        self, dynamics: Dynamics[Any], state: Any, policy: JointPolicy, announced: Floats
    ) -> list[Any]:
        """Play `policy` on the fixed test episodes, and return a list with a tuple for each copy.

        A tuple is the strategy that `score` takes: each agent's mean cost (agents,), a
        `_PolicyRecorder` that can call the policy again, and the copy's position in
        `policy.copies`. `announced` has a row of prices for each copy, which this game does not
        show. `state` is not used.
        """
        assert isinstance(dynamics, UsersDynamics)
        recorder = _PolicyRecorder(dynamics, policy)
        recorded_policy = replace(policy, actors=[(slice(None), recorder.act)], fixed=())
        trials = np.arange(dynamics.trials)
        mean_costs = play_trials(dynamics, recorded_policy, announced, trials).costs.mean(0)
        return [(costs, recorder, position) for position, costs in enumerate(mean_costs)]

    def score(self, strategy: Any, solution: Solution | None, agents: slice) -> Score:
        """Return the score of a `strategy` from `strategies_of`, for a caller who plays `agents`.

        Its gaps are computed when first read, or are NaN if the game has no `nash_gap`. `solution`
        is not used.
        """
        costs, recorder, position = strategy
        if not self._has_gap:
            return Score(np.full(len(costs), np.nan), costs, agents)
        return _LazyGapScore(partial(self._compute_gaps, recorder, position), costs, agents)

    def _compute_gaps(self, recorder: "_PolicyRecorder", position: int) -> Floats:
        """Return each agent's Nash gap, (agents,), by calling the user's `nash_gap` on a policy.

        That policy is `recorder`'s in the copy at `position`, with its actions projected onto the
        action sets. Warn first if the policy seems to have a memory.
        """
        game = self._game
        name = f"nash_gap of {self.game.name!r}"
        n_agents = game.n_agents
        size = game.observation_size

        def policy(observations: Any) -> Floats:
            """Return the scored policy's actions for `observations`, projected onto the sets.

            `observations` must be finite and (rows, agents, size), or InputError is raised. The
            result is (rows, agents, action size).
            """
            values = as_finite(observations, f"What {name} showed the policy")
            if values.shape[1:] != (n_agents, size) or not len(values):
                raise InputError(
                    f"{name} showed the policy {values.shape}, not (B, {n_agents}, {size}). Pass "
                    "observations of that shape, for any number B of copies."
                )
            return game.sets.project(recorder.respond(position, values.astype(np.float32)))

        recorder.warn_if_it_remembers()
        gaps = as_finite(game.users_functions.call("nash_gap", policy), f"What {name} returned")
        if gaps.shape != (n_agents,):
            raise InputError(
                f"{name} returned shape {gaps.shape}, not one gap an agent, {(n_agents,)}."
            )
        return gaps.copy()

    def score_round(self, actions: Floats, costs: Floats, day: int, agents: slice) -> Score:
        """Return a score of one played episode's `costs` (agents,), for a caller's `agents`.

        One episode gives no Nash gap, so the gaps are NaN. `actions` and `day` are not used.
        """
        return Score(np.full(len(costs), np.nan), costs, agents)

    def describe(self) -> dict[str, Any]:
        """Return the number of steps in an episode, as the field "steps" for a result folder."""
        return {"steps": self._game.steps}


scorer_for.register(DynamicGame, UsersScorer)


class _LazyGapScore(Score):
    """A score with known `costs`, which calls `compute_gaps` only when a gap is first read."""

    def __init__(self, compute_gaps: Callable[[], Floats], costs: Floats, agents: slice) -> None:
        """Store each agent's `costs` (agents,), and the slice of `agents` that the caller plays.

        `compute_gaps()` returns each agent's Nash gap, (agents,). It is not called yet.
        """
        self._compute_gaps = compute_gaps
        self.costs = costs
        self.agents = agents

    @cached_property
    def gaps(self) -> Floats:  # type: ignore[override]
        """Each agent's Nash gap, (agents,), from the user's `nash_gap`."""
        return self._compute_gaps()


class _PolicyRecorder:
    """Calls a `policy` for all agents in `dynamics`, and records its latest turns and actions."""

    def __init__(self, dynamics: UsersDynamics, policy: JointPolicy) -> None:
        """Wrap `policy`, which acts in `dynamics`, with an empty record of turns and actions."""
        self._dynamics = dynamics
        self._policy = policy
        self._history: deque[tuple[Turn, Floats]] = deque(maxlen=_REPEATED_TURNS)

    def act(self, turn: Turn) -> Floats:
        """Return the policy's actions of all agents for `turn`, (rows, agents, action size).

        The turn and the actions are added to the record that `warn_if_it_remembers` checks.
        """
        actions = self._policy.write_fixed_strategies(self._policy.act(self._dynamics, turn))
        self._history.append((turn, actions))
        return actions

    def warn_if_it_remembers(self) -> None:
        """Warn if the policy answers a recorded turn differently when it begins an episode.

        This also clears the record and stops recording, so the warning comes at most once.
        """
        history = self._history
        self._history = deque(maxlen=0)
        if not all(
            nearly_equal(actions, self.act(turn._replace(first=True))) for turn, actions in history
        ):
            warnings.warn(
                "This policy answers the same observation in two ways: it remembers, or is random. "
                "The game's nash_gap asks it one observation at a time, so the Nash gap may be "
                "wrong. The social_cost is not affected. For a reliable gap, score a deterministic "
                "policy with no memory.",
                stacklevel=2,
            )

    def respond(self, position: int, observations: Any) -> Floats:
        """Return the policy's actions for any number of `observations` (rows, agents, size).

        The actions are (rows, agents, action size), from the copy at `position` in the policy's
        `copies`. Each observation is shown as if it began an episode.
        """
        with_extras = self._dynamics.with_extras(observations)
        copies = len(self._policy.copies)
        answers = []
        for items, new_rows in self._policy.batches(*observations.shape[:2]):
            actions = self.act(Turn(with_extras[items], state=None, first=True))
            answers.append(actions[position:new_rows:copies])
        return np.concatenate(answers)
