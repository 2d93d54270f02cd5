"""What a policy or a team must know of the environment that it joins, wrappers and all."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from nash_agents.learners.baselines import is_rl
from nash_agents.learners.chargers import Arrival
from nash_agents.learners.floors import Flat, Uniform
from nash_agents.registry import LEARNERS, Recipe
from nash_env.envs.base import WorldEnv, base_of
from nash_env.envs.vector import GameVectorEnv
from nash_env.envs.wrapped import changes, layers
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, Integers
from nash_env.observation import SCORED_VIEWS, View, source_of


def require_continuous(mode: str) -> None:
    if mode == "discrete":
        raise InputError(
            'Our learners take small steps in a convex set, and cannot play actions="discrete". '
            'Use "normalized" or "physical".'
        )


def require_whole_rounds(env: Any) -> None:
    base = base_of(env)
    limits = [vars(layer).get("_max_episode_steps") for layer in layers(env)]
    shortest = min(filter(None, [base.max_cycles, base.world.time_limit, *limits]))
    if shortest < base.world.view.steps:
        raise InputError(
            "max_cycles or max_episode_steps cuts each night short, or each episode, which has "
            f"{base.world.view.steps} steps. Leave it out."
        )


def in_own_units(values: Floats, view: View, original: object, learning: bool) -> Floats:
    """Return the observations `values` in the units of `view`, or refuse them.

    `original` is an array as the caller passed it, which may tell its environment's units. A
    policy that is `learning` also refuses another way of billing.
    """
    if (source := source_of(original)) is not None:
        return view.converted(values, source, learning)
    if view.units and any(scored.units != view.units for scored in SCORED_VIEWS.get()):
        raise InputError(
            "This policy knows other units than the environment's, and cannot tell which these "
            f"observations are in, since they were copied. Give the environment units={view.units}."
        )
    return values


def join(env: Any, sides: Sequence[Recipe]) -> tuple[WorldEnv, Integers, View]:
    """The environment under any wrappers, the agents that its caller plays, and what they see."""
    base = base_of(env)
    require_continuous(base.codec.mode)
    require_whole_rounds(env)
    view, changed = base.world.view, changes(env)
    if base.options.reward_memory and (misled := [s for s in sides if _needs_true_bills(s, view)]):
        warnings.warn(
            f"reward_memory shifts and rescales the rewards in every round, which misleads "
            f"{(misled[0].code or misled[0].rule).__name__}: it takes them for its bills. Make the "
            "environment without reward_memory.",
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


def rewrites_observations(env: Any) -> bool:
    """Tell whether a wrapper of `env` changes the observations, or will once it has statistics."""
    normalises = any(hasattr(layer, "obs_rms") for layer in layers(env))
    return normalises or "observations" in changes(env)


def _needs_true_bills(side: Recipe, view: View) -> bool:
    """Tell whether a learner would be misled by standardised rewards. A user's may expect them."""
    if is_rl(side.rule) or issubclass(side.rule, Flat | Uniform | Arrival):
        return False
    is_ours = issubclass(side.rule, tuple(recipe.rule for recipe in LEARNERS.values()))
    return is_ours or bool(view.price)


def _wrapped_view(env: Any, base: WorldEnv, sides: Sequence[Recipe]) -> View:
    """An RL agent takes an observation as it comes. Others would misread it, or ignore it."""
    view, space = base.world.view, env.observation_space
    space = space(base.game.agent_name(0)) if callable(space) else space
    if not (view.price or view.has_state or any(side.rule.observes for side in sides)):
        return View()
    any_input = all(side.rule.observes and not side.rule.expects_price for side in sides)
    if not (any_input and isinstance(space, Box) and not view.units):
        raise InputError(
            f"A wrapper of this {type(env).__name__} changes the observations, which this learner "
            "reads as the game gives them. Make the learner without that wrapper."
        )
    size = int(np.prod(space.shape)) // base.world.copies
    if isinstance(base, GameVectorEnv):
        size //= base.game.n_agents
    if size == view.size and not view.constant:
        return view
    return View(state=size, steps=view.steps) if view.has_state else View(extra=size)
