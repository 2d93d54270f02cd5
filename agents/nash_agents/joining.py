"""Checking that learners can play an environment, with its wrappers, and finding what they see."""

import inspect
import numbers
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
from nash_env.envs.wrapped import changed_by_wrappers, layers
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, Integers
from nash_env.observation import SCORED_VIEWS, View, source_of


def require_continuous(mode: str) -> None:
    """Raise InputError if the action `mode` is "discrete", which our learners cannot play."""
    if mode == "discrete":
        raise InputError(
            'Our learners take small steps in a convex set, and cannot play actions="discrete". '
            'Use "normalized" or "physical".'
        )


def require_whole_rounds(env: Any) -> None:
    """Raise InputError if a step limit of `env`, or of a wrapper, would cut a round short.

    A round is a whole night or episode in a game with state, and otherwise one step.
    """
    base = base_of(env)
    wrapper_limits = [_step_limit_of(layer) for layer in layers(env)]
    shortest = min(filter(None, [base.max_cycles, base.world.time_limit, *wrapper_limits]))
    if shortest < base.world.view.steps:
        raise InputError(
            "max_cycles or max_episode_steps cuts each night short, or each episode, which has "
            f"{base.world.view.steps} steps. Leave it out."
        )


def _step_limit_of(layer: Any) -> Any:
    """Return the `max_episode_steps` of the wrapper `layer` itself, or None if it has none."""
    # A static look-up, because some wrappers forward unknown attributes to the layer below.
    limit = inspect.getattr_static(layer, "_max_episode_steps", None)
    return limit if isinstance(limit, numbers.Real) else None


def in_learner_units(observations: Floats, view: View, original: object, learning: bool) -> Floats:
    """Return `observations` converted to the units of the learner's `view`.

    Raises InputError if they cannot be converted. If their units are unknown, they are returned
    unchanged, unless the learner is being scored on an environment with other units.

    Args:
        original: the array as the caller passed it. If an environment handed out that very array,
            its units can be looked up.
        learning: whether the learner will learn from the observations. If so, their environment
            must also bill a night in the way that the learner expects.
    """
    source_view = source_of(original)
    if source_view is not None:
        return view.convert_from(observations, source_view, learning)
    if view.units and any(scored.units != view.units for scored in SCORED_VIEWS.get()):
        raise InputError(
            "This policy knows other units than the environment's, and cannot tell which these "
            f"observations are in, since they were copied. Give the environment units={view.units}."
        )
    return observations


def inspect_env(env: Any, sides: Sequence[Recipe]) -> tuple[WorldEnv, Integers, View]:
    """Check that the learners of the recipes `sides` can play `env`, and describe it for them.

    Raises InputError if the action mode, a step limit or a wrapper rules them out. Warns if
    `reward_memory` would mislead one of them.

    Returns:
        The environment under any wrappers, the numbers of the agents that its caller plays, and
        the layout of the observations that the learners will get.
    """
    base = base_of(env)
    require_continuous(base.codec.mode)
    require_whole_rounds(env)
    view = base.world.view
    changed_parts = changed_by_wrappers(env)

    if base.options.reward_memory:
        misled_sides = [side for side in sides if _needs_true_bills(side, view)]
        if misled_sides:
            learner_class = misled_sides[0].code or misled_sides[0].rule
            warnings.warn(
                f"reward_memory shifts and rescales the rewards in every round, which misleads "
                f"{learner_class.__name__}: it takes them for its bills. Make the "
                "environment without reward_memory.",
                stacklevel=3,
            )

    if "actions" in changed_parts:
        raise InputError(
            f"A wrapper of this {type(env).__name__} changes the actions, so the game would not "
            "get what a learner chooses from its set. Make the learner without that wrapper."
        )
    if changed_parts:
        view = _wrapped_view(env, base, sides)
    return base, np.arange(base.game.n_agents)[base.caller_agents], view


def rewrites_observations(env: Any) -> bool:
    """Return whether a wrapper of `env` changes observations, or will once it has statistics."""
    normalises = any(hasattr(layer, "obs_rms") for layer in layers(env))
    return normalises or "observations" in changed_by_wrappers(env)


def _needs_true_bills(side: Recipe, view: View) -> bool:
    """Return whether standardised rewards would mislead the learner of the recipe `side`.

    They mislead all of ours except RL agents and rules that ignore rewards. A user's learner may
    expect them, so it counts as misled only if the observation, laid out as `view`, has a price.
    """
    if is_rl(side.rule) or issubclass(side.rule, Flat | Uniform | Arrival):
        return False
    is_ours = issubclass(side.rule, tuple(recipe.rule for recipe in LEARNERS.values()))
    return is_ours or bool(view.price)


def _wrapped_view(env: Any, base: WorldEnv, sides: Sequence[Recipe]) -> View:
    """Return the observations' layout for learners behind a wrapper that changes observations.

    `env` is the wrapped environment, and `base` the one under the wrappers. Learners that need no
    observation get the constant view, and learners that take any input, such as RL agents, get a
    view of the wrapper's size. Raises InputError for a learner that would misread the result.
    """
    view = base.world.view
    space = env.observation_space
    if callable(space):  # PettingZoo has a space for each agent
        space = space(base.game.agent_name(0))
    if not (view.price or view.has_state or any(side.rule.observes for side in sides)):
        return View()

    takes_any_input = all(side.rule.observes and not side.rule.expects_price for side in sides)
    if not (takes_any_input and isinstance(space, Box) and not view.units):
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
