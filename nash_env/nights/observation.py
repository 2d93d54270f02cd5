"""The layout and units of a car's observation on nights, and how to read its stay from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nash_env.errors import InputError, require_known
from nash_env.nights.kernels import allowed_range
from nash_env.numerics.arrays import Flags, Floats, Integers, divide_or_zero
from nash_env.observation import View

#: The names of the constants by which every observation on nights is scaled.
UNITS = ("energy_unit", "power_unit", "price_level", "price_unit")
#: The further units of nights with scenarios.
LIVE_UNITS = ("live_price_level", "live_price_unit")


@dataclass(frozen=True, kw_only=True)
class NightView(View):
    """The layout and the units of an observation on nights.

    A car sees the `period` (one-hot), the `energy` that it needs, and its `limits`. Each number is
    divided by its unit, after a price has had its level subtracted. Prices and limits begin with
    the coming period. The prices of past periods follow the last, and their limits are zeros.

    With scenarios, a car also sees the `live_price`, and perhaps `past_prices`, which are in the
    night's order with zeros from the coming period on. If it may discharge, it sees its `reserve`.

    Attributes:
        itemised: whether each period is billed by itself, and not the whole night at its end.
        energy_unit, power_unit: what the need and the reserve, and the limits, are divided by.
        price_level, price_unit: an announced price is shown as (price - level) / unit.
        live_parts: which of "live_price", "past_prices" and "reserve" the observation has.
        live_price_level, live_price_unit: the level and the unit of live prices.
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
        """The constants by which observations are scaled, by name, such as "energy_unit"."""
        names = UNITS + LIVE_UNITS if "live_price" in self.live_parts else UNITS
        return {name: getattr(self, name) for name in names}

    @cached_property
    def places(self) -> dict[str, slice]:
        """The slice of an observation that holds each part, by name. Extras are not listed.

        In order, the names are "price" if prices are announced, "period", "energy", "limits", and
        whichever of "live_price", "past_prices" and "reserve" are shown.
        """
        places = {"price": slice(0, self.price)} if self.price else {}
        start = self.price
        for name, size in _state_sizes(self.steps, self.live_parts).items():
            places[name] = slice(start, start + size)
            start += size
        return places

    def convert_from(self, observations: Floats, source: View, learning: bool) -> Floats:
        """Convert `observations` from the units of the view `source` to the units of this view.

        Return a new array, or `observations` itself if the units are equal. Raise `InputError` if
        the layouts differ, or if the policy is `learning` and the two games are billed differently.
        """
        if not isinstance(source, NightView) or source.places != self.places:
            raise InputError(
                "This policy was made for nights with another number of periods, or with other "
                "parts in the observation, such as prices or a reserve. Use it on the kind of game "
                "that it was made for, or make a new policy for this game."
            )
        if learning and source.itemised != self.itemised:
            bills = "period" if self.itemised else "night"
            raise InputError(
                "This policy was made for the other way of billing a night. Let it learn in a game "
                f"with bills={bills!r}, or make a new policy for this game."
            )
        if source.units == self.units:
            return observations

        converted = observations.copy()
        converted[..., self.places["energy"]] *= source.energy_unit / self.energy_unit
        converted[..., self.places["limits"]] *= source.power_unit / self.power_unit
        prices = observations[..., : self.price] * source.price_unit + source.price_level
        converted[..., : self.price] = (prices - self.price_level) / self.price_unit
        if reserve_place := self.places.get("reserve"):
            converted[..., reserve_place] *= source.energy_unit / self.energy_unit
        for name in self.places.keys() & {"live_price", "past_prices"}:
            place = self.places[name]
            live = observations[..., place] * source.live_price_unit + source.live_price_level
            converted[..., place] = (live - self.live_price_level) / self.live_price_unit
        if past_place := self.places.get("past_prices"):
            is_past = np.arange(self.steps) < self.period(observations)
            converted[..., past_place] *= is_past
        return converted

    def to_game_units(self, actions: Floats, observations: Floats | None) -> Floats:
        """Convert `actions` in [-1, 1] to the energy that the cars with these `observations` take.

        `actions` and the result are (..., 1), and `observations` is (..., entries). -1 gives the
        least that a car may take now, and 1 the most. Raise `InputError` if `observations` is None.
        """
        if observations is None:
            raise InputError(
                "On nights, an action depends on an observation, and none has been given yet. "
                "Call act first."
            )
        low, high = self.bounds(observations)
        return np.asarray(low + (actions + 1) / 2 * (high - low))

    def describe(self) -> dict[str, Any]:
        """Return this view's sizes, billing and units, as JSON for a policy file's header.

        "view" is [entries for prices, entries for extras], and "night" is [periods, whether each is
        billed by itself, *the units]. "live_parts" lists the optional parts, if there are any.
        """
        header: dict[str, Any] = {
            "view": [self.price, self.extra],
            "night": [self.steps, self.itemised, *self.units.values()],
        }
        if self.live_parts:
            header["live_parts"] = list(self.live_parts)
        return header

    def is_last_step(self, observations: Floats, step_number: int) -> Flags:
        """Return whether each copy's `observations` (copies, agents, entries) show the last period.

        The result is (copies,). `step_number` is not used, because an observation has the period.
        """
        return np.asarray(self.period(observations)[:, 0, 0] + 1 == self.steps)

    def require_in_step(self, observations: Floats) -> None:
        """Raise `InputError` if `observations` (copies, agents, entries) show different periods."""
        if len(observations) > 1 and np.ptp(self.period(observations)):
            raise InputError(
                "These copies are in different periods of their nights, and a team learns in all "
                "of them at once. Reset every copy together."
            )

    def period(self, observations: Floats) -> Integers:
        """Return the coming period that `observations` (..., entries) show, as (..., 1)."""
        return np.asarray(observations[..., self.places["period"]].argmax(-1, keepdims=True))

    def _limits_and_need(self, observations: Floats) -> tuple[Floats, Floats]:
        """Return the charging limits (..., periods) and the need (..., 1) in `observations`.

        Both are converted to the game's units. The limits begin with the coming period, and are
        zero past the end of the night.
        """
        limits = observations[..., self.places["limits"]].astype(float) * self.power_unit
        need = observations[..., self.places["energy"]].astype(float) * self.energy_unit
        return limits, need

    def bounds(self, observations: Floats) -> tuple[Floats, Floats]:
        """Return the least and the most energy that each car may take now, each (..., 1).

        They are worked out from the cars' `observations` (..., entries), in the game's units.
        """
        limits, need = self._limits_and_need(observations)
        later_limits = limits[..., 1:].sum(-1, keepdims=True)
        place = self.places.get("reserve")
        reserve = observations[..., place].astype(float) * self.energy_unit if place else 0.0
        return allowed_range(need, limits[..., :1], later_limits, reserve)

    def unpack(self, observations: Floats) -> tuple[Floats, Floats, Floats]:
        """Read the limits, the need and the announced prices out of `observations` (..., entries).

        All three are in the game's units. The limits and the prices are (..., periods), from the
        night's first period on, and the need is (...). The limits of past periods are 0. If no
        prices are announced, the prices are (..., 0).
        """
        limits, need = self._limits_and_need(observations)
        order = (np.arange(self.steps) - self.period(observations)) % self.steps
        prices = np.take_along_axis(observations, order[..., : self.price], -1).astype(float)
        prices = prices * self.price_unit + self.price_level
        return np.take_along_axis(limits, order, -1), need[..., 0], prices


def _state_sizes(periods: int, live_parts: Sequence[str]) -> dict[str, int]:
    """Return the number of entries in each part of a car's observed state, by name and in order.

    The parts are "period", "energy", "limits", and those of "live_price", "past_prices" and
    "reserve" that `live_parts` names. Any other name raises `InputError`.
    """
    optional = {"live_price": 1, "past_prices": periods, "reserve": 1}
    require_known("part of an observation", live_parts, optional)
    shown = {name: size for name, size in optional.items() if name in live_parts}
    return {"period": periods, "energy": 1, "limits": periods} | shown


def night_view(
    price_size: int,
    extra_size: int,
    periods: int,
    itemised: bool,
    *units: float,
    live_parts: Sequence[str] = (),
) -> NightView:
    """Build the layout and units of a car's observation on a night with this many `periods`.

    Args:
        price_size, extra_size: the number of entries for announced prices, and for extras.
        itemised: whether each period is billed by itself.
        units: what energies and limits are divided by, then the level and the unit of announced
            prices and, with a live price, the level and the unit of that.
        live_parts: which of "live_price", "past_prices" and "reserve" are shown.
    """
    names = UNITS + LIVE_UNITS if "live_price" in live_parts else UNITS
    units_by_name: dict[str, Any] = dict(zip(names, units, strict=True))
    state_size = sum(_state_sizes(periods, live_parts).values())
    return NightView(
        price_size, extra_size, state_size, periods,
        itemised=itemised, live_parts=tuple(live_parts), **units_by_name,
    )  # fmt: skip


def to_normalized_action(amount: Floats, low: Floats, high: Floats) -> Floats:
    """Convert an `amount` of energy to an action in [-1, 1], where -1 takes `low` and 1 `high`.

    An amount outside that range is clipped. Where `low` equals `high`, the action is -1.
    """
    return np.clip(2 * divide_or_zero(amount - low, high - low) - 1, -1.0, 1.0)
