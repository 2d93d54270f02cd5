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
from nash_env.core.trials import Actor, JointPolicy, Turn, nearly_equal, play_trials
from nash_env.core.world import World
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, abridged
from nash_env.observation import View, remember_source

#: This many trials are played both one by one and in a batch, to see that the results agree.
_COMPARED_TRIALS = 6
#: The batch is padded with rows of each of these values in turn. If a policy mixes its rows, such
#: extreme neighbours change its answers.
_ODD_VALUES = (1e6, -1e6)
#: To count as one policy, the rows must agree in this many actions, or in an eighth of the trials
#: if that is fewer.
_COMPARED_ACTIONS = 64


@dataclass(frozen=True)
class BatchCall:
    """An actor that calls a user's policy `function` once, with all rows of a turn on a first axis.

    Attributes:
        codec: checks the function's actions, and converts them to what a world takes.
        view: the layout of the function's observations.
        agents: the agents that the function acts for.
        names: those agents' names if the function takes and returns dicts by agent, or else None.
        is_seat: whether the function's arrays have no axis for the agents.
        padding_value: if set, a row filled with this value is added at each end of the
            observations, and the actions for those two rows are dropped.
    """

    function: Callable[[Any], Any]
    codec: Codec
    view: View
    agents: slice
    names: Sequence[str] | None = None
    is_seat: bool = False
    padding_value: float | None = None

    def __call__(self, turn: Turn) -> Floats:
        """Call the user's policy function on `turn`, and return its actions as a world takes them.

        The result is (rows, agents, action size). Raise InputError if the function's result is not
        finite or has the wrong shape.
        """
        observations = turn.observations[:, self.agents].astype(np.float32)
        rows = len(observations)
        if self.padding_value is None:
            actions = self._call_function(observations)
        else:
            one_row_at_each_end = (1, 1), (0, 0), (0, 0)
            actions = self._call_function(
                np.pad(observations, one_row_at_each_end, constant_values=self.padding_value)
            )[1:-1]

        checked = self.codec.read_batch(actions, rows, self.is_seat)
        if checked is None:
            shape = rows, len(self.codec.dimensions), self.codec.sets.dimension
            raise InputError(
                f"For observations of shape {observations.shape}, the policy must give finite "
                f"{self.codec.mode} actions of shape {shape}, not {_describe_actions(actions)}."
            )
        return self.codec.decode(checked, turn.state)

    def _call_function(self, observations: Any) -> Any:
        """Call the user's function on `observations` (rows, agents, size), and return its actions.

        The function gets that array, the array without its agents' axis if `is_seat`, or a dict by
        agent if `names` is set. A dict of actions is stacked along axis 1, and nothing is checked.
        The array's units are recorded with `remember_source`.
        """
        remember_source(observations, self.view)
        if self.names is None:
            return self.function(observations[:, 0] if self.is_seat else observations)
        by_agent = self.function(dict(zip(self.names, observations.swapaxes(0, 1), strict=True)))
        return np.stack([by_agent[name] for name in self.names], 1)


def _describe_actions(actions: Any) -> str:
    """Return `actions` as short text for an error message, with the shape if they are an array."""
    if not isinstance(actions, np.ndarray):
        return abridged(actions)
    return f"{abridged(actions)} of shape {actions.shape}"


def is_same_policy_in_all_rows(
    world: World, actor: Actor, rows: int, announced: Floats, agents: slice = ALL_AGENTS
) -> bool:
    """Return whether `actor` follows the same policy in each of the `rows` rows that it takes.

    Every row is shown the first copy of `world` at the `announced` prices, for one round or a few
    trials, and the results are compared. `agents` are those that the actor plays. The world does
    not change.
    """
    dynamics = world.dynamics
    if rows == 1:
        return True
    if not isinstance(dynamics, EpisodicDynamics):
        observations = dynamics.observe(world.state, announced, np.float32)
        first_copy = [0] * rows
        actions = actor(Turn(observations[first_copy], world.state[first_copy], first=True))
        return nearly_equal(actions, actions[:1])

    policy = JointPolicy(np.zeros(1, np.int64), [(agents, actor)], rows=rows)
    actions_in_a_trial = dynamics.view.steps * len(range(world.game.n_agents)[agents])
    episodes = min(math.ceil(_COMPARED_ACTIONS / actions_in_a_trial), max(1, dynamics.trials // 8))
    for trial in dynamics.sample_trials[:episodes]:
        results = play_trials(dynamics, policy, announced, np.full(rows, trial))
        if not all(nearly_equal(values, values[:1]) for values in results):
            return False
    return True


def can_be_batched(
    dynamics: Dynamics[Any],
    actor: Actor,
    rows: int,
    make_batched_actor: Callable[[float], Actor],
    announced: Floats,
    agents: slice = ALL_AGENTS,
) -> bool:
    """Return whether a policy can safely be asked for many episodes in one call.

    That is so if it has no memory, and answers each row regardless of the other rows. A few trials
    are played to find out. The answer is False for a repeated game, and if the copies' games
    differ.

    Args:
        actor: calls the policy with the number of `rows` that it expects.
        make_batched_actor: takes an extreme value, and returns an actor that calls the policy with
            any number of rows, between two rows of that value.
        announced: the prices that the policy observes, with a row for each copy.
        agents: the agents that the policy plays.
    """
    if not (isinstance(dynamics, EpisodicDynamics) and dynamics.is_one_game):
        return False
    trials = dynamics.sample_trials[:_COMPARED_TRIALS]
    history = []

    def recording_actor(turn: Turn) -> Floats:
        """Return `actor`'s actions for `turn`, and append copies of both to `history`."""
        history.append((copy.deepcopy(turn), actor(turn).copy()))
        return history[-1][1]

    # Each trial is played in every row, so that a policy which tells its rows apart is noticed.
    row_copies = np.arange(rows) % len(announced)
    one_by_one = JointPolicy(row_copies, [(agents, recording_actor)], rows=rows)
    expected = play_trials(dynamics, one_by_one, announced, trials)
    if not _is_memoryless(actor, history[: dynamics.view.steps]):
        return False

    def batch_matches(odd_value: float) -> bool:
        """Return whether the trials, played in one batch, give the results that they gave singly.

        In each call, the batch gets an extra first and last row of observations, all `odd_value`.
        """
        at_once = replace(one_by_one, actors=[(agents, make_batched_actor(odd_value))], rows=None)
        return all(map(nearly_equal, expected, play_trials(dynamics, at_once, announced, trials)))

    # A policy that fails on a larger batch is simply not batched.
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        return all(map(batch_matches, _ODD_VALUES))
    return False


def _is_memoryless(actor: Actor, episode: Sequence[tuple[Turn, Floats]]) -> bool:
    """Return whether `actor` repeats its actions when an episode's turns come in reverse order.

    `episode` holds each turn with the actions that the actor gave. The whole episode is asked
    again, so that a function which counts its steps ends up at the start of an episode.
    """
    turns, answers = zip(*reversed(episode), strict=True)
    try:
        repeated = [actor(turn._replace(first=True)).copy() for turn in turns]
    except InputError:  # a policy with a memory may refuse steps that come out of order
        return False
    return nearly_equal(np.array(answers), np.array(repeated))
