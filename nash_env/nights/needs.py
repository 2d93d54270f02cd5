"""What each stay allows and requires, as arrays that the dynamics and the solver both read."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from nash_env.numerics.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Needs:
    """The constraints on charging of a pool of K stays, over d periods.

    Attributes:
        limits: the most that a car may take in each period, (K, d).
        energy: what each car must have taken by its last period, (K,).
        discharge_depths: how far each battery may fall below the charge that it came with, (K,);
            or None if cars cannot give energy back.
        presence: the probability that a car has not left early before each period, (K, d).
    """

    limits: Floats
    energy: Floats
    discharge_depths: Floats | None
    presence: Floats

    @classmethod
    def from_options(
        cls, limits: Floats, energy: Floats, discharge: Floats | float | None, early: Floats | None
    ) -> Self:
        """Build the needs of stays with these `limits` (stays, periods) and `energy` (stays,).

        `discharge` and `early` are the options of `with_stays`: how far a battery may fall, and the
        probabilities of leaving 1, 2, ... periods early. Each is None if it is not in use.
        """
        depths = None if discharge is None else np.full(len(energy), discharge)
        presence = np.ones(limits.shape)
        if early is not None:
            first, last = _first_and_last_periods(limits)
            periods = np.arange(limits.shape[1])
            periods_left = last[:, None] - periods
            may_leave = (periods >= first[:, None]) & (periods_left >= 1)
            # The added zero is for periods that are further from the end than `early` reaches.
            leaving_chances = (
                np.r_[early, 0.0][np.clip(periods_left - 1, 0, len(early))] * may_leave
            )
            presence[:, 1:] = np.cumprod(1 - leaving_chances, 1)[:, :-1]
        return cls(limits, energy, depths, presence)

    @cached_property
    def span(self) -> tuple[Integers, Integers]:
        """Each stay's first and last period with a limit above 0. Both are 0 in an empty stay."""
        return _first_and_last_periods(self.limits)

    @cached_property
    def max_needs(self) -> Floats:
        """The most energy that each stay can come to need, with its battery at its lowest."""
        return self.energy if self.discharge_depths is None else self.energy + self.discharge_depths

    @cached_property
    def usable_limits(self) -> Floats:
        """The limits (stays, periods), capped at the most energy that each stay can need.

        The cap keeps a huge limit, which stands for "unlimited", from setting any scale.
        """
        return np.asarray(np.minimum(self.limits, self.max_needs[:, None]))


def _first_and_last_periods(limits: Floats) -> tuple[Integers, Integers]:
    """Return the first and the last period in which each row of `limits` is above 0.

    `limits` is (stays, periods). Both results are 0 for a stay that is never plugged in.
    """
    is_plugged = limits > 0
    last = limits.shape[1] - 1 - is_plugged[:, ::-1].argmax(1)
    return is_plugged.argmax(1), np.where(is_plugged.any(1), last, 0)
