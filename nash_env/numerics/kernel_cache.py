"""A disk cache for compiled kernels. A fault in it costs time, but no error and no wrong result.

Numba's own cache has three weaknesses: two processes can mix up its index, it trusts damaged files,
and it misses a change to a constant that comes from another file. Here each signature of a kernel
has one file. The file begins with a digest of its content and of everything that was compiled into
it. If the digest does not match, the kernel is compiled again.
"""

import hashlib
import inspect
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
    """The cache of one `kernel`, which is the compiled form of the Python `function`.

    It uses Numba's choice of a folder, and Numba's format for compiled code.
    """

    def __init__(self, function: Any, kernel: Any) -> None:
        """Set up the disk cache of `kernel`, which is Numba's compiled form of `function`."""
        super().__init__(function)
        self._kernel = kernel

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Read the compiled code for the signature `sig` from disk, and return it.

        `target_context` is Numba's context for this CPU, into which the code is loaded. Return None
        if the file is missing, damaged or out of date. Numba then compiles the kernel.
        """
        with suppress(Exception):  # the file is missing, or Numba has changed
            target_context.refresh()
            stored = self._path(sig, target_context.codegen()).read_bytes()
            digest = stored[:_DIGEST_BYTES]
            content = stored[_DIGEST_BYTES:]
            if digest == self._digest(sig, content):
                return self._impl.rebuild(target_context, pickle.loads(content))
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        """Write the compiled code `data` for the signature `sig` to disk. Ignore any failure."""
        with suppress(Exception):  # the disk is full, or Numba has changed
            if self._impl.check_cachable(data):
                self._impl.locator.ensure_cache_path()
                content = dumps(self._impl.reduce(data))
                self._path(sig, data.codegen).write_bytes(self._digest(sig, content) + content)

    def _path(self, sig: Any, codegen: Any) -> Path:
        """Return the path of the cache file for the signature `sig` and the CPU of `codegen`."""
        name = hashlib.sha256(repr((str(sig), codegen.magic_tuple())).encode()).hexdigest()[:16]
        return Path(self.cache_path, f"{self._impl.filename_base}.{name}.nbi")

    def _digest(self, sig: Any, content: bytes) -> bytes:
        """Return the SHA-256 digest of a cache file's `content` and of what it was compiled from.

        That is the versions of Numba and NumPy, the signature `sig`, and the kernel's code.
        """
        inputs = numba.__version__, np.__version__, str(sig), [*_describe_kernel(self._kernel)]
        return hashlib.sha256(repr(inputs).encode() + content).digest()


def _describe_kernel(kernel: Any) -> Iterator[object]:
    """Yield everything that decides the compiled code of `kernel`, as values to be hashed.

    That is its options, its bytecode and the values that it refers to, and the same for each kernel
    that it calls.
    """
    function = kernel.py_func
    options = sorted(kernel.targetoptions.items())
    yield [(name, sorted(value) if isinstance(value, set) else value) for name, value in options]

    codes = list(_code_objects(function.__code__))
    for code in codes:
        constants = [value for value in code.co_consts if not isinstance(value, CodeType)]
        yield code.co_code, code.co_names, constants

    names = [name for code in codes for name in code.co_names]
    values = [function.__globals__[name] for name in names if name in function.__globals__]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    modules = [value for value in values if isinstance(value, ModuleType)]
    for module in modules:
        for name in names:
            # A plain getattr could make the module import something lazily, or warn.
            with suppress(AttributeError):
                values.append(inspect.getattr_static(module, name))

    for value in (*values, function.__defaults__):
        if value is not kernel:
            yield from _describe_value(value)


def _describe_value(value: Any) -> Iterator[object]:
    """Yield, for hashing, the parts of `value` that Numba may compile into a kernel that uses it.

    The repr of each part is the same in every process.
    """
    if hasattr(value, "py_func"):
        yield from _describe_kernel(value)
    elif isinstance(value, np.ndarray):
        yield value.dtype.str, value.shape, value.tobytes()
    elif isinstance(value, tuple):
        yield getattr(value, "_fields", len(value))
        for item in value:
            yield from _describe_value(item)
    elif isinstance(value, EnumType):
        yield [(member.name, member.value) for member in value]  # type: ignore[var-annotated]
    elif isinstance(value, ModuleType) or callable(value):  # its repr may hold a memory address
        yield getattr(value, "__name__", type(value).__name__)
    else:
        yield value


def _code_objects(code: CodeType) -> Iterator[CodeType]:
    """Yield `code`, and then every code object that is nested in it, at any depth."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_objects(constant)
