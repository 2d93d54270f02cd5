"""Between a team's arrays (R, n, ...) and an environment's dicts by agent, or a vector's arrays."""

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
    """How the caller lays out the values of the agents with these `names` and action `dimensions`.

    Attributes:
        is_seat: whether its arrays have no axis for the agents.
    """

    names: Sequence[str]
    dimensions: Sequence[int]
    is_seat: bool

    def gather(self, values: Any, what: str, shape: tuple[int, ...], rows: int | None) -> Floats:
        """Return `values`, each of this `shape`, as (R, n, size). R must be any given `rows`."""
        size = math.prod(shape)
        if isinstance(values, Mapping):
            first = values.get(self.names[0])
            if rows is None:
                rows = len(first) if isinstance(first, np.ndarray) and first.ndim == 2 else 1
            by_agent = self._gather_dict(values, what, rows * size)
            return by_agent.reshape(-1, rows, size).swapaxes(0, 1)
        of_a_row = shape if self.is_seat else (len(self.names), *shape)
        found = abridged(values)
        if isinstance(values, np.ndarray) and values.ndim:
            if values.shape == (rows or len(values), *of_a_row):
                return as_finite(values, f"The {what}s").reshape(-1, len(self.names), size)
            found = f"one of shape {values.shape}"
        wanted = ", ".join(map(str, (rows or "B", *of_a_row)))
        raise InputError(
            f"Expected a dict of each agent's {what}, or an array ({wanted}), not {found}."
        )

    def _gather_dict(self, values: Mapping[str, Any], what: str, size: int) -> Floats:
        """Return (n, size). It is checked as a whole, and agent by agent only to name a fault."""
        try:
            rows = np.array([values[name] for name in self.names])
            if rows.dtype.kind == "f" and np.isfinite(rows).all():
                return rows.astype(np.float64, copy=False).reshape(len(self.names), size)
        except (KeyError, ValueError, TypeError):
            pass
        rows = np.empty((len(self.names), size))
        for name, row in zip(self.names, rows, strict=True):
            if name not in values:
                raise InputError(f"The {what} of {name} is missing.")
            if (own := as_finite(values[name], f"The {what} of {name}")).size != size:
                raise InputError(f"The {what} of {name} has {own.size} entries, not {size}.")
            row[:] = own.ravel()
        return rows

    def hand_out(self, actions: NDArray[np.floating], as_dict: bool) -> Any:
        """Return `actions` (R, n, a) as a vector takes them, or as a dict without any padding."""
        if not as_dict:
            return actions[:, 0] if self.is_seat else actions
        by_agent = actions[0] if len(actions) == 1 else actions.swapaxes(0, 1)
        if min(self.dimensions) == actions.shape[-1]:
            return dict(zip(self.names, by_agent, strict=True))
        sized = zip(self.names, by_agent, self.dimensions, strict=True)
        return {name: own[..., :size] for name, own, size in sized}
