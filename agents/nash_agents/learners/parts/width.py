"""How widely to probe: as little as the noise allows, since probes at a bound shift the mean."""

import numpy as np

from nash_agents.learners.parts.metric import length, span
from nash_agents.learners.parts.usual import RECENT
from nash_agents.state import Part
from nash_env.numerics.arrays import Floats, ratio
from nash_env.sets import ActionSet

#: Widths are shares of a set. At round t, one is at most WIDEST·t^(-1/6). With no noise, they
#: shrink from NARROW.
WIDEST, NARROW = 1 / 3, 0.04
_WIDTH_FOR_NOISE = 1.75


class Noise(Part):
    """The difference between two costs of one action, beside the steepest slope ever seen.

    The present slope would not do. It is near zero for some agents, whose wide probes would then
    drown out their neighbours'.
    """

    def __init__(self, sets: ActionSet) -> None:
        self._sets, self._span = sets, span(sets)
        self.size, self.readings = np.zeros_like(sets.radius), 0
        self.stake = np.zeros_like(self._span)

    def repeat(self, difference: Floats) -> None:
        self.readings += 1
        self.size = self.size + max(1 / self.readings, RECENT) * (difference - self.size)

    def slope(self, gradient: Floats) -> None:
        """`stake` is how much the cost would change across the set."""
        self.stake = np.maximum(self.stake, length(self._sets, gradient) * self._span)

    def width(self, rounds: Floats) -> Floats:
        """It balances a bias that grows with the width against the noise left after `rounds`."""
        if not self.size.any():
            return self.size
        share = ratio(self.size * np.sqrt(self._sets.freedom / rounds), self.stake)
        return np.minimum(_WIDTH_FOR_NOISE * np.sqrt(share), widest(rounds))


def widest(rounds: Floats | float) -> Floats:
    return np.asarray(WIDEST / np.cbrt(np.sqrt(rounds)))
