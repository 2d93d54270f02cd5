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
_LARGEST = float(np.finfo(np.float32).max)


@dataclass(frozen=True)
class UsersFunctions:
    """The functions of the game `name`, by their names. Each gets copies that it may write into."""

    functions: Mapping[str, Callable[..., Any] | None]
    name: str
    n_agents: int

    def call(self, function: str, *arguments: Any) -> Any:
        callee: Any = self.functions[function]
        with (
            guarded(f"The function {function} of {self.name!r} raised "),
            np.errstate(all="ignore"),
        ):
            return callee(*arguments)

    def reset(self, generators: Sequence[np.random.Generator]) -> Arrays:
        """Return the start of one episode for each of `generators`."""
        states = [self._as_state(self.call("reset", rng), "reset") for rng in generators]
        for state in states[1:]:
            self._require_alike(state, states[0], "reset")
        return {key: np.array([state[key] for state in states]) for key in states[0]}

    def observe(self, state: Arrays, t: int, size: int | None = None) -> NDArray[np.float32]:
        """Return the observations (B, N, k), where k must be `size` if that is known."""
        what = f"What observe of {self.name!r} returned at t = {t}"
        values = as_finite(self.call("observe", _copied(state), t), what)
        rows = len(next(iter(state.values())))
        if size is None and values.ndim == 3:
            size = values.shape[2]
        if not size or values.shape != (rows, self.n_agents, size):
            raise InputError(
                f"{what} has shape {values.shape}, not (copies, agents, numbers) = "
                f"({rows}, {self.n_agents}, {size or 'k'})."
            )
        if np.abs(values).max() > _LARGEST:
            raise InputError(f"{what} is too large for an observation, which is float32.")
        return values.astype(np.float32)

    def step(self, state: Arrays, t: int, actions: Floats) -> tuple[Arrays, Floats]:
        """Return the next state, and the costs (B, N)."""
        result = self.call("step", _copied(state), t, actions.copy())
        if not isinstance(result, tuple | list) or len(result) != 2:
            raise InputError(
                f"step of {self.name!r} must return the next state and the costs, not "
                f"{abridged(result)}."
            )
        following = self._as_state(result[0], "step")
        self._require_alike(following, state, "step")
        what = f"The costs that step of {self.name!r} returned at t = {t}"
        costs = as_finite(result[1], what)
        if costs.shape != actions.shape[:2]:
            raise InputError(
                f"{what} have shape {costs.shape}, not (copies, agents) = {actions.shape[:2]}."
            )
        return {key: following[key] for key in state}, costs.copy()

    def _as_state(self, state: Any, function: str) -> Arrays:
        what = f"The state that {function} of {self.name!r} returned"
        if not isinstance(state, Mapping) or not state:
            raise InputError(f"{what} must be a dict of one or more arrays, not {abridged(state)}.")
        with guarded(f"{what} holds rows of unequal length: "):
            arrays = _copied(state)
        for key, array in arrays.items():
            if array.dtype.kind not in "fiub":
                raise InputError(
                    f"{what} must hold numbers, but {key!r} is {abridged(state[key])}."
                )
            if np.isnan(array).any():
                raise InputError(f"{what} has NaN in {key!r}.")
        return arrays

    def _require_alike(self, state: Arrays, earlier: Arrays, function: str) -> None:
        found, due = (
            {key: array.shape for key, array in each.items()} for each in (state, earlier)
        )
        if found != due:
            raise InputError(
                f"The state that {function} of {self.name!r} returned has the shapes {found}, not "
                f"{due}. A state must keep its keys and its shapes."
            )


def rows_of(state: Arrays, rows: Any) -> Arrays:
    return {key: array[rows] for key, array in state.items()}


def _copied(state: Mapping[str, Any]) -> Arrays:
    return {key: np.array(value) for key, value in state.items()}
