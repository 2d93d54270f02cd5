"""What an agent is told: an observation before it acts, and that its episode has ended."""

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
#: Two ones in a box suit every framework; `Discrete(1)` and an empty array do not.
_CONSTANT_SIZE = 2


@dataclass(frozen=True)
class View:
    """The layout of an observation: any announced price, then any state, then any extras.

    With none of the three, the observation is a constant.

    Attributes:
        price, state, extra: the number of entries in each part.
        steps: the steps in a round. Only a game with state has more than one.
    """

    price: int = 0
    extra: int = 0
    state: int = 0
    steps: int = 1

    @cached_property
    def has_state(self) -> bool:
        return self.state > 0

    @cached_property
    def constant(self) -> bool:
        return not (self.price or self.state or self.extra)

    @cached_property
    def size(self) -> int:
        return self.price + self.state + self.extra or _CONSTANT_SIZE

    @property
    def units(self) -> dict[str, float]:
        """The constants by which the game scales what it shows, by name."""
        return {}

    @cached_property
    def unscaled(self) -> int:
        """How many leading entries are in the game's own units, and may be of any size."""
        return 0 if self.units else self.price + self.state

    def converted(self, observations: Floats, source: "View", learning: bool) -> Floats:
        """Return `observations` that `source` has scaled, in this view's units, or refuse them."""
        return observations

    def in_units(self, actions: Floats, observations: Floats | None) -> Floats:
        """Return a learner's `actions`, which answer `observations`, in the game's units."""
        return actions

    def is_last_step(self, observations: Floats, step_number: int) -> Flags:
        """Tell for each of S seeds whether its `step_number`-th step, from 1, ends a round."""
        return np.full(len(observations), step_number % self.steps == 0)

    def require_in_step(self, observations: Floats) -> None:
        """Refuse the `observations` (S, N, k) of copies that show different steps of a round."""

    def describe(self) -> dict[str, Any]:
        """Return this view as the entries of a policy file's header."""
        state = {"state": [self.state, self.steps]} if self.has_state else {}
        return {"view": [self.price, self.extra]} | state

    def space(self) -> Space[Any]:
        """Return a new space object, since seeding one must not seed another."""
        low, high = (0.0, 1.0) if self.constant else (-np.inf, np.inf)
        return Box(low, high, (self.size,), np.float32)


CONSTANT = View()
#: By the id of a living array that an environment handed out, the view that scaled it, and a weak
#: reference that removes the entry when the array is freed.
_SOURCES: dict[int, tuple[View, object]] = {}
#: While a user's function is scored, the views of the environments that it is scored on.
SCORED_VIEWS: ContextVar[tuple[View, ...]] = ContextVar("scored views", default=())


def remember_source(observations: Observation, view: View) -> Observation:
    """Note which units `observations` are in, for `source_of`, and return them unchanged."""
    if view.has_state and not view.unscaled:
        owner = observations if observations.base is None else observations.base
        _SOURCES[id(owner)] = view, weakref.ref(owner, partial(_SOURCES.pop, id(owner)))
    return observations


def source_of(observation: object) -> View | None:
    """Return the view that scaled an environment's array or a slice of it; None for a copy."""
    owner = getattr(observation, "base", None)
    view, _ = _SOURCES.get(id(observation if owner is None else owner), (None, None))
    return view


class Ending(NamedTuple):
    """Which of S copies ended an episode in a step, (S,), and what was last observed, if known."""

    terminated: Flags
    truncated: Flags
    observations: Floats | None = None

    @property
    def over(self) -> Flags:
        return self.terminated | self.truncated

    @classmethod
    def of(cls, terminated: Any, truncated: Any, copies: int = 1) -> "Ending | None":
        """Read a user's flags: one for each of several `copies`, or for one, perhaps by agent."""
        if terminated is False and truncated is False:
            return None
        flags = []
        for name, value in (("terminated", terminated), ("truncated", truncated)):
            by_agent = np.asarray(list(value.values()) if isinstance(value, Mapping) else value)
            if by_agent.dtype.kind not in "biu":
                raise InputError(f"{name} must be true or false, not {abridged(value)}.")
            if copies == 1 or not by_agent.ndim:
                flags.append(np.full(copies, by_agent.any()))
            elif by_agent.shape == (copies,):
                flags.append(by_agent.astype(np.bool_))
            else:
                raise InputError(f"{name} must have shape {(copies,)}, not {by_agent.shape}.")
        return cls(flags[0], flags[1]) if np.any(flags) else None
