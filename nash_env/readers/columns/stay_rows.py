"""Stays that are each spread over several rows, of which one has the start."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from nash_env.readers.account import Mask
from nash_env.readers.cells import vocabulary
from nash_env.readers.cells.shapes import blanks
from nash_env.readers.columns.column import Column
from nash_env.readers.columns.roles import Columns
from nash_env.readers.tables.grid import Row


def gather_stays(columns: Columns, start: Column) -> list[int]:
    """Give each stay one row, if an id ties the rows that have no start to those that have one.

    Returns the columns that differ among the rows of a stay. They keep the cell beside the start.
    """
    started = ~blanks(start.preview)
    key = next((c for c in columns.all if _names_stays(c, started)), None)
    if key is None:
        return []
    varying = [
        c.index
        for c in columns.all
        if (pd.Series(c.filled).groupby(key.preview[~blanks(c.preview)]).size() > 1).any()
    ]
    single = [c.index for c in columns.all if c.index not in varying]

    def gather(rows: Iterator[Row]) -> Iterator[Row]:
        padded = [(row, cells + [""] * (len(columns.all) - len(cells))) for row, cells in rows]
        opens = ~blanks(np.array([cells[start.index] for _, cells in padded], dtype=object))
        stays = {cells[key.index]: cells for (_, cells), o in zip(padded, opens, strict=True) if o}
        kept = []
        for (row, cells), own in zip(padded, opens, strict=True):
            if own or not cells[key.index].strip() or (stay := stays.get(cells[key.index])) is None:
                kept.append((row, cells))
                continue
            columns.reading.pass_over("part of another row's stay", 1)
            for index in single:
                stay[index] = stay[index] if stay[index].strip(" -") else cells[index]
        return iter(kept)

    columns.reading.layout["rows joined by"] = key.name
    columns.look_at(columns.table.rearranged(gather))
    return varying


def _names_stays(column: Column, started: Mask) -> bool:
    if started.mean() > 0.6 or not column.says(vocabulary.SESSION, vocabulary.IDENTIFIER):
        return False
    if vocabulary.THING.search(vocabulary.words(column.name).replace("id", "")):
        return False  # a station's or a user's
    own = set(column.preview[started])
    tied = np.mean([cell in own for cell in column.preview[~started]])
    return bool(len(own) == started.sum() and tied > 0.9)
