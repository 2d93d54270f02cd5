"""Copying short runs of numbers in compiled code, in blocks of a fixed size.

For short runs, a plain loop spends more time on its checks than on copying.
"""

from typing import Any

from numba import types
from numba.extending import intrinsic

from nash_env.numerics.compiling import inlined

#: The number of entries that are copied at once.
BLOCK = 8

try:
    from numba.core.cgutils import raw_memcpy
except ImportError:  # this is not public in Numba, so a rename there must only slow us down
    raw_memcpy = None


@intrinsic  # type: ignore[untyped-decorator]
def _copy_block_with_memcpy(_: Any, out: Any, out_start: Any, source: Any, start: Any) -> Any:
    """Define for Numba a copy of `BLOCK` entries from `source[start:]` to `out[out_start:]`.

    Numba calls this at compile time with the types of the arguments. It returns the signature of
    the copy, and the function that generates its code.
    """

    def generate_code(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        """Add to the LLVM `builder` one memcpy of `BLOCK` entries. Return nothing.

        `arguments` are the LLVM values of the output array, its start, the source and its start.
        `signature` has their Numba types, and `context` is Numba's target context.
        """
        array_types = signature.args[::2]
        arrays = arguments[::2]
        starts = arguments[1::2]
        out_pointer, source_pointer = (
            builder.gep(context.make_array(array_type)(context, builder, array).data, [index])
            for array_type, array, index in zip(array_types, arrays, starts, strict=True)
        )
        entry_bytes = out.dtype.bitwidth // 8
        count = context.get_constant(types.intp, BLOCK)
        raw_memcpy(builder, out_pointer, source_pointer, count, entry_bytes)

    return types.void(out, types.intp, source, types.intp), generate_code


@inlined
def _copy_block_with_loop(out: Any, out_start: int, source: Any, start: int) -> None:
    """Copy `BLOCK` entries from `source[start:]` into `out[out_start:]`, one at a time."""
    for k in range(BLOCK):
        out[out_start + k] = source[start + k]


_copy_block = _copy_block_with_memcpy if raw_memcpy else _copy_block_with_loop


@inlined
def copy_blocks(out: Any, out_start: int, source: Any, start: int, count: int) -> None:
    """Copy `count` entries from `source[start:]` into `out[out_start:]`. Both arrays are flat.

    `count` is rounded up to a multiple of `BLOCK`, so both arrays need that much room, and a few
    further entries of `out` may be overwritten.
    """
    for k in range(0, count, BLOCK):
        _copy_block(out, out_start + k, source, start + k)
