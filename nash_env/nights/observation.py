"""What a car observes on nights, and how to read its stay back from that."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nash_env.errors import InputError
from nash_env.nights.kernels import allowed_range
from nash_env.numerics.arrays import Flags, Floats, Integers, ratio
from nash_env.observation import View

UNITS = ("energy_unit", "power_unit", "price_level", "price_unit")


@dataclass(frozen=True, kw_only=True)
class NightView(View):
    """The state that a car sees is the `period` (one-hot), the `energy` it needs, and its `limits`.

    Each number is shown over its unit, and a price less its level. Prices and limits begin with the
    coming period. Past periods' prices follow the last, and their limits are shown as zeros.

    Attributes:
        itemised: whether each period is billed by itself.
    """

    itemised: bool
    energy_unit: float
    power_unit: float
    price_level: float
    price_unit: float

    @property
    def units(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in UNITS}

    @cached_property
    def places(self) -> dict[str, slice]:
        """Where each part but the extras lies, by name."""
        first, d = self.price, self.steps
        places = {"price": slice(0, first)} if first else {}
        places["period"] = slice(first, first + d)
        places["energy"] = slice(first + d, first + d + 1)
        places["limits"] = slice(first + d + 1, first + 2 * d + 1)
        return places

    def converted(self, observations: Floats, source: View, learning: bool) -> Floats:
        if not isinstance(source, NightView) or source.places != self.places:
            raise InputError("This policy was made for nights of other periods, or other prices.")
        if learning and source.itemised != self.itemised:
            raise InputError("This policy was made for the other way of billing a night.")
        if source.units == self.units:
            return observations
        converted = observations.copy()
        converted[..., self.places["energy"]] *= source.energy_unit / self.energy_unit
        converted[..., self.places["limits"]] *= source.power_unit / self.power_unit
        prices = observations[..., : self.price] * source.price_unit + source.price_level
        converted[..., : self.price] = (prices - self.price_level) / self.price_unit
        return converted

    def in_units(self, actions: Floats, observations: Floats | None) -> Floats:
        if observations is None:
            raise InputError("On nights an action answers an observation. Call act first.")
        least, most = self.bounds(observations)
        return np.asarray(least + (actions + 1) / 2 * (most - least))

    def describe(self) -> dict[str, Any]:
        night = [self.steps, self.itemised, *self.units.values()]
        return {"view": [self.price, self.extra], "night": night}

    def is_last_step(self, observations: Floats, step_number: int) -> Flags:
        return np.asarray(self.period(observations)[:, 0, 0] + 1 == self.steps)

    def period(self, observations: Floats) -> Integers:
        """Return the coming period of `observations` (..., k), as (..., 1)."""
        return np.asarray(observations[..., self.places["period"]].argmax(-1, keepdims=True))

    def _limits_and_need(self, observations: Floats) -> tuple[Floats, Floats]:
        limits = observations[..., self.places["limits"]].astype(float) * self.power_unit
        return limits, observations[..., self.places["energy"]].astype(float) * self.energy_unit

    def bounds(self, observations: Floats) -> tuple[Floats, Floats]:
        """Return the least and the most energy that each car may take now, each (..., 1)."""
        limits, need = self._limits_and_need(observations)
        return allowed_range(need, limits[..., :1], limits[..., 1:].sum(-1, keepdims=True))

    def unpack(self, observations: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the limits, the need and any prices, in the game's units and the night's order."""
        limits, need = self._limits_and_need(observations)
        order = (np.arange(self.steps) - self.period(observations)) % self.steps
        prices = np.take_along_axis(observations, order[..., : self.price], -1).astype(float)
        prices = prices * self.price_unit + self.price_level
        return np.take_along_axis(limits, order, -1), need[..., 0], prices


def night_view(price: int, extra: int, periods: int, itemised: bool, *units: float) -> NightView:
    """Return the view of a night with these `units`, in the order of `UNITS`."""
    named = dict(zip(UNITS, units, strict=True))
    return NightView(price, extra, 2 * periods + 1, periods, itemised=itemised, **named)


def to_share(amount: Floats, least: Floats, most: Floats) -> Floats:
    """Return the action in [-1, 1] that comes nearest to taking the energy `amount`."""
    return np.clip(2 * ratio(amount - least, most - least) - 1, -1.0, 1.0)
