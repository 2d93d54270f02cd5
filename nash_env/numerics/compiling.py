"""The decorators with which all of the library's kernels are compiled by Numba.

A *kernel* is a function that Numba compiles to machine code.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
#: A tuple whose length tells a kernel the length of its rows at compile time. See `unrolled`.
Unrolled = tuple[int, ...]

#: Rows of up to this many entries get a compiled version of a kernel for their exact length.
_MAX_UNROLLED_DIMENSION = 6


def kernel(function: Function, **options: Any) -> Function:
    """Return a version of `function` that Numba compiles on first use, with these njit `options`.

    The compiled code is cached on disk, if there is a folder that can be written to.

    A kernel that Python calls must not take a random generator, or return a tuple of arrays. With
    either, Numba turns a Ctrl-C into a crash or a SystemError.
    """
    compiled: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    # The install may be read-only, and the cache builds on parts of Numba that may be renamed.
    with suppress(Exception):
        from nash_env.numerics.kernel_cache import KernelCache

        compiled._cache = KernelCache(function, compiled)
    return cast(Function, compiled)


def reordering_kernel(function: Function) -> Function:
    """Return `function` compiled as by `kernel`, with the compiler free to reorder its sums.

    A long row can then be added up with vector instructions, which changes the rounding.
    """
    return kernel(function, fastmath={"reassoc"})


def inlined(function: Function) -> Function:
    """Return a compiled version of `function` that Numba inlines into each kernel that calls it."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


def unrolled(dimension: int) -> Unrolled:
    """Return a tuple of `dimension` zeros if `dimension` is at most 6, or else an empty tuple.

    Pass the tuple to a kernel as its `token`. A tuple's length is part of its type, so a kernel
    that sets `d = len(token) or x.shape[-1]` is compiled once for each small d, with its inner loop
    unrolled and its rows in vector registers.
    """
    return (0,) * dimension if dimension <= _MAX_UNROLLED_DIMENSION else ()
