"""The lists in a JSON document, however deep they lie, as flat items.

Each also gets the labels of the objects around it, such as an area or a unit, and their dates if
it has none of its own.
"""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from nash_env.numerics.arrays import Floats
from nash_env.readers.cells import vocabulary
from nash_env.readers.cells.date_formats import is_dated, read_times
from nash_env.readers.cells.numbers import is_number
from nash_env.readers.tables.grid import (
    HEAD_ROWS,
    as_text,
)

Item = dict[str, Any]


@dataclass(frozen=True)
class Listed:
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


def find_lists(node: Any, path: str, around: dict[str, str], series: bool) -> Iterator[Listed]:
    """Every list in `node` that could be a table, or a part of one."""
    node = _as_list(node)
    if _is_object(node):
        flat = _flatten(node)
        own = {key: cell for key, cell in flat.items() if _is_label(cell)}
        # A part's own start outweighs that of the whole document.
        times = {key.rpartition(".")[2] for key in own if is_dated(own[key])}
        around = {
            k: label for k, label in around.items() if k.rpartition(".")[2] not in times
        } | own
        if items := _side_by_side(flat):
            yield _labelled(path, items, around)
            return
        for key, child in flat.items():
            if isinstance(child, list):
                yield from find_lists(child, f"{path}.{key}".lstrip("."), around, series)
    elif isinstance(node, dict | list) and node:
        items = _items(node, path.rpartition(".")[2] or "value")
        yield _labelled(path, items, around)
        nested = [
            (place, item) for place, item in enumerate(items) if list in map(type, item.values())
        ]
        if not nested or (not series and _are_stays(items, path)):
            return
        inner = [
            part
            for at, item in nested
            for part in find_lists(item, f"{path}[{at}]", around, series)
        ]
        # Beside a time and a value, a short list with no times is detail, such as a price's parts.
        detailed = _is_dated(items) and has_numbers(items)
        tables = {p.name for p in inner if not detailed or len(p.items) >= 23 or _is_dated(p.items)}
        yield from (part for part in inner if part.name in tables)


def only_stay(document: Any, lists: list[Listed]) -> list[Listed]:
    """The document as one item, if it is one stay, of which its `lists` are details."""
    if not _is_object(document := _as_list(document)):
        return []
    flat = _flatten(document)
    own = {vocabulary.words(key): c for key, c in flat.items() if not isinstance(c, list)}
    charged = any(
        ("wh" in key or vocabulary.ENERGY.search(key) or "meter stop" in key)
        and is_number(as_text(cell))
        for key, cell in own.items()
    )
    if not charged or any(part.items and _are_stays(part.items, part.path) for part in lists):
        return []
    # A long list under a period and its total is a series, unless the keys speak of a stay.
    named = _names_a_stay(" ".join(own)) or all(len(part.items) <= 3 for part in lists)
    return [Listed("", [flat], {})] if named and _are_stays([flat], "") else []


def _items(node: list[Any] | Item, name: str) -> list[Item]:
    """Flat objects from objects, rows of cells, bare values, or any of them under their times."""
    if isinstance(node, dict):
        return [
            _flatten({"time": key} | (cell if _is_object(_as_list(cell)) else {name: cell}))
            for key, cell in node.items()
        ]
    if any(isinstance(item, dict) for item in node):
        return [_flatten(item) for item in node if isinstance(item, dict)]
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
                    index = next((c for c in columns.values() if _is_time(c[0])), [])
                    times = [{"time": time} for time in index] or [{}] * len(rows)
                    pairs = zip(times, rows, strict=False)
                    return [time | dict(zip(names, row, strict=False)) for time, row in pairs]
    times = next((cells for cells in columns.values() if _is_time(cells[0])), [])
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


def _labelled(path: str, items: list[Item], around: dict[str, str]) -> Listed:
    dated = _is_dated(items)
    labels = {key: label for key, label in around.items() if not (dated and is_dated(label))}
    return Listed(path, items, labels)


def _are_stays(items: list[Item], path: str) -> bool:
    """Whether the lists inside these items are mere detail, such as a meter's readings."""
    keys = {
        key: vocabulary.words(key) for key, cell in items[0].items() if not isinstance(cell, list)
    }
    spelt = " ".join(keys.values())

    def clocks(*patterns: re.Pattern[str]) -> Iterator[Floats]:
        for key in (key for key in keys if any(each.search(keys[key]) for each in patterns)):
            cells = [as_text(item.get(key)) for item in items[:50]]
            yield read_times(np.array(cells, dtype=object))[0].seconds

    # A day ends at the hour at which it began, give or take a clock change.
    spans = itertools.product(clocks(vocabulary.START, vocabulary.CREATED), clocks(vocabulary.END))
    brief = any((np.abs((end - start) % 86400 - 43200) < 39000).any() for start, end in spans)
    named = _names_a_stay(spelt) or vocabulary.SESSION.search(vocabulary.words(path))
    charged = "wh" in spelt or vocabulary.ENERGY.search(spelt) or vocabulary.METER.search(spelt)
    return bool(_is_dated(items) and charged and (brief or named))


def _names_a_stay(keys: str) -> bool:
    words = (vocabulary.SESSION, vocabulary.PLUG_IN, vocabulary.DURATION)
    return any(word.search(keys) for word in words)


def _is_dated(items: list[Item]) -> bool:
    return any(_is_time(cell) for item in items[:5] for cell in item.values())


def has_numbers(items: list[Item]) -> bool:
    cells = (
        cell for item in items[:HEAD_ROWS] for cell in item.values() if not isinstance(cell, list)
    )
    return any(is_number(as_text(cell)) and not _is_time(cell) for cell in cells)


def _flatten(item: Item) -> Item:
    """The cells and lists of an object and of those inside it."""
    if dict not in map(type, item.values()):
        return item
    flat: Item = {}
    for key, cell in item.items():
        if _is_object(cell := _as_list(cell)):
            flat |= {f"{key}.{inner}": value for inner, value in _flatten(cell).items()}
        else:
            flat[key] = _items(cell, key) if isinstance(cell, dict) else cell
    return flat


def _as_list(node: Any) -> Any:
    """The values of an object whose keys are mere numbers or ids. Anything else as it is."""
    if not isinstance(node, dict) or len(node) < 3 or not _is_object(node):
        return node
    first, cells = next(iter(node)), list(node.values())
    numbered = first in ("0", "1") and all(key == str(n) for n, key in enumerate(node, int(first)))
    alike = all(isinstance(cell, dict) and cell.keys() == cells[0].keys() for cell in cells)
    dated = alike and all(_is_dated([cell]) for cell in cells[:5])
    return cells if numbered or (dated and len(cells) > 3) else node


def _is_object(cell: Any) -> bool:
    """An object with a time for each key is a list in disguise."""
    return isinstance(cell, dict) and not (
        cell and all(key[:1].isdecimal() and is_dated(key) for key in cell)
    )


def _is_label(cell: Any) -> bool:
    return isinstance(cell, str) and not is_number(cell)


def _is_time(cell: Any) -> bool:
    return not isinstance(cell, list | dict) and is_dated(as_text(cell))
