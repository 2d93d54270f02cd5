"""Many sets as one, so that a learner or a solver treats all rows in a single call."""

from collections.abc import Callable, Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nash_env.numerics.arrays import Floats
from nash_env.sets.base import ActionSet
from nash_env.sets.boxes import ChargingSet, CutBox

_STACKED = ("low", "high", "centre", "reach", "freedom", "radius", "diameter", "separable")


def stack(sets: Sequence[ActionSet]) -> ActionSet:
    """One set with a new first axis, padded with zeros to the largest dimension."""
    boxes = [member for member in sets if isinstance(member, CutBox)]
    if len(boxes) < len(sets):
        return MixedStack(sets)
    if len(boxes) == 1:
        return boxes[0][None]
    totals = np.stack([box.total for box in boxes])
    return CutBox(pad([box.low for box in boxes]), pad([box.high for box in boxes]), totals)


class Roster(Sequence[ActionSet]):
    """The agents' sets one by one, and as one stack of shape (N, d) in `stacked`."""

    def __init__(self, sets: Sequence[ActionSet]) -> None:
        self._sets, self.stacked = tuple(sets), stack(sets)

    def __repr__(self) -> str:
        return f"[{', '.join(map(repr, self[:3]))}{f', ... {len(self):,} sets' * (len(self) > 3)}]"

    def __len__(self) -> int:
        return self.stacked.shape[0]

    @overload
    def __getitem__(self, agent: int) -> ActionSet: ...
    @overload
    def __getitem__(self, agent: slice) -> "Roster": ...
    def __getitem__(self, agent: int | slice) -> "ActionSet | Roster":
        return Roster(self._sets[agent]) if isinstance(agent, slice) else self._sets[agent]


class ChargingRoster(Roster):
    """Builds a car's own set only when asked for it: a fleet may have 100,000."""

    stacked: CutBox

    def __init__(self, stacked: CutBox) -> None:
        self.stacked = stacked

    def __getitem__(self, agent: Any) -> Any:
        if isinstance(agent, slice):
            return ChargingRoster(self.stacked[agent])
        return ChargingSet(self.stacked.high[agent], self.stacked.total[agent])


def pad(rows: Sequence[Floats]) -> Floats:
    """Stack arrays whose last axes differ in length, filling up with zeros."""
    out = np.zeros((len(rows), *rows[0].shape[:-1], max(row.shape[-1] for row in rows)))
    for target, row in zip(out, rows, strict=True):
        target[..., : row.shape[-1]] = row
    return out


class MixedStack(ActionSet):
    """A stack of sets of any kind, which asks each member in turn."""

    def __init__(self, members: Sequence[ActionSet]) -> None:
        self._members = list(members)
        for name in _STACKED:
            setattr(self, name, pad([getattr(member, name) for member in members]))

    def _each(self, call: Callable[..., Floats], *arrays: Floats) -> Floats:
        out = np.zeros(np.broadcast_shapes(*(array.shape for array in arrays)))
        inner = (slice(None),) * (len(self.shape) - 2)
        for index, member in enumerate(self._members):
            part: Any = (..., index, *inner, slice(member.dimension))
            out[part] = call(member, *(array[part] for array in arrays))
        return out

    def project(self, x: ArrayLike) -> Floats:
        return self._each(lambda member, rows: member.project(rows), self._points(x))

    def contains(self, x: ArrayLike) -> NDArray[np.bool_]:
        inside = self._each(lambda member, rows: member.contains(rows)[..., None], self._points(x))
        return inside[..., 0] > 0

    def tangent(self, v: Floats) -> Floats:
        return self._each(lambda member, rows: member.tangent(rows), v)

    def sample(self, rng: np.random.Generator) -> Floats:
        return pad([member.sample(rng) for member in self._members])

    def barrier_gradient(self, x: Floats) -> Floats:
        return self._each(lambda member, at: member.barrier_gradient(at), x)

    def barrier_solve(self, x: Floats, ridge: float, v: Floats) -> Floats:
        return self._each(lambda member, at, rows: member.barrier_solve(at, ridge, rows), x, v)

    def barrier_root(self, x: Floats, ridge: float, v: Floats) -> Floats:
        return self._each(lambda member, at, rows: member.barrier_root(at, ridge, rows), x, v)
