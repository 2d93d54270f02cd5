"""A learner's random numbers."""

from collections.abc import Sequence

import numpy as np

from nash_env.numerics.arrays import Floats
from nash_env.numerics.generators import NORMAL, SIGNS, UNIFORM, Generators
from nash_env.sets.stacking import Roster


class Streams(Generators):
    """One generator for each of S seeds, and the sets that it draws on. S is each draw's axis 0."""

    def __init__(
        self, generators: Sequence[np.random.Generator], own_sets: Sequence[Roster]
    ) -> None:
        super().__init__(generators)
        self.own_sets, self.shape = list(own_sets), (len(own_sets), *own_sets[0].stacked.shape)

    def normal(self, width: int | None = None) -> Floats:
        """Standard Gaussians, (S, N, d) or (S, N, width)."""
        return self.draw(NORMAL, self.shape if width is None else (*self.shape[:2], width))

    def uniform(self, width: int) -> Floats:
        """Uniform on [0, 1), (S, N, width)."""
        return self.draw(UNIFORM, (*self.shape[:2], width))

    def signs(self) -> Floats:
        """+1 or -1 with equal chance, (S, N, d)."""
        return self.draw(SIGNS, self.shape)

    def points(self) -> Floats:
        """A uniform point of each set, (S, N, d)."""
        pairs = zip(self.own_sets, self.generators, strict=True)
        return np.stack([roster.stacked.sample(rng) for roster, rng in pairs])
