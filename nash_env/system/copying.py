"""Copying users' functions and classes, for another process or so that runs share no state."""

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

#: The members that Python creates for each new class, which must not be copied from another.
_AUTOMATIC_MEMBERS = ("__dict__", "__weakref__", "_abc_impl")


@contextmanager
def users_modules_by_value() -> Iterator[None]:
    """Make cloudpickle store the user's modules' code, and not only names, within a `with` block.

    Such a pickle can be loaded by a process that cannot import those modules.
    """
    already_by_value = {"__main__", "__mp_main__", *cloudpickle.list_registry_pickle_by_value()}
    modules = [
        module
        for name, module in sys.modules.copy().items()
        if name not in already_by_value and users_file(module) and module.__name__ == name
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def independent_copies(code: Any, count: int) -> list[Any]:
    """Return `count` deep copies of `code`, a user's function or object.

    A function's closure, defaults and globals are copied too. If `code` cannot be pickled, as when
    it refers to a file or a lock, `copy.deepcopy` is used instead, which does not copy functions.
    """
    with suppress(pickle.PicklingError, TypeError):
        return _copies_by_value(code, count, {})
    return [copy.deepcopy(code) for _ in range(count)]


def copy_class(original: type) -> type:
    """Return a copy of the class `original`, or the class itself if it cannot be copied.

    The copy has separate class attributes, and its methods have separate globals.
    """
    members = {
        name: value for name, value in vars(original).items() if name not in _AUTOMATIC_MEMBERS
    }
    members_to_copy = {
        name: value
        for name, value in members.items()
        if not name.startswith("__") or isinstance(value, FunctionType)
    }
    with suppress(Exception):
        new_class: type = type(original)(original.__name__, original.__bases__, members)
        (copied_members,) = _copies_by_value(members_to_copy, 1, {original: new_class})
        for name, value in copied_members.items():
            setattr(new_class, name, value)
        return new_class
    return original


def _copies_by_value(code: Any, count: int, replacements: Mapping[object, type]) -> list[Any]:
    """Return `count` copies of `code`, made by pickling it with cloudpickle.

    The modules and classes that it refers to are shared, and not copied. A class that is a key of
    `replacements` is swapped for its value.
    """
    shared_objects: list[object] = []

    class SharingPickler(cloudpickle.Pickler):  # type: ignore[misc]
        """A pickler that writes a class or a module as an index into `shared_objects`."""

        def persistent_id(self, obj: object) -> int | None:
            """Append a class or module `obj` to `shared_objects`, and return its index there.

            A key of `replacements` is swapped for its value first. For any other kind of object,
            return None, so that it is pickled as usual.
            """
            if not isinstance(obj, type | ModuleType):
                return None
            shared_objects.append(replacements.get(obj, obj))
            return len(shared_objects) - 1

    class SharingUnpickler(pickle.Unpickler):
        """An unpickler for what `SharingPickler` wrote."""

        def persistent_load(self, pid: int) -> object:
            """Return the class or module at the index `pid` of `shared_objects`, uncopied."""
            return shared_objects[pid]

    with users_modules_by_value():
        file = io.BytesIO()
        SharingPickler(file).dump(code)
        return [SharingUnpickler(io.BytesIO(file.getvalue())).load() for _ in range(count)]
