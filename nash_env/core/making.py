"""The two things that a game brings: its dynamics and its scorer.

A repeated game needs neither of its own. A game with state registers both here, by its class.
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
    """Return the dynamics for `setup`, whose games are like `plain` but for days and limits."""
    return RepeatedDynamics(setup)


@singledispatch
def scorer_for(plain: Game, game: Game) -> Scorer:
    """Return the scorer of `game`, which is `plain` with any days and limits."""
    return ExactScorer(game)


def make_scorer(game: Game) -> Scorer:
    return scorer_for(game.plain, game)


def view_of(game: Game) -> View:
    """Return what the agents of `game` observe, if nothing more is asked for."""
    return dynamics_for(game.plain, Setup([game])).view
