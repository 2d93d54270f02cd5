"""The world in which a game is played."""

from collections.abc import Sequence

from nash_env.core.nights import NightsWorld
from nash_env.core.repeated import RepeatedWorld
from nash_env.core.world import World
from nash_env.games.base import Game
from nash_env.games.nights import Nights
from nash_env.observation import View


def make_world(
    games: Sequence[Game],
    cost_noise: float = 0.0,
    max_cycles: int | None = None,
    extras: Sequence[str] = (),
) -> World:
    """One copy for each of `games`. `max_cycles` is for a repeated game: a night ends by itself."""
    if isinstance(games[0].plain, Nights):
        return NightsWorld(games, cost_noise, extras)
    return RepeatedWorld(games, cost_noise, max_cycles, extras)


def view_of(game: Game) -> View:
    """What its agents observe, if nothing more is asked for."""
    return make_world([game]).view
