"""Find dates that are split over columns for the year, month and day, and join them."""

import re
from collections.abc import Iterator

from nash_env.readers.account import ReadContext
from nash_env.readers.cells import vocabulary
from nash_env.readers.hints import split_joined_names
from nash_env.readers.tables.grid import HEAD_ROWS, Row, count_dated_rows, count_filled

_YEAR = r"(?:19[7-9]|20\d)\d"
_DAY_OR_MONTH = r"(?:0?[1-9]|[12]\d|3[01])"
# Three neighbouring cells, joined by dashes, that make a date: "2024-3-14" or "14-3-2024".
_JOINED_DATE = re.compile(
    rf"{_YEAR}-{_DAY_OR_MONTH}-{_DAY_OR_MONTH}|{_DAY_OR_MONTH}-{_DAY_OR_MONTH}-{_YEAR}"
)
# A cell that can be one part of a date: "3" or "2024".
_SHORT_NUMBER = re.compile(r"\s*\d{1,4}\s*")
_MAX_COLUMNS_SEARCHED = 50


def find_split_dates(head: list[Row], context: ReadContext) -> list[list[int]]:
    """Return the three column indices of each date that is split into year, month and day.

    `head` has the file's first rows. The columns are found from the hints, or else from their
    headers, or else from neighbouring cells that make dates. The list is empty if there are none.
    """
    rows = [cells for _, cells in head[:HEAD_ROWS] if count_filled(cells) > 3]
    hints = (context.hints.start_column, context.hints.end_column)
    hinted_dates = [
        names[:3] for names in map(split_joined_names, filter(None, hints)) if len(names) > 2
    ]
    if not hinted_dates and 2 * count_dated_rows(rows) >= len(rows):
        return []

    # The header is not known yet, so every row is tried as the header.
    for cells in rows:
        dates = [_find_hinted_columns(names, cells) for names in hinted_dates]
        dates = dates or _find_date_part_headers(cells)
        if dates and all(len(date) == 3 for date in dates):
            return dates
    if hinted_dates:
        return []

    width = min(max(map(len, rows)), _MAX_COLUMNS_SEARCHED)
    for first in range(width - 2):
        joined = ("-".join(map(str.strip, cells[first : first + 3])) for cells in rows)
        if sum(bool(_JOINED_DATE.fullmatch(date)) for date in joined) > 0.8 * (len(rows) - 1):
            return [[first, first + 1, first + 2]]
    return []


def _find_hinted_columns(names: list[str], header: list[str]) -> list[int]:
    """Return the index in `header` of each of `names`, leaving out the names that are not found.

    A name is a column's header, or its number from 1.
    """
    index_of = {str(index + 1): index for index in range(len(header))}
    index_of |= {
        vocabulary.normalize(cell): index for index, cell in enumerate(header) if not cell.isdigit()
    }
    return [index_of[name] for name in map(vocabulary.normalize, names) if name in index_of]


def _find_date_part_headers(header: list[str]) -> list[list[int]]:
    """Return the column indices [year, month, day] of each date whose parts `header` names."""
    indices_by_part = (
        [index for index, cell in enumerate(header) if part.search(vocabulary.normalize(cell))]
        for part in vocabulary.DATE_PARTS
    )
    return [list(date) for date in zip(*indices_by_part, strict=False) if len(set(date)) == 3]


def join_dates(rows: Iterator[Row], dates: list[list[int]]) -> Iterator[Row]:
    """Yield `rows` with each split date joined, as "2024-3-14", in the first of its three cells.

    `dates` has the three column indices of each date. The cells are changed in place. The other two
    cells are emptied and not removed, so that every column keeps its number.
    """
    for row, cells in rows:
        for first, second, third in dates:
            if len(cells) > max(first, second, third) and _SHORT_NUMBER.fullmatch(cells[first]):
                parts = [cells[index].strip() for index in (first, second, third)]
                century = "20" if len(parts[0]) == 2 and len(parts[2]) < 4 else ""
                cells[first] = century + "-".join(parts)
                cells[second] = ""
                cells[third] = ""
        yield row, cells
