"""The one way in which primitives are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
Unrolled = tuple[int, ...]


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first use, and cache on disk wherever there is a folder to write to."""
    try:
        compiled = numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
    except RuntimeError:  # a read-only install with no home folder
        compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    return cast(Function, compiled)


def summing(function: Function) -> Function:
    """A kernel that may add up a long row in vector lanes, not from left to right."""
    return kernel(function, fastmath={"reassoc"})


def inlined(function: Function) -> Function:
    """A step of the kernels in the same file, which is as far as their cache sees changes."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


def unrolled(dimension: int) -> Unrolled:
    """A token whose length is `dimension` if that is small, and zero otherwise.

    A tuple's length is part of its type. So a kernel that sets `d = len(token) or x.shape[-1]` is
    compiled once for each small d, with its inner loop unrolled and its rows in vector registers.
    """
    return (0,) * dimension if dimension <= 6 else ()
