"""Cells grouped by shape, so that a pattern is matched once a shape and not once a cell.

The shape of "14 Mar 2023" is "99 Mar 9999". A million dates have few shapes, and within one shape
each field stands at fixed places, from which NumPy reads all the digits at once.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nash_env.readers.account import Cells, Integers, Mask

# One character for one, so that places in a shape are places in its cells.
_SHAPE = str.maketrans("012345678\xa0\u202f\u2009\t\n−–—’", "999999999     ---'")
_BATCH = 4096
_BLANKS = frozenset(["", "-", "--", "na", "n/a", "n/e", "#n/a", "nan", "nat", "null", "none"])


@dataclass(frozen=True)
class Group:
    """The cells of one `shape`, and their `places` in the column."""

    shape: str
    places: Integers
    cells: Cells

    def digits(self, span: tuple[int, int]) -> Integers:
        """The whole number that each cell has at `span`; 0 where the span is empty."""
        number = np.zeros(len(self.cells), dtype=np.int64)
        for place in range(*span):
            number = 10 * number + (self._characters[:, place] - ord("0"))
        return number

    @cached_property
    def _characters(self) -> NDArray[np.uint8]:
        text = "".join(self.cells.tolist()).encode("ascii", errors="replace")
        return np.frombuffer(text, dtype=np.uint8).reshape(len(self.cells), -1)


def shape_of(cell: str) -> str:
    return cell.translate(_SHAPE)


def _shapes(cells: Cells) -> Iterator[Iterable[str]]:
    """Many cells at once, since one long text is translated much faster than its pieces."""
    for start in range(0, len(cells), _BATCH):
        batch = cells[start : start + _BATCH].tolist()
        shapes = shape_of("\0".join(batch)).split("\0")
        yield shapes if len(shapes) == len(batch) else map(shape_of, batch)


def by_shape(cells: Cells) -> Iterator[Group]:
    if not len(cells):
        return
    known: dict[str, int] = defaultdict(itertools.count().__next__)
    shapes = itertools.chain.from_iterable(_shapes(cells))
    codes = np.fromiter(map(known.__getitem__, shapes), np.int64, len(cells))
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    for shape, places in zip(known, groups, strict=True):
        yield Group(shape, places, cells[places])


def blanks(cells: Cells, among: Mask | None = None) -> Mask:
    """Which cells hold nothing, or a word for nothing. Only those `among` are looked at."""
    found = np.ones(len(cells), dtype=bool) if among is None else among.copy()
    found[found] = [cell.strip().casefold() in _BLANKS for cell in cells[found]]
    return found
