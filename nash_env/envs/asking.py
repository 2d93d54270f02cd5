"""Scoring a user's function from an environment's observations to its actions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pettingzoo import ParallelEnv

from nash_env.core.batching import BatchCall, plays_alike_in_batches, plays_rows_alike
from nash_env.core.dynamics import EpisodicDynamics
from nash_env.core.evaluator import Day
from nash_env.core.frozen import FrozenPolicy
from nash_env.core.scoring import Score
from nash_env.core.trials import Actor, JointPolicy
from nash_env.envs.base import WorldEnv, base_of
from nash_env.envs.wrapped import bases, is_bare, run_through
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats
from nash_env.observation import SCORED_VIEWS

#: Batching is tried for fewer than so many copies, if each would play more than so many episodes.
_ENOUGH_COPIES, _FEW_EPISODES = 8, 20


@dataclass(frozen=True)
class Questioning:
    """How `actions`, or a function that gives them, are scored through the wrappers of `env`.

    Attributes:
        with_gaps: whether any Nash gap will be read. It must be found while the policy is at hand.
        for_comparison: score the nearest feasible actions, and those of the first copy alone.
    """

    env: Any
    actions: Any
    with_gaps: bool
    for_comparison: bool = False

    def scores(self, days_of: Callable[[WorldEnv], Sequence[Day]]) -> list[list[Score]]:
        """Return the scores of all copies, for each day of each environment under the wrappers."""
        token = SCORED_VIEWS.set(tuple(base.world.view for base in bases(self.env)))
        try:
            by_env = run_through(
                self.env,
                self.actions,
                lambda base, actor: self._on_days(base, actor, days_of(base)),
            )
        finally:
            SCORED_VIEWS.reset(token)
        return [scores for by_day in by_env for scores in by_day]

    def _on_days(self, base: WorldEnv, actor: Actor, days: Sequence[Day]) -> list[list[Score]]:
        world, dynamics = base.world, base.world.dynamics
        is_shared, batched = False, None
        if isinstance(dynamics, EpisodicDynamics) and dynamics.alike:
            is_shared = plays_rows_alike(world, actor, world.copies, days[0].announced, base.own)
            episodes = len(days) * dynamics.trials / world.copies
            is_slow = world.copies < _ENOUGH_COPIES and episodes > _FEW_EPISODES
            if is_shared and is_slow and is_bare(self.env):
                batched = self._batched(base, actor, days[0].announced)

        by_day = []
        for day in days:
            copies = np.arange(1 if is_shared and self.for_comparison else world.copies)
            others = JointPolicy(copies) if base.others is None else base.others.policy(day)
            asked, rows = actor, world.copies
            if batched is not None and others.rows is None:
                assert isinstance(dynamics, EpisodicDynamics)
                every_copy = JointPolicy(np.arange(world.copies))
                asked, rows = batched, every_copy.rows_for(dynamics.trials, base.game.n_agents)
            if self.for_comparison:
                asked = _projected(asked, base)
            policy = JointPolicy(copies, [(base.own, asked)], rows=rows).beside(others)
            if self.for_comparison:
                scores = base.evaluator.scores(policy, day, base.own)[:1]
            else:
                scores = _scores_of_day(base, policy, day, is_shared)
            by_day.append(_with_gaps(scores) if self.with_gaps else scores)
        return by_day

    def _batched(self, base: WorldEnv, actor: Actor, announced: Floats) -> Actor | None:
        """Return an actor that asks for many episodes at once, if it answers as `actor` does."""
        world, call = base.world, _batch_call(base, self.actions)
        is_safe = plays_alike_in_batches(
            world.dynamics,
            actor,
            world.copies,
            lambda odd_value: replace(call, odd_value=odd_value),
            announced,
            base.own,
        )
        return call if is_safe else None


def _projected(actor: Actor, base: WorldEnv) -> Actor:
    return lambda turn: base.codec.sets.project(actor(turn))


def _batch_call(base: WorldEnv, function: Any) -> BatchCall:
    """Return an actor that calls `function` as `base` would, but for any number of rows."""
    names = base.game.agent_names if isinstance(base, ParallelEnv) else None
    is_seat = base.seat is not None
    return BatchCall(function, base.codec, base.world.view, base.own, names, is_seat)


def frozen_scores(
    env: Any, policy: FrozenPolicy, with_gaps: bool, days_of: Callable[[WorldEnv], Sequence[Day]]
) -> list[list[Score]]:
    """Return what `Questioning.scores` does, for a `policy` that needs no environment to act."""
    if not is_bare(env):
        raise InputError(
            "A team or a kept policy acts on the game itself, and would skip the wrappers of this "
            f"{type(env).__name__}. Pass env.unwrapped, or to follow the wrappers, a function "
            "from their observations to actions."
        )
    base, by_day = base_of(env), []
    agents = np.arange(base.game.n_agents)[base.own]
    for day in days_of(base):
        joint = policy.joint_policy(base.world, agents, day.announced)
        if base.others is not None:
            joint = joint.beside(base.others.policy(day))
        is_shared = base.world.dynamics.alike and not policy.differs_by_copy
        scores = _scores_of_day(base, joint, day, is_shared)
        by_day.append(_with_gaps(scores) if with_gaps else scores)
    return by_day


def _scores_of_day(base: WorldEnv, policy: JointPolicy, day: Day, is_shared: bool) -> list[Score]:
    """Return each copy's score. If the policy `is_shared`, one copy stands for all on its day."""
    groups = policy.copies
    has_trials = isinstance(base.world.dynamics, EpisodicDynamics)
    if is_shared and has_trials and not (base.others and base.others.differs_by_copy):
        keys = [id(solution) for solution in day.solutions]
        _, copies, groups = np.unique(keys, return_index=True, return_inverse=True)
        policy = replace(policy, copies=copies)
    scores = base.evaluator.scores(policy, day, base.own)
    return [scores[group] for group in groups]


def _with_gaps(scores: list[Score]) -> list[Score]:
    """Return `scores` with their gaps worked out, which may need the policy as it is now."""
    for score in scores:
        _ = score.gaps
    return scores
