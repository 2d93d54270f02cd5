"""Scoring a user's policy, whether a function behind wrappers or a frozen policy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pettingzoo import ParallelEnv

from nash_env.core.batching import BatchCall, can_be_batched, is_same_policy_in_all_rows
from nash_env.core.dynamics import EpisodicDynamics
from nash_env.core.evaluator import Day
from nash_env.core.frozen import FrozenPolicy
from nash_env.core.scoring import Score
from nash_env.core.trials import Actor, JointPolicy
from nash_env.envs.base import WorldEnv, base_of
from nash_env.envs.wrapped import is_bare, run_through_wrappers, unwrapped_envs
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats
from nash_env.observation import SCORED_VIEWS

#: Batching many episodes into one call is tried only for fewer than this many copies, and only if
#: each copy would otherwise play more than `_FEW_EPISODES` episodes.
_ENOUGH_COPIES = 32
_FEW_EPISODES = 20


@dataclass(frozen=True)
class ScoringRequest:
    """A request to score a user's actions or policy function through the wrappers of `env`.

    Attributes:
        env: an environment of any form, with any wrappers.
        actions: actions as `env.step` takes them, or a function from observations to such actions.
        with_gaps: whether any Nash gap will be read. The gaps are then computed at once, since
            the policy cannot be called later.
        for_comparison: whether to score as a comparison does: the nearest feasible actions, and
            only in the first copy.
    """

    env: Any
    actions: Any
    with_gaps: bool
    for_comparison: bool = False

    def scores(self, days_of: Callable[[WorldEnv], Sequence[Day]]) -> list[list[Score]]:
        """Score this request's actions or policy on the days that `days_of(unwrapped env)` gives.

        Return one list for each unwrapped environment and day, with the days counting fastest. It
        holds each copy's score, or with `for_comparison` only the first copy's. Nothing is played
        in the real environments.
        """
        token = SCORED_VIEWS.set(tuple(base.world.view for base in unwrapped_envs(self.env)))
        try:
            by_env = run_through_wrappers(
                self.env,
                self.actions,
                lambda base, actor: self._score_days(base, actor, days_of(base)),
            )
        finally:
            SCORED_VIEWS.reset(token)
        return [scores for by_day in by_env for scores in by_day]

    def _score_days(self, base: WorldEnv, actor: Actor, days: Sequence[Day]) -> list[list[Score]]:
        """Return, for each of `days`, the score of `actor` in each copy of the environment `base`.

        `actor` calls the user's policy through the wrappers. A seat is scored with its opponents.
        With `for_comparison`, only the first copy's score is given, at the nearest feasible
        actions.
        """
        world = base.world
        dynamics = world.dynamics
        is_shared = False  # whether all copies are known to follow the same policy
        batched_actor = None
        if isinstance(dynamics, EpisodicDynamics) and dynamics.is_one_game:
            is_shared = is_same_policy_in_all_rows(
                world, actor, world.copies, days[0].announced, base.caller_agents
            )
            episodes_per_copy = len(days) * dynamics.trials / world.copies
            is_slow = world.copies < _ENOUGH_COPIES and episodes_per_copy > _FEW_EPISODES
            if is_shared and is_slow and is_bare(self.env):
                batched_actor = self._try_batching(base, actor, days[0].announced)

        by_day = []
        for day in days:
            copies = np.arange(1 if is_shared and self.for_comparison else world.copies)
            opponents = (
                JointPolicy(copies)
                if base.opponent_team is None
                else base.opponent_team.policy(day)
            )
            scored_actor = actor
            rows = world.copies
            if batched_actor is not None and opponents.rows is None:
                assert isinstance(dynamics, EpisodicDynamics)
                every_copy = JointPolicy(np.arange(world.copies))
                scored_actor = batched_actor
                rows = every_copy.rows_per_turn(dynamics.trials, base.game.n_agents)
            if self.for_comparison:
                scored_actor = _with_projection(scored_actor, base)
            callers_policy = JointPolicy(copies, [(base.caller_agents, scored_actor)], rows=rows)
            policy = callers_policy.combined_with(opponents)

            if self.for_comparison:
                scores = base.evaluator.scores(policy, day, base.caller_agents)[:1]
            else:
                scores = _scores_of_day(base, policy, day, is_shared)
            by_day.append(_compute_gaps(scores) if self.with_gaps else scores)
        return by_day

    def _try_batching(self, base: WorldEnv, actor: Actor, announced: Floats) -> Actor | None:
        """Return an actor that calls the user's policy function on many episodes at once, or None.

        `actor` calls the same function through the wrappers. The result is None unless the function
        has no memory, and both ways agree on a few test episodes of the environment `base`, at the
        `announced` prices (a row for each copy).
        """
        batched_actor = _make_batch_call(base, self.actions)
        is_safe = can_be_batched(
            base.world.dynamics,
            actor,
            base.world.copies,
            lambda odd_value: replace(batched_actor, padding_value=odd_value),
            announced,
            base.caller_agents,
        )
        return batched_actor if is_safe else None


def _with_projection(actor: Actor, base: WorldEnv) -> Actor:
    """Return an actor that projects the actions of `actor` onto the action sets of `base`."""
    return lambda turn: base.codec.sets.project(actor(turn))


def _make_batch_call(base: WorldEnv, function: Any) -> BatchCall:
    """Return an actor that calls the policy `function` directly, on any number of episodes at once.

    The function gets observations in the form of the environment `base` (a dict by agent, a seat's
    array, or all agents' array), with a first axis for the episodes.
    """
    names = base.game.agent_names if isinstance(base, ParallelEnv) else None
    is_seat = base.seat is not None
    return BatchCall(function, base.codec, base.world.view, base.caller_agents, names, is_seat)


def frozen_scores(
    env: Any, policy: FrozenPolicy, with_gaps: bool, days_of: Callable[[WorldEnv], Sequence[Day]]
) -> list[list[Score]]:
    """Score a frozen `policy` directly on the world of `env`, on the days that `days_of` gives.

    Return one list for each day, which holds each copy's score. If `with_gaps`, the Nash gaps are
    computed at once. Raise InputError if `env` has wrappers that the policy would skip.
    """
    if not is_bare(env):
        raise InputError(
            "A team or a kept policy acts on the game itself, and would skip the wrappers of this "
            f"{type(env).__name__}. Pass env.unwrapped, or to follow the wrappers, a function "
            "from their observations to actions."
        )
    base = base_of(env)
    agents = np.arange(base.game.n_agents)[base.caller_agents]
    by_day = []
    for day in days_of(base):
        joint_policy = policy.joint_policy(base.world, agents, day.announced)
        if base.opponent_team is not None:
            joint_policy = joint_policy.combined_with(base.opponent_team.policy(day))
        is_shared = base.world.dynamics.is_one_game and not policy.differs_by_copy
        scores = _scores_of_day(base, joint_policy, day, is_shared)
        by_day.append(_compute_gaps(scores) if with_gaps else scores)
    return by_day


def _scores_of_day(base: WorldEnv, policy: JointPolicy, day: Day, is_shared: bool) -> list[Score]:
    """Return the score of `policy` on `day` in each copy of the environment `base`.

    `is_shared` says that all copies follow the same policy. In a game with state, copies that are
    on the same day are then scored only once, unless their opponents differ.
    """
    score_indices = policy.copies
    has_trials = isinstance(base.world.dynamics, EpisodicDynamics)
    if is_shared and has_trials and not (base.opponent_team and base.opponent_team.differs_by_copy):
        day_ids = [id(solution) for solution in day.solutions]
        _, first_copies, score_indices = np.unique(day_ids, return_index=True, return_inverse=True)
        policy = replace(policy, copies=first_copies)
    scores = base.evaluator.scores(policy, day, base.caller_agents)
    return [scores[index] for index in score_indices]


def _compute_gaps(scores: list[Score]) -> list[Score]:
    """Make each of `scores` compute and cache its Nash gaps now, and return the same list.

    Gaps are otherwise computed when first read, by which time the policy may have changed.
    """
    for score in scores:
        _ = score.gaps
    return scores
