"""The one way in which primitives are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
Unrolled = tuple[int, ...]


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first use, and cache on disk wherever there is a folder to write to.

    A kernel that Python calls takes no random generator, and returns no tuple of arrays. With
    those, Numba turns a Ctrl-C into a crash or a SystemError.
    """
    compiled: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    # The install may be read-only, and the cache builds on parts of Numba that may be renamed.
    with suppress(Exception):
        from nash_env.numerics.kernel_cache import KernelCache

        compiled._cache = KernelCache(function, compiled)
    return cast(Function, compiled)


def summing(function: Function) -> Function:
    """A kernel that may add up a long row in vector lanes, not from left to right."""
    return kernel(function, fastmath={"reassoc"})


def inlined(function: Function) -> Function:
    """A step of other kernels, which is compiled into each."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


def unrolled(dimension: int) -> Unrolled:
    """A token whose length is `dimension` if that is small, and zero otherwise.

    A tuple's length is part of its type. So a kernel that sets `d = len(token) or x.shape[-1]` is
    compiled once for each small d, with its inner loop unrolled and its rows in vector registers.
    """
    return (0,) * dimension if dimension <= 6 else ()
