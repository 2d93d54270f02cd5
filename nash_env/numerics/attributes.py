"""Objects from which others are derived, and which must therefore stay as they were made."""

from typing import Any, ClassVar

from nash_env.errors import InputError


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
