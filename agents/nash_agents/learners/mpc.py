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

#: The cache of outlooks is emptied when it holds more than this many, over all seeds and agents.
_MAX_CACHED_OUTLOOKS = 2**15
#: An option further from 1 than this factor would make the fits lose all numerical accuracy.
_MAX_OPTION_FACTOR = 1e6


@dataclass(eq=False, kw_only=True)
class MPC(Learner):
    """In each period, a car forecasts prices, plans the rest of its stay, and takes the first step.

        bill ≈ x·(p + ρπ + κm + q·x) + s·(energy missing on leaving early)       (43)
        plan = argmin Σ h·x·(p + ρπ + κm + q·x − s)                              (48)

    x is the amount charged in a period, π the announced plus the live price, m the load of a sample
    of cars that plan in the same way, and h the car's chance of still being there. The coefficients
    p, ρ, κ, q and s are fitted after each night. The equation numbers are those of
    docs/equations.md.

    Attributes:
        model: all that has been learned from earlier nights.
        tonight: the record of the night that is being played.
    """

    view: NightView
    start: str | ArrayLike = "centre"
    #: (44) How many nights of live prices a car remembers.
    memory_nights: int = 365
    #: (44) The weight of a prior, in nights or in bills.
    ridge: float = 0.01
    #: (45) Of n remembered nights, at least neighbours·√n count as similar to tonight.
    neighbours: float = 0.7
    #: (45) How many standard errors of an estimate are put down to noise.
    caution: float = 2.0
    #: (49) How many of a car's past stays stand in for other cars, and their steps in each period.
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
    knows = "that its bill is about linear in its charging, plus one quadratic term"

    def begin(self) -> None:
        """Check the options, and set up an untrained `model` and an empty record of `tonight`."""
        self._check_options()
        view = self.view
        shape = (*self.sets.shape[:2], view.steps)
        self._reader = NightReader(view)
        forecast = None
        if "live_price" in view.live_parts:
            forecast = PriceForecast(
                shape, self.memory_nights, self.neighbours, self.ridge, self.caution
            )
        bill = PriceModel(shape, self.smoothness, self.ridge, self.noise_floor)
        discharges = "reserve" in view.live_parts
        self.model = NightModel(shape, bill, forecast, discharges, self.stays, self.iterations)
        self.tonight = NightRecord(shape)
        self._outlook_cache: dict[bytes, Outlook] = {}
        self._recall = PriceRecall()

    def propose(self) -> Floats:
        """Return this period's actions in [-1, 1], (seeds, agents, 1): the plan, with a probe.

        -1 and 1 are the least and the most that a car may take. The probe is drawn at random. What
        the car observes and takes is recorded in `tonight`, and its forecast is cached.
        """
        observations = self.observed()
        night = self.tonight
        period = int(self.view.period(observations).max())
        reading = self._reader.read(observations)
        if period == 0:
            night.periods = 0
            night.announced = reading.announced
            night.limits = reading.limits
            night.energy = reading.need
            night.depth = reading.reserve
        night.live = reading.live_prices(night.live, period)

        # (48): plan the rest of the stay. The new first axis is a batch of one car.
        outlook = self._cached_outlook(reading.announced, night.live[..., : period + 1])
        planned = self.model.amounts(
            outlook, period, reading.limits[None], reading.need[None], reading.reserve[None]
        )[0]

        # (50): add a probe to the plan's first amount.
        width = self.probe_width * (self.model.bill.nights + 1) ** -self.probe_decay
        limit = np.minimum(reading.limits[..., period], night.energy + night.depth)
        probe = width * limit * (2 * self.random.uniform(1)[..., 0] - 1)
        actions = self._reader.to_actions(planned + probe, observations)

        taken = self.view.to_game_units(actions, observations)[..., 0] / self._reader.amount_unit
        night.taken[..., period] = taken
        night.needs[..., period] = reading.need - taken
        night.loads[..., period] = outlook.loads[..., period]
        night.has_stay[..., period] = reading.limits.any(-1)
        return actions

    def update(self, costs: Floats) -> None:
        """Record this period's `costs`, (seeds, agents, 1), in `tonight`, the night's record.

        After a night that was played from its first period, add that record to `model` and fit it
        again. The cached forecasts, and the prices that `respond_many` remembered, are dropped.
        """
        period = int(self.view.period(self.observed()).max())
        night = self.tonight
        night.costs[..., period] = costs[..., 0]
        # A learner that joins in mid-night counts no periods, and learns from the next night on.
        if night.periods == period:
            night.periods += 1
        if night.periods == self.view.steps:
            opening_outlook = self._cached_outlook(night.announced, night.live[..., :1])
            self.model.opening_loads = opening_outlook.loads
            self.model.learn(night, self.view.itemised, self.caution)
            self._outlook_cache.clear()
            self._recall.forget()
            night.periods = 0

    @property
    def strategy(self) -> Floats:
        """The planned actions for this period's observations, with no probe, (seeds, agents, 1)."""
        actions, _ = self._plan_actions(self.observed()[None], self.tonight.live[None])
        return np.asarray(actions[0])

    @property
    def remembers_last_observations(self) -> bool:
        """Whether observations hide earlier live prices, which `respond_many` must then recall."""
        parts = self.view.live_parts
        return "live_price" in parts and "past_prices" not in parts

    def respond(self, observations: Floats) -> Floats:
        """Return the planned actions, (seeds, agents, 1), for `observations`, with no probe.

        Nothing is learned, but live prices may be remembered, as in `respond_many`.
        """
        return np.asarray(self.respond_many(observations[None])[0])

    def respond_many(self, observations: Floats) -> Floats:
        """Return the planned actions, with no probe, for a batch of `observations`.

        They are (batch, seeds, agents, features), and the result is (batch, seeds, agents, 1), in
        [-1, 1]. Forecasts are cached. If the game's observations hide earlier live prices, this
        remembers their prices for the next call, and raises InputError for a period whose earlier
        prices have not been seen.
        """
        if not self.remembers_last_observations:
            unused_prices = np.zeros((len(observations), *self.tonight.live.shape))
            return self._plan_actions(observations, unused_prices)[0]
        periods = self.view.period(observations).max((1, 2, 3))
        earlier_live = self._recall.earlier_prices(observations, periods, self.tonight)
        actions, live = self._plan_actions(observations, earlier_live)
        self._recall.remember(observations, periods, live)
        return actions

    def _plan_actions(self, observations: Floats, earlier_live: Floats) -> tuple[Floats, Floats]:
        """Plan the rest of the night for each of a batch of `observations`, with no probe.

        The forecasts that this needs are added to the cache of outlooks.

        Args:
            observations: (batch, seeds, agents, features). Entries may be in different periods.
            earlier_live: the live prices of earlier periods, (batch, seeds, agents, periods). They
                are used only if the observations do not show them.

        Returns:
            The actions in [-1, 1], (batch, seeds, agents, 1), and each entry's live prices up to
            its period, followed by zeros, in the shape of `earlier_live`.
        """
        periods = self.view.period(observations).max((1, 2, 3))
        live = np.zeros(earlier_live.shape)
        amounts = np.zeros(observations.shape[:-1])
        for period in np.unique(periods).tolist():
            entries = np.flatnonzero(periods == period)
            reading = self._reader.read(observations[entries])
            live[entries] = reading.live_prices(earlier_live[entries], period)

            # Entries with the same prices share an outlook. A position is an index into `reading`.
            positions_by_prices: dict[bytes, list[int]] = {}
            for position, entry in enumerate(entries):
                key = _prices_key(reading.announced[position], live[entry])
                positions_by_prices.setdefault(key, []).append(position)

            for positions in positions_by_prices.values():
                group = entries[positions]
                live_so_far = live[group[0], ..., : period + 1]
                outlook = self._cached_outlook(reading.announced[positions[0]], live_so_far)
                amounts[group] = self.model.amounts(
                    outlook,
                    period,
                    reading.limits[positions],
                    reading.need[positions],
                    reading.reserve[positions],
                )
        return self._reader.to_actions(amounts, observations), live

    def whole_strategies(self, cases: Sequence[Cases], announced: Floats) -> Floats:
        """Return the energy that each agent would take for each stay, in each price scenario.

        `cases` holds each seed's pool of stays and its tree of scenarios, and `announced` the
        prices, (seeds, 1, periods). The result is (seeds, agents, stays, scenarios, periods). Raise
        InputError if it would not fit in memory.
        """
        tree = cases[0].tree
        shape = self.tonight.live.shape
        unit = self._reader.amount_unit
        # These three have the axes (stays, seeds, 1), since all agents of a seed share its pool.
        pools = [seed_cases.needs for seed_cases in cases]
        limits = np.stack([pool.limits for pool in pools], 1)[:, :, None] / unit
        energies = np.stack([pool.energy for pool in pools], 1)[:, :, None] / unit
        max_needs = np.stack([pool.max_needs for pool in pools], 1)[:, :, None] / unit
        result_size = math.prod(shape) * len(limits) * len(tree.chances)
        require_memory(32 * result_size, f"Scoring {shape[1]:,} agents on every stay and scenario")
        announced = self._reader.convert_announced(announced, shape)
        scenarios = self._reader.convert_live(tree.scenarios)

        # Walk the tree of scenarios. Parents come before their children, and a root's parent is -1.
        taken = np.zeros((len(tree.parents), len(limits), *shape[:2]))
        outlooks: dict[int, Outlook] = {}
        needs_after = {-1: np.broadcast_to(energies, taken.shape[1:])}
        for node, (period, parent) in enumerate(zip(tree.periods, tree.parents, strict=True)):
            # Adding zeros repeats the node's prices for every seed and agent.
            live_so_far = scenarios[tree.example_scenarios[node], : period + 1] + np.zeros(
                (*shape[:2], 1)
            )
            outlooks[node] = self.model.outlook(outlooks.get(parent), announced, live_so_far)
            needs = needs_after[parent]
            reserves = max_needs - needs
            taken[node] = self.model.amounts(outlooks[node], int(period), limits, needs, reserves)
            needs_after[node] = needs - taken[node]
        return tree.by_scenario(unit * taken.transpose(2, 3, 1, 0))

    def _cached_outlook(self, announced: Floats, live: Floats) -> Outlook:
        """Return the model's forecast of the rest of the night, given its prices so far.

        The `announced` prices are (seeds, agents, periods), and the `live` ones are
        (seeds, agents, periods so far). Each period's outlook builds on the one before. So this
        starts from the latest period that is in the cache, and adds the later ones to the cache,
        which is emptied when it is full.
        """
        n_cached = live.shape[-1]
        while n_cached and _prices_key(announced, live[..., :n_cached]) not in self._outlook_cache:
            n_cached -= 1
        outlook = self._outlook_cache.get(_prices_key(announced, live[..., :n_cached]))
        for n_periods in range(n_cached + 1, live.shape[-1] + 1):
            if len(self._outlook_cache) * math.prod(live.shape[:2]) > _MAX_CACHED_OUTLOOKS:
                self._outlook_cache.clear()
            outlook = self.model.outlook(outlook, announced, live[..., :n_periods])
            self._outlook_cache[_prices_key(announced, live[..., :n_periods])] = outlook
        assert outlook is not None
        return outlook

    def _check_options(self) -> None:
        """Raise InputError if `start` is not "centre", or an option has the wrong type or range."""
        if not (isinstance(self.start, str) and self.start == "centre"):
            raise InputError(
                "mpc spreads its first night's energy evenly, and takes no start. Leave start out."
            )
        for name in ("memory_nights", "stays", "iterations"):
            as_count(getattr(self, name), name)
        smallest = 1 / _MAX_OPTION_FACTOR
        largest = _MAX_OPTION_FACTOR
        for name in ("ridge", "caution", "noise_floor", "smoothness"):
            if not smallest <= as_amount(getattr(self, name), name) <= largest:
                raise InputError(f"{name} must lie between {smallest:g} and {largest:g}.")
        for name in ("neighbours", "probe_width", "probe_decay"):
            if as_amount(getattr(self, name), name) > largest:
                raise InputError(f"{name} must be at most {largest:g}.")

    @classmethod
    def footprint(cls, options: Mapping[str, Any], d: int, view: View) -> tuple[float, float]:
        """Estimate one agent's seconds for a step, and its bytes of memory, as a pair.

        They grow with the periods of a night in `view`, and with `stays`, `iterations` and
        `memory_nights` in `options`. `d` is unused.
        """
        stays, iterations, nights = (
            as_count(options.get(name, getattr(cls, name)), name)
            for name in ("stays", "iterations", "memory_nights")
        )
        if "live_price" not in getattr(view, "live_parts", ()):
            nights = 0
        periods = view.steps
        seconds = periods * (3e-8 * stays * iterations + 1e-9 * nights)
        n_bytes = 8.0 * periods * (8 * periods + 8 * stays + 4 * nights + 50)
        return seconds, n_bytes


def _prices_key(announced: Floats, live: Floats) -> bytes:
    """Return the bytes of two arrays of prices, joined, for use as a key of a dict."""
    return announced.tobytes() + live.tobytes()
