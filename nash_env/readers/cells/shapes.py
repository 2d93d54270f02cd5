"""Group cells by shape, so that a pattern is matched once per shape and not once per cell.

The shape of a cell is its text with every digit replaced by 9: "14 Mar 2023" has the shape
"99 Mar 9999". A million dates have few shapes. Within one shape each field stands at fixed
positions, from which NumPy reads the digits of all the cells at once.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nash_env.readers.account import Cells, Integers, Mask

# Each character is replaced by exactly one, so a position in a shape is the same in its cells.
_TO_SHAPE = str.maketrans("012345678\xa0\u202f\u2009\t\n−–—’", "999999999     ---'")
_BATCH_SIZE = 4096
_BLANKS = frozenset(["", "-", "--", "na", "n/a", "n/e", "#n/a", "nan", "nat", "null", "none"])


@dataclass(frozen=True)
class ShapeGroup:
    """The `cells` of a column that share one `shape`, and their `indices` in that column."""

    shape: str
    indices: Integers
    cells: Cells

    def read_integer(self, span: tuple[int, int]) -> Integers:
        """Return the integer that each cell has at the character positions `span` (start, stop).

        The result is 0 for every cell if the span is empty.
        """
        number = np.zeros(len(self.cells), dtype=np.int64)
        for position in range(*span):
            number = 10 * number + (self._characters[:, position] - ord("0"))
        return number

    @cached_property
    def _characters(self) -> NDArray[np.uint8]:
        """The ASCII codes of the group's cells, as an array (cells, characters)."""
        text = "".join(self.cells.tolist()).encode("ascii", errors="replace")
        return np.frombuffer(text, dtype=np.uint8).reshape(len(self.cells), -1)


def shape_of(cell: str) -> str:
    """Return `cell` with every digit replaced by 9, and plain spaces, dashes and apostrophes."""
    return cell.translate(_TO_SHAPE)


def _shapes_in_batches(cells: Cells) -> Iterator[Iterable[str]]:
    """Yield the shapes of `cells` in order, a batch of cells at a time.

    A shape is a cell's text with every digit replaced by 9.
    """
    for start in range(0, len(cells), _BATCH_SIZE):
        batch = cells[start : start + _BATCH_SIZE].tolist()
        # One long text is translated much faster than its pieces.
        shapes = shape_of("\0".join(batch)).split("\0")
        yield shapes if len(shapes) == len(batch) else map(shape_of, batch)


def group_by_shape(cells: Cells) -> Iterator[ShapeGroup]:
    """Yield a group for each distinct shape among `cells`, in order of first appearance.

    A shape is a cell's text with every digit replaced by 9. A group has the shape, its cells, and
    their indices in `cells`.
    """
    if not len(cells):
        return
    # Looking up a new shape gives it the next free code: 0, 1, 2 and so on.
    code_of_shape: dict[str, int] = defaultdict(itertools.count().__next__)
    shapes = itertools.chain.from_iterable(_shapes_in_batches(cells))
    codes = np.fromiter(map(code_of_shape.__getitem__, shapes), np.int64, len(cells))

    indices_by_code = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    for shape, indices in zip(code_of_shape, indices_by_code, strict=True):
        yield ShapeGroup(shape, indices, cells[indices])


def find_blanks(cells: Cells, among: Mask | None = None) -> Mask:
    """Return a mask of the `cells` that are empty or hold a placeholder such as "n/a".

    If the mask `among` is given, only the cells that it selects can be marked.
    """
    blank = np.ones(len(cells), dtype=bool) if among is None else among.copy()
    blank[blank] = [cell.strip().casefold() in _BLANKS for cell in cells[blank]]
    return blank
