"""Recognize tables with a row per day and a column per time of day, and unfold them.

Unfolding turns such a wide table into a long one, with a row for each time of each day.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nash_env.readers.account import ReadContext
from nash_env.readers.cells import units, vocabulary
from nash_env.readers.cells.date_formats import read_times
from nash_env.readers.tables import decoding
from nash_env.readers.tables.grid import Row

# "18:30", "18h30", "6:30 pm" or "6 pm".
_TIME = r"\d\d?(?:(?:[:.h]\d\d){1,2}(?: ?[ap]\.?m\.?)?| ?[ap]\.?m\.?)"
# A time of day or a range in a header: "18:30", "18:30 - 19:00", "18-19h" or "1830".
_CLOCK = re.compile(
    rf"(?<!\d)(?:{_TIME}(?: ?(?:[-–]|to|bis) ?{_TIME})?|\d\d?h? ?[-–] ?\d\d?h?"
    r"|[0-2]\d[0-5]\d)(?!\d)",
    re.IGNORECASE,
)
# A number in a header: the "7" in "H7", or "3b" for the hour that repeats when clocks go back.
_NUMBER = re.compile(r"(\d+)(?:[ab]\b)?", re.IGNORECASE)
_MIN_SLOTS = 12


@dataclass(frozen=True)
class DayColumns:
    """The columns of a table that has a row per day and a column per time of day.

    Attributes:
        slot_header: The header for the new column of slots, such as "time" or "hour ending".
        slots: The times of day in order, as clock times ("00:30") or period numbers ("2").
        quantities: For the header of each quantity, the index of its column for each slot.
    """

    slot_header: str
    slots: list[str]
    quantities: dict[str, list[int]]

    def whole_day_columns(self, width: int) -> list[int]:
        """Return the indices, among `width` columns, of those for no time of day, like the date."""
        return sorted(set(range(width)).difference(*self.quantities.values()))

    def unfold(self, rows: Iterator[Row], width: int, context: ReadContext) -> Iterator[Row]:
        """Yield a row for each time of day that has a value, from daily `rows` of `width` columns.

        A new row keeps the day's row number. It holds the cells that apply to the whole day, then
        the time from `slots`, then the value of each of `quantities`. Raises `InputError` if the
        new rows number over `decoding.MAX_ROWS`.
        """
        whole_day_columns = self.whole_day_columns(width)
        row_count = 0
        for row, cells in rows:
            cells = cells + [""] * (width - len(cells))
            whole_day_cells = [cells[index] for index in whole_day_columns]
            for slot, *indices in zip(self.slots, *self.quantities.values(), strict=True):
                values = [cells[index] for index in indices]
                # The spare columns for a day of 25 hours are empty on all other days.
                if "".join(values).strip(" -"):
                    row_count += 1
                    yield row, [*whole_day_cells, slot, *values, *cells[width:]]
            decoding.check_row_count(row_count, context)


def find_day_columns(names: list[str]) -> DayColumns | None:
    """Return the columns for the times of a day among the headers `names`, or None if none.

    Such headers differ only in a time of day, or in a number that counts through a day.
    """
    if len(names) <= _MIN_SLOTS:
        return None

    # Group the headers by their stem, which is what remains without the time or the number.
    groups: dict[tuple[str, bool], list[int]] = {}
    for index, name in enumerate(names):
        if name == "column 1":  # In a table with no header, the first column is the date.
            continue
        has_clock = bool(_CLOCK.search(name))
        slot_pattern = _CLOCK if has_clock else _NUMBER
        stem = " ".join(slot_pattern.sub(" ", name).split()).strip(" _.-")
        groups.setdefault((stem, has_clock), []).append(index)

    # The first group that runs through a day sets the slots. Later ones may add quantities.
    day_columns = None
    for (stem, has_clock), indices in groups.items():
        if len(indices) < _MIN_SLOTS:
            continue
        headers = [names[index] for index in indices]
        slots = _clock_slots(headers) if has_clock else _numbered_slots(headers, stem)
        if not slots:
            continue
        if day_columns is None:
            slot_header = _slot_header(stem, slots, has_clock)
            day_columns = DayColumns(slot_header, slots, {_quantity_header(stem): indices})
        elif slots == day_columns.slots:
            day_columns.quantities[stem] = indices
    return day_columns


def fills_a_day(periods: int) -> bool:
    """Return whether so many `periods` of 60, 30, 15, 10 or 5 minutes make 23, 24 or 25 hours."""
    return any(
        periods == hours * per_hour for hours in (23, 24, 25) for per_hour in (1, 2, 4, 6, 12)
    )


def _clock_slots(headers: list[str]) -> list[str]:
    """Return the time of day in each of `headers`, or [] unless over 80% of their steps rise.

    A time is text, such as "18:30", or a range such as "18-19".
    """
    clocks = (match[0] for header in headers if (match := _CLOCK.search(header)))
    slots = [re.sub(r"^(\d\d)(\d\d)$", r"\1:\2", clock) for clock in clocks]  # "1830" to "18:30"
    slots = [re.sub(r"h(?!\d)", "", slot) for slot in slots]  # "18h-19h" to "18-19"
    seconds = read_times(np.array(slots, dtype=object))[0].seconds
    return slots if np.mean(np.diff(seconds) > 0) > 0.8 else []


def _numbered_slots(headers: list[str], stem: str) -> list[str]:
    """Return the period number of each of `headers` as text, or [] unless they count through a day.

    `stem` is the text that the headers share. A header has one number, as in "H7", or an hour and a
    part of that hour, as in "H7 Q2".
    """
    numbers_by_position = zip(
        *(map(int, _NUMBER.findall(header)) for header in headers), strict=False
    )
    varying = [numbers for numbers in numbers_by_position if len(set(numbers)) > 1]
    if not varying or vocabulary.NUMBERED_OBJECT.search(vocabulary.normalize(stem)):
        return []

    periods = list(varying[0])
    has_hour_and_part = len(varying) == 2 and 23 <= len(set(periods)) <= 25
    if stem == "column" or has_hour_and_part:  # With no header, names are "column 2" and so on.
        periods = list(range(1, len(headers) + 1))
    elif len(varying) > 1:
        return []

    count = len(set(periods))
    are_hours = max(periods) <= 24 and (
        not stem or vocabulary.HOUR.search(vocabulary.normalize(stem))
    )
    cover_a_day = fills_a_day(count) and min(periods) <= 1
    consecutive = count >= _MIN_SLOTS and max(periods) - min(periods) < count
    return [str(period) for period in periods] if consecutive and (cover_a_day or are_hours) else []


def _slot_header(stem: str, slots: list[str], has_clock: bool) -> str:
    """Return the header for a column that holds the `slots`, which are the times of a day.

    It is "time" if `has_clock` says that they are clock times. For period numbers it is "hour" if
    there are at most 25, and otherwise "period". " ending" is added if `stem`, the text that the
    slots' own headers share, has a word for an end.
    """
    if has_clock:
        header = "time"
    elif len(set(slots)) <= 25:
        header = "hour"
    else:
        header = "period"
    return f"{header} ending" if vocabulary.END.search(vocabulary.normalize(stem)) else header


def _quantity_header(stem: str) -> str:
    """Return the header for the one column that replaces a column of values per time of day.

    `stem` is the text that the headers of those columns share. The result is `stem`, or "value" if
    the stem says no more than "hour" or "H".
    """
    words = vocabulary.normalize(stem)
    if units.amount_unit(stem) or units.currency(stem):
        return stem
    names_a_time = vocabulary.TIME.search(words) or vocabulary.PERIOD.search(words)
    return "value" if len(words) <= 2 or names_a_time or words in ("val", "uhr") else stem
