"""The Nash gap: what each agent would save by its best response."""

import warnings
from functools import singledispatch
from weakref import WeakKeyDictionary

import numpy as np

from nash_env.equilibrium.charging import best_moves
from nash_env.equilibrium.costs.responses import find_best_response
from nash_env.equilibrium.solving import Solution, solve
from nash_env.games.base import Game, JointAction, require_game
from nash_env.games.charging import ChargingGame
from nash_env.numerics.arrays import Floats, abridged, norm
from nash_env.system.memory import refuse_if_out_of_memory

#: An action is far outside its set if it misses by this share of its own size, or of the set's.
FAR_OUTSIDE = 0.1
#: For each game with shared limits, the tolled game and the tolls of its equilibrium. This does not
#: store the `Solution`, which refers to its game and would keep the weak key alive.
_TOLLED_GAMES: WeakKeyDictionary[Game, tuple[Game, Floats]] = WeakKeyDictionary()


@refuse_if_out_of_memory("Finding these Nash gaps")
def nash_gap(game: Game, x: JointAction) -> Floats:
    """Return what each agent would save at the joint action `x` by switching to its best response.

    `x` is (..., N, d), for N agents, and the result is (..., N). The gaps are zero exactly at an
    equilibrium, and negative only for an action outside its set. A warning is given for an action
    far outside its set, as a normalized action usually is.

    The gap is exact in charging games. In others, Newton's method finds the best response from the
    costs alone, and it is certified as in `solve`, with a tolerance of 1e-5 and fewer deviations:
    11 over a single coordinate's range, or else 5 on each line, with three oblique lines. A kink, a
    slope that rounding hides, or a cost seen not to be convex raises `SolveError`.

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
        return gaps_without_limits(game, game.joint(x))
    tolled, tolls = _tolled_game_and_tolls(game)
    actions = game.joint(x)
    return gaps_without_limits(tolled, actions) + _unused_capacity_charge(game, tolls, actions)


@refuse_if_out_of_memory("Finding these best responses")
def best_response(game: Game, x: JointAction) -> Floats:
    """Return each agent's cheapest action while the others keep to the joint action `x`.

    `x` and the result are both (..., N, d), for N agents. These are the actions behind `nash_gap`,
    so under shared limits the equilibrium's tolls are paid. On nights, the result is each agent's
    best strategy.

    >>> from nash_env import make_game
    >>> best_response(make_game("linear-cournot"), [[4], [6]]).round(4)
    array([[5.],
           [6.]])
    """
    require_game(game)
    if not game.limits:
        return best_responses_without_limits(game, game.joint(x))
    tolled, _ = _tolled_game_and_tolls(game)
    return best_responses_without_limits(tolled, game.joint(x))


@singledispatch
def best_responses_without_limits(game: Game, actions: Floats) -> Floats:
    """Return each agent's best response to the validated joint `actions` (..., agents, d).

    The result has the same shape. `game` must have no shared limits. Nights register a separate
    implementation.
    """
    responses = []
    for x in actions.reshape(-1, *game.sets.shape):
        if isinstance(game, ChargingGame):
            responses.append(x + best_moves(game, x, game.game_map(x))[0])
        else:
            responses.append(_search_best_responses(game, x)[0])
    return np.reshape(responses, actions.shape)


def _tolled_game_and_tolls(game: Game) -> tuple[Game, Floats]:
    """Return the game in which the equilibrium's tolls replace the limits, and those tolls.

    `game` is solved on the first call, and the result is cached for as long as `game` lives.
    """
    if game not in _TOLLED_GAMES:
        solution = solve(game)
        _TOLLED_GAMES[game] = solution.tolled, solution.tolls
    return _TOLLED_GAMES[game]


def nash_gap_with_solution(solution: Solution, x: JointAction) -> Floats:
    """Return each agent's Nash gap at the joint action `x`, in the game of `solution`.

    This equals `nash_gap(solution.game, x)`, but reuses the solution's tolls.
    """
    game = solution.game
    actions = game.joint(x)
    gaps = gaps_without_limits(solution.tolled, actions)
    return gaps + _unused_capacity_charge(game, solution.tolls, actions)


def _unused_capacity_charge(game: Game, tolls: Floats, x: Floats) -> Floats | float:
    """Return each agent's equal share of what `tolls` charge for capacity that `x` leaves unused.

    That is λ·max(0, b - Ax)/N for the limits Ax <= b, as (..., 1), or 0.0 if no toll is charged.
    """
    if not tolls.any():
        return 0.0
    unused = np.maximum(-game.limits.excess(x), 0.0)
    return np.asarray(unused @ tolls[:, None] / game.n_agents)


@singledispatch
def gaps_without_limits(game: Game, actions: Floats) -> Floats:
    """Return each agent's Nash gap (..., agents) at the validated `actions` (..., agents, d).

    `game` must have no shared limits. Warn if an action lies far outside its set. Nights register a
    separate implementation.
    """
    is_inside = game.sets.contains(actions)
    if not is_inside.all():
        _warn_if_far_outside(game, actions)
    if actions.ndim == 2:
        gaps = _savings(game, actions)
    else:
        joint_actions = actions.reshape(-1, *game.sets.shape)
        gaps = np.array([_savings(game, x) for x in joint_actions]).reshape(is_inside.shape)
    # A feasible action's gap is negative only by rounding. Adding 0.0 turns -0.0 into 0.0.
    return np.maximum(gaps, 0.0, out=gaps, where=is_inside) + 0.0


def _savings(game: Game, x: Floats) -> Floats:
    """Return what each agent saves by its best response to one joint action `x`, (agents,)."""
    if isinstance(game, ChargingGame):
        return best_moves(game, x, game.game_map(x))[1]
    return _search_best_responses(game, x)[1]


def _search_best_responses(game: Game, x: Floats) -> tuple[Floats, Floats]:
    """Search for each agent's best response to the joint action `x`, from its costs alone.

    Return the responses (agents, d), and what each saves (agents,). Raise `SolveError` if a
    response cannot be certified.
    """
    game.verify()
    costs = game.price(x)
    responses = game.sets.project(x).copy()
    savings = np.empty(game.n_agents)
    for agent, cost in enumerate(costs.tolist()):
        # The search starts from the agent's nearest feasible action.
        start = x.copy()
        start[agent] = responses[agent]
        best_cost = float(game.price(start)[agent]) if (start != x).any() else cost
        if game.sets.freedom[agent]:
            response, best_cost = find_best_response(game, start, agent, best_cost)
            responses[agent, : game.dimensions[agent]] = response
        savings[agent] = costs[agent] - best_cost
    return responses, savings


def _warn_if_far_outside(game: Game, actions: Floats) -> None:
    """Warn about the first of `actions` (..., agents, d) that lies far outside its set, if any."""
    nearest = game.sets.project(actions)
    diameter = game.sets.diameter
    size = np.minimum(np.maximum(norm(nearest), 1.0), np.where(diameter > 0, diameter, np.inf))
    far_indices = np.argwhere(norm(actions - nearest) > FAR_OUTSIDE * size)
    if len(far_indices):
        *batch_index, agent, _ = far_indices[0]
        action = abridged(actions[(*batch_index, agent)][: game.action_sets[agent].dimension])
        warnings.warn(
            f"The action of {game.agent_name(agent)}, {action}, lies far outside its set, so "
            "its Nash gap says little. nash_gap takes the game's units, not normalized actions.",
            stacklevel=6,
        )
