"""Attributes that can be set only once, and cached properties that do not keep large arrays."""

import copy
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from typing import Any, ClassVar, Self

from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats

#: The number of entries in the largest array that `cached_if_small` keeps.
_MAX_CACHED_ENTRIES = 2**20


class SetOnce:
    """A base class whose public attributes can be assigned only once.

    Games and action sets derive and cache other values from their attributes. Those values would
    not follow a second assignment, so it raises an InputError. `copy_with` makes a changed copy.
    """

    #: The public attributes that may be assigned again, because nothing is derived from them.
    settable: ClassVar[tuple[str, ...]] = ()

    def __setattr__(self, name: str, value: Any) -> None:
        """Set the attribute `name`, or raise InputError if it may be set only once and already is.

        That holds for every public attribute that the class does not list in `settable`.
        """
        if name in vars(self) and self._is_fixed(name):
            class_name = type(self).__name__
            raise InputError(
                f"The {name} of a {class_name} cannot be changed. Make a new {class_name} instead."
            )
        super().__setattr__(name, value)

    def _is_fixed(self, name: str) -> bool:
        """Return whether the attribute `name` is set only once: it is public and not `settable`."""
        return name[0] != "_" and name not in self.settable

    def copy_with(self, *, drop_cached: Iterable[str] = (), **changes: Any) -> Self:
        """Return a shallow copy in which the attributes named in `changes` have the new values.

        `__init__` does not run, so the new values are not checked. `drop_cached` names the cached
        properties that depend on them, which the copy computes again when they are next read.
        """
        changed = copy.copy(self)
        for name in drop_cached:
            _clear_cached(changed, name)
        for name, value in changes.items():
            object.__setattr__(changed, name, value)
        return changed


class cached_if_small(cached_property[Floats]):
    """A cached property for an array, which is computed anew if it has over a million entries."""

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        """Compute and return the property's array, and cache it on `instance` only if small.

        Small means at most 2**20 entries. If `instance` is None, return this descriptor itself.
        """
        value = super().__get__(instance, owner)
        if instance is not None and value.size > _MAX_CACHED_ENTRIES:
            _clear_cached(instance, str(self.attrname))
        return value


def _clear_cached(instance: object, name: str) -> None:
    """Remove the stored value of the cached property `name` from `instance`, if there is one."""
    with suppress(AttributeError):
        delattr(instance, name)
