"""The certified Nash equilibrium."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from nash_env.arrays import Floats, as_amount
from nash_env.equilibrium import affine
from nash_env.equilibrium.aggregative import AggregativeMap
from nash_env.equilibrium.certificate import Inequality, certify
from nash_env.equilibrium.sampling import concavity
from nash_env.equilibrium.variational import Field
from nash_env.errors import SolveError
from nash_env.games.base import Game, JointAction, require_game
from nash_env.games.charging import ChargingGame
from nash_env.games.custom import CustomGame
from nash_env.games.differences import STEP

EXACT_TOLERANCE = 1e-10
NUMERICAL_TOLERANCE = 1e-6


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
        inequality, diameter = _inequality(self.game), float(np.linalg.norm(sets.diameter))
        for _ in range(3):
            other, residual = inequality.search(sets.sample(rng), self.tolerance)
            size = min(diameter, max(1.0, float(np.linalg.norm(other))))
            if residual <= self.tolerance and np.linalg.norm(other - self.actions) > 1e-3 * size:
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


def _inequality(game: Game, field: Field | None = None) -> Inequality:
    return Inequality(field or game.game_map, game.sets, None if game.exact_gradient else game.blur)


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
    actions, residual = _inequality(game).search(start, tolerance)
    if isinstance(game, CustomGame):
        # A small residual means an equilibrium only if costs are convex, and the map is theirs.
        if flaw := concavity(game, [actions] * 4, np.random.default_rng(0)):
            raise SolveError(f"Could not certify an equilibrium of {game.name!r}. {flaw.text}")
        if not game.exact_gradient:
            finer = _inequality(game, partial(game.numerical_map, step=STEP / 3))
            residual = max(residual, finer.residual(actions))
    residual = certify(residual, tolerance, f"an equilibrium of {game.name!r}")
    return Solution(actions, residual, tolerance, game)
