"""Standardising rewards and observations with running statistics of an agent's own experience."""

import numpy as np
from numpy.typing import NDArray

from nash_env.numerics.arrays import Floats, divide_or_zero


class Standardiser:
    """A running mean and variance for each entry of an array of `shape`.

    The statistics are exact for the first `memory` samples. After that, old samples fade, so that
    the statistics describe about the last `memory` samples.

    Attributes:
        count: the number of samples that each entry has had.
        mean, variance: the running statistics of each entry.
    """

    def __init__(self, shape: tuple[int, ...], memory: float) -> None:
        """Start a running count, mean and variance, all 0, for each entry of an array of `shape`.

        `memory` is about how many of the latest samples the statistics describe. Less than 2 counts
        as 2.
        """
        self._memory = max(memory, 2.0)
        self.count, self.mean, self.variance = np.zeros((3, *shape))

    def add(self, values: Floats, where: NDArray[np.bool_] | bool = True) -> None:
        """Update each entry's running count, mean and variance with its new sample in `values`.

        `values` has the shape of the statistics. Entries where the mask `where` is False stay as
        they are.
        """
        self.count = self.count + where
        weight = where / np.clip(self.count, 1, self._memory)
        deviation = values - self.mean
        self.mean = self.mean + weight * deviation
        self.variance = (1 - weight) * (self.variance + weight * deviation * deviation)

    def __call__(self, values: Floats) -> Floats:
        """Return (values - mean) / standard deviation, or 0 where the variance is 0.

        The mean and the variance are each entry's running statistics, which do not change.
        """
        return divide_or_zero(values - self.mean, np.sqrt(self.variance))
