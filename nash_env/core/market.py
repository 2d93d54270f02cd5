"""Tracking each copy's day and tolls from round to round, and the prices that they give."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nash_env.core.dynamics import distinct_games
from nash_env.core.overloads import OverloadWatch
from nash_env.errors import InputError
from nash_env.games.base import Game
from nash_env.games.tariff import day_of
from nash_env.numerics.arrays import Flags, Floats, Integers, as_count, as_finite
from nash_env.system.copying import independent_copies
from nash_env.system.pickling import PicklesFunctions

#: In each round, the default operator moves a toll this share of the way to the toll that would
#: remove the excess. Learners need about the inverse of this many rounds to respond to a toll.
OPERATOR_STEP = 1 / 100
#: A day's length in rounds is capped here, so that it fits in a 64-bit integer.
_MAX_ROUNDS_PER_DAY = 2**62


def _market_structure(game: Game) -> tuple[object, ...]:
    """Return a tuple of the properties of `game` that all copies in one market must share."""
    tariff = game.tariff
    limits = len(game.limits), game.operator is None
    return game.sets.shape, tariff.by_day, tariff.announced, len(tariff.held_out), limits


class Market(PicklesFunctions):
    """The current day, prices and tolls of each copy of a game.

    `games` has one game for each copy, all of one kind and shape. Each copy has its own clock and
    its own operator. The arrays are replaced, and never written into, so a `Round` may keep them.

    Attributes:
        clock: the number of rounds that each copy has played, which determines its day, (copies,).
        stride: how far a round moves the clock. Above 1, the copies share one calendar, and each
            plays every `stride`-th round of it.
        prices: the prices of each copy's day, (copies, 1 or agents, d), for d coordinates.
        tolls: the next round's toll on each shared limit, (copies, limits). There may be 0 limits.
        posted: the day's prices plus the prices that the tolls add, (copies, 1 or agents, d).
        surcharge: the same as `posted`, or None in a game with neither days nor limits.
        announced: the part of `posted` that agents observe before they act.
    """

    functions_attribute = "_operators"

    def __init__(self, games: Sequence[Game]) -> None:
        """Start each copy of a game on day 0 with zero tolls. `games` has each copy's game.

        Raises InputError if the games differ in shape, or in their kind of prices or shared limits.
        """
        first = games[0]
        distinct, game_numbers = distinct_games(games)
        if len(set(map(_market_structure, distinct))) > 1:
            raise InputError(
                "The draws of a game must agree in shape, prices by day and limits. Make the "
                "game's function return the same kind of game for every seed."
            )
        self.games = games
        self.stride = 1
        self._is_one_game = len(distinct) == 1
        self._has_days = first.tariff.by_day
        self._has_limits = bool(first.limits)
        self._announces_prices = first.tariff.announced
        self._build_price_table(distinct, game_numbers)

        self.clock = np.zeros(len(games), np.int64)
        self.tolls = np.zeros((len(games), len(first.limits)))
        # One copy of the user's operator for each copy of the game. It is empty for the default.
        self._operators: list[Any] = []
        limit_sizes = [game.limits.size for game in games] if self._has_limits else self.tolls
        self._overload_watch = OverloadWatch(np.array(limit_sizes))
        self.restart(np.ones(len(games), np.bool_))

    def _build_price_table(self, distinct: Sequence[Game], game_numbers: Integers) -> None:
        """Store the daily prices of the `distinct` games in one table, with a row for each day.

        `game_numbers` gives each copy's index in `distinct`. For each copy, also store its first
        row in the table, its number of days, and its rounds per day.
        """
        tables = [game.tariff.prices for game in distinct]
        day_shape = max(table.shape[1:] for table in tables)
        tables = [np.broadcast_to(table, (len(table), *day_shape)) for table in tables]
        self._price_table = tables[0] if self._is_one_game else np.concatenate(tables)

        day_counts = np.array([len(table) for table in tables])
        rounds_per_day = np.array(
            [min(game.tariff.rounds_per_day, _MAX_ROUNDS_PER_DAY) for game in distinct]
        )
        self._first_rows = (day_counts.cumsum() - day_counts)[game_numbers]
        self._day_counts = day_counts[game_numbers]
        self._rounds_per_day = rounds_per_day[game_numbers]

    def days_at(self, clock: Integers) -> Integers:
        """Return the index of each copy's day after it has played `clock` rounds, (..., copies)."""
        return np.asarray(day_of(clock, self._rounds_per_day, self._day_counts))

    def checked_days(self, day: Any) -> Integers:
        """Return a user's `day`, one index for all copies or one for each, as an array (copies,).

        Raise InputError if the number of days is wrong, or if a day does not exist.
        """
        days = day if isinstance(day, Sequence) or np.ndim(day) else [day] * len(self.games)
        if len(days) != len(self.games):
            raise InputError(
                f"Got {len(days)} days for {len(self.games)} copies. Give one day for all copies, "
                "or one for each."
            )
        for index, count in zip(days, self._day_counts.tolist(), strict=True):
            if as_count(index, "day", minimum=0) >= count:
                raise InputError(f"There is no day {index}: the days run from 0 to {count - 1}.")
        return np.array(days, np.int64)

    def go_to_days(self, days: Integers, copies: Flags) -> None:
        """Move each copy in the mask `copies` to the first round of its day in `days` (copies,)."""
        self.set_clock(np.where(copies, days * self._rounds_per_day, self.clock))

    def set_clock(self, clock: Integers) -> None:
        """Set each copy's count of rounds to `clock`, and update the prices to those of its day."""
        self.clock = clock
        self.prices = self._price_table[self._first_rows + self.days_at(clock)]
        self._post_prices()

    def restart(self, copies: Flags) -> None:
        """Put the copies in the mask `copies` back to day 0 with zero tolls, and update the prices.

        Their record of overloads is cleared. If the game has a user's operator, the function that
        sets the tolls, each of them gets a fresh duplicate of it.
        """
        self.tolls = np.where(copies[:, None], 0.0, self.tolls)
        self._overload_watch.restart(copies)
        if self.games[0].operator is not None:
            self._renew_operators(np.flatnonzero(copies).tolist())
        self.set_clock(np.where(copies, 0, self.clock))

    def _renew_operators(self, copies: list[int]) -> None:
        """Store a fresh duplicate of its game's operator for each copy whose index is in `copies`.

        An operator is a user's function that sets the tolls, and it may have a memory.
        """
        self._operators = self._operators or [None] * len(self.games)
        games_by_id = {id(self.games[copy]): self.games[copy] for copy in copies}
        for game in games_by_id.values():
            copies_of_game = [copy for copy in copies if self.games[copy] is game]
            operators = independent_copies(game.operator, len(copies_of_game))
            for copy, operator in zip(copies_of_game, operators, strict=True):
                self._operators[copy] = operator

    @property
    def clock_and_prices(self) -> tuple[Integers, Floats, Floats]:
        """The rounds played, the day's prices, and those prices with tolls, for the next round.

        The first is (copies,), and the others are (copies, 1 or agents, d). The order is that of a
        `Round`'s fields.
        """
        return self.clock, self.prices, self.posted

    def full_state_parts(self) -> list[Any]:
        """Return the arrays on which future prices depend, each with one row for each copy.

        They are the posted prices, the tolls, the day and the round in that day, where they exist.
        """
        parts: list[Any] = [] if self.surcharge is None else [self.posted, self.tolls]
        if self._has_days:
            parts += [self.days_at(self.clock), self.clock % self._rounds_per_day]
        return parts

    def advance(self, joint: Floats, playing: Flags | None = None) -> Floats:
        """Update the tolls, clock and prices after a round of the actions `joint`.

        `joint` is (copies, agents, d). Only the copies in the mask `playing` move on, by default
        all, and the clock runs only in a game with prices by day. Return each shared limit's usage
        less its bound, (copies, limits). A lasting overload issues an `OverloadWarning`.
        """
        excess = self.tolls  # with no limits, this is the empty array (copies, 0)
        if self._has_limits:
            excess = self._call_limits("excess", joint)
            self._overload_watch.add(excess, playing)
            tolls = np.maximum(self._next_tolls(excess, playing), 0.0)
            self.tolls = tolls if playing is None else np.where(playing[:, None], tolls, self.tolls)
        if self._has_days:
            self.set_clock(self.clock + self.stride * (1 if playing is None else playing))
        elif self._has_limits:
            self._post_prices()
        return excess

    def announcement(self, prices: Floats, tolls: Floats) -> Floats:
        """Return the unit prices that agents would observe, given a day's `prices` and `tolls`.

        The tolls (copies, limits) are always included, and the day's prices only if the game
        announces them. The result is (copies, 1 or agents, d).
        """
        visible = prices if self._announces_prices else np.zeros_like(prices)
        return visible + self._call_limits("prices", tolls) if self._has_limits else visible

    def _post_prices(self) -> None:
        """Set the attributes that hold unit prices, from the day's `prices` and the `tolls`.

        `posted` is the day's prices plus those that the tolls add, and `announced` is the part that
        agents observe. `surcharge` is `posted`, or None in a game with neither days nor limits.
        """
        self.announced = self.posted = self.announcement(self.prices, self.tolls)
        if self._has_days and not self._announces_prices:
            self.posted = self.prices + self.announced
        self.surcharge = self.posted if self._has_days or self._has_limits else None

    def _call_limits(self, method: str, rows: Floats) -> Floats:
        """Call a `method` of each copy's shared limits on that copy's entry of `rows`.

        Return the results with the copies on axis 0. "excess" turns joint actions into the excess
        over each limit, and "prices" turns tolls into unit prices.
        """
        if self._is_one_game:
            return np.asarray(getattr(self.games[0].limits, method)(rows))
        pairs = zip(self.games, rows, strict=True)
        return np.array([getattr(game.limits, method)(row) for game, row in pairs])

    def _next_tolls(self, excess: Floats, playing: Flags | None) -> Floats:
        """Return the next tolls, given the `excess` over each limit. Both are (copies, limits).

        By default a toll moves in proportion to its excess. A user's operator decides instead, and
        is called only for the copies in the mask `playing`, or for all if that is None. The result
        may be negative, and is not stored.
        """
        if not self._operators:
            games = self.games[:1] if self._is_one_game else self.games
            stiffness = [game.stiffness for game in games]
            return self.tolls + OPERATOR_STEP * excess * stiffness

        tolls = self.tolls.copy()
        copies = range(len(tolls)) if playing is None else np.flatnonzero(playing).tolist()
        for copy in copies:
            result = self._operators[copy](tolls[copy].copy(), excess[copy].copy())
            new_tolls = as_finite(result, "The operator's tolls")
            if new_tolls.shape != tolls[copy].shape:
                raise InputError(
                    f"The operator must return {tolls.shape[1]} tolls, not {new_tolls.shape}."
                )
            tolls[copy] = new_tolls
        return tolls
