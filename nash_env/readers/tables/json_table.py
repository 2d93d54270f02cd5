"""The table in a JSON or XML document. Lists whose items have the same keys are parts of one."""

import itertools
import json
from collections.abc import Iterator
from typing import Any

from nash_env.readers.account import Reading, quote
from nash_env.readers.tables import decoding, entsoe, green_button
from nash_env.readers.tables.grid import (
    Row,
    count_dated,
    named_part,
    only_table,
)
from nash_env.readers.tables.json_lists import Listed, find_lists, has_numbers, only_stay
from nash_env.readers.tables.xml_tree import parse_xml


def nested_rows(text: str, kind: str, reading: Reading) -> Iterator[Row]:
    """The rows of "JSON" or "XML", as `kind` says."""
    # The least that a cell takes, once parsed and once as text.
    decoding.check_memory(2 * len(text) + 80 * text.count("<" if kind == "XML" else ","), reading)
    try:
        document = parse_xml(text) if kind == "XML" else _parse(text)
        specified = _specified_rows(document, reading)
        lists = [] if specified else _lists_in(document, reading)
    except (ValueError, RecursionError) as error:
        raise reading.error(
            f"it is not complete, valid {kind} ({error}). Correct that place, or export it again."
        ) from None
    del document
    if specified:
        yield from specified
        return
    if not lists:
        raise reading.error(f'its {kind} holds no list of objects, such as "_items" or "data".')
    table = _choose(lists, reading)
    decoding.check_rows(sum(len(part.items) for part in table), reading)
    reading.layout["format"] = f"{kind}, one row an item"
    # So that one of several lists can be kept, though no label tells them apart.
    rows = [
        row | {"list": part.path} if len(table) > 1 and "list" not in row else row
        for part in table
        for row in part.texts()
    ]
    names = list(dict.fromkeys(name for row in rows for name in row))
    yield 0, names
    for number, row in enumerate(rows, start=1):
        yield number, [row.get(name, "") for name in names]


def _specified_rows(document: Any, reading: Reading) -> Iterator[Row] | None:
    """Return the rows of a document whose format has a specification, and else None."""
    if isinstance(document, dict) and len(document) == 1:  # turned into JSON, it keeps its root
        candidates = [document, *document.values()]
    else:
        candidates = [document]
    for candidate in candidates:
        if entsoe.is_market_document(candidate):
            return entsoe.market_rows(candidate, reading)
        if green_button.is_green_button(candidate):
            return green_button.green_button_rows(candidate, reading)
    return None


def _lists_in(document: Any, reading: Reading) -> list[Listed]:
    lists = list(find_lists(document, "", {}, series=bool(reading.role)))
    if reading.role or reading.hints.sheet:
        return lists
    return only_stay(document, lists) or lists


def _parse(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        return [json.loads(line) for line in text.split("\n") if line.strip()]


def _choose(lists: list[Listed], reading: Reading) -> list[Listed]:
    """The lists of the one table that is much longer than any other with dates."""
    by_name: dict[str, list[Listed]] = {}
    for part in lists:
        by_name.setdefault(part.name, []).append(part)
    if named := named_part(list(by_name), "sheet", reading):
        return by_name[named]
    tables: dict[str, list[Listed]] = {}
    keys: dict[str, set[str]] = {}
    for name, parts in by_name.items():
        own = {key for part in parts for item in part.items for key in item}
        # Some lists may have a key more, such as a mark for estimates.
        alike = (n for n, known in keys.items() if len(own ^ known) <= (len(own & known) > 1))
        table = next(alike, name)
        keys.setdefault(table, own)
        tables.setdefault(table, []).extend(parts)
    sizes = {
        name: sum(len(part.items) for part in parts)
        for name, parts in tables.items()
        if count_dated(row.values() for part in parts for row in part.texts())
        and has_numbers(parts[0].items)
    } or {name: sum(len(part.items) for part in parts) for name, parts in tables.items()}
    longest = max(sizes.values())
    chosen = only_table({n: s for n, s in sizes.items() if 5 * s >= longest}, "sheet", reading)
    reading.layout["lists"] = ", ".join([*dict.fromkeys(p.name for p in tables[chosen])][:5])
    around = {"top", *itertools.accumulate(chosen.split("."), lambda a, b: f"{a}.{b}")}
    if others := [
        quote(name) for name in sizes if name != chosen and sizes[name] > 3 and name not in around
    ]:
        reading.warn(
            f"Read the list {quote(chosen)}, and not {', '.join(others[:5])}. "
            f"To change that, set {reading.flag('sheet', 'NAME')}."
        )
    return tables[chosen]
