"""Find the table among a file's rows: its header, and its rows without titles and blank lines."""

import functools
import itertools
import operator
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from nash_env.errors import unknown_name
from nash_env.readers.account import Cells, Integers, ReadContext, name_rows, quote
from nash_env.readers.cells import vocabulary
from nash_env.readers.cells.date_formats import looks_like_date
from nash_env.readers.cells.numbers import is_number
from nash_env.readers.tables import decoding, file_formats
from nash_env.readers.tables.day_columns import DayColumns, find_day_columns
from nash_env.readers.tables.grid import HEAD_ROWS, Row, count_filled
from nash_env.readers.tables.split_dates import find_split_dates, join_dates
from nash_env.readers.tables.stacked import is_unit_row, select_table_rows
from nash_env.system.storage import PathLike

PREVIEW_ROWS = 2000
# Above a header, up to this many rows that look like data are taken for part of a title.
_MAX_DATED_TITLE_ROWS = 3


@dataclass(frozen=True)
class Table:
    """A table of text whose rows are read lazily.

    Columns are chosen by their first cells (`previews`). Then `load` reads only the chosen columns,
    and can be called only once.

    Attributes:
        names: The header of each column. A column without one is called "column 1" and so on.
        title: The text above the header.
        unfolded: The indices of the columns of values that `unfold` made, if any.
    """

    names: list[str]
    title: str
    _preview: list[Cells]  # The first cells of each column.
    _header: list[str]  # The header's cells as written, to recognize it when it repeats.
    _body: Iterator[Row]  # All the rows below the header.
    unfolded: range = range(0)

    def unfold(self, day_columns: DayColumns, context: ReadContext) -> "Table":
        """Return a new table with a row per time of day, in place of the wide `day_columns`.

        This table's rows are used up. The new table has the other columns, then the time of day,
        then a column for each quantity. The number of times in a day is recorded in
        `context.layout`.
        """
        width = len(self.names)
        whole_day_names = [self.names[index] for index in day_columns.whole_day_columns(width)]
        names = [*whole_day_names, day_columns.slot_header, *day_columns.quantities]
        table = replace(self, names=names).transform_rows(
            lambda rows: day_columns.unfold(rows, width, context)
        )
        context.layout["columns a day"] = str(len(day_columns.slots))
        value_indices = range(len(names) - len(day_columns.quantities), len(names))
        return replace(table, unfolded=value_indices)

    def transform_rows(self, transform: Callable[[Iterator[Row]], Iterator[Row]]) -> "Table":
        """Return a new table with the same names, whose rows are `transform(rows)`.

        This table's rows are used up, and those that repeat the header are dropped first.
        """
        rows = transform(row for row in self._body if row[1] != self._header)
        head = list(itertools.islice(rows, PREVIEW_ROWS))
        preview = _to_columns(head, len(self.names))
        return Table(self.names, self.title, preview, self._header, itertools.chain(head, rows))

    def find_column(self, name: str, context: ReadContext) -> int:
        """Return the index of the column that a user means by `name`.

        `name` is a header, a column's number from 1, or words that only one header has, which
        causes a warning. Raises `InputError` if no column or several fit.
        """
        # Try the exact spelling first, and then ignore case and spacing.
        for simplify in (str, _fold_case_and_spaces):
            matches = [
                index
                for index, header in enumerate(self.names)
                if simplify(header) == simplify(name)
            ]
            if len(matches) == 1:
                return matches[0]
            if matches:
                numbers = " or ".join(str(index + 1) for index in matches)
                raise context.error(
                    f"several columns are called {quote(name)}. Choose one by number: {numbers}."
                )

        if name.isdecimal() and 1 <= int(name) <= len(self.names):
            return int(name) - 1

        words = f" {vocabulary.normalize(name)} "
        matches = [
            index
            for index, header in enumerate(self.names)
            if words in f" {vocabulary.normalize(header)} "
        ]
        if matches and words.strip() and not name.isdecimal():
            headers = " or ".join(quote(self.names[index]) for index in matches[:8])
            if len(matches) > 1:
                raise context.error(f"{quote(name)} may mean {headers}. Give the whole name.")
            context.warn(f"No column is called {quote(name)}, so {headers} is read.")
            return matches[0]
        raise context.error(str(unknown_name("column", name, self.names)))

    def filters(self, context: ReadContext) -> dict[int, set[str]]:
        """Return the values, in lower case, that the hint `where` allows, by column index.

        A column that is named by only part of its header adds a warning to `context`. Raises
        `InputError` if a name fits no column or several.
        """
        allowed: dict[int, set[str]] = {}
        for condition in context.where_conditions:
            name, _, value = condition.partition("=")
            column = self.find_column(name.strip(), context)
            allowed.setdefault(column, set()).add(_fold_case_and_spaces(value))
        return allowed

    def previews(self, context: ReadContext) -> list[Cells]:
        """Return an array for each column with its cells in the first rows that `where` allows.

        The first rows are those read ahead when the table was made, about `PREVIEW_ROWS` of them,
        and `where` is the hint in `context`. A condition that none of them meets is ignored here. A
        column that `where` names by only part of its header adds a warning.
        """
        preview = self._preview
        for column, values in self.filters(context).items():
            allowed = np.array([_fold_case_and_spaces(cell) in values for cell in preview[column]])
            if allowed.any():
                preview = [cells[allowed] for cells in preview]
        return preview

    def load(
        self, columns: Iterable[int], context: ReadContext
    ) -> tuple[Integers, dict[int, Cells]]:
        """Read all the rows, and return their row numbers and the cells of `columns`, by index.

        This uses up the table. Blank rows and repeated headers are dropped. Rows with too many
        cells, and rows that the hint `where` excludes, are dropped and counted in `context`. A
        column in which `where` allows several values is returned too. Raises `InputError` if no row
        remains, if most rows have too many cells, or if no row has a value that `where` asks for.
        """
        filters = self.filters(context)
        multi_filters = {column: values for column, values in filters.items() if len(values) > 1}
        indices = sorted({*columns, *multi_filters})
        # The repeated index makes the result a tuple, even for a single column.
        pick_cells = operator.itemgetter(*indices, indices[0])
        width = len(self.names)

        rows: list[int] = []
        cells: list[str] = []
        long_rows = []
        short_rows = []
        excluded_count = 0
        for row, line in self._body:
            if line == self._header or not "".join(line).strip():
                continue
            if len(line) > width and "".join(line[width:]).strip():
                long_rows.append(row)
                continue
            if len(line) < width:
                short_rows.append(row)
                line = line + [""] * (width - len(line))
            for column, values in filters.items() if filters else ():
                if _fold_case_and_spaces(line[column]) not in values:
                    excluded_count += 1
                    break
            else:
                rows.append(row)
                cells.extend(pick_cells(line))
        _report_loaded_rows(len(rows), excluded_count, long_rows, short_rows, context)

        grid = np.array(cells, dtype=object).reshape(len(rows), -1)
        for column, values in multi_filters.items():
            present = {_fold_case_and_spaces(cell) for cell in set(grid[:, indices.index(column)])}
            if absent := values - present:
                raise _no_such_row(quote(f"{self.names[column]}={min(absent)}"), context)
        cells_by_column = {column: grid[:, position] for position, column in enumerate(indices)}
        return np.array(rows), cells_by_column


def _report_loaded_rows(
    loaded_count: int,
    excluded_count: int,
    long_rows: list[int],
    short_rows: list[int],
    context: ReadContext,
) -> None:
    """Record in `context` the rows that `Table.load` dropped or padded.

    `loaded_count` rows were kept, and `excluded_count` rows failed the hint `where`. `long_rows`
    and `short_rows` number the rows with more and with fewer cells than the header. Raises
    `InputError` if most rows are too long, or if `loaded_count` is 0.
    """
    if len(long_rows) > loaded_count + excluded_count:
        raise context.error(
            f"{name_rows(long_rows)}: more cells than the header has. Quote the cells that "
            f"hold the separator, or set {context.flag('separator', 'CHARACTER')} or "
            f"{context.flag('header-row', 'NUMBER')}."
        )
    conditions = ", ".join(map(quote, context.where_conditions))
    if not loaded_count:
        if excluded_count:
            raise _no_such_row(conditions, context)
        raise context.error("the file has no rows. Export a period that has data.")

    context.skip_invalid("more cells than the header", long_rows)
    context.count_unwanted(f"not {conditions}", excluded_count)
    if 0 < len(short_rows) < loaded_count:
        context.warn(f"Fewer cells than the header, so perhaps cut off: {name_rows(short_rows)}.")


def _no_such_row(conditions: str, context: ReadContext) -> Exception:
    """Return the error that no row meets the quoted `conditions` of the hint `where`."""
    return context.error(
        f"no row has {conditions}. Correct {context.flag('where', 'COLUMN=VALUE')}."
    )


@functools.lru_cache(maxsize=4096)
def _fold_case_and_spaces(text: str) -> str:
    """Return `text` in lower case, stripped, and with single spaces between its words."""
    return " ".join(text.casefold().split())


def read_table(path: PathLike, context: ReadContext) -> Table:
    """Open the file at `path`, find its header and title, and return its `Table`.

    The layout and any warnings are recorded in `context`. Raises `InputError` if the file cannot be
    understood or holds no table, and `OSError` if it cannot be opened.
    """
    grid = file_formats.read_grid(decoding.read_bytes(path, context), context)
    search_depth = max(HEAD_ROWS, min(context.hints.header_row or 0, decoding.MAX_ROWS))
    head = list(itertools.islice(grid, search_depth + PREVIEW_ROWS))
    if split_dates := find_split_dates(head, context):
        head = list(join_dates(iter(head), split_dates))
        grid = join_dates(grid, split_dates)
    filled_rows = [(row, cells) for row, cells in head if "".join(cells).strip()]
    if not filled_rows:
        raise context.error("the file is empty. Export it again.")

    # Split the first rows into those above the header, the header, and the body.
    header_index = _find_header(filled_rows[:search_depth], context)
    if header_index >= 0:
        header_row, header = filled_rows[header_index]
    else:
        header_row = 0
        header = [""] * max(len(cells) for _, cells in filled_rows)
    above = filled_rows[: max(header_index, 0)]
    body = filled_rows[header_index + 1 :]
    names = [" ".join(cell.replace("\ufeff", "").split()) for cell in header]
    if body and is_unit_row(body[0][1]):
        _, unit_cells = body.pop(0)
        names = _add_units(names, unit_cells)
    if not body:
        raise context.error("the file has a header and no rows. Export a period that has data.")
    if header_row:
        context.layout["header row"] = str(header_row)

    data_rows_above = [row for row, cells in above if _looks_like_data(cells)]
    has_table_above = len(data_rows_above) > _MAX_DATED_TITLE_ROWS
    _report_data_above_header(data_rows_above, above, context)

    # Leave out other tables further down. A document or a Parquet file, with row 0, has none.
    rows: Iterator[Row] = itertools.chain(body, grid)
    dates_by_column = Counter(
        index for _, cells in body[:20] for index, cell in enumerate(cells) if looks_like_date(cell)
    )
    if dates_by_column and filled_rows[0][0] != 0:
        date_column, _ = dates_by_column.most_common(1)[0]
        first_only = has_table_above and any(cells == header for _, cells in above)
        rows = select_table_rows(rows, header, date_column, first_only, context)
        body = list(itertools.islice(rows, len(body)))
        rows = itertools.chain(body, rows)

    # The title of a table further down begins where the table before it ends.
    title_rows = [cells for row, cells in above if not has_table_above or row > data_rows_above[-1]]
    return Table(
        names=[name or f"column {index + 1}" for index, name in enumerate(names)],
        title=" ".join(itertools.chain(*title_rows)),
        _preview=_to_columns(body, len(names)),
        _header=header,
        _body=rows,
    )


def _add_units(names: list[str], unit_cells: list[str]) -> list[str]:
    """Return the headers `names` with the units from the row below them, as in "Energy (kWh)"."""
    units = [unit.strip(" -[]()") for unit in unit_cells] + [""] * len(names)
    return [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=False)]


def _report_data_above_header(data_rows: list[int], above: list[Row], context: ReadContext) -> None:
    """Warn that the rows numbered `data_rows`, which look like data, stand above the header.

    If there are over three, which is too many for a title, they are also counted in
    `context.skipped`. They count as unwanted if the user chose the header, or if they have a header
    of their own among the rows `above`, and otherwise as invalid.
    """
    if data_rows:
        context.warn(
            f"Not read, since they stand above the header: {name_rows(data_rows)}. If the header "
            f"is elsewhere, set {context.flag('header-row', 'NUMBER')}."
        )
    if len(data_rows) > _MAX_DATED_TITLE_ROWS:
        earlier_rows = (cells for row, cells in above if row < data_rows[0])
        if context.hints.header_row or any(map(_looks_like_header, earlier_rows)):
            context.count_unwanted("above the header", len(data_rows))
        else:
            context.skip_invalid("above the header", data_rows)


def _looks_like_data(cells: list[str]) -> bool:
    """Return whether a row has a date, and also a number or at least three filled `cells`."""
    has_values = count_filled(cells) > 2 or any(
        is_number(cell) and not looks_like_date(cell) for cell in cells
    )
    return has_values and any(map(looks_like_date, cells))


def _to_columns(rows: list[Row], width: int) -> list[Cells]:
    """Return the cells of `rows` as an array for each of `width` columns, padded with ""."""
    return [
        np.array([cells[i] if i < len(cells) else "" for _, cells in rows], dtype=object)
        for i in range(width)
    ]


def _find_header(rows: list[Row], context: ReadContext) -> int:
    """Return the index of the header among a file's first filled `rows`, or -1 if there is none.

    Unless the hint `header_row` says otherwise, the header is the likely row with the most data
    under it. Raises `InputError` if the hinted row is empty, or if the rows hold no table.
    """
    row_numbers = [row for row, _ in rows]
    if row_numbers[0] == 0:  # The keys of JSON objects, or the names of a Parquet file's columns.
        return 0
    hint = context.hints.header_row
    if hint is not None:
        if hint and hint not in row_numbers:
            raise context.error(
                f"row {hint} is empty, and so not the header. "
                f"Correct {context.flag('header-row', 'NUMBER')}."
            )
        return row_numbers.index(hint) if hint else -1

    # A header with a column for each time of day may be all numbers, so it is looked for first.
    has_date = [any(map(looks_like_date, cells)) for _, cells in rows]
    for index, (_, cells) in enumerate(rows):
        above_dates = any(has_date[index : index + 3]) or not any(has_date)
        if not has_date[index] and above_dates and find_day_columns(cells):
            return index

    worded = [
        index
        for index, (_, cells) in enumerate(rows)
        if not has_date[index] and _looks_like_header(cells)
    ]
    if not worded and not any(has_date):
        raise context.error(
            "the file holds no table with dates. If it is one, set "
            f"{context.flag('separator', 'CHARACTER')} or {context.flag('header-row', 'NUMBER')}."
        )
    familiar = [index for index in worded if any(map(vocabulary.has_known_word, rows[index][1]))]
    # A row of data that has lost its dates may hold familiar words, but it holds numbers too.
    without_numbers = [index for index in familiar if not any(map(is_number, rows[index][1]))]
    candidates = without_numbers or familiar or worded
    if not any(has_date):
        return max(candidates, key=lambda index: count_filled(rows[index][1]))
    return _header_with_most_data(rows, has_date, set(candidates))


def _header_with_most_data(rows: list[Row], has_date: list[bool], candidates: set[int]) -> int:
    """Return the index in `rows` of the candidate header with the most dated data under it.

    `candidates` are indices in `rows`, and `has_date` marks the rows of data. The data under a
    repeated header counts for its first occurrence. Returns -1 if the most data has no header.
    """
    cells_below: Counter[int] = Counter()
    first_occurrence: dict[tuple[str, ...], int] = {}
    current_header = -1
    for index, (_, cells) in enumerate(rows):
        if has_date[index]:
            cells_below[current_header] += count_filled(cells)
        elif index in candidates:
            current_header = first_occurrence.setdefault(tuple(cells), index)
    # In a tie, a header beats no header, and an earlier header beats a later one.
    return max(cells_below, key=lambda index: (cells_below[index], index >= 0, -index))


def _looks_like_header(cells: list[str]) -> bool:
    """Return whether a row has two or more filled `cells`, at least half words, not all units."""
    word_count = sum(bool(re.search(r"[^\W\d]", cell)) and not is_number(cell) for cell in cells)
    return 2 * word_count >= count_filled(cells) >= 2 and not is_unit_row(cells)
