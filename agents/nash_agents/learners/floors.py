"""Two that do not learn: any learner should beat them."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from nash_agents.learners.base import Learner
from nash_env.numerics.arrays import Floats


@dataclass(eq=False, kw_only=True)
class Flat(Learner):
    """Stays at the centre of its set: a car charges at constant power."""

    start: str | ArrayLike = "centre"

    def propose(self) -> Floats:
        return self.mean

    def update(self, costs: Floats) -> None:
        pass


@dataclass(eq=False, kw_only=True)
class Uniform(Learner):
    """Plays a new uniform point of its set in every round."""

    seconds = (1e-7, 0.0)

    def propose(self) -> Floats:
        return self.mean

    def update(self, costs: Floats) -> None:
        self.mean = self.random.points()
