"""Read rows of text cells from delimited text, a workbook, Parquet, JSON or XML, packed or not."""

import csv
import datetime as dt
import inspect
import io
import itertools
import re
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from nash_env.errors import InputError
from nash_env.readers.account import ReadContext
from nash_env.readers.cells import zones
from nash_env.readers.cells.date_formats import looks_like_date
from nash_env.readers.hints import Hints
from nash_env.readers.tables import archives, decoding, nem12
from nash_env.readers.tables.grid import (
    HEAD_ROWS,
    Row,
    as_text,
    count_dated_rows,
    only_table,
    requested_part,
)
from nash_env.readers.tables.json_table import read_document_rows

MAX_CELLS = 50_000_000
# The least memory, in bytes, that a loaded row takes.
_MIN_BYTES_PER_ROW = 250
# How many rows at the top of a file are searched for the first NEM12 record.
_TITLE_ROWS = 20
_SEPARATORS = ",;\t|"
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_PARQUET_SIGNATURE = b"PAR1\x15"
# The name of a file that is likely to hold a table: "prices.csv" or "load.xlsx".
_TABLE_NAMES = re.compile(r"\.(?:[ct]sv|xls.?|ods|parquet|gz|bz2|xz|zip)$", re.IGNORECASE)
# The start of JSON, such as '{"' or '[{', perhaps after a line with a code fence or a comment.
_JSON_START = re.compile(r'(?:(?:```|//).*\s+)?(?:\{\s*["}]|\[\s*[]{[])')
# The start of XML or HTML: "<?xml", "<!doctype" or "<feed".
_MARKUP_START = re.compile(r"<[?!a-zA-Z]")
# A sign of HTML, such as "<html" or "<tr", or of a spreadsheet that is saved as XML.
_HTML_OR_SPREADSHEET = re.compile(r"<(?:!doctype )?html\b|<tr\b|office:spreadsheet", re.IGNORECASE)


def read_grid(content: bytes, context: ReadContext) -> Iterator[Row]:
    """Return the numbered rows of text cells in a file's `content`, which may be packed.

    The content decides the format, and the file's name does not. What is found out about the format
    is recorded in `context.layout`.
    """
    return _read_unpacked(archives.unpack(content, context, _score_zip_member), context)


def _score_zip_member(name: str, content: bytes) -> int:
    """Return how much the `content` of a file in a zip looks like a table, from 0 to `HEAD_ROWS`.

    The score is how many of its first `HEAD_ROWS` rows have a date, or 0 if it cannot be read. A
    file with a `name` like "prices.csv" gets the top score if it has two such rows or cannot be
    read.
    """
    try:
        rows = _read_unpacked(content, ReadContext(name=name, hints=Hints()))
        dated_rows = count_dated_rows(cells for _, cells in rows)
    except InputError:
        return HEAD_ROWS if _TABLE_NAMES.search(name) else 0
    return HEAD_ROWS if dated_rows > 1 and _TABLE_NAMES.search(name) else dated_rows


def _read_unpacked(content: bytes, context: ReadContext) -> Iterator[Row]:
    """Detect the format of the unpacked `content`, and return its numbered rows of text cells.

    Records details such as the encoding and the separator in `context.layout`. Raises `InputError`
    for a format that is not read.
    """
    if content.startswith((archives.ZIP_SIGNATURE, _XLS_SIGNATURE)):
        return _convert_if_nem12(_workbook_rows(content, context), context)
    if content.startswith(_PARQUET_SIGNATURE):
        return _parquet_rows(content, context)

    encoding = decoding.find_encoding(content, context)
    opening = decoding.open_text(content, encoding).read(4096).lstrip()
    if _JSON_START.match(opening):
        return read_document_rows(decoding.open_text(content, encoding).read(), "JSON", context)
    if _MARKUP_START.match(opening):
        if _HTML_OR_SPREADSHEET.search(opening):
            raise context.error(
                "the file holds HTML or an XML spreadsheet, which is not read. Open it in a "
                "spreadsheet and save it as CSV or xlsx."
            )
        return read_document_rows(decoding.open_text(content, encoding).read(), "XML", context)

    # Anything else is delimited text, such as CSV.
    _check_size(max(content.count(b"\n"), content.count(b"\r")), context)
    head = list(itertools.islice(decoding.open_text(content, encoding), HEAD_ROWS))
    separator = context.hints.separator or max(
        _SEPARATORS, key=lambda candidate: _score_separator(head, candidate)
    )
    if separator in ("tab", "\\t"):
        separator = "\t"
    context.layout["separator"] = "tab" if separator == "\t" else separator
    rows = _text_rows(decoding.open_text(content, encoding), separator, context)
    return _convert_if_nem12(rows, context)


def _convert_if_nem12(rows: Iterator[Row], context: ReadContext) -> Iterator[Row]:
    """Return `rows` unchanged, or if they are NEM12 records, a header and a row per interval.

    NEM12 is Australia's format for meter data. Reading its rows records the format and any warnings
    in `context`. Either way, the result draws on `rows`, which must not be read again.
    """
    head = list(itertools.islice(rows, _TITLE_ROWS))
    first_record = nem12.find_first_record(head)
    if first_record is None:
        return itertools.chain(head, rows)
    return nem12.nem12_rows(itertools.chain(head[first_record:], rows), context)


def _check_size(row_count: int, context: ReadContext) -> None:
    """Raise `InputError` if `row_count` is over `decoding.MAX_ROWS`, or too many for the memory.

    The memory is not checked if `context` has the hint `where`, which may keep only a few rows.
    """
    decoding.check_row_count(row_count, context)
    # The hint `where` may keep only a few of the rows, so the memory needed is then unknown.
    bytes_needed = 0 if context.where_conditions else _MIN_BYTES_PER_ROW * row_count
    decoding.check_memory(bytes_needed, context)


def _score_separator(lines: list[str], separator: str) -> tuple[int, int, int]:
    """Return how well `separator` cuts `lines` into a table, as a key by which higher is better.

    The key is (rows with a date, rows of the commonest width, that width).
    """
    try:
        rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return (0, 0, 0)
    rows = [row for row in rows if len(row) > 1]
    width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
    return count_dated_rows(rows), count, width


def _text_rows(lines: Iterable[str], separator: str, context: ReadContext) -> Iterator[Row]:
    """Yield the line number and the cells of each row of delimited text.

    Raises `InputError` for an unclosed quotation mark or an oversized cell.
    """
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    row = 1
    try:
        for cells in reader:
            # A quoted note may span lines, but an unclosed quotation mark takes in whole rows.
            if reader.line_num > row and any(_holds_rows(cell, separator) for cell in cells):
                raise csv.Error
            yield row, cells
            row = reader.line_num + 1
    except csv.Error:
        raise context.error(
            f"row {row} opens a quotation mark that is not closed, or has a cell of over "
            f"{csv.field_size_limit():,} characters. Correct that row."
        ) from None


def _holds_rows(cell: str, separator: str) -> bool:
    """Return whether a line of `cell` after its first has a `separator` and a date, like a row."""
    lines = cell.split("\n")[1:]
    return any(
        separator in line and any(map(looks_like_date, line.split(separator))) for line in lines
    )


def _load_sheet(book: CalamineWorkbook, name: str) -> CalamineSheet:
    """Return the sheet of `book` called `name`, without loading its merged cells."""
    # From version 0.12, python-calamine must be told to skip merged cells.
    has_option = "load_merged_cells" in inspect.signature(book.get_sheet_by_name).parameters
    options: dict[str, Any] = {"load_merged_cells": False} if has_option else {}
    return book.get_sheet_by_name(name, **options)


def _workbook_rows(content: bytes, context: ReadContext) -> Iterator[Row]:
    """Yield the number and the text cells of each row of the workbook's sheet that has the table.

    Records the sheet's name in `context.layout`. Raises `InputError` if the workbook is unreadable.
    """
    row = 0
    try:
        if content.startswith(b"PK"):
            _check_sheet_sizes(content, context)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        name = _choose_sheet(book, context)
        context.layout["sheet"] = name
        sheet = _load_sheet(book, name)
        decoding.check_row_count(sheet.height, context)
        for row, cells in enumerate(sheet.iter_rows() if sheet.height else (), start=1):
            yield row, [cell if type(cell) is str else _cell_text(cell) for cell in cells]
    except InputError:  # it is a ValueError too, and has its own message
        raise
    except (CalamineError, *archives.DAMAGE_ERRORS) as error:
        raise context.error(
            f"the file is not a workbook that can be read ({error}). If it has a password or is "
            "damaged, save it again."
        ) from None
    except BaseException as error:
        # A panic in calamine's Rust code is not an Exception, and its class cannot be imported.
        if type(error).__name__ not in ("PanicException", "OverflowError"):
            raise
        location = f" in row {row + 1}" if row else ""
        raise context.error(
            f"a cell{location} is formatted as a date or a duration, "
            "and its number is too large for one. Clear that cell, or save the sheet as CSV."
        ) from None


def _cell_text(cell: object) -> str:
    """Return a workbook's typed `cell` as text.

    A time of 24:00 or more arrives as a date in the first days of the workbook's calendar, which
    begins in 1900 or 1904. Such a cell is written as a duration, like "25:30:00".
    """
    if isinstance(cell, dt.date) and cell.year <= 1904:
        moment = cell if isinstance(cell, dt.datetime) else dt.datetime.combine(cell, dt.time())
        day_zero = dt.datetime(1904, 1, 1) if cell.year == 1904 else dt.datetime(1899, 12, 31)
        duration = moment - day_zero
        return as_text(duration if 0 <= duration.days < 60 else cell)
    return as_text(cell)


def _check_sheet_sizes(content: bytes, context: ReadContext) -> None:
    """Raise `InputError` if a sheet of the xlsx file `content` is too large to load.

    A sheet is loaded as a full rectangle, so one distant cell can ask for all the memory.
    """
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        decoding.check_unpacked_size(sum(part.file_size for part in archive.infolist()), context)
        for part in archive.infolist():
            is_encrypted = part.flag_bits & 1
            if "worksheets/" not in part.filename or is_encrypted:
                continue
            sheet = archive.read(part)
            # The letters of the filled cells beyond column Z, such as "AB" in <c r="AB12">.
            far_columns = set(re.findall(rb'<c r="([A-Z]{2,3})\d+"[^>]*[^/>]>', sheet))
            width = max((_column_number(letters) for letters in far_columns), default=26)
            # The row number of the last filled cell, such as 12 in <c r="AB12">.
            last_cell_start = sheet.rfind(b"<c r=", 0, sheet.rfind(b"</c>"))
            last_row = re.search(rb' r="[A-Z]+(\d+)"', sheet[last_cell_start:])
            if last_row and width * int(last_row[1]) > MAX_CELLS:
                raise context.error(
                    f"a sheet spans more than the limit of {MAX_CELLS:,} cells. "
                    "Delete the cells far from the table, or save it as CSV."
                )
            # calamine takes 32 bytes a cell, once for the filled ones and once for the rectangle.
            rectangle = width * int(last_row[1]) if last_row and far_columns else 0
            decoding.check_memory(32 * (rectangle + sheet.count(b"</c>")), context)


def _column_number(letters: bytes) -> int:
    """Return the number of the spreadsheet column with these `letters`: 1 for A, and 27 for AA."""
    return sum((letter - ord("@")) * 26**power for power, letter in enumerate(letters[::-1]))


def _choose_sheet(book: CalamineWorkbook, context: ReadContext) -> str:
    """Return the name of the sheet to read: the user's choice, or else the only one with a table.

    Raises `InputError` if no sheet or several qualify.
    """

    def count_dates(name: str) -> int:
        """Return how many of the first `HEAD_ROWS` rows of the sheet called `name` hold a date."""
        head = _load_sheet(book, name).to_python(nrows=HEAD_ROWS)
        return count_dated_rows(map(as_text, row) for row in head)

    return requested_part(book.sheet_names, "sheet", context) or only_table(
        {name: count_dates(name) for name in book.sheet_names}, "sheet", context
    )


def _parquet_rows(content: bytes, context: ReadContext) -> Iterator[Row]:
    """Yield a Parquet file's column names as row 0, and then its rows as text, numbered from 1.

    Records the format in `context.layout`, and the time zones of its columns in
    `context.format_zones`. Raises `InputError` if the file is damaged or too large.
    """
    # These imports are here so that other formats need not load pyarrow.
    import pyarrow as pa
    from pyarrow import parquet

    def column_texts(column: pa.ChunkedArray) -> Iterator[str]:
        """Return the values of an Arrow `column` as text."""
        # A 32-bit 0.1 would read 0.10000000149 if it were widened directly.
        exact = column.cast("string").cast("double") if column.type == pa.float32() else column
        return map(as_text, exact.to_pylist())

    try:
        file = parquet.ParquetFile(io.BytesIO(content), page_checksum_verification=True)
        _check_size(file.metadata.num_rows, context)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        decoding.check_unpacked_size(sum(group.total_byte_size for group in groups), context)

        context.layout["format"] = "Parquet"
        schema = file.schema_arrow.empty_table().flatten().schema
        column_zones = (zones.find_zone(getattr(kind, "tz", None) or "") for kind in schema.types)
        context.format_zones.extend(filter(None, column_zones))

        yield 0, schema.names
        batches = (pa.table(batch).flatten() for batch in file.iter_batches(4096))
        rows = (
            row for batch in batches for row in zip(*map(column_texts, batch.columns), strict=True)
        )
        yield from enumerate(map(list, rows), start=1)
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, OverflowError, UnicodeError) as error:
        raise context.error(
            f"the file is not a Parquet file that can be read ({error}). Export it again."
        ) from None
