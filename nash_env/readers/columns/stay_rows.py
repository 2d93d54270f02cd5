"""Merge the rows of charging records in which each stay is spread over several rows."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from nash_env.readers.account import Mask
from nash_env.readers.cells import vocabulary
from nash_env.readers.cells.shapes import find_blanks
from nash_env.readers.columns.column import Column
from nash_env.readers.columns.roles import Columns
from nash_env.readers.tables.grid import Row


def merge_stay_rows(columns: Columns, start: Column) -> list[int]:
    """Rebuild `columns` with one row per stay, if an id ties rows with no `start` to their stay.

    Returns the indices of the columns that are filled in several rows of a stay. Those columns keep
    the cell from the row with the start. The id's header and the count of merged rows are recorded
    in `columns.context`. Without such an id, nothing changes and the result is [].
    """
    has_start = ~find_blanks(start.preview)
    id_column = next((column for column in columns.all if _is_stay_id(column, has_start)), None)
    if id_column is None:
        return []
    repeated = [column.index for column in columns.all if _repeats_in_a_stay(column, id_column)]
    mergeable = [column.index for column in columns.all if column.index not in repeated]

    def merge(rows: Iterator[Row]) -> Iterator[Row]:
        """Return `rows` with each row that has no start merged into the row that starts its stay.

        A stay's rows share an id, and a row whose id has no start is kept. A merged row fills the
        blank cells of the starting row, except in columns that repeat within a stay, and is counted
        in `columns.context.skipped`.
        """
        padded = [(row, cells + [""] * (len(columns.all) - len(cells))) for row, cells in rows]
        start_cells = np.array([cells[start.index] for _, cells in padded], dtype=object)
        is_main_row = ~find_blanks(start_cells)
        main_cells_by_id = {
            cells[id_column.index]: cells
            for (_, cells), is_main in zip(padded, is_main_row, strict=True)
            if is_main
        }

        remaining = []
        for (row, cells), is_main in zip(padded, is_main_row, strict=True):
            stay_id = cells[id_column.index]
            if is_main or not stay_id.strip() or stay_id not in main_cells_by_id:
                remaining.append((row, cells))
                continue
            columns.context.count_unwanted("part of another row's stay", 1)
            main_cells = main_cells_by_id[stay_id]
            for index in mergeable:
                if not main_cells[index].strip(" -"):
                    main_cells[index] = cells[index]
        return iter(remaining)

    columns.context.layout["rows joined by"] = id_column.name
    columns.use_table(columns.table.transform_rows(merge))
    return repeated


def _repeats_in_a_stay(column: Column, id_column: Column) -> bool:
    """Return whether `column` is filled in several rows that have the same id in `id_column`.

    Only the columns' previews, the cells of the table's first rows, are looked at.
    """
    ids = id_column.preview[~find_blanks(column.preview)]
    return bool((pd.Series(column.filled_cells).groupby(ids).size() > 1).any())


def _is_stay_id(column: Column, has_start: Mask) -> bool:
    """Return whether `column` holds ids that tie the rows without a start to the rows with one.

    `has_start` marks which rows of `column.preview` have a plug-in time. At most 60% may have one,
    each with its own id, and over 90% of the others must repeat one of those ids. The header must
    name a session or an id, and not that of a station or a user.
    """
    if has_start.mean() > 0.6:
        return False
    if not column.header_matches(vocabulary.SESSION, vocabulary.IDENTIFIER):
        return False
    if vocabulary.NUMBERED_OBJECT.search(vocabulary.normalize(column.name).replace("id", "")):
        return False  # This is the id of a station or a user.
    stay_ids = set(column.preview[has_start])
    tied_share = np.mean([cell in stay_ids for cell in column.preview[~has_start]])
    return bool(len(stay_ids) == has_start.sum() and tied_share > 0.9)
