"""One column of a table, and what its header and first cells show about its content."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats
from nash_env.readers.account import Cells, ReadContext
from nash_env.readers.cells import units, vocabulary, zones
from nash_env.readers.cells.date_formats import (
    COMPACT_DATE,
    TimeFields,
    looks_like_date,
    read_times,
)
from nash_env.readers.cells.numbers import is_number, read_numbers, read_period_numbers
from nash_env.readers.cells.shapes import find_blanks
from nash_env.readers.hints import Hints

#: What a column of times holds: dates with times of day, dates alone, times of day alone ("18:30"),
#: or whole hours as bare numbers ("18").
TimeKind = Literal["datetime", "date", "clock", "hour"]

# Digits that are a time under any header: "00-01" or "20240314".
_PLAIN_TIME = re.compile(rf" *(?:\d\d? ?[-–] ?\d\d?|{COMPACT_DATE}) *")
# A time of day without its colon: "0630", "630", "2400", or "30" for 00:30.
_BARE_CLOCK = re.compile(r" *(?:(?:[01]?[0-9]|2[0-3])[0-5][0-9]|[0-5]?[0-9]|2400) *")


@dataclass(frozen=True, eq=False)
class Column:
    """A column's header and first cells. All its properties are judged from those alone.

    Attributes:
        index: The column's position in the table, from 0.
        name: Its header.
        preview: Its first cells.
        decimal: The file's decimal mark, if known.
        implied_unit: The column's unit as a comparison with another column shows it, or "".
        meter: The column with the running total of this one, if that total has more digits.
        addends: The columns that the user wants added to this one.
    """

    index: int
    name: str
    preview: Cells
    decimal: str | None = None
    implied_unit: str = ""
    meter: "Column | None" = None
    addends: "tuple[Column, ...]" = ()

    @cached_property
    def filled_cells(self) -> Cells:
        """The column's cells in the table's first rows (its `preview`), without the blank ones."""
        return self.preview[~find_blanks(self.preview)]

    def header_matches(self, *patterns: re.Pattern[str]) -> bool:
        """Return whether any of `patterns` is found in the column's normalized header.

        That is the header as lower-case words, without accents or punctuation.
        """
        return any(pattern.search(vocabulary.normalize(self.name)) for pattern in patterns)

    def mostly_holds(self, test: Callable[[str], object]) -> bool:
        """Return whether at least half of a sample of the column's filled cells pass `test`."""
        sample = self.filled_cells[:: max(1, len(self.filled_cells) // 100)]
        return 2 * sum(bool(test(cell)) for cell in sample) >= max(1, len(sample))

    @cached_property
    def is_numeric(self) -> bool:
        """Whether the column mostly holds numbers, and those numbers are not dates."""
        return self.mostly_holds(is_number) and self.time_kind not in ("datetime", "date")

    @cached_property
    def is_identifier(self) -> bool:
        """Whether the column holds ids and not amounts, judged by its header or by long numbers."""
        if self.unit or any(re.search(r"\d[.,]\d", cell) for cell in self.filled_cells):
            return False
        is_measured = self.is_price or self.header_matches(vocabulary.LOAD, vocabulary.ENERGY)
        if self.header_matches(vocabulary.IDENTIFIER) and not is_measured:
            return True
        return self.mostly_holds(lambda cell: len(cell.strip()) > 10)

    @property
    def sources(self) -> list["Column"]:
        """The columns to load for this column's numbers, beginning with itself.

        Then come the columns to be added to it, and any column with its running total.
        """
        return [self, *self.addends, *filter(None, [self.meter])]

    @cached_property
    def preview_values(self) -> Floats:
        """The number in each cell of `preview`, the column's top rows, or NaN where there is none.

        They serve to compare columns, so an ambiguous decimal mark is guessed without a warning.
        """

        def parse(decimal: str | None) -> Floats:
            """Return the number in each cell of the column's `preview`, or NaN. Record nothing.

            `decimal` is the decimal mark, or None to infer it, which raises `InputError` if the
            cells leave it ambiguous.
            """
            scratch = ReadContext(name=self.name, hints=Hints(decimal=decimal))
            return read_numbers(self.preview, np.arange(len(self.preview)), scratch).values

        try:
            return parse(self.decimal)
        except InputError:
            # An ambiguous mark is taken as decimal if every cell has it. A cell without it, such as
            # 987 beside 1.234, suggests a thousands mark.
            has_commas = any("," in cell for cell in self.filled_cells)
            mark, other_mark = (",", ".") if has_commas else (".", ",")
            return parse(mark if all(mark in cell for cell in self.filled_cells) else other_mark)

    @cached_property
    def _description(self) -> str:
        """The text in which to look for the column's unit.

        It is the header, then any unit in the first filled cell, then `implied_unit`, the unit that
        a comparison with another column has shown.
        """
        cell_unit = ""
        if self.is_numeric:
            # Removing the number from "12.5 kWh" leaves the unit.
            cell_unit = re.sub(r"[-+\d.,]+(?:e\d+)?", " ", self.filled_cells[0])
        return " ".join([self.name, cell_unit, self.implied_unit])

    @cached_property
    def is_price(self) -> bool:
        """Whether the column's header or unit names a price or money."""
        return units.is_price(self._description)

    @cached_property
    def unit(self) -> units.Unit | None:
        """The column's unit of energy, power or price, from its header or its cells, or None."""
        find_unit = units.price_unit if self.is_price else units.amount_unit
        return find_unit(self.name) or find_unit(self._description)

    @cached_property
    def period_numbers(self) -> Floats:
        """The sorted distinct numbers in the column if they may number periods, or else empty.

        They are read from `preview`, the column's top rows. It is empty for a column with a unit, a
        price or times like 0630, or if over a tenth of the filled cells are no whole numbers.
        """
        numbers = read_period_numbers(self.filled_cells)
        often_unreadable = np.isnan(numbers).sum() > 0.1 * len(numbers)
        if self.unit or self.is_price or often_unreadable or self.lacks_colons:
            return np.empty(0)
        return np.unique(numbers[~np.isnan(numbers)])

    @cached_property
    def lacks_colons(self) -> bool:
        """Whether the column holds times of day without colons, such as 0630 or 630."""
        if not self.header_matches(vocabulary.TIME):
            return False
        if self.header_matches(vocabulary.DURATION, vocabulary.MINUTE):
            return False
        # A plain count that ran into the hundreds would have passed 60, which is no valid time.
        cells = {cell.strip() for cell in self.filled_cells if cell.strip().isdecimal()}
        return (
            len(cells) > 1
            and all(map(_BARE_CLOCK.fullmatch, cells))
            and any(len(cell) == 4 and int(cell) >= 100 for cell in cells)
            and self.mostly_holds(_BARE_CLOCK.fullmatch)
            and not units.time_unit(self.name.casefold().replace("hour", ""))
        )

    def with_colons(self, cells: Cells) -> Cells:
        """Return this column's `cells` with "0630" turned into "6:30", as a new array.

        If the column does not hold times of day without colons, `cells` itself is returned.
        """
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
        """Whether the header names the "start" or the "end" of a span of time, such as a stay.

        It is None if the header names neither or both.
        """
        if self.header_matches(vocabulary.START) and self.header_matches(vocabulary.END):
            return None
        if self.header_matches(vocabulary.PLUG_OUT, vocabulary.END):
            return "end"
        return "start" if self.header_matches(vocabulary.START, vocabulary.PLUG_IN) else None

    @cached_property
    def time_kind(self) -> TimeKind | None:
        """The kind of times in the column: "datetime", "date", "clock", "hour", or None if none.

        "clock" is a time of day such as 18:30, and "hour" is a whole hour as a bare number.
        """
        suggests_time = (
            self.role
            or self.header_matches(vocabulary.TIME, vocabulary.CREATED)
            or self.mostly_holds(_PLAIN_TIME.fullmatch)
        )
        names_amount = self.header_matches(vocabulary.METER, vocabulary.ENERGY)
        is_amount = names_amount or units.amount_unit(self.name)
        if not len(self.filled_cells):
            return None
        if self.lacks_colons and not is_amount:
            return "clock"

        allow_bare = bool(suggests_time) and not is_amount
        fields, range_ends = read_times(self.filled_cells, allow_bare)
        days_by_order = [fields.epoch_days(order) for order in ("dmy", "mdy", "ymd")]
        valid_date = ~np.isnan(days_by_order).all(axis=0)
        # Unfinished stays may end on a placeholder such as 1970-01-01, so one valid date is enough
        # if the cells look like dates. Bare numbers must be valid dates in half the cells.
        if valid_date.mean() >= 0.5 or (valid_date.any() and self.mostly_holds(looks_like_date)):
            return "datetime" if np.nansum(fields.seconds) or range_ends else "date"

        no_clock = np.isnan(fields.seconds)
        if no_clock.mean() > 0.5:
            return None
        if self.mostly_holds(lambda cell: cell.strip().isdecimal()):
            is_hourly = self.header_matches(vocabulary.HOUR) and no_clock.mean() < 0.1
            return "hour" if is_hourly else None
        # 18.30 is a time of day only if no cell has sixty minutes or more.
        return None if self.mostly_holds(is_number) and no_clock.any() else "clock"

    @cached_property
    def in_utc(self) -> bool:
        """Whether the column's header or cells say that its times are in UTC."""
        if zone := zones.header_zone(self.name):
            return str(zone) == "UTC"
        return self.is_zoned and not np.nansum(np.abs(self.time_fields.offset))

    @cached_property
    def is_zoned(self) -> bool:
        """Whether the column's header or cells state a time zone or an offset from UTC."""
        return bool(zones.header_zone(self.name)) or not np.isnan(self.time_fields.offset).all()

    @cached_property
    def time_fields(self) -> TimeFields:
        """The dates and times parsed from each cell of `preview`, the column's top rows.

        Of a range such as "00:00-01:00", only the start is kept.
        """
        return read_times(self.with_colons(self.preview))[0]

    def preview_times(self, order: str, in_utc: bool) -> pd.DatetimeIndex:
        """Return the time in each cell of `preview`, the column's top rows, without a zone.

        The times are as written, or with `in_utc` converted to UTC. Ambiguous dates are read in
        `order`, such as "dmy". A cell that lacks a date or a time of day gives NaT, and with
        `in_utc` so does one whose offset from UTC is unknown.
        """
        wall = self.time_fields.wall_times(order)
        if not in_utc:
            return wall
        offset = self.time_fields.offset
        if np.isnan(offset).all() and (zone := zones.header_zone(self.name)):
            return zones.localize(wall, zone, ~wall.duplicated()).tz_convert(None)
        return pd.DatetimeIndex(wall - (60 * offset).astype("timedelta64[s]"))


@dataclass(frozen=True)
class TimeColumns:
    """The columns that together give one time for each row, such as the start of a stay.

    Attributes:
        date: The column of dates, which may have the times of day too.
        clock: A separate column of times of day.
        zone: A column of time zones.
        utc: A column with the same times in UTC, which shows their offset.
        meridiem: A column of "AM" and "PM".
    """

    date: Column
    clock: Column | None = None
    zone: Column | None = None
    utc: Column | None = None
    meridiem: Column | None = None

    @property
    def name(self) -> str:
        """The headers of the date and of any separate time of day, as in "Date + Time"."""
        return " + ".join(column.name for column in (self.date, self.clock) if column)

    def __iter__(self) -> Iterator[Column]:
        """Iterate over the columns `date`, `clock`, `zone`, `utc` and `meridiem`, skipping None."""
        return filter(None, (self.date, self.clock, self.zone, self.utc, self.meridiem))
