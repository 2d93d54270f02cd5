"""A game whose agents share limits, such as a transformer's."""

import copy
from functools import cached_property
from typing import Any

import numpy as np

from nash_env.games.base import Game, JointAction, Operator
from nash_env.games.derived import Derived, plus_prices
from nash_env.games.limits import Limits
from nash_env.games.posted.feasibility import feasible_point
from nash_env.numerics.arrays import Floats, ratio
from nash_env.system.pickling import PicklesFunctions

_NUDGE = 1e-3  # of the way to a set's edge, for reading a curvature


class LimitedGame(PicklesFunctions, Derived):
    """Made by `with_limits`. Its costs are those of `game`, with no toll.

    Attributes:
        game: the game without limits.
        operator: the user's own, or None.

    >>> import nash_env
    >>> nash_env.make_game("river-basin")
    LimitedGame('river-basin', N=3, d=1, limits=2)
    """

    functions_attribute = "operator"

    def __init__(self, game: Game, limits: Limits, operator: Operator | None = None) -> None:
        super().__init__(game)
        self.limits, self.operator = limits, operator
        self.feasible = feasible_point(limits)

    def overload(self, x: JointAction) -> Any:
        """The largest excess over a limit, as a share of the whole limit, base load included.

        For a limit of 0, it is a share of the usage of ordinary actions: every coordinate at 1, or
        as large as the agent's least action, but within its range.
        """
        shares = self.limits.overload(self.joint(x))
        return shares if shares.ndim else float(shares)

    def tolled(self, tolls: Floats) -> Game:
        """The ordinary game in which these tolls are paid."""
        return plus_prices(self.game, self.limits.prices(tolls))

    def absorbing(self, prices: Floats) -> "LimitedGame":
        dearer = copy.copy(self)
        vars(dearer).pop("stiffness", None)
        vars(dearer)["game"] = plus_prices(self.game, prices)
        return dearer

    def with_base_load_of(self, day: int) -> "LimitedGame":
        on_that_day = copy.copy(self)
        vars(on_that_day)["game"] = self.game.with_base_load_of(day)
        return on_that_day

    def confine(self, joints: Floats) -> Floats:
        slack = np.maximum(-self.limits.excess(self.feasible), 0.0)
        rise = self.limits.usage(joints - self.feasible).max(0)
        share = np.where(rise > slack, ratio(slack, rise), 1.0).min()
        return np.asarray(self.feasible + share * (joints - self.feasible))

    def stiffness_under(self, days: Floats) -> Floats:
        """Read the stiffness from the curvature near a feasible point, with no equilibrium.

        Limits that are nearly parallel act together, so each counts for less.
        """
        sets, limits, game = self.sets, self.limits, self.game
        x = game.priceable(self.feasible + 0.05 * (self._near_centre() - self.feasible))
        slope, size = game.game_map(x), np.linalg.norm(np.minimum(sets.diameter, self._extent))
        slopes = np.mean([self._steepness(slope + day) for day in days]) / (size or 1.0)
        count = len(limits)
        stiffness, overlaps = np.zeros(count), np.zeros((count, count))
        for m in range(count):
            way = sets.tangent(limits.row(m))
            overlaps[m], length = limits.usage(way), np.linalg.norm(way)
            move = sets.project(x + _NUDGE * size * way / (length or 1.0)) - x
            bend = np.vdot(move, game.game_map(x + move) - slope) / (np.vdot(move, move) or 1.0)
            # With no curvature to speak of, the toll must grow as large as the slopes.
            bend = max(abs(bend), 1e-2 * slopes) if abs(bend) > 1e-3 * slopes else slopes
            stiffness[m] = (bend or 1.0) / (length**2 or np.inf)
        scale = ratio(1.0, np.sqrt(np.abs(np.diagonal(overlaps))))
        together = np.linalg.eigvalsh(overlaps * scale * scale[:, None])[-1]
        return np.asarray(stiffness / max(together, 1.0))

    def _steepness(self, slope: Floats) -> float:
        """Within the sets. Level prices have none there, and still show the unit of cost."""
        within, whole = np.linalg.norm(self.sets.tangent(slope)), np.linalg.norm(slope)
        return float(within if within > 1e-12 * whole else whole)

    @cached_property
    def _extent(self) -> float:
        """A length that neither wide bounds inflate, nor a limit that stands for none."""
        limits = self.limits
        reached = ratio(limits.size, limits.bulk(np.ones(self.sets.shape)))
        reached = reached[reached <= 1e6 * reached[reached > 0].min(initial=np.inf)].max()
        return float(10 * max(reached * np.sqrt(self.dimension), np.abs(self.feasible).max()))

    def _near_centre(self) -> Floats:
        way = self.sets.centre - self.feasible
        return np.asarray(self.feasible + way * min(1.0, self._extent / (np.abs(way).max() or 1)))

    def definition(self) -> tuple[object, ...]:
        return self.game, self.limits.describe(), self.operator

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, limits={len(self.limits)})"
