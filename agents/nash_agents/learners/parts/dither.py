"""Probes with the signs of a Hadamard matrix, whose rows are orthogonal over a block of rounds."""

from functools import cache

import numpy as np

from nash_env.numerics.arrays import Floats, Integers
from nash_env.numerics.compiling import Unrolled, kernel, unrolled


def signs(rows: Integers, column: int | Integers) -> Floats:
    """Entries of Sylvester's matrix. Row 0 is constant, and so belongs to nobody."""
    return np.asarray(1.0 - 2.0 * (np.bitwise_count(rows & column) & 1))


@cache
def steadiest_first(rounds: int) -> Integers:
    """The rows, those least moved by a drift first.

    A row with k bits set is orthogonal to every polynomial in time of a degree below k.
    """
    return np.argsort(~np.bitwise_count(np.arange(rounds)), kind="stable")


def block(centre: Floats, width: Floats, reach: Floats, row: Integers, rounds: int) -> Floats:
    """(9): a whole block's probes, (rounds, S, N, d). An agent's rows start at its `row`."""
    d, out = centre.shape[-1], np.empty((rounds, *centre.shape))
    centre, width, reach = (a.reshape(-1, a.shape[-1]) for a in (centre, width, reach))
    _fill(
        centre,
        width,
        reach,
        row.ravel(),
        _table(rounds, d),
        out.reshape(rounds, -1, d),
        unrolled(d),
    )
    return out


@cache
def _table(rounds: int, d: int) -> Floats:
    return signs(1 + np.arange(rounds + d) % (rounds - 1), np.arange(rounds)[:, None])


@kernel
def _fill(
    centre: Floats,
    width: Floats,
    reach: Floats,
    row: Integers,
    table: Floats,
    out: Floats,
    token: Unrolled,
) -> None:
    d, amplitude = len(token) or centre.shape[1], np.empty(reach.shape)
    for i in range(len(centre)):
        for k in range(d):
            amplitude[i, k] = width[i, k if width.shape[1] > 1 else 0] * reach[i, k]
    for j in range(len(out)):
        for i in range(len(centre)):
            for k in range(d):
                out[j, i, k] = centre[i, k] + amplitude[i, k] * table[j, np.uint64(row[i] + k)]
