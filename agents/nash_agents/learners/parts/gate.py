"""The gate (19) of `orthogonal`, which refuses impossible costs without storing a whole block."""

import numpy as np

from nash_agents.state import Part
from nash_env.numerics.arrays import Flags, Floats
from nash_env.numerics.compiling import kernel

#: The entries along the last axis of `Gate.tally`.
_REFUSED_COUNT, _LARGEST_PASSED, _LARGEST = range(3)


class Gate(Part):
    """A validation gate on each cost's deviation from the first cost of its block.

    Args:
        shape: the shape of a round's costs, (seeds, agents, 1).
        width: a deviation is refused if it exceeds this many times the smaller of `sizes`.

    Attributes:
        sizes: the largest deviation that counted in each of the last two blocks,
            (seeds, agents, 2).
        tally: three numbers for this block, (seeds, agents, 3): how many deviations were refused,
            the largest that passed, and the largest of all.
        streak: how many blocks in a row have had a cost refused, (seeds, agents, 1).
    """

    def __init__(self, shape: tuple[int, ...], width: float) -> None:
        """Start an open gate on costs, which refuses nothing until the first block has ended.

        `shape` is that of a round's costs, (seeds, agents, 1). Later, a cost's deviation is refused
        if it exceeds `width` times the lesser of the last two blocks' largest deviations.
        """
        self._width = float(width)
        self.sizes = np.full((*shape[:-1], 2), np.inf)
        self.tally = np.zeros((*shape[:-1], 3))
        self.streak = np.zeros(shape)

    def __call__(self, deviation: Floats) -> Floats:
        """Set the impossibly large entries of `deviation` to zero in place, and return that array.

        `deviation`, (seeds, agents, 1), is each cost less the first of its block. An entry is too
        large if it exceeds the gate's width times the lesser of the last two blocks' `sizes`. The
        block's `tally` of refusals and of the largest deviations is updated.
        """
        _refuse_outliers(
            deviation.ravel(), self.sizes.reshape(-1, 2), self._width, self.tally.reshape(-1, 3)
        )
        return deviation

    def end_block(self, max_refused: float, max_streak: float) -> Flags:
        """End a block of rounds, and return which agents must not learn from it.

        An agent skips a void block, in which more than `max_refused` costs were refused. It also
        skips a block with any refused cost, for at most `max_streak` such blocks in a row. The
        result is (seeds, agents, 1). The block's largest deviation that passed, or of all if it is
        void, enters `sizes`. `streak` counts the blocks in a row with a refusal, and the block's
        `tally` is cleared.
        """
        n_refused = self.tally[..., _REFUSED_COUNT, None]
        is_void = n_refused > max_refused
        has_refusal = n_refused > 0
        self.streak = has_refusal * (self.streak + 1)
        size = np.where(
            is_void, self.tally[..., _LARGEST, None], self.tally[..., _LARGEST_PASSED, None]
        )
        self.sizes = np.concatenate([self.sizes[..., 1:], size], -1)
        self.tally = np.zeros(self.tally.shape)
        return np.asarray(is_void | (has_refusal & (self.streak <= max_streak)))


@kernel
def _refuse_outliers(deviation: Floats, sizes: Floats, width: float, tally: Floats) -> None:
    """Zero each `deviation`, (rows,), that exceeds `width` times the smaller of its two `sizes`.

    A row is one agent of one seed, and `sizes` is (rows, 2). `deviation` changes in place. So does
    `tally`, (rows, 3), which holds each row's number of refusals, its largest deviation that
    passed, and its largest of all.
    """
    for i in range(deviation.size):
        size = abs(deviation[i])
        tally[i, _LARGEST] = max(tally[i, _LARGEST], size)
        if size <= width * min(sizes[i, 0], sizes[i, 1]):
            tally[i, _LARGEST_PASSED] = max(tally[i, _LARGEST_PASSED], size)
        else:
            tally[i, _REFUSED_COUNT] += 1
            deviation[i] = 0.0
