"""The ways in which a fleet may charge, and what one comes to."""

from dataclasses import dataclass

import numpy as np

from nash_env.equilibrium.social import social_optimum
from nash_env.equilibrium.solving import solve
from nash_env.games.base import Game
from nash_env.games.charging import ChargingGame
from nash_env.nights import Nights
from nash_env.numerics.arrays import Floats
from nash_env.sets.filling import fill_in_order

ARRIVAL, EVENLY, CHEAPEST = "charge on arrival", "spread evenly", "cheapest hours"
EQUILIBRIUM, OPTIMUM, LIMITED = "equilibrium", "social optimum", "limited equilibrium"


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one way of charging comes to in a night. Money is in the currency of the prices.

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
        spot_bill: The part of the bill that is the spot price. The rest is the slope.
        bills: The bill of each car or stay, (N or K,).
        paying_more: How many of a night's drivers have higher `bills` than if all charged on
            arrival.
        peaks_kw: The nights' peaks of which `total_peak_kw` is the mean.
        file_peaks_kw: In a game of nights, the same for the file's own nights; and otherwise None.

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


def ways_to_charge(game: Game, spot: Floats, rules: bool) -> dict[str, Floats]:
    """The profiles of each way, in a charging game or on nights, with no limits or days."""
    cars = game.pool if isinstance(game, Nights) else game
    assert isinstance(cars, ChargingGame)
    ways = {ARRIVAL: fill_in_order(cars.sets)}
    if rules:
        # Rounded, so that the quarters of one hour's price tie, and the earliest is filled first.
        ways |= {EVENLY: cars.sets.centre, CHEAPEST: fill_in_order(cars.sets, np.round(spot, 10))}
    return ways | {EQUILIBRIUM: solve(game).actions, OPTIMUM: social_optimum(game).actions}


def paying_more(bills: Floats, before: Floats) -> int:
    """How many bills have risen by more than the solver's rounding."""
    return int((bills > before + 1e-7 * np.abs(before).max()).sum())
