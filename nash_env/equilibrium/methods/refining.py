"""The search for games whose agents or coordinates have very different scales.

Each agent gets coordinates in which its own cost is round, and its action has length 1. The units
of the game then drop out, and a game that is monotone for some weights on its costs stays so.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from nash_env.equilibrium.costs.deviations import QUICK, Deviations
from nash_env.equilibrium.costs.responses import descend, survey
from nash_env.equilibrium.methods.variational import extragradient
from nash_env.games.base import Game
from nash_env.numerics.arrays import Floats
from nash_env.sets.chart import Chart

_STEPS_IN_A_STAGE, _MOST_STAGES, _MOST_STALLS = 150, 30, 3


@dataclass(frozen=True, eq=False)
class Atlas:
    """A chart and its length for each agent that can move. Coordinates are joined in one vector."""

    game: Game
    origin: Floats
    charts: dict[int, tuple[Chart, float]]

    @classmethod
    def about(cls, game: Game, x: Floats) -> "Atlas":
        charts, costs = {}, game.price(x)
        for agent in np.flatnonzero(game.sets.freedom).tolist():
            near = survey(game, x, agent, costs[agent])
            # An agent whose cost is nearly straight must not overreact to the others.
            sways = [Deviations(game, x, agent, near, QUICK).sway(way) for way in near.directions]
            sizes = near.sizes(near.directions)
            hessian = near.stiffened(0.1 * (np.abs(near.slopes) + sways) / sizes)
            chart = Chart.rounding_off(near.action_set, near.x, near.directions, hessian)
            own = near.sizes(near.directions, least=1e-12)
            sizes = sizes if (own <= 1e-11 * sizes).all() else own
            charts[agent] = chart, float((np.sqrt(np.diagonal(hessian)) * sizes).max())
        return cls(game, x, charts)

    @cached_property
    def _cuts(self) -> list[int]:
        return list(accumulate(len(chart.axes) for chart, _ in self.charts.values()))

    def _parts(self, y: Floats) -> list[tuple[int, Chart, float, Floats]]:
        parts = zip(self.charts.items(), np.split(y, self._cuts[:-1]), strict=True)
        return [(agent, chart, length, part) for (agent, (chart, length)), part in parts]

    def joint(self, y: Floats) -> Floats:
        x = self.origin.copy()
        for agent, chart, length, part in self._parts(y):
            x[agent, : chart.origin.size] = chart.point(length * part)
        return x

    def field(self, y: Floats) -> Floats:
        value = self.game.game_map(self.joint(y))
        return np.concatenate(
            [c.axes @ value[agent, : c.origin.size] / size for agent, c, size, _ in self._parts(y)]
        )

    def project(self, y: Floats) -> Floats:
        return np.concatenate(
            [c.nearest(size * part) / size for _, c, size, part in self._parts(y)]
        )

    def tangent(self, v: Floats) -> Floats:
        return v

    @property
    def diameter(self) -> Floats:
        return np.ones(1)

    def residual(self, y: Floats, value: Floats) -> float:
        return float(np.abs(self.project(y - value) - y).max())

    def stage(self, tolerance: float) -> tuple[Floats, float, float]:
        """Where a stage of the search leads, and the residual before it and after it."""
        start = np.zeros(self._cuts[-1])
        end = extragradient(self.field, self, start, self.residual, tolerance, _STEPS_IN_A_STAGE)
        before, after = (self.residual(y, self.field(y)) for y in (start, end))
        return self.joint(end), before, after


def refinements(game: Game, x: Floats, tolerance: float) -> Iterator[tuple[Floats, float]]:
    """Joint actions, sought from `x`, whose residuals in the agents' own units are small enough."""
    for responding in (False, True) if game.sets.freedom.any() else ():
        x, stalls = _respond_in_turn(game, x) if responding else x, 0
        for _ in range(_MOST_STAGES):
            x, before, after = Atlas.about(game, x).stage(tolerance)
            if before <= tolerance:  # a chart is trusted only where it was drawn
                yield x, after
            if (stalls := stalls + (after > before / 2 or before <= tolerance)) == _MOST_STALLS:
                break


def _respond_in_turn(game: Game, x: Floats) -> Floats:
    """Let each agent move to its best response, which crosses decades that a gradient would not."""
    x = x.copy()
    for agent in np.flatnonzero(game.sets.freedom).tolist():
        near = survey(game, x, agent, float(game.price(x)[agent]))
        action, cost = Deviations(game, x, agent, near, QUICK).best()
        if cost < near.here:
            near = near.survey(near.cost, near.action_set, action, cost)
        x[agent, : action.size] = descend(near)[1]
    return game.priceable(x)
