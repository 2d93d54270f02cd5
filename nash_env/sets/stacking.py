"""Stacking many action sets into one, so that a learner or a solver treats all in one call."""

from collections.abc import Callable, Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nash_env.numerics.arrays import Floats
from nash_env.sets.base import ActionSet
from nash_env.sets.boxes import ChargingSet, CutBox

#: The attributes of an ActionSet that a MixedStack collects from its members.
_STACKED = ("low", "high", "centre", "reach", "freedom", "radius", "diameter", "separable")


def stack(sets: Sequence[ActionSet]) -> ActionSet:
    """Return `sets` as one stack with a new first axis, zero-padded to the largest dimension."""
    boxes = [member for member in sets if isinstance(member, CutBox)]
    if len(boxes) < len(sets):
        return MixedStack(sets)
    if len(boxes) == 1:
        return boxes[0][None]
    totals = np.stack([box.total for box in boxes])
    return CutBox(pad([box.low for box in boxes]), pad([box.high for box in boxes]), totals)


class AgentSets(Sequence[ActionSet]):
    """The sequence of the agents' action `sets`. `stacked` has them as one stack, (agents, d)."""

    def __init__(self, sets: Sequence[ActionSet]) -> None:
        """Keep the action `sets`, one for each agent, and store them as one stack in `stacked`."""
        self._sets = tuple(sets)
        self.stacked = stack(sets)

    def __repr__(self) -> str:
        """Return the first three sets as text in brackets, and their total count if over three."""
        parts = [repr(action_set) for action_set in self[:3]]
        if len(self) > 3:
            parts.append(f"... {len(self):,} sets")
        return f"[{', '.join(parts)}]"

    def __len__(self) -> int:
        """Return the number of agents."""
        return self.stacked.shape[0]

    @overload
    def __getitem__(self, agent: int) -> ActionSet: ...
    @overload
    def __getitem__(self, agent: slice) -> "AgentSets": ...
    def __getitem__(self, agent: int | slice) -> "ActionSet | AgentSets":
        """Return the set of the agent with this index, or a new AgentSets for a slice of agents."""
        return AgentSets(self._sets[agent]) if isinstance(agent, slice) else self._sets[agent]


class ChargingAgentSets(AgentSets):
    """The cars' action sets, each built from `stacked` on demand, since there may be 100,000."""

    stacked: CutBox

    def __init__(self, stacked: CutBox) -> None:
        """Keep `stacked`, the cars' charging sets as one stack, (cars, periods), uncopied."""
        self.stacked = stacked

    def __getitem__(self, agent: Any) -> Any:
        """Build the ChargingSet of the car with this index, or a ChargingAgentSets for a slice."""
        if isinstance(agent, slice):
            return ChargingAgentSets(self.stacked[agent])
        return ChargingSet(self.stacked.high[agent], self.stacked.total[agent])


def pad(rows: Sequence[Floats]) -> Floats:
    """Return `rows` stacked on a new first axis, with shorter last axes padded with zeros."""
    out = np.zeros((len(rows), *rows[0].shape[:-1], max(row.shape[-1] for row in rows)))
    for target, row in zip(out, rows, strict=True):
        target[..., : row.shape[-1]] = row
    return out


class MixedStack(ActionSet):
    """A stack of action sets of any kinds, the `members`. Each method calls them one by one."""

    def __init__(self, members: Sequence[ActionSet]) -> None:
        """Stack the action sets `members` along a new first axis.

        Their bounds, centres and other array attributes are stacked too, padded with zeros to the
        largest dimension.
        """
        self._members = list(members)
        for name in _STACKED:
            setattr(self, name, pad([getattr(member, name) for member in members]))

    def _map_members(self, function: Callable[..., Floats], *arrays: Floats) -> Floats:
        """Call `function(member, *rows)` for each member set, and return the results as one array.

        `rows` are that member's parts of `arrays`, without padding. The result has the shape to
        which the `arrays` broadcast, with zeros as padding.
        """
        out = np.zeros(np.broadcast_shapes(*(array.shape for array in arrays)))
        member_axes = (slice(None),) * (len(self.shape) - 2)  # a member may itself be a stack
        for index, member in enumerate(self._members):
            part: Any = (..., index, *member_axes, slice(member.dimension))
            out[part] = function(member, *(array[part] for array in arrays))
        return out

    def project(self, x: ArrayLike) -> Floats:
        """Return each row of `x` projected onto its own member set."""
        return self._map_members(lambda member, rows: member.project(rows), self._checked_points(x))

    def contains(self, x: ArrayLike) -> NDArray[np.bool_]:
        """Return whether each row of `x` lies in its own member set, up to rounding."""
        inside = self._map_members(
            lambda member, rows: member.contains(rows)[..., None], self._checked_points(x)
        )
        return inside[..., 0] > 0

    def tangent(self, v: Floats) -> Floats:
        """Return the part of each row of `v` that is parallel to its member set's affine hull."""
        return self._map_members(lambda member, rows: member.tangent(rows), v)

    def sample(self, rng: np.random.Generator) -> Floats:
        """Draw one point from each member set using `rng`, and return them as padded rows."""
        return pad([member.sample(rng) for member in self._members])

    def barrier_gradient(self, x: Floats) -> Floats:
        """Return the gradient of each member set's logarithmic barrier at its row of `x`."""
        return self._map_members(lambda member, points: member.barrier_gradient(points), x)

    def barrier_solve(self, x: Floats, ridge: float, v: Floats) -> Floats:
        """Return H⁻¹v for each member set, for H = ridge·I + its barrier's Hessian at `x`.

        The barrier is logarithmic. `x`, `v` and the result have the shape (..., members, d), padded
        with zeros. Each row is solved within its member's affine hull.
        """
        return self._map_members(
            lambda member, points, vectors: member.barrier_solve(points, ridge, vectors), x, v
        )

    def barrier_root(self, x: Floats, ridge: float, v: Floats) -> Floats:
        """Return Lv for each member set, where LLᵀ = ridge·I + its barrier's Hessian at `x`.

        The barrier is logarithmic. `x`, `v` and the result have the shape (..., members, d), padded
        with zeros.
        """
        return self._map_members(
            lambda member, points, vectors: member.barrier_root(points, ridge, vectors), x, v
        )
