"""Schedules: a positive number for each round t = 1, 2, ..."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from nash_env.errors import InputError
from nash_env.numerics.arrays import as_amount

Schedule = Callable[[int], float]


@dataclass(frozen=True)
class Power:
    """scale·(t + offset)^-exponent.

    >>> Power(0.1, 0.5)(4)
    0.05
    """

    scale: float
    exponent: float = 0.0
    offset: float = 0.0

    def __post_init__(self) -> None:
        as_amount(self.scale, "A schedule's scale", positive=True)
        as_amount(self.exponent, "A schedule's exponent (write 0.5 for t^-0.5)")
        as_amount(self.offset, "A schedule's offset")

    def __call__(self, t: int) -> float:
        return float(self.scale * (t + self.offset) ** -self.exponent)


def as_schedule(value: Any, name: str) -> Schedule:
    """A schedule from a function of t, a constant, or a `Power`'s fields as a list or table."""
    if callable(value):
        return value  # type: ignore[no-any-return]
    try:
        if isinstance(value, numbers.Real):
            return Power(float(value))
        if isinstance(value, Mapping):
            return Power(**value)
        if isinstance(value, Sequence) and not isinstance(value, str):
            return Power(*value)
    except TypeError:
        pass
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    raise InputError(
        f"{name} must be a number, [scale, exponent] or a function of the round, not {value!r}."
    )
