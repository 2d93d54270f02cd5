"""One agent's best response in any game, from its costs alone."""

import numpy as np

from nash_env.equilibrium.costs.deviations import QUICK, Deviations
from nash_env.equilibrium.costs.neighbourhood import Neighbourhood
from nash_env.errors import SolveError
from nash_env.games.base import Game
from nash_env.numerics.arrays import Floats

_MOST_STEPS, _MOST_RESTARTS = 200, 8
#: Newton's error is about the square of its step, so a step that saves this share is the last.
_LAST_STEP = 1e-8
#: A cost is flat at its best response, so a gap forgives more than an equilibrium does.
_TOLERANCE = 1e-5


def survey(game: Game, x: Floats, agent: int, here: float) -> Neighbourhood:
    """An agent's cost about its part of the joint action `x`, where that is `here`."""
    action = x[agent, : game.dimensions[agent]].copy()
    return Neighbourhood.survey(game.own_cost(x, agent), game.action_sets[agent], action, here)


def least_cost(game: Game, x: Floats, agent: int, here: float) -> tuple[Floats, float]:
    """An agent's best response and its cost, from a feasible action that costs `here`."""
    near, fault = survey(game, x, agent, here), "The search did not end."
    for _ in range(_MOST_RESTARTS):
        near, best, least = descend(near, start=here)
        tried = Deviations(game, x, agent, near, QUICK, _TOLERANCE)
        if concavity := tried.concavity():
            fault = concavity
            break
        action, cost = tried.best()
        if cost < least - near.rounding - 1e-12 * (here - least):
            near = Neighbourhood.survey(near.cost, near.action_set, action, cost)
        elif doubt := tried.doubt(negligible=1e-6 * (here - least)):
            fault = doubt
            break
        else:
            return (best, least) if least <= cost else (action, cost)
    raise SolveError(f"Could not certify the best response of {game.agent_name(agent)}. {fault}")


def descend(near: Neighbourhood, start: float | None = None) -> tuple[Neighbourhood, Floats, float]:
    """Newton's method: the last model, and the best action with its cost.

    Given the cost at the `start`, it ends as soon as the saving is known to full precision.
    """
    for _ in range(_MOST_STEPS):
        if not np.isfinite(near.errors).all():
            break
        move, _ = near.newton(trust=100 * np.add(*near.room))
        promised = near.saving(move)
        if promised <= max(near.rounding / 4, float(np.abs(move) @ near.errors)):
            break
        action, cost = _along(near, move @ near.directions, promised)
        if not cost < near.here or (start is not None and promised < _LAST_STEP * (start - cost)):
            return near, action, cost
        near = Neighbourhood.survey(near.cost, near.action_set, action, cost)
    return near, near.x, near.here


def _along(near: Neighbourhood, move: Floats, promised: float) -> tuple[Floats, float]:
    """The cheapest of a few multiples of `move`, or the action itself."""

    def attempt(length: float) -> tuple[Floats, float]:
        action = near.action_set.project(near.x + length * move)
        return action, float(near.cost(action[None])[0])

    length, best = 1.0, (near.x, near.here)
    while length * promised > near.rounding / 4 and length > 1e-40:
        action, cost = attempt(length)
        if cost < best[1]:
            best = action, cost
            if near.here - cost > 0.1 * length * promised:
                break
        elif best[1] < near.here:
            break
        length /= 4
    if length == 1 and near.here - best[1] > 1.15 * promised:  # the cost flattens out ahead
        while (further := attempt(length := 2 * length))[1] < best[1]:
            best = further
    return best
