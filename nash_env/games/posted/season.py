"""A game whose prices change by day."""

from typing import Any, NoReturn

import numpy as np

from nash_env.errors import InputError
from nash_env.games.base import Game, Operator
from nash_env.games.derived import Derived, plus_prices
from nash_env.games.tariff import Tariff
from nash_env.numerics.arrays import Floats, as_count


class Season(Derived):
    """Made by `with_prices`. It has costs and an equilibrium only on a given `day`.

    Attributes:
        game: the game before any day's prices, with its limits if it has some.
        prices: (D, d) or (D, N, d). Days repeat in order.
        test_prices: the same for days that are scored and never played, or None.

    >>> import nash_env
    >>> nash_env.with_prices(nash_env.make_game("linear-cournot"), [[0], [1]])
    Season('linear-cournot', N=2, d=1, days=2, rounds_per_day=1, announced=False)
    """

    def __init__(
        self,
        game: Game,
        prices: Floats,
        rounds_per_day: int,
        announced: bool,
        test_prices: Floats | None,
    ) -> None:
        super().__init__(game)
        self.prices, self.test_prices = prices, test_prices
        self.rounds_per_day, self.announced = rounds_per_day, announced
        self.limits, self.feasible = game.limits, game.feasible
        unseen = prices[:0] if test_prices is None else test_prices
        days = (each if each.ndim == 3 else each[:, None] for each in (prices, unseen))
        self.tariff = Tariff(next(days), next(days), rounds_per_day, announced)

    @property
    def operator(self) -> Operator | None:  # type: ignore[override]
        return self.game.operator

    def stiffness_under(self, days: Floats) -> Floats:
        return self.game.stiffness_under(days)

    def tolled(self, tolls: Floats) -> Game:
        days = self.prices, self.rounds_per_day, self.announced, self.test_prices
        return Season(self.game.tolled(tolls), *days) if self.limits else self

    def day(self, k: int) -> Game:
        """The game of day k, counted from 0, for `solve` and `nash_gap`."""
        day = as_count(k, "The day", least=0) % len(self.prices)
        return self.at(self.prices[day]).with_base_load_of(day)

    def test_day(self, k: int) -> Game:
        """The same for the days of `test_prices`."""
        days = () if self.test_prices is None else self.test_prices
        if as_count(k, "The day", least=0) >= len(days):
            raise InputError(f"There is no test day {k}: the season has {len(days)}.")
        return self.at(days[k]).with_base_load_of(len(self.prices) + k)

    def at(self, prices: Floats) -> Game:
        return plus_prices(self.game, np.atleast_2d(prices))

    def _refuse(self, *_: Any) -> NoReturn:
        raise InputError(
            f"The prices of {self.name!r} change by day, and so do its costs and its equilibrium. "
            "Choose a day: season.day(0), or --day 0."
        )

    price = game_map = verify = _refuse  # type: ignore[assignment]

    def definition(self) -> tuple[object, ...]:
        return self.game, self.prices, self.rounds_per_day, self.announced, self.test_prices

    def __repr__(self) -> str:
        held_out = "" if self.test_prices is None else f", test_days={len(self.test_prices)}"
        days = f"days={len(self.prices)}, rounds_per_day={self.rounds_per_day}{held_out}"
        return f"{super().__repr__()[:-1]}, {days}, announced={self.announced})"
