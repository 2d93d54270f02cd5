"""Policies that have stopped learning, as they are scored or played against in any world."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nash_env.core.batching import BatchCall, plays_alike_in_batches
from nash_env.core.repeated import EXTRAS
from nash_env.core.scoring import ALL_AGENTS
from nash_env.core.trials import JointPolicy, Turn
from nash_env.core.world import World
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, Integers
from nash_env.observation import View
from nash_env.sets import ActionSet


class FrozenPolicy(ABC):
    """A policy that knows its own action mode and observations, and so fits any environment."""

    @abstractmethod
    def joint_policy(self, world: World, agents: Integers, announced: Floats | None) -> JointPolicy:
        """Return what it has these `agents` do in each copy of `world`, or refuse that world.

        To score it, pass the prices that are `announced`. To play it step by step, pass None.
        """

    @property
    def differs_by_copy(self) -> bool:
        """Whether it holds another policy for each copy of a vector."""
        return False

    @property
    def extras(self) -> Sequence[str]:
        """The names of the extra observations that it learned from."""
        return ()

    def require_action_mode(self, mode: str) -> None:  # noqa: B027
        """Refuse an action `mode` other than that of its method `predict`, if it has one."""


@dataclass(frozen=True)
class FunctionPolicy(FrozenPolicy):
    """A user's `function` from all agents' observations (B, N, k) to their normalized actions."""

    function: Callable[[Any], Any]

    def joint_policy(self, world: World, agents: Integers, announced: Floats | None) -> JointPolicy:
        codec = world.dynamics.codec(world.game, "normalized", 0, ALL_AGENTS)
        call = BatchCall(self.function, codec, world.view, ALL_AGENTS)
        takes_any_rows = announced is not None and plays_alike_in_batches(
            world.dynamics, call, world.copies, lambda odd: replace(call, odd_value=odd), announced
        )
        rows = None if takes_any_rows else world.copies
        policy = JointPolicy(np.arange(world.copies), [(ALL_AGENTS, call)], rows=rows)
        return policy.only(agents, world.game.n_agents)


def as_frozen(policy: object) -> FrozenPolicy | None:
    """Return a user's team, kept policy or function as a frozen policy, and None for all else."""
    owner = getattr(policy, "__self__", None)
    if isinstance(owner, FrozenPolicy) and policy == getattr(owner, "predict", None):
        return owner  # its actions need not be normalized
    if isinstance(policy, FrozenPolicy):
        return policy
    return FunctionPolicy(policy) if callable(policy) else None


def next_actions_of(policy: JointPolicy, world: World) -> Floats:
    """Return the joint actions (B, N, a) of `policy` in the coming step of `world`."""
    turn = Turn(world.observe(), world.state, first=not world.in_mid_episode)
    return policy.act(world.dynamics, turn)


@dataclass(frozen=True)
class Sight:
    """What a policy saw while it learned: its `view`, and the names of the `extras` in that."""

    view: View
    extras: Sequence[str] = ()

    def require_fit(self, world: World) -> None:
        """Refuse a `world` whose observations cannot be turned into those of this sight."""
        own, shown = self.view, world.view
        if own.constant and not shown.has_state:
            return
        extra = sum(EXTRAS[name](world.last).shape[-1] for name in self.extras)
        if (own.price, own.state, own.steps, own.extra) != (
            shown.price, shown.state, shown.steps, extra,
        ):  # fmt: skip
            raise InputError(
                f"This policy learned from other observations than {world.game.name!r} shows: in "
                "another game, or behind a wrapper that changes them. Use the game that it was "
                "made for."
            )
        own.converted(np.zeros((1, shown.size)), shown, learning=False)

    def adapted(self, turn: Turn, shown: View) -> Turn:
        """Return `turn`, whose observations follow the view `shown`, as the policy knows them."""
        if self.view.constant:
            ones = np.ones((*turn.observations.shape[:2], self.view.size), np.float32)
            return turn._replace(observations=ones)
        plain = turn.observations[..., : shown.price + shown.state]
        parts = [self.view.converted(plain, shown, learning=False)]
        for name in self.extras:
            # A repeated game's state is the last joint action. Other games add only a number.
            extra = EXTRAS[name](plain if shown.has_state else turn.state)
            parts.append(np.broadcast_to(extra, (*plain.shape[:2], extra.shape[-1])))
        return turn._replace(observations=np.concatenate(parts, -1, dtype=plain.dtype))


def outline(sets: ActionSet) -> Floats:
    """Return the bounds and the centre of `sets`, which tell one draw of a game from another."""
    return np.array([sets.low, sets.high, sets.centre])


def require_same_sets(learned_on: Floats, sets: ActionSet) -> None:
    """Refuse `sets`, unless they have the `outline` of those that a policy has `learned_on`."""
    offered = outline(sets)
    slack = 1e-9 * np.abs(offered).max()
    if offered.shape != learned_on.shape or np.abs(offered - learned_on).max() > slack:
        raise InputError(
            "This policy learned on other action sets than this game's. Use the game that it was "
            "made for, with the same n_agents. In a comparison, seed s plays game_seed=s."
        )
