"""Reading and setting a learner's state: the arrays and numbers that a policy file holds."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nash_env.errors import InputError


class Part:
    """A base class for a component of a learner. Its public attributes are saved as state."""


def state_of(owner: object) -> dict[str, Any]:
    """Return the state of `owner`, a learner or a `Part`, by name. Arrays are not copied.

    The state is every public attribute except dataclass fields, which are options. The state of a
    nested part is listed under dotted names, such as "model.actor.values".
    """
    option_names = {field.name for field in fields(owner)} if is_dataclass(owner) else set()
    state: dict[str, Any] = {}
    for name, value in vars(owner).items():
        if name in option_names or name.startswith("_"):
            continue
        if isinstance(value, Part):
            state |= {f"{name}.{key}": entry for key, entry in state_of(value).items()}
        else:
            state[name] = value
    return state


def restore(owner: object, state: dict[str, Any]) -> None:
    """Set attributes of `owner`, in place, to the values in `state`, which are not copied.

    A key is an attribute's name. A dotted one, such as "model.actor.values", is a nested attribute.
    """
    for name, value in state.items():
        *part_names, attribute = name.split(".")
        # Unlike setattr, this also works on a part that is a frozen dataclass.
        object.__setattr__(reduce(getattr, part_names, owner), attribute, value)


@contextmanager
def keep_rows_unchanged(owner: object, rows: NDArray[np.bool_]) -> Iterator[None]:
    """Undo, for some agents, the updates that a `with` block makes to the state of `owner`.

    Wherever the mask `rows` (seeds, agents, 1) is true, each array (seeds, agents, ...) that the
    block replaced gets its old values back. Changes in place, and to plain numbers, are not undone.
    """
    before = state_of(owner) if rows.any() else {}
    yield
    after = state_of(owner) if before else {}
    for name, old in before.items():
        new = after[name]
        if new is not old and np.ndim(new):
            mask = rows.reshape(rows.shape[:2] + (1,) * (new.ndim - 2))
            restore(owner, {name: np.where(mask, old, new)})


def damaged_file_error(problem: str) -> InputError:
    """Return an error for a faulty policy or team file: the sentence `problem`, then advice."""
    return InputError(
        f"{problem} The file is damaged, or the learner's code has changed since it was saved. "
        "Load another copy of the file, or train and save again."
    )
