"""Find the table in a JSON or XML document, and turn it into rows.

Lists whose items have the same keys are parts of one table.
"""

import itertools
import json
from collections.abc import Iterator
from typing import Any

from nash_env.readers.account import ReadContext, quote
from nash_env.readers.tables import decoding, entsoe, green_button
from nash_env.readers.tables.grid import (
    Row,
    count_dated_rows,
    only_table,
    requested_part,
)
from nash_env.readers.tables.json_lists import ItemList, as_single_stay, find_lists, has_numbers
from nash_env.readers.tables.xml_tree import parse_xml


def read_document_rows(text: str, kind: str, context: ReadContext) -> Iterator[Row]:
    """Yield a header as row 0, and then the numbered rows of the table in a document's `text`.

    `kind` is "JSON" or "XML". The format is recorded in `context.layout`. Raises `InputError` if
    the document is malformed or too large, or holds no list.
    """
    # A lower bound on the memory: each cell is held once parsed and once as text.
    cell_count = text.count("<" if kind == "XML" else ",")
    decoding.check_memory(2 * len(text) + 80 * cell_count, context)
    try:
        document = parse_xml(text) if kind == "XML" else _parse_json(text)
        specified_rows = _specified_rows(document, context)
        lists = [] if specified_rows else _candidate_lists(document, context)
    except (ValueError, RecursionError) as error:
        raise context.error(
            f"the file is not complete, valid {kind} ({error}). Correct that place, or export the "
            "file again."
        ) from None
    del document
    if specified_rows:
        yield from specified_rows
        return
    if not lists:
        raise context.error(
            f'the {kind} holds no list of objects, such as "_items" or "data". Export a file with '
            "an object for each stay or time."
        )

    table = _choose_table(lists, context)
    decoding.check_row_count(sum(len(part.items) for part in table), context)
    context.layout["format"] = f"{kind}, one row an item"
    # The column "list" lets the user keep one of several lists, even if no label tells them apart.
    rows = [
        row | {"list": part.path} if len(table) > 1 and "list" not in row else row
        for part in table
        for row in part.text_rows()
    ]
    names = list(dict.fromkeys(name for row in rows for name in row))
    yield 0, names
    for number, row in enumerate(rows, start=1):
        yield number, [row.get(name, "") for name in names]


def _specified_rows(document: Any, context: ReadContext) -> Iterator[Row] | None:
    """Return the rows of a parsed ENTSO-E or Green Button `document`, or None for any other.

    The rows are made lazily, with a header as row 0. Reading them records the format in `context`.
    """
    # XML that was converted to JSON keeps its root element as the only key.
    if isinstance(document, dict) and len(document) == 1:
        candidates = [document, *document.values()]
    else:
        candidates = [document]
    for candidate in candidates:
        if entsoe.is_market_document(candidate):
            return entsoe.market_rows(candidate, context)
        if green_button.is_green_button(candidate):
            return green_button.green_button_rows(candidate, context)
    return None


def _candidate_lists(document: Any, context: ReadContext) -> list[ItemList]:
    """Return the lists in a parsed `document` that could be its table.

    A document that describes a single stay gives one list of one item, unless a series is being
    read or the hint `sheet` names a list.
    """
    lists = list(find_lists(document, "", {}, is_series=bool(context.series_kind)))
    if context.series_kind or context.hints.sheet:
        return lists
    return as_single_stay(document, lists) or lists


def _parse_json(text: str) -> Any:
    """Return the parsed JSON `text`. Text with a JSON value on each line gives a list of them."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        return [json.loads(line) for line in text.split("\n") if line.strip()]


def _choose_table(lists: list[ItemList], context: ReadContext) -> list[ItemList]:
    """Return those of a document's `lists` that make up the table to read.

    The table is the one that the hint `sheet` names, or else the one with dates and numbers that is
    over five times as long as any other. That choice is recorded in `context`, with a warning about
    the other tables. Raises `InputError` if no table stands out.
    """
    lists_by_name: dict[str, list[ItemList]] = {}
    for part in lists:
        lists_by_name.setdefault(part.name, []).append(part)
    if requested := requested_part(list(lists_by_name), "sheet", context):
        return lists_by_name[requested]

    tables = _group_by_keys(lists_by_name)
    all_sizes = {name: sum(len(part.items) for part in parts) for name, parts in tables.items()}
    dated_sizes = {
        name: all_sizes[name]
        for name, parts in tables.items()
        if count_dated_rows(row.values() for part in parts for row in part.text_rows())
        and has_numbers(parts[0].items)
    }
    sizes = dated_sizes or all_sizes
    longest = max(sizes.values())
    contenders = {name: size for name, size in sizes.items() if 5 * size >= longest}
    chosen = only_table(contenders, "sheet", context)

    list_names = list(dict.fromkeys(part.name for part in tables[chosen]))
    context.layout["lists"] = ", ".join(list_names[:5])
    # The lists that contain the chosen one, such as "a" and "a.b" for "a.b.c", are no alternatives.
    enclosing = {"top", *itertools.accumulate(chosen.split("."), lambda path, key: f"{path}.{key}")}
    alternatives = [
        quote(name)
        for name in sizes
        if name != chosen and sizes[name] > 3 and name not in enclosing
    ]
    if alternatives:
        context.warn(
            f"Read the list {quote(chosen)}, and not {', '.join(alternatives[:5])}. "
            f"To change that, set {context.flag('sheet', 'NAME')}."
        )
    return tables[chosen]


def _group_by_keys(lists_by_name: dict[str, list[ItemList]]) -> dict[str, list[ItemList]]:
    """Return the lists in `lists_by_name` merged into tables, each under its first list's name.

    Lists belong to one table if their items have the same keys, or share several and differ in one.
    """
    tables: dict[str, list[ItemList]] = {}
    keys_of_table: dict[str, set[str]] = {}
    for name, parts in lists_by_name.items():
        keys = {key for part in parts for item in part.items for key in item}
        table = name
        for candidate, candidate_keys in keys_of_table.items():
            # Lists that share several keys may differ in one, such as a mark for estimates.
            allowed_differences = 1 if len(keys & candidate_keys) > 1 else 0
            if len(keys ^ candidate_keys) <= allowed_differences:
                table = candidate
                break
        keys_of_table.setdefault(table, keys)
        tables.setdefault(table, []).extend(parts)
    return tables
