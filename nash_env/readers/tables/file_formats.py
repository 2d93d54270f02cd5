"""Rows of text cells, from delimited text, a workbook, Parquet, JSON or XML, packed or not."""

import csv
import datetime as dt
import inspect
import io
import itertools
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from nash_env.errors import InputError
from nash_env.readers.account import Reading
from nash_env.readers.cells import zones
from nash_env.readers.cells.date_formats import is_dated
from nash_env.readers.hints import Hints
from nash_env.readers.tables import archives, decoding, nem12
from nash_env.readers.tables.grid import (
    HEAD_ROWS,
    Row,
    as_text,
    count_dated,
    named_part,
    only_table,
)
from nash_env.readers.tables.json_table import nested_rows

MAX_CELLS = 50_000_000
_LEAST_BYTES_A_ROW = 250
_TITLE_ROWS = 20
_SEPARATORS = ",;\t|"
_TABLE_NAMES = re.compile(r"\.(?:[ct]sv|xls.?|ods|parquet|gz|bz2|xz|zip)$", re.IGNORECASE)


def read_grid(content: bytes, reading: Reading) -> Iterator[Row]:
    """The rows of a file. Its content tells its format, whatever its name."""
    return _rows(archives.unpack(content, reading, _dated_rows), reading)


def _dated_rows(name: str, content: bytes) -> int:
    """How much a file in a zip looks like a table. Its name counts where it is short or unread."""
    try:
        dated = count_dated(cells for _, cells in _rows(content, Reading(name=name, hints=Hints())))
    except InputError:
        return HEAD_ROWS if _TABLE_NAMES.search(name) else 0
    return HEAD_ROWS if dated > 1 and _TABLE_NAMES.search(name) else dated


def _rows(content: bytes, reading: Reading) -> Iterator[Row]:
    if content.startswith((archives.ZIP, b"\xd0\xcf\x11\xe0")):
        return _as_table(_workbook_rows(content, reading), reading)
    if content.startswith(b"PAR1\x15"):
        return _parquet_rows(content, reading)
    encoding = decoding.find_encoding(content, reading)
    opening = decoding.open_text(content, encoding).read(4096).lstrip()
    if re.match(r'(?:(?:```|//).*\s+)?(?:\{\s*["}]|\[\s*[]{[])', opening):
        return nested_rows(decoding.open_text(content, encoding).read(), "JSON", reading)
    if re.match(r"<[?!a-zA-Z]", opening):
        if re.search(r"<(?:!doctype )?html\b|<tr\b|office:spreadsheet", opening, re.IGNORECASE):
            raise reading.error(
                "it holds HTML or an XML spreadsheet, which is not read. Open it in a spreadsheet "
                "and save it as CSV or xlsx."
            )
        return nested_rows(decoding.open_text(content, encoding).read(), "XML", reading)
    _check_size(max(content.count(b"\n"), content.count(b"\r")), reading)
    head = list(itertools.islice(decoding.open_text(content, encoding), HEAD_ROWS))
    separator = reading.hints.separator or max(_SEPARATORS, key=lambda mark: _fit(head, mark))
    separator = "\t" if separator in ("tab", "\\t") else separator
    reading.layout["separator"] = "tab" if separator == "\t" else separator
    return _as_table(_text_rows(decoding.open_text(content, encoding), separator, reading), reading)


def _as_table(rows: Iterator[Row], reading: Reading) -> Iterator[Row]:
    """Return `rows` as they are; or if they are NEM12 records, a row for each interval."""
    head = list(itertools.islice(rows, _TITLE_ROWS))
    first_record = nem12.find_first_record(head)
    if first_record is None:
        return itertools.chain(head, rows)
    return nem12.nem12_rows(itertools.chain(head[first_record:], rows), reading)


def _check_size(rows: int, reading: Reading) -> None:
    decoding.check_rows(rows, reading)
    decoding.check_memory(0 if reading.conditions else _LEAST_BYTES_A_ROW * rows, reading)


def _fit(lines: list[str], separator: str) -> tuple[int, int, int]:
    """How well `separator` cuts `lines` into rows of one width that hold a date."""
    try:
        rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return (0, 0, 0)
    rows = [row for row in rows if len(row) > 1]
    width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
    return count_dated(rows), count, width


def _text_rows(lines: Iterable[str], separator: str, reading: Reading) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    row = 1
    try:
        for cells in reader:
            # A note may span lines, but an unclosed quotation mark swallows whole rows.
            if reader.line_num > row and any(_holds_rows(cell, separator) for cell in cells):
                raise csv.Error
            yield row, cells
            row = reader.line_num + 1
    except csv.Error:
        raise reading.error(
            f"row {row} opens a quotation mark that is not closed, or has a cell of over "
            f"{csv.field_size_limit():,} characters. Correct that row."
        ) from None


def _holds_rows(cell: str, separator: str) -> bool:
    lines = cell.split("\n")[1:]
    return any(separator in line and any(map(is_dated, line.split(separator))) for line in lines)


def _sheet(book: CalamineWorkbook, name: str) -> CalamineSheet:
    """Return a sheet of `book`. From version 0.12, the library wants to be told to skip merges."""
    takes_merges = "load_merged_cells" in inspect.signature(book.get_sheet_by_name).parameters
    options: dict[str, Any] = {"load_merged_cells": False} if takes_merges else {}
    return book.get_sheet_by_name(name, **options)


def _workbook_rows(content: bytes, reading: Reading) -> Iterator[Row]:
    row = 0
    try:
        if content.startswith(b"PK"):
            _check_rectangles(content, reading)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        name = _choose_sheet(book, reading)
        reading.layout["sheet"] = name
        sheet = _sheet(book, name)
        decoding.check_rows(sheet.height, reading)
        for row, cells in enumerate(sheet.iter_rows() if sheet.height else (), start=1):
            yield row, [cell if type(cell) is str else _cell_text(cell) for cell in cells]
    except (CalamineError, zipfile.BadZipFile, zlib.error, NotImplementedError) as error:
        raise reading.error(
            f"it is not a workbook that can be read ({error}). If it has a password or is "
            "damaged, save it again."
        ) from None
    except BaseException as error:
        # Rust's panics are no Exception, and their class cannot be imported.
        if type(error).__name__ not in ("PanicException", "OverflowError"):
            raise
        raise reading.error(
            f"a cell{f' in row {row + 1}' if row else ''} is formatted as a date or a duration, "
            "and its number is too large for one. Clear that cell, or save the sheet as CSV."
        ) from None


def _cell_text(cell: object) -> str:
    """A time of 24:00 or more comes as a date in the first days of the workbook's calendar."""
    if isinstance(cell, dt.date) and cell.year <= 1904:
        moment = cell if isinstance(cell, dt.datetime) else dt.datetime.combine(cell, dt.time())
        since = moment - (
            dt.datetime(1904, 1, 1) if cell.year == 1904 else dt.datetime(1899, 12, 31)
        )
        return as_text(since if 0 <= since.days < 60 else cell)
    return as_text(cell)


def _check_rectangles(content: bytes, reading: Reading) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        decoding.check_unpacked(sum(part.file_size for part in archive.infolist()), reading)
        for part in archive.infolist():
            if "worksheets/" not in part.filename or part.flag_bits & 1:
                continue
            # A sheet is loaded as a full rectangle, so one far cell can ask for all memory.
            sheet = archive.read(part)
            wide = set(re.findall(rb'<c r="([A-Z]{2,3})\d+"[^>]*[^/>]>', sheet))
            last_cell = sheet.rfind(b"<c r=", 0, sheet.rfind(b"</c>"))
            last = re.search(rb' r="[A-Z]+(\d+)"', sheet[last_cell:])
            width = max((_column_number(letters) for letters in wide), default=26)
            if last and width * int(last[1]) > MAX_CELLS:
                raise reading.error(
                    f"a sheet spans more than the limit of {MAX_CELLS:,} cells. "
                    "Delete the cells far from the table, or save it as CSV."
                )
            # calamine takes 32 bytes a cell, once for the filled ones and once for the rectangle.
            rectangle = width * int(last[1]) if last and wide else 0
            decoding.check_memory(32 * (rectangle + sheet.count(b"</c>")), reading)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**place for place, letter in enumerate(letters[::-1]))


def _choose_sheet(book: CalamineWorkbook, reading: Reading) -> str:
    def dated(name: str) -> int:
        head = _sheet(book, name).to_python(nrows=HEAD_ROWS)
        return count_dated(map(as_text, row) for row in head)

    return named_part(book.sheet_names, "sheet", reading) or only_table(
        {name: dated(name) for name in book.sheet_names}, "sheet", reading
    )


def _parquet_rows(content: bytes, reading: Reading) -> Iterator[Row]:
    import pyarrow as pa
    from pyarrow import parquet  # so that other formats need not load it

    def texts(column: pa.ChunkedArray) -> Iterator[str]:
        # Widened as it is, a 32-bit 0.1 would read 0.10000000149.
        exact = column.cast("string").cast("double") if column.type == pa.float32() else column
        return map(as_text, exact.to_pylist())

    try:
        file = parquet.ParquetFile(io.BytesIO(content), page_checksum_verification=True)
        _check_size(file.metadata.num_rows, reading)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        decoding.check_unpacked(sum(group.total_byte_size for group in groups), reading)
        reading.layout["format"] = "Parquet"
        schema = file.schema_arrow.empty_table().flatten().schema
        named = (zones.find_zone(getattr(kind, "tz", None) or "") for kind in schema.types)
        reading.named_zones.extend(filter(None, named))
        yield 0, schema.names
        batches = (pa.table(batch).flatten() for batch in file.iter_batches(4096))
        rows = (row for batch in batches for row in zip(*map(texts, batch.columns), strict=True))
        yield from enumerate(map(list, rows), start=1)
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, OverflowError, UnicodeError) as error:
        raise reading.error(
            f"it is not a Parquet file that can be read ({error}). Export it again."
        ) from None
