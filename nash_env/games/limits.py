"""Linear limits that all agents share."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from nash_env.numerics.arrays import Floats, ratio
from nash_env.sets import ActionSet


class Limits(ABC):
    """usage(x) <= bounds, for M limits on joint actions in `sets`."""

    def __init__(self, sets: ActionSet, bounds: Floats) -> None:
        self.sets, self.bounds = sets, bounds

    def __len__(self) -> int:
        return self.bounds.size

    @abstractmethod
    def usage(self, x: Floats) -> Floats:
        """Ax: (..., N, d) -> (..., M)."""

    @abstractmethod
    def bulk(self, x: Floats) -> Floats:
        """|A||x|, the size of the terms that `usage` adds up."""

    @abstractmethod
    def prices(self, tolls: Floats) -> Floats:
        """Aᵀλ, what the tolls come to for each unit of action: (..., M) -> (..., 1 or N, d)."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """As arguments of `with_limits`, in JSON values."""

    def row(self, number: int) -> Floats:
        """One limit's coefficients, (N, d)."""
        tolls = (np.arange(self.bounds.size) == number).astype(np.float64)
        return np.broadcast_to(self.prices(tolls), self.sets.shape)

    def excess(self, x: Floats) -> Floats:
        return self.usage(x) - self.bounds

    @cached_property
    def size(self) -> Floats:
        """What an excess is a share of: the limit, or the range of its usage where that is 0."""
        return np.where(
            np.abs(self.bounds) <= 1e-13 * self._range, self._range, np.abs(self.bounds)
        )

    @cached_property
    def _range(self) -> Floats:
        return self.bulk(self.sets.reach)

    def grain(self, x: Floats) -> Floats:
        """The size of the numbers that an excess at `x` is made from, which sets its rounding."""
        least = 1e-3 * np.minimum(np.where(self._range > 0, self._range, self._range.max()), 1.0)
        return np.asarray(np.maximum(np.maximum(np.abs(self.bounds), self.bulk(x)), least))

    def overload(self, x: Floats) -> Floats:
        """The largest excess over a limit, as a share: (..., N, d) -> (...)."""
        return np.asarray(ratio(self.excess(x), self.size).max(-1, initial=0.0))


class Capacity(Limits):
    """One limit on each coordinate's sum over the agents."""

    def usage(self, x: Floats) -> Floats:
        return np.asarray(x.sum(-2))

    def bulk(self, x: Floats) -> Floats:
        return self.usage(np.abs(x))

    def prices(self, tolls: Floats) -> Floats:
        return tolls[..., None, :]

    def describe(self) -> dict[str, Any]:
        alike = self.bounds.min() == self.bounds.max()
        return {"capacity": (self.bounds[0] if alike else self.bounds).tolist()}


class Linear(Limits):
    """Any limits, with coefficients `A` of shape (M, N, d)."""

    def __init__(self, sets: ActionSet, A: Floats, bounds: Floats) -> None:
        super().__init__(sets, bounds)
        self.A = A

    def usage(self, x: Floats) -> Floats:
        return np.asarray(np.einsum("mnd,...nd->...m", self.A, x))

    def bulk(self, x: Floats) -> Floats:
        return Linear(self.sets, np.abs(self.A), self.bounds).usage(np.abs(x))

    def prices(self, tolls: Floats) -> Floats:
        return np.asarray(np.einsum("mnd,...m->...nd", self.A, tolls))

    def describe(self) -> dict[str, Any]:
        return {"A": self.A.tolist(), "b": self.bounds.tolist()}
