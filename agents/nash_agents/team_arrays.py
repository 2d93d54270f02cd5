"""Converting between a team's arrays and an environment's dicts by agent, or a vector's arrays."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, abridged, as_finite


@dataclass(frozen=True)
class Layout:
    """How an environment arranges the observations, rewards and actions of a team's agents.

    The team's arrays are (rows, agents, size), where a row is a copy or one item of a batch.

    Attributes:
        names: the agents' names, which are the keys of the environment's dicts.
        dimensions: the length of each agent's action.
        is_seat: whether the environment is a seat, whose arrays have no axis for the agents.
    """

    names: Sequence[str]
    dimensions: Sequence[int]
    is_seat: bool

    def gather(
        self, values: Any, quantity: str, shape: tuple[int, ...], rows: int | None
    ) -> Floats:
        """Check a user's `values`, and return them as one array (rows, agents, size).

        Args:
            values: a dict by agent, or an array with a row for each copy.
            quantity: what the values are, for an InputError: "observation" or "reward".
            shape: the shape of one agent's value in one row.
            rows: the number of rows that there must be, or None for any.
        """
        size = math.prod(shape)
        if isinstance(values, Mapping):
            first = values.get(self.names[0])
            if rows is None:
                rows = len(first) if isinstance(first, np.ndarray) and first.ndim == 2 else 1
            by_agent = self._gather_dict(values, quantity, rows * size)
            return by_agent.reshape(-1, rows, size).swapaxes(0, 1)

        row_shape = shape if self.is_seat else (len(self.names), *shape)
        received = abridged(values)
        if isinstance(values, np.ndarray) and values.ndim:
            if values.shape == (rows or len(values), *row_shape):
                return as_finite(values, f"The {quantity}s").reshape(-1, len(self.names), size)
            received = f"one of shape {values.shape}"
        expected_shape = ", ".join(map(str, (rows or "B", *row_shape)))
        raise InputError(
            f"Expected a dict of each agent's {quantity}, or an array ({expected_shape}), not "
            f"{received}."
        )

    def _gather_dict(self, values: Mapping[str, Any], quantity: str, size: int) -> Floats:
        """Stack the dict `values`, with `size` numbers for each agent, into (agents, size).

        Raises InputError, naming the agent and the `quantity`, for a missing or invalid value.
        """
        # All values are checked at once, which is fast. Only if that fails is each one checked.
        try:
            stacked = np.array([values[name] for name in self.names])
            if stacked.dtype.kind == "f" and np.isfinite(stacked).all():
                return stacked.astype(np.float64, copy=False).reshape(len(self.names), size)
        except (KeyError, ValueError, TypeError):
            pass

        stacked = np.empty((len(self.names), size))
        for name, row in zip(self.names, stacked, strict=True):
            if name not in values:
                raise InputError(
                    f"The {quantity} of {name} is missing. Pass one for each of the team's agents."
                )
            value = as_finite(values[name], f"The {quantity} of {name}")
            if value.size != size:
                raise InputError(f"The {quantity} of {name} has {value.size} entries, not {size}.")
            row[:] = value.ravel()
        return stacked

    def arrange(self, actions: NDArray[np.floating], as_dict: bool) -> Any:
        """Return `actions` (rows, agents, dimension) as a dict by agent, or as a vector's array.

        In a dict, each action is cut to its agent's dimension, and a single row loses its axis.
        A seat's array has no axis for the agents.
        """
        if not as_dict:
            return actions[:, 0] if self.is_seat else actions
        by_agent = actions[0] if len(actions) == 1 else actions.swapaxes(0, 1)
        if min(self.dimensions) == actions.shape[-1]:
            return dict(zip(self.names, by_agent, strict=True))
        padded_actions = zip(self.names, by_agent, self.dimensions, strict=True)
        return {name: action[..., :dimension] for name, action, dimension in padded_actions}
