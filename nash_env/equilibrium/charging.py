"""Exact best responses in a charging game, whose costs are quadratic and known."""

import numpy as np

from nash_env.games.charging import ChargingGame
from nash_env.numerics.arrays import Floats, divide_or_zero, dot
from nash_env.sets.chart import Chart

_MAX_NEWTON_STEPS = 50


def best_moves(game: ChargingGame, x: Floats, gradient: Floats) -> tuple[Floats, Floats]:
    """Return each car's move from `x` to its best response, and what that move saves.

    `gradient` is each car's gradient of its own cost at the joint action `x`. `x`, `gradient` and
    the moves are (cars, periods), and the savings are (cars,).
    """
    hessian = game.own_hessian
    if hessian.diagonal:
        moves = _diagonal_best_responses(game, x, gradient) - x
    else:
        moves = _dense_best_responses(game, x, gradient) - x

    # A quadratic changes by the move times the gradient halfway along that move.
    midway_gradient = hessian.times(moves)
    midway_gradient *= 0.5
    midway_gradient += gradient
    return moves, -dot(midway_gradient, moves)[:, 0]


def _diagonal_best_responses(game: ChargingGame, x: Floats, gradient: Floats) -> Floats:
    """Return each car's best response to `x`, (cars, periods), where its Hessian is diagonal.

    `gradient` is the game map at `x`. Each response is one weighted projection.
    """
    sets = game.sets
    curvature = game.own_hessian.values
    if curvature.min() <= 0:
        # Give a linear cost a little curvature: so little that the gap moves only by rounding.
        floor = divide_or_zero(1e-12 * np.abs(gradient), sets.diameter)
        curvature = np.maximum(curvature, floor)
        smallest = np.where(curvature > 0, curvature, np.inf).min(-1, keepdims=True)
        curvature = np.maximum(curvature, np.where(smallest < np.inf, smallest, 1.0))
    weight = 1 / curvature
    return sets.project_weighted(x - weight * gradient, weight)


def _dense_best_responses(game: ChargingGame, x: Floats, gradient: Floats) -> Floats:
    """Return each car's best response to `x`, (cars, periods), where its Hessian is a full matrix.

    `gradient` is the game map at `x`. The method is Newton's, whose first step is exact unless a
    car's cost is linear in some direction.
    """
    responses = game.sets.project(x)
    hessians = game.own_hessian
    for car in np.flatnonzero(game.sets.freedom).tolist():
        action_set = game.action_sets[car]
        hessian = hessians.values[0 if hessians.common else car]
        for _ in range(_MAX_NEWTON_STEPS):
            edges = action_set.edges(responses[car])
            car_gradient = gradient[car] + hessian @ (responses[car] - x[car])
            ridge = 1e-6 * (np.abs(edges @ car_gradient).max() or 1.0) / action_set.diameter
            regularised = edges @ hessian @ edges.T + ridge * np.eye(len(edges))

            chart = Chart.from_hessian(action_set, responses[car], edges, regularised)
            move = chart.to_action(chart.nearest(-chart.axes @ car_gradient)) - responses[car]
            responses[car] += move
            if np.abs(move).max() <= 1e-11 * action_set.diameter:
                break
    return responses


def find_saving(game: ChargingGame, x: Floats, gradient: Floats, tolerance: float) -> str | None:
    """Return a message about a car whose profile in `x` is not a best response, or None if all are.

    `gradient` is the game map at `x`. A car passes if its best response is within `tolerance` times
    its set's diameter, or saves no more than so small a change in the load explains.
    """
    moves, savings = best_moves(game, x, gradient)
    distances = np.abs(moves, out=moves)
    far_cars = np.flatnonzero(distances.max(-1) > tolerance * game.sets.diameter[:, 0])
    if not far_cars.size:
        return None

    # Between periods of equal price a car can move far and save nothing, so judge by the saving.
    mean_load = np.abs(x.mean(0))
    half_prices = game.slope.absolute().times(mean_load[None])
    load_prices = 2 * np.broadcast_to(half_prices, x.shape)[far_cars]
    term_sizes = (
        game.own_term.absolute().times(x)[far_cars] + np.abs(gradient[far_cars]) + load_prices
    )
    explained = dot(distances[far_cars], tolerance * load_prices + 1e-13 * term_sizes)[:, 0]
    explained += 1e-14 * dot(np.abs(gradient[far_cars]), x[far_cars])[:, 0]

    failing_cars = far_cars[savings[far_cars] > explained].tolist()
    if not failing_cars:
        return None
    car = failing_cars[0]
    return (
        f"{game.agent_name(car)} can still save {savings[car]:.3g} by changing its profile. Check "
        "whether the game's numbers span so many orders of magnitude that rounding hides some."
    )
