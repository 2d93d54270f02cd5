"""Users' code by value: for another process, or so that each run has its own."""

import copy
import io
import pickle
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from nash_env.system.importing import users_file

_MADE_FOR_EACH_CLASS = ("__dict__", "__weakref__", "_abc_impl")


@contextmanager
def users_modules_by_value() -> Iterator[None]:
    known = {"__main__", "__mp_main__", *cloudpickle.list_registry_pickle_by_value()}
    modules = [
        module
        for name, module in sys.modules.copy().items()
        if name not in known and users_file(module) and module.__name__ == name
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def own_copies(code: Any, count: int) -> list[Any]:
    """Deep copies, also of what a function keeps in its closure, its defaults and its globals."""
    with suppress(pickle.PicklingError, TypeError):
        return _copies_by_value(code, count, {})
    return [copy.deepcopy(code) for _ in range(count)]  # it refers to a file, say, or a lock


def own_class(original: type) -> type:
    """Return a copy of a class, with attributes and globals of its own; or failing that, itself."""
    members = {k: v for k, v in vars(original).items() if k not in _MADE_FOR_EACH_CLASS}
    copied = {k: v for k, v in members.items() if k[:2] != "__" or isinstance(v, FunctionType)}
    with suppress(Exception):
        double: type = type(original)(original.__name__, original.__bases__, members)
        for name, value in _copies_by_value(copied, 1, {original: double})[0].items():
            setattr(double, name, value)
        return double
    return original


def _copies_by_value(code: Any, count: int, replaced: Mapping[object, type]) -> list[Any]:
    """Return `count` copies of `code`. Modules and classes stay, unless they are `replaced`."""
    kept: list[object] = []

    class Writer(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, obj: object) -> int | None:
            if not isinstance(obj, type | ModuleType):
                return None
            kept.append(replaced.get(obj, obj))
            return len(kept) - 1

    class Reader(pickle.Unpickler):
        def persistent_load(self, pid: int) -> object:
            return kept[pid]

    with users_modules_by_value():
        Writer(file := io.BytesIO()).dump(code)
        return [Reader(io.BytesIO(file.getvalue())).load() for _ in range(count)]
