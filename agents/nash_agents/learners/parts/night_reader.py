"""Reading observations of nights in the units in which `mpc` counts."""

from typing import NamedTuple

import numpy as np

from nash_env.nights.observation import NightView, to_normalized_action
from nash_env.numerics.arrays import Floats


class Reading(NamedTuple):
    """The contents of observations of a night, in a `NightReader`'s units.

    Periods are in the night's order. In a shape, "..." is the observations' leading axes.

    Attributes:
        limits: the most that the car may take in each period, (..., periods); 0 for past periods.
        announced: each period's announced price, (..., periods).
        need, reserve: what the car still needs, and what it could still give back, (...).
        live: the current live price, (...).
        past_live: the earlier live prices, (..., periods), or None if observations hide them.
    """

    limits: Floats
    announced: Floats
    need: Floats
    reserve: Floats
    live: Floats
    past_live: Floats | None

    def live_prices(self, recalled: Floats, period: int) -> Floats:
        """Return the night's live prices, (..., periods), up to and with `period`, and then zeros.

        If the observation hides the earlier prices, they come from `recalled`, of the same shape.
        """
        earlier = recalled if self.past_live is None else self.past_live
        prices = np.zeros(recalled.shape)
        prices[..., :period] = earlier[..., :period]
        prices[..., period] = self.live
        return prices


class NightReader:
    """Converts between the observations and actions of a `view`, and the units that `mpc` uses.

    A price is measured from its usual level, in the view's unit for the live price if there is one,
    and otherwise in its unit for the announced price.

    Attributes:
        amount_unit: the energy that counts as 1: the lesser of a typical limit and a typical need.
    """

    def __init__(self, view: NightView) -> None:
        """Prepare to read observations of nights laid out as `view`, and choose the units.

        Energy is counted in `amount_unit`, the lesser of a typical limit and a typical need. Prices
        are in the view's unit for the live price if there is one, or else for the announced price.
        """
        self._view = view
        self.amount_unit = min(view.power_unit, view.energy_unit)
        is_live = "live_price" in view.live_parts
        self._price_unit = view.live_price_unit if is_live else view.price_unit

    def read(self, observations: Floats) -> Reading:
        """Return the limits, need, reserve and prices in `observations`, in this reader's units.

        `observations` are (..., features). A reserve or a live price that the game lacks is 0.
        """
        view = self._view
        limits, need, announced = view.unpack(observations)
        parts = {name: observations[..., view.places[name]] for name in view.live_parts}
        zeros = np.zeros((*need.shape, 1))
        reserve = parts.get("reserve", zeros)[..., 0].astype(float) * view.energy_unit
        return Reading(
            limits=limits / self.amount_unit,
            announced=self.convert_announced(announced, limits.shape),
            need=need / self.amount_unit,
            reserve=reserve / self.amount_unit,
            live=parts.get("live_price", zeros)[..., 0],
            past_live=parts.get("past_prices"),
        )

    def convert_announced(self, prices: Floats, shape: tuple[int, ...]) -> Floats:
        """Return the game's announced `prices` less their usual level, in the reader's unit.

        They are broadcast to `shape`, (..., periods). The result is zeros if the game announces no
        price.
        """
        converted = np.zeros(shape)
        if self._view.price:
            converted += (prices - self._view.price_level) / self._price_unit
        return converted

    def convert_live(self, prices: Floats) -> Floats:
        """Return the game's live `prices` less their usual level, in this reader's price unit.

        They keep their shape, and are rounded to single precision, as in an observation.
        """
        converted = (prices - self._view.live_price_level) / self._price_unit
        return converted.astype(np.float32).astype(np.float64)

    def to_actions(self, amounts: Floats, observations: Floats) -> Floats:
        """Return the actions in [-1, 1], (..., 1), that come nearest to taking `amounts`, (...).

        `amounts` are in this reader's unit. `observations` give the range that each car may take.
        """
        return to_normalized_action(
            self.amount_unit * amounts[..., None], *self._view.bounds(observations)
        )
