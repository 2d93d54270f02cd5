"""Fixed rules for charging: on arrival, in the cheapest periods, or leaning toward those."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nash_agents.learners.base import Learner
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, as_amount
from nash_env.sets import ActionSet
from nash_env.sets.boxes import CutBox
from nash_env.sets.filling import fill_in_order


@dataclass(eq=False, kw_only=True)
class Arrival(Learner):
    """Charges at full power from the moment that the car is plugged in."""

    start: str | ArrayLike = "centre"

    charges = True

    def begin(self) -> None:
        """Raise InputError unless `start` is "centre", since a fixed rule cannot depend on it."""
        if not (isinstance(self.start, str) and self.start == "centre"):
            raise InputError(
                f"{type(self).__name__} follows a fixed rule from the first round, and takes no "
                "start. Leave start out."
            )

    def _ranking_prices(self, observations: Floats) -> Floats | None:
        """Return the prices by which to rank the periods: here None, for the order of time."""
        return None

    def respond_on(self, sets: ActionSet, observations: Floats) -> Floats:
        """Return the profiles that meet the needs in `sets` at full power, period after period.

        The result is (..., seeds, agents, periods), like `sets`. The periods are filled in order of
        time, or cheapest first if `_ranking_prices` gives prices for these `observations`.
        """
        assert isinstance(sets, CutBox)
        return fill_in_order(sets, self._ranking_prices(observations))

    def propose_on(self, sets: ActionSet) -> Floats:
        """Return profiles that charge at full power until the needs in tonight's `sets` are met.

        They are (seeds, agents, periods): what `respond_on` gives for this round's observations.
        """
        return self.respond_on(sets, self.observed())

    def propose(self) -> Floats:
        """Return `strategy`, the full-power profiles, (seeds, agents, periods), with no probe."""
        return self.strategy

    def update(self, costs: Floats) -> None:
        """Ignore the `costs`, since the rule does not learn."""

    @property
    def strategy(self) -> Floats:
        """The profiles that charge at full power until each need is met, (seeds, agents, periods).

        They are what `respond_on` gives for the agents' own sets and this round's observations.
        """
        return self.propose_on(self.sets)


@dataclass(eq=False, kw_only=True)
class Cheapest(Arrival):
    """Fills the periods whose announced price is lowest, and of equal periods the earliest.

    So where no price is announced, the car charges on arrival.
    """

    observes = True
    expects_price = True

    def _ranking_prices(self, observations: Floats) -> Floats | None:
        """Return the announced prices in `observations`, or None if the game announces none.

        They are (seeds, agents, periods), rounded to single precision.
        """
        # An environment shows prices in single precision. Rounding to that here gives the same ties
        # with and without an environment.
        prices = observations[..., : self.sets.dimension].astype(np.float32)
        return np.asarray(prices, np.float64) if self.view.price else None


@dataclass(eq=False, kw_only=True)
class SoftCheapest(Cheapest):
    """Leans toward the periods whose announced price is low, without crowding into the cheapest.

    The car charges the profile x that minimises price·x + (softness/2)·‖x‖². A small softness gives
    `Cheapest`. With a large one, or with no announced price, the car takes equal amounts in all
    periods, as far as its limits allow.

    Attributes:
        softness: the difference in price at which one period gets a unit more energy than another.
            The default was tuned on `priced-nights`.
    """

    softness: float = 0.0133

    knows = "a softness that suits the game's prices"

    def begin(self) -> None:
        """Raise InputError unless `softness` is a positive number and `start` is "centre"."""
        super().begin()
        as_amount(self.softness, "softness", positive=True)

    def respond_on(self, sets: ActionSet, observations: Floats) -> Floats:
        """Return the profiles in `sets` that lie nearest to -price/`softness`.

        The price is the announced one in `observations`, or 0 if the game announces none. The
        result is (..., seeds, agents, periods), like `sets`.
        """
        prices = self._ranking_prices(observations)
        if prices is None:
            return sets.project_onto_each(np.zeros(self.sets.shape))
        # Below this floor the rule is `Cheapest` already, and rounding would spoil the projection.
        softness = np.maximum(self.softness, 1e-12 * np.abs(prices).max(-1, keepdims=True))
        return sets.project_onto_each(-prices / softness)
