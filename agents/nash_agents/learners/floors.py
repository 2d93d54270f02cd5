"""Two rules that do not learn, and that any learner should beat: `flat` and `random`."""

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
        """Return the first point in every round, (seeds, agents, d): by default, the centre."""
        return self.mean

    def update(self, costs: Floats) -> None:
        """Ignore the `costs`, since the rule does not learn."""

    def respond_on(self, sets: ActionSet, observations: Floats) -> Floats:
        """Return the centres of the stays' `sets`, which charge at constant power.

        If `start` is not "centre", return the first point projected on them. The result is
        (..., seeds, agents, periods), like `sets`, and does not depend on `observations`.
        """
        starts_at_centre = isinstance(self.start, str) and self.start == "centre"
        return sets.centre if starts_at_centre else super().respond_on(sets, observations)

    def propose_on(self, sets: ActionSet) -> Floats:
        """Return the profiles to charge within tonight's `sets`: by default, constant power."""
        return self.respond_on(sets, self.observed())


@dataclass(eq=False, kw_only=True)
class Uniform(Learner):
    """Plays a new uniform point of its set in every round."""

    learns = False
    seconds = (1e-7, 0.0)

    def propose(self) -> Floats:
        """Return `mean`, the points that were drawn for this round."""
        return self.mean

    def update(self, costs: Floats) -> None:
        """Ignore the `costs`, and set `mean` to new uniform points for the next round."""
        self.mean = self.random.points()
