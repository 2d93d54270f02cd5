"""The world in which a game is played."""

from collections.abc import Sequence

from nash_env.core.repeated import RepeatedWorld
from nash_env.core.world import World
from nash_env.games.base import Game
from nash_env.observation import View


def make_world(
    games: Sequence[Game],
    cost_noise: float = 0.0,
    max_cycles: int | None = None,
    extras: Sequence[str] = (),
) -> World:
    """One copy for each of `games`."""
    return RepeatedWorld(games, cost_noise, max_cycles, extras)


def view_of(game: Game) -> View:
    """What its agents observe, if nothing more is asked for."""
    return make_world([game]).view
