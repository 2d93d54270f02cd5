"""The Nash gap: what each agent would save by its best response."""

import warnings
from weakref import WeakKeyDictionary

import numpy as np

from nash_env.equilibrium.charging import best_moves
from nash_env.equilibrium.costs.responses import least_cost
from nash_env.equilibrium.solving import Solution, solve
from nash_env.games.base import Game, JointAction, require_game
from nash_env.games.charging import ChargingGame
from nash_env.games.posted.limited import LimitedGame
from nash_env.numerics.arrays import Floats, abridged, norm

#: An action is far outside its set if it misses by this share of its size, or of the set's.
_FAR = 0.1
_TOLLED: WeakKeyDictionary[Game, Game] = WeakKeyDictionary()


def nash_gap(game: Game, x: JointAction) -> Floats:
    """Each agent's cost at `x`, less its cost at its best response: (..., N, d) -> (..., N).

    It is zero exactly at an equilibrium, and negative only for an action outside its set. A best
    response that cannot be certified raises `SolveError`. Under shared limits, costs include the
    equilibrium's tolls, so the gap is defined where play overloads too.

    >>> from nash_env import make_game
    >>> nash_gap(make_game("linear-cournot"), [[4], [6]]).round(6)
    array([1., 0.])
    """
    require_game(game)
    if isinstance(game, LimitedGame):
        if game not in _TOLLED:
            _TOLLED[game] = game.tolled(solve(game).tolls)
        game = _TOLLED[game]
    actions = game.joint(x)
    inside = game.sets.contains(actions)
    if not inside.all():
        _warn_if_far(game, actions)
    if actions.ndim == 2:
        gaps = _gaps(game, actions)
    else:
        joints = actions.reshape(-1, *game.sets.shape)
        gaps = np.array([_gaps(game, at) for at in joints]).reshape(inside.shape)
    return np.maximum(gaps, 0.0, out=gaps, where=inside) + 0.0


def _gaps(game: Game, x: Floats) -> Floats:
    if isinstance(game, ChargingGame):
        return best_moves(game, x, game.game_map(x))[1]
    game.verify()
    costs, nearest, gaps = game.price(x), game.sets.project(x), np.empty(game.n_agents)
    for agent, least in enumerate(costs.tolist()):
        start = x.copy()
        start[agent] = nearest[agent]
        if (start != x).any():
            least = float(game.price(start)[agent])
        if game.sets.freedom[agent]:
            least = least_cost(game, start, agent, least)
        gaps[agent] = costs[agent] - least
    return gaps


def _warn_if_far(game: Game, actions: Floats) -> None:
    nearest, diameter = game.sets.project(actions), game.sets.diameter
    size = np.minimum(np.maximum(norm(nearest), 1.0), np.where(diameter > 0, diameter, np.inf))
    for *lead, agent, _ in np.argwhere(norm(actions - nearest) > _FAR * size)[:1]:
        action = abridged(actions[(*lead, agent, slice(game.dimensions[agent]))])
        warnings.warn(
            f"The action of {game.agent_name(agent)}, {action}, lies far outside its set, so its "
            "Nash gap says little. nash_gap takes the game's units, not normalized actions.",
            stacklevel=3,
        )


def gaps_beside(solution: Solution, x: JointAction) -> Floats:
    """`nash_gap` in a game that is solved already."""
    return nash_gap(solution.tolled, x)
