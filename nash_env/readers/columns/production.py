"""Find production and export in a load, so that they are not silently added to consumption."""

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
    """The part of a series of loads that is production or export.

    Attributes:
        rows: A mask of the loaded rows whose values are to be negated.
        unresolved_label: A header or label that names production, if neither the user nor the
            file's format has said whether to subtract it. Otherwise None.
    """

    rows: Mask
    unresolved_label: str | None = None


def names_production(text: str) -> bool:
    """Return whether a header or label names production or export, and not consumption."""
    if re.match(r"(?:A-|-A)(?: |$)", text):  # Meters call exported active energy "A-" or "-A".
        return True
    words = vocabulary.normalize(text)
    return bool(vocabulary.PRODUCTION.search(words)) and not vocabulary.CONSUMPTION.search(words)


def production_message(label: str, flag: str) -> str:
    """Return a message that the header or cell `label` looks like production or export.

    It tells the user to set `flag`, a command-line text such as "--production subtract".
    """
    return (
        f"{quote(label)} looks like production or export, which lowers a site's load. Set {flag}, "
        "or add if it is consumption."
    )


def direction_columns(columns: Columns) -> list[Column]:
    """Return the columns of text that may label rows as production or as consumption.

    These have a word for either in their top rows, or are filtered by the hint `where`.
    """
    filters = columns.table.filters(columns.context)
    return [
        column
        for column in columns.all
        if not (column.is_numeric or column.time_kind)
        and (column.index in filters or any(map(_names_a_direction, set(column.filled_cells))))
    ]


def _names_a_direction(cell: str) -> bool:
    """Return whether `cell` has a word for production or for consumption."""
    # A file may list all its imports first, so a word for either direction marks the column.
    words = vocabulary.normalize(cell)
    return bool(vocabulary.PRODUCTION.search(words) or vocabulary.CONSUMPTION.search(words))


def _producing_parts(column: Column, columns: Columns) -> list[Column]:
    """Return the columns, among `column` and its addends, whose own headers name production.

    The addends are the columns that the user wants added to `column`. `columns` is the table, which
    has the header of `column` as it was before the names were joined.
    """
    parts = [columns.all[column.index], *column.addends]
    return [part for part in parts if names_production(part.name)]


def net_of_production(column: Column, total: Floats, columns: Columns) -> Floats:
    """Return the `total` of `column` and its addends, with production subtracted and not added.

    The addends are the columns that the user wants added to `column`, and `total` is the sum in
    each loaded row of `columns`. It is returned unchanged if all or none of the headers name
    production, if the file writes production as negative, or if the hint `production` is "add".
    Raises `InputError` if production would be added and that hint is not set.
    """
    context = columns.context
    producing = _producing_parts(column, columns)
    all_produce = len(producing) == 1 + len(column.addends)
    if all_produce or context.hints.production == "add":
        return total
    for part in producing:
        produced = np.nan_to_num(columns.read_numbers(part).values)
        if produced.sum() <= 0:  # The file already writes this production as negative.
            continue
        if context.hints.production is None:
            raise context.error(
                production_message(part.name, context.flag("production", "subtract"))
            )
        total = (total - 2 * produced).round(12)
    return total


def find_production(
    column: Column, values: Floats, label_columns: list[Column], columns: Columns
) -> Production:
    """Return which of the `values` of `column` are production that must be negated.

    The result's `rows` is a mask over `values`. Production is recognized by the column's header, or
    by each row's text in `label_columns`. It is marked if the hint `production` is "subtract", or,
    with a warning, if the file's format says so. Otherwise a warning is added to `columns.context`,
    and the result has an `unresolved_label`. If nothing names production, "subtract" marks all the
    rows. None is marked if the hint is "add" or the production is already negative.
    """
    context = columns.context
    producing = _producing_parts(column, columns)
    no_rows = np.zeros(len(values), np.bool_)
    if context.hints.production == "add":
        return Production(no_rows)

    rows, label = _rows_labelled_production(label_columns, columns)
    all_produce = len(producing) == 1 + len(column.addends)
    if all_produce:
        rows = ~no_rows
        label = column.name
    elif context.hints.production == "subtract" and not (producing or rows.any()):
        return Production(~no_rows)

    if np.nansum(values[rows]) <= 0:  # There is no production, or it is already negative.
        return Production(no_rows)
    if context.hints.production == "subtract":
        return Production(rows)
    if context.specification.applies:
        context.warn(f"What the file marks as {quote(label)} counts as a negative load.")
        return Production(rows)
    context.warn(production_message(label, context.flag("production", "subtract")))
    return Production(no_rows, unresolved_label=label)


def _rows_labelled_production(label_columns: list[Column], columns: Columns) -> tuple[Mask, str]:
    """Return a mask of the loaded rows that `label_columns` call production, and one such label.

    The label is "" if there is no such row.
    """
    rows = np.zeros(len(columns.rows), np.bool_)
    example = ""
    for column in label_columns:
        cells = columns.cells[column.index]
        for label in sorted(filter(names_production, set(cells))):
            rows = rows | (cells == label)
            example = label
    return rows, example
