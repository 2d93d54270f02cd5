"""The profiles that a planner would choose for a charging game."""

from dataclasses import dataclass
from functools import singledispatch

import numpy as np

from nash_env.equilibrium import affine, charging
from nash_env.equilibrium.costs.deviations import TOLERANCE
from nash_env.equilibrium.methods import multipliers
from nash_env.equilibrium.methods.certificate import Inequality, uncertified
from nash_env.equilibrium.methods.variational import Field
from nash_env.equilibrium.solving import EXACT_TOLERANCE, first_guess, solve
from nash_env.errors import InputError, SolveError
from nash_env.games.base import Game, require_game
from nash_env.games.charging import ChargingGame
from nash_env.numerics.arrays import Floats
from nash_env.system.memory import within_memory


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
        """An equilibrium's total cost over this one, or NaN unless this one is positive."""
        return equilibrium_cost / self.cost if self.cost > 0 else np.nan


@within_memory("This game's social optimum")
def social_optimum(game: Game) -> SocialOptimum:
    """The least summed cost of nights, or of a charging game within any shared limits.

    Tolls are not costs. It raises `SolveError` where that sum is not known to be convex.

    >>> import nash_env
    >>> game = nash_env.paper_game()
    >>> bool(social_optimum(game).cost < game.costs(nash_env.solve(game).actions).sum())
    True
    """
    require_game(game)
    if game.tariff.by_day:
        game.verify()  # which asks for a day
    return find_optimum(game)


@singledispatch
def find_optimum(game: Game) -> SocialOptimum:
    """Find the social optimum of a checked game. Nights register a method of their own."""
    if not isinstance(cars := game.plain, ChargingGame):
        raise InputError(
            f"The social optimum is computed for charging games and nights, not for {game!r}."
        )
    wear, back = cars.wear.plus(cars.wear.transposed()), cars.slope.transposed()

    def gradient(x: Floats) -> Floats:
        on_others = 2 * back.times(x).mean(-2, keepdims=True)
        return np.asarray(wear.times(x) + cars.unit_prices(x) + on_others)

    plainly_convex = cars.slope.common and all(
        term.eigenvalues().min() >= 0 for term in (wear, back.plus(cars.slope))
    )
    if not plainly_convex and not affine.is_monotone(gradient, cars):
        raise SolveError(
            f"The summed cost of {game.name!r} is not known to be convex, so no social optimum "
            "can be certified."
        )
    terms = wear.values, 4 * back.values, 2 * np.atleast_2d(cars.c)
    guess = first_guess(game, terms if plainly_convex and cars.diagonal else None)
    actions, shadow, residual = _minimise(game, gradient, *guess)
    if not residual <= EXACT_TOLERANCE:
        raise uncertified(residual, EXACT_TOLERANCE, "the social optimum")
    # In one car's profile, the summed cost has the curvature of that car's own.
    if fault := charging.gain(cars, actions, gradient(actions) + shadow, TOLERANCE):
        raise SolveError(f"Could not certify the social optimum. For the fleet, {fault}")
    return SocialOptimum(actions, float(cars.price(actions).sum()), residual)


def _minimise(
    game: Game, gradient: Field, start: Floats, tolls: Floats
) -> tuple[Floats, Floats | float, float]:
    """The best joint action found, the limits' shadow prices there, and the residual."""
    if not game.limits:
        x, residual = Inequality(gradient, game.sets).search(start, EXACT_TOLERANCE)
        return x, 0.0, residual

    def settle(penalty: multipliers.Penalty, x: Floats) -> tuple[Floats, float]:
        penalised = Inequality(lambda at: gradient(at) + penalty.slope(at), game.sets)
        return penalised.search(x, EXACT_TOLERANCE)

    first = multipliers.Penalty(game.limits, tolls, game.stiffness)
    for x, shadows, residual in multipliers.candidates(settle, first, start, EXACT_TOLERANCE):  # noqa: B007
        if residual <= EXACT_TOLERANCE:
            break
    return x, game.limits.prices(shadows), residual


def price_of_anarchy(game: Game) -> float:
    """The equilibrium's total cost over the social optimum's; NaN unless the latter is positive.

    >>> import nash_env
    >>> 1 < price_of_anarchy(nash_env.paper_game()) < 1.1
    True
    """
    return social_optimum(game).price_of_anarchy(float(game.costs(solve(game).actions).sum()))
