"""What each stay allows and requires, as the tables that play and the solver both read."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from nash_env.numerics.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Needs:
    """K stays over d periods.

    Attributes:
        limits: the most that a car may take in each period, (K, d).
        energy: what it must have taken by its last period, (K,).
        depths: how far its battery may fall below where it began, (K,); or None if it cannot
            give energy back.
        presence: the chance that it has not left early before each period, (K, d).
    """

    limits: Floats
    energy: Floats
    depths: Floats | None
    presence: Floats

    @classmethod
    def of(
        cls, limits: Floats, energy: Floats, discharge: Floats | float | None, early: Floats | None
    ) -> Self:
        """Build the tables of a pool, for the options `discharge` and `early` of `with_stays`."""
        depths = None if discharge is None else np.full(len(energy), discharge)
        presence = np.ones(limits.shape)
        if early is not None:
            first, last = _first_and_last(limits)
            periods = np.arange(limits.shape[1])
            before_last = last[:, None] - periods
            may_leave = (periods >= first[:, None]) & (before_last >= 1)
            leaving = np.r_[early, 0.0][np.clip(before_last - 1, 0, len(early))] * may_leave
            presence[:, 1:] = np.cumprod(1 - leaving, 1)[:, :-1]
        return cls(limits, energy, depths, presence)

    @cached_property
    def span(self) -> tuple[Integers, Integers]:
        """Each stay's first and last period with a limit above 0. Both are 0 in an empty stay."""
        return _first_and_last(self.limits)

    @cached_property
    def most_needed(self) -> Floats:
        """The most energy that each stay can come to need, with its battery at its lowest."""
        return self.energy if self.depths is None else self.energy + self.depths

    @cached_property
    def usable_limits(self) -> Floats:
        """The limits, with any that stands for none cut to what the battery can take."""
        return np.asarray(np.minimum(self.limits, self.most_needed[:, None]))


def _first_and_last(limits: Floats) -> tuple[Integers, Integers]:
    plugged = limits > 0
    last = limits.shape[1] - 1 - plugged[:, ::-1].argmax(1)
    return plugged.argmax(1), np.where(plugged.any(1), last, 0)
