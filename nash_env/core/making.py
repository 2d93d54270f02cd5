"""Building a game's dynamics and its scorer.

A repeated game uses the defaults. A game with state registers its own two classes here, under the
class of the game.
"""

from functools import singledispatch
from typing import Any

from nash_env.core.dynamics import Dynamics, Setup
from nash_env.core.exact import ExactScorer
from nash_env.core.repeated import RepeatedDynamics
from nash_env.core.scoring import Scorer
from nash_env.games.base import Game
from nash_env.observation import View


@singledispatch
def dynamics_for(plain: Game, setup: Setup) -> Dynamics[Any]:
    """Return new dynamics for the games in `setup`, of the class that is registered for `plain`.

    `plain` is the first of those games without its days and limits.
    """
    return RepeatedDynamics(setup)


@singledispatch
def scorer_for(plain: Game, game: Game) -> Scorer:
    """Return a new scorer for `game`, of the class that is registered for `plain`.

    `plain` is `game` without its days and limits.
    """
    return ExactScorer(game)


def make_scorer(game: Game) -> Scorer:
    """Return a new scorer of the kind that suits `game`."""
    return scorer_for(game.plain, game)


def view_of(game: Game) -> View:
    """Return the layout of an agent's observation in `game`, with no extra observations."""
    return dynamics_for(game.plain, Setup([game])).view
