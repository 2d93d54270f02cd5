"""Which column holds what, judged by name and by content, since real files are full of decoys."""

import dataclasses
import re
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from nash_env.numerics.arrays import Floats
from nash_env.readers.account import Cells, Reading, name_rows, quote
from nash_env.readers.cells import units, vocabulary, zones
from nash_env.readers.cells.numbers import Numbers, decimal_marks, is_duration, read_numbers
from nash_env.readers.cells.shapes import blanks
from nash_env.readers.columns import twins
from nash_env.readers.columns.column import Column, Stamp
from nash_env.readers.hints import joined_names
from nash_env.readers.tables.day_columns import find_day_columns
from nash_env.readers.tables.header import Table

_MERIDIEM = re.compile(r" *[ap]\.?m\.? *", re.IGNORECASE)


class Columns:
    """The columns of a table, and the choices among them that both kinds of file make.

    After `load`, `rows` has each row's number, and `cells` the loaded cells by column index.
    """

    def __init__(self, table: Table, reading: Reading) -> None:
        self.reading = reading
        self.look_at(table)
        if (day := find_day_columns(table.names)) is not None:
            # With a time of day in each row, the numbered columns are meters or areas.
            others = [self.all[index] for index in day.others(len(self.all))]
            if not any(map(_tells_time_of_day, others)):
                self.look_at(table.unfold(day, reading))

    def look_at(self, table: Table) -> None:
        self.table = table
        previews = table.previews(self.reading)
        self.all = [Column(i, name, previews[i]) for i, name in enumerate(table.names)]
        marks = decimal_marks(self.neighbours())
        marks = marks or ({"."} if self.reading.layout.get("separator") == "," else set())
        mark = self.reading.hints.decimal or (marks.pop() if len(marks) == 1 else None)
        self.all = [
            Column(c.index, c.name, c.preview, mark) if mark and c.is_numeric else c
            for c in self.all
        ]

    def load(self, chosen: Iterable[Column]) -> None:
        """Read all the rows of the `chosen` columns. A table can be loaded only once."""
        wanted = [*chosen, *self._unit_columns(), *self._labels_with_units()]
        self.rows, self.cells = self.table.load((column.index for column in wanted), self.reading)

    def _unit_columns(self) -> list[Column]:
        """Return the columns whose cells are units, such as one headed "Unit" or "Currency"."""
        named = [c for c in self.all if c.says(vocabulary.UNIT) and not c.is_numeric]
        return [column for column in named if column.holds(units.is_unit)]

    def _labels_with_units(self) -> list[Column]:
        """Return the columns whose cells end in a unit, as in "Active Import (kW)"."""
        return [c for c in self.all if not c.is_numeric and c.holds(units.unit_in_brackets)]

    def _only_unit(self, column: Column, read: Callable[[str], str]) -> str:
        """Return the unit that `read` finds in the loaded cells of `column`. It must be one."""
        cells = np.array(list(set(self.cells[column.index])), dtype=object)
        stated = filter(None, map(read, cells[~blanks(cells)]))
        found = sorted({vocabulary.words(unit): unit for unit in sorted(stated)}.values())
        if len(found) > 1:
            raise self.reading.error(
                f"{quote(column.name)} mixes {' and '.join(map(quote, found[:3]))}. "
                f"Keep the rows of one with {self.reading.flag('where', 'COLUMN=VALUE')}."
            )
        return "".join(found)

    def named(self, name: str) -> Column:
        return self.all[self.table.find(name, self.reading)]

    def _parts(self, name: str) -> list[str]:
        """The names that "A+B" joins, unless that is in a header."""
        whole = any(name.casefold() in known.casefold() for known in self.table.names)
        return [name] if whole else joined_names(name)

    def named_sum(self, name: str) -> Column:
        """The column of that name, or the sum of several."""
        first, *rest = parts = [self.named(part) for part in self._parts(name)]
        if len(set(parts)) < len(parts):
            raise self.reading.error(f"{quote(name)} names one column twice.")
        if len({column.unit for column in parts} - {None}) > 1:
            raise self.reading.error(f"the columns of {quote(name)} differ in unit. Give them one.")
        total = " + ".join(column.name for column in parts)
        return dataclasses.replace(first, name=total, plus=tuple(rest)) if rest else first

    def numbers(self, column: Column) -> Numbers:
        """Its numbers, with those added to it. A blank adds nothing, unless all are blank."""
        written = [self.cells[each.index] for each in (column, *column.plus)]
        parts = [read_numbers(own, self.rows, self.reading, self.neighbours()) for own in written]
        if not column.plus:
            return parts[0]
        if len({label.casefold() for part in parts for label in part.labels}) > 1:
            raise self.reading.error(f"the cells of {quote(column.name)} differ in unit.")
        values = np.array([part.values for part in parts])
        blank = np.array([*map(blanks, written, np.isnan(values))])
        is_partial = blank.any(axis=0) & ~blank.all(axis=0)
        if is_partial.any() and not blank.any(axis=0).all():  # columns that take turns are whole
            rows = name_rows(self.rows[is_partial])
            self.reading.warn(f"A blank in one of the columns to be added counts as 0: {rows}.")
        total = np.where(blank & is_partial, 0, values).sum(axis=0)
        return Numbers(total.round(12), parts[0].labels)

    def numbers_aside(self, column: Column) -> Floats:
        """Return the numbers of a column that only serves as a check, and note nothing of it."""
        aside = Reading(name=self.reading.name, hints=self.reading.hints)
        aside.layout.update(self.reading.layout)
        return read_numbers(self.cells[column.index], self.rows, aside, self.neighbours()).values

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
        """The candidate of the highest rank. A tie is an error, unless the tied ones agree."""
        ranks = {column: rank(column) for column in candidates}
        tied = [column for column in ranks if ranks[column] == max(ranks.values())]
        if not all(_agree(tied[0], column) for column in tied[1:]):
            names = " or ".join(
                quote(c.name) + f" (column {c.index + 1})" * (self.table.names.count(c.name) > 1)
                for c in tied[:8]
            )
            raise self.reading.error(
                f"cannot tell which column holds {what}: "
                f"{names}{' and more' * (len(tied) > 8)}. "
                f"Choose with {self.reading.flag(flag, 'NAME')}."
            )
        return max(tied, key=_exactness, default=None)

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
            date = start.date if start else best(undirected) or best(self._created())
        if date is None:
            return None
        if clock is None and date.time_kind == "date":
            clock = self._clock_beside(date, role, taken=start.clock if start else None)
        others = self.times(date.role, "moment") if clock is None and not date.in_utc else []
        utc = next((c for c in others if c.in_utc and twins.same_instants(date, c)), None)
        beside = self.all[(clock or date).index + 1 :][:1]
        meridiem = next((column for column in beside if column.holds(_MERIDIEM.fullmatch)), None)
        return Stamp(date, clock, self._zone(role), utc, meridiem)

    def _created(self) -> list[Column]:
        """The times at which records were made, if those may be their starts."""
        ends = self.times("end", "moment")
        return [
            column
            for column in self.all
            if column.says(vocabulary.CREATED)
            and column.time_kind in ("moment", "date")
            and all(_opens(column, end) for end in ends)
        ]

    def _named_time(self, name: str) -> tuple[Column | None, Column | None]:
        """The date and the time of day that "DATE+TIME", or one column's name, stands for."""
        if len(parts := self._parts(name)) > 4:
            raise self.reading.error(f"{quote(name)} joins more than a year, month, day and time.")
        if len(parts) > 1:  # a year's column holds the whole date by now
            date, *rest = map(self.named, parts)
            split = len(rest) > 1 and not len(rest[0].filled)
            return date, next(iter(rest[2 * split :]), None)
        column = self.named(name)
        within_a_day = column.time_kind in ("clock", "hour") or len(column.counts)
        return (None, column) if within_a_day else (column, None)

    def only_later_time(self, start: Stamp) -> Stamp | None:
        """An end that no name gives away: the one other column of times, if they are later."""
        others = [column for column in self.times(None, "moment") if column not in start]
        if len(others) == 1 and _precedes(start.date, others[0]):
            return Stamp(others[0], zone=start.zone)
        return None

    def _clock_beside(self, date: Column, role: str, taken: Column | None) -> Column | None:
        what, flag = f"the time of day for {quote(date.name)}", f"{role}-column"
        created = date.says(vocabulary.CREATED)
        for candidates in (
            [
                c
                for c in self.all
                if c.time_kind == "clock" and created and c.says(vocabulary.CREATED)
            ],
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
                clocks = [c for c in clocks if not c.lacks_colons] or clocks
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
        found = self.best(
            candidates, lambda c: not c.says(vocabulary.CHARGING), "the stay", "duration-column"
        )
        timed = [column for column in candidates if units.time_unit(column.name)]
        return twins.most_exact(found, timed) if found in timed else found

    def stated_units(self, column: Column, *labels: str) -> Iterator[str]:
        """Ever longer texts that may state the unit of `column`. Stop at the first that does."""
        text = " ".join([column.name, *labels, column.implied_unit])
        yield text
        # Where several columns have one of units each, its own is the next.
        for other in sorted(self._unit_columns(), key=lambda other: other.index < column.index):
            text += f" {self._only_unit(other, _if_unit)}"
            yield text
        for other in self._labels_with_units() if not units.amount_unit(text) else ():
            self.reading.warn(
                f"The unit of {quote(column.name)} is taken from {quote(other.name)}. If that is "
                f"wrong, set {self.reading.flag('unit', 'UNIT')}."
            )
            text += f" {self._only_unit(other, units.unit_in_brackets)}"
            yield text
        if units.amount_unit(self.table.title) and not units.amount_unit(text):
            self.reading.warn(
                f"The unit of {quote(column.name)} is taken from the title. If that is wrong, set "
                f"{self.reading.flag('unit', 'UNIT')}."
            )
            yield f"{text} {self.table.title}"

    def note_multiple(self, column: Column, unit: units.Unit) -> None:
        """Say what its values are multiplied by, and what they are not."""
        flag = self.reading.flag("unit", "UNIT")
        if self.reading.hints.unit:
            return
        if unit.multiple != 1:
            self.reading.warn(
                f"{quote(column.name)} is multiplied by {unit.multiple:,.12g} to give {unit.name}, "
                f"as its unit says. If that is wrong, set {flag}."
            )
        for other in self.numeric():
            if other.says(vocabulary.MULTIPLIER) and not np.isin(other.values, (0, 1)).all():
                self.reading.warn(
                    f"{quote(other.name)} is not applied. If the values lack it, give it in the "
                    f"unit, as in {self.reading.flag('unit', repr('100 ' + unit.name))}."
                )


def _if_unit(cell: str) -> str:
    """Return a cell of a column of units, unless it is a header's echo or a row's note."""
    return cell.strip() if len(cell.split()) == 1 or units.is_unit(cell) else ""


def _precedes(first: Column, second: Column) -> bool:
    """Whether two columns of times are mostly in this order, and not one time in two zones."""
    if {first.time_kind, second.time_kind} != {"moment"} or twins.same_instants(first, second):
        return False
    one_clock = first.in_utc == second.in_utc or (first.is_zoned and second.is_zoned)
    return one_clock and bool(np.mean(twins.minutes_between(first, second) > 0) > 0.8)


def _opens(made: Column, end: Column) -> bool:
    """Whether each record was made on its own, and hours before its end."""
    minutes = twins.minutes_between(made, end)
    apart = 2 * len(set(made.filled)) > len(made.filled)
    return apart and bool(
        np.sum((minutes > 0) & (minutes < 3 * 1440)) > np.sum(~np.isnan(minutes)) / 2
    )


def _agree(first: Column, second: Column) -> bool:
    if np.array_equal(first.preview, second.preview) or twins.same_instants(first, second):
        return True
    return first.is_numeric and second.is_numeric and bool(twins.as_copy_of(first, second))


def _exactness(column: Column) -> tuple[bool, bool, bool]:
    """Of copies, the best has seconds, then a local time, then a stated zone or unit."""
    if column.time_kind != "moment":
        return False, False, column.unit is not None
    return bool(np.nansum(column.parts.seconds % 60)), not column.in_utc, column.is_zoned


def _tells_time_of_day(column: Column) -> bool:
    if column.time_kind in ("moment", "clock"):
        return len(set(column.parts.seconds)) > 3 and not column.says(vocabulary.NOT_A_STAY)
    return column.says(vocabulary.PERIOD) and len(column.counts) >= 12 and column.counts[0] <= 1


def _rank_time(column: Column) -> int:
    plugged = column.says(vocabulary.PLUG_IN, vocabulary.PLUG_OUT)
    return 4 * plugged + 2 * (not column.says(vocabulary.CHARGING)) + (not column.in_utc)
