"""Tables that stand one above another in a file, of which one is read."""

import re
from collections.abc import Iterator

from nash_env.readers.account import Reading, name_rows
from nash_env.readers.cells import vocabulary
from nash_env.readers.cells.date_formats import is_dated
from nash_env.readers.cells.numbers import is_number
from nash_env.readers.cells.units import is_unit
from nash_env.readers.tables.grid import Row, count_filled

_FOUR_DIGITS = re.compile(r"\d(?:\D*\d){3}")


def own_rows(
    rows: Iterator[Row], header: list[str], date: int, alone: bool, reading: Reading
) -> Iterator[Row]:
    """The rows under `header`, and unless it is to be read `alone`, under any header like it.

    `date` is a column of dates. Rows with nothing like one there are held back until the next row
    shows whether they open a table.
    """
    held: list[Row] = []
    others: list[int] = []
    own, begun, count = True, False, 0
    for row in rows:
        cells = row[1]
        cell = cells[date] if len(cells) > max(date, 1) else ""
        if not (cell[:1].isdigit() or _FOUR_DIGITS.search(cell) or any(map(is_dated, cells))):
            if count_filled(cells):
                held.append(row)
            continue
        if held:
            above = [each for each in held if not is_unit_row(each[1])][-1:]
            if begun and above and (like := _is_like(above[0][1], header, cells)) is not None:
                # What holds a number is a row of the table before, and the rest is a title.
                held = [each for each in held if each != above[0] and any(map(is_number, each[1]))]
            else:
                like = None
            yield from held if own else ()
            count += 0 if own else len(held)
            if like is not None:
                own = like and not alone
                (reading.headers if own else others).append(above[0][0])
            held = []
        begun = True
        if own:
            yield row
        else:
            count += 1
    yield from held if own else ()
    pass_over_tables(others, count + (0 if own else len(held)), reading)


def pass_over_tables(headers: list[int], rows: int, reading: Reading) -> None:
    """Count the `rows` of the tables that open at `headers`, and say how to read those."""
    if headers:
        reading.pass_over("in another table", rows)
        reading.warn(
            f"The file holds several tables. Not read: those that open at {name_rows(headers)}. "
            f"To read one of them, set {reading.flag('header-row', 'NUMBER')}."
        )


def is_unit_row(cells: list[str]) -> bool:
    return all(is_unit(cell) for cell in cells if cell.strip(" -[]()"))


def _is_like(cells: list[str], header: list[str], below: list[str]) -> bool | None:
    """Whether `cells` name the columns that `header` does. None if they are no header at all."""
    names, known = (
        [re.sub(r"\b\d{4}\b", "", vocabulary.words(cell)) for cell in row]
        for row in (cells, header)
    )
    if count_filled(cells) > 1 and all(a == b for a, b in zip(names, known, strict=False)):
        return True
    over_dates = [name for name, cell in zip(cells, below, strict=False) if is_dated(cell)]
    timed = any(vocabulary.is_known(name) or name == header[0] != "" for name in over_dates)
    whole = count_filled(cells) >= min(count_filled(below), count_filled(header))
    return False if timed and whole and not any(map(is_number, cells)) else None
