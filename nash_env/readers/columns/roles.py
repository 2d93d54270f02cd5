"""Which column holds what, judged by name and by content, since real files are full of decoys."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nash_env.readers.account import Cells, Reading, quote
from nash_env.readers.cells import units, vocabulary, zones
from nash_env.readers.cells.date_formats import is_dated, read_times
from nash_env.readers.cells.numbers import is_duration, is_number
from nash_env.readers.cells.shapes import blanks
from nash_env.readers.tables.header import Table

_MERIDIEM = re.compile(r" *[ap]\.?m\.? *", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Column:
    """A header, and the first cells under it."""

    index: int
    name: str
    preview: Cells

    @cached_property
    def filled(self) -> Cells:
        return self.preview[~blanks(self.preview)]

    def says(self, *patterns: re.Pattern[str]) -> bool:
        return any(pattern.search(vocabulary.words(self.name)) for pattern in patterns)

    def holds(self, test: Callable[[str], object]) -> bool:
        """Whether most of its filled cells pass `test`."""
        sample = self.filled[:: max(1, len(self.filled) // 100)]
        return 2 * sum(bool(test(cell)) for cell in sample) >= max(1, len(sample))

    @cached_property
    def is_numeric(self) -> bool:
        return self.holds(is_number) and self.time_kind not in ("moment", "date")

    @cached_property
    def role(self) -> str | None:
        """Whether its name speaks of a "start" or an "end"."""
        for role, pattern in (
            ("end", vocabulary.PLUG_OUT),
            ("end", vocabulary.END),
            ("start", vocabulary.START),
            ("start", vocabulary.PLUG_IN),
        ):
            if self.says(pattern):
                both = self.says(vocabulary.START) and self.says(vocabulary.END)
                return None if both else role
        return None

    @cached_property
    def time_kind(self) -> str | None:
        """One of "moment" (date and time), "date", "clock", "hour" (a bare number) or None."""
        timely = self.role is not None or self.says(vocabulary.TIME)
        counted = self.says(vocabulary.METER, vocabulary.ENERGY) or units.amount_unit(self.name)
        if not len(self.filled):
            return None
        parts, ends = read_times(self.filled, bare=timely and not counted)
        exists = ~np.isnan([parts.days(order) for order in ("dmy", "mdy", "ymd")]).all(axis=0)
        # Open stays may end on a placeholder such as 1970-01-01, but a bare number needs more.
        if exists.mean() >= 0.5 or (exists.any() and self.holds(is_dated)):
            return "moment" if np.nansum(parts.seconds) or ends else "date"
        if np.isnan(parts.seconds).mean() > 0.5:
            return None
        if self.holds(lambda cell: cell.strip().isdecimal()):
            hourly = self.says(vocabulary.HOUR) and np.isnan(parts.seconds).mean() < 0.1
            return "hour" if hourly else None
        # 18.30 is a time of day only where no cell has sixty minutes or more.
        return None if self.holds(is_number) and np.isnan(parts.seconds).any() else "clock"

    @cached_property
    def in_utc(self) -> bool:
        return str(zones.header_zone(self.name)) == "UTC"


@dataclass(frozen=True)
class Stamp:
    """The columns that together give one time: its date, and maybe others that complete it."""

    date: Column
    clock: Column | None = None
    zone: Column | None = None
    utc: Column | None = None
    meridiem: Column | None = None

    @property
    def name(self) -> str:
        return " + ".join(column.name for column in (self.date, self.clock) if column)

    def __iter__(self) -> Iterator[Column]:
        return filter(None, (self.date, self.clock, self.zone, self.utc, self.meridiem))


class Columns:
    """The columns of a table, and the choices among them that both kinds of file make."""

    def __init__(self, table: Table, reading: Reading) -> None:
        self.table, self.reading = table, reading
        previews = table.previews(reading)
        self.all = [Column(i, name, previews[i]) for i, name in enumerate(table.names)]

    def named(self, name: str) -> Column:
        return self.all[self.table.find(name, self.reading)]

    def numeric(self) -> list[Column]:
        return [column for column in self.all if column.is_numeric]

    def neighbours(self) -> Iterator[Cells]:
        """The cells that may show the file's decimal mark."""
        return (column.filled for column in self.all if column.is_numeric and not column.time_kind)

    def missing(self, what: str, flag: str) -> Exception:
        names = ", ".join(quote(c.name) + " (empty)" * (not len(c.filled)) for c in self.all[:30])
        return self.reading.error(
            f"found no column for {what} among {names}. "
            f"Name it with {self.reading.flag(flag, 'NAME')}."
        )

    def best(
        self, candidates: Iterable[Column], rank: Callable[[Column], int], what: str, flag: str
    ) -> Column | None:
        """The candidate of the highest rank. A tie is an error, unless the tied ones are copies."""
        ranks = {column: rank(column) for column in candidates}
        tied = [column for column in ranks if ranks[column] == max(ranks.values())]
        if any(not np.array_equal(column.preview, tied[0].preview) for column in tied):
            names = " or ".join(quote(column.name) for column in tied[:8])
            raise self.reading.error(
                f"cannot tell which column holds {what}: "
                f"{names}{' and more' * (len(tied) > 8)}. "
                f"Choose with {self.reading.flag(flag, 'NAME')}."
            )
        return tied[0] if tied else None

    def times(self, role: str | None, *kinds: str) -> list[Column]:
        return [
            column
            for column in self.all
            if column.role == role
            and column.time_kind in kinds
            and not column.says(vocabulary.NOT_A_STAY)
        ]

    def stamp(self, role: str, start: Stamp | None = None) -> Stamp | None:
        """The columns for the "start" or "end". An end without a date takes that of its `start`."""
        what, flag = f"the {role}", f"{role}-column"

        def best(candidates: list[Column]) -> Column | None:
            return self.best(candidates, _rank_time, what, flag)

        date = clock = None
        hints = self.reading.hints
        if given := hints.start_column if role == "start" else hints.end_column:
            date, clock = self._named_time(given)
        elif not (date := best(self.times(role, "moment")) or best(self.times(role, "date"))):
            clock = best([c for c in self.times(role, "clock") if not c.says(vocabulary.DURATION)])
            if clock is None and role == "end":
                return None
        if date is None:
            undirected = self.times(None, "moment", "date") + self.times("start", "date")
            if len(undirected) == 2 and _precedes(*undirected):
                del undirected[1]
            date = start.date if start else best(undirected)
        if date is None:
            return None
        if clock is None and date.time_kind == "date":
            clock = self._clock_beside(date, role, taken=start.clock if start else None)
        twins = self.times(date.role, "moment") if clock is None and not date.in_utc else []
        utc = next((column for column in twins if column.in_utc), None)
        beside = self.all[(clock or date).index + 1 :][:1]
        meridiem = next((column for column in beside if column.holds(_MERIDIEM.fullmatch)), None)
        return Stamp(date, clock, self._zone(role), utc, meridiem)

    def _named_time(self, name: str) -> tuple[Column | None, Column | None]:
        """The date and the time of day that "DATE+TIME", or one column's name, stands for."""
        if "+" in name and name.casefold() not in map(str.casefold, self.table.names):
            date, clock = name.split("+", 1)
            return self.named(date.strip()), self.named(clock.strip())
        column = self.named(name)
        return (None, column) if column.time_kind in ("clock", "hour") else (column, None)

    def only_later_time(self, start: Stamp) -> Stamp | None:
        """An end that no name gives away: the one other column of times, if they are later."""
        others = [column for column in self.times(None, "moment") if column not in start]
        if len(others) == 1 and _precedes(start.date, others[0]):
            return Stamp(others[0], zone=start.zone)
        return None

    def _clock_beside(self, date: Column, role: str, taken: Column | None) -> Column | None:
        what, flag = f"the time of day for {quote(date.name)}", f"{role}-column"
        for candidates in (
            self.times(role, "clock"),
            self.times(None, "clock"),
            self.times(role, "hour") + self.times(None, "hour") + self.times("end", "hour"),
        ):
            clocks = [
                c
                for c in candidates
                if c is not taken and (c.role == role or not c.says(vocabulary.DURATION))
            ]
            if clocks:
                return self.best(clocks, lambda c: c.index == date.index + 1, what, flag)
        return None

    def _zone(self, role: str) -> Column | None:
        found = [c for c in self.all if c.says(vocabulary.ZONE) and c.holds(zones.find_zone)]
        return max(found, key=lambda column: column.role == role, default=None)

    def duration(self) -> Column | None:
        if given := self.reading.hints.duration_column:
            return self.named(given)
        candidates = [
            column
            for column in self.all
            if column.says(vocabulary.DURATION)
            and not column.says(vocabulary.NOT_A_STAY, vocabulary.MONEY, vocabulary.PRICE)
            and column.holds(is_duration)
        ]
        return self.best(
            candidates, lambda c: not c.says(vocabulary.CHARGING), "the stay", "duration-column"
        )

    def stated_units(self, column: Column, *labels: str) -> Iterator[str]:
        """Ever longer texts that may state the unit of `column`. Stop at the first that does."""
        text = " ".join([column.name, *labels])
        yield text
        for other in self.all:
            if other.says(vocabulary.UNIT) and not other.is_numeric and other.holds(units.is_unit):
                if len(found := sorted({cell.strip() for cell in other.filled})) > 1:
                    raise self.reading.error(
                        f"{quote(other.name)} mixes {' and '.join(map(quote, found[:3]))}. "
                        f"Keep the rows of one with {self.reading.flag('where', 'COLUMN=VALUE')}."
                    )
                text += f" {found[0]}"
                yield text
        if units.amount_unit(self.table.title) and not units.amount_unit(text):
            self.reading.warn(
                f"The unit of {quote(column.name)} is taken from the title. If that is wrong, set "
                f"{self.reading.flag('unit', 'UNIT')}."
            )
            yield f"{text} {self.table.title}"


def _precedes(first: Column, second: Column) -> bool:
    """Whether two columns of times on one clock are mostly in this order."""
    if first.in_utc != second.in_utc or {first.time_kind, second.time_kind} != {"moment"}:
        return False
    early, late = read_times(first.preview)[0], read_times(second.preview)[0]
    return any(np.mean(early.wall(order) < late.wall(order)) > 0.8 for order in ("dmy", "mdy"))


def _rank_time(column: Column) -> int:
    plugged = column.says(vocabulary.PLUG_IN, vocabulary.PLUG_OUT)
    return 4 * plugged + 2 * (not column.says(vocabulary.CHARGING)) + (not column.in_utc)
