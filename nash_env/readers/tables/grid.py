"""Numbered rows of text cells, into which every file format is converted.

The module also chooses among the parts of a file: sheets, lists, or the members of a zip.
"""

import datetime as dt
import itertools
from collections.abc import Iterable
from decimal import Decimal

from nash_env.errors import unknown_name
from nash_env.readers.account import ReadContext, quote
from nash_env.readers.cells.date_formats import looks_like_date

#: A row's number as the user's editor shows it, and its cells. Row 0 is a header that is not a
#: row of the file, such as the keys of JSON objects.
Row = tuple[int, list[str]]

#: How many rows at the top of a file are searched for its header and its dates.
HEAD_ROWS = 500


def count_dated_rows(rows: Iterable[Iterable[str]]) -> int:
    """Return how many of the first `HEAD_ROWS` of `rows` have a cell that looks like a date."""
    return sum(any(map(looks_like_date, cells)) for cells in itertools.islice(rows, HEAD_ROWS))


def count_filled(cells: list[str]) -> int:
    """Return how many of `cells` hold more than white space."""
    return sum(bool(cell.strip()) for cell in cells)


def requested_part(names: list[str], hint: str, context: ReadContext) -> str | None:
    """Return which of a file's parts to read: the one that the user names, or the only one.

    `names` lists the parts, and `hint` is "sheet" or "member". Returns None if there are several
    parts and the hint is not set. Raises `InputError` if the hint names no part.
    """
    requested: str | None = getattr(context.hints, hint)
    if requested is not None and requested not in names:
        raise context.error(str(unknown_name(hint, requested, names)))
    return names[0] if len(names) == 1 else requested


def only_table(dated_rows: dict[str, int], hint: str, context: ReadContext) -> str:
    """Return the name of the one part of a file that holds a table.

    `dated_rows` has the number of rows with a date in each part. A part qualifies with over three,
    or if none has so many, with at least one. If no part or several qualify, raises an `InputError`
    that tells the user to set `hint`, which is "sheet" or "member".
    """
    # A cover sheet may hold a date or two, so parts with more than three come first.
    tables = [name for name, count in dated_rows.items() if count > 3]
    if not tables:
        tables = [name for name, count in dated_rows.items() if count]
    if len(tables) != 1:
        names = [quote(name) for name in tables or dated_rows]
        more = " and more" if len(names) > 20 else ""
        raise context.error(
            f"cannot tell which table to read among {', '.join(names[:20])}{more}. "
            f"Choose with {context.flag(hint, 'NAME')}."
        )
    return tables[0]


def as_text(value: object) -> str:
    """Return a typed cell, such as a float or a datetime, as text that reads in only one way.

    None gives "", a duration "25:30:00", and a datetime "2024-03-14 12:00:00", with any offset. The
    float 1.234 gives "1.234e0", so that its point is not taken for a thousands mark.
    """
    if isinstance(value, str):
        return value
    if isinstance(value, float | Decimal):
        # The exponent keeps 1.234 from being read as 1234.
        text = repr(float(value)).removesuffix(".0")
        return f"{text}e0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, dt.datetime):
        # Workbooks store times as fractions of a day, so 12:00 may come back as 11:59:59.999.
        round_up = value.microsecond >= 500_000 and value.year < 9999
        return (value + dt.timedelta(seconds=0.5) if round_up else value).isoformat(" ", "seconds")
    return "" if value is None else str(value)
