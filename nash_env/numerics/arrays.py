"""Checks for the numbers that users hand in. Inner loops trust what has passed them."""

import numbers
import sys
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nash_env.errors import InputError

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Integers = NDArray[np.int64]
_MOST_BITS = 256  # beyond any count, and any seed


def as_floats(value: ArrayLike, name: str) -> Floats:
    """`value` as float64, copied only if need be. Text, None and truth values are not numbers."""
    try:
        array = np.asarray(value)
    except MemoryError as error:
        raise InputError(f"{name} has more numbers than fit in memory.") from error
    except (ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise InputError(f"{name} must be numbers in rows of equal length: {error}") from error
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must be real numbers, not {abridged(value)}.")
    return array.astype(np.float64, copy=False)


def as_finite(value: ArrayLike, name: str) -> Floats:
    """`value` as float64, refused if any entry is NaN or infinite."""
    array = as_floats(value, name)
    try:
        finite = np.isfinite(array)
    except MemoryError as error:  # a view may stand for more numbers than it holds
        raise InputError(f"{name} has more numbers than fit in memory.") from error
    if not finite.all():
        where = np.argwhere(~finite)[0]
        entry = f" at index {where.tolist()}" if array.ndim else ""
        raise InputError(f"{name} must be finite, but is {array[tuple(where)]}{entry}.")
    return array


def as_count(value: Any, name: str, least: int = 1) -> int:
    """`value` as a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(
            f"{name} must be a whole number of at least {least}, not {abridged(value)}."
        )
    if int(value).bit_length() > _MOST_BITS:
        raise InputError(f"{name} is too large: {abridged(value)}.")
    return int(value)


def as_amount(value: Any, name: str, *, positive: bool = False) -> float:
    """`value` as one finite number that is not negative, or that is above zero if `positive`."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not 0 <= value <= sys.float_info.max or (positive and value == 0):
        bound = "above 0" if positive else "of at least 0"
        raise InputError(f"{name} must be a finite number {bound}, not {abridged(value)}.")
    return float(value)


def abridged(value: object) -> str:
    """`value` in one short line, for a message."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        text = np.array2string(value, precision=6, separator=", ", threshold=40)
    else:
        try:
            text = repr(value)
        except (ValueError, RecursionError):  # thousands of digits, or of brackets
            text = f"a huge {type(value).__name__}"
    text = " ".join(text.split())
    return text if len(text) <= 200 else f"{text[:197]}..."


def frozen(array: ArrayLike) -> Floats:
    """A read-only copy, so that later changes to the caller's array change nothing here."""
    copy = np.array(array, dtype=np.float64, order="C")
    copy.flags.writeable = False
    return copy


def dot(left: Floats, right: Floats) -> Floats:
    """Inner products along the last axis, which is kept: (..., d) -> (..., 1)."""
    products: Floats = np.einsum("...k,...k->...", left, right)[..., None]
    return products


def norm(vectors: Floats) -> Floats:
    """Lengths along the last axis, which is kept: (..., d) -> (..., 1)."""
    return np.sqrt(dot(vectors, vectors))


def ratio(top: Floats | float, bottom: Floats) -> Floats:
    """`top / bottom`, and zero where `bottom` is zero, as for an agent with no room to move."""
    quotient: Floats = top / np.where(bottom == 0, np.inf, bottom)
    return quotient
