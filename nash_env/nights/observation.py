"""What a car observes on nights, and how to read its stay back from that."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nash_env.errors import InputError, require_known
from nash_env.nights.kernels import allowed_range
from nash_env.numerics.arrays import Flags, Floats, Integers, ratio
from nash_env.observation import View

UNITS = ("energy_unit", "power_unit", "price_level", "price_unit")
#: The further units of nights with scenarios.
LIVE_UNITS = ("live_price_level", "live_price_unit")


@dataclass(frozen=True, kw_only=True)
class NightView(View):
    """The state that a car sees is the `period` (one-hot), the `energy` it needs, and its `limits`.

    Each number is shown over its unit, and a price less its level. Prices and limits begin with the
    coming period. Past periods' prices follow the last, and their limits are shown as zeros.

    With scenarios it also sees the `live_price`, and perhaps `past_prices`, which are in the
    night's order with zeros from the coming period on. If it may discharge, it sees its `reserve`.

    Attributes:
        itemised: whether each period is billed by itself.
        live_parts: the names of those further parts that it has.
    """

    itemised: bool
    energy_unit: float
    power_unit: float
    price_level: float
    price_unit: float
    live_parts: tuple[str, ...] = ()
    live_price_level: float = 0.0
    live_price_unit: float = 1.0

    @property
    def units(self) -> dict[str, float]:
        names = UNITS + LIVE_UNITS if "live_price" in self.live_parts else UNITS
        return {name: getattr(self, name) for name in names}

    @cached_property
    def places(self) -> dict[str, slice]:
        """Where each part but the extras lies, by name."""
        places, end = {"price": slice(0, self.price)} if self.price else {}, self.price
        for name, size in _state_sizes(self.steps, self.live_parts).items():
            places[name] = slice(end, end + size)
            end += size
        return places

    def converted(self, observations: Floats, source: View, learning: bool) -> Floats:
        if not isinstance(source, NightView) or source.places != self.places:
            raise InputError(
                "This policy was made for nights of other periods, or that show other things, such "
                "as prices or a reserve."
            )
        if learning and source.itemised != self.itemised:
            raise InputError("This policy was made for the other way of billing a night.")
        if source.units == self.units:
            return observations
        converted = observations.copy()
        converted[..., self.places["energy"]] *= source.energy_unit / self.energy_unit
        converted[..., self.places["limits"]] *= source.power_unit / self.power_unit
        prices = observations[..., : self.price] * source.price_unit + source.price_level
        converted[..., : self.price] = (prices - self.price_level) / self.price_unit
        if reserve := self.places.get("reserve"):
            converted[..., reserve] *= source.energy_unit / self.energy_unit
        for name in self.places.keys() & {"live_price", "past_prices"}:
            place = self.places[name]
            live = observations[..., place] * source.live_price_unit + source.live_price_level
            converted[..., place] = (live - self.live_price_level) / self.live_price_unit
        if past := self.places.get("past_prices"):
            converted[..., past] *= np.arange(self.steps) < self.period(observations)
        return converted

    def in_units(self, actions: Floats, observations: Floats | None) -> Floats:
        if observations is None:
            raise InputError("On nights an action answers an observation. Call act first.")
        least, most = self.bounds(observations)
        return np.asarray(least + (actions + 1) / 2 * (most - least))

    def describe(self) -> dict[str, Any]:
        night = [self.steps, self.itemised, *self.units.values()]
        live_parts = {"live_parts": list(self.live_parts)} if self.live_parts else {}
        return {"view": [self.price, self.extra], "night": night} | live_parts

    def is_last_step(self, observations: Floats, step_number: int) -> Flags:
        return np.asarray(self.period(observations)[:, 0, 0] + 1 == self.steps)

    def require_in_step(self, observations: Floats) -> None:
        if len(observations) > 1 and np.ptp(self.period(observations)):
            raise InputError(
                "These copies are in different periods of their nights, and a team learns in all "
                "of them at once. Reset every copy together."
            )

    def period(self, observations: Floats) -> Integers:
        """Return the coming period of `observations` (..., k), as (..., 1)."""
        return np.asarray(observations[..., self.places["period"]].argmax(-1, keepdims=True))

    def _limits_and_need(self, observations: Floats) -> tuple[Floats, Floats]:
        limits = observations[..., self.places["limits"]].astype(float) * self.power_unit
        return limits, observations[..., self.places["energy"]].astype(float) * self.energy_unit

    def bounds(self, observations: Floats) -> tuple[Floats, Floats]:
        """Return the least and the most energy that each car may take now, each (..., 1)."""
        limits, need = self._limits_and_need(observations)
        later, place = limits[..., 1:].sum(-1, keepdims=True), self.places.get("reserve")
        reserve = observations[..., place].astype(float) * self.energy_unit if place else 0.0
        return allowed_range(need, limits[..., :1], later, reserve)

    def unpack(self, observations: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the limits, the need and any prices, in the game's units and the night's order."""
        limits, need = self._limits_and_need(observations)
        order = (np.arange(self.steps) - self.period(observations)) % self.steps
        prices = np.take_along_axis(observations, order[..., : self.price], -1).astype(float)
        prices = prices * self.price_unit + self.price_level
        return np.take_along_axis(limits, order, -1), need[..., 0], prices


def _state_sizes(periods: int, live_parts: Sequence[str]) -> dict[str, int]:
    """Return the number of entries in each part of the state that a car sees, in their order."""
    optional = {"live_price": 1, "past_prices": periods, "reserve": 1}
    require_known("part of an observation", live_parts, optional)
    shown = {name: size for name, size in optional.items() if name in live_parts}
    return {"period": periods, "energy": 1, "limits": periods} | shown


def night_view(
    price: int,
    extra: int,
    periods: int,
    itemised: bool,
    *units: float,
    live_parts: Sequence[str] = (),
) -> NightView:
    """Return the view of a night with these `units`, in the order of `UNITS` and `LIVE_UNITS`."""
    names = UNITS + LIVE_UNITS if "live_price" in live_parts else UNITS
    named: dict[str, Any] = dict(zip(names, units, strict=True))
    state = sum(_state_sizes(periods, live_parts).values())
    return NightView(
        price, extra, state, periods, itemised=itemised, live_parts=tuple(live_parts), **named
    )


def to_share(amount: Floats, least: Floats, most: Floats) -> Floats:
    """Return the action in [-1, 1] that comes nearest to taking the energy `amount`."""
    return np.clip(2 * ratio(amount - least, most - least) - 1, -1.0, 1.0)
