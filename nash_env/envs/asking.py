"""Scoring a user's function from an environment's observations to its actions."""

import copy
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pettingzoo import ParallelEnv

from nash_env.core.dynamics import EpisodicDynamics
from nash_env.core.evaluator import Day
from nash_env.core.scoring import Score
from nash_env.core.trials import Actor, JointPolicy, Turn, agree, play_trials
from nash_env.envs.base import WorldEnv
from nash_env.envs.wrapped import is_bare, run_through
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, Integers
from nash_env.observation import remember_source

#: With this many copies or more, calls are few enough that larger batches are not worth a test.
_ENOUGH_COPIES = 8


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
        by_env = run_through(
            self.env, self.actions, lambda base, actor: self._on_days(base, actor, days_of(base))
        )
        return [scores for by_day in by_env for scores in by_day]

    def _on_days(self, base: WorldEnv, actor: Actor, days: Sequence[Day]) -> list[list[Score]]:
        world, dynamics = base.world, base.world.dynamics
        shared, rows = False, world.copies
        if isinstance(dynamics, EpisodicDynamics) and dynamics.alike:
            prices = days[0].announced
            shared = _is_one_policy(base, dynamics, actor, prices)
            if shared and world.copies < _ENOUGH_COPIES and is_bare(self.env):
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
    """Tell whether all copies play one episode alike, so that they can share the trials."""
    if (rows := base.world.copies) == 1:
        return True
    policy = JointPolicy(np.zeros(1, np.int64), [(base.own, actor)], rows=rows)
    outcomes = play_trials(dynamics, policy, announced, dynamics.sample_trials[:1].repeat(rows))
    return all(agree(values, values[:1]) for values in outcomes)


def _batched_if_alike(
    base: WorldEnv, dynamics: EpisodicDynamics[Any], actor: Actor, function: Any, announced: Floats
) -> tuple[Actor, int]:
    """Return an actor that asks `function` for many episodes at once, and its rows.

    That is safe if the function has no memory, and plays a few trials just as it does one by one.
    If not, return `actor`, which asks through the environment, and the environment's copies.
    """
    copies, history = base.world.copies, []

    def recording(turn: Turn) -> Floats:
        history.append((copy.deepcopy(turn), actor(turn)))
        return history[-1][1]

    singly = JointPolicy(np.arange(copies), [(base.own, recording)], rows=copies)
    due = play_trials(dynamics, singly, announced, dynamics.sample_trials)
    # A whole episode is asked backwards, which leaves a function that counts its steps in phase.
    turns, answers = zip(*history[dynamics.view.steps - 1 :: -1], strict=True)
    repeated = [actor(turn._replace(first=True)) for turn in turns]
    if agree(np.array(answers), np.array(repeated)):
        batched = _batched(base, function)
        rows = replace(singly, rows=None).rows_for(dynamics.trials, base.game.n_agents)
        together = replace(singly, actors=[(base.own, batched)], rows=rows)
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            found = play_trials(dynamics, together, announced, dynamics.sample_trials)
            if all(map(agree, due, found)):
                return batched, rows
    return actor, copies


def _batched(base: WorldEnv, function: Any) -> Actor:
    """Return an actor that calls `function` as `base` would, but with R rows on a first axis."""
    names, is_seat = base.game.agent_names, base.seat is not None

    def act(turn: Turn) -> Floats:
        observations = remember_source(turn.observations[:, base.own].copy(), base.world.view)
        if isinstance(base, ParallelEnv):
            by_agent = function(dict(zip(names, observations.swapaxes(0, 1), strict=True)))
            actions = np.stack([by_agent[name] for name in names], 1)
        else:
            actions = function(observations[:, 0] if is_seat else observations)
        checked = base.codec.read_whole(actions, len(observations), is_seat)
        if checked is None:
            raise InputError("The policy gave an action that is NaN, or not in its action space.")
        return base.codec.decode(checked, turn.state)

    return act
