"""Decide which column of a table holds what.

Columns are judged by both header and content, since real files have many misleading columns.
"""

import dataclasses
import re
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from nash_env.numerics.arrays import Floats
from nash_env.readers.account import Cells, ReadContext, name_rows, quote
from nash_env.readers.cells import units, vocabulary, zones
from nash_env.readers.cells.date_formats import MINUTES_PER_DAY
from nash_env.readers.cells.numbers import Numbers, find_decimal_marks, is_duration, read_numbers
from nash_env.readers.cells.shapes import find_blanks
from nash_env.readers.columns import duplicates
from nash_env.readers.columns.column import Column, TimeColumns, TimeKind
from nash_env.readers.hints import split_joined_names
from nash_env.readers.tables.day_columns import find_day_columns
from nash_env.readers.tables.header import Table

# A cell such as "AM" or "p.m.".
_MERIDIEM = re.compile(r" *[ap]\.?m\.? *", re.IGNORECASE)


class Columns:
    """The columns of a table, with the ways to choose among them that records and series share.

    Attributes:
        table: The table.
        context: The user's hints, and the account that gains the layout and the warnings.
        all: A `Column` for each column of the table, in order.
        rows: After `load`, the row number of each loaded row.
        cells: After `load`, all the cells of each loaded column, by column index.
    """

    def __init__(self, table: Table, context: ReadContext) -> None:
        """Build the columns of `table`, first unfolding it if it has a column per time of day.

        Unfolding gives each time of day a row of its own, and uses up `table`. `context` has the
        user's hints, and is kept to collect the layout and the warnings.
        """
        self.context = context
        self.use_table(table)
        day_columns = find_day_columns(table.names)
        if day_columns is not None:
            # If each row has a time of day, the numbered columns are meters or areas instead.
            others = [self.all[index] for index in day_columns.whole_day_columns(len(self.all))]
            if not any(map(_gives_time_of_day, others)):
                self.use_table(table.unfold(day_columns, context))

    def use_table(self, table: Table) -> None:
        """Set `self.table` to `table`, and rebuild `self.all` from its headers and first rows.

        `self.all` gets a `Column` for each header. The numeric ones get the file's decimal mark, if
        it is known.
        """
        self.table = table
        previews = table.previews(self.context)
        self.all = [Column(i, name, previews[i]) for i, name in enumerate(table.names)]

        # Give the numeric columns the file's decimal mark, if it is known.
        marks = find_decimal_marks(self._numeric_previews())
        if not marks and self.context.layout.get("separator") == ",":
            marks = {"."}
        mark = self.context.hints.decimal or (marks.pop() if len(marks) == 1 else None)
        if mark:
            self.all = [
                dataclasses.replace(column, decimal=mark) if column.is_numeric else column
                for column in self.all
            ]

    def load(self, chosen: Iterable[Column]) -> None:
        """Read all the rows of the `chosen` columns into `self.rows` and `self.cells`.

        `self.rows` gets the row numbers, and `self.cells` the cells by column index. Any columns
        that state units are loaded too. Rows that are too long or that the hint `where` excludes
        are counted as skipped in `self.context`. Raises `InputError` if no row remains. A table can
        be loaded only once.
        """
        needed = [*chosen, *self._unit_columns(), *self._labels_with_units()]
        self.rows, self.cells = self.table.load((column.index for column in needed), self.context)

    def _unit_columns(self) -> list[Column]:
        """Return the columns whose cells are units, such as one headed "Unit" or "Currency"."""
        return [
            column
            for column in self.all
            if column.header_matches(vocabulary.UNIT)
            and not column.is_numeric
            and column.mostly_holds(units.is_unit)
        ]

    def _labels_with_units(self) -> list[Column]:
        """Return the columns whose cells end in a unit, as in "Active Import (kW)"."""
        return [
            column
            for column in self.all
            if not column.is_numeric and column.mostly_holds(units.unit_in_brackets)
        ]

    def _only_unit(self, column: Column, extract_unit: Callable[[str], str]) -> str:
        """Return the one unit that `extract_unit` finds in the loaded cells of `column`, or "".

        `extract_unit` takes a cell, and returns its unit or "". Raises `InputError` if the cells
        state several units.
        """
        cells = np.array(list(set(self.cells[column.index])), dtype=object)
        stated = filter(None, map(extract_unit, cells[~find_blanks(cells)]))
        # Spellings such as "kWh" and "KWH" count as one unit.
        distinct = sorted({vocabulary.normalize(unit): unit for unit in sorted(stated)}.values())
        if len(distinct) > 1:
            raise self.context.error(
                f"{quote(column.name)} mixes {' and '.join(map(quote, distinct[:3]))}. "
                f"Keep the rows of one with {self.context.flag('where', 'COLUMN=VALUE')}."
            )
        return distinct[0] if distinct else ""

    def find_named(self, name: str) -> Column:
        """Return the column that a user means by `name`: a header, some of its words, or a number.

        Numbers count from 1. A match by only some words adds a warning to `self.context`. Raises
        `InputError` if no column or several fit.
        """
        return self.all[self.table.find_column(name, self.context)]

    def _split_name(self, name: str) -> list[str]:
        """Return ["A", "B"] for the `name` "A+B", or [name] if a header contains the whole name."""
        in_a_header = any(name.casefold() in header.casefold() for header in self.table.names)
        return [name] if in_a_header else split_joined_names(name)

    def find_named_sum(self, name: str) -> Column:
        """Return the column called `name`, or for "A+B" the column A with B among its `addends`.

        The addends are the columns to be added to A, and such a sum is named "A + B". A name that
        is only part of a header adds a warning. Raises `InputError` if a name fits no column or
        several, if a column is named twice, or if the columns differ in unit.
        """
        parts = [self.find_named(part) for part in self._split_name(name)]
        if len(set(parts)) < len(parts):
            raise self.context.error(f"{quote(name)} names one column twice. Name each only once.")
        if len({column.unit for column in parts} - {None}) > 1:
            raise self.context.error(
                f"the columns of {quote(name)} differ in unit. Convert them to one unit."
            )
        first, *addends = parts
        if not addends:
            return first
        joined_name = " + ".join(column.name for column in parts)
        return dataclasses.replace(first, name=joined_name, addends=tuple(addends))

    def read_numbers(self, column: Column) -> Numbers:
        """Return the number in each loaded row of `column`, plus those of its `addends`.

        The addends are the columns that the user wants added to it. An unreadable row gives NaN. In
        a sum, a blank counts as 0, unless the row is blank in all the columns. `self.context` gains
        the decimal mark, and a warning for such zeros unless every row has a blank. Raises
        `InputError` if the decimal mark is ambiguous or the added cells differ in unit.
        """
        cell_columns = [self.cells[part.index] for part in (column, *column.addends)]
        parts = [
            read_numbers(cells, self.rows, self.context, self._numeric_previews())
            for cells in cell_columns
        ]
        if not column.addends:
            return parts[0]
        if len({unit.casefold() for part in parts for unit in part.unit_indices}) > 1:
            raise self.context.error(
                f"the cells of {quote(column.name)} differ in unit. Convert them to one unit."
            )

        values = np.array([part.values for part in parts])  # (columns, rows)
        blank = np.array([*map(find_blanks, cell_columns, np.isnan(values))])
        is_partial = blank.any(axis=0) & ~blank.all(axis=0)
        # If every row has a blank, the columns take turns, as day and night registers do.
        if is_partial.any() and not blank.any(axis=0).all():
            rows = name_rows(self.rows[is_partial])
            self.context.warn(f"A blank in one of the columns to be added counts as 0: {rows}.")
        total = np.where(blank & is_partial, 0, values).sum(axis=0)
        return Numbers(total.round(12), parts[0].unit_indices)

    def read_numbers_quietly(self, column: Column) -> Floats:
        """Return the number in each loaded row of `column`, without recording layout or warnings.

        This is for a column that only serves as a check. An unreadable row gives NaN. Raises
        `InputError` if the decimal mark is ambiguous.
        """
        scratch = ReadContext(name=self.context.name, hints=self.context.hints)
        scratch.layout.update(self.context.layout)
        cells = self.cells[column.index]
        return read_numbers(cells, self.rows, scratch, self._numeric_previews()).values

    def numeric_columns(self) -> list[Column]:
        """Return the columns that mostly hold numbers other than dates."""
        return [column for column in self.all if column.is_numeric]

    def _numeric_previews(self) -> Iterator[Cells]:
        """Yield the filled cells in the table's top rows, as an array for each column of numbers.

        They serve to find the decimal mark, so columns of times are left out.
        """
        return (
            column.filled_cells for column in self.all if column.is_numeric and not column.time_kind
        )

    def missing_column_error(self, quantity: str, hint: str) -> Exception:
        """Return the error, for the caller to raise, that no column holds `quantity`.

        `quantity` is a phrase such as "the energy". The message lists the headers, and tells the
        user to set `hint`, such as "start-column".
        """
        names = ", ".join(
            quote(column.name) if len(column.filled_cells) else f"{quote(column.name)} (empty)"
            for column in self.all[:30]
        )
        return self.context.error(
            f"found no column for {quantity} among {names}. "
            f"Name it with {self.context.flag(hint, 'NAME')}."
        )

    def choose_best(
        self, candidates: Iterable[Column], rank: Callable[[Column], int], quantity: str, hint: str
    ) -> Column | None:
        """Return the candidate with the highest `rank`, or None if there are no `candidates`.

        Of tied columns that hold the same data, the most exact is returned. Any other tie raises an
        `InputError` that names the `quantity`, such as "the energy", and the `hint` to set.
        """
        ranks = {column: rank(column) for column in candidates}
        tied = [column for column in ranks if ranks[column] == max(ranks.values())]
        if not all(_hold_same_data(tied[0], column) for column in tied[1:]):
            names = " or ".join(map(self._quote_column, tied[:8]))
            more = " and more" if len(tied) > 8 else ""
            raise self.context.error(
                f"cannot tell which column holds {quantity}: {names}{more}. "
                f"Choose with {self.context.flag(hint, 'NAME')}."
            )
        return max(tied, key=_exactness, default=None)

    def _quote_column(self, column: Column) -> str:
        """Return the quoted header of `column`, with its number if another has the same header."""
        if self.table.names.count(column.name) > 1:
            return f"{quote(column.name)} (column {column.index + 1})"
        return quote(column.name)

    def filter_times(self, role: str | None, *kinds: TimeKind) -> list[Column]:
        """Return the columns of times with this `role` ("start", "end" or None) and one of `kinds`.

        Times that do not describe the stay, such as "updated" or "requested", are left out.
        """
        return [
            column
            for column in self.all
            if column.role == role
            and column.time_kind in kinds
            and not column.header_matches(vocabulary.NOT_A_STAY)
        ]

    def find_time_columns(self, role: str, start: TimeColumns | None = None) -> TimeColumns | None:
        """Return the columns that give each row's "start" or "end", as `role` says, or None.

        The columns come from the user's hint, or else from the headers and cells. When an end is
        sought, `start` has the start's columns, whose date serves an end that has only a time of
        day. A hint that is only part of a header adds a warning. Raises `InputError` if columns
        tie, or if the hint fits no column.
        """

        def choose(candidates: list[Column]) -> Column | None:
            """Return the one of `candidates` that best suits as the start or end that is sought.

            Returns None if the list is empty. Raises `InputError` if columns with different data
            tie.
            """
            return self.choose_best(candidates, _rank_time, f"the {role}", f"{role}-column")

        hints = self.context.hints
        hint = hints.start_column if role == "start" else hints.end_column
        if hint:
            date, clock = self._find_named_time(hint)
        else:
            date = choose(self.filter_times(role, "datetime"))
            date = date or choose(self.filter_times(role, "date"))
            clock = None
            if date is None:
                clocks = self.filter_times(role, "clock")
                clock = choose(
                    [column for column in clocks if not column.header_matches(vocabulary.DURATION)]
                )
                if clock is None and role == "end":
                    return None

        # If no column of dates has this role, fall back on another one.
        if date is None:
            fallbacks = self.filter_times(None, "datetime", "date")
            fallbacks += self.filter_times("start", "date")
            if len(fallbacks) == 2 and _precedes(*fallbacks):
                del fallbacks[1]
            date = start.date if start else (choose(fallbacks) or choose(self._creation_times()))
        if date is None:
            return None

        if clock is None and date.time_kind == "date":
            clock = self._find_clock(date, role, taken=start.clock if start else None)
        utc = self._find_utc_copy(date) if clock is None else None
        meridiem = self._find_meridiem(clock or date)
        return TimeColumns(date, clock, self._find_zone_column(role), utc, meridiem)

    def _creation_times(self) -> list[Column]:
        """Return the columns such as "Created at" whose times could be the starts of the stays."""
        ends = self.filter_times("end", "datetime")
        return [
            column
            for column in self.all
            if column.header_matches(vocabulary.CREATED)
            and column.time_kind in ("datetime", "date")
            and all(_created_at_start(column, end) for end in ends)
        ]

    def _find_named_time(self, name: str) -> tuple[Column | None, Column | None]:
        """Return the (date, time of day) columns that a user's `name` means. Either may be None.

        `name` is one column, "Date+Time", "Year+Month+Day" or "Year+Month+Day+Time". A name that is
        only part of a header adds a warning. Raises `InputError` for more than four parts, or for a
        part that fits no column or several.
        """
        parts = self._split_name(name)
        if len(parts) > 4:
            raise self.context.error(
                f"{quote(name)} joins more than a year, month, day and time. Join at most those "
                "four columns."
            )
        if len(parts) > 1:
            date, *others = map(self.find_named, parts)
            # `join_dates` has put a split date into its first column, and emptied the other two.
            if len(others) > 1 and not len(others[0].filled_cells):
                others = others[2:]
            return date, others[0] if others else None
        column = self.find_named(name)
        is_time_of_day = column.time_kind in ("clock", "hour") or len(column.period_numbers)
        return (None, column) if is_time_of_day else (column, None)

    def find_unnamed_end(self, start: TimeColumns) -> TimeColumns | None:
        """Return the columns of the end of each stay when no header names an end, or None.

        The end is the only other column of dates with times, provided that they follow `start`.
        """
        others = [column for column in self.filter_times(None, "datetime") if column not in start]
        if len(others) == 1 and _precedes(start.date, others[0]):
            return TimeColumns(others[0], zone=start.zone)
        return None

    def _find_clock(self, date: Column, role: str, taken: Column | None) -> Column | None:
        """Return the column with the times of day for the column `date`, or None if there is none.

        `role` is "start" or "end". `taken` is a column that is already in use and is not chosen.
        Raises `InputError` if several columns fit equally well.
        """
        creation_clocks = [
            column
            for column in self.all
            if column.time_kind == "clock"
            and date.header_matches(vocabulary.CREATED)
            and column.header_matches(vocabulary.CREATED)
        ]
        hours = self.filter_times(role, "hour")
        hours += self.filter_times(None, "hour") + self.filter_times("end", "hour")
        # The groups of candidates, from the likeliest to the least likely.
        groups = (
            creation_clocks,
            self.filter_times(role, "clock"),
            self.filter_times(None, "clock"),
            hours,
        )
        for candidates in groups:
            clocks = [
                column
                for column in candidates
                if column is not taken
                and (column.role == role or not column.header_matches(vocabulary.DURATION))
            ]
            if clocks:
                with_colons = [column for column in clocks if not column.lacks_colons]
                return self.choose_best(
                    with_colons or clocks,
                    rank=lambda column: column.index == date.index + 1,
                    quantity=f"the time of day for {quote(date.name)}",
                    hint=f"{role}-column",
                )
        return None

    def _find_utc_copy(self, local: Column) -> Column | None:
        """Return a column that repeats the non-UTC times of the column `local` in UTC, or None."""
        if local.in_utc:
            return None
        for column in self.filter_times(local.role, "datetime"):
            if column.in_utc and duplicates.same_instants(local, column):
                return column
        return None

    def _find_meridiem(self, clock: Column) -> Column | None:
        """Return the column right after `clock` if it holds "AM" and "PM", and otherwise None."""
        next_index = clock.index + 1
        if next_index < len(self.all) and self.all[next_index].mostly_holds(_MERIDIEM.fullmatch):
            return self.all[next_index]
        return None

    def _find_zone_column(self, role: str) -> Column | None:
        """Return a column of time zones, preferably for this `role` ("start" or "end"), or None."""
        candidates = [
            column
            for column in self.all
            if column.header_matches(vocabulary.ZONE) and column.mostly_holds(zones.find_zone)
        ]
        return max(candidates, key=lambda column: column.role == role, default=None)

    def find_duration(self) -> Column | None:
        """Return the column with the length of each stay, from the hint or the headers, or None.

        A time spent connected is preferred to a time spent charging. A hint that is only part of a
        header adds a warning. Raises `InputError` on a tie, or if the hint fits no column.
        """
        if hint := self.context.hints.duration_column:
            return self.find_named(hint)
        candidates = [
            column
            for column in self.all
            if column.header_matches(vocabulary.DURATION)
            and not column.header_matches(vocabulary.NOT_A_STAY, vocabulary.MONEY, vocabulary.PRICE)
            and column.mostly_holds(is_duration)
        ]
        best = self.choose_best(
            candidates,
            rank=lambda column: not column.header_matches(vocabulary.CHARGING),
            quantity="the stay",
            hint="duration-column",
        )
        with_unit = [column for column in candidates if units.time_unit(column.name)]
        return duplicates.most_exact(best, with_unit) if best in with_unit else best

    def unit_texts(self, column: Column, *cell_units: str) -> Iterator[str]:
        """Yield ever longer texts that may state the unit of `column`.

        The first text is the header with the `cell_units`, the units written in the cells. Later
        texts add the columns of units, then labels such as "Import (kW)", then the title. Reaching
        either of the last two adds a warning, so the caller should stop at the first text with a
        unit. The table must be loaded. Raises `InputError` if one of those columns mixes units.
        """
        text = " ".join([column.name, *cell_units, column.implied_unit])
        yield text

        # If several columns have a unit column each, the one to the right of `column` comes first.
        for other in sorted(self._unit_columns(), key=lambda other: other.index < column.index):
            text += f" {self._only_unit(other, _unit_in_cell)}"
            yield text

        if not units.amount_unit(text):
            for other in self._labels_with_units():
                self.context.warn(
                    f"The unit of {quote(column.name)} is taken from {quote(other.name)}. If that "
                    f"is wrong, set {self.context.flag('unit', 'UNIT')}."
                )
                text += f" {self._only_unit(other, units.unit_in_brackets)}"
                yield text

        if units.amount_unit(self.table.title) and not units.amount_unit(text):
            self.context.warn(
                f"The unit of {quote(column.name)} is taken from the title. If that is wrong, set "
                f"{self.context.flag('unit', 'UNIT')}."
            )
            yield f"{text} {self.table.title}"

    def warn_of_multipliers(self, column: Column, unit: units.Unit) -> None:
        """Warn if the `unit` of `column` has a multiple, or a column of multipliers is ignored.

        A multiple is the 1000 in "1000 kW". The warnings are added to `self.context`. Does nothing
        if the user has given the unit.
        """
        if self.context.hints.unit:
            return
        if unit.multiple != 1:
            self.context.warn(
                f"{quote(column.name)} is multiplied by {unit.multiple:,.12g} to give {unit.name}, "
                f"as its unit says. If that is wrong, set {self.context.flag('unit', 'UNIT')}."
            )
        for other in self.numeric_columns():
            is_multiplier = other.header_matches(vocabulary.MULTIPLIER)
            if is_multiplier and not np.isin(other.preview_values, (0, 1)).all():
                self.context.warn(
                    f"The multiplier {quote(other.name)} is not applied. If the values do not "
                    "include it already, give it in the unit, as in "
                    f"{self.context.flag('unit', repr('100 ' + unit.name))}."
                )


def _unit_in_cell(cell: str) -> str:
    """Return a `cell` of a unit column stripped, or "" if it is several words and not a unit.

    Several words are a repeated header or a note on the row.
    """
    return cell.strip() if len(cell.split()) == 1 or units.is_unit(cell) else ""


def _precedes(first: Column, second: Column) -> bool:
    """Return whether the dated times in `first` are mostly earlier than those in `second`.

    Returns False if the columns hold the same instants in two zones, or cannot be compared.
    """
    if {first.time_kind, second.time_kind} != {"datetime"} or duplicates.same_instants(
        first, second
    ):
        return False
    comparable = first.in_utc == second.in_utc or (first.is_zoned and second.is_zoned)
    return comparable and bool(np.mean(duplicates.minutes_between(first, second) > 0) > 0.8)


def _created_at_start(created: Column, end: Column) -> bool:
    """Return whether the creation times in `created` look like the starts of the stays.

    They do if most are distinct, unlike in a batch, and lie less than three days before `end`.
    """
    minutes = duplicates.minutes_between(created, end)
    mostly_distinct = 2 * len(set(created.filled_cells)) > len(created.filled_cells)
    shortly_before = (minutes > 0) & (minutes < 3 * MINUTES_PER_DAY)
    return mostly_distinct and bool(np.sum(shortly_before) > np.sum(~np.isnan(minutes)) / 2)


def _hold_same_data(first: Column, second: Column) -> bool:
    """Return whether two columns agree, apart from time zone, unit and rounding.

    Only their previews, the table's top rows, are compared.
    """
    if np.array_equal(first.preview, second.preview) or duplicates.same_instants(first, second):
        return True
    return first.is_numeric and second.is_numeric and bool(duplicates.as_copy_of(first, second))


def _exactness(column: Column) -> tuple[bool, bool, bool]:
    """Return a key to choose among columns with the same data, by which higher is better.

    For dates with times, the key is (has seconds, is local time, states a zone). For any other
    column it is (False, False, states a unit).
    """
    if column.time_kind != "datetime":
        return False, False, column.unit is not None
    return bool(np.nansum(column.time_fields.seconds % 60)), not column.in_utc, column.is_zoned


def _gives_time_of_day(column: Column) -> bool:
    """Return whether `column` holds varying times of day, or the numbers of a day's periods."""
    if column.time_kind in ("datetime", "clock"):
        varies = len(set(column.time_fields.seconds)) > 3
        return varies and not column.header_matches(vocabulary.NOT_A_STAY)
    return (
        column.header_matches(vocabulary.PERIOD)
        and len(column.period_numbers) >= 12
        and column.period_numbers[0] <= 1
    )


def _rank_time(column: Column) -> int:
    """Return how well a column of times suits as a stay's start or end. Higher is better.

    A header about plugging in or out counts most, then one not about charging, then local time.
    """
    rank = 0
    if column.header_matches(vocabulary.PLUG_IN, vocabulary.PLUG_OUT):
        rank += 4
    if not column.header_matches(vocabulary.CHARGING):
        rank += 2
    if not column.in_utc:
        rank += 1
    return rank
