"""Policies that have stopped learning, so that they can be scored or played against anywhere."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nash_env.core.batching import BatchCall, can_be_batched
from nash_env.core.repeated import EXTRAS
from nash_env.core.scoring import ALL_AGENTS
from nash_env.core.trials import JointPolicy, Turn
from nash_env.core.world import World
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, Integers
from nash_env.observation import View
from nash_env.sets import ActionSet

#: Two action sets count as the same if their outlines differ by at most this share of their size.
_SET_TOLERANCE = 1e-9


class FrozenPolicy(ABC):
    """A policy that does not learn, and that can act in a world without an environment.

    It knows its own action mode and observations, and so fits any form of environment.
    """

    @abstractmethod
    def joint_policy(self, world: World, agents: Integers, announced: Floats | None) -> JointPolicy:
        """Return a `JointPolicy` that plays the agents with these indices in each copy of `world`.

        To score the policy, pass the `announced` prices. To play it step by step, pass None. Raise
        InputError if the policy does not fit that world.
        """

    @property
    def differs_by_copy(self) -> bool:
        """Whether this holds a different policy for each copy of a vector environment."""
        return False

    @property
    def extras(self) -> Sequence[str]:
        """The names of the extra observations, such as "last_load", that the policy learned on."""
        return ()

    def require_action_mode(self, mode: str) -> None:  # noqa: B027
        """Raise InputError if the policy's `predict` gives actions in a mode other than `mode`.

        The base class has no `predict`, so it checks nothing.
        """


@dataclass(frozen=True)
class FunctionPolicy(FrozenPolicy):
    """A user's `function` from observations (copies, agents, size) to normalized actions."""

    function: Callable[[Any], Any]

    def joint_policy(self, world: World, agents: Integers, announced: Floats | None) -> JointPolicy:
        """Return a `JointPolicy` in which the user's function plays `agents` in `world`.

        The function acts for all agents, and only the actions at the indices `agents` are kept. If
        `announced` prices are given, it may first be called on a few trial episodes, to see if it
        can take more rows at once than `world` has copies.
        """
        codec = world.dynamics.codec(world.game, "normalized", 0, ALL_AGENTS)
        actor = BatchCall(self.function, codec, world.view, ALL_AGENTS)
        takes_any_rows = announced is not None and can_be_batched(
            world.dynamics,
            actor,
            world.copies,
            lambda odd_value: replace(actor, padding_value=odd_value),
            announced,
        )
        rows = None if takes_any_rows else world.copies
        policy = JointPolicy(np.arange(world.copies), [(ALL_AGENTS, actor)], rows=rows)
        return policy.restricted_to(agents, world.game.n_agents)


def as_frozen(policy: object) -> FrozenPolicy | None:
    """Return a user's `policy` as a `FrozenPolicy`, or None if it is no policy, such as an array.

    A team or a loaded policy is returned as it is, also when given as its bound method `predict`.
    Any other callable is wrapped in a `FunctionPolicy`.
    """
    owner = getattr(policy, "__self__", None)
    if isinstance(owner, FrozenPolicy) and policy == getattr(owner, "predict", None):
        return owner  # a FunctionPolicy would wrongly assume that the actions are normalized
    if isinstance(policy, FrozenPolicy):
        return policy
    return FunctionPolicy(policy) if callable(policy) else None


def next_actions_of(policy: JointPolicy, world: World) -> Floats:
    """Call `policy` on what `world` shows now, and return its joint actions for the next step.

    The result is (copies, agents, action size). The world is not stepped.
    """
    turn = Turn(world.observe(), world.state, first=not world.in_mid_episode)
    return policy.act(world.dynamics, turn)


@dataclass(frozen=True)
class TrainingObservations:
    """The layout of the observations on which a policy was trained.

    Attributes:
        view: the size of each part of those observations, and their units.
        extras: the names of the extra observations among them, in order.
    """

    view: View
    extras: Sequence[str] = ()

    def require_compatible(self, world: World) -> None:
        """Raise InputError unless `world`'s observations convert to those a policy trained on.

        This object describes the latter: their layout `view`, and the names of their `extras`.
        """
        trained = self.view
        current = world.view
        if trained.constant and not current.has_state:
            return
        extra_size = sum(EXTRAS[name](world.last_actions).shape[-1] for name in self.extras)
        trained_sizes = (trained.price, trained.state, trained.steps, trained.extra)
        current_sizes = (current.price, current.state, current.steps, extra_size)
        if trained_sizes != current_sizes:
            raise InputError(
                f"This policy learned from other observations than {world.game.name!r} shows: in "
                "another game, or behind a wrapper that changes them. Use the game that it was "
                "made for."
            )
        # A trial conversion raises if the two views are incompatible in any other way.
        trained.convert_from(np.zeros((1, current.size)), current, learning=False)

    def convert_turn(self, turn: Turn, source: View) -> Turn:
        """Return a copy of `turn` with its observations in the layout that a policy trained on.

        They come in the layout `source`, and leave in `self.view`. The price and the state are
        rescaled, and the extra observations named in `self.extras` replace any others.
        """
        if self.view.constant:
            ones = np.ones((*turn.observations.shape[:2], self.view.size), np.float32)
            return turn._replace(observations=ones)
        price_and_state = turn.observations[..., : source.price + source.state]
        parts = [self.view.convert_from(price_and_state, source, learning=False)]
        for name in self.extras:
            # A repeated game's state is the last joint action, from which the extras are computed.
            # A game with state has only the extra "number", which needs just the count of agents.
            extra = EXTRAS[name](price_and_state if source.has_state else turn.state)
            parts.append(np.broadcast_to(extra, (*price_and_state.shape[:2], extra.shape[-1])))
        return turn._replace(observations=np.concatenate(parts, -1, dtype=price_and_state.dtype))


def bounds_and_centre(sets: ActionSet) -> Floats:
    """Return the lower bounds, upper bounds and centre of `sets`, stacked on a new first axis.

    These are enough to tell the action sets of one draw of a game from those of another.
    """
    return np.array([sets.low, sets.high, sets.centre])


def require_same_sets(trained_outline: Floats, sets: ActionSet) -> None:
    """Raise InputError unless `sets` have the bounds and centre that a policy was trained with.

    `trained_outline` stacks the lower bounds, upper bounds and centre of the policy's own sets, as
    `bounds_and_centre` returns them. Differences of rounding are allowed.
    """
    current = bounds_and_centre(sets)
    tolerance = _SET_TOLERANCE * np.abs(current).max()
    same_shape = current.shape == trained_outline.shape
    if not same_shape or np.abs(current - trained_outline).max() > tolerance:
        raise InputError(
            "This policy learned on other action sets than this game's. Use the game that it was "
            "made for, with the same n_agents. In a comparison, seed s plays game_seed=s."
        )
