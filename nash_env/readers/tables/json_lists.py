"""The table in a JSON document, however deep it lies and over however many lists it is spread.

Lists whose items have the same keys are one table. Each row also gets the labels of the objects
around it, such as an area or a unit, and their dates if it has none of its own.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from nash_env.readers.account import Reading, quote
from nash_env.readers.cells import vocabulary
from nash_env.readers.cells.date_formats import is_dated
from nash_env.readers.cells.numbers import is_number
from nash_env.readers.tables import decoding
from nash_env.readers.tables.grid import Row, as_text, count_dated, named_part, only_table

Item = dict[str, Any]


@dataclass(frozen=True)
class _List:
    """The flat `items` at one `path`, and the `labels` that they share."""

    path: str
    items: list[Item]
    labels: dict[str, str]

    @property
    def name(self) -> str:
        return re.sub(r"\[\d+\]", "", self.path).strip(".") or "top"

    def texts(self) -> Iterator[dict[str, str]]:
        for item in self.items:
            own = {key: as_text(cell) for key, cell in item.items() if not isinstance(cell, list)}
            yield self.labels | own


def json_rows(text: str, reading: Reading) -> Iterator[Row]:
    try:
        lists = list(_lists(_parse(text), "", {}, series=bool(reading.role)))
    except (ValueError, RecursionError) as error:
        raise reading.error(
            f"it is not complete, valid JSON ({error}). Correct that place, or export it again."
        ) from None
    if not lists:
        raise reading.error('its JSON holds no list of objects, such as "_items" or "data".')
    table = _choose(lists, reading)
    decoding.check_rows(sum(len(part.items) for part in table), reading)
    reading.layout["format"] = "JSON, one row an item"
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


def _parse(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        return [json.loads(line) for line in text.split("\n") if line.strip()]


def _choose(lists: list[_List], reading: Reading) -> list[_List]:
    """The lists of the one table that is much longer than any other with dates."""
    by_name: dict[str, list[_List]] = {}
    for part in lists:
        by_name.setdefault(part.name, []).append(part)
    if named := named_part(list(by_name), "sheet", reading):
        return by_name[named]
    by_keys: dict[frozenset[str], list[_List]] = {}
    for parts in by_name.values():
        keys = frozenset(key for part in parts for item in part.items for key in item)
        by_keys.setdefault(keys, []).extend(parts)
    tables = {parts[0].name: parts for parts in by_keys.values()}
    sizes = {
        name: sum(len(part.items) for part in parts)
        for name, parts in tables.items()
        if count_dated(row.values() for part in parts for row in part.texts())
    } or dict.fromkeys(tables, 0)
    longest = max(sizes.values())
    chosen = only_table({n: s for n, s in sizes.items() if 5 * s >= longest}, "sheet", reading)
    reading.layout["lists"] = ", ".join([*dict.fromkeys(p.name for p in tables[chosen])][:5])
    if others := [quote(name) for name in sizes if name != chosen and sizes[name] > 3]:
        reading.warn(
            f"Read the list {quote(chosen)}, and not {', '.join(others[:5])}. "
            f"To change that, set {reading.flag('sheet', 'NAME')}."
        )
    return tables[chosen]


def _lists(node: Any, path: str, around: dict[str, str], series: bool) -> Iterator[_List]:
    """Every list in `node` that could be a table, or a part of one."""
    node = _as_list(node)
    if _is_object(node):
        flat = dict(_flatten(node))
        around = around | {key: cell for key, cell in flat.items() if _is_label(cell)}
        if items := _side_by_side(flat):
            yield _labelled(path, items, around)
            return
        for key, child in flat.items():
            if isinstance(child, list):
                yield from _lists(child, f"{path}.{key}".lstrip("."), around, series)
    elif isinstance(node, dict | list) and node:
        items = _items(node, path.rpartition(".")[2] or "value")
        yield _labelled(path, items, around)
        nested = [
            (place, item)
            for place, item in enumerate(items)
            if any(isinstance(cell, list) for cell in item.values())
        ]
        if nested and (series or not _are_stays(items, path)):
            for place, item in nested:
                yield from _lists(item, f"{path}[{place}]", around, series)


def _items(node: list[Any] | Item, name: str) -> list[Item]:
    """Flat objects from objects, rows of cells, bare values, or any of them under their times."""
    if isinstance(node, dict):
        return [
            dict(_flatten({"time": key} | (cell if _is_object(_as_list(cell)) else {name: cell})))
            for key, cell in node.items()
        ]
    if any(isinstance(item, dict) for item in node):
        return [dict(_flatten(item)) for item in node if isinstance(item, dict)]
    if not all(isinstance(item, list) for item in node):
        return [{"period": place, name: cell} for place, cell in enumerate(node, start=1)]
    if any(isinstance(cell, dict) for row in node for cell in row[:1]):
        return [{name: row} for row in node]
    if node[0] and all(_is_label(cell) and not is_dated(cell) for cell in node[0]):
        return [dict(zip(node[0], row, strict=False)) for row in node[1:]]
    names = ["time", name, *(f"{name} {place}" for place in range(2, max(map(len, node))))]
    return [dict(zip(names, row, strict=False)) for row in node]


def _side_by_side(flat: Item) -> list[Item]:
    """The rows of an object that has a list for each column, or names beside rows of cells."""
    lists = {key: cells for key, cells in flat.items() if isinstance(cells, list) and cells}
    columns = {key: cells for key, cells in lists.items() if not isinstance(cells[0], dict | list)}
    for rows in lists.values():
        if all(isinstance(row, list) for row in rows):
            for names in columns.values():
                if len(names) == len(rows[0]) and all(map(_is_label, names)):
                    index = next((c for c in columns.values() if _is_times(c)), [])
                    times = [{"time": time} for time in index] or [{}] * len(rows)
                    pairs = zip(times, rows, strict=False)
                    return [time | dict(zip(names, row, strict=False)) for time, row in pairs]
    times = next(filter(_is_times, columns.values()), [])
    for key, parts in lists.items():
        # Such as "series": [{"name": "Load", "data": […]}, …]
        for place, part in enumerate(parts if times and _is_object(parts[0]) else ()):
            cells = part.values() if isinstance(part, dict) else ()
            name = " ".join(filter(_is_label, cells)) or f"{key} {place + 1}"
            columns[name] = next((cell for cell in cells if isinstance(cell, list)), [])
    size = len(times) or max(map(len, columns.values()), default=0)
    columns = {key: cells for key, cells in columns.items() if len(cells) == size}
    if len(columns) < 2 or not size:
        return []
    items = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if times or any(vocabulary.TIME.search(vocabulary.words(key)) for key in columns):
        return items
    return [{"period": place} | item for place, item in enumerate(items, start=1)]


def _labelled(path: str, items: list[Item], around: dict[str, str]) -> _List:
    dated = count_dated(map(as_text, item.values()) for item in items[:5])
    labels = {key: label for key, label in around.items() if not (dated and is_dated(label))}
    return _List(path, items, labels)


def _are_stays(items: list[Item], path: str) -> bool:
    """Whether the lists inside these items are mere detail, such as a meter's readings."""
    keys = {vocabulary.words(key): key for key in items[0] if not isinstance(items[0][key], list)}
    starts = [key for spelt, key in keys.items() if vocabulary.START.search(spelt)]
    texts = (as_text(item.get(key)) for item in items[:50] for key in starts)
    clocks = {found[0] for text in texts if (found := re.search(r"\d\d:\d\d|^\d{10}", text))}
    # Days begin on the hour, at one time in winter and another in summer.
    uneven = len(clocks) > 2 or any(not clock.endswith("00") for clock in clocks)
    spelt = " ".join([vocabulary.words(path), *keys])
    named = vocabulary.PLUG_IN.search(" ".join(keys)) or vocabulary.SESSION.search(spelt)
    dated = count_dated(map(as_text, item.values()) for item in items[:5])
    return bool(
        dated and (uneven or named) and re.search(rf"wh\b|{vocabulary.ENERGY.pattern}", spelt)
    )


def _flatten(item: Item, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The cells and lists of an object and of those inside it."""
    for key, cell in item.items():
        if not isinstance(cell, dict):
            yield prefix + key, cell
        elif _is_object(cell := _as_list(cell)):
            yield from _flatten(cell, f"{prefix}{key}.")
        else:
            yield prefix + key, _items(cell, key) if isinstance(cell, dict) else cell


def _as_list(node: Any) -> Any:
    """The values of an object whose keys merely number them. Anything else as it is."""
    if isinstance(node, dict) and len(node) > 2 and (first := next(iter(node))) in ("0", "1"):
        numbered = all(key == str(place) for place, key in enumerate(node, int(first)))
        return list(node.values()) if numbered else node
    return node


def _is_object(cell: Any) -> bool:
    """An object with a time for each key is a list in disguise."""
    return isinstance(cell, dict) and not (
        cell and all(key[:1].isdecimal() and is_dated(key) for key in cell)
    )


def _is_label(cell: Any) -> bool:
    return isinstance(cell, str) and not is_number(cell)


def _is_times(cells: list[Any]) -> bool:
    return is_dated(as_text(cells[0]))
