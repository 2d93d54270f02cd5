"""Action spaces, and converting between an environment's actions and those that a world takes."""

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
#: A grid with more points than this becomes a `MultiDiscrete` space, because no network could have
#: an output for each point.
MAX_DISCRETE_CHOICES = 10_000


class Codec:
    """Builds some agents' action spaces, checks their actions, and converts those for a world.

    A discrete action has one of `levels` evenly spaced normalized values in each coordinate. It is
    given as those levels, or as one index into their grid, where the last coordinate runs fastest.

    Attributes:
        sets: the agents' action sets as a stack (agents, d), or (copies, agents, d) if the copies
            differ. Here d is the largest dimension, to which smaller actions are padded.
        dimensions: the number of coordinates in each agent's action.
        mode: "normalized" (in [-1, 1]), "physical" (in the game's units) or "discrete".
        levels: the number of values in each coordinate of a discrete action, or 0 in other modes.
        indexed: whether the space of a discrete action is a single index into the grid.
    """

    def __init__(
        self, sets: ActionSet, dimensions: Sequence[int], mode: str, levels: int = 0
    ) -> None:
        """Set up the checking and converting of some agents' actions.

        Args:
            sets: their action sets, stacked as (agents, d) or (copies, agents, d).
            dimensions: the length of each agent's action, of which d is the largest.
            mode: "normalized", "physical" or "discrete". Any other raises InputError.
            levels: the number of values in each coordinate of a discrete action, or else 0.
        """
        require_known("action mode", [mode], MODES)
        self.sets = sets
        self.dimensions = dimensions
        self.mode = mode
        self.levels = levels
        self.indexed = mode == "discrete" and levels**sets.dimension <= MAX_DISCRETE_CHOICES

    @cached_property
    def _scaling(self) -> Scaling:
        """The map between normalized actions in [-1, 1] and actions in the game's units."""
        return Scaling(self.sets)

    @cached_property
    def _coordinate_mask(self) -> Flags | None:
        """A mask (agents, d) that is False for padding, or None if no agent's action is padded."""
        mask = np.arange(self.sets.dimension) < np.array(self.dimensions)[:, None]
        return None if mask.all() else mask

    def space(self, agent: int | None = None) -> spaces.Space[Any]:
        """Return a new Gymnasium action space for the agent with this index.

        With None, return one space for all agents, each padded to the largest dimension.
        """
        n_agents = len(self.dimensions)
        dimension = self.sets.dimension
        shape = (n_agents, dimension) if agent is None else (self.dimensions[agent],)
        if self.mode == "normalized":
            return spaces.Box(-1, 1, shape, np.float32)

        if self.mode == "physical":
            # If the copies' sets differ, the box covers all of them.
            low = self.sets.low.reshape(-1, n_agents, dimension).min(0)
            high = self.sets.high.reshape(-1, n_agents, dimension).max(0)
            if agent is not None:
                low = low[agent, : self.dimensions[agent]]
                high = high[agent, : self.dimensions[agent]]
            dtype: Any = np.float64
            return spaces.Box(low, high, dtype=dtype)

        if not self.indexed:
            return spaces.MultiDiscrete(np.full(shape, self.levels))
        counts = self.levels ** np.array(self.dimensions)
        return spaces.MultiDiscrete(counts) if agent is None else spaces.Discrete(counts[agent])

    def decode(self, actions: NDArray[Any], state: Any) -> Floats:
        """Convert checked `actions` (copies, agents, d) to a new array that `World.step` takes.

        In physical mode, only the padding beyond each agent's dimension is zeroed. Normalized and
        discrete actions are scaled to the game's units and projected onto the action sets. Only a
        subclass needs the world's `state`.
        """
        if self.mode == "physical":
            x = actions.astype(np.float64, order="C")
            return x if self._coordinate_mask is None else x * self._coordinate_mask
        if actions.dtype.char not in "fd":  # the compiled code takes only float32 and float64
            actions = actions.astype(np.float64)
        normalized = actions * (2 / (self.levels - 1)) - 1 if self.levels else actions
        return self._scaling.to_physical(normalized)

    def encode(self, x: Floats, view: View, observations: Floats | None) -> NDArray[np.floating]:
        """Convert a learner's actions `x` to the physical or normalized form that `env.step` takes.

        `observations`, laid out as `view` says, are what the learner acted on. Only physical
        actions on nights depend on them.
        """
        if self.mode == "physical":
            return view.to_game_units(x, observations).copy()
        return self._scaling.to_normalized(x)

    def read(self, action: ArrayLike, agent: int, name: str, padded: bool = False) -> Floats:
        """Check one agent's `action`, and return it as a new vector, or raise InputError.

        A discrete index is expanded into one level for each coordinate. Nothing is scaled.

        Args:
            agent: the agent's index among this codec's agents.
            name: what an error message calls the agent.
            padded: whether the action has the largest agent's dimension, as in a vector
                environment, rather than its own.
        """
        subject = f"The action of {name}"
        size = self.dimensions[agent]
        values = as_floats(action, subject)
        if padded and (values.size > 1 or not self.indexed):
            size = self.sets.dimension
        if self.mode == "physical" and np.isnan(values).any():
            self._refuse_zero_width(agent, size, subject)
        as_finite(values, subject)

        is_index = self.indexed and values.shape in ((), (1,))
        if not (is_index or values.shape == (size,) or (size == 1 and not values.shape)):
            requirement = "be one index" if self.indexed else f"have shape {(size,)}"
            raise InputError(f"{subject} must {requirement}, not {values.shape}.")
        if self.levels:
            count = self.levels**size if is_index else self.levels
            if not _are_choices(values, count):
                raise InputError(
                    f"{subject} must be whole, from 0 to {count - 1}: {abridged(action)}."
                )
            if is_index:
                return np.array(np.unravel_index(int(values.item()), (self.levels,) * size), float)
        return values.reshape(size).copy()

    def _refuse_zero_width(self, agent: int, size: int, subject: str) -> None:
        """Raise InputError if one of the `agent`'s first `size` coordinates has low == high.

        That is the likely cause of a NaN in a physical action. The message begins with `subject`.
        """
        has_zero_width = (self.sets.low == self.sets.high)[..., agent, :size]
        coordinates = np.flatnonzero(has_zero_width.reshape(-1, size).any(0))
        if coordinates.size:
            raise InputError(
                f"{subject} is NaN, and its coordinate {coordinates[0]} has low == high. SAC and "
                'TD3 divide by that width when they rescale. Use actions="normalized".'
            )

    def read_batch(self, actions: Any, copies: int, seat: bool = False) -> NDArray[Any] | None:
        """Return all `actions` as an array (copies, agents, d), or None if they are not valid.

        This is the fast check, and `read` says what is wrong. Discrete indices are expanded into
        levels. If `seat` is true, `actions` has no axis for the agents. The result may share
        memory with `actions`.
        """
        try:
            values = np.asarray(actions)[:, None] if seat else np.asarray(actions)
        except (ValueError, TypeError, RuntimeError, IndexError):
            return None
        shape = (copies, len(self.dimensions), self.sets.dimension)
        if values.dtype.kind not in "fiu":
            return None

        if values.shape in (shape[:2], (*shape[:2], 1)) and self.indexed:
            place_values, counts = self._grid
            indices = values.reshape(*shape[:2], 1)
            if not _are_choices(indices, counts):
                return None
            return np.asarray(indices // place_values % self.levels)
        if values.shape == shape:
            return values if self._are_valid(values) else None
        # Actions of one coordinate may leave out the last axis.
        if (*values.shape, 1) == shape and self._are_valid(values):
            return values[..., None]
        return None

    def _are_valid(self, values: NDArray[Any]) -> bool:
        """Return whether all `values` are finite or, in discrete mode, whole and in [0, levels)."""
        return _are_choices(values, self.levels) if self.levels else bool(np.isfinite(values).all())

    @cached_property
    def _grid(self) -> tuple[Integers, Integers]:
        """The two arrays that expand a discrete index into levels, as digits in base `levels`.

        The first is each coordinate's place value, (agents, d). For padding it exceeds every index,
        which gives level 0. The second is the number of points in each agent's grid, (agents, 1).
        """
        sizes = np.array(self.dimensions)[:, None]
        powers = sizes - 1 - np.arange(self.sets.dimension)
        return self.levels ** np.where(powers < 0, sizes, powers), self.levels**sizes

    def read_each(self, actions: Sequence[Any], name_of: Callable[[int], str]) -> Floats:
        """Check one action for each agent, and return them as a zero-padded array (agents, d).

        Raise InputError for the first bad action, calling its agent `name_of(index)`.
        """
        joint = np.zeros((len(self.dimensions), self.sets.dimension))
        for agent, (action, size) in enumerate(zip(actions, self.dimensions, strict=True)):
            joint[agent, :size] = self.read(action, agent, name_of(agent))
        return joint


def _are_choices(values: NDArray[Any], count: int | Integers) -> bool:
    """Return whether all `values` are whole numbers from 0 to `count` − 1."""
    are_whole = values.dtype.kind != "f" or (values == np.floor(values)).all()
    return bool(are_whole and ((values >= 0) & (values < count)).all())
