"""Find the lists in a parsed JSON or XML document, at any depth, and flatten their items.

Each list also gets the labels of the objects around it, such as an area or a unit. It gets their
dates too, if it has none of its own.
"""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from nash_env.numerics.arrays import Floats
from nash_env.readers.cells import vocabulary
from nash_env.readers.cells.date_formats import SECONDS_PER_DAY, looks_like_date, read_times
from nash_env.readers.cells.numbers import is_number
from nash_env.readers.tables.grid import HEAD_ROWS, as_text

#: One item of a list, which becomes a row: its values by key. The keys of nested objects are joined
#: with dots, as in "price.amount".
Item = dict[str, Any]

# The fewest values that a list without times needs to count as a day's: the hours of a short day.
_MIN_VALUES_PER_DAY = 23


@dataclass(frozen=True)
class ItemList:
    """One list in a document.

    Attributes:
        path: Where the list is, such as "data[0].values". It is "" for the document itself.
        items: Its flattened items.
        labels: The text fields of the objects around the list, which apply to every item.
    """

    path: str
    items: list[Item]
    labels: dict[str, str]

    @property
    def name(self) -> str:
        """The list's path without indices, such as "data.values", or "top" for the document."""
        return re.sub(r"\[\d+\]", "", self.path).strip(".") or "top"

    def text_rows(self) -> Iterator[dict[str, str]]:
        """Yield each item as a dict of text cells, with the labels and without any inner lists."""
        for item in self.items:
            cells = {key: as_text(cell) for key, cell in item.items() if not isinstance(cell, list)}
            yield self.labels | cells


def find_lists(node: Any, path: str, labels: dict[str, str], is_series: bool) -> Iterator[ItemList]:
    """Yield every list in `node`, at any depth, that could be a table or a part of one.

    Args:
        node: A parsed document, or a part of one.
        path: Where `node` is in the document. It is "" for the whole document.
        labels: The text fields of the objects around `node`.
        is_series: Whether the file is known to hold a series. If not, lists inside items that look
            like charging stays are left out.
    """
    node = _list_if_indexed(node)
    if _is_object(node):
        flat = _flatten(node)
        labels = _add_labels(labels, flat)
        if items := _items_from_parallel_lists(flat):
            yield _make_item_list(path, items, labels)
            return
        for key, child in flat.items():
            if isinstance(child, list):
                yield from find_lists(child, f"{path}.{key}".lstrip("."), labels, is_series)

    elif isinstance(node, dict | list) and node:
        items = _to_items(node, path.rpartition(".")[2] or "value")
        yield _make_item_list(path, items, labels)

        items_with_lists = [
            (index, item) for index, item in enumerate(items) if list in map(type, item.values())
        ]
        if not items_with_lists or (not is_series and _look_like_stays(items, path)):
            return
        inner_lists = [
            inner
            for index, item in items_with_lists
            for inner in find_lists(item, f"{path}[{index}]", labels, is_series)
        ]
        # If the items have a time and a value, a short inner list without times is only detail,
        # such as the components of a price.
        items_are_rows = _has_dates(items) and has_numbers(items)
        table_names = {
            inner.name
            for inner in inner_lists
            if not items_are_rows
            or len(inner.items) >= _MIN_VALUES_PER_DAY
            or _has_dates(inner.items)
        }
        yield from (inner for inner in inner_lists if inner.name in table_names)


def _add_labels(outer_labels: dict[str, str], flat: Item) -> dict[str, str]:
    """Return a new dict of `outer_labels` and the text fields of the flattened object `flat`.

    A date in the object replaces any outer label whose key ends in the same word, so that the start
    of a part takes the place of the start of the whole document.
    """
    new_labels = {key: cell for key, cell in flat.items() if _is_label(cell)}
    date_keys = {key.rpartition(".")[2] for key in new_labels if looks_like_date(new_labels[key])}
    inherited = {
        key: label for key, label in outer_labels.items() if key.rpartition(".")[2] not in date_keys
    }
    return inherited | new_labels


def as_single_stay(document: Any, lists: list[ItemList]) -> list[ItemList]:
    """Return `document` as one list of one item if it describes a single stay, and otherwise [].

    `lists` are the lists inside the document. In a single stay they are only details, such as the
    readings of a meter.
    """
    document = _list_if_indexed(document)
    if not _is_object(document):
        return []
    flat = _flatten(document)
    fields = {
        vocabulary.normalize(key): cell for key, cell in flat.items() if not isinstance(cell, list)
    }
    has_energy = any(
        ("wh" in key or vocabulary.ENERGY.search(key) or "meter stop" in key)
        and is_number(as_text(cell))
        for key, cell in fields.items()
    )
    if not has_energy or any(
        inner.items and _look_like_stays(inner.items, inner.path) for inner in lists
    ):
        return []
    # A long list under a period and its total is a series, unless the keys have a word for a stay.
    may_be_stay = _names_a_stay(" ".join(fields)) or all(len(inner.items) <= 3 for inner in lists)
    return [ItemList("", [flat], {})] if may_be_stay and _look_like_stays([flat], "") else []


def _to_items(node: list[Any] | Item, name: str) -> list[Item]:
    """Return a flat dict for each entry of `node`, which is a list, or a dict with times as keys.

    An entry may be an object, a row of cells, or a bare value. `name` becomes the key of values
    that have no key. A dict's keys go under "time", and the bare values of a list are numbered from
    1 under "period". A first row of text gives the keys of the other rows, and otherwise a row's
    first cell is its "time".
    """
    if isinstance(node, dict):  # {"2024-03-14 00:00": 5, ...}
        return [
            _flatten({"time": key} | (cell if _is_object(_list_if_indexed(cell)) else {name: cell}))
            for key, cell in node.items()
        ]
    if any(isinstance(item, dict) for item in node):  # [{...}, {...}]
        return [_flatten(item) for item in node if isinstance(item, dict)]
    if not all(isinstance(item, list) for item in node):  # [5, 7, ...]
        return [{"period": number, name: cell} for number, cell in enumerate(node, start=1)]
    if any(isinstance(cell, dict) for row in node for cell in row[:1]):  # [[{...}], [{...}]]
        return [{name: row} for row in node]

    # What remains are rows of cells. The first row may be a header, or else each begins with a
    # time.
    if node[0] and all(_is_label(cell) and not looks_like_date(cell) for cell in node[0]):
        return [dict(zip(node[0], row, strict=False)) for row in node[1:]]
    names = ["time", name, *(f"{name} {number}" for number in range(2, max(map(len, node))))]
    return [dict(zip(names, row, strict=False)) for row in node]


def _items_from_parallel_lists(flat: Item) -> list[Item]:
    """Return a dict for each row of a table that the object `flat` stores in several lists, or [].

    The object has either a list for each column, as in {"time": [...], "price": [...]}, or a list
    of names beside rows of cells, as in {"columns": [...], "data": [[...], ...]}.
    """
    lists = {key: cells for key, cells in flat.items() if isinstance(cells, list) and cells}
    columns = {key: cells for key, cells in lists.items() if not isinstance(cells[0], dict | list)}
    times = next((cells for cells in columns.values() if _is_time(cells[0])), [])

    # A list of names beside rows of cells, and perhaps a list of times.
    for rows in lists.values():
        if not all(isinstance(row, list) for row in rows):
            continue
        for names in columns.values():
            if len(names) == len(rows[0]) and all(map(_is_label, names)):
                time_cells = [{"time": time} for time in times] or [{}] * len(rows)
                return [
                    time_cell | dict(zip(names, row, strict=False))
                    for time_cell, row in zip(time_cells, rows, strict=False)
                ]

    # Beside a list of times, columns may be wrapped: "series": [{"name": "Load", "data": [...]}].
    for key, wrappers in lists.items():
        if not (times and _is_object(wrappers[0])):
            continue
        for index, wrapper in enumerate(wrappers):
            fields = wrapper.values() if isinstance(wrapper, dict) else ()
            name = " ".join(filter(_is_label, fields)) or f"{key} {index + 1}"
            columns[name] = next((field for field in fields if isinstance(field, list)), [])

    # A list for each column.
    row_count = len(times) or max(map(len, columns.values()), default=0)
    columns = {key: cells for key, cells in columns.items() if len(cells) == row_count}
    if len(columns) < 2 or not row_count:
        return []
    items = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if times or any(vocabulary.TIME.search(vocabulary.normalize(key)) for key in columns):
        return items
    return [{"period": number} | item for number, item in enumerate(items, start=1)]


def _make_item_list(path: str, items: list[Item], labels: dict[str, str]) -> ItemList:
    """Return the `ItemList` of the `items` at `path` in a document, with `labels` for all of them.

    Labels that are dates are left out if the items have dates of their own.
    """
    has_dates = _has_dates(items)
    usable_labels = {
        key: label for key, label in labels.items() if not (has_dates and looks_like_date(label))
    }
    return ItemList(path, items, usable_labels)


def _look_like_stays(items: list[Item], path: str) -> bool:
    """Return whether the `items` of the list at `path` look like charging stays.

    Stays have dates and an energy. They also have a word such as "session" in their keys or path,
    or a start and an end that are not a whole day apart.
    """
    words_of_key = {
        key: vocabulary.normalize(key)
        for key, cell in items[0].items()
        if not isinstance(cell, list)
    }
    words = " ".join(words_of_key.values())

    def times_of_day(*patterns: re.Pattern[str]) -> Iterator[Floats]:
        """Yield an array of times of day for each key of the items that matches one of `patterns`.

        It has the seconds since midnight under that key in the first 50 items, or NaN for no time.
        """
        for key, key_words in words_of_key.items():
            if any(pattern.search(key_words) for pattern in patterns):
                cells = [as_text(item.get(key)) for item in items[:50]]
                yield read_times(np.array(cells, dtype=object))[0].seconds

    # An item for a whole day ends at the hour at which it began, give or take a clock change. The
    # test asks for a start and an end more than 70 minutes apart on the clock.
    spans = itertools.product(
        times_of_day(vocabulary.START, vocabulary.CREATED), times_of_day(vocabulary.END)
    )
    half_day = SECONDS_PER_DAY // 2
    not_whole_days = any(
        (np.abs((end - start) % SECONDS_PER_DAY - half_day) < half_day - 70 * 60).any()
        for start, end in spans
    )
    named_as_stays = _names_a_stay(words) or vocabulary.SESSION.search(vocabulary.normalize(path))
    has_energy = "wh" in words or vocabulary.ENERGY.search(words) or vocabulary.METER.search(words)
    return bool(_has_dates(items) and has_energy and (not_whole_days or named_as_stays))


def _names_a_stay(words: str) -> bool:
    """Return whether the normalized `words` mention a session, a plug-in or a duration."""
    patterns = (vocabulary.SESSION, vocabulary.PLUG_IN, vocabulary.DURATION)
    return any(pattern.search(words) for pattern in patterns)


def _has_dates(items: list[Item]) -> bool:
    """Return whether any of the first five `items` has a value that looks like a date."""
    return any(_is_time(cell) for item in items[:5] for cell in item.values())


def has_numbers(items: list[Item]) -> bool:
    """Return whether any of the first `HEAD_ROWS` `items` has a number that is not a time."""
    cells = (
        cell for item in items[:HEAD_ROWS] for cell in item.values() if not isinstance(cell, list)
    )
    return any(is_number(as_text(cell)) and not _is_time(cell) for cell in cells)


def _flatten(item: Item) -> Item:
    """Return `item` with nested objects merged in under dotted keys, such as "price.amount".

    Lists stay lists, and a dict that stands for a list becomes one. `item` is not changed, and is
    itself returned if it holds no dict.
    """
    if dict not in map(type, item.values()):
        return item
    flat: Item = {}
    for key, cell in item.items():
        cell = _list_if_indexed(cell)
        if _is_object(cell):
            flat |= {f"{key}.{inner_key}": value for inner_key, value in _flatten(cell).items()}
        else:
            flat[key] = _to_items(cell, key) if isinstance(cell, dict) else cell
    return flat


def _list_if_indexed(node: Any) -> Any:
    """Return a dict's values as a list if its keys are only numbers or ids, or else `node`.

    The dict needs at least three keys that count up from "0" or "1", or else at least four values
    that are dated objects with the same keys.
    """
    if not isinstance(node, dict) or len(node) < 3 or not _is_object(node):
        return node
    first_key = next(iter(node))
    values = list(node.values())
    is_numbered = first_key in ("0", "1") and all(
        key == str(number) for number, key in enumerate(node, int(first_key))
    )
    # The keys are ids if the values are dated objects that all have the same keys.
    same_keys = all(
        isinstance(value, dict) and value.keys() == values[0].keys() for value in values
    )
    are_dated = same_keys and all(_has_dates([value]) for value in values[:5])
    return values if is_numbered or (are_dated and len(values) > 3) else node


def _is_object(cell: Any) -> bool:
    """Return whether `cell` is a dict, other than one whose keys are all times (a series)."""
    return isinstance(cell, dict) and not (
        cell and all(key[:1].isdecimal() and looks_like_date(key) for key in cell)
    )


def _is_label(cell: Any) -> bool:
    """Return whether `cell` is a string that is not a number."""
    return isinstance(cell, str) and not is_number(cell)


def _is_time(cell: Any) -> bool:
    """Return whether `cell` is a single value that looks like a date, or like a Unix time."""
    return not isinstance(cell, list | dict) and looks_like_date(as_text(cell))
