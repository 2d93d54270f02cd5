"""Probes with the signs of a Hadamard matrix, whose rows are orthogonal over a block of rounds."""

from functools import cache

import numpy as np

from nash_env.numerics.arrays import Floats, Integers
from nash_env.numerics.compiling import Unrolled, kernel, unrolled


def hadamard_signs(rows: Integers, column: int | Integers) -> Floats:
    """Return the entries, 1 or -1, of Sylvester's Hadamard matrix at these `rows` and `column`.

    The two indices broadcast against each other. Row 0 is constant, so no agent probes with it.
    """
    return np.asarray(1.0 - 2.0 * (np.bitwise_count(rows & column) & 1))


@cache
def steadiest_rows_first(rounds: int) -> Integers:
    """Return the row indices of the Hadamard matrix of size `rounds`, the steadiest first.

    A drift of the costs least affects the rows with the most bits set. A row whose index has k bits
    set is orthogonal to every polynomial in time of a degree below k. The result is cached, so do
    not change it.
    """
    return np.argsort(~np.bitwise_count(np.arange(rounds)), kind="stable")


def block_of_probes(
    centre: Floats, width: Floats, reach: Floats, first_row: Integers, rounds: int
) -> Floats:
    """Return the probes for a block of `rounds`, unprojected, as (rounds, seeds, agents, d).

    Each is `centre` + `width`·`reach`·h, where h is a Hadamard sign for each round and coordinate.
    `centre` and `reach` are (seeds, agents, d), and `width` has a last axis of d or 1. An agent's
    coordinates take consecutive rows of the matrix, from its offset `first_row`,
    (seeds, agents, 1). See equation (9) of docs/equations.md.
    """
    d = centre.shape[-1]
    probes = np.empty((rounds, *centre.shape))
    _fill_probes(
        centre.reshape(-1, d),
        width.reshape(-1, width.shape[-1]),
        reach.reshape(-1, reach.shape[-1]),
        first_row.ravel(),
        _sign_table(rounds, d),
        probes.reshape(rounds, -1, d),
        unrolled(d),
    )
    return probes


@cache
def _sign_table(rounds: int, d: int) -> Floats:
    """Return Hadamard signs, (rounds, rounds + d), for `d` coordinates to read from any offset.

    Entry [j, k] is the sign in round j of the row 1 + k mod (rounds - 1). So the second axis cycles
    through all rows but the constant one.
    """
    return hadamard_signs(1 + np.arange(rounds + d) % (rounds - 1), np.arange(rounds)[:, None])


@kernel
def _fill_probes(
    centre: Floats,
    width: Floats,
    reach: Floats,
    first_row: Integers,
    signs: Floats,
    out: Floats,
    token: Unrolled,
) -> None:
    """Write the probes `centre` + `width`·`reach`·sign into `out`, (rounds, agents, d).

    The agents of all seeds share one axis. `centre` and `reach` are (agents, d), and `width` is
    (agents, d or 1). In round j, coordinate k of agent i has the sign `signs[j, first_row[i] + k]`.
    `token` is `unrolled(d)`.
    """
    d = len(token) or centre.shape[1]
    amplitude = np.empty(reach.shape)
    for i in range(len(centre)):
        for k in range(d):
            amplitude[i, k] = width[i, k if width.shape[1] > 1 else 0] * reach[i, k]
    for j in range(len(out)):
        for i in range(len(centre)):
            for k in range(d):
                sign = signs[j, np.uint64(first_row[i] + k)]
                out[j, i, k] = centre[i, k] + amplitude[i, k] * sign
