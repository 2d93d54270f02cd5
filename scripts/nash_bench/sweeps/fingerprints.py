"""What tells one experiment from another, so that results of the two are never mixed."""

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
from nash_bench.sweeps.users_code import is_users, users_code
from nash_env import ChargingGame, Game
from nash_env.core.making import view_of


def fingerprint(game: Game) -> str:
    """A digest of a charging game's numbers, or of another game's sets and costs at some points."""
    digest = hashlib.sha256()
    if game.plain is not game or view_of(game).has_state:
        first, *others = game.definition()
        inner = fingerprint(first) if isinstance(first, Game) else users_code(first)
        digest.update(f"{inner} {users_code(others)}".encode())
    elif isinstance(game, ChargingGame):
        for array in map(np.asarray, game.definition()):
            digest.update(repr(array.shape).encode())
            digest.update(np.ascontiguousarray(array).data)
    else:
        sets, share = game.sets, np.arange(1, 9)[:, None, None] * 0.618
        share = (share + 0.414 * np.arange(sets.low.size).reshape(sets.shape) * share) % 1
        places = sets.project(sets.low + share * (sets.high - sets.low))
        costs = game.costs([game.priceable(x) for x in places])
        digest.update(json.dumps([own.describe() for own in game.action_sets]).encode())
        digest.update(" ".join(f"{cost:.9g}" for cost in costs.ravel()).encode())
    return digest.hexdigest()[:16]


def definition(games: Iterable[Game]) -> str:
    """A digest of every game that a case plays: its numbers, and the user's code behind them."""
    return users_code([(users_code(game), fingerprint(game)) for game in games])


def plain_options(learner: Learner, recipe: Recipe) -> dict[str, Any]:
    """A learner's rule and options as JSON values. A user's code stands as a digest."""
    rule = recipe.code or recipe.rule
    ours = rule.__module__.startswith("nash_agents.")
    options = {"rule": rule.__name__ if ours else _code(rule)} | learner.options
    if "start" in recipe.options:  # this learner may hold only some rows of it
        options["start"] = recipe.options["start"]
    if ours and learner.revision > 1:
        options["revision"] = learner.revision
    plain: dict[str, Any] = json.loads(json.dumps(options, default=_plain))
    return plain


def _plain(value: Any) -> Any:
    plain = as_json(value)
    return _code(value) if plain is NotImplemented else plain


def _code(value: Any) -> str:
    """Return the name and a digest of a user's code, with what a class's files set in libraries."""
    name = getattr(value, "__qualname__", type(value).__qualname__)
    classes = [c for c in value.__mro__ if is_users(c)] if isinstance(value, type) else []
    settings = [library_settings(module) for c in classes if (module := inspect.getmodule(c))]
    return f"{name} #{users_code(value, settings)[:8]}"
