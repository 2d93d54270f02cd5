"""Linear limits that all agents share."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from nash_env.numerics.arrays import Floats, frozen, ratio
from nash_env.sets import ActionSet

#: Stands for `inf`, so that no sum or product with a limit is NaN. No larger number is accepted.
UNLIMITED = 1e30


class Limits(ABC):
    """base + usage(x) <= whole, for M limits on joint actions in `sets`.

    Attributes:
        whole: the limits as they were given, (M,).
        base: what others than the agents use of each.
        bounds: what that leaves to the agents.
    """

    def __init__(self, sets: ActionSet, whole: Floats, base: Floats | float = 0.0) -> None:
        self.sets, self.whole, self.base = sets, frozen(np.minimum(whole, UNLIMITED)), base
        self.bounds = frozen(self.whole - base)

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
        """As arguments of `with_limits`, in JSON values. None stands for `inf`."""

    def row(self, number: int) -> Floats:
        """One limit's coefficients, (N, d)."""
        tolls = (np.arange(self.bounds.size) == number).astype(np.float64)
        return np.broadcast_to(self.prices(tolls), self.sets.shape)

    def excess(self, x: Floats) -> Floats:
        return self.usage(x) - self.bounds

    @cached_property
    def size(self) -> Floats:
        """What an excess is a share of: the whole limit, or an ordinary usage where that is 0."""
        whole = np.abs(self.whole)
        return np.where(whole <= 1e-13 * self._ordinary, self._ordinary, whole)

    @cached_property
    def _ordinary(self) -> Floats:
        """The usage of actions as large as the least that are allowed, or 1, within their reach.

        Wider bounds do not inflate it.
        """
        least = np.abs(self.sets.project(np.zeros(self.sets.shape))).max(-1, keepdims=True)
        return self.bulk(np.minimum(self.sets.reach, np.maximum(least, 1.0)))

    def grain(self, x: Floats) -> Floats:
        """The size of the numbers that an excess at `x` is made from, which sets its rounding."""
        usual = self._ordinary
        least = 1e-3 * np.minimum(np.where(usual > 0, usual, usual.max(initial=0.0)), 1.0)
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
        whole = _as_json(self.whole)
        base = {"base_load": np.asarray(self.base).tolist()} if np.any(self.base) else {}
        return {"capacity": whole if None in whole or len(set(whole)) > 1 else whole[0]} | base


class Linear(Limits):
    """Any limits, with coefficients `A` of shape (M, N, d)."""

    def __init__(self, sets: ActionSet, A: Floats, bounds: Floats) -> None:
        super().__init__(sets, bounds)
        self.A = A

    def usage(self, x: Floats) -> Floats:
        return np.asarray(np.einsum("mnd,...nd->...m", self.A, x))

    def bulk(self, x: Floats) -> Floats:
        return np.asarray(np.einsum("mnd,...nd->...m", np.abs(self.A), np.abs(x)))

    def prices(self, tolls: Floats) -> Floats:
        return np.asarray(np.einsum("mnd,...m->...nd", self.A, tolls))

    def describe(self) -> dict[str, Any]:
        return {"A": self.A.tolist(), "b": _as_json(self.whole)}


def _as_json(limits: Floats) -> list[float | None]:
    return [limit if limit < UNLIMITED else None for limit in limits.tolist()]
