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
from nash_env.core.trials import JointPolicy, Turn, agree, play_trials
from nash_env.dynamic.dynamics import UsersDynamics
from nash_env.dynamic.game import DynamicGame
from nash_env.equilibrium.solving import Solution
from nash_env.errors import InputError
from nash_env.games.base import Game
from nash_env.numerics.arrays import Floats, as_finite

_ALWAYS = ("social_cost", "infeasible_share", "played_cost")
#: So many of the trials' last questions are asked again, out of their order.
_ASKED_AGAIN = 32


class UsersScorer(Scorer):
    """A strategy is each agent's mean cost over the trials, and a way to ask its policy."""

    def __init__(self, plain: DynamicGame, game: Game) -> None:
        super().__init__(game)
        self._game, self._has_gap = plain, "nash_gap" in plain.rules.functions
        self.measures = _ALWAYS
        if self._has_gap:
            self.measures = ("nash_gap", "first_side_gap", "second_side_gap", *_ALWAYS)

    def figures(self, seat: bool, of_policy: bool) -> list[str]:
        names = ["social_cost", "cost"] if seat else ["social_cost"]
        if self._has_gap and of_policy:
            names += ["nash_gap", "own_gap"] if seat else ["nash_gap"]
        return names

    def try_policy(
        self, dynamics: Dynamics[Any], state: Any, policy: JointPolicy, announced: Floats
    ) -> list[Any]:
        assert isinstance(dynamics, UsersDynamics)
        recorder = _Recorder(dynamics, policy)
        whole = replace(policy, actors=[(slice(None), recorder.act)], fixed=())
        costs = play_trials(dynamics, whole, announced, np.arange(dynamics.trials)).costs.mean(0)
        return [(own, recorder, place) for place, own in enumerate(costs)]

    def score(self, strategy: Any, solution: Solution | None, agents: slice) -> Score:
        costs, recorder, place = strategy
        if not self._has_gap:
            return Score(np.full(len(costs), np.nan), costs, agents)
        return _ScoreWithGaps(partial(self._gaps, recorder, place), costs, agents)

    def _gaps(self, recorder: "_Recorder", place: int) -> Floats:
        """Call the user's `nash_gap` with the nearest feasible actions of the `place`-th copy."""
        game, name = self._game, f"nash_gap of {self.game.name!r}"
        n, size = game.n_agents, game.observation_size

        def policy(observations: Any) -> Floats:
            values = as_finite(observations, f"What {name} showed the policy")
            if values.shape[1:] != (n, size) or not len(values):
                raise InputError(f"{name} showed the policy {values.shape}, not (B, {n}, {size}).")
            return game.sets.project(recorder.respond(place, values.astype(np.float32)))

        recorder.warn_if_it_remembers()
        gaps = as_finite(game.rules.call("nash_gap", policy), f"What {name} returned")
        if gaps.shape != (n,):
            raise InputError(f"{name} returned shape {gaps.shape}, not one gap an agent, {(n,)}.")
        return gaps.copy()

    def score_round(self, actions: Floats, costs: Floats, day: int, agents: slice) -> Score:
        return Score(np.full(len(costs), np.nan), costs, agents)

    def describe(self) -> dict[str, Any]:
        return {"steps": self._game.steps}


scorer_for.register(DynamicGame, UsersScorer)


class _ScoreWithGaps(Score):
    """Calls `find_gaps` only if a gap is asked for."""

    def __init__(self, find_gaps: Callable[[], Floats], costs: Floats, agents: slice) -> None:
        self._find_gaps, self.costs, self.agents = find_gaps, costs, agents

    @cached_property
    def gaps(self) -> Floats:  # type: ignore[override]
        return self._find_gaps()


class _Recorder:
    """Acts for all agents of a `policy`, and keeps its last answers."""

    def __init__(self, dynamics: UsersDynamics, policy: JointPolicy) -> None:
        self._dynamics, self._policy = dynamics, policy
        self._answers: deque[tuple[Turn, Floats]] = deque(maxlen=_ASKED_AGAIN)

    def act(self, turn: Turn) -> Floats:
        actions = self._policy.with_fixed(self._policy.act(self._dynamics, turn))
        self._answers.append((turn, actions))
        return actions

    def warn_if_it_remembers(self) -> None:
        """Warn, at most once, if a turn has another answer when no turn went before it."""
        answers, self._answers = self._answers, deque(maxlen=0)
        if not all(agree(due, self.act(turn._replace(first=True))) for turn, due in answers):
            warnings.warn(
                "This policy answers the same observation in two ways: it remembers, or is random. "
                "The game's nash_gap asks it one observation at a time, so the gap may not be its "
                "own. Its social_cost is.",
                stacklevel=2,
            )

    def respond(self, place: int, observations: Any) -> Floats:
        """Return the actions of the `place`-th copy for any number of `observations` (B, N, k)."""
        shown, copies = self._dynamics.with_extras(observations), len(self._policy.copies)
        answers = [
            self.act(Turn(shown[rows], state=None, first=True))[place:new_rows:copies]
            for rows, new_rows in self._policy.passes(*observations.shape[:2])
        ]
        return np.concatenate(answers)
