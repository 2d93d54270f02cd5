"""What `mpc` has learned from its own nights, and what it expects of the rest of a night."""

from typing import NamedTuple

import numpy as np

from nash_agents.learners.parts.departures import Departures
from nash_agents.learners.parts.planning import first_amounts, settle_load
from nash_agents.learners.parts.price_forecast import PriceForecast
from nash_agents.learners.parts.price_model import Bills, PriceModel
from nash_agents.state import Part
from nash_env.numerics.arrays import Floats


class NightRecord(Part):
    """What each agent has seen of one night. Arrays by period are (S, N, d).

    Attributes:
        periods: how many periods it has played, counted from the night's first.
        limits, energy, depth: the stay as it began. `depth` is what the battery could give back.
        announced, live: the two prices.
        has_stay: whether the car had any period of its stay left.
        taken, needs, loads, costs: its amount, its need after that, the load that it expected of
            the other cars, and its bill.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.periods = 0
        self.energy, self.depth = np.zeros((2, *shape[:-1]))
        self.limits, self.announced, self.live = np.zeros((3, *shape))
        self.has_stay = np.zeros(shape, np.bool_)
        self.taken, self.needs, self.loads, self.costs = np.zeros((4, *shape))


class Outlook(NamedTuple):
    """What each agent expects in one period. In arrays (S, N, d), earlier periods mean nothing.

    Attributes:
        aims: −(p + ρπ + κm − s)/2q, which its car would take if nothing bound it, (S, N, d).
        loads: m, the other cars' mean amounts, (S, N, d).
        innovations: those that it expects of the live price, (S, N, d).
        needs: what the cars of its sample will still need after this period, (K, S, N).
    """

    aims: Floats
    loads: Floats
    innovations: Floats
    needs: Floats


class NightModel(Part):
    """The models of the bill, of any live price and of early departures, and a sample of cars.

    Attributes:
        limits, energies, depths: the agent's own last `stays` stays, which stand for the others'.
        opening_loads: the loads that they were expected to make when the last night began.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        bill: PriceModel,
        forecast: PriceForecast | None,
        discharges: bool,
        stays: int,
        iterations: int,
    ) -> None:
        self.bill, self.departures = bill, Departures(shape)
        if forecast is not None:
            self.forecast = forecast
        self._has_live_prices = forecast is not None
        self._discharges, self._iterations = discharges, iterations
        self.limits = np.zeros((stays, *shape))
        self.energies, self.depths = np.zeros((2, stays, *shape[:-1]))
        self.opening_loads = np.zeros(shape)

    def outlook(self, before: Outlook | None, announced: Floats, live: Floats) -> Outlook:
        """Return the outlook in period t, from that of the period `before`, or None for t = 0.

        `announced` are the whole night's prices, (S, N, d), and `live` those so far, (S, N, t + 1).
        """
        period, known = live.shape[-1] - 1, min(max(self.bill.nights, 1), len(self.limits))
        if before is None:
            loads, innovations = self.opening_loads.copy(), np.zeros(announced.shape)
            needs = self.energies[:known]
        else:
            loads, innovations, needs = before.loads.copy(), before.innovations, before.needs

        shown_prices = announced
        if self._has_live_prices:  # (45) and (46)
            forecast, innovations = self.forecast.predict(live, innovations)
            shown_prices = announced + forecast
        aims = -self.bill.net_prices(shown_prices) / (2 * self.bill.curvature)
        feedback = self.bill.crowding / (2 * self.bill.curvature)

        reserves = self.energies[:known] + self.depths[:known] - needs  # (49)
        taken = settle_load(
            self.limits[:known], needs, reserves, self.departures.hazards, aims, period,
            self._discharges, feedback, self._iterations, loads,
        )  # fmt: skip
        return Outlook(aims - feedback * loads, loads, innovations, needs - taken)

    def amounts(
        self, outlook: Outlook, period: int, limits: Floats, needs: Floats, reserves: Floats
    ) -> Floats:
        """Return what K cars take in `period`, (K, S, N), by (48). See `first_amounts`."""
        limits, needs, reserves = map(np.ascontiguousarray, (limits, needs, reserves))
        hazards = self.departures.hazards
        return first_amounts(
            limits, needs, reserves, hazards, outlook.aims, period, self._discharges
        )

    def learn(self, night: NightRecord, itemised: bool, caution: float) -> None:
        """Take in a whole `night`, whose bills may be `itemised` by period, and fit again."""
        slot = self.bill.nights % len(self.limits)
        self.limits[slot] = night.limits
        self.energies[slot] = night.energy
        self.depths[slot] = night.depth
        if self._has_live_prices:
            self.forecast.add(night.live)

        leaves = self.departures.add(night.limits, night.has_stay)
        missing = np.where(leaves, night.needs, 0.0)
        shown_prices = night.announced + night.live
        self.bill.add(Bills(night.costs, night.taken, shown_prices, night.loads, missing), itemised)
        self.bill.fit(caution)
