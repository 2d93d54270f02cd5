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
    """What each agent has seen of one night, in the units of a `NightReader`.

    `energy` and `depth` are (seeds, agents), and the other arrays are (seeds, agents, periods).

    Attributes:
        periods: the number of periods played, counted from the night's first.
        limits, energy, depth: the stay as it began: the most that the car may take in each period,
            the energy that it needs, and the energy that its battery could give back.
        announced, live: the announced and the live prices.
        has_stay: whether the car had any period of its stay left.
        taken, needs: the amount that the car took in each period, and its need after that.
        loads, costs: the load that the agent expected of the other cars, and its bill.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        """Start a record of one night's stay, prices, amounts and bills, with every entry zero.

        `shape` is (seeds, agents, periods).
        """
        self.periods = 0
        self.energy, self.depth = np.zeros((2, *shape[:-1]))
        self.limits, self.announced, self.live = np.zeros((3, *shape))
        self.has_stay = np.zeros(shape, np.bool_)
        self.taken, self.needs, self.loads, self.costs = np.zeros((4, *shape))


class Outlook(NamedTuple):
    """What each agent expects of the rest of a night, as seen from one period.

    The first three arrays are (seeds, agents, periods). Their entries for past periods are unused.

    Attributes:
        aims: −(p + ρπ + κm − s)/2q, the amounts that the car would take if it had no constraints.
        loads: m, the other cars' expected mean amounts.
        innovations: the expected innovations of the live price, as `PriceForecast` defines them.
        needs: what each car of the agent's sample needs after this period, (cars, seeds, agents).
    """

    aims: Floats
    loads: Floats
    innovations: Floats
    needs: Floats


class NightModel(Part):
    """The models of the bill, of any live price and of early departures, and a sample of cars.

    Args:
        shape: (seeds, agents, periods).
        bill: the model (43) of the bill.
        forecast: the forecast of the live price, or None in a game that has no live price.
        discharges: whether a car may give energy back.
        stays: the number of the agent's own last stays that stand for the other cars.
        iterations: the number of steps toward those cars' equilibrium load in each period.

    Attributes:
        departures: the counts of early departures.
        limits, energies, depths: the sample of stays, as in `NightRecord`, with a first axis of
            length `stays`.
        opening_loads: the load that was expected of the sample when the last night began. The next
            night's iteration starts from there.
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
        """Start a model of nights that has seen no departures, and whose past stays are empty.

        Args:
            shape: (seeds, agents, periods).
            bill: the model of the bill. It is stored, not copied, and so is `forecast`.
            forecast: the forecast of the live price, or None in a game that has no live price.
            discharges: whether a car may give energy back.
            stays: the number of the agent's own last stays that stand for the other cars.
            iterations: the number of steps toward those cars' equilibrium load in each period.
        """
        self.bill = bill
        self.departures = Departures(shape)
        if forecast is not None:  # a public attribute is saved state, which cannot be None
            self.forecast = forecast
        self._has_live_prices = forecast is not None
        self._discharges = discharges
        self._iterations = iterations
        self.limits = np.zeros((stays, *shape))
        self.energies, self.depths = np.zeros((2, stays, *shape[:-1]))
        self.opening_loads = np.zeros(shape)

    def outlook(self, previous: Outlook | None, announced: Floats, live: Floats) -> Outlook:
        """Forecast prices and the other cars' load from period t on, and return the new outlook.

        `previous` is the outlook of period t - 1, or None for t = 0. `announced` holds the whole
        night's prices, (seeds, agents, periods), and `live` those so far, (seeds, agents, t + 1).
        Neither the model nor `previous` changes.
        """
        period = live.shape[-1] - 1
        # Before the first night, the sample is one empty stay.
        n_cars = min(max(self.bill.nights, 1), len(self.limits))
        if previous is None:
            loads = self.opening_loads.copy()
            innovations = np.zeros(announced.shape)
            needs = self.energies[:n_cars]
        else:
            loads = previous.loads.copy()
            innovations = previous.innovations
            needs = previous.needs

        shown_prices = announced
        if self._has_live_prices:  # (45) and (46)
            forecast, innovations = self.forecast.predict(live, innovations)
            shown_prices = announced + forecast
        aims = -self.bill.net_prices(shown_prices) / (2 * self.bill.curvature)
        feedback = self.bill.crowding / (2 * self.bill.curvature)

        # (49): let the sample of cars plan against its own load. This changes `loads` in place.
        reserves = self.energies[:n_cars] + self.depths[:n_cars] - needs
        taken = settle_load(
            self.limits[:n_cars], needs, reserves, self.departures.hazards, aims, period,
            self._discharges, feedback, self._iterations, loads,
        )  # fmt: skip
        return Outlook(aims - feedback * loads, loads, innovations, needs - taken)

    def amounts(
        self, outlook: Outlook, period: int, limits: Floats, needs: Floats, reserves: Floats
    ) -> Floats:
        """Return the energy that each of several cars takes in `period`, by its cheapest plan.

        `limits` are the cars' charging limits, (cars, seeds, agents or 1, periods). `needs` are the
        energies that they still need, and `reserves` what they could give back. Those two and the
        result are (cars, seeds, agents). Each agent plans for its cars on its own `outlook`. The
        plan is equation (48) of docs/equations.md.
        """
        limits, needs, reserves = map(np.ascontiguousarray, (limits, needs, reserves))
        hazards = self.departures.hazards
        return first_amounts(
            limits, needs, reserves, hazards, outlook.aims, period, self._discharges
        )

    def learn(self, night: NightRecord, itemised: bool, caution: float) -> None:
        """Learn from a whole `night`: its stay, live prices, early departures and bills.

        The stay replaces the oldest of the sample, and the models of prices and of the bill are
        fitted again. `itemised` says whether each period was billed by itself. A curvature that is
        estimated as 0 is raised to `caution` standard errors, by equation (52) of
        docs/equations.md.
        """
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
