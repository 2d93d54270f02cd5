"""The table inside a grid: its header, and its rows without the titles and blanks around them."""

import functools
import itertools
import operator
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from nash_env.errors import unknown_name
from nash_env.readers.account import Cells, Integers, Reading, name_rows, quote
from nash_env.readers.cells import vocabulary
from nash_env.readers.cells.date_formats import is_dated
from nash_env.readers.cells.numbers import is_number
from nash_env.readers.tables import decoding, file_formats
from nash_env.readers.tables.day_columns import DayColumns, find_day_columns
from nash_env.readers.tables.grid import HEAD_ROWS, Row, count_filled
from nash_env.readers.tables.split_dates import find_split_dates, join_dates
from nash_env.readers.tables.stacked import is_unit_row, own_rows
from nash_env.system.storage import PathLike

PREVIEW_ROWS = 2000


@dataclass(frozen=True)
class Table:
    """Columns are chosen from `previews`, and only the chosen ones are loaded, once.

    `unfolded` are the columns of values that were made from a column for each hour.
    """

    names: list[str]
    title: str
    _preview: list[Cells]
    _header: list[str]
    _body: Iterator[Row]
    unfolded: range = range(0)

    def unfold(self, day: DayColumns, reading: Reading) -> "Table":
        """This table with a row for each time of day."""
        width = len(self.names)
        names = [*(self.names[index] for index in day.others(width)), day.heading, *day.quantities]
        table = replace(self, names=names).rearranged(lambda rows: day.unfold(rows, width, reading))
        reading.layout["columns a day"] = str(len(day.slots))
        values = range(len(names) - len(day.quantities), len(names))
        return replace(table, unfolded=values)

    def rearranged(self, change: Callable[[Iterator[Row]], Iterator[Row]]) -> "Table":
        """This table with the rows that `change` makes of its own."""
        rows = change(row for row in self._body if row[1] != self._header)
        head = list(itertools.islice(rows, PREVIEW_ROWS))
        preview = _by_column(head, len(self.names))
        return Table(self.names, self.title, preview, self._header, itertools.chain(head, rows))

    def find(self, name: str, reading: Reading) -> int:
        """The index of the column that a user names, numbers, or gives some words of."""
        for spelling in (str, _plain):
            found = [i for i, known in enumerate(self.names) if spelling(known) == spelling(name)]
            if len(found) == 1:
                return found[0]
            if found:
                numbers = " or ".join(str(index + 1) for index in found)
                raise reading.error(f"several columns are {quote(name)}. Give {numbers} instead.")
        if name.isdecimal() and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        part = f" {vocabulary.words(name)} "
        found = [i for i, known in enumerate(self.names) if part in f" {vocabulary.words(known)} "]
        if found and part.strip() and not name.isdecimal():
            names = " or ".join(quote(self.names[index]) for index in found[:8])
            if len(found) > 1:
                raise reading.error(f"{quote(name)} may mean {names}. Give the whole name.")
            reading.warn(f"No column is called {quote(name)}, so {names} is read.")
            return found[0]
        raise reading.error(str(unknown_name("column", name, self.names)))

    def filters(self, reading: Reading) -> dict[int, set[str]]:
        """The values that the hint `where` allows in each column that it names."""
        allowed: dict[int, set[str]] = {}
        for name, _, value in (condition.partition("=") for condition in reading.conditions):
            allowed.setdefault(self.find(name.strip(), reading), set()).add(_plain(value))
        return allowed

    def previews(self, reading: Reading) -> list[Cells]:
        """The first cells of each column, from the rows that will be read."""
        preview = self._preview
        for column, values in self.filters(reading).items():
            kept = np.array([_plain(cell) in values for cell in preview[column]])
            preview = [cells[kept] for cells in preview] if kept.any() else preview
        return preview

    def load(self, columns: Iterable[int], reading: Reading) -> tuple[Integers, dict[int, Cells]]:
        """The number of each row, and the cells of `columns`."""
        filters = self.filters(reading)
        several = {column: values for column, values in filters.items() if len(values) > 1}
        wanted = sorted({*columns, *several})
        pick = operator.itemgetter(*wanted, wanted[0])  # a tuple, even of one column
        width = len(self.names)
        rows: list[int] = []
        cells: list[str] = []
        overfull, short, others = [], [], 0
        for row, line in self._body:
            if line == self._header or not "".join(line).strip():
                continue
            if len(line) > width and "".join(line[width:]).strip():
                overfull.append(row)
                continue
            if len(line) < width:
                short.append(row)
                line = line + [""] * (width - len(line))
            for column, values in filters.items() if filters else ():
                if _plain(line[column]) not in values:
                    others += 1
                    break
            else:
                rows.append(row)
                cells.extend(pick(line))
        if len(overfull) > len(rows) + others:
            raise reading.error(
                f"{name_rows(overfull)}: more cells than the header has. Quote the cells that "
                f"hold the separator, or set {reading.flag('separator', 'CHARACTER')} or "
                f"{reading.flag('header-row', 'NUMBER')}."
            )
        asked = ", ".join(map(quote, reading.conditions))
        if not rows:
            raise reading.error(f"no row has {asked}." if others else "it has no rows.")
        reading.skip("more cells than the header", overfull)
        reading.pass_over(f"not {asked}", others)
        if 0 < len(short) < len(rows):
            reading.warn(f"Fewer cells than the header, so perhaps cut off: {name_rows(short)}.")
        grid = np.array(cells, dtype=object).reshape(len(rows), -1)
        for column, values in several.items():
            found = {_plain(cell) for cell in set(grid[:, wanted.index(column)])}
            if absent := values - found:
                raise reading.error(f"no row has {quote(f'{self.names[column]}={min(absent)}')}.")
        return np.array(rows), {column: grid[:, place] for place, column in enumerate(wanted)}


@functools.lru_cache(maxsize=4096)
def _plain(text: str) -> str:
    return " ".join(text.casefold().split())


def read_table(path: PathLike, reading: Reading) -> Table:
    grid = file_formats.read_grid(decoding.read_bytes(path, reading), reading)
    reach = max(HEAD_ROWS, min(reading.hints.header_row or 0, decoding.MAX_ROWS))
    head = list(itertools.islice(grid, reach + PREVIEW_ROWS))
    if dates := find_split_dates(head, reading):
        head, grid = list(join_dates(iter(head), dates)), join_dates(grid, dates)
    filled = [(row, cells) for row, cells in head if "".join(cells).strip()]
    if not filled:
        raise reading.error("the file is empty.")
    place = _find_header(filled[:reach], reading)
    header = filled[place][1] if place >= 0 else [""] * max(len(cells) for _, cells in filled)
    above, body = filled[: max(place, 0)], filled[place + 1 :]
    names = [" ".join(cell.replace("\ufeff", "").split()) for cell in header]
    if body and is_unit_row(body[0][1]):
        units = [unit.strip(" -[]()") for unit in body.pop(0)[1]] + [""] * len(names)
        names = [f"{n} ({unit})" if unit else n for n, unit in zip(names, units, strict=False)]
    if not body:
        raise reading.error("it has a header and no rows.")
    if place >= 0 and filled[place][0]:
        reading.layout["header row"] = str(filled[place][0])
    lost = [row for row, cells in above if _is_data(cells)]
    if lost:
        reading.warn(
            f"Not read, since they stand above the header: {name_rows(lost)}. If the header is "
            f"elsewhere, set {reading.flag('header-row', 'NUMBER')}."
        )
    if len(lost) > 3:  # fewer are a title
        if reading.hints.header_row or any(_is_heading(c) for row, c in above if row < lost[0]):
            reading.pass_over("above the header", len(lost))
        else:
            reading.skip("above the header", lost)
    rows: Iterator[Row] = itertools.chain(body, grid)
    dated = Counter(i for _, cells in body[:20] for i, cell in enumerate(cells) if is_dated(cell))
    if dated and filled[0][0]:
        alone = len(lost) > 3 and any(cells == header for _, cells in above)
        rows = own_rows(rows, header, dated.most_common(1)[0][0], alone, reading)
        body = list(itertools.islice(rows, len(body)))
        rows = itertools.chain(body, rows)
    # The title of a table further down begins where the table before it ends.
    title = [cells for row, cells in above if len(lost) <= 3 or row > lost[-1]]
    return Table(
        names=[name or f"column {index + 1}" for index, name in enumerate(names)],
        title=" ".join(itertools.chain(*title)),
        _preview=_by_column(body, len(names)),
        _header=header,
        _body=rows,
    )


def _is_data(cells: list[str]) -> bool:
    valued = count_filled(cells) > 2 or any(is_number(c) and not is_dated(c) for c in cells)
    return valued and any(map(is_dated, cells))


def _by_column(rows: list[Row], width: int) -> list[Cells]:
    return [
        np.array([cells[i] if i < len(cells) else "" for _, cells in rows], dtype=object)
        for i in range(width)
    ]


def _find_header(rows: list[Row], reading: Reading) -> int:
    """The place of the heading with the most dated rows under it, or -1 if there is none."""
    numbers = [row for row, _ in rows]
    if numbers[0] == 0:  # the keys of JSON objects, or a Parquet file's names
        return 0
    if (given := reading.hints.header_row) is not None:
        if given and given not in numbers:
            raise reading.error(f"row {given} is empty, and so not the header.")
        return numbers.index(given) if given else -1
    dated = [any(map(is_dated, cells)) for _, cells in rows]
    for place, (_, cells) in enumerate(rows):
        above_dates = any(dated[place : place + 3]) or not any(dated)
        if not dated[place] and above_dates and find_day_columns(cells):
            return place
    headings = [
        place for place, (_, cells) in enumerate(rows) if not dated[place] and _is_heading(cells)
    ]
    if not headings and not any(dated):
        raise reading.error(
            "it holds no table with dates. If it is one, set "
            f"{reading.flag('separator', 'CHARACTER')} or {reading.flag('header-row', 'NUMBER')}."
        )
    familiar = [place for place in headings if any(map(vocabulary.is_known, rows[place][1]))]
    # A row that has lost its dates may hold familiar words, but it holds numbers too.
    familiar = [place for place in familiar if not any(map(is_number, rows[place][1]))] or familiar
    if not any(dated):
        return max(familiar or headings, key=lambda place: count_filled(rows[place][1]))
    below: Counter[int] = Counter()
    current, candidates = -1, set(familiar or headings)
    first: dict[tuple[str, ...], int] = {}
    for place, (_, cells) in enumerate(rows):
        if dated[place]:
            below[current] += count_filled(cells)
        elif place in candidates:
            current = first.setdefault(tuple(cells), place)
    return max(below, key=lambda place: (below[place], place >= 0, -place))


def _is_heading(cells: list[str]) -> bool:
    worded = sum(bool(re.search(r"[^\W\d]", cell)) and not is_number(cell) for cell in cells)
    return 2 * worded >= count_filled(cells) >= 2 and not is_unit_row(cells)
