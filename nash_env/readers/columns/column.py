"""What one column shows of itself, by its header and its first cells."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats
from nash_env.readers.account import Cells, Reading
from nash_env.readers.cells import units, vocabulary, zones
from nash_env.readers.cells.date_formats import COMPACT_DATE, Parts, is_dated, read_times
from nash_env.readers.cells.numbers import is_number, read_counts, read_numbers
from nash_env.readers.cells.shapes import blanks
from nash_env.readers.hints import Hints

# Digits that are times under any header: 00-01, or 20240314.
_PLAIN_TIME = re.compile(rf" *(?:\d\d? ?[-–] ?\d\d?|{COMPACT_DATE}) *")
_BARE_CLOCK = re.compile(r" *(?:(?:[01]?[0-9]|2[0-3])[0-5][0-9]|[0-5]?[0-9]|2400) *")


@dataclass(frozen=True, eq=False)
class Column:
    """A header, and the first cells under it.

    `decimal` is the file's mark, if known. `implied_unit` is its unit as another column shows it,
    and `meter` its running total, where that is more exact. `plus` are the columns to add to it.
    """

    index: int
    name: str
    preview: Cells
    decimal: str | None = None
    implied_unit: str = ""
    meter: "Column | None" = None
    plus: "tuple[Column, ...]" = ()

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
    def is_identifier(self) -> bool:
        """Whether its whole numbers name things, by its header or by their length."""
        if self.unit or any(re.search(r"\d[.,]\d", cell) for cell in self.filled):
            return False
        measured = self.is_price or self.says(vocabulary.LOAD, vocabulary.ENERGY)
        return (self.says(vocabulary.IDENTIFIER) and not measured) or self.holds(
            lambda cell: len(cell.strip()) > 10
        )

    @property
    def sources(self) -> list["Column"]:
        """The columns from which its numbers are read."""
        return [self, *self.plus, *filter(None, [self.meter])]

    @cached_property
    def values(self) -> Floats:
        """Its first numbers, to compare with another column's."""

        def read(decimal: str | None) -> Floats:
            aside = Reading(name=self.name, hints=Hints(decimal=decimal))
            return read_numbers(self.preview, np.arange(len(self.preview)), aside).values

        try:
            return read(self.decimal)
        except InputError:
            # A doubtful mark is decimal if every cell has it: 987 beside 1.234 suggests otherwise.
            mark, other = ",." if any("," in cell for cell in self.filled) else ".,"
            return read(mark if all(mark in cell for cell in self.filled) else other)

    @cached_property
    def _described(self) -> str:
        """Its header, with the unit that its cells or another column add."""
        label = re.sub(r"[-+\d.,]+(?:e\d+)?", " ", self.filled[0]) if self.is_numeric else ""
        return " ".join([self.name, label, self.implied_unit])

    @cached_property
    def is_price(self) -> bool:
        return units.is_price(self._described)

    @cached_property
    def unit(self) -> units.Unit | None:
        find = units.price_unit if self.is_price else units.amount_unit
        return find(self.name) or find(self._described)

    @cached_property
    def counts(self) -> Floats:
        """The distinct numbers with which it may count the periods of a day; else none."""
        numbers = read_counts(self.filled)
        counted = self.unit or self.is_price or np.isnan(numbers).sum() > 0.1 * len(numbers)
        return np.unique(numbers[~np.isnan(numbers) & (not (counted or self.lacks_colons))])

    @cached_property
    def lacks_colons(self) -> bool:
        """Whether it holds times such as 0630 or 630. A count that ran so far would pass 60."""
        if not self.says(vocabulary.TIME) or self.says(vocabulary.DURATION, vocabulary.MINUTE):
            return False
        cells = {cell.strip() for cell in self.filled if cell.strip().isdecimal()}
        return (
            len(cells) > 1
            and all(map(_BARE_CLOCK.fullmatch, cells))
            and any(len(cell) == 4 and int(cell) >= 100 for cell in cells)
            and self.holds(_BARE_CLOCK.fullmatch)
            and not units.time_unit(self.name.casefold().replace("hour", ""))
        )

    def with_colons(self, cells: Cells) -> Cells:
        """Its cells, with any times such as 0630 written as 06:30."""
        if not self.lacks_colons:
            return cells
        codes, distinct = pd.factorize(cells)
        clocks = [
            "{}:{:02}".format(*divmod(int(cell), 100)) if _BARE_CLOCK.fullmatch(cell) else cell
            for cell in distinct
        ]
        return np.array(clocks, dtype=object)[codes]

    @cached_property
    def role(self) -> str | None:
        """Tell whether its name speaks of a "start" or an "end"."""
        if self.says(vocabulary.START) and self.says(vocabulary.END):
            return None
        if self.says(vocabulary.PLUG_OUT, vocabulary.END):
            return "end"
        return "start" if self.says(vocabulary.START, vocabulary.PLUG_IN) else None

    @cached_property
    def time_kind(self) -> str | None:
        """One of "moment" (date and time), "date", "clock", "hour" (a bare number) or None."""
        timely = (
            self.role
            or self.says(vocabulary.TIME, vocabulary.CREATED)
            or self.holds(_PLAIN_TIME.fullmatch)
        )
        counted = self.says(vocabulary.METER, vocabulary.ENERGY) or units.amount_unit(self.name)
        if not len(self.filled):
            return None
        if self.lacks_colons and not counted:
            return "clock"
        parts, ends = read_times(self.filled, bare=bool(timely) and not counted)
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
        if zone := zones.header_zone(self.name):
            return str(zone) == "UTC"
        return self.is_zoned and not np.nansum(np.abs(self.parts.offset))

    @cached_property
    def is_zoned(self) -> bool:
        return bool(zones.header_zone(self.name)) or not np.isnan(self.parts.offset).all()

    @cached_property
    def parts(self) -> Parts:
        return read_times(self.with_colons(self.preview))[0]

    def times(self, order: str, in_utc: bool) -> pd.DatetimeIndex:
        """Its first times, as written or `in_utc`."""
        wall, offset = self.parts.wall(order), self.parts.offset
        if in_utc and np.isnan(offset).all() and (zone := zones.header_zone(self.name)):
            return zones.localize(wall, zone, ~wall.duplicated()).tz_convert(None)
        return pd.DatetimeIndex(wall - (60 * offset).astype("timedelta64[s]")) if in_utc else wall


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
