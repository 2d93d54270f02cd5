"""Linear limits that all agents share, such as the capacity of a transformer."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from nash_env.numerics.arrays import Floats, divide_or_zero, read_only_copy
from nash_env.sets import ActionSet

#: Replaces `inf` as a limit, so that no sum or product with a limit is NaN. No larger number is
#: accepted.
UNLIMITED = 1e30


class Limits(ABC):
    """M linear limits, base + Ax <= full_limits, on the joint action x of shape (N, d).

    Attributes:
        sets: the agents' action sets, as one stack with points of shape (N, d).
        full_limits: the limits as the user gave them, shape (M,).
        base: how much of each limit is used by consumers other than the agents.
        bounds: how much of each limit is left for the agents, `full_limits - base`.
    """

    def __init__(self, sets: ActionSet, full_limits: Floats, base: Floats | float = 0.0) -> None:
        """Store linear limits on the joint action, and set `bounds` to the agents' part of them.

        `sets` is the stack of the agents' action sets. `full_limits`, (limits,), are the whole
        limits, which are capped at 1e30. `base` is how much of each other consumers use, so
        `bounds` is `full_limits - base`.
        """
        self.sets = sets
        self.full_limits = read_only_copy(np.minimum(full_limits, UNLIMITED))
        self.base = base
        self.bounds = read_only_copy(self.full_limits - base)

    def __len__(self) -> int:
        """Return the number of limits."""
        return self.bounds.size

    @abstractmethod
    def usage(self, x: Floats) -> Floats:
        """Return Ax, the use of each limit by joint actions: (..., agents, d) -> (..., limits)."""

    @abstractmethod
    def absolute_usage(self, x: Floats) -> Floats:
        """Return |A||x| for each limit: the total size of the terms that `usage(x)` adds up.

        A holds the limits' coefficients. The shapes are (..., agents, d) -> (..., limits).
        """

    @abstractmethod
    def prices(self, tolls: Floats) -> Floats:
        """Return Aᵀλ, the price for each unit of action that results from the `tolls` λ.

        The shapes are (..., limits) -> (..., 1 or agents, d).
        """

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Return the limits as keywords of `with_limits`, in JSON values, with None for `inf`."""

    def row(self, number: int) -> Floats:
        """Return the coefficients, (agents, d), of the limit with the index `number`."""
        tolls = (np.arange(self.bounds.size) == number).astype(np.float64)
        return np.broadcast_to(self.prices(tolls), self.sets.shape)

    def excess(self, x: Floats) -> Floats:
        """Return by how much the joint actions `x` exceed each limit, negative where there is room.

        The shapes are (..., agents, d) -> (..., limits).
        """
        return self.usage(x) - self.bounds

    @cached_property
    def size(self) -> Floats:
        """The amounts, (limits,), by which an excess is divided to express it as a share.

        Each is the whole limit, or the usage of typical actions where the limit is zero.
        """
        sizes = np.abs(self.full_limits)
        return np.where(sizes <= 1e-13 * self._typical_usage, self._typical_usage, sizes)

    @cached_property
    def _typical_usage(self) -> Floats:
        """The absolute usage of each limit, (limits,), by actions of a typical size.

        Each coordinate is taken as 1, or as large as the agent's smallest allowed action if that is
        larger, but no larger than the coordinate's range. So wide bounds do not inflate the result.
        """
        smallest_action = self.sets.project(np.zeros(self.sets.shape))
        smallest_size = np.abs(smallest_action).max(-1, keepdims=True)
        return self.absolute_usage(np.minimum(self.sets.reach, np.maximum(smallest_size, 1.0)))

    def rounding_scale(self, x: Floats) -> Floats:
        """Return, for each limit, the size of the numbers from which `excess(x)` is computed.

        The rounding error of the excess is proportional to this size, so tolerances scale with it.
        """
        typical = self._typical_usage
        floor = 1e-3 * np.minimum(np.where(typical > 0, typical, typical.max(initial=0.0)), 1.0)
        term_size = np.maximum(np.abs(self.bounds), self.absolute_usage(x))
        return np.asarray(np.maximum(term_size, floor))

    def overload(self, x: Floats) -> Floats:
        """Return the largest excess of joint actions `x` over a limit, as a share of that limit.

        For a limit of zero, it is a share of the usage of typical actions. The result is 0 where
        all limits are met. The shapes are (..., agents, d) -> (...).
        """
        return np.asarray(divide_or_zero(self.excess(x), self.size).max(-1, initial=0.0))


class Capacity(Limits):
    """One limit on each coordinate's sum over the agents, such as the load in each period."""

    def usage(self, x: Floats) -> Floats:
        """Return the sum of the joint actions `x` over the agents: (..., agents, d) -> (..., d)."""
        return np.asarray(x.sum(-2))

    def absolute_usage(self, x: Floats) -> Floats:
        """Return the sum of |x| over the agents: (..., agents, d) -> (..., d)."""
        return self.usage(np.abs(x))

    def prices(self, tolls: Floats) -> Floats:
        """Return the `tolls` as unit prices that all agents share: (..., d) -> (..., 1, d)."""
        return tolls[..., None, :]

    def describe(self) -> dict[str, Any]:
        """Return the keywords `capacity` and, if not zero, `base_load` of `with_limits`, as JSON.

        The capacity is one number if all limits are equal and finite, and otherwise a list.
        """
        capacities = _as_json(self.full_limits)
        needs_list = None in capacities or len(set(capacities)) > 1
        description: dict[str, Any] = {"capacity": capacities if needs_list else capacities[0]}
        if np.any(self.base):
            description["base_load"] = np.asarray(self.base).tolist()
        return description


class Linear(Limits):
    """General limits Ax <= bounds, with coefficients `A` of shape (limits, agents, d)."""

    def __init__(self, sets: ActionSet, A: Floats, bounds: Floats) -> None:
        """Store the limits Σ A[m]·x <= bounds[m] on the joint action x.

        `A` is (limits, agents, d), `bounds` is (limits,), and `sets` stacks the agents' action
        sets.
        """
        super().__init__(sets, bounds)
        self.A = A

    def usage(self, x: Floats) -> Floats:
        """Return Ax, the use of each limit by joint actions: (..., agents, d) -> (..., limits)."""
        return np.asarray(np.einsum("mnd,...nd->...m", self.A, x))

    def absolute_usage(self, x: Floats) -> Floats:
        """Return |A||x| for the joint actions `x`: (..., agents, d) -> (..., limits).

        A holds the limits' coefficients, so this is the total size of the terms in each usage.
        """
        return np.asarray(np.einsum("mnd,...nd->...m", np.abs(self.A), np.abs(x)))

    def prices(self, tolls: Floats) -> Floats:
        """Return the unit prices Aᵀλ under the `tolls` λ: (..., limits) -> (..., agents, d)."""
        return np.asarray(np.einsum("mnd,...m->...nd", self.A, tolls))

    def describe(self) -> dict[str, Any]:
        """Return the keywords `A` and `b` of `with_limits` as lists, with None for `inf`."""
        return {"A": self.A.tolist(), "b": _as_json(self.full_limits)}


def _as_json(limits: Floats) -> list[float | None]:
    """Return `limits` as a list, with None for each entry of 1e30 or more, which means no limit."""
    return [limit if limit < UNLIMITED else None for limit in limits.tolist()]
