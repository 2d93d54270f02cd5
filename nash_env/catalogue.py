"""The table of built-in games, and building a game from a name, a file or a function.

A new built-in game is one file in `builtin` and one line in `GAMES`.
"""

import inspect
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

from nash_env.builtin.bilinear import bilinear
from nash_env.builtin.capacity_cournot import capacity_cournot
from nash_env.builtin.continuum import continuum
from nash_env.builtin.cournot import cournot
from nash_env.builtin.fleet import fleet, limited_fleet
from nash_env.builtin.kelly import kelly
from nash_env.builtin.linear_cournot import linear_cournot
from nash_env.builtin.moving import announced, drift, jump
from nash_env.builtin.pseudo_monotone import pseudo_monotone
from nash_env.builtin.river_basin import river_basin
from nash_env.builtin.shifted_bilinear import shifted_bilinear
from nash_env.errors import InputError, unknown_name
from nash_env.game_files import load_game
from nash_env.games.base import Game, require_game
from nash_env.games.charging import paper_game
from nash_env.nights.builtin import (
    battery_nights,
    foretold_nights,
    live_nights,
    nights,
    one_bill_nights,
    priced_nights,
)
from nash_env.numerics.arrays import abridged, as_count
from nash_env.system.guard import guarded
from nash_env.system.importing import import_named, is_import_name
from nash_env.system.memory import refuse_if_out_of_memory, require_memory
from nash_env.system.storage import PathLike

GameFactory = Callable[..., Game]
#: A game, a built-in game's name, the path of a game file, a function that builds a game, or the
#: name of such a function as "module:function".
GameLike = Game | PathLike | GameFactory
#: The approximate memory for each agent while a game with one-coordinate actions is built.
_AGENT_BYTES = 200

GAMES: dict[str, GameFactory] = {
    "paper": paper_game,
    "fleet": fleet,
    "cournot": cournot,
    "linear-cournot": linear_cournot,
    "capacity-cournot": capacity_cournot,
    "kelly": kelly,
    "bilinear": bilinear,
    "shifted-bilinear": shifted_bilinear,
    "pseudo-monotone": pseudo_monotone,
    "continuum": continuum,
    "jump": jump,
    "drift": drift,
    "announced": announced,
    "river-basin": river_basin,
    "limited-fleet": limited_fleet,
    "nights": nights,
    "priced-nights": priced_nights,
    "one-bill-nights": one_bill_nights,
    "live-nights": live_nights,
    "foretold-nights": foretold_nights,
    "battery-nights": battery_nights,
}


def find_game(game: GameLike) -> Game | GameFactory:
    """Return the game that `game` refers to, or the function that builds that game.

    A game or a function is returned as it is. A built-in name is looked up in `GAMES`,
    "module:function" is imported, and a path is read as a game file.
    """
    if isinstance(game, Game) or callable(game):
        return game
    if not isinstance(game, str | os.PathLike):
        raise InputError(f"game must be a Game, a name or a file, not {abridged(game)}.")
    if isinstance(game, str) and game in GAMES:
        return GAMES[game]

    path = Path(game)
    # Path.is_file would raise an error for a very long name.
    if isinstance(game, str) and not os.path.isfile(game):  # noqa: PTH113
        if is_import_name(game):
            imported = import_named(game)
            if not (isinstance(imported, Game) or callable(imported)):
                raise InputError(f"{game} is neither a game nor a function that returns one.")
            return imported  # type: ignore[no-any-return]
        if not path.suffix and path.name == game:
            raise unknown_name("game", game, GAMES)
    if path.suffix == ".py":
        raise InputError(f"Name the function that builds the game, as in {path.stem}:my_game.")
    return load_game(path)


def accepts_parameter(source: Game | GameFactory, parameter: str) -> bool:
    """Return whether `source` is a game-building function that accepts this `parameter`.

    The answer says whether a game comes in several sizes ("n_agents") or random draws ("seed").
    It is False for a game that is already built, and for a keyword that a `partial` has fixed.
    """
    if isinstance(source, partial) and parameter in source.keywords:
        return False
    return not isinstance(source, Game) and parameter in inspect.signature(source).parameters


@refuse_if_out_of_memory("This game")
def make_game(
    game: GameLike = "paper", n_agents: int | None = None, seed: int | None = None
) -> Game:
    """Return a game from a built-in name, a file, "module:function", a function, or a game itself.

    `n_agents` and `seed` go to a function that has such parameters. A game that has only one random
    draw ignores `seed`. A game that has only one size refuses any other `n_agents`.

    >>> make_game("kelly", n_agents=3)
    CustomGame('kelly', N=3, d=2)
    """
    source = find_game(game)
    built_game = source if isinstance(source, Game) else _call_factory(source, n_agents, seed)
    require_game(built_game)
    if n_agents is not None and n_agents != built_game.n_agents:
        raise InputError(
            f"The game {built_game.name!r} has {built_game.n_agents} agents and cannot have "
            f"{n_agents}. Leave the number of agents out."
        )
    return built_game


def _call_factory(factory: GameFactory, n_agents: int | None, seed: int | None) -> Game:
    """Return the game that `factory` builds, passing `n_agents` and `seed` if set and accepted."""
    arguments = {
        name: value
        for name, value in {"n_agents": n_agents, "seed": seed}.items()
        if value is not None and accepts_parameter(factory, name)
    }
    if "n_agents" in arguments:
        count = as_count(n_agents, "n_agents")
        require_memory(_AGENT_BYTES * count, f"A game of {count:,} agents")

    label = getattr(factory, "__name__", "The game's function")
    with guarded(f"{label} raised "):
        game = factory(**arguments)
    if not isinstance(game, Game):
        raise InputError(f"{label} must return a game, not {abridged(game)}.")
    return game
