"""Action spaces, and the way between their actions and what a world takes."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from nash_env.errors import InputError, require_known
from nash_env.numerics.arrays import Flags, Floats, Integers, abridged, as_finite, as_floats
from nash_env.observation import View
from nash_env.sets import ActionSet
from nash_env.sets.scaling import Scaling

MODES = ("normalized", "physical", "discrete")
#: A grid of more points than this is a `MultiDiscrete` space: no network could list them.
MOST_CHOICES = 10_000


class Codec:
    """For agents with these `dimensions`, whose `sets` are (N, d) or, for each copy, (B, N, d).

    A discrete action has one of `levels` evenly spaced normalized values in each coordinate. It is
    given as those levels, or as one index into their grid, where the last coordinate runs fastest.
    """

    def __init__(
        self, sets: ActionSet, dimensions: Sequence[int], mode: str, levels: int = 0
    ) -> None:
        require_known("action mode", [mode], MODES)
        self.sets, self.dimensions, self.mode, self.levels = sets, dimensions, mode, levels
        #: Whether the space of a discrete action is one index.
        self.indexed = mode == "discrete" and levels**sets.dimension <= MOST_CHOICES

    @cached_property
    def _scaling(self) -> Scaling:
        return Scaling(self.sets)

    @cached_property
    def _used(self) -> Flags | None:
        """False for the padding of agents of lower dimension, if there is any."""
        used = np.arange(self.sets.dimension) < np.array(self.dimensions)[:, None]
        return None if used.all() else used

    def space(self, agent: int | None = None) -> spaces.Space[Any]:
        """A new space for one agent, or with None for all of them, padded to one dimension."""
        n, d = len(self.dimensions), self.sets.dimension
        own: Any = np.s_[:] if agent is None else np.s_[agent, : self.dimensions[agent]]
        shape = (n, d) if agent is None else (self.dimensions[agent],)
        if self.mode == "normalized":
            return spaces.Box(-1, 1, shape, np.float32)
        if self.mode == "physical":
            low, high = (bound.reshape(-1, n, d) for bound in (self.sets.low, self.sets.high))
            kind: Any = np.float64
            return spaces.Box(low.min(0)[own], high.max(0)[own], dtype=kind)
        if not self.indexed:
            return spaces.MultiDiscrete(np.full(shape, self.levels))
        counts = self.levels ** np.array(self.dimensions)
        return spaces.MultiDiscrete(counts) if agent is None else spaces.Discrete(counts[agent])

    def decode(self, actions: NDArray[Any], state: Any) -> Floats:
        """Return checked actions (B, N, d) as a world in `state` takes them."""
        if self.mode == "physical":
            x = actions.astype(np.float64, order="C")
            return x if self._used is None else x * self._used
        if actions.dtype.char not in "fd":  # compiled code takes no half precision
            actions = actions.astype(np.float64)
        scaled = actions * (2 / (self.levels - 1)) - 1 if self.levels else actions
        return self._scaling.to_physical(scaled)

    def encode(self, x: Floats, view: View, observations: Floats | None) -> NDArray[np.floating]:
        """Return a learner's actions `x`, which answer `observations`, as an environment's."""
        if self.mode == "physical":
            return view.in_units(x, observations).copy()
        return self._scaling.to_normalized(x)

    def read(self, action: ArrayLike, agent: int, name: str, padded: bool = False) -> Floats:
        """One agent's action as a checked copy (dᵢ,). `name` is for an error."""
        what, size = f"The action of {name}", self.dimensions[agent]
        values = as_floats(action, what)
        size = self.sets.dimension if padded and (values.size > 1 or not self.indexed) else size
        if self.mode == "physical" and np.isnan(values).any():
            fixed = (self.sets.low == self.sets.high)[..., agent, :size].reshape(-1, size).any(0)
            for k in np.flatnonzero(fixed)[:1]:
                raise InputError(
                    f"{what} is NaN, and its coordinate {k} has low == high. SAC and TD3 divide "
                    'by that width when they rescale. Use actions="normalized".'
                )
        as_finite(values, what)
        index = self.indexed and values.shape in ((), (1,))
        if not (index or values.shape == (size,) or (size == 1 and not values.shape)):
            wanted = "be one index" if self.indexed else f"have shape {(size,)}"
            raise InputError(f"{what} must {wanted}, not {values.shape}.")
        if self.levels:
            count = self.levels**size if index else self.levels
            if not _are_choices(values, count):
                raise InputError(
                    f"{what} must be whole, from 0 to {count - 1}: {abridged(action)}."
                )
            if index:
                return np.array(np.unravel_index(int(values.item()), (self.levels,) * size), float)
        return values.reshape(size).copy()

    def read_whole(self, actions: Any, copies: int, seat: bool = False) -> NDArray[Any] | None:
        """All actions (B, N, d), if one look at them shows no fault. A `seat`'s have no axis N."""
        try:
            values = np.asarray(actions)[:, None] if seat else np.asarray(actions)
        except (ValueError, TypeError, RuntimeError, IndexError):
            return None
        shape, kind = (copies, len(self.dimensions), self.sets.dimension), values.dtype.kind
        if kind not in "fiu":
            return None
        if values.shape in (shape[:2], (*shape[:2], 1)) and self.indexed:
            places, counts = self._grid
            if not _are_choices(values := values.reshape(*shape[:2], 1), counts):
                return None
            return np.asarray(values // places % self.levels)
        if values.shape != shape:
            return (
                values[..., None] if (*values.shape, 1) == shape and self._sound(values) else None
            )
        return values if self._sound(values) else None

    def _sound(self, values: NDArray[Any]) -> bool:
        return _are_choices(values, self.levels) if self.levels else bool(np.isfinite(values).all())

    @cached_property
    def _grid(self) -> tuple[Integers, Integers]:
        """The place value of each agent's coordinates (N, d), and the size of its grid (N, 1)."""
        sizes = np.array(self.dimensions)[:, None]
        powers = sizes - 1 - np.arange(self.sets.dimension)
        return self.levels ** np.where(powers < 0, sizes, powers), self.levels**sizes

    def read_each(self, actions: Sequence[Any], name: Callable[[int], str]) -> Floats:
        """One action for each agent as (N, d), or an error that names the first at fault."""
        joint = np.zeros((len(self.dimensions), self.sets.dimension))
        for agent, (action, size) in enumerate(zip(actions, self.dimensions, strict=True)):
            joint[agent, :size] = self.read(action, agent, name(agent))
        return joint


def _are_choices(values: NDArray[Any], count: int | Integers) -> bool:
    whole = values.dtype.kind != "f" or (values == np.floor(values)).all()
    return bool(whole and ((values >= 0) & (values < count)).all())
