"""Our learner for nights: model-predictive control, on models that it fits to its own nights."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nash_agents.learners.base import Learner
from nash_agents.learners.parts.night_model import NightModel, NightRecord, Outlook
from nash_agents.learners.parts.night_reader import NightReader
from nash_agents.learners.parts.price_forecast import PriceForecast
from nash_agents.learners.parts.price_model import PriceModel
from nash_agents.learners.parts.price_recall import PriceRecall
from nash_env.errors import InputError
from nash_env.nights.observation import NightView
from nash_env.nights.sets import Cases
from nash_env.numerics.arrays import Floats, as_amount, as_count
from nash_env.observation import View
from nash_env.system.memory import require_memory

#: Outlooks are kept for use again until they number this many, over all seeds and agents.
_KEPT_OUTLOOKS = 2**15
#: An option further from 1 than this factor would leave the fits no digits to work with.
_WIDEST = 1e6


@dataclass(eq=False, kw_only=True)
class MPC(Learner):
    """In each period it forecasts, plans the rest of the night, and takes the first step.

        bill ≈ x·(p + ρπ + κm + q·x) + s·(energy missing on leaving early)       (43)
        plan = argmin Σ h·x·(p + ρπ + κm + q·x − s)                              (48)

    π is the announced plus the live price, m the load of a sample of cars that plan as it does,
    and h its chance of still being there. The numbers are those of docs/equations.md.
    """

    view: NightView
    start: str | ArrayLike = "centre"
    #: (44) How many nights of live prices it remembers.
    memory_nights: int = 365
    #: (44) The weight of a prior, in nights or in bills.
    ridge: float = 0.01
    #: (45) Of n remembered nights, at least neighbours·√n count as similar to tonight.
    neighbours: float = 0.7
    #: (45) How many standard errors of an estimate are put down to noise.
    caution: float = 2.0
    #: (49) How many of its own stays stand for the others', and their steps in each period.
    stays: int = 24
    iterations: int = 3
    #: (50) Night n's probes are within probe_width·n^-probe_decay of each period's limit.
    probe_width: float = 0.1
    probe_decay: float = 0.25
    #: (51) The noise of a bill for no energy, as a share of that for a typical amount.
    noise_floor: float = 0.1
    #: (52) The weight, in bills, of the prior that neighbouring periods have the same price.
    smoothness: float = 1.0

    observes = True
    expects_price = True
    by_period = True
    needs_nights = True
    knows = "that its bill is near a price for each period plus one curvature"

    def begin(self) -> None:
        self._check_options()
        view, shape = self.view, (*self.sets.shape[:2], self.view.steps)
        self._reader, forecast = NightReader(view), None
        if "live_price" in view.live_parts:
            forecast = PriceForecast(
                shape, self.memory_nights, self.neighbours, self.ridge, self.caution
            )
        bill = PriceModel(shape, self.smoothness, self.ridge, self.noise_floor)
        discharges = "reserve" in view.live_parts
        self.model = NightModel(shape, bill, forecast, discharges, self.stays, self.iterations)
        self.tonight = NightRecord(shape)
        self._outlooks: dict[bytes, Outlook] = {}
        self._recall = PriceRecall()

    def propose(self) -> Floats:
        observations, night = self.observed(), self.tonight
        period, reading = int(self.view.period(observations).max()), self._reader.read(observations)
        if period == 0:
            night.periods, night.announced = 0, reading.announced
            night.limits, night.energy, night.depth = reading.limits, reading.need, reading.reserve
        night.live = reading.live_prices(night.live, period)
        outlook = self._outlook(reading.announced, night.live[..., : period + 1])
        car = reading.limits[None], reading.need[None], reading.reserve[None]
        planned = self.model.amounts(outlook, period, *car)[0]

        width = self.probe_width * (self.model.bill.nights + 1) ** -self.probe_decay  # (50)
        limit = np.minimum(reading.limits[..., period], night.energy + night.depth)
        probe = width * limit * (2 * self.random.uniform(1)[..., 0] - 1)
        actions = self._reader.actions(planned + probe, observations)

        taken = self.view.in_units(actions, observations)[..., 0] / self._reader.amount_unit
        night.taken[..., period] = taken
        night.needs[..., period] = reading.need - taken
        night.loads[..., period] = outlook.loads[..., period]
        night.has_stay[..., period] = reading.limits.any(-1)
        return actions

    def update(self, costs: Floats) -> None:
        period, night = int(self.view.period(self.observed()).max()), self.tonight
        night.costs[..., period] = costs[..., 0]
        if night.periods == period:  # one that joins in mid-night learns from the next night on
            night.periods += 1
        if night.periods == self.view.steps:
            self.model.opening_loads = self._outlook(night.announced, night.live[..., :1]).loads
            self.model.learn(night, self.view.itemised, self.caution)
            self._outlooks.clear()
            self._recall.forget()
            night.periods = 0

    @property
    def strategy(self) -> Floats:
        actions, _ = self._answer(self.observed()[None], self.tonight.live[None])
        return np.asarray(actions[0])

    @property
    def recalls_questions(self) -> bool:
        parts = self.view.live_parts
        return "live_price" in parts and "past_prices" not in parts

    def respond(self, observations: Floats) -> Floats:
        return np.asarray(self.respond_many(observations[None])[0])

    def respond_many(self, observations: Floats) -> Floats:
        """Return the actions for M `observations`, and note any prices that later ones hide."""
        if not self.recalls_questions:
            none_needed = np.zeros((len(observations), *self.tonight.live.shape))
            return self._answer(observations, none_needed)[0]
        periods = self.view.period(observations).max((1, 2, 3))
        earlier = self._recall.earlier_prices(observations, periods, self.tonight)
        actions, prices = self._answer(observations, earlier)
        self._recall.keep(observations, periods, prices)
        return actions

    def _answer(self, observations: Floats, earlier_live: Floats) -> tuple[Floats, Floats]:
        """Return the actions for M `observations`, and each row's live prices up to now."""
        periods = self.view.period(observations).max((1, 2, 3))
        live, amounts = np.zeros(earlier_live.shape), np.zeros(observations.shape[:-1])
        for period in np.unique(periods).tolist():
            rows = np.flatnonzero(periods == period)
            reading = self._reader.read(observations[rows])
            live[rows] = reading.live_prices(earlier_live[rows], period)
            alike: dict[bytes, list[int]] = {}
            for place, row in enumerate(rows):
                alike.setdefault(_key(reading.announced[place], live[row]), []).append(place)
            for places in alike.values():
                same = rows[places]
                so_far = live[same[0], ..., : period + 1]
                outlook = self._outlook(reading.announced[places[0]], so_far)
                cars = reading.limits[places], reading.need[places], reading.reserve[places]
                amounts[same] = self.model.amounts(outlook, period, *cars)
        return self._reader.actions(amounts, observations), live

    def whole_strategies(self, cases: Sequence[Cases], announced: Floats) -> Floats:
        """Return what each agent takes for each stay in each scenario, (S, N, K, scenarios, d)."""
        tree, shape, unit = cases[0].tree, self.tonight.live.shape, self._reader.amount_unit
        limits = np.stack([own.needs.limits for own in cases], 1)[:, :, None] / unit
        energies = np.stack([own.needs.energy for own in cases], 1)[:, :, None] / unit
        most_needed = np.stack([own.needs.most_needed for own in cases], 1)[:, :, None] / unit
        size = math.prod(shape) * len(limits) * len(tree.chances)
        require_memory(32 * size, f"Scoring {shape[1]:,} agents on every stay and scenario")
        shown, live = self._reader.announced(announced, shape), self._reader.live(tree.scenarios)

        taken = np.zeros((len(tree.parents), len(limits), *shape[:2]))
        outlooks: dict[int, Outlook] = {}
        needs_after = {-1: np.broadcast_to(energies, taken.shape[1:])}
        for node, (period, parent) in enumerate(zip(tree.periods, tree.parents, strict=True)):
            so_far = live[tree.examples[node], : period + 1] + np.zeros((*shape[:2], 1))
            outlooks[node] = self.model.outlook(outlooks.get(parent), shown, so_far)
            needs = needs_after[parent]
            reserves = most_needed - needs
            taken[node] = self.model.amounts(outlooks[node], int(period), limits, needs, reserves)
            needs_after[node] = needs - taken[node]
        return tree.by_scenario(unit * taken.transpose(2, 3, 1, 0))

    def _outlook(self, announced: Floats, live: Floats) -> Outlook:
        """Return the model's outlook after the `live` prices so far, reusing earlier ones."""
        seen = live.shape[-1]
        while seen and _key(announced, live[..., :seen]) not in self._outlooks:
            seen -= 1
        outlook = self._outlooks.get(_key(announced, live[..., :seen]))
        for length in range(seen + 1, live.shape[-1] + 1):
            if len(self._outlooks) * math.prod(live.shape[:2]) > _KEPT_OUTLOOKS:
                self._outlooks.clear()
            outlook = self.model.outlook(outlook, announced, live[..., :length])
            self._outlooks[_key(announced, live[..., :length])] = outlook
        assert outlook is not None
        return outlook

    def _check_options(self) -> None:
        if not (isinstance(self.start, str) and self.start == "centre"):
            raise InputError("mpc spreads its first night's energy evenly, and takes no start.")
        for name in ("memory_nights", "stays", "iterations"):
            as_count(getattr(self, name), name)
        for name in ("ridge", "caution", "noise_floor", "smoothness"):
            if not 1 / _WIDEST <= as_amount(getattr(self, name), name) <= _WIDEST:
                raise InputError(f"{name} must lie between {1 / _WIDEST:g} and {_WIDEST:g}.")
        for name in ("neighbours", "probe_width", "probe_decay"):
            if as_amount(getattr(self, name), name) > _WIDEST:
                raise InputError(f"{name} must be at most {_WIDEST:g}.")

    @classmethod
    def footprint(cls, options: Mapping[str, Any], d: int, view: View) -> tuple[float, float]:
        stays, iterations, nights = (
            as_count(options.get(name, getattr(cls, name)), name)
            for name in ("stays", "iterations", "memory_nights")
        )
        if "live_price" not in getattr(view, "live_parts", ()):
            nights = 0
        periods = view.steps
        seconds = periods * (3e-8 * stays * iterations + 1e-9 * nights)
        return seconds, 8.0 * periods * (8 * periods + 8 * stays + 4 * nights + 50)


def _key(announced: Floats, live: Floats) -> bytes:
    return announced.tobytes() + live.tobytes()
