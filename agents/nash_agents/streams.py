"""The source of a learner's random numbers."""

from collections.abc import Sequence

import numpy as np

from nash_env.numerics.arrays import Floats
from nash_env.numerics.generators import NORMAL, SIGNS, UNIFORM, Generators
from nash_env.sets.stacking import AgentSets


class Streams(Generators):
    """Random arrays for a batched learner. Each seed, along axis 0, has a separate generator.

    Attributes:
        agent_sets: for each seed, the action sets of the learner's agents.
        shape: the shape of the learner's actions, (seeds, agents, dimension).
    """

    def __init__(
        self, generators: Sequence[np.random.Generator], agent_sets: Sequence[AgentSets]
    ) -> None:
        """Store one of `generators`, and one list of action sets in `agent_sets`, for each seed."""
        super().__init__(generators)
        self.agent_sets = list(agent_sets)
        self.shape = (len(agent_sets), *agent_sets[0].stacked.shape)

    def normal(self, width: int | None = None) -> Floats:
        """Draw standard Gaussians (seeds, agents, width). The default width is an action's."""
        return self.draw(NORMAL, self.shape if width is None else (*self.shape[:2], width))

    def uniform(self, width: int) -> Floats:
        """Draw numbers uniformly from [0, 1), as an array (seeds, agents, width)."""
        return self.draw(UNIFORM, (*self.shape[:2], width))

    def signs(self) -> Floats:
        """Draw +1 or -1 with equal chance, as an array (seeds, agents, dimension)."""
        return self.draw(SIGNS, self.shape)

    def points(self) -> Floats:
        """Draw a uniform point of each agent's set, as an array (seeds, agents, dimension)."""
        pairs = zip(self.agent_sets, self.generators, strict=True)
        return np.stack([roster.stacked.sample(rng) for roster, rng in pairs])
