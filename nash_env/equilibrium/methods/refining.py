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
        """Return `game` in new coordinates whose origin is the joint action `x`.

        They are fitted to the costs near `x`, so that each agent's cost curves about equally in all
        directions, and its action has a length of about 1. Agents that cannot move are left out.
        """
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
        """For each agent that can move, the index where its part of a flat rescaled point ends."""
        return list(accumulate(len(chart.axes) for chart, _ in self.charts.values()))

    def _split(self, y: Floats) -> list[tuple[int, Chart, float, Floats]]:
        """Split the flat rescaled point `y` into a tuple for each agent that can move.

        A tuple holds the agent's index, its chart, the length by which the chart's coordinates were
        divided, and its part of `y`.
        """
        parts = zip(self.charts.items(), np.split(y, self._part_ends[:-1]), strict=True)
        return [(agent, chart, length, part) for (agent, (chart, length)), part in parts]

    def joint_action(self, y: Floats) -> Floats:
        """Convert the rescaled point `y` to a joint action (agents, d) in the game's units."""
        x = self.origin.copy()
        for agent, chart, length, part in self._split(y):
            x[agent, : chart.origin.size] = chart.to_action(length * part)
        return x

    def game_map(self, y: Floats) -> Floats:
        """Return each agent's gradient of its own cost in its part of the rescaled point `y`.

        The result is flat, like `y`. Each agent's cost is divided by the square of its length in
        `charts`, so that the game's units drop out.
        """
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
        """Return `v` unchanged: every rescaled direction stays in the sets' affine hulls."""
        return v

    @property
    def diameter(self) -> Floats:
        """The nominal size of the sets in rescaled coordinates: an array that holds one 1."""
        return np.ones(1)

    def residual(self, y: Floats, value: Floats) -> float:
        """Return how far the rescaled point `y` is from an equilibrium: max |Proj(y - value) - y|.

        `value` is `game_map(y)`, and Proj projects onto the action sets in rescaled coordinates.
        """
        return float(np.abs(self.project(y - value) - y).max())

    def run_stage(self, tolerance: float) -> tuple[Floats, float, float]:
        """Search briefly for an equilibrium, by extragradient steps from the joint action `origin`.

        The search aims for a `residual` below `tolerance`. Return the best joint action (agents, d)
        in the game's units, the residual at `origin`, and the residual at that best joint action.
        """
        start = np.zeros(self._part_ends[-1])
        end = extragradient(self.game_map, self, start, self.residual, tolerance, _STEPS_PER_STAGE)
        residual_before = self.residual(start, self.game_map(start))
        residual_after = self.residual(end, self.game_map(end))
        return self.joint_action(end), residual_before, residual_after


def rescaled_candidates(game: Game, x: Floats, tolerance: float) -> Iterator[tuple[Floats, float]]:
    """Search for an equilibrium of `game` from the joint action `x`, in well-scaled coordinates.

    Yield (joint action, rescaled residual) for each point whose residual is within `tolerance`, so
    there may be none. If the caller goes on iterating after the first search has ended, each agent
    moves to its best response, and a second search follows.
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
