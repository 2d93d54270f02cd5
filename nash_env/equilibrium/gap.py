"""The Nash gap: what each agent would save by its best response."""

import warnings
from functools import singledispatch
from weakref import WeakKeyDictionary

import numpy as np

from nash_env.equilibrium.charging import best_moves
from nash_env.equilibrium.costs.responses import least_cost
from nash_env.equilibrium.solving import Solution, solve
from nash_env.games.base import Game, JointAction, require_game
from nash_env.games.charging import ChargingGame
from nash_env.numerics.arrays import Floats, abridged, norm
from nash_env.system.memory import within_memory

#: An action is far outside its set if it misses by this share of its size, or of the set's.
FAR = 0.1
#: The tolled game and the tolls. A `Solution` here would keep its game alive.
_TOLLED: WeakKeyDictionary[Game, tuple[Game, Floats]] = WeakKeyDictionary()


@within_memory("Finding these Nash gaps")
def nash_gap(game: Game, x: JointAction) -> Floats:
    """Each agent's cost at `x`, less its cost at its best response: (..., N, d) -> (..., N).

    It is zero exactly at an equilibrium, and negative only for an action outside its set. It warns
    of one far outside, as a normalized action usually is.

    It is exact in charging games. In others, Newton's method finds the best response from the costs
    alone, and it is certified as in `solve`, with a tolerance of 1e-5 and fewer deviations: 11 over
    a single coordinate's range, or else 5 on each line, with three oblique lines. A kink, a slope
    that rounding hides, or a cost seen not to be convex raises `SolveError`.

    Under shared limits, costs include the equilibrium's tolls, so the gap is defined where play
    overloads too. What those tolls charge for capacity left unused is added, in equal shares. So
    the gap and the overload are both zero only at an equilibrium.

    On nights, `x` is one strategy for all agents or one for each, and a cost is the expected bill
    of a night. A strategy is a profile for each stay, (K, d), or for each stay and scenario,
    (K, S, d). One that differs between two scenarios before their prices do is refused.

    >>> from nash_env import make_game
    >>> nash_gap(make_game("linear-cournot"), [[4], [6]]).round(6)
    array([1., 0.])
    """
    require_game(game)
    if not game.limits:
        return ordinary_gaps(game, game.joint(x))
    (tolled, tolls), actions = _tolled(game), game.joint(x)
    return ordinary_gaps(tolled, actions) + _unused(game, tolls, actions)


@within_memory("Finding these best responses")
def best_response(game: Game, x: JointAction) -> Floats:
    """Each agent's cheapest action while the others keep to `x`: (..., N, d) -> (..., N, d).

    It is the action behind `nash_gap`, so under shared limits the equilibrium's tolls are paid. On
    nights it is each agent's strategy.

    >>> from nash_env import make_game
    >>> best_response(make_game("linear-cournot"), [[4], [6]]).round(4)
    array([[5.],
           [6.]])
    """
    require_game(game)
    return best_responses(_tolled(game)[0] if game.limits else game, game.joint(x))


@singledispatch
def best_responses(game: Game, actions: Floats) -> Floats:
    """Return the best responses to checked `actions`, in a game with no limits."""
    best = [
        at + best_moves(game, at, game.game_map(at))[0]
        if isinstance(game, ChargingGame)
        else _searched(game, at)[0]
        for at in actions.reshape(-1, *game.sets.shape)
    ]
    return np.reshape(best, actions.shape)


def _tolled(game: Game) -> tuple[Game, Floats]:
    if game not in _TOLLED:
        solution = solve(game)
        _TOLLED[game] = solution.tolled, solution.tolls
    return _TOLLED[game]


def gaps_beside(solution: Solution, x: JointAction) -> Floats:
    """`nash_gap` in a game that is solved already."""
    game, actions = solution.game, solution.game.joint(x)
    return ordinary_gaps(solution.tolled, actions) + _unused(game, solution.tolls, actions)


def _unused(game: Game, tolls: Floats, x: Floats) -> Floats | float:
    """Each agent's share of λ·max(0, b - Ax), as (..., 1)."""
    if not tolls.any():
        return 0.0
    return np.asarray(np.maximum(-game.limits.excess(x), 0.0) @ tolls[:, None] / game.n_agents)


@singledispatch
def ordinary_gaps(game: Game, actions: Floats) -> Floats:
    """Return the Nash gaps of checked `actions`, in a game with no limits."""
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
    return _searched(game, x)[1]


def _searched(game: Game, x: Floats) -> tuple[Floats, Floats]:
    """Each agent's best response, found from its costs alone, and what that saves."""
    game.verify()
    costs, best, gaps = game.price(x), game.sets.project(x).copy(), np.empty(game.n_agents)
    for agent, least in enumerate(costs.tolist()):
        start = x.copy()
        start[agent] = best[agent]
        if (start != x).any():
            least = float(game.price(start)[agent])
        if game.sets.freedom[agent]:
            best[agent, : game.dimensions[agent]], least = least_cost(game, start, agent, least)
        gaps[agent] = costs[agent] - least
    return best, gaps


def _warn_if_far(game: Game, actions: Floats) -> None:
    """Warn of the first action that lies far outside its set."""
    nearest, diameter = game.sets.project(actions), game.sets.diameter
    size = np.minimum(np.maximum(norm(nearest), 1.0), np.where(diameter > 0, diameter, np.inf))
    for *lead, agent, _ in np.argwhere(norm(actions - nearest) > FAR * size)[:1]:
        action = abridged(actions[(*lead, agent)][: game.action_sets[agent].dimension])
        warnings.warn(
            f"The action of {game.agent_name(agent)}, {action}, lies far outside its set, so "
            "its Nash gap says little. nash_gap takes the game's units, not normalized actions.",
            stacklevel=6,
        )
