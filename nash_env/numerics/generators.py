"""Random numbers for a batch, with one generator for each row.

A row's numbers therefore do not depend on how many other rows there are, or on what they draw.
"""

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property
from typing import Any, cast

import numpy as np
from numba.typed import List

from nash_env.numerics.arrays import Flags, Floats, as_count
from nash_env.numerics.compiling import kernel

# The purposes that `make_generator` accepts. One seed gives an independent stream for each.
LEARNER = 1
NOISE = 2
POLICY = 3
EPISODES = 4
TRIALS = 5
DEVIATIONS = 6

# The distributions that `Generators.draw` offers.
NORMAL = 0
UNIFORM = 1
SIGNS = 2

#: How many random signs are taken from the bits of one uniform number.
_SIGNS_PER_DRAW = 48


def make_generator(seed: int, *purpose: int) -> np.random.Generator:
    """Create the random generator for a `seed` and a `purpose`, such as `NOISE`.

    Its numbers are independent of those for any other purpose, and of `default_rng(seed)`.
    """
    sequence = np.random.SeedSequence(as_count(seed, "seed", minimum=0), spawn_key=purpose)
    return np.random.Generator(np.random.SFC64(sequence))


class Generators:
    """A list of NumPy `generators`, of which the i-th fills row i of every array that is drawn.

    The numbers are those that NumPy would give, but a compiled loop draws them faster.
    """

    def __init__(self, generators: Sequence[np.random.Generator]) -> None:
        """Keep the `generators`, uncopied. The i-th fills row i of every array that is drawn."""
        self.generators = list(generators)
        self._all_rows = np.ones(len(generators), np.bool_)

    @cached_property
    def _compiled(self) -> Any:
        """The generators as a Numba typed list, which is slow to build and therefore cached."""
        # Numba crashes if Ctrl-C arrives while it converts a generator. Python runs signal handlers
        # in the main thread only, so the conversion is safe in another thread.
        if threading.current_thread() is threading.main_thread():
            # A RuntimeError means that no new thread could be started.
            with suppress(RuntimeError), ThreadPoolExecutor(1) as executor:
                return executor.submit(_as_typed_list, self.generators).result()
        return _as_typed_list(self.generators)

    def draw(self, kind: int, shape: tuple[int, ...], rows: Flags | None = None) -> Floats:
        """Return a new random array of `shape`, whose row i comes from, and advances, generator i.

        Args:
            kind: `NORMAL` for standard Gaussians, `UNIFORM` for [0, 1), or `SIGNS` for ±1.
            shape: the shape of the result. Its first entry is the number of generators.
            rows: a mask of the rows to draw, or None for all. The other rows are zero, and their
                generators do not advance.
        """
        if rows is None:
            out = np.empty(shape)
            rows = self._all_rows
        else:
            out = np.zeros(shape)

        try:
            _fill_rows(self._compiled, kind, rows, out.reshape(len(out), -1))
        except TypeError as error:
            if "can't unbox" not in str(error):
                raise
            # Numba raises this error if Ctrl-C arrives while it checks the type of the list.
            raise KeyboardInterrupt from None
        return out

    def set_state(self, row: int, source: np.random.Generator) -> None:
        """Copy the state of the generator `source` into the generator of `row`."""
        self.generators[row].bit_generator.state = source.bit_generator.state

    def __getstate__(self) -> dict[str, Any]:
        """Return the attributes to pickle: all but the Numba list, which is rebuilt when needed."""
        attributes = cast(dict[str, Any], super().__getstate__())
        return {name: value for name, value in attributes.items() if name != "_compiled"}


def _as_typed_list(generators: Sequence[np.random.Generator]) -> Any:
    """Return a Numba typed list that holds the same `generators`, for passing to kernels."""
    typed_list = _new_list(generators[0])
    for rng in generators[1:]:
        _append(typed_list, rng)
    return typed_list


@kernel
def _new_list(first: np.random.Generator) -> Any:
    """Return a new Numba typed list that holds only the generator `first`."""
    generators = List()
    generators.append(first)
    return generators


@kernel
def _append(generators: Any, rng: np.random.Generator) -> None:
    """Append `rng` to the Numba typed list `generators`, in place."""
    generators.append(rng)


@kernel
def _fill_rows(generators: Any, kind: int, rows: Flags, out: Floats) -> None:
    """Fill each row i of `out` that the mask `rows` selects with numbers from `generators[i]`.

    `kind` is `NORMAL`, `UNIFORM` or `SIGNS`. The generators that are used advance.
    """
    for i in np.flatnonzero(rows):
        rng = generators[i]
        row = out[i]
        if kind == NORMAL:
            for k in range(row.size):
                row[k] = rng.standard_normal()
        elif kind == UNIFORM:
            for k in range(row.size):
                row[k] = rng.random()
        else:
            for start in range(0, row.size, _SIGNS_PER_DRAW):
                bits = int(rng.random() * 2.0**_SIGNS_PER_DRAW)
                signs = row[start : start + _SIGNS_PER_DRAW]
                for k in range(signs.size):
                    signs[k] = 2.0 * ((bits >> k) & 1) - 1.0
