"""What can happen in a night: live prices, discharging, and leaving early. Each is checked here."""

import warnings
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, abridged, as_amount, as_finite, frozen

#: A strategy, of stays × scenarios × periods, may hold at most so many numbers.
LARGEST_STRATEGY = 50_000_000
_LARGEST_AMOUNT = 1e30  # an observation is float32
#: Chances may miss a sum of 1 by so much, as numbers with seven digits do.
_SUM_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class NightOptions:
    """The keywords of `with_stays`, which says what each means."""

    scenarios: Floats | None = None
    chances: Floats | None = None
    price_history: bool = True
    discharge: Floats | float | None = None
    early: Floats | None = None
    shortfall: float = 0.0

    @classmethod
    def checked(cls, stays: int, periods: int, **options: Any) -> Self:
        """Return a user's `options` for a pool of this size, or raise `InputError`."""
        given = cls(**options)
        if not isinstance(given.price_history, bool | np.bool_):
            raise InputError(
                f"price_history must be true or false, not {abridged(given.price_history)}."
            )
        scenarios, chances = _live_prices(given.scenarios, given.chances, stays, periods)
        discharge = None if given.discharge is None else _depths(given.discharge, stays)
        early = None if given.early is None else _chances_of_leaving(given.early)
        shortfall, history = as_amount(given.shortfall, "shortfall"), bool(given.price_history)
        if shortfall and early is None:
            warnings.warn("No car leaves early, so shortfall has no effect.", stacklevel=4)
            shortfall = 0.0
        if not history and scenarios is None:
            warnings.warn("There are no scenarios, so price_history has no effect.", stacklevel=4)
            history = True
        return cls(scenarios, chances, history, discharge, early, shortfall)

    def in_use(self) -> dict[str, Any]:
        """Return the options that are not at their defaults, as JSON values."""
        values = {option.name: getattr(self, option.name) for option in fields(self)}
        plain = {name: np.asarray(value).tolist() for name, value in values.items()}
        return {name: own for name, own in plain.items() if own != getattr(NightOptions, name)}


def _amounts(values: ArrayLike, name: str) -> Floats:
    array = frozen(as_finite(values, name))
    if (largest := np.abs(array).max(initial=0.0)) > _LARGEST_AMOUNT:
        raise InputError(f"{name} holds {largest:g}, and the limit is {_LARGEST_AMOUNT:g}.")
    return array


def _live_prices(
    scenarios: ArrayLike | None, chances: ArrayLike | None, stays: int, periods: int
) -> tuple[Floats | None, Floats | None]:
    """Return the checked `scenarios` (S, d) and their `chances` (S,), or None for both."""
    if scenarios is None:
        if chances is not None:
            raise InputError("chances are those of the scenarios. Give scenarios too.")
        return None, None
    prices = _amounts(scenarios, "scenarios")
    if prices.ndim != 2 or prices.shape[1] != periods or not prices.size:
        raise InputError(
            f"scenarios must have a row of {periods} extra prices for each scenario, "
            f"(S, {periods}), not shape {prices.shape}."
        )
    if stays * prices.size > LARGEST_STRATEGY:
        raise InputError(
            f"This tree is too large to solve: {stays:,} stays × {len(prices):,} scenarios × "
            f"{periods} periods are more than the limit of {LARGEST_STRATEGY:,}. Use at most "
            f"{LARGEST_STRATEGY // (stays * periods):,} scenarios, or fewer stays."
        )
    if chances is None:
        return prices, frozen(np.full(len(prices), 1 / len(prices)))
    weights = _amounts(chances, "chances")
    if weights.shape != (len(prices),):
        raise InputError(
            f"chances must have one number for each of the {len(prices):,} scenarios, not shape "
            f"{weights.shape}."
        )
    if weights.min() <= 0:
        raise InputError(
            f"chances must be above 0, but that of scenario {weights.argmin()} is "
            f"{weights.min():g}. Leave out a scenario that never happens."
        )
    if abs(weights.sum() - 1) > _SUM_ROUNDING:
        raise InputError(f"chances must sum to 1, not to {weights.sum():.9g}. Divide them by that.")
    return prices, weights


def _depths(discharge: ArrayLike, stays: int) -> Floats | float:
    depths = _amounts(discharge, "discharge")
    if depths.shape not in ((), (stays,)) or depths.min() < 0:
        raise InputError(
            "discharge is how far a battery may fall below the charge that it came with: a number "
            f"of at least 0, or one for each of the {stays:,} stays, not {abridged(discharge)}."
        )
    return depths if depths.ndim else float(depths)


def _chances_of_leaving(early: ArrayLike) -> Floats | None:
    chances = _amounts(early, "early")
    if chances.ndim != 1 or (chances < 0).any() or (chances > 1).any():
        raise InputError(
            "early must list the chances, from 0 to 1, that a car leaves 1, 2, ... periods before "
            f"its last, not {abridged(early)}."
        )
    if (chances == 1).any():
        raise InputError(
            f"early[{chances.argmax()}] is 1, but a certain departure is not an early one. Give a "
            "chance below 1, or shorten the stays."
        )
    return chances if chances.size else None
