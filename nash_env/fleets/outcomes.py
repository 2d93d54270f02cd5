"""The ways in which a fleet may charge, and `Outcome`, the loads and bills that one way gives."""

from dataclasses import dataclass

import numpy as np

from nash_env.equilibrium.social import social_optimum
from nash_env.equilibrium.solving import solve
from nash_env.games.base import Game
from nash_env.games.charging import ChargingGame
from nash_env.nights import Nights
from nash_env.numerics.arrays import Floats
from nash_env.sets.filling import fill_in_order

# The names of the ways of charging, which are the keys of `Fleet.outcomes()`.
ARRIVAL = "charge on arrival"
EVENLY = "spread evenly"
CHEAPEST = "cheapest hours"
EQUILIBRIUM = "equilibrium"
OPTIMUM = "social optimum"
LIMITED = "limited equilibrium"


@dataclass(frozen=True, eq=False)
class Outcome:
    """The loads and bills of one way of charging, for a night. Money is in the prices' currency.

    Where nights differ, in their cars or their prices, each figure is a mean over them. A load
    is a mean over a period, so shorter spikes do not show in a peak.

    Attributes:
        actions: kWh for each car, or each stay of a pool, and each period, (N or K, d).
        load_kw: The fleet's load, (d,).
        peak_kw: The fleet's highest load.
        total_peak_kw: The highest load of the fleet and the base load together.
        bill: What the fleet pays for its energy.
        cost: The bill plus battery wear, which is the sum of the game's costs.
        tolls: Under a limit, the toll per kWh in each period, (d,). No other figure includes it.
        tolls_unique: Whether no other tolls would lead to the same charging.
        spot_bill: The part of the bill that is the spot price. The rest comes from the slope.
        bills: The bill of each car or stay, (N or K,).
        paying_more: How many of a night's drivers have higher `bills` than if all charged on
            arrival.
        peaks_kw: The nights' peaks of which `total_peak_kw` is the mean.
        file_peaks_kw: In a game of nights, the peaks of the file's own nights; otherwise None.

    >>> import tempfile
    >>> from nash_env import fleets
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fleets.build_fleet(*fleets.write_sample(folder)).outcomes()["equilibrium"].load_kw.shape
    (24,)
    """

    actions: Floats
    load_kw: Floats
    peak_kw: float
    total_peak_kw: float
    bill: float
    cost: float
    tolls: Floats | None
    tolls_unique: bool
    spot_bill: float
    bills: Floats
    paying_more: float
    peaks_kw: Floats
    file_peaks_kw: Floats | None = None


def compute_profiles(game: Game, spot: Floats, include_rules: bool) -> dict[str, Floats]:
    """Return the cars' profiles, (cars, periods), under each way of charging, by its name.

    The names are "charge on arrival", "equilibrium" and "social optimum". `include_rules` adds
    "spread evenly", and "cheapest hours" by the `spot` prices, (periods,). `game` is a charging
    game or a game of nights, without limits or days. On nights, a row is a stay of the pool.
    """
    cars = game.pool if isinstance(game, Nights) else game
    assert isinstance(cars, ChargingGame)
    profiles = {ARRIVAL: fill_in_order(cars.sets)}
    if include_rules:
        profiles[EVENLY] = cars.sets.centre
        # Rounded, so that the quarters of one hour's price tie, and the earliest is filled first.
        profiles[CHEAPEST] = fill_in_order(cars.sets, np.round(spot, 10))
    profiles[EQUILIBRIUM] = solve(game).actions
    profiles[OPTIMUM] = social_optimum(game).actions
    return profiles


def count_higher_bills(bills: Floats, old_bills: Floats) -> int:
    """Count the `bills` that exceed their `old_bills` by more than the solver's rounding.

    The two arrays are compared entry by entry. Rounding is 1e-7 of the largest absolute old bill.
    """
    return int((bills > old_bills + 1e-7 * np.abs(old_bills).max()).sum())
