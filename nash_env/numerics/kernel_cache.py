"""A cache of compiled kernels that can cost time, and never an error or another result.

Numba's own has an index that two processes can cross, trusts damaged files, and misses a change to
a constant from another file. Here each signature has one file, which opens with a digest of its
content and of all that was compiled into it. A file that does not match is compiled again.
"""

import hashlib
import pickle
from collections.abc import Iterator
from contextlib import suppress
from enum import EnumType
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_DIGEST_BYTES = 32


class KernelCache(FunctionCache):  # type: ignore[misc]
    """Keeps Numba's choice of a folder, and its form for compiled code."""

    def __init__(self, function: Any, kernel: Any) -> None:
        super().__init__(function)
        self._kernel = kernel

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):  # the file is missing, or Numba has changed
            target_context.refresh()
            stored = self._file(sig, target_context.codegen()).read_bytes()
            digest, content = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
            if digest == self._digest(sig, content):
                return self._impl.rebuild(target_context, pickle.loads(content))
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # the disk is full, or Numba has changed
            if self._impl.check_cachable(data):
                self._impl.locator.ensure_cache_path()
                content = dumps(self._impl.reduce(data))
                self._file(sig, data.codegen).write_bytes(self._digest(sig, content) + content)

    def _file(self, sig: Any, codegen: Any) -> Path:
        name = hashlib.sha256(repr((str(sig), codegen.magic_tuple())).encode()).hexdigest()[:16]
        return Path(self.cache_path, f"{self._impl.filename_base}.{name}.nbi")

    def _digest(self, sig: Any, content: bytes) -> bytes:
        made_from = numba.__version__, np.__version__, str(sig), [*_ingredients(self._kernel)]
        return hashlib.sha256(repr(made_from).encode() + content).digest()


def _ingredients(kernel: Any) -> Iterator[object]:
    """Yield a kernel's options, code and the values that it names, and those of its callees."""
    function, options = kernel.py_func, sorted(kernel.targetoptions.items())
    yield [(name, sorted(value) if isinstance(value, set) else value) for name, value in options]
    codes = list(_nested(function.__code__))
    for code in codes:
        constants = [each for each in code.co_consts if not isinstance(each, CodeType)]
        yield code.co_code, code.co_names, constants
    names = [name for code in codes for name in code.co_names]
    values = [function.__globals__[name] for name in names if name in function.__globals__]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    for module in [value for value in values if isinstance(value, ModuleType)]:
        values += [vars(module)[name] for name in names if name in vars(module)]
    for value in (*values, function.__defaults__):
        if value is not kernel:
            yield from _described(value)


def _described(value: Any) -> Iterator[object]:
    """Yield all that Numba may compile into a kernel from a `value` that the kernel names."""
    if hasattr(value, "py_func"):
        yield from _ingredients(value)
    elif isinstance(value, np.ndarray):
        yield value.dtype.str, value.shape, value.tobytes()
    elif isinstance(value, tuple):
        yield getattr(value, "_fields", len(value))
        for item in value:
            yield from _described(item)
    elif isinstance(value, EnumType):
        yield [(member.name, member.value) for member in value]  # type: ignore[var-annotated]
    elif isinstance(value, ModuleType) or callable(value):  # its repr may hold an address
        yield getattr(value, "__name__", type(value).__name__)
    else:
        yield value


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)
