"""Calling a user's `reset`, `observe` and `step`, and checking all that they return."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, abridged, as_finite
from nash_env.system.guard import guarded

#: The user's state: arrays by name, with the copies on their first axis.
Arrays = dict[str, NDArray[Any]]
_FLOAT32_MAX = float(np.finfo(np.float32).max)


@dataclass(frozen=True)
class UsersFunctions:
    """The user's functions of a `DynamicGame`, with checks on everything that they return.

    Each function is given copies of the arrays, so it may write into them.

    Attributes:
        functions: "reset", "observe", "step" and perhaps "nash_gap", by name.
        name: the game's name, for error messages.
        n_agents: the number of agents in the game.
    """

    functions: Mapping[str, Callable[..., Any] | None]
    name: str
    n_agents: int

    def call(self, function_name: str, *arguments: Any) -> Any:
        """Call the user's function of this name with `arguments`, and return its unchecked result.

        NumPy's floating-point warnings are silenced. An exception in the user's code becomes an
        InputError that names the function, the file and the line.
        """
        function: Any = self.functions[function_name]
        with (
            guarded(f"The function {function_name} of {self.name!r} raised "),
            np.errstate(all="ignore"),
        ):
            return function(*arguments)

    def reset(self, generators: Sequence[np.random.Generator]) -> Arrays:
        """Call the user's `reset` once for each generator, and stack the states along axis 0."""
        states = [self._checked_state(self.call("reset", rng), "reset") for rng in generators]
        for state in states[1:]:
            self._require_same_shapes(state, states[0], "reset")
        return {key: np.array([state[key] for state in states]) for key in states[0]}

    def observe(self, state: Arrays, t: int, size: int | None = None) -> NDArray[np.float32]:
        """Return the user's observations of `state` before step `t`, (copies, agents, size).

        `size` is how many numbers each agent must see, or None for any number. Raise InputError
        unless the observations have that shape, and are finite as float32.
        """
        subject = f"What observe of {self.name!r} returned at t = {t}"
        values = as_finite(self.call("observe", _copy_arrays(state), t), subject)
        copies = len(next(iter(state.values())))
        if size is None and values.ndim == 3:
            size = values.shape[2]
        if not size or values.shape != (copies, self.n_agents, size):
            raise InputError(
                f"{subject} has shape {values.shape}, not (copies, agents, numbers) = "
                f"({copies}, {self.n_agents}, {size or 'k'})."
            )
        if np.abs(values).max() > _FLOAT32_MAX:
            raise InputError(
                f"{subject} is too large for an observation, which is float32. Scale it down."
            )
        return values.astype(np.float32)

    def step(self, state: Arrays, t: int, actions: Floats) -> tuple[Arrays, Floats]:
        """Call the user's `step` at step `t`; return the next state and the costs (copies, agents).

        `state` and `actions` (copies, agents, action size) are not changed. Raise InputError if the
        result is malformed.
        """
        result = self.call("step", _copy_arrays(state), t, actions.copy())
        if not isinstance(result, tuple | list) or len(result) != 2:
            raise InputError(
                f"step of {self.name!r} must return the next state and the costs, not "
                f"{abridged(result)}."
            )
        next_state = self._checked_state(result[0], "step")
        self._require_same_shapes(next_state, state, "step")

        subject = f"The costs that step of {self.name!r} returned at t = {t}"
        costs = as_finite(result[1], subject)
        if costs.shape != actions.shape[:2]:
            raise InputError(
                f"{subject} have shape {costs.shape}, not (copies, agents) = {actions.shape[:2]}."
            )
        return {key: next_state[key] for key in state}, costs.copy()

    def _checked_state(self, state: Any, function_name: str) -> Arrays:
        """Return the `state` that a user's function returned, copied into a dict of arrays.

        Raise InputError, naming the function, unless it is a dict of numeric arrays without NaN.
        """
        subject = f"The state that {function_name} of {self.name!r} returned"
        if not isinstance(state, Mapping) or not state:
            raise InputError(
                f"{subject} must be a dict of one or more arrays, not {abridged(state)}."
            )
        with guarded(f"{subject} holds rows of unequal length: "):
            arrays = _copy_arrays(state)
        for key, array in arrays.items():
            if array.dtype.kind not in "fiub":
                raise InputError(
                    f"{subject} must hold numbers, but {key!r} is {abridged(state[key])}."
                )
            if np.isnan(array).any():
                raise InputError(f"{subject} has NaN in {key!r}. Every entry must be a number.")
        return arrays

    def _require_same_shapes(self, state: Arrays, earlier: Arrays, function_name: str) -> None:
        """Raise InputError unless `state` has the keys and array shapes of the state `earlier`.

        The error names `function_name`, the user's function that returned `state`.
        """
        shapes = {key: array.shape for key, array in state.items()}
        expected = {key: array.shape for key, array in earlier.items()}
        if shapes != expected:
            raise InputError(
                f"The state that {function_name} of {self.name!r} returned has the shapes "
                f"{shapes}, not {expected}. A state must keep its keys and its shapes."
            )


def select_rows(state: Arrays, rows: Any) -> Arrays:
    """Return `state` with only these `rows` (a slice, a mask or indices) of each array."""
    return {key: array[rows] for key, array in state.items()}


def _copy_arrays(state: Mapping[str, Any]) -> Arrays:
    """Return a new dict in which each value of `state` is copied into a new array."""
    return {key: np.array(value) for key, value in state.items()}
