"""Scoring a user's function from an environment's observations to its actions."""

import copy
import math
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from pettingzoo import ParallelEnv

from nash_env.core.dynamics import EpisodicDynamics
from nash_env.core.evaluator import Day
from nash_env.core.scoring import Score
from nash_env.core.trials import Actor, JointPolicy, Turn, agree, play_trials
from nash_env.envs.base import WorldEnv
from nash_env.envs.wrapped import bases, is_bare, run_through
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, Integers
from nash_env.observation import SCORED_VIEWS, remember_source

#: Batching is tried for fewer than so many copies, if each would play more than so many episodes.
_ENOUGH_COPIES, _FEW_EPISODES = 8, 20
#: Copies must agree in so many actions, or in an eighth of the trials, to count as one policy.
_COMPARED_ACTIONS = 64
#: So many trials are played both one by one and in a batch, beside rows of these odd values.
_COMPARED_TRIALS, _ODD_VALUES = 6, (1e6, -1e6)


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
        shared, rows = False, world.copies
        if isinstance(dynamics, EpisodicDynamics) and dynamics.alike:
            prices = days[0].announced
            shared = _is_one_policy(base, dynamics, actor, prices)
            episodes = len(days) * dynamics.trials / world.copies
            slow = world.copies < _ENOUGH_COPIES and episodes > _FEW_EPISODES
            if shared and slow and is_bare(self.env):
                actor, rows = _batched_if_alike(base, dynamics, actor, self.actions, prices)
        if self.for_comparison:
            actor = _projected(actor, base)

        by_day = []
        for day in days:
            copies = groups = np.arange(world.copies)
            if shared and self.for_comparison:
                copies = groups = copies[:1]
            elif shared and not (base.others and base.others.learning):
                copies, groups = _alike_copies(day)
            policy = JointPolicy(copies, [(base.own, actor)], rows=rows)
            if base.others is not None:
                policy = policy.beside(base.others.policy(day))
            scores = base.evaluator.scores(policy, day, base.own)
            by_day.append([scores[group] for group in groups[: 1 if self.for_comparison else None]])
            for score in by_day[-1] if self.with_gaps else ():
                _ = score.gaps
        return by_day


def _projected(actor: Actor, base: WorldEnv) -> Actor:
    return lambda turn: base.codec.sets.project(actor(turn))


def _alike_copies(day: Day) -> tuple[Integers, Integers]:
    """Return one copy for each distinct day among the copies, and the place of each copy's."""
    keys = [id(solution) for solution in day.solutions]
    _, copies, groups = np.unique(keys, return_index=True, return_inverse=True)
    return copies, groups


def _is_one_policy(
    base: WorldEnv, dynamics: EpisodicDynamics[Any], actor: Actor, announced: Floats
) -> bool:
    """Tell whether all copies play some episodes alike, so that they can share the trials."""
    if (rows := base.world.copies) == 1:
        return True
    policy = JointPolicy(np.zeros(1, np.int64), [(base.own, actor)], rows=rows)
    episodes = math.ceil(_COMPARED_ACTIONS / (dynamics.view.steps * len(base.codec.dimensions)))
    for trial in dynamics.sample_trials[: min(episodes, max(1, dynamics.trials // 8))]:
        outcomes = play_trials(dynamics, policy, announced, np.full(rows, trial))
        if not all(agree(values, values[:1]) for values in outcomes):
            return False
    return True


def _batched_if_alike(
    base: WorldEnv, dynamics: EpisodicDynamics[Any], actor: Actor, function: Any, announced: Floats
) -> tuple[Actor, int]:
    """Return an actor that asks `function` for many episodes at once, and its rows.

    The function must have no memory, and play a few trials just as it does one by one, whatever
    stands in the rows beside them. If not, return `actor`, which asks through the environment,
    and the environment's copies.
    """
    trials = dynamics.sample_trials[:_COMPARED_TRIALS]
    copies, history = base.world.copies, []

    def recording(turn: Turn) -> Floats:
        history.append((copy.deepcopy(turn), actor(turn).copy()))
        return history[-1][1]

    singly = JointPolicy(np.arange(copies), [(base.own, recording)], rows=copies)
    due = play_trials(dynamics, singly, announced, trials)
    # A whole episode is asked backwards, which leaves a function that counts its steps in phase.
    turns, answers = zip(*history[dynamics.view.steps - 1 :: -1], strict=True)
    try:
        repeated = [actor(turn._replace(first=True)).copy() for turn in turns]
    except InputError:  # a policy with a memory may refuse steps that come out of order
        return actor, copies
    if not agree(np.array(answers), np.array(repeated)):
        return actor, copies

    def plays_alike(odd_value: float) -> bool:
        actors = [(base.own, partial(_ask_in_batch, base, function, odd_value))]
        found = play_trials(dynamics, JointPolicy(singly.copies, actors), announced, trials)
        return all(map(agree, due, found))

    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        if all(map(plays_alike, _ODD_VALUES)):
            rows = JointPolicy(singly.copies).rows_for(dynamics.trials, base.game.n_agents)
            return partial(_ask_in_batch, base, function, None), rows
    return actor, copies


def _ask_in_batch(base: WorldEnv, function: Any, odd_value: float | None, turn: Turn) -> Floats:
    """Call `function` as `base` would, but with all rows of the `turn` on a first axis.

    Any `odd_value` fills one more row at each end, whose actions are dropped.
    """
    names, is_seat = base.game.agent_names, base.seat is not None
    observations, kept = turn.observations[:, base.own].copy(), slice(None)
    if odd_value is not None:
        observations = np.pad(observations, ((1, 1), (0, 0), (0, 0)), constant_values=odd_value)
        kept = slice(1, -1)
    remember_source(observations, base.world.view)
    if isinstance(base, ParallelEnv):
        by_agent = function(dict(zip(names, observations.swapaxes(0, 1), strict=True)))
        actions = np.stack([by_agent[name] for name in names], 1)
    else:
        actions = function(observations[:, 0] if is_seat else observations)
    checked = base.codec.read_whole(actions[kept], len(turn.observations), is_seat)
    if checked is None:
        raise InputError("The policy gave an action that is NaN, or not in its action space.")
    return base.codec.decode(checked, turn.state)
