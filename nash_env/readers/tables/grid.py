"""What every file format becomes: numbered rows of text cells."""

import datetime as dt
import itertools
from collections.abc import Iterable
from decimal import Decimal

from nash_env.errors import unknown_name
from nash_env.readers.account import Reading, quote
from nash_env.readers.cells.date_formats import is_dated

#: A row's number as the user's editor shows it, and its cells. Row 0 holds names that are no row.
Row = tuple[int, list[str]]

HEAD_ROWS = 500


def count_dated(rows: Iterable[Iterable[str]]) -> int:
    """How many of the first rows hold a date."""
    return sum(any(map(is_dated, cells)) for cells in itertools.islice(rows, HEAD_ROWS))


def count_filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def named_part(names: list[str], hint: str, reading: Reading) -> str | None:
    """The "sheet" or "member" that the user names, or else the only one."""
    wanted: str | None = getattr(reading.hints, hint)
    if wanted is not None and wanted not in names:
        raise reading.error(str(unknown_name(hint, wanted, names)))
    return names[0] if len(names) == 1 else wanted


def only_table(dated: dict[str, int], hint: str, reading: Reading) -> str:
    """The one part of a file that is a table, given the number of `dated` rows in each."""
    # A cover sheet holds a date or two.
    tables = [name for name in dated if dated[name] > 3] or [name for name in dated if dated[name]]
    if len(tables) != 1:
        names = [quote(name) for name in tables or dated]
        raise reading.error(
            f"cannot tell which table to read among {', '.join(names[:20])}"
            f"{' and more' * (len(names) > 20)}. Choose with {reading.flag(hint, 'NAME')}."
        )
    return tables[0]


def as_text(value: object) -> str:
    """A typed cell, spelt so that the later steps can read it in one way only."""
    if isinstance(value, str):
        return value
    if isinstance(value, float | Decimal):
        # The exponent keeps 1.234 from being taken for a thousand.
        text = repr(float(value)).removesuffix(".0")
        return f"{text}e0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, dt.datetime):
        # Workbooks store times as fractions of a day, so 12:00 may come back as 11:59:59.999.
        late = value.microsecond >= 500_000 and value.year < 9999
        return (value + dt.timedelta(seconds=0.5) if late else value).isoformat(" ", "seconds")
    return "" if value is None else str(value)
