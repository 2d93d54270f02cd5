"""A cache of compiled kernels that can cost time, and never an error or another result.

Numba's own has an index that two processes can cross, trusts damaged files, and misses a change to
a constant from another file. Here each signature has one file, which opens with a digest of its
content and of all that was compiled into it. A file that does not match is compiled again.
"""

import hashlib
import pickle
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_CONSTANTS = (int, float, complex, str, bytes, tuple, np.generic, np.ndarray, type(None))
_DIGEST_BYTES = 32


class KernelCache(FunctionCache):  # type: ignore[misc]
    """Keeps Numba's choice of a folder, and its form for compiled code."""

    def __init__(self, function: Any, kernel: Any) -> None:
        super().__init__(function)
        self._kernel = kernel

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        with suppress(OSError):
            stored = self._file(sig, target_context.codegen()).read_bytes()
            digest, content = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
            if digest == self._digest(sig, content):
                return self._impl.rebuild(target_context, pickle.loads(content))
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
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
    """A kernel's options and code, the constants that it names, and the same of those it calls."""
    function, options = kernel.py_func, sorted(kernel.targetoptions.items())
    yield [(name, sorted(value) if isinstance(value, set) else value) for name, value in options]
    codes = list(_nested(function.__code__))
    for code in codes:
        yield code.co_code, code.co_names, [c for c in code.co_consts if isinstance(c, _CONSTANTS)]
    names = [name for code in codes for name in code.co_names]
    values = [function.__globals__[name] for name in names if name in function.__globals__]
    for module in [value for value in values if isinstance(value, ModuleType)]:
        values += [vars(module)[name] for name in names if name in vars(module)]
    for value in (*values, function.__defaults__):
        if isinstance(value, np.ndarray):
            yield value.dtype.str, value.shape, value.tobytes()
        elif isinstance(value, _CONSTANTS):
            yield value
        elif hasattr(value, "py_func") and value is not kernel:
            yield from _ingredients(value)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)
