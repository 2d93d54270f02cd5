"""Recognise a user's code, and compute a digest that changes when that code changes.

The digest is taken from the objects in memory and not from their files, because those objects are
what runs. Result folders store these digests, so any change to what is digested, or to its order,
keeps existing folders from being resumed.
"""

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
from nash_env.system.importing import read_users_sources, users_file

#: Values of these types are digested by their `repr`.
_PLAIN_TYPES = (type(None), bool, int, float, complex, str, bytes, range, type(...))
#: The attributes that Python adds to a class, or changes in it, by itself. They are not digested.
_AUTOMATIC_ATTRIBUTES = (
    "__dict__", "__weakref__", "__module__", "__slotnames__", "__firstlineno__", "__doc__",
    "__dataclass_fields__", "_abc_impl", "__annotations__", "__annotations_cache__", "__annotate__",
    "__annotate_func__",
)  # fmt: skip
#: References are followed to this depth, and no further.
_MAX_DEPTH = 60


def code_digest(*values: Any) -> str:
    """Return a digest of `values`, which may be functions, classes or data.

    The digest also covers all of the user's code and data that the values refer to.
    """
    digest = hashlib.sha256()
    for token in _ObjectWalker().tokens(values, 0):
        digest.update(token if isinstance(token, bytes) else token.encode(errors="replace"))
        digest.update(b"\0")
    return digest.hexdigest()[:16]


def is_users_code(code: Any) -> bool:
    """Return whether a class or function comes from the user's files, a prompt or a notebook."""
    return _is_users_module(getattr(code, "__module__", None))


def came_through_users_code(error: BaseException) -> bool:
    """Return whether any function in the traceback of `error` is the user's."""
    frames = traceback.walk_tb(error.__traceback__)
    return any(_is_users_module(frame.f_globals.get("__name__")) for frame, _ in frames)


def _is_users_module(name: str | None) -> bool:
    """Return whether the module with this `name` is a user's file, `__main__`, or not imported."""
    module = sys.modules.get(name or "")
    return name == "__main__" or module is None or users_file(module) is not None


class _ObjectWalker:
    """One depth-first pass over a graph of objects, which may have cycles."""

    def __init__(self) -> None:
        """Start a walk over a graph of objects, with an empty record of the objects visited."""
        # The visited objects by id. Holding them keeps them alive, so that no id is used twice.
        self._visited: dict[int, Any] = {}

    def tokens(self, value: Any, depth: int) -> Iterator[str | bytes]:
        """Yield the strings and bytes to hash for `value` and for the objects that it refers to.

        `depth` is the number of references followed so far. Objects are recorded as visited, and
        on a later visit only the type's name is yielded, except for tuples, sets and plain data.
        """
        yield type(value).__name__
        if isinstance(value, _PLAIN_TYPES):
            yield repr(value)
        elif isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            yield from (str(value.dtype), repr(value.shape), value.tobytes())
        elif isinstance(value, set | frozenset):
            yield from sorted(code_digest(member) for member in value)
        elif depth < _MAX_DEPTH and (isinstance(value, tuple) or id(value) not in self._visited):
            self._visited[id(value)] = value
            for child in _contents(value):
                yield from self.tokens(child, depth + 1)


def _contents(value: Any) -> list[Any]:
    """Return the objects that define `value`, which are digested in its place.

    A container gives its items, and a user's module or class gives its members. A module or class
    of a library, or of nash-env, gives only its name.
    """
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, ModuleType):
        if not users_file(value):
            return [value.__name__]
        return [{name: member for name, member in vars(value).items() if name[:2] != "__"}]
    if isinstance(value, type):
        if not is_users_code(value):
            return [value.__qualname__]
        members = {
            name: member
            for name, member in vars(value).items()
            if name not in _AUTOMATIC_ATTRIBUTES
        }
        return [value.__qualname__, value.__bases__, members]
    if isinstance(value, FunctionType):
        return _function_contents(value)
    if isinstance(value, property):
        return [value.fget, value.fset]

    # A decorator's object has `__wrapped__`, and a `functools.partial` has `func`.
    candidates = [_attribute_or_none(value, name) for name in ("__wrapped__", "func")]
    if wrapped := [candidate for candidate in candidates if callable(candidate)]:
        return [*wrapped, _attribute_or_none(value, "args"), _attribute_or_none(value, "keywords")]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    return [type(value), *_instance_state(value)]


def _attribute_or_none(value: Any, name: str) -> Any:
    """Return the attribute `name` of `value`, or None if reading it raises any exception."""
    with suppress(Exception):
        return getattr(value, name)
    return None


def _function_contents(function: FunctionType) -> list[Any]:
    """Return the objects that define `function`, which are digested in its place.

    A library's function gives its name and its closure's values. A user's function gives its code,
    defaults and closure, the globals that it reads, and the source of user's modules it imports.
    """
    closure_values = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # The cell has not been filled yet.
            closure_values.append(cell.cell_contents)
    if not is_users_code(function):
        return [function.__qualname__, closure_values]

    instructions = list(_instructions(function.__code__))
    namespace = function.__globals__
    loaded_names = {op.argval for op in instructions if op.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    used_globals = {name: namespace[name] for name in sorted(loaded_names & namespace.keys())}
    imported_sources = [
        read_users_sources(op.argval) for op in instructions if op.opname == "IMPORT_NAME"
    ]
    defaults = function.__defaults__, function.__kwdefaults__
    return [function.__code__, defaults, closure_values, used_globals, imported_sources]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Yield the bytecode instructions of `code`, and of all code that is nested in it."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _instance_state(value: Any) -> list[Any]:
    """Return the data of the object `value` to digest, which is usually what pickle would store.

    Games and action sets give their definition instead, which leaves out what they have cached.
    An object that cannot be pickled gives only its `__name__`, or None.
    """
    if isinstance(value, nash_env.Game):
        return list(value.definition())
    if isinstance(value, nash_env.ActionSet):
        # A stack of sets has no description.
        with suppress(NotImplementedError, TypeError, ValueError):
            return [value.describe()]
        return [value.low, value.high, value.centre]
    if isinstance(value, np.random.Generator):  # Its position says nothing about the code.
        return []
    if hasattr(value, "__array__") and hasattr(value, "detach"):  # A tensor pickles its address.
        return [value.detach().tolist()]
    with suppress(Exception):
        reduced = value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return [reduced]
        # Items 1 and 2 are the constructor's arguments and the state. Items 3 and 4, if present,
        # iterate over the members of a list-like and of a dict-like object.
        return [*reduced[1:3], *(list(members) for members in reduced[3:5] if members)]
    return [_attribute_or_none(value, "__name__")]
