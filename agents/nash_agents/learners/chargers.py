"""What chargers do today. Neither learns."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nash_agents.learners.base import Learner
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats
from nash_env.sets import ActionSet
from nash_env.sets.boxes import CutBox
from nash_env.sets.filling import fill_in_order


@dataclass(eq=False, kw_only=True)
class Arrival(Learner):
    """Charges at full power from the moment that the car is plugged in."""

    start: str | ArrayLike = "centre"

    charges = True

    def begin(self) -> None:
        if not (isinstance(self.start, str) and self.start == "centre"):
            raise InputError("It keeps to its rule from the first round, and takes no start.")

    def _order(self, observations: Floats) -> Floats | None:
        return None

    def respond_on(self, sets: ActionSet, observations: Floats) -> Floats:
        assert isinstance(sets, CutBox)
        return fill_in_order(sets, self._order(observations))

    def propose_on(self, sets: ActionSet) -> Floats:
        return self.respond_on(sets, self.observed())

    def propose(self) -> Floats:
        return self.strategy

    def update(self, costs: Floats) -> None:
        pass

    @property
    def strategy(self) -> Floats:
        return self.propose_on(self.sets)


@dataclass(eq=False, kw_only=True)
class Cheapest(Arrival):
    """Fills the periods whose announced price is lowest, and of equal ones the earliest.

    So where no price is announced, it charges on arrival.
    """

    observes = True
    expects_price = True

    def _order(self, observations: Floats) -> Floats | None:
        # In single precision, as an environment shows them, so that ties fall alike everywhere.
        prices = observations[..., : self.sets.dimension].astype(np.float32)
        return np.asarray(prices, np.float64) if self.view.price else None
