"""Copying short runs of numbers in compiled code, where a plain loop spends its time on checks."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from nash_env.numerics.compiling import inlined

BLOCK = 8


@intrinsic  # type: ignore[untyped-decorator]
def _copy_block(_: Any, out: Any, at: Any, source: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        to, origin = (
            builder.gep(context.make_array(kind)(context, builder, array).data, [place])
            for kind, array, place in zip(signature.args[::2], given[::2], given[1::2], strict=True)
        )
        size = out.dtype.bitwidth // 8
        cgutils.raw_memcpy(builder, to, origin, context.get_constant(types.intp, BLOCK), size)

    return types.void(out, types.intp, source, types.intp), generate


@inlined
def copy_blocks(out: Any, at: int, source: Any, start: int, count: int) -> None:
    """`count` is rounded up to whole blocks, for which both flat arrays must have room."""
    for k in range(0, count, BLOCK):
        _copy_block(out, at + k, source, start + k)
