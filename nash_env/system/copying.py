"""Users' code by value: for another process, or so that each run has its own."""

import copy
import io
import pickle
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import Any

import cloudpickle

from nash_env.system.importing import users_file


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
    kept: list[object] = []

    class Writer(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, obj: object) -> int | None:
            if not isinstance(obj, type | ModuleType):
                return None
            kept.append(obj)
            return len(kept) - 1

    class Reader(pickle.Unpickler):
        def persistent_load(self, pid: int) -> object:
            return kept[pid]

    with suppress(pickle.PicklingError, TypeError), users_modules_by_value():
        Writer(file := io.BytesIO()).dump(code)
        return [Reader(io.BytesIO(file.getvalue())).load() for _ in range(count)]
    return [copy.deepcopy(code) for _ in range(count)]  # it refers to a file, say, or a lock
