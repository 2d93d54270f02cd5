"""The profiles that a planner would choose for a charging game."""

from dataclasses import dataclass

import numpy as np

from nash_env.equilibrium import affine, charging
from nash_env.equilibrium.costs.deviations import TOLERANCE
from nash_env.equilibrium.methods.certificate import Inequality, certify
from nash_env.equilibrium.solving import EXACT_TOLERANCE, solve
from nash_env.errors import InputError, SolveError
from nash_env.games.charging import ChargingGame
from nash_env.numerics.arrays import Floats
from nash_env.sets.aggregative import AggregativeMap


@dataclass(frozen=True, eq=False)
class SocialOptimum:
    """The joint action (N, d) of least total `cost`, and the `residual` that certifies it."""

    actions: Floats
    cost: float
    residual: float

    def price_of_anarchy(self, equilibrium_cost: float) -> float:
        """An equilibrium's total cost over this one, or NaN unless this one is positive."""
        return equilibrium_cost / self.cost if self.cost > 0 else np.nan


def social_optimum(game: ChargingGame) -> SocialOptimum:
    """The minimum of the summed cost, or `SolveError` where that sum is not known to be convex."""
    if not isinstance(game, ChargingGame):
        raise InputError(f"The social optimum is computed for charging games, not for {game!r}.")
    wear, back = game.wear.plus(game.wear.transposed()), game.slope.transposed()

    def gradient(x: Floats) -> Floats:
        on_others = 2 * back.times(x).mean(-2, keepdims=True)
        return np.asarray(wear.times(x) + game.unit_prices(x) + on_others)

    start = game.sets.centre.copy()
    plainly_convex = game.slope.common and all(
        term.eigenvalues().min() >= 0 for term in (wear, back.plus(game.slope))
    )
    if not plainly_convex and not affine.is_monotone(gradient, game):
        raise SolveError(
            f"The summed cost of {game.name!r} is not known to be convex, so no social optimum "
            "can be certified."
        )
    if plainly_convex and game.diagonal:
        terms = wear.values, 4 * back.values, 2 * np.atleast_2d(game.c)
        start = AggregativeMap(game.sets, *terms).solve()
    actions, residual = Inequality(gradient, game.sets).search(start, EXACT_TOLERANCE)
    certify(residual, EXACT_TOLERANCE, "the social optimum")
    # In one car's profile, the summed cost has the curvature of that car's own.
    if fault := charging.gain(game, actions, gradient(actions), TOLERANCE):
        raise SolveError(f"Could not certify the social optimum. For the fleet, {fault}")
    return SocialOptimum(actions, float(game.price(actions).sum()), residual)


def price_of_anarchy(game: ChargingGame) -> float:
    """The equilibrium's total cost over the social optimum's; NaN unless the latter is positive."""
    return social_optimum(game).price_of_anarchy(float(game.price(solve(game).actions).sum()))
