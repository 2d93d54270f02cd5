"""The social optimum, which is the joint action of least total cost, and the price of anarchy."""

from dataclasses import dataclass
from functools import singledispatch

import numpy as np

from nash_env.equilibrium import affine, charging
from nash_env.equilibrium.costs.deviations import TOLERANCE
from nash_env.equilibrium.methods import multipliers
from nash_env.equilibrium.methods.certificate import VariationalInequality, uncertified_error
from nash_env.equilibrium.methods.variational import Field
from nash_env.equilibrium.solving import EXACT_TOLERANCE, first_guess, solve
from nash_env.errors import InputError, SolveError
from nash_env.games.base import Game, require_game
from nash_env.games.charging import ChargingGame
from nash_env.numerics.arrays import Floats
from nash_env.system.memory import refuse_if_out_of_memory


@dataclass(frozen=True, eq=False)
class SocialOptimum:
    """The joint action (N, d) of least total `cost`, and the `residual` that certifies it.

    On nights, `actions` is one strategy for all agents, and `cost` that of a mean night.

    >>> import nash_env
    >>> social_optimum(nash_env.paper_game()).actions.shape
    (10, 4)
    """

    actions: Floats
    cost: float
    residual: float

    def price_of_anarchy(self, equilibrium_cost: float) -> float:
        """Return the total `equilibrium_cost` over this optimum's `cost`, or NaN if `cost` <= 0."""
        return equilibrium_cost / self.cost if self.cost > 0 else np.nan


@refuse_if_out_of_memory("This game's social optimum")
def social_optimum(game: Game) -> SocialOptimum:
    """Return the joint action that minimises the sum of all agents' costs, with that sum.

    `game` must be a game of nights or a charging game. Any shared limits are kept, and tolls do not
    count as costs. Raise `SolveError` if the sum is not known to be convex.

    >>> import nash_env
    >>> game = nash_env.paper_game()
    >>> bool(social_optimum(game).cost < game.costs(nash_env.solve(game).actions).sum())
    True
    """
    require_game(game)
    if game.tariff.by_day:
        game.verify()  # this raises an error that asks the user to choose a day
    return find_optimum(game)


@singledispatch
def find_optimum(game: Game) -> SocialOptimum:
    """Find and certify the social optimum of a `game` that `social_optimum` has validated.

    Raise `InputError` unless it is a charging game, and `SolveError` if the result cannot be
    certified. Nights register a separate implementation.
    """
    cars = game.plain
    if not isinstance(cars, ChargingGame):
        raise InputError(
            f"The social optimum is computed for charging games and nights, not for {game!r}. "
            "Pass a ChargingGame, or a game from with_stays."
        )
    wear_hessian = cars.wear.plus(cars.wear.transposed())
    slope_transposed = cars.slope.transposed()

    def gradient(x: Floats) -> Floats:
        """Return the gradient of the summed cost at the joint action `x`, (cars, periods)."""
        effect_on_prices = 2 * slope_transposed.times(x).mean(-2, keepdims=True)
        return np.asarray(wear_hessian.times(x) + cars.unit_prices(x) + effect_on_prices)

    has_convex_terms = cars.slope.common and all(
        term.eigenvalues().min() >= 0 for term in (wear_hessian, slope_transposed.plus(cars.slope))
    )
    if not has_convex_terms and not affine.is_monotone(gradient, cars):
        raise SolveError(
            f"The summed cost of {game.name!r} is not known to be convex, so no social optimum "
            "can be certified. Give all cars the same C, and make Q and C positive semidefinite."
        )

    terms = wear_hessian.values, 4 * slope_transposed.values, 2 * np.atleast_2d(cars.c)
    start, tolls = first_guess(game, terms if has_convex_terms and cars.diagonal else None)
    actions, shadow_prices, residual = _minimise(game, gradient, start, tolls)
    if not residual <= EXACT_TOLERANCE:
        raise uncertified_error(residual, EXACT_TOLERANCE, "the social optimum")

    # In one car's profile, the summed cost has the same curvature as that car's own cost. So the
    # test of a best response applies, with the gradient of the summed cost.
    if saving := charging.find_saving(cars, actions, gradient(actions) + shadow_prices, TOLERANCE):
        raise SolveError(
            f"Could not certify the social optimum. For the fleet as a whole, {saving}"
        )
    return SocialOptimum(actions, float(cars.price(actions).sum()), residual)


def _minimise(
    game: Game, gradient: Field, start: Floats, tolls: Floats
) -> tuple[Floats, Floats | float, float]:
    """Minimise the convex function with this `gradient` over the sets and shared limits of `game`.

    The search begins at the joint action `start`, with `tolls` as the limits' multipliers. Return
    the joint action found, the limits' shadow prices for a unit of action (0.0 if there are no
    limits), and the residual, which may be above the tolerance.
    """
    if not game.limits:
        x, residual = VariationalInequality(gradient, game.sets).search(start, EXACT_TOLERANCE)
        return x, 0.0, residual

    def solve_penalised(penalty: multipliers.Penalty, x: Floats) -> tuple[Floats, float]:
        """Minimise the convex objective plus `penalty` over the action sets, starting from `x`.

        Return the joint action found, and its residual, which is zero at the exact minimum.
        """
        penalised = VariationalInequality(
            lambda point: gradient(point) + penalty.slope(point), game.sets
        )
        return penalised.search(x, EXACT_TOLERANCE)

    first_penalty = multipliers.Penalty(game.limits, tolls, game.stiffness)
    for candidate in multipliers.search(solve_penalised, first_penalty, start, EXACT_TOLERANCE):
        x, final_tolls, residual = candidate
        if residual <= EXACT_TOLERANCE:
            break
    return x, game.limits.prices(final_tolls), residual


def price_of_anarchy(game: Game) -> float:
    """Return the total cost at the equilibrium of `game`, divided by that at its social optimum.

    The result is NaN unless the social optimum's cost is positive.

    >>> import nash_env
    >>> 1 < price_of_anarchy(nash_env.paper_game()) < 1.1
    True
    """
    return social_optimum(game).price_of_anarchy(float(game.costs(solve(game).actions).sum()))
