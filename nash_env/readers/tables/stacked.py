"""Select the rows of one table from a file in which several tables stand one above another."""

import re
from collections.abc import Iterator

from nash_env.readers.account import ReadContext, name_rows
from nash_env.readers.cells import vocabulary
from nash_env.readers.cells.date_formats import looks_like_date
from nash_env.readers.cells.numbers import is_number
from nash_env.readers.cells.units import is_unit
from nash_env.readers.tables.grid import Row, count_filled

# Text with at least four digits, which may be a date in an unknown format: "Mo 14/03".
_FOUR_DIGITS = re.compile(r"\d(?:\D*\d){3}")


def select_table_rows(
    rows: Iterator[Row],
    header: list[str],
    date_column: int,
    first_only: bool,
    context: ReadContext,
) -> Iterator[Row]:
    """Yield the `rows` that belong to the table with this `header`, and leave out other tables.

    Args:
        rows: All the rows below the header.
        header: The cells of the header.
        date_column: The index of a column of dates, by which rows of data are recognized.
        first_only: Whether to leave out later tables even if they have the same header.
        context: Gains the rows at which the header repeats, and a warning about other tables.
    """
    # Rows without a date wait here until the next row of data shows whether they open a table.
    pending: list[Row] = []
    other_header_rows: list[int] = []
    other_row_count = 0
    in_wanted_table = True
    data_has_begun = False
    for row in rows:
        cells = row[1]
        date = cells[date_column] if len(cells) > max(date_column, 1) else ""
        if not (
            date[:1].isdigit() or _FOUR_DIGITS.search(date) or any(map(looks_like_date, cells))
        ):
            if count_filled(cells):
                pending.append(row)
            continue

        if pending:
            candidates = [line for line in pending if not is_unit_row(line[1])]
            same_header = None
            if data_has_begun and candidates:
                same_header = _compare_headers(candidates[-1][1], header, cells)
            if same_header is not None:
                # A row with a number belongs to the previous table. The other rows are a title.
                pending = [
                    line
                    for line in pending
                    if line != candidates[-1] and any(map(is_number, line[1]))
                ]
            if in_wanted_table:
                yield from pending
            else:
                other_row_count += len(pending)
            pending = []

            if same_header is not None:
                in_wanted_table = same_header and not first_only
                header_row = candidates[-1][0]
                if in_wanted_table:
                    context.repeated_header_rows.append(header_row)
                else:
                    other_header_rows.append(header_row)

        data_has_begun = True
        if in_wanted_table:
            yield row
        else:
            other_row_count += 1

    if in_wanted_table:
        yield from pending
    else:
        other_row_count += len(pending)
    report_other_tables(other_header_rows, other_row_count, context)


def report_other_tables(header_rows: list[int], row_count: int, context: ReadContext) -> None:
    """Warn that the tables that begin at `header_rows` are not read, and count their rows.

    `row_count` rows are added to `context.skipped`. Does nothing if `header_rows` is empty.
    """
    if header_rows:
        context.count_unwanted("in another table", row_count)
        context.warn(
            "The file holds several tables. Not read: those that open at "
            f"{name_rows(header_rows)}. "
            f"To read one of them, set {context.flag('header-row', 'NUMBER')}."
        )


def is_unit_row(cells: list[str]) -> bool:
    """Return whether every filled cell of a row is a unit, as in ["", "[kWh]", "EUR"]."""
    return all(is_unit(cell) for cell in cells if cell.strip(" -[]()"))


def _compare_headers(cells: list[str], header: list[str], row_below: list[str]) -> bool | None:
    """Return True if the row `cells` repeats `header`, False if it is another header, else None.

    None means that the row is no header. `row_below` is the next row of data. Years in the names,
    as in "Price 2024", are ignored.
    """
    new_names, old_names = (
        [re.sub(r"\b\d{4}\b", "", vocabulary.normalize(cell)) for cell in row]
        for row in (cells, header)
    )
    same_names = all(new == old for new, old in zip(new_names, old_names, strict=False))
    if count_filled(cells) > 1 and same_names:
        return True

    names_over_dates = [
        name for name, cell in zip(cells, row_below, strict=False) if looks_like_date(cell)
    ]
    names_the_dates = any(
        vocabulary.has_known_word(name) or name == header[0] != "" for name in names_over_dates
    )
    is_full_width = count_filled(cells) >= min(count_filled(row_below), count_filled(header))
    if names_the_dates and is_full_width and not any(map(is_number, cells)):
        return False
    return None
