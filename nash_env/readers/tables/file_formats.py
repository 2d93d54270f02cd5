"""Rows of text cells, from delimited text, a workbook or JSON."""

import csv
import datetime as dt
import io
import itertools
import json
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook

from nash_env.errors import unknown_name
from nash_env.readers.account import Reading, quote
from nash_env.readers.cells.date_formats import is_dated
from nash_env.readers.tables import decoding

#: A row's number as the user's editor shows it, and its cells.
Row = tuple[int, list[str]]

HEAD_ROWS = 500
MAX_CELLS = 50_000_000
_SEPARATORS = ",;\t|"


def read_grid(content: bytes, reading: Reading) -> Iterator[Row]:
    """The rows of a file. Its content tells its format, whatever its name."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _workbook_rows(content, reading)
    encoding = decoding.find_encoding(content, reading)
    opening = decoding.open_text(content, encoding).read(4096).lstrip()
    if re.match(r'(?:(?:```|//).*\s+)?(?:\{\s*["}]|\[\s*[]{[])', opening):
        return _json_rows(decoding.open_text(content, encoding).read(), reading)
    if re.match(r"<[?!a-zA-Z]", opening):
        raise reading.error("it holds HTML or XML. Export it as CSV, xlsx or JSON.")
    decoding.check_rows(max(content.count(b"\n"), content.count(b"\r")), reading)
    head = list(itertools.islice(decoding.open_text(content, encoding), HEAD_ROWS))
    separator = reading.hints.separator or max(_SEPARATORS, key=lambda mark: _fit(head, mark))
    separator = "\t" if separator in ("tab", "\\t") else separator
    reading.layout["separator"] = "tab" if separator == "\t" else separator
    return _text_rows(decoding.open_text(content, encoding), separator, reading)


def _fit(lines: list[str], separator: str) -> tuple[int, int, int]:
    """How well `separator` cuts `lines` into rows of one width that hold a date."""
    try:
        rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return (0, 0, 0)
    rows = [row for row in rows if len(row) > 1]
    width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
    return sum(any(map(is_dated, row)) for row in rows), count, width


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


def _workbook_rows(content: bytes, reading: Reading) -> Iterator[Row]:
    try:
        if content.startswith(b"PK"):
            _check_unpacked(content, reading)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        name = _choose_sheet(book, reading)
        reading.layout["sheet"] = name
        sheet = book.get_sheet_by_name(name)
        decoding.check_rows(sheet.height, reading)
        for row, cells in enumerate(sheet.iter_rows() if sheet.height else (), start=1):
            yield row, [_as_text(cell) for cell in cells]
    except (CalamineError, zipfile.BadZipFile, zlib.error, NotImplementedError) as error:
        raise reading.error(
            f"it is not a workbook that can be read ({error}). If it is an archive, unpack it; "
            "if it has a password or is damaged, save it again."
        ) from None


def _check_unpacked(content: bytes, reading: Reading) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = archive.infolist()
        if sum(part.file_size for part in parts) > decoding.MAX_BYTES:
            raise reading.error("it unpacks to more than the limit of 1 GiB. Save it as CSV.")
        for part in parts:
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


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**place for place, letter in enumerate(letters[::-1]))


def _choose_sheet(book: CalamineWorkbook, reading: Reading) -> str:
    if (wanted := reading.hints.sheet) is not None:
        if wanted not in book.sheet_names:
            raise reading.error(str(unknown_name("sheet", wanted, book.sheet_names)))
        return wanted
    if len(book.sheet_names) == 1:
        return book.sheet_names[0]
    dated = {}
    for name in book.sheet_names:
        head = book.get_sheet_by_name(name).to_python(nrows=HEAD_ROWS)
        dated[name] = sum(any(is_dated(_as_text(cell)) for cell in row) for row in head)
    # A cover sheet holds a date or two.
    tables = [name for name in dated if dated[name] > 3] or [name for name in dated if dated[name]]
    if len(tables) != 1:
        raise reading.error(
            f"cannot tell which sheet to read among {', '.join(map(quote, tables or dated))}. "
            f"Choose with {reading.flag('sheet', 'NAME')}."
        )
    return tables[0]


def _json_rows(text: str, reading: Reading) -> Iterator[Row]:
    try:
        try:
            document = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            document = [json.loads(line) for line in text.split("\n") if line.strip()]
        items = max(_lists_of_objects(document), key=len, default=[])
        decoding.check_rows(len(items), reading)
        flat = [dict(_flatten(item)) for item in items]
    except (ValueError, RecursionError) as error:
        raise reading.error(
            f"it is not complete, valid JSON ({error}). Correct that place, or export it again."
        ) from None
    if not flat:
        raise reading.error('its JSON holds no list of objects, such as "_items" or "data".')
    reading.layout["format"] = "JSON, one row an item"
    names = list(dict.fromkeys(name for item in flat for name in item))
    yield 0, names
    for row, item in enumerate(flat, start=1):
        yield row, [item.get(name, "") for name in names]


def _lists_of_objects(node: Any) -> Iterator[list[dict[str, Any]]]:
    if isinstance(node, dict):
        lists = {key: value for key, value in node.items() if isinstance(value, list)}
        if len(lists) > 1 and len({len(value) for value in lists.values()}) == 1:
            # One list a column.
            shared = {key: value for key, value in node.items() if isinstance(value, str)}
            rows = zip(*lists.values(), strict=True)
            if not any(isinstance(cell, dict) for value in lists.values() for cell in value[:1]):
                yield [shared | dict(zip(lists, row, strict=True)) for row in rows]
        for child in node.values():
            yield from _lists_of_objects(child)
    elif isinstance(node, list) and all(isinstance(item, dict) for item in node):
        yield node


def _flatten(item: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in item.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            yield prefix + key, _as_text(value)


def _as_text(value: object) -> str:
    """A typed cell, spelt so that the later steps can read it in one way only."""
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        # The exponent keeps 1.234 from being taken for a thousand.
        text = repr(value).removesuffix(".0")
        return f"{text}e0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, dt.datetime):
        # Workbooks store times as fractions of a day, so 12:00 may come back as 11:59:59.999.
        value = min(value, dt.datetime(9999, 1, 1)) + dt.timedelta(seconds=0.5)
        return value.isoformat(" ", "seconds")
    return "" if value is None else str(value)
