"""A game whose agents share limits, such as a transformer's."""

from functools import cached_property
from typing import Any

import numpy as np

from nash_env.games.base import Game, JointAction, Operator
from nash_env.games.derived import Derived, plus_prices
from nash_env.games.limits import Limits
from nash_env.games.posted.feasibility import find_feasible_point
from nash_env.numerics.arrays import Floats, divide_or_zero
from nash_env.system.pickling import PicklesFunctions

#: The length of the step over which a curvature is measured, as a share of the sets' size.
_CURVATURE_STEP = 1e-3


class LimitedGame(PicklesFunctions, Derived):
    """A game with shared limits, made by `with_limits`. Its costs are those of `game`, untolled.

    Attributes:
        game: the game without limits.
        operator: the user's own rule for the tolls, or None.

    >>> import nash_env
    >>> nash_env.make_game("river-basin")
    LimitedGame('river-basin', N=3, d=1, limits=2)
    """

    functions_attribute = "operator"

    def __init__(self, game: Game, limits: Limits, operator: Operator | None = None) -> None:
        """Wrap `game` with shared `limits`, and set `feasible` to a joint action that meets them.

        `operator(tolls, excess)` is the user's own rule for the next round's tolls, or None for the
        default. Raise InputError if no joint action meets the limits.
        """
        super().__init__(game)
        self.limits = limits
        self.operator = operator
        self.feasible = find_feasible_point(limits)

    def overload(self, x: JointAction) -> Any:
        """Return the largest excess of the joint action `x` over a limit, as a share of the limit.

        The share is of the whole limit, base load included. For a limit of 0, it is a share of the
        usage of ordinary actions: every coordinate at 1, or as large as the agent's least action,
        but within its range. One joint action gives a float, and a batch gives an array.
        """
        shares = self.limits.overload(self.joint(x))
        return shares if shares.ndim else float(shares)

    def tolled(self, tolls: Floats) -> Game:
        """Return the game without limits in which agents pay fixed `tolls`, one for each limit."""
        return plus_prices(self.game, self.limits.prices(tolls))

    def absorbing(self, prices: Floats) -> "LimitedGame":
        """Return a copy with the same limits, in which agents also pay the unit `prices`.

        `prices` has shape (1 or agents, d).
        """
        return self.copy_with(game=plus_prices(self.game, prices), drop_cached=["stiffness"])

    def with_base_load_of(self, day: int) -> "LimitedGame":
        """Return a copy whose wrapped game has only the base load of `day`, counted from 0.

        The limits stay the same, with any base load that counts against them.
        """
        return self.copy_with(game=self.game.with_base_load_of(day))

    def confine(self, joints: Floats) -> Floats:
        """Return the joint actions `joints`, (k, agents, d), moved so that all meet the limits.

        All are moved toward `feasible`, a joint action that meets the limits, by the same share of
        their distance from it. The share is the least that suffices, and `joints` is not changed.
        """
        slack = np.maximum(-self.limits.excess(self.feasible), 0.0)
        extra_usage = self.limits.usage(joints - self.feasible).max(0)
        share = np.where(extra_usage > slack, divide_or_zero(slack, extra_usage), 1.0).min()
        return np.asarray(self.feasible + share * (joints - self.feasible))

    def stiffness_under(self, days: Floats) -> Floats:
        """Estimate the toll on each limit that lowers its usage by one unit, under daily prices.

        `days` holds the unit prices that agents also pay, shape (days, 1 or agents, d). The result,
        (limits,), comes from the costs' curvature near a feasible point, and needs no equilibrium.
        """
        sets = self.sets
        limits = self.limits
        game = self.game
        x = game.priceable(self.feasible + 0.05 * (self._point_toward_centre() - self.feasible))
        gradient = game.game_map(x)
        size = np.linalg.norm(np.minimum(sets.diameter, self._length_scale))
        mean_steepness = np.mean([self._steepness(gradient + prices) for prices in days])
        steepness_per_length = mean_steepness / (size or 1.0)

        n_limits = len(limits)
        stiffness = np.zeros(n_limits)
        inner_products = np.zeros((n_limits, n_limits))
        for m in range(n_limits):
            direction = sets.tangent(limits.row(m))
            inner_products[m] = limits.usage(direction)
            length = np.linalg.norm(direction)
            move = sets.project(x + _CURVATURE_STEP * size * direction / (length or 1.0)) - x
            gradient_change = game.game_map(x + move) - gradient
            curvature = abs(np.vdot(move, gradient_change) / (np.vdot(move, move) or 1.0))
            if curvature > 1e-3 * steepness_per_length:
                curvature = max(curvature, 1e-2 * steepness_per_length)
            else:
                # With almost no curvature, the toll must grow as large as the gradient.
                curvature = steepness_per_length
            stiffness[m] = (curvature or 1.0) / (length**2 or np.inf)

        # Limits that are nearly parallel act together, so each counts for less. The largest
        # eigenvalue of the matrix of their cosines says how many act together.
        scale = divide_or_zero(1.0, np.sqrt(np.abs(np.diagonal(inner_products))))
        n_parallel = np.linalg.eigvalsh(inner_products * scale * scale[:, None])[-1]
        return np.asarray(stiffness / max(n_parallel, 1.0))

    def _steepness(self, gradient: Floats) -> float:
        """Return the norm of the part of `gradient`, (agents, d), along which actions can move.

        If that part vanishes, as for equal prices in all periods, return the norm of the whole
        gradient, which still shows the scale of the costs.
        """
        tangent_norm = np.linalg.norm(self.sets.tangent(gradient))
        full_norm = np.linalg.norm(gradient)
        return float(tangent_norm if tangent_norm > 1e-12 * full_norm else full_norm)

    @cached_property
    def _length_scale(self) -> float:
        """A generous length for actions: 10 times that of the actions that use up the limits.

        Wide bounds do not inflate it, and nor does a huge limit that is meant as no limit.
        """
        limits = self.limits
        # The value of every coordinate at which each limit is used up.
        levels = divide_or_zero(limits.size, limits.absolute_usage(np.ones(self.sets.shape)))
        lowest_level = levels[levels > 0].min(initial=np.inf)
        highest_level = levels[levels <= 1e6 * lowest_level].max()
        return float(10 * max(highest_level * np.sqrt(self.dimension), np.abs(self.feasible).max()))

    def _point_toward_centre(self) -> Floats:
        """Return the action sets' centre, (agents, d), or a point on the way to it if it is far.

        The way begins at `feasible`, a joint action that meets the limits. No coordinate moves by
        more than `_length_scale`, about ten times the size of actions that use up the limits.
        """
        offset = self.sets.centre - self.feasible
        share = min(1.0, self._length_scale / (np.abs(offset).max() or 1))
        return np.asarray(self.feasible + offset * share)

    def definition(self) -> tuple[object, ...]:
        """Return the values that identify this game: the wrapped game, limits and toll operator."""
        return self.game, self.limits.describe(), self.operator

    def __repr__(self) -> str:
        """Return the class, name and numbers of agents, coordinates and limits, as text."""
        return f"{super().__repr__()[:-1]}, limits={len(self.limits)})"
