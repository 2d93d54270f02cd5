"""The options of nights, and their validation: live prices, discharging, and leaving early."""

import warnings
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, abridged, as_amount, as_finite, read_only_copy

#: The most numbers that a strategy, of stays × scenarios × periods, may hold.
LARGEST_STRATEGY = 50_000_000
#: The largest number in any option, which must fit into an observation of float32.
_LARGEST_AMOUNT = 1e30
#: Probabilities may miss a sum of 1 by this much, as numbers with seven digits do.
_SUM_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class NightOptions:
    """The keyword options of `with_stays`, whose docstring says what each means."""

    scenarios: Floats | None = None
    chances: Floats | None = None
    price_history: bool = True
    discharge: Floats | float | None = None
    early: Floats | None = None
    shortfall: float = 0.0

    @classmethod
    def validated(cls, stays: int, periods: int, **options: Any) -> Self:
        """Validate and return a user's `options`, for a pool of this many `stays` and `periods`.

        `options` are the keyword arguments of `with_stays`. Raise `InputError` for a bad value. An
        option that has no effect gives a Python warning, and is reset to its default.
        """
        raw = cls(**options)
        if not isinstance(raw.price_history, bool | np.bool_):
            raise InputError(
                f"price_history must be true or false, not {abridged(raw.price_history)}."
            )
        scenarios, chances = _check_scenarios(raw.scenarios, raw.chances, stays, periods)
        discharge = None if raw.discharge is None else _check_discharge(raw.discharge, stays)
        early = None if raw.early is None else _check_early(raw.early)
        shortfall = as_amount(raw.shortfall, "shortfall")
        price_history = bool(raw.price_history)

        if shortfall and early is None:
            warnings.warn(
                "No car leaves early, so shortfall has no effect. Give early too, or leave "
                "shortfall out.",
                stacklevel=4,
            )
            shortfall = 0.0
        if not price_history and scenarios is None:
            warnings.warn(
                "There are no scenarios, so price_history has no effect. Give scenarios too, or "
                "leave price_history out.",
                stacklevel=4,
            )
            price_history = True
        return cls(scenarios, chances, price_history, discharge, early, shortfall)

    def in_use(self) -> dict[str, Any]:
        """Return the options that are not at their defaults, by name, as JSON values."""
        changed = {}
        for option in fields(self):
            value = np.asarray(getattr(self, option.name)).tolist()
            if value != getattr(NightOptions, option.name):
                changed[option.name] = value
        return changed


def _as_bounded_array(values: ArrayLike, name: str) -> Floats:
    """Return `values` as a read-only float array, or raise `InputError` unless all are within 1e30.

    `name` is what the message calls the values.
    """
    array = read_only_copy(as_finite(values, name))
    largest = np.abs(array).max(initial=0.0)
    if largest > _LARGEST_AMOUNT:
        raise InputError(
            f"{name} holds {largest:g}, and the limit is {_LARGEST_AMOUNT:g}. Use smaller numbers."
        )
    return array


def _check_scenarios(
    scenarios: ArrayLike | None, chances: ArrayLike | None, stays: int, periods: int
) -> tuple[Floats | None, Floats | None]:
    """Validate `scenarios` (S, periods) and their probabilities `chances` (S,), and return both.

    Missing `chances` are uniform. Both results are None if there are no scenarios. Raise
    `InputError` for bad values, or if a strategy for this many `stays` would be too large.
    """
    if scenarios is None:
        if chances is not None:
            raise InputError(
                "chances holds the probabilities of scenarios, but there are none. Give scenarios "
                "too."
            )
        return None, None

    prices = _as_bounded_array(scenarios, "scenarios")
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
        return prices, read_only_copy(np.full(len(prices), 1 / len(prices)))
    weights = _as_bounded_array(chances, "chances")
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
        raise InputError(
            f"chances must sum to 1, not to {weights.sum():.9g}. Divide them by their sum."
        )
    return prices, weights


def _check_discharge(discharge: ArrayLike, stays: int) -> Floats | float:
    """Return the option `discharge` as one float, or as an array with a number for each stay.

    It is how far a battery may fall below the charge that it came with. Raise `InputError` if it is
    negative, or has another length than the number of `stays`.
    """
    depths = _as_bounded_array(discharge, "discharge")
    if depths.shape not in ((), (stays,)) or depths.min() < 0:
        raise InputError(
            "discharge is how far a battery may fall below the charge that it came with: a number "
            f"of at least 0, or one for each of the {stays:,} stays, not {abridged(discharge)}."
        )
    return depths if depths.ndim else float(depths)


def _check_early(early: ArrayLike) -> Floats | None:
    """Return the option `early` as an array of probabilities, or None if it is empty.

    They are the chances that a car leaves 1, 2, ... periods before its last. Raise `InputError`
    unless `early` is a list of numbers that are at least 0 and below 1.
    """
    chances = _as_bounded_array(early, "early")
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
