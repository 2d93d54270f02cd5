"""A fleet's game behind a transformer, and under a season of prices."""

from dataclasses import dataclass

import numpy as np

from nash_env.errors import InputError
from nash_env.fleets.days import MOST_DAYS
from nash_env.games.base import Game
from nash_env.games.charging import ChargingGame
from nash_env.games.posted.feasibility import CapacityError, rounded_up
from nash_env.games.posted.posting import with_limits, with_prices
from nash_env.numerics.arrays import Floats, as_amount, as_count

_HIDDEN_DAY = 1000  # rounds: a hidden price has to be learned within its day


@dataclass(frozen=True)
class Posting:
    """The arguments of `build_fleet` that have these names, checked before any file is read."""

    days: int | None
    rounds_per_day: int | None
    announce: bool
    test_days: int
    limit: float | None

    def __post_init__(self) -> None:
        if self.limit is not None:
            as_amount(self.limit, "--limit", positive=True)
        as_count(self.test_days, "--test-days", least=0)
        if self.days is None:
            if self.rounds_per_day is not None or self.announce or self.test_days:
                raise InputError("--rounds-per-day, --announce and --test-days need --days.")
        elif not self.test_days < as_count(self.days, "--days") <= MOST_DAYS:
            raise InputError(f"--days must be above --test-days, and at most {MOST_DAYS:,}.")
        elif self.rounds_per_day is not None:
            as_count(self.rounds_per_day, "--rounds-per-day")

    def limited(self, cars: ChargingGame, base_kw: Floats) -> Game:
        """The base load counts against the limit."""
        if self.limit is None:
            return cars
        hours = cars.period_hours or 1.0
        try:
            return with_limits(cars, self.limit * hours, base_load=np.round(base_kw * hours, 12))
        except CapacityError as error:
            raise InputError(
                f"No way of charging keeps the cars{' and the base load' * bool(base_kw.any())} "
                f"under --limit {self.limit:g}. The least that can be met is "
                f"{rounded_up(self.limit + error.shortfall / hours)} kW."
            ) from None

    def season(self, cars: ChargingGame, prices: Floats, base_kw: Floats, notes: list[str]) -> Game:
        """For each day's whole price of a kWh and its base load, (days, d)."""
        if self.limit is not None and np.ptp(base_kw, axis=0).any():
            notes.append(
                "The cars' share of the limit is the same on all days, so each period's highest "
                "base load counts against it."
            )
        game = self.limited(cars.repriced(np.zeros(cars.dimension)), base_kw.max(0))
        played, held_out = np.split(np.round(prices, 12), [len(prices) - self.test_days])
        rounds = self.rounds_per_day or (1 if self.announce else _HIDDEN_DAY)
        return with_prices(game, played, rounds, self.announce, held_out if held_out.size else None)
