"""Schedules, which give a step size or a probe's width for each round t = 1, 2, ..."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from nash_env.errors import InputError
from nash_env.numerics.arrays import as_amount

Schedule = Callable[[int], float]


@dataclass(frozen=True)
class Power:
    """The schedule whose value in round t is scale·(t + offset)^-exponent.

    >>> Power(0.1, 0.5)(4)
    0.05
    """

    scale: float
    exponent: float = 0.0
    offset: float = 0.0

    def __post_init__(self) -> None:
        """Raise InputError unless all fields are finite and not negative, and the scale above 0."""
        as_amount(self.scale, "A schedule's scale", positive=True)
        as_amount(self.exponent, "A schedule's exponent (write 0.5 for t^-0.5)")
        as_amount(self.offset, "A schedule's offset")

    def __call__(self, t: int) -> float:
        """Return scale·(t + offset)^-exponent, the value in round `t`, counted from 1."""
        return float(self.scale * (t + self.offset) ** -self.exponent)


def as_schedule(value: Any, name: str) -> Schedule:
    """Return a user's `value` for the option `name` as a function of the round.

    The value may be such a function, a constant, or the fields of a `Power` as a list or a dict.
    Anything else raises InputError.
    """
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
