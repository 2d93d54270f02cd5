"""Digests of games and learners, so that the results of different experiments are never mixed."""

import hashlib
import inspect
import json
from collections.abc import Iterable
from typing import Any

import numpy as np

from nash_agents import Learner
from nash_agents.registry import Recipe
from nash_agents.saving import as_json
from nash_bench.sweeps.side_effects import library_settings
from nash_bench.sweeps.users_code import code_digest, is_users_code
from nash_env import ChargingGame, Game
from nash_env.core.making import view_of
from nash_env.numerics.arrays import Floats


def fingerprint(game: Game) -> str:
    """Return a digest of the numbers that make up a `game`.

    A charging game is digested by its arrays. A game with prices, limits or state is digested by
    the parts of its definition. Any other game is digested by its action sets, and by its costs at
    eight fixed joint actions.
    """
    digest = hashlib.sha256()
    if game.plain is not game or view_of(game).has_state:
        base, *other_parts = game.definition()
        base_digest = fingerprint(base) if isinstance(base, Game) else code_digest(base)
        digest.update(f"{base_digest} {code_digest(other_parts)}".encode())
    elif isinstance(game, ChargingGame):
        for array in map(np.asarray, game.definition()):
            digest.update(repr(array.shape).encode())
            digest.update(np.ascontiguousarray(array).data)
    else:
        costs = game.costs([game.priceable(x) for x in _fixed_joint_actions(game)])
        set_descriptions = [action_set.describe() for action_set in game.action_sets]
        digest.update(json.dumps(set_descriptions).encode())
        digest.update(" ".join(f"{cost:.9g}" for cost in costs.ravel()).encode())
    return digest.hexdigest()[:16]


def _fixed_joint_actions(game: Game) -> Floats:
    """Return eight feasible joint actions of `game`, as an array (8, agents, dimension).

    They are scattered over the game's action sets, and depend on nothing but those sets.
    """
    sets = game.sets
    # Multiples of 0.618 and 0.414, modulo 1, scatter the points without any random numbers.
    offsets = np.arange(1, 9)[:, None, None] * 0.618
    shares = (offsets + 0.414 * np.arange(sets.low.size).reshape(sets.shape) * offsets) % 1
    return sets.project(sets.low + shares * (sets.high - sets.low))


def definition_digest(games: Iterable[Game]) -> str:
    """Return one digest of all `games`, which covers their numbers and the user's code in them."""
    return code_digest([(code_digest(game), fingerprint(game)) for game in games])


def describe_options(learner: Learner, recipe: Recipe) -> dict[str, Any]:
    """Return the rule and the options of a `learner`, built from `recipe`, as JSON values.

    The dict has the key "rule", for the name of the learner's class, and a key for each option. A
    built-in learner past its first revision also has "revision". A user's class, and any option
    that JSON cannot hold, is given as its name and a digest.
    """
    rule = recipe.code or recipe.rule
    is_built_in = rule.__module__.startswith("nash_agents.")
    options = {"rule": rule.__name__ if is_built_in else _name_and_digest(rule)} | learner.options
    if "start" in recipe.options:  # The learner may hold only its own agents' rows of `start`.
        options["start"] = recipe.options["start"]
    if is_built_in and learner.revision > 1:
        options["revision"] = learner.revision
    description: dict[str, Any] = json.loads(json.dumps(options, default=_json_or_digest))
    return description


def _json_or_digest(value: Any) -> Any:
    """Return an option's `value` as JSON values if possible, or else as its name and a digest."""
    converted = as_json(value)
    return _name_and_digest(value) if converted is NotImplemented else converted


def _name_and_digest(value: Any) -> str:
    """Return "name #digest" for a user's class, function or object.

    For a class, the digest also covers the library settings that are changed by the files of the
    class and of its base classes.
    """
    name = getattr(value, "__qualname__", type(value).__qualname__)
    classes = value.__mro__ if isinstance(value, type) else ()
    modules = [inspect.getmodule(cls) for cls in classes if is_users_code(cls)]
    settings = [library_settings(module) for module in modules if module]
    return f"{name} #{code_digest(value, settings)[:8]}"
