"""A digest of a user's code, from what is in memory, which is what runs."""

import dis
import hashlib
import inspect
import sys
import traceback
from collections.abc import Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

import nash_env
from nash_env.system.importing import sources, users_file

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...))
#: What Python adds to a class, or changes in it, by itself.
_AUTOMATIC = (
    "__dict__", "__weakref__", "__module__", "__slotnames__", "__firstlineno__", "__doc__",
    "__dataclass_fields__", "_abc_impl", "__annotations__", "__annotations_cache__", "__annotate__",
    "__annotate_func__",
)  # fmt: skip
_DEEPEST = 60


def users_code(*values: Any) -> str:
    """Of functions, classes and data, with all of the user's code and data that they refer to."""
    digest = hashlib.sha256()
    for part in _Walk().parts(values, 0):
        digest.update(part if isinstance(part, bytes) else part.encode(errors="replace"))
        digest.update(b"\0")
    return digest.hexdigest()[:16]


def is_users(code: Any) -> bool:
    """Whether a class or function comes from the user's files, or from a prompt or a notebook."""
    return _is_users_module(getattr(code, "__module__", None))


def came_through_users_code(error: BaseException) -> bool:
    """Whether any function between where `error` was raised and caught is the user's."""
    frames = traceback.walk_tb(error.__traceback__)
    return any(_is_users_module(frame.f_globals.get("__name__")) for frame, _ in frames)


def _is_users_module(name: str | None) -> bool:
    module = sys.modules.get(name or "")
    return name == "__main__" or module is None or users_file(module) is not None


class _Walk:
    """One pass over a graph of objects, which may have cycles."""

    def __init__(self) -> None:
        self._seen: dict[int, Any] = {}  # it keeps them alive, so that no id is used twice

    def parts(self, value: Any, depth: int) -> Iterator[str | bytes]:
        yield type(value).__name__
        if isinstance(value, _PLAIN):
            yield repr(value)
        elif isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            yield from (str(value.dtype), repr(value.shape), value.tobytes())
        elif isinstance(value, set | frozenset):
            yield from sorted(users_code(each) for each in value)
        elif depth < _DEEPEST and (isinstance(value, tuple) or id(value) not in self._seen):
            self._seen[id(value)] = value
            for inner in _contents(value):
                yield from self.parts(inner, depth + 1)


def _contents(value: Any) -> list[Any]:
    """What makes `value` what it is."""
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, ModuleType):
        own = users_file(value)
        return [{k: v for k, v in vars(value).items() if k[:2] != "__"} if own else value.__name__]
    if isinstance(value, type):
        members = {k: v for k, v in vars(value).items() if k not in _AUTOMATIC}
        return [value.__qualname__, *([value.__bases__, members] if is_users(value) else [])]
    if isinstance(value, FunctionType):
        return _function_contents(value)
    if isinstance(value, property):
        return [value.fget, value.fset]
    if wrapped := [f for name in ("__wrapped__", "func") if callable(f := _member(value, name))]:
        return [*wrapped, _member(value, "args"), _member(value, "keywords")]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    return [type(value), *_state(value)]


def _member(value: Any, name: str) -> Any:
    with suppress(Exception):
        return getattr(value, name)
    return None


def _function_contents(function: FunctionType) -> list[Any]:
    cells = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not filled yet
            cells.append(cell.cell_contents)
    if not is_users(function):
        return [function.__qualname__, cells]
    steps, names = list(_instructions(function.__code__)), function.__globals__
    used = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    found = {name: names[name] for name in sorted(used & names.keys())}
    imported = [sources(step.argval) for step in steps if step.opname == "IMPORT_NAME"]
    defaults = function.__defaults__, function.__kwdefaults__
    return [function.__code__, defaults, cells, found, imported]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _instructions(inner)


def _state(value: Any) -> list[Any]:
    """An object as pickle would store it, without what it has merely cached."""
    if isinstance(value, nash_env.Game):
        return list(value.definition())
    if isinstance(value, nash_env.ActionSet):
        with suppress(NotImplementedError, TypeError, ValueError):  # a stack has no description
            return [value.describe()]
        return [value.low, value.high, value.centre]
    if isinstance(value, np.random.Generator):  # where it has got to says nothing of the code
        return []
    if hasattr(value, "__array__") and hasattr(value, "detach"):  # a tensor pickles its address
        return [value.detach().tolist()]
    with suppress(Exception):
        reduced = value.__reduce_ex__(4)
        return (
            [reduced]
            if isinstance(reduced, str)
            else [*reduced[1:3], *map(list, filter(None, reduced[3:5]))]
        )
    return [_member(value, "__name__")]
