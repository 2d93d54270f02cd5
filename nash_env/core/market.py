"""Round by round: the day in force, the tolls, and the prices that follow from them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nash_env.core.dynamics import distinct_games
from nash_env.core.overloads import OverloadWatch
from nash_env.errors import InputError
from nash_env.games.base import Game
from nash_env.games.tariff import day_of
from nash_env.numerics.arrays import Flags, Floats, Integers, as_count, as_finite
from nash_env.system.copying import own_copies
from nash_env.system.pickling import PicklesFunctions

#: In a round, the default operator goes this share of the way to the toll that would clear an
#: excess. Learners take about as many rounds to answer.
OPERATOR_STEP = 1 / 100


def _kind(game: Game) -> tuple[object, ...]:
    tariff = game.tariff
    limits = len(game.limits), game.operator is None
    return game.sets.shape, tariff.by_day, tariff.announced, len(tariff.held_out), limits


class Market(PicklesFunctions):
    """For B copies of games of one kind and shape, each with its own clock and its own operator.

    Its arrays are replaced, and never written into, so a `Round` may keep them.

    Attributes:
        clock: the rounds that each copy has behind it, which say its day, (B,).
        stride: how far a round moves the clock. Above 1, the copies share one calendar.
        prices: of each copy's day, (B, 1 or N, d).
        tolls: of the coming round, (B, M). M is 0 with no limits.
        posted: prices and tolls together, (B, 1 or N, d).
        surcharge: the same, or None in a game with neither days nor limits.
        announced: the part of prices and tolls that agents are told, (B, 1 or N, d).
    """

    functions_attribute = "_operators"

    def __init__(self, games: Sequence[Game]) -> None:
        first = games[0]
        distinct, game_numbers = distinct_games(games)
        if len(set(map(_kind, distinct))) > 1:
            raise InputError("The draws of a game must agree in shape, prices by day and limits.")
        self.games, self._alike, self.stride = games, len(distinct) == 1, 1
        self._by_day, self._limited = first.tariff.by_day, bool(first.limits)
        self._announces = first.tariff.announced
        self._file_days(distinct, game_numbers)
        self.clock = np.zeros(len(games), np.int64)
        self.tolls = np.zeros((len(games), len(first.limits)))
        self._operators: list[Any] = []
        sizes = [game.limits.size for game in games] if self._limited else self.tolls
        self._watch = OverloadWatch(np.array(sizes))
        self.restart(np.ones(len(games), np.bool_))

    def _file_days(self, distinct: Sequence[Game], game_numbers: Integers) -> None:
        """Put all tariffs into one table, in which each game has its own rows."""
        tables = [game.tariff.prices for game in distinct]
        day = max(table.shape[1:] for table in tables)
        tables = [np.broadcast_to(table, (len(table), *day)) for table in tables]
        self._table = tables[0] if self._alike else np.concatenate(tables)
        counts = np.array([len(table) for table in tables])
        lengths = np.array([min(game.tariff.rounds_per_day, 2**62) for game in distinct])
        self._starts = (counts.cumsum() - counts)[game_numbers]
        self._counts, self._lengths = counts[game_numbers], lengths[game_numbers]

    def days_at(self, clock: Integers) -> Integers:
        """Each copy's day in the round that follows so many."""
        return np.asarray(day_of(clock, self._lengths, self._counts))

    def checked_days(self, day: Any) -> Integers:
        """A user's day for all copies, or one for each."""
        given = day if isinstance(day, Sequence) or np.ndim(day) else [day] * len(self.games)
        if len(given) != len(self.games):
            raise InputError(f"Got {len(given)} days for {len(self.games)} copies.")
        for own, count in zip(given, self._counts.tolist(), strict=True):
            if as_count(own, "day", least=0) >= count:
                raise InputError(f"There is no day {own}: the days run from 0 to {count - 1}.")
        return np.array(given, np.int64)

    def go_to(self, days: Integers, copies: Flags) -> None:
        """Put these copies at the start of these days."""
        self.set_clock(np.where(copies, days * self._lengths, self.clock))

    def set_clock(self, clock: Integers) -> None:
        self.clock = clock
        self.prices = self._table[self._starts + self.days_at(clock)]
        self._post()

    def restart(self, copies: Flags) -> None:
        """Put these copies back at their first day, with no toll and a new operator."""
        self.tolls = np.where(copies[:, None], 0.0, self.tolls)
        self._watch.restart(copies)
        if self.games[0].operator is not None:
            self._operators = self._operators or [None] * len(self.games)
            chosen = np.flatnonzero(copies).tolist()
            for game in {id(self.games[k]): self.games[k] for k in chosen}.values():
                own = [k for k in chosen if self.games[k] is game]
                for k, operator in zip(own, own_copies(game.operator, len(own)), strict=True):
                    self._operators[k] = operator
        self.set_clock(np.where(copies, 0, self.clock))

    @property
    def terms(self) -> tuple[Integers, Floats, Floats]:
        """Of the coming round, as a `Round` keeps them."""
        return self.clock, self.prices, self.posted

    def hidden_parts(self) -> list[Any]:
        """Return what the coming rounds' prices depend on, as arrays with a row for each copy."""
        parts: list[Any] = [] if self.surcharge is None else [self.posted, self.tolls]
        if self._by_day:
            parts += [self.days_at(self.clock), self.clock % self._lengths]
        return parts

    def advance(self, x: Floats, playing: Flags | None = None) -> Floats:
        """Read the meter after `x`, and post the next round's prices. Gives the excess, (B, M)."""
        excess = self.tolls
        if self._limited:
            excess = self._each("excess", x)
            self._watch.add(excess, playing)
            tolls = np.maximum(self._operate(excess, playing), 0.0)
            self.tolls = tolls if playing is None else np.where(playing[:, None], tolls, self.tolls)
        if self._by_day:
            self.set_clock(self.clock + self.stride * (1 if playing is None else playing))
        elif self._limited:
            self._post()
        return excess

    def announcement(self, prices: Floats, tolls: Floats) -> Floats:
        """What agents would be told on a day with these prices and tolls."""
        told = prices if self._announces else np.zeros_like(prices)
        return told + self._each("prices", tolls) if self._limited else told

    def _post(self) -> None:
        self.announced = self.posted = self.announcement(self.prices, self.tolls)
        if self._by_day and not self._announces:
            self.posted = self.prices + self.announced
        self.surcharge = self.posted if self._by_day or self._limited else None

    def _each(self, method: str, rows: Floats) -> Floats:
        """A method of each copy's limits, on its own row."""
        if self._alike:
            return np.asarray(getattr(self.games[0].limits, method)(rows))
        pairs = zip(self.games, rows, strict=True)
        return np.array([getattr(game.limits, method)(row) for game, row in pairs])

    def _operate(self, excess: Floats, playing: Flags | None) -> Floats:
        if not self._operators:
            stiffness = [game.stiffness for game in self.games[: 1 if self._alike else None]]
            return self.tolls + OPERATOR_STEP * excess * stiffness
        tolls = self.tolls.copy()
        for k in range(len(tolls)) if playing is None else np.flatnonzero(playing).tolist():
            given = self._operators[k](tolls[k].copy(), excess[k].copy())
            if (new := as_finite(given, "The operator's tolls")).shape != tolls[k].shape:
                raise InputError(
                    f"The operator must return {tolls.shape[1]} tolls, not {new.shape}."
                )
            tolls[k] = new
        return tolls
