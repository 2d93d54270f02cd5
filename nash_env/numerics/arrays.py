"""Array types, checks for the numbers that users pass in, and small helpers for rows of arrays.

Input is checked once, where it enters the library. Inner loops do not check it again.
"""

import numbers
import sys
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nash_env.errors import InputError

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Integers = NDArray[np.int64]

#: The most bits that a whole number may have. No real count or seed needs more.
_MAX_BITS = 256
#: The most characters that a value may take up in a message.
_MAX_TEXT_LENGTH = 200


def as_floats(value: ArrayLike, name: str) -> Floats:
    """Convert `value` to a float64 array, which is a copy only if the conversion needs one.

    Raise `InputError` for text, None, booleans or rows of unequal length. `name` is what the
    message calls the value.
    """
    try:
        array = np.asarray(value)
    except MemoryError as error:
        raise _too_many_numbers(name) from error
    except (ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise InputError(f"{name} must be numbers in rows of equal length: {error}") from error
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must be real numbers, not {abridged(value)}.")
    return array.astype(np.float64, copy=False)


def as_finite(value: ArrayLike, name: str) -> Floats:
    """Convert `value` to a float64 array, and raise `InputError` unless all entries are finite.

    `name` is what the message calls the value.
    """
    array = as_floats(value, name)
    try:
        is_finite = np.isfinite(array)
    except MemoryError as error:  # a broadcast view can have far more entries than it stores
        raise _too_many_numbers(name) from error
    if not is_finite.all():
        index = np.argwhere(~is_finite)[0]
        position = f" at index {index.tolist()}" if array.ndim else ""
        raise InputError(f"{name} must be finite, but is {array[tuple(index)]}{position}.")
    return array


def _too_many_numbers(name: str) -> InputError:
    """Build, without raising it, the error that says the argument `name` does not fit in memory."""
    return InputError(f"{name} has more numbers than fit in memory. Pass a smaller array.")


def as_count(value: Any, name: str, minimum: int = 1) -> int:
    """Return `value` as an int, or raise `InputError` unless it is a whole number >= `minimum`.

    Booleans and numbers of over 256 bits are refused. `name` is what the message calls the value.
    """
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise InputError(
            f"{name} must be a whole number of at least {minimum}, not {abridged(value)}."
        )
    if int(value).bit_length() > _MAX_BITS:
        raise InputError(f"{name} is too large: {abridged(value)}. Use a smaller number.")
    return int(value)


def as_amount(value: Any, name: str, *, positive: bool = False) -> float:
    """Return `value` as a float, or raise `InputError` unless it is one finite number >= 0.

    If `positive` is true, zero is refused too. `name` is what the message calls the value.
    """
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_real or not 0 <= value <= sys.float_info.max or (positive and value == 0):
        bound = "above 0" if positive else "of at least 0"
        raise InputError(f"{name} must be a finite number {bound}, not {abridged(value)}.")
    return float(value)


def abridged(value: object) -> str:
    """Format `value` as one line of at most 200 characters, for use in a message."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        text = np.array2string(value, precision=6, separator=", ", threshold=40)
    else:
        try:
            text = repr(value)
        except (ValueError, RecursionError):  # thousands of digits, or of nested brackets
            text = f"a huge {type(value).__name__}"
    line = " ".join(text.split())
    return line if len(line) <= _MAX_TEXT_LENGTH else f"{line[: _MAX_TEXT_LENGTH - 3]}..."


def read_only_copy(array: ArrayLike) -> Floats:
    """Return a read-only float64 copy of `array`, which later changes to `array` do not affect."""
    copy = np.array(array, dtype=np.float64, order="C")
    copy.flags.writeable = False
    return copy


def dot(left: Floats, right: Floats) -> Floats:
    """Return the inner products of two arrays (..., d) along their last axis, as (..., 1)."""
    products: Floats = np.einsum("...k,...k->...", left, right)[..., None]
    return products


def norm(vectors: Floats) -> Floats:
    """Return the Euclidean lengths of `vectors` (..., d) along their last axis, as (..., 1)."""
    return np.sqrt(dot(vectors, vectors))


def divide_or_zero(numerator: Floats | float, denominator: Floats) -> Floats:
    """Return `numerator / denominator` entry by entry, with zero where the denominator is zero.

    A zero denominator arises, for example, for an agent whose action set is a single point.
    """
    quotient: Floats = numerator / np.where(denominator == 0, np.inf, denominator)
    return quotient
