"""The search for an equilibrium where agents or coordinates have very different scales.

Each agent gets new coordinates, in which its cost curves equally in all directions and its action
has length 1. The units of the game then drop out. A game that is monotone for some weights on its
costs stays so.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from nash_env.equilibrium.costs.deviations import QUICK, Deviations
from nash_env.equilibrium.costs.neighbourhood import LocalModel
from nash_env.equilibrium.costs.responses import descend, fit_agent_model
from nash_env.equilibrium.methods.variational import extragradient
from nash_env.games.base import Game
from nash_env.numerics.arrays import Floats
from nash_env.sets.chart import Chart

_STEPS_PER_STAGE = 150
_MAX_STAGES = 30
#: A search gives up after this many stages that did not halve the residual, or had nothing to do.
_MAX_STALLS = 3


@dataclass(frozen=True, eq=False)
class RescaledGame:
    """A game in well-scaled coordinates about one joint action. It is a `Region`.

    A point y is one flat vector that joins the coordinates of all agents that can move.

    Attributes:
        origin: the joint action (agents, d) for which y is zero.
        charts: for each agent that can move, its chart, and the length of its action in that chart.
            The agent's part of y is the chart's coordinates divided by that length.
    """

    game: Game
    origin: Floats
    charts: dict[int, tuple[Chart, float]]

    @classmethod
    def around(cls, game: Game, x: Floats) -> "RescaledGame":
        """Build the rescaled `game` whose origin is the joint action `x`, from the costs there."""
        charts = {}
        costs = game.price(x)
        for agent in np.flatnonzero(game.sets.freedom).tolist():
            model = fit_agent_model(game, x, agent, costs[agent])
            directions = model.directions

            # An agent whose cost is nearly linear must not overreact to the others, so its
            # curvature gets a floor that grows with the others' effect on its slopes.
            deviations = Deviations(game, x, agent, model, QUICK)
            couplings = [deviations.coupling(direction) for direction in directions]
            sizes = model.action_sizes(directions)
            hessian = model.regularised_hessian(0.1 * (np.abs(model.slopes) + couplings) / sizes)
            chart = Chart.from_hessian(model.action_set, model.action, directions, hessian)

            # Use the action's true size, however small, unless the action is zero.
            true_sizes = model.action_sizes(directions, min_size=1e-12)
            if not (true_sizes <= 1e-11 * sizes).all():
                sizes = true_sizes
            length = float((np.sqrt(np.diagonal(hessian)) * sizes).max())
            charts[agent] = chart, length
        return cls(game, x, charts)

    @cached_property
    def _part_ends(self) -> list[int]:
        """The index in y at which each agent's coordinates end."""
        return list(accumulate(len(chart.axes) for chart, _ in self.charts.values()))

    def _split(self, y: Floats) -> list[tuple[int, Chart, float, Floats]]:
        """Split the point `y` into (agent, its chart, its length, its part of y) for each agent."""
        parts = zip(self.charts.items(), np.split(y, self._part_ends[:-1]), strict=True)
        return [(agent, chart, length, part) for (agent, (chart, length)), part in parts]

    def joint_action(self, y: Floats) -> Floats:
        """Convert the rescaled point `y` to a joint action (agents, d) in the game's units."""
        x = self.origin.copy()
        for agent, chart, length, part in self._split(y):
            x[agent, : chart.origin.size] = chart.to_action(length * part)
        return x

    def game_map(self, y: Floats) -> Floats:
        """Return the game map at the rescaled point `y`, as a flat rescaled vector."""
        gradients = self.game.game_map(self.joint_action(y))
        parts = [
            chart.axes @ gradients[agent, : chart.origin.size] / length
            for agent, chart, length, _ in self._split(y)
        ]
        return np.concatenate(parts)

    def project(self, y: Floats) -> Floats:
        """Return the feasible point that is nearest to `y`. Both are in rescaled coordinates."""
        return np.concatenate(
            [chart.nearest(length * part) / length for _, chart, length, part in self._split(y)]
        )

    def tangent(self, v: Floats) -> Floats:
        """Return the direction `v` unchanged, since the charts span only the sets' affine hulls."""
        return v

    @property
    def diameter(self) -> Floats:
        """The nominal size of the sets in rescaled coordinates: an array that holds one 1."""
        return np.ones(1)

    def residual(self, y: Floats, value: Floats) -> float:
        """Return max |Proj(y - value) - y| for the rescaled point `y` and its game map `value`."""
        return float(np.abs(self.project(y - value) - y).max())

    def run_stage(self, tolerance: float) -> tuple[Floats, float, float]:
        """Run a short extragradient search from the origin.

        Return the joint action that it reaches, the residual at the origin, and that at the end.
        """
        start = np.zeros(self._part_ends[-1])
        end = extragradient(self.game_map, self, start, self.residual, tolerance, _STEPS_PER_STAGE)
        residual_before = self.residual(start, self.game_map(start))
        residual_after = self.residual(end, self.game_map(end))
        return self.joint_action(end), residual_before, residual_after


def rescaled_candidates(game: Game, x: Floats, tolerance: float) -> Iterator[tuple[Floats, float]]:
    """Search from `x` in rescaled coordinates, and yield (joint action, residual) pairs.

    Only points whose rescaled residual is within `tolerance` are yielded, so there may be none. If
    the first search stalls, each agent moves to its best response, and a second search follows.
    """
    if not game.sets.freedom.any():
        return
    for is_second_search in (False, True):
        if is_second_search:
            x = _respond_in_turn(game, x)
        stalls = 0
        for _ in range(_MAX_STAGES):
            x, residual_before, residual_after = RescaledGame.around(game, x).run_stage(tolerance)
            if residual_before <= tolerance:  # the coordinates are trusted only at their origin
                yield x, residual_after
            if residual_after > residual_before / 2 or residual_before <= tolerance:
                stalls += 1
            if stalls == _MAX_STALLS:
                break


def _respond_in_turn(game: Game, x: Floats) -> Floats:
    """Return a copy of the joint action `x` in which each agent in turn has best responded.

    A best response can cross many orders of magnitude, which gradient steps would not.
    """
    x = x.copy()
    for agent in np.flatnonzero(game.sets.freedom).tolist():
        model = fit_agent_model(game, x, agent, float(game.price(x)[agent]))
        action, cost = Deviations(game, x, agent, model, QUICK).cheapest()
        if cost < model.cost:
            model = LocalModel.fit(model.cost_function, model.action_set, action, cost)
        _, response, _ = descend(model)
        x[agent, : action.size] = response
    return game.priceable(x)
