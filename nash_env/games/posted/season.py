"""A game whose prices change by day."""

from typing import Any, NoReturn

import numpy as np

from nash_env.errors import InputError
from nash_env.games.base import Game, Operator
from nash_env.games.derived import Derived, plus_prices
from nash_env.games.tariff import Tariff
from nash_env.numerics.arrays import Floats, as_count


class Season(Derived):
    """A game whose prices change by day, made by `with_prices`.

    It has costs and an equilibrium only on a given `day`.

    Attributes:
        game: the game before any day's prices, with its limits if it has some.
        prices: the unit prices of each of D days, (D, d) or (D, N, d). Days repeat in order.
        test_prices: the prices of the test days, which are scored and never played, or None.
        rounds_per_day: the number of rounds that each day lasts.
        announced: whether agents observe the day's prices before they act.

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
        """Wrap `game` with unit prices that change by day, which the caller has checked.

        `prices` are (days, d) or (days, agents, d), and repeat in order. Each day lasts
        `rounds_per_day` rounds. `announced` says whether agents see the day's prices before they
        act. `test_prices` are those of days that are scored and never played, or None.
        """
        super().__init__(game)
        self.prices = prices
        self.test_prices = test_prices
        self.rounds_per_day = rounds_per_day
        self.announced = announced
        self.limits = game.limits
        self.feasible = game.feasible
        held_out = prices[:0] if test_prices is None else test_prices
        self.tariff = Tariff(
            _with_agent_axis(prices), _with_agent_axis(held_out), rounds_per_day, announced
        )

    @property
    def operator(self) -> Operator | None:  # type: ignore[override]
        """The user's own rule for the next round's tolls on the shared limits, or None."""
        return self.game.operator

    def stiffness_under(self, days: Floats) -> Floats:
        """Estimate the toll on each shared limit that lowers its usage by one unit, (limits,).

        `days` holds the unit prices that agents also pay, shape (days, 1 or agents, d).
        """
        return self.game.stiffness_under(days)

    def tolled(self, tolls: Floats) -> Game:
        """Return a season with the same days, and with fixed `tolls` in place of the limits.

        A season without limits returns itself.
        """
        if not self.limits:
            return self
        tolled_game = self.game.tolled(tolls)
        return Season(
            tolled_game, self.prices, self.rounds_per_day, self.announced, self.test_prices
        )

    def day(self, k: int) -> Game:
        """Return the game of day `k`, counted from 0, for `solve` and `nash_gap`.

        It has that day's prices in its costs, and that day's base load. The days repeat in order,
        so `k` may be beyond the last.
        """
        day = as_count(k, "The day", minimum=0) % len(self.prices)
        return self.at(self.prices[day]).with_base_load_of(day)

    def test_day(self, k: int) -> Game:
        """Return the game with the prices and the base load of test day `k`, counted from 0.

        Test days are scored and never played. Raise InputError if there is no such day.
        """
        test_prices = () if self.test_prices is None else self.test_prices
        if as_count(k, "The day", minimum=0) >= len(test_prices):
            raise InputError(
                f"There is no test day {k}: the season has {len(test_prices)}. Test days are the "
                "rows of test_prices, counted from 0."
            )
        return self.at(test_prices[k]).with_base_load_of(len(self.prices) + k)

    def at(self, prices: Floats) -> Game:
        """Return the season's game for a single day, on which agents also pay the unit `prices`.

        `prices` is (d,) or (1 or agents, d). The result keeps any limits, and all days' base loads.
        """
        return plus_prices(self.game, np.atleast_2d(prices))

    def _raise_needs_day(self, *_: Any) -> NoReturn:
        """Raise an InputError that tells the user to choose a day. Any arguments are ignored."""
        raise InputError(
            f"The prices of {self.name!r} change by day, and so do its costs and its equilibrium. "
            "Choose a day: season.day(0), or --day 0."
        )

    # These methods need the costs, which a season has only on a given day.
    price = game_map = verify = _raise_needs_day  # type: ignore[assignment]

    def definition(self) -> tuple[object, ...]:
        """Return the values that identify this season, which are the arguments that built it."""
        return self.game, self.prices, self.rounds_per_day, self.announced, self.test_prices

    def __repr__(self) -> str:
        """Return the class, the name, the game's size and the settings of its days, as text."""
        held_out = "" if self.test_prices is None else f", test_days={len(self.test_prices)}"
        days = f"days={len(self.prices)}, rounds_per_day={self.rounds_per_day}{held_out}"
        return f"{super().__repr__()[:-1]}, {days}, announced={self.announced})"


def _with_agent_axis(prices: Floats) -> Floats:
    """Return `prices` of shape (days, d) as (days, 1, d), and (days, agents, d) unchanged."""
    return prices if prices.ndim == 3 else prices[:, None]
