"""What a policy or a team must know of the environment that it joins, wrappers and all."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from nash_agents.learners.baselines import is_rl
from nash_agents.registry import Recipe
from nash_env.envs.base import WorldEnv, base_of
from nash_env.envs.vector import GameVectorEnv
from nash_env.envs.wrapped import changes, layers
from nash_env.errors import InputError
from nash_env.numerics.arrays import Integers
from nash_env.observation import View


def require_continuous(mode: str) -> None:
    if mode == "discrete":
        raise InputError(
            'Our learners take small steps in a convex set, and cannot play actions="discrete". '
            'Use "normalized" or "physical".'
        )


def require_whole_nights(env: Any) -> None:
    base = base_of(env)
    limits = [vars(layer).get("_max_episode_steps") for layer in layers(env)]
    if min(filter(None, [base.max_cycles, *limits])) < base.world.periods:
        raise InputError(
            f"max_cycles or max_episode_steps cuts each night short of its {base.world.periods} "
            "periods. Leave it out."
        )


def join(env: Any, sides: Sequence[Recipe]) -> tuple[WorldEnv, Integers, View]:
    """The environment under any wrappers, the agents that its caller plays, and what they see."""
    base = base_of(env)
    if isinstance(base, GameVectorEnv):
        raise InputError("A learner plays one copy. Use parallel_env, or compare for many seeds.")
    require_continuous(base.codec.mode)
    require_whole_nights(env)
    view, changed = base.world.view, changes(env)
    if view.price and base.options.reward_memory and not all(is_rl(side.rule) for side in sides):
        warnings.warn(
            "With reward_memory, bills are no longer in the announced price's unit, which misleads "
            "a learner that takes the price out of them. Leave it out.",
            stacklevel=3,
        )
    if "actions" in changed:
        raise InputError(
            f"A wrapper of this {type(env).__name__} changes the actions, so the game would not "
            "get what a learner chooses from its set. Make the learner without that wrapper."
        )
    if changed:
        view = _wrapped_view(env, base, sides)
    return base, np.arange(base.game.n_agents)[base.own], view


def _wrapped_view(env: Any, base: WorldEnv, sides: Sequence[Recipe]) -> View:
    """An RL agent takes an observation as it comes. Others would misread it, or ignore it."""
    view, space = base.world.view, env.observation_space
    space = space(base.game.agent_name(0)) if callable(space) else space
    if not (view.price or view.night or any(side.rule.observes for side in sides)):
        return View()
    any_input = all(side.rule.observes and not side.rule.expects_price for side in sides)
    if not (any_input and isinstance(space, Box) and not view.night):
        raise InputError(
            f"A wrapper of this {type(env).__name__} changes the observations, which this learner "
            "reads as the game gives them. Make the learner without that wrapper."
        )
    size = int(np.prod(space.shape))
    return view if size == view.size and not view.constant else View(extra=size)
