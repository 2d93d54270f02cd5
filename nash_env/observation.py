"""The layout of an agent's observation (`View`), and the end of its episode (`Ending`)."""

import weakref
from collections.abc import Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import NDArray

from nash_env.errors import InputError
from nash_env.numerics.arrays import Flags, Floats, abridged

Observation = NDArray[np.float32]
#: An agent with nothing to observe is shown this many ones. A `Box` of two ones works in every RL
#: framework, whereas `Discrete(1)` and an empty array do not.
_CONSTANT_SIZE = 2


@dataclass(frozen=True)
class View:
    """The layout of an observation: any announced price, then any state, then any extras.

    With none of the three, the observation is a constant. This base class shows everything in the
    game's own units. The subclass for nights scales what it shows.

    Attributes:
        price, state, extra: the number of entries in each part.
        steps: the number of steps in a round. Only a game with state has more than one.
    """

    price: int = 0
    extra: int = 0
    state: int = 0
    steps: int = 1

    @cached_property
    def has_state(self) -> bool:
        """Whether the observation shows a state, which means that the game is a game with state."""
        return self.state > 0

    @cached_property
    def constant(self) -> bool:
        """Whether there is nothing to observe, so that every observation is a vector of ones."""
        return not (self.price or self.state or self.extra)

    @cached_property
    def size(self) -> int:
        """The number of entries in one agent's observation."""
        return self.price + self.state + self.extra or _CONSTANT_SIZE

    @property
    def units(self) -> dict[str, float]:
        """The constants that scale an observation, by name. The base class has none."""
        return {}

    @cached_property
    def unscaled(self) -> int:
        """The number of an observation's leading entries that are in the game's own units.

        These are the price and the state, which may be of any size. It is 0 if the view scales
        them.
        """
        return 0 if self.units else self.price + self.state

    def convert_from(self, observations: Floats, source: "View", learning: bool) -> Floats:
        """Convert `observations` from the units of the view `source` to this view's units.

        The base class returns them unchanged. A subclass raises InputError if the two views are
        incompatible, and is stricter if the observations will be used for `learning`.
        """
        return observations

    def to_game_units(self, actions: Floats, observations: Floats | None) -> Floats:
        """Convert the `actions` that a learner chose for `observations` to the game's units.

        The base class returns them unchanged, since its learners already act in those units.
        """
        return actions

    def is_last_step(self, observations: Floats, step_number: int) -> Flags:
        """Return, for each copy, whether the step that follows `observations` ends a round.

        `observations` has one row for each copy. `step_number` is the number of that step among all
        steps so far, from 1. The base class goes by this number alone.
        """
        return np.full(len(observations), step_number % self.steps == 0)

    def require_in_step(self, observations: Floats) -> None:
        """Raise InputError if `observations` (copies, agents, size) show copies at different steps.

        The base class cannot read the step from an observation, so it checks nothing.
        """

    def describe(self) -> dict[str, Any]:
        """Return this view's sizes as the entries of a policy file's header.

        "view" is [entries for the price, entries for extras]. A view with a state adds "state",
        which is [entries for the state, steps in a round].
        """
        entries = {"view": [self.price, self.extra]}
        if self.has_state:
            entries["state"] = [self.state, self.steps]
        return entries

    def space(self) -> Space[Any]:
        """Return a new Gymnasium space for one agent's observation.

        Each call makes a new object, so that seeding one agent's space does not seed another's.
        """
        if self.constant:
            return Box(0.0, 1.0, (self.size,), np.float32)
        return Box(-np.inf, np.inf, (self.size,), np.float32)


#: The view of an agent that has nothing to observe.
CONSTANT = View()
#: Maps the id of each array of observations that an environment handed out to the view that scaled
#: it, and to a weak reference that removes the entry when the array is freed.
_SOURCES: dict[int, tuple[View, object]] = {}
#: While a user's policy function is scored, this holds the views of the environments that score it.
SCORED_VIEWS: ContextVar[tuple[View, ...]] = ContextVar("scored views", default=())


def remember_source(observations: Observation, view: View) -> Observation:
    """Record that `view` scaled the array `observations`, and return the array unchanged.

    `source_of` looks the view up later. Nothing is recorded for a view that scales nothing.
    """
    if view.has_state and not view.unscaled:
        owner = observations if observations.base is None else observations.base
        _SOURCES[id(owner)] = view, weakref.ref(owner, partial(_SOURCES.pop, id(owner)))
    return observations


def source_of(observation: object) -> View | None:
    """Return the view that `remember_source` recorded for this array, or for one that it slices.

    Return None if there is no record, as for a copy of such an array.
    """
    owner = getattr(observation, "base", None)
    view, _ = _SOURCES.get(id(observation if owner is None else owner), (None, None))
    return view


class Ending(NamedTuple):
    """Which copies of a game ended their episode in a step.

    Attributes:
        terminated, truncated: Gymnasium's two flags, each of shape (copies,).
        observations: the last observations of the episode, or None if they are not known.
    """

    terminated: Flags
    truncated: Flags
    observations: Floats | None = None

    @property
    def ended(self) -> Flags:
        """Whether each copy's episode ended, by termination or by truncation, (copies,)."""
        return self.terminated | self.truncated

    @classmethod
    def from_flags(cls, terminated: Any, truncated: Any, copies: int = 1) -> "Ending | None":
        """Return an `Ending` from the flags that a user passed, or None if no episode ended.

        Each argument is one flag for all `copies`, or one flag for each copy. With a single copy it
        may also be a dict or an array by agent, and then counts as true if any agent's flag is.
        Raise `InputError` for flags of another type or shape.
        """
        if terminated is False and truncated is False:
            return None
        flags = []
        for name, value in (("terminated", terminated), ("truncated", truncated)):
            array = np.asarray(list(value.values()) if isinstance(value, Mapping) else value)
            if array.dtype.kind not in "biu":
                raise InputError(f"{name} must be true or false, not {abridged(value)}.")
            if copies == 1 or not array.ndim:
                flags.append(np.full(copies, array.any()))
            elif array.shape == (copies,):
                flags.append(array.astype(np.bool_))
            else:
                raise InputError(f"{name} must have shape {(copies,)}, not {array.shape}.")
        return cls(flags[0], flags[1]) if np.any(flags) else None
