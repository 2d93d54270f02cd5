"""The game of the sample records that ship with `nash_env.fleets`."""

from pathlib import Path

from nash_env.game_files import load_game
from nash_env.games.base import Game
from nash_env.games.posted.posting import with_limits


def fleet() -> Game:
    """Return the built-in game "fleet".

    A generated night of 12 cars over 24 hours, each plugged in for part of it.

    The returned game is loaded from the sample file that ships with the package.
    """
    game = load_game(Path(__file__).parents[1] / "fleets/samples/generated-fleet.game.json")
    game.name = "fleet"
    return game


def limited_fleet() -> Game:
    """Return the built-in game "limited-fleet".

    The same night behind a transformer of 22 kW.

    The returned game is the built-in "fleet", with that shared limit on the load in each hour.
    """
    game = with_limits(fleet(), capacity=22.0)
    game.name = "limited-fleet"
    return game
