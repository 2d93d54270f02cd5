"""A date that is split over columns for its year, month and day, put together in the year's."""

import re
from collections.abc import Iterator

from nash_env.readers.account import Reading
from nash_env.readers.cells import vocabulary
from nash_env.readers.hints import joined_names
from nash_env.readers.tables.grid import HEAD_ROWS, Row, count_dated, count_filled

_YEAR, _PART = r"(?:19[7-9]|20\d)\d", r"(?:0?[1-9]|[12]\d|3[01])"
_SHORT = re.compile(r"\s*\d{1,4}\s*")
_ADJACENT = re.compile(rf"{_YEAR}-{_PART}-{_PART}|{_PART}-{_PART}-{_YEAR}")


def find_split_dates(head: list[Row], reading: Reading) -> list[list[int]]:
    """The three columns of each such date: from the hints, else their names, else their cells."""
    rows = [cells for _, cells in head[:HEAD_ROWS] if count_filled(cells) > 3]
    hints = (reading.hints.start_column, reading.hints.end_column)
    given = [names[:3] for names in map(joined_names, filter(None, hints)) if len(names) > 2]
    if not given and 2 * count_dated(rows) >= len(rows):
        return []
    for cells in rows:
        found = [_given(names, cells) for names in given] or _named(cells)
        if found and all(len(date) == 3 for date in found):
            return found
    for first in range(0 if given else min(max(map(len, rows)), 50) - 2):
        joined = ("-".join(map(str.strip, cells[first : first + 3])) for cells in rows)
        if sum(bool(_ADJACENT.fullmatch(date)) for date in joined) > 0.8 * (len(rows) - 1):
            return [[first, first + 1, first + 2]]
    return []


def _given(names: list[str], cells: list[str]) -> list[int]:
    known = {str(place + 1): place for place in range(len(cells))}
    known |= {
        vocabulary.words(cell): place for place, cell in enumerate(cells) if not cell.isdigit()
    }
    return [known[name] for name in map(vocabulary.words, names) if name in known]


def _named(cells: list[str]) -> list[list[int]]:
    parts = (
        [place for place, cell in enumerate(cells) if part.search(vocabulary.words(cell))]
        for part in vocabulary.DATE_PARTS
    )
    return [list(date) for date in zip(*parts, strict=False) if len(set(date)) == 3]


def join_dates(rows: Iterator[Row], dates: list[list[int]]) -> Iterator[Row]:
    """The other two cells are emptied, so that every column keeps its number."""
    for row, cells in rows:
        for first, second, third in dates:
            if len(cells) > max(first, second, third) and _SHORT.fullmatch(cells[first]):
                parts = [cells[place].strip() for place in (first, second, third)]
                century = "20" * (len(parts[0]) == 2 and len(parts[2]) < 4)
                cells[first], cells[second], cells[third] = century + "-".join(parts), "", ""
        yield row, cells
