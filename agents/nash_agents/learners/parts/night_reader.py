"""Reading observations of nights in the units in which `mpc` counts."""

from typing import NamedTuple

import numpy as np

from nash_env.nights.observation import NightView, to_share
from nash_env.numerics.arrays import Floats


class Reading(NamedTuple):
    """What observations (..., k) show, in a `NightReader`'s units and in the night's order.

    Attributes:
        limits, announced: each period's limit, with 0 for past ones, and its price, (..., d).
        need, reserve: what the car still needs, and what it could still give back, (...).
        live: the live price now, (...).
        past_live: those of the earlier periods, (..., d), if the observation shows them.
    """

    limits: Floats
    announced: Floats
    need: Floats
    reserve: Floats
    live: Floats
    past_live: Floats | None

    def live_prices(self, recalled: Floats, period: int) -> Floats:
        """Return the live prices (..., d) up to `period`, and then zeros.

        Earlier ones that the observation does not show are taken from `recalled`.
        """
        earlier = recalled if self.past_live is None else self.past_live
        prices = np.zeros(recalled.shape)
        prices[..., :period] = earlier[..., :period]
        prices[..., period] = self.live
        return prices


class NightReader:
    """Counts amounts in typical ones, and prices from their level in their usual spread."""

    def __init__(self, view: NightView) -> None:
        self._view = view
        self.amount_unit = min(view.power_unit, view.energy_unit)
        is_live = "live_price" in view.live_parts
        self._price_unit = view.live_price_unit if is_live else view.price_unit

    def read(self, observations: Floats) -> Reading:
        view = self._view
        limits, need, announced = view.unpack(observations)
        parts = {name: observations[..., view.places[name]] for name in view.live_parts}
        nothing = np.zeros((*need.shape, 1))
        reserve = parts.get("reserve", nothing)[..., 0].astype(float) * view.energy_unit
        return Reading(
            limits=limits / self.amount_unit,
            announced=self.announced(announced, limits.shape),
            need=need / self.amount_unit,
            reserve=reserve / self.amount_unit,
            live=parts.get("live_price", nothing)[..., 0],
            past_live=parts.get("past_prices"),
        )

    def announced(self, prices: Floats, shape: tuple[int, ...]) -> Floats:
        """Convert a day's `prices` to an array of this `shape`: zeros, if none are announced."""
        converted = np.zeros(shape)
        if self._view.price:
            converted += (prices - self._view.price_level) / self._price_unit
        return converted

    def live(self, prices: Floats) -> Floats:
        """Convert live `prices` from the game's units, and round them as an observation does."""
        converted = (prices - self._view.live_price_level) / self._price_unit
        return converted.astype(np.float32).astype(np.float64)

    def actions(self, amounts: Floats, observations: Floats) -> Floats:
        """Return the actions (..., 1) that come nearest to taking these `amounts` (...)."""
        return to_share(self.amount_unit * amounts[..., None], *self._view.bounds(observations))
