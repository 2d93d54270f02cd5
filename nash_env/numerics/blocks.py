"""Copying short runs of numbers in compiled code, where a plain loop spends its time on checks."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from nash_env.numerics.compiling import inlined

BLOCK = 8

try:
    from numba.core.cgutils import raw_memcpy
except ImportError:  # it is no public part of Numba, so a rename must cost only speed
    raw_memcpy = None


@intrinsic  # type: ignore[untyped-decorator]
def _copy_at_once(_: Any, out: Any, at: Any, source: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        to, origin = (
            builder.gep(context.make_array(kind)(context, builder, array).data, [place])
            for kind, array, place in zip(signature.args[::2], given[::2], given[1::2], strict=True)
        )
        size = out.dtype.bitwidth // 8
        raw_memcpy(builder, to, origin, context.get_constant(types.intp, BLOCK), size)

    return types.void(out, types.intp, source, types.intp), generate


@inlined
def _copy_one_by_one(out: Any, at: int, source: Any, start: int) -> None:
    for k in range(BLOCK):
        out[at + k] = source[start + k]


_copy_block = _copy_at_once if raw_memcpy else _copy_one_by_one


@inlined
def copy_blocks(out: Any, at: int, source: Any, start: int, count: int) -> None:
    """Copy `count` numbers, rounded up to whole blocks, for which both flat arrays need room."""
    for k in range(0, count, BLOCK):
        _copy_block(out, at + k, source, start + k)
