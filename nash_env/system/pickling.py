"""Pickling, with the standard module, an object that holds a user's lambdas or closures."""

from typing import Any, ClassVar

import cloudpickle


class PicklesFunctions:
    """A base class that pickles one attribute with cloudpickle, and the others as usual.

    Frameworks send environments to their workers with the standard `pickle`, which refuses lambdas
    and closures. A subclass names the attribute that may hold them in `functions_attribute`.
    """

    functions_attribute: ClassVar[str]

    def __getstate__(self) -> dict[str, Any]:
        """Return a new dict of the attributes by name, for pickling.

        The attribute that `functions_attribute` names is turned into bytes by cloudpickle, since it
        may hold lambdas or closures.
        """
        name = self.functions_attribute
        return vars(self) | {name: cloudpickle.dumps(getattr(self, name))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore the attributes from a `state` that `__getstate__` returned."""
        name = self.functions_attribute
        vars(self).update(state | {name: cloudpickle.loads(state[name])})
