"""The certified Nash equilibrium."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from nash_env.equilibrium import affine, charging
from nash_env.equilibrium.costs.deviations import THOROUGH, TOLERANCE, Deviations
from nash_env.equilibrium.costs.responses import survey
from nash_env.equilibrium.methods.certificate import Inequality, uncertified
from nash_env.equilibrium.methods.refining import refinements
from nash_env.errors import CostOverflowError, SolveError
from nash_env.games.base import Game, JointAction, require_game
from nash_env.games.charging import ChargingGame
from nash_env.numerics.arrays import Floats, as_amount
from nash_env.sets.aggregative import AggregativeMap

EXACT_TOLERANCE = 1e-10
NUMERICAL_TOLERANCE = 1e-6
_FIRST_STEPS = 300


@dataclass(frozen=True, eq=False)
class Solution:
    """An equilibrium and its certificate.

    Attributes:
        actions: the joint action, (N, d).
        residual: the tolerance reached, max |a - Proj(a - M(a))| for the game map M; in
            rescaled units if the game's own are extreme (docs/games.md).
        tolerance: the most that the residual was allowed to be.
    """

    actions: Floats
    residual: float
    tolerance: float
    game: Game = field(repr=False)

    @cached_property
    def unique(self) -> bool:
        """Exact for monotone quadratic games; otherwise, whether other starts end here too."""
        exact = affine.is_unique(self.game, self.actions)
        return self.another is None if exact is None else exact

    @cached_property
    def another(self) -> Floats | None:
        """A different equilibrium, if the search from one of three other starts finds one."""
        sets, rng = self.game.sets, np.random.default_rng(0)
        for _ in range(3):
            with suppress(SolveError):
                other, _ = _certified(self.game, sets.sample(rng), self.tolerance, thorough=False)
                size = np.maximum(np.abs(other), 1e-3 * np.minimum(1.0, sets.reach))
                apart = np.abs(other - self.actions) > 1e-3 * np.minimum(size, sets.reach)
                if apart[sets.reach > 0].any():
                    return other
        return None

    @cached_property
    def _length(self) -> float:
        length = float(np.linalg.norm(self.actions))
        diameter = float(np.linalg.norm(self.game.sets.diameter))
        zero = length <= 100 * self.tolerance * min(1.0, diameter)
        return np.nan if zero or not self.unique else length

    def relative_error(self, x: JointAction) -> Any:
        """‖x - a*‖/‖a*‖ for each joint action, or NaN if the equilibrium is zero or not unique."""
        errors = np.linalg.norm(self.game.joint(x) - self.actions, axis=(-2, -1)) / self._length
        return errors if errors.ndim else float(errors)


def solve(game: Game, tolerance: float | None = None) -> Solution:
    """The game's Nash equilibrium, or `SolveError`: never an uncertified point.

    The tolerance on the residual is 1e-10, or 1e-6 where gradients are numerical.

    >>> from nash_env import make_game
    >>> solve(make_game("linear-cournot")).actions.round(4)
    array([[5.3333],
           [5.3333]])
    """
    require_game(game)
    if tolerance is None:
        tolerance = EXACT_TOLERANCE if game.exact_gradient else NUMERICAL_TOLERANCE
    tolerance = as_amount(tolerance, "tolerance", positive=True)
    if isinstance(game, ChargingGame) and game.diagonal:
        terms = game.own_term.values, 2 * game.slope.values, 2 * np.atleast_2d(game.c)
        start = AggregativeMap(game.sets, *terms).solve()
    else:
        start = game.sets.centre.copy()
    game.verify()
    return Solution(*_certified(game, start, tolerance), tolerance, game)


def _certified(
    game: Game, start: Floats, tolerance: float, thorough: bool = True
) -> tuple[Floats, float]:
    """The first candidate whose residual is small enough and which the costs confirm."""
    least, fault, what = np.inf, None, f"an equilibrium of {game.name!r}"
    with suppress(CostOverflowError):
        for x, residual in _candidates(game, game.priceable(start), tolerance, thorough):
            least = min(least, residual)
            if residual <= tolerance and not (fault := _objection(game, x, tolerance, what)):
                return x, residual
    if fault:
        raise SolveError(f"Could not certify {what}. {fault}")
    raise uncertified(least, tolerance, what)


def _candidates(
    game: Game, start: Floats, tolerance: float, thorough: bool
) -> Iterator[tuple[Floats, float]]:
    """Joint actions with their residuals: in the game's units, then in the agents' own."""
    plain = Inequality(game.game_map, game.sets, None if game.exact_gradient else game.map_error)
    if isinstance(game, ChargingGame):  # its map is cheap, and a fleet has too many agents to chart
        x, residual = plain.search(start, tolerance)
        yield x, residual
        if game.sets.freedom.sum() > affine.LARGEST:
            return
    else:
        x, residual = plain.search(start, tolerance, _FIRST_STEPS)
        yield x, residual
    # Bounds that stand for none leave the centre far from the answer, and zero near it.
    sets, zero = game.sets, game.sets.project(np.zeros(game.sets.shape))
    if thorough and residual > tolerance:
        yield from refinements(game, zero + 1e-9 * (sets.centre - zero), tolerance)
    yield from refinements(game, x, tolerance)
    if thorough and not isinstance(game, ChargingGame):
        yield plain.search(start, tolerance, 2000)


def _objection(game: Game, x: Floats, tolerance: float, what: str) -> str | None:
    """What the costs say against a small residual. A cost that is not convex ends the search."""
    allowed = max(tolerance, TOLERANCE)
    if isinstance(game, ChargingGame):
        return charging.gain(game, x, game.game_map(x), allowed)
    costs = game.price(x)
    gradient = game.game_map(x) if game.exact_gradient else None
    for agent in np.flatnonzero(game.sets.freedom).tolist():
        near = survey(game, x, agent, costs[agent])
        if gradient is not None:
            near = near.given(gradient[agent, : near.x.size])
        tried = Deviations(game, x, agent, near, THOROUGH, allowed)
        if concavity := tried.concavity():
            raise SolveError(f"Could not certify {what}. {concavity}")
        if fault := tried.doubt() or tried.gain():
            return fault
    return None
