"""Production and export in a series of loads. They are never added to consumption unasked."""

import re
from dataclasses import dataclass

import numpy as np

from nash_env.numerics.arrays import Floats
from nash_env.readers.account import Mask, quote
from nash_env.readers.cells import vocabulary
from nash_env.readers.columns.column import Column
from nash_env.readers.columns.roles import Columns


@dataclass(frozen=True)
class Production:
    """What of a series is production.

    Attributes:
        rows: the loaded rows whose values are to be subtracted.
        doubt: a header or label that speaks of production, if nobody said what to do with it.
    """

    rows: Mask
    doubt: str | None = None


def speaks_of_production(text: str) -> bool:
    """Tell whether a header or a label names production or export, and no consumption."""
    if re.match(r"(?:A-|-A)(?: |$)", text):  # a meter's name for active energy that is exported
        return True
    spelt = vocabulary.words(text)
    return bool(vocabulary.PRODUCTION.search(spelt)) and not vocabulary.CONSUMPTION.search(spelt)


def advice(label: str, flag: str) -> str:
    """Say that a header or `label` looks like production, and which `flag` settles that."""
    return (
        f"{quote(label)} looks like production or export, which lowers a site's load. Set {flag}, "
        "or add if it is consumption."
    )


def direction_labels(columns: Columns) -> list[Column]:
    """Return the columns of text that may say which rows are production."""
    filtered = columns.table.filters(columns.reading)
    return [
        column
        for column in columns.all
        if not (column.is_numeric or column.time_kind)
        and (column.index in filtered or any(map(_names_a_direction, set(column.filled))))
    ]


def _names_a_direction(cell: str) -> bool:
    # A file may list all its imports first, so the word for either direction marks the column.
    spelt = vocabulary.words(cell)
    return bool(vocabulary.PRODUCTION.search(spelt) or vocabulary.CONSUMPTION.search(spelt))


def _producing_parts(column: Column, columns: Columns) -> list[Column]:
    """Return those of the columns that `column` adds up whose headers speak of production."""
    parts = [columns.all[column.index], *column.plus]
    return [part for part in parts if speaks_of_production(part.name)]


def net_of_production(column: Column, total: Floats, columns: Columns) -> Floats:
    """Return the `total` of a sum of columns, with any of production subtracted and not added."""
    reading, producing = columns.reading, _producing_parts(column, columns)
    if len(producing) > len(column.plus) or reading.hints.production == "add":
        return total
    for part in producing:
        produced = np.nan_to_num(columns.numbers(part).values)
        if produced.sum() <= 0:  # it has its sign already
            continue
        if reading.hints.production is None:
            raise reading.error(advice(part.name, reading.flag("production", "subtract")))
        total = (total - 2 * produced).round(12)
    return total


def find_production(
    column: Column, values: Floats, labels: list[Column], columns: Columns
) -> Production:
    """Return which `values` of `column` are production, by its header or by the rows' `labels`."""
    reading, producing = columns.reading, _producing_parts(column, columns)
    nothing = np.zeros(len(values), np.bool_)
    if reading.hints.production == "add":
        return Production(nothing)
    rows, label = _labelled_rows(labels, columns)
    if len(producing) > len(column.plus):
        rows, label = ~nothing, column.name
    elif reading.hints.production == "subtract" and not (producing or rows.any()):
        return Production(~nothing)
    if np.nansum(values[rows]) <= 0:  # there is none, or it has its sign already
        return Production(nothing)
    if reading.hints.production == "subtract":
        return Production(rows)
    if reading.specification.followed:
        reading.warn(f"What the file marks as {quote(label)} counts as a negative load.")
        return Production(rows)
    reading.warn(advice(label, reading.flag("production", "subtract")))
    return Production(nothing, doubt=label)


def _labelled_rows(labels: list[Column], columns: Columns) -> tuple[Mask, str]:
    """Return the loaded rows in which a label speaks of production, and one such label."""
    rows, example = np.zeros(len(columns.rows), np.bool_), ""
    for label in labels:
        cells = columns.cells[label.index]
        for text in sorted(filter(speaks_of_production, set(cells))):
            rows, example = rows | (cells == text), text
    return rows, example
