"""Adding a site's power limit, and a season of daily prices, to a fleet's game."""

from dataclasses import dataclass

import numpy as np

from nash_env.errors import InputError
from nash_env.fleets.days import MAX_DAYS
from nash_env.games.base import Game
from nash_env.games.charging import ChargingGame
from nash_env.games.posted.feasibility import CapacityError, format_rounded_up
from nash_env.games.posted.posting import with_limits, with_prices
from nash_env.numerics.arrays import Floats, as_amount, as_count

#: The default number of rounds in a day whose price is hidden, and must be learned within that day.
_ROUNDS_PER_HIDDEN_DAY = 1000


@dataclass(frozen=True)
class SeasonAndLimit:
    """The options of `build_fleet` for a season and a power limit, under the same names.

    They are checked when this object is built, which is before any file is read.
    """

    days: int | None
    rounds_per_day: int | None
    announce: bool
    test_days: int
    limit: float | None

    def __post_init__(self) -> None:
        """Raise InputError if a field is out of range, or needs `days` and that is not set.

        `limit` must be positive, and `days` above `test_days` and at most 10,000. The fields that
        need `days` are `rounds_per_day`, `announce` and `test_days`.
        """
        if self.limit is not None:
            as_amount(self.limit, "--limit", positive=True)
        as_count(self.test_days, "--test-days", minimum=0)
        if self.days is None:
            if self.rounds_per_day is not None or self.announce or self.test_days:
                raise InputError("--rounds-per-day, --announce and --test-days need --days.")
        elif not self.test_days < as_count(self.days, "--days") <= MAX_DAYS:
            raise InputError(f"--days must be above --test-days, and at most {MAX_DAYS:,}.")
        elif self.rounds_per_day is not None:
            as_count(self.rounds_per_day, "--rounds-per-day")

    def add_limit(self, game: ChargingGame, base_kw: Floats) -> Game:
        """Return `game` with the site's power `limit`, or `game` itself if there is no limit.

        The base load `base_kw`, (periods,), counts against the limit. If no way of charging meets
        the limit, raise an InputError that names the lowest limit that can be met.
        """
        if self.limit is None:
            return game
        hours = game.period_hours or 1.0
        try:
            return with_limits(game, self.limit * hours, base_load=np.round(base_kw * hours, 12))
        except CapacityError as error:
            consumers = "the cars and the base load" if base_kw.any() else "the cars"
            raise InputError(
                f"No way of charging keeps {consumers} under --limit {self.limit:g}. The least "
                f"that can be met is {format_rounded_up(self.limit + error.shortfall / hours)} kW."
            ) from None

    def build_season(
        self, game: ChargingGame, prices: Floats, base_kw: Floats, warnings: list[str]
    ) -> Game:
        """Return a season in which the cars of `game` pay each day's `prices`, under any limit.

        `prices` is the price of a kWh before the cars' own load is added, and replaces the game's
        own prices. It and the base load `base_kw` have shape (days, periods), with the test days
        last. Each period's highest base load counts against the limit: append to `warnings` if it
        differs between days, and raise InputError if the limit cannot be met.
        """
        if self.limit is not None and np.ptp(base_kw, axis=0).any():
            warnings.append(
                "The cars' share of the limit is the same on all days, so each period's highest "
                "base load counts against it."
            )
        unpriced = self.add_limit(game.repriced(np.zeros(game.dimension)), base_kw.max(0))
        played, held_out = np.split(np.round(prices, 12), [len(prices) - self.test_days])
        default_rounds = 1 if self.announce else _ROUNDS_PER_HIDDEN_DAY
        rounds_per_day = self.rounds_per_day or default_rounds
        test_prices = held_out if held_out.size else None
        return with_prices(unpriced, played, rounds_per_day, self.announce, test_prices)
