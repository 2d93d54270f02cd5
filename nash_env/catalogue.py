"""Games by name. A new built-in game is one file in `builtin` and one line in `GAMES`."""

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
from nash_env.system.memory import require_memory, within_memory
from nash_env.system.storage import PathLike

GameFactory = Callable[..., Game]
#: A game, a built-in name, a game file, a function that builds one, or its "module:function".
GameLike = Game | PathLike | GameFactory
#: About what each agent of a one-coordinate game takes while it is built.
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
    """The game that `game` stands for, or the function that builds it."""
    if isinstance(game, Game) or callable(game):
        return game
    if not isinstance(game, str | os.PathLike):
        raise InputError(f"game must be a Game, a name or a file, not {abridged(game)}.")
    if isinstance(game, str) and game in GAMES:
        return GAMES[game]
    path = Path(game)
    if isinstance(game, str) and not os.path.isfile(game):  # noqa: PTH113 (a long name raises)
        if is_import_name(game):
            found = import_named(game)
            if not (isinstance(found, Game) or callable(found)):
                raise InputError(f"{game} is neither a game nor a function that returns one.")
            return found  # type: ignore[no-any-return]
        if not path.suffix and path.name == game:
            raise unknown_name("game", game, GAMES)
    if path.suffix == ".py":
        raise InputError(f"Name the function that builds the game, as in {path.stem}:my_game.")
    return load_game(path)


def takes(source: Game | GameFactory, parameter: str) -> bool:
    """Whether a game comes in several sizes ("n_agents") or draws ("seed")."""
    if isinstance(source, partial) and parameter in source.keywords:
        return False
    return not isinstance(source, Game) and parameter in inspect.signature(source).parameters


@within_memory("This game")
def make_game(
    game: GameLike = "paper", n_agents: int | None = None, seed: int | None = None
) -> Game:
    """A game from a built-in name, a file, "module:function", a function, or a game itself.

    `n_agents` and `seed` go to a function that has such parameters. A game that has only one draw
    ignores `seed`; one that has only one size refuses any other.

    >>> make_game("kelly", n_agents=3)
    CustomGame('kelly', N=3, d=2)
    """
    source = find_game(game)
    if isinstance(source, Game):
        made = source
    else:
        wanted = {"n_agents": n_agents, "seed": seed}
        given = {k: value for k, value in wanted.items() if value is not None and takes(source, k)}
        if "n_agents" in given:
            count = as_count(n_agents, "n_agents")
            require_memory(_AGENT_BYTES * count, f"A game of {count:,} agents")
        label = getattr(source, "__name__", "The game's function")
        with guarded(f"{label} raised "):
            made = source(**given)
        if not isinstance(made, Game):
            raise InputError(f"{label} must return a game, not {abridged(made)}.")
    require_game(made)
    if n_agents is not None and n_agents != made.n_agents:
        raise InputError(
            f"The game {made.name!r} has {made.n_agents} agents and cannot have {n_agents}. Leave "
            "the number of agents out."
        )
    return made
