"""Asking a user's function for the actions of many episodes in one call, where that is safe."""

import copy
import math
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nash_env.core.codec import Codec
from nash_env.core.dynamics import Dynamics, EpisodicDynamics
from nash_env.core.scoring import ALL_AGENTS
from nash_env.core.trials import Actor, JointPolicy, Turn, agree, play_trials
from nash_env.core.world import World
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, abridged
from nash_env.observation import View, remember_source

#: So many trials are played both one by one and in a batch, beside rows of these odd values.
_COMPARED_TRIALS, _ODD_VALUES = 6, (1e6, -1e6)
#: Rows must agree in so many actions, or in an eighth of the trials, to count as one policy.
_COMPARED_ACTIONS = 64


@dataclass(frozen=True)
class BatchCall:
    """An actor that calls a user's `function` once, with all rows of a turn on a first axis.

    Attributes:
        codec, view: how the function's actions are read, and what its observations hold.
        agents: those that it acts for.
        names: theirs, if it takes and gives dicts by agent.
        is_seat: whether its arrays have no axis for the agents.
        odd_value: if there is one, it fills one more row at each end, whose actions are dropped.
    """

    function: Callable[[Any], Any]
    codec: Codec
    view: View
    agents: slice
    names: Sequence[str] | None = None
    is_seat: bool = False
    odd_value: float | None = None

    def __call__(self, turn: Turn) -> Floats:
        observations = turn.observations[:, self.agents].astype(np.float32)
        rows = len(observations)
        if self.odd_value is None:
            actions = self._ask(observations)
        else:
            widths = (1, 1), (0, 0), (0, 0)
            actions = self._ask(np.pad(observations, widths, constant_values=self.odd_value))[1:-1]
        checked = self.codec.read_whole(actions, rows, self.is_seat)
        if checked is None:
            shape = rows, len(self.codec.dimensions), self.codec.sets.dimension
            raise InputError(
                f"For observations of shape {observations.shape}, the policy must give finite "
                f"{self.codec.mode} actions of shape {shape}, not {_described(actions)}."
            )
        return self.codec.decode(checked, turn.state)

    def _ask(self, observations: Any) -> Any:
        remember_source(observations, self.view)
        if self.names is None:
            return self.function(observations[:, 0] if self.is_seat else observations)
        by_agent = self.function(dict(zip(self.names, observations.swapaxes(0, 1), strict=True)))
        return np.stack([by_agent[name] for name in self.names], 1)


def _described(actions: Any) -> str:
    if not isinstance(actions, np.ndarray):
        return abridged(actions)
    return f"{abridged(actions)} of shape {actions.shape}"


def plays_rows_alike(
    world: World, actor: Actor, rows: int, announced: Floats, agents: slice = ALL_AGENTS
) -> bool:
    """Tell whether `actor` is one policy in all its `rows`, by showing them the same game."""
    dynamics = world.dynamics
    if rows == 1:
        return True
    if not isinstance(dynamics, EpisodicDynamics):
        observations = dynamics.observe(world.state, announced, np.float32)
        actions = actor(Turn(observations[[0] * rows], world.state[[0] * rows], first=True))
        return agree(actions, actions[:1])
    policy = JointPolicy(np.zeros(1, np.int64), [(agents, actor)], rows=rows)
    actions_in_a_trial = dynamics.view.steps * len(range(world.game.n_agents)[agents])
    episodes = min(math.ceil(_COMPARED_ACTIONS / actions_in_a_trial), max(1, dynamics.trials // 8))
    for trial in dynamics.sample_trials[:episodes]:
        outcomes = play_trials(dynamics, policy, announced, np.full(rows, trial))
        if not all(agree(values, values[:1]) for values in outcomes):
            return False
    return True


def plays_alike_in_batches(
    dynamics: Dynamics[Any],
    singly: Actor,
    rows: int,
    batched: Callable[[float], Actor],
    announced: Floats,
    agents: slice = ALL_AGENTS,
) -> bool:
    """Tell whether a policy has no memory, and answers each row whatever stands beside it.

    `singly` asks the policy for the `rows` that it expects. `batched(odd_value)` asks it for any
    number, between two rows of that value. Both play a few trials at the `announced` prices.
    """
    if not (isinstance(dynamics, EpisodicDynamics) and dynamics.alike):
        return False
    trials, history = dynamics.sample_trials[:_COMPARED_TRIALS], []

    def recording(turn: Turn) -> Floats:
        history.append((copy.deepcopy(turn), singly(turn).copy()))
        return history[-1][1]

    # Each trial is played in every row, so that a policy which tells its rows apart is noticed.
    one_by_one = JointPolicy(np.arange(rows) % len(announced), [(agents, recording)], rows=rows)
    due = play_trials(dynamics, one_by_one, announced, trials)
    # A whole episode is asked backwards, which leaves a function that counts its steps in phase.
    turns, answers = zip(*history[dynamics.view.steps - 1 :: -1], strict=True)
    try:
        repeated = [singly(turn._replace(first=True)).copy() for turn in turns]
    except InputError:  # a policy with a memory may refuse steps that come out of order
        return False
    if not agree(np.array(answers), np.array(repeated)):
        return False

    def plays_alike(odd_value: float) -> bool:
        at_once = replace(one_by_one, actors=[(agents, batched(odd_value))], rows=None)
        return all(map(agree, due, play_trials(dynamics, at_once, announced, trials)))

    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        return all(map(plays_alike, _ODD_VALUES))
    return False
