"""Attributes from which others are derived, and those that are derived."""

from functools import cached_property
from typing import Any, ClassVar

from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats

_SMALL = 2**20


class SetOnce:
    """Refuses a second value for a public attribute, which only some of its users would see."""

    #: Attributes from which nothing is derived.
    settable: ClassVar[tuple[str, ...]] = ()

    def __setattr__(self, name: str, value: Any) -> None:
        if name in vars(self) and self._is_fixed(name):
            raise InputError(
                f"The {name} of a {type(self).__name__} cannot be changed. Make a new one."
            )
        super().__setattr__(name, value)

    def _is_fixed(self, name: str) -> bool:
        return name[0] != "_" and name not in self.settable


class cached_if_small(cached_property[Floats]):
    """An array of over a million entries is worked out again, and not held."""

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        value = super().__get__(instance, owner)
        if instance is not None and value.size > _SMALL:
            vars(instance).pop(self.attrname, None)
        return value
