"""Best responses in a charging game, whose costs are quadratic and known."""

import numpy as np

from nash_env.games.charging import ChargingGame
from nash_env.numerics.arrays import Floats, dot, ratio
from nash_env.sets.chart import Chart

_MOST_PASSES = 50


def best_moves(game: ChargingGame, x: Floats, gradient: Floats) -> tuple[Floats, Floats]:
    """Each car's move (N, d) to its best response, and what that saves (N,)."""
    hessian = game.own_hessian
    move = (_separable if hessian.diagonal else _coupled)(game, x, gradient) - x
    midway = hessian.times(move)
    midway *= 0.5
    midway += gradient
    return move, -dot(midway, move)[:, 0]


def _separable(game: ChargingGame, x: Floats, gradient: Floats) -> Floats:
    sets, curvature = game.sets, game.own_hessian.values
    if curvature.min() <= 0:  # a linear cost: this much curvature moves the gap by rounding
        floor = ratio(1e-12 * np.abs(gradient), sets.diameter)
        curvature = np.maximum(curvature, floor)
        least = np.where(curvature > 0, curvature, np.inf).min(-1, keepdims=True)
        curvature = np.maximum(curvature, np.where(least < np.inf, least, 1.0))
    weight = 1 / curvature
    return sets.project_weighted(x - weight * gradient, weight)


def _coupled(game: ChargingGame, x: Floats, gradient: Floats) -> Floats:
    """Newton steps, of which one is exact unless a car's cost is straight in some direction."""
    best, hessian = game.sets.project(x), game.own_hessian
    for car in np.flatnonzero(game.sets.freedom).tolist():
        own_set, matrix = game.action_sets[car], hessian.values[0 if hessian.common else car]
        for _ in range(_MOST_PASSES):
            edges, pull = own_set.edges(best[car]), gradient[car] + matrix @ (best[car] - x[car])
            floor = 1e-6 * (np.abs(edges @ pull).max() or 1.0) / own_set.diameter
            stiffened = edges @ matrix @ edges.T + floor * np.eye(len(edges))
            chart = Chart.rounding_off(own_set, best[car], edges, stiffened)
            move = chart.point(chart.nearest(-chart.axes @ pull)) - best[car]
            best[car] += move
            if np.abs(move).max() <= 1e-11 * own_set.diameter:
                break
    return best


def gain(game: ChargingGame, x: Floats, gradient: Floats, tolerance: float) -> str | None:
    """A car whose best response saves more than the tolerance explains, in words."""
    move, savings = best_moves(game, x, gradient)
    far = np.flatnonzero(np.abs(move, out=move).max(-1) > tolerance * game.sets.diameter[:, 0])
    if far.size:
        # Between periods of one price a car may move far for nothing.
        sizes = np.abs(x.mean(0))
        prices = 2 * np.broadcast_to(game.slope.absolute().times(sizes[None]), x.shape)[far]
        terms = game.own_term.absolute().times(x)[far] + np.abs(gradient[far]) + prices
        explained = dot(move[far], tolerance * prices + 1e-13 * terms)[:, 0]
        explained += 1e-14 * dot(np.abs(gradient[far]), x[far])[:, 0]
        for car in far[savings[far] > explained].tolist():
            return f"{game.agent_name(car)} can still save {savings[car]:.3g}."
    return None
