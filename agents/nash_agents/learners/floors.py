"""Two that do not learn: any learner should beat them."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from nash_agents.learners.base import Learner
from nash_env.numerics.arrays import Floats
from nash_env.sets import ActionSet


@dataclass(eq=False, kw_only=True)
class Flat(Learner):
    """Stays at the centre of its set: a car charges at constant power."""

    start: str | ArrayLike = "centre"

    learns = False

    def propose(self) -> Floats:
        return self.mean

    def update(self, costs: Floats) -> None:
        pass

    def respond_on(self, sets: ActionSet, observations: Floats) -> Floats:
        centred = isinstance(self.start, str) and self.start == "centre"
        return sets.centre if centred else super().respond_on(sets, observations)

    def propose_on(self, sets: ActionSet) -> Floats:
        return self.respond_on(sets, self.observed())


@dataclass(eq=False, kw_only=True)
class Uniform(Learner):
    """Plays a new uniform point of its set in every round."""

    learns = False
    seconds = (1e-7, 0.0)

    def propose(self) -> Floats:
        return self.mean

    def update(self, costs: Floats) -> None:
        self.mean = self.random.points()
