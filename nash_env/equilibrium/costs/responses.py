"""One agent's best response in any game, found from its costs alone."""

import numpy as np

from nash_env.equilibrium.costs.deviations import QUICK, Deviations
from nash_env.equilibrium.costs.neighbourhood import LocalModel
from nash_env.errors import SolveError
from nash_env.games.base import Game
from nash_env.numerics.arrays import Floats

_MAX_NEWTON_STEPS = 200
_MAX_RESTARTS = 8
#: Newton's error is about the square of its step. So a step is the last if it saves less than this
#: share of what has been saved so far.
_LAST_STEP_SHARE = 1e-8
#: A cost is flat at its best response, so a Nash gap allows a wider tolerance than an equilibrium.
_TOLERANCE = 1e-5


def fit_agent_model(game: Game, x: Floats, agent: int, cost: float) -> LocalModel:
    """Fit and return a quadratic model of `agent`'s cost about its part of the joint action `x`.

    `cost` is the agent's cost at `x`. The other agents keep their actions.
    """
    action = x[agent, : game.dimensions[agent]].copy()
    return LocalModel.fit(game.own_cost(x, agent), game.action_sets[agent], action, cost)


def find_best_response(
    game: Game, x: Floats, agent: int, start_cost: float
) -> tuple[Floats, float]:
    """Return `agent`'s best response to the joint action `x`, and the cost of that response.

    The search starts from the agent's action in `x`, which must be feasible and cost `start_cost`.
    Raise `SolveError` if the result cannot be certified, as for a cost that is not convex.
    """
    model = fit_agent_model(game, x, agent, start_cost)
    objection = (
        f"The search still found cheaper actions after {_MAX_RESTARTS} tries. Check that the "
        "cost is smooth, and convex in the agent's own action."
    )
    for _ in range(_MAX_RESTARTS):
        model, action, cost = descend(model, start_cost)
        deviations = Deviations(game, x, agent, model, QUICK, _TOLERANCE)
        if concavity := deviations.find_concavity():
            objection = concavity
            break

        deviation, deviation_cost = deviations.cheapest()
        saving = start_cost - cost
        if deviation_cost < cost - model.rounding - 1e-12 * saving:
            model = LocalModel.fit(model.cost_function, model.action_set, deviation, deviation_cost)
        elif unreliable_slope := deviations.find_unreliable_slope(negligible_saving=1e-6 * saving):
            objection = unreliable_slope
            break
        else:
            return (action, cost) if cost <= deviation_cost else (deviation, deviation_cost)
    raise SolveError(
        f"Could not certify the best response of {game.agent_name(agent)}. {objection}"
    )


def descend(model: LocalModel, start_cost: float | None = None) -> tuple[LocalModel, Floats, float]:
    """Minimise the cost that `model` approximates, by Newton's method from the model's action.

    Return the last model that was fitted, the best action (d,), and its cost. `start_cost` is the
    cost from which the caller measures a saving. If it is given, the search ends as soon as that
    saving is known to full precision.
    """
    for _ in range(_MAX_NEWTON_STEPS):
        if not np.isfinite(model.slope_errors).all():
            break
        move, _ = model.newton_step(trust_lengths=100 * np.add(*model.room))
        predicted = model.predicted_saving(move)
        if predicted <= max(model.rounding / 4, float(np.abs(move) @ model.slope_errors)):
            break

        action, cost = _line_search(model, move @ model.directions, predicted)
        if not cost < model.cost:
            return model, action, cost
        if start_cost is not None and predicted < _LAST_STEP_SHARE * (start_cost - cost):
            return model, action, cost
        model = LocalModel.fit(model.cost_function, model.action_set, action, cost)
    return model, model.action, model.cost


def _line_search(model: LocalModel, move: Floats, predicted_saving: float) -> tuple[Floats, float]:
    """Try multiples of `move` (d,) from the model's action. Return the best action and its cost.

    `predicted_saving` is what the model expects the whole move to save. If no multiple is cheaper,
    the result is the model's action.
    """

    def try_length(length: float) -> tuple[Floats, float]:
        """Return the model's action plus `length`·`move`, projected onto its set, and its cost."""
        action = model.action_set.project(model.action + length * move)
        return action, float(model.cost_function(action[None])[0])

    best_action = model.action
    best_cost = model.cost

    # Shorten the move until it saves a fair share of the prediction, or stops getting better.
    length = 1.0
    while length * predicted_saving > model.rounding / 4 and length > 1e-40:
        action, cost = try_length(length)
        if cost < best_cost:
            best_action = action
            best_cost = cost
            if model.cost - cost > 0.1 * length * predicted_saving:
                break
        elif best_cost < model.cost:
            break
        length /= 4

    # If the whole move saved more than predicted, the cost flattens out ahead, so go further.
    if length == 1 and model.cost - best_cost > 1.15 * predicted_saving:
        while True:
            length = 2 * length
            action, cost = try_length(length)
            if not cost < best_cost:
                break
            best_action = action
            best_cost = cost
    return best_action, best_cost
