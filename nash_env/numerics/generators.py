"""Random numbers for a batch, drawn so that no row's numbers depend on its neighbours."""

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from numba.typed import List

from nash_env.numerics.arrays import Flags, Floats, as_count
from nash_env.numerics.compiling import kernel

#: The purposes for which a seed's generators are made.
LEARNER, NOISE, POLICY, EPISODES, TRIALS, DEVIATIONS = 1, 2, 3, 4, 5, 6
NORMAL, UNIFORM, SIGNS = range(3)


def generator(seed: int, *purpose: int) -> np.random.Generator:
    """A generator independent of those for other purposes, and of `default_rng(seed)`."""
    sequence = np.random.SeedSequence(as_count(seed, "seed", least=0), spawn_key=purpose)
    return np.random.Generator(np.random.SFC64(sequence))


class Generators:
    """One generator for each row of every draw. The numbers are NumPy's own, drawn faster."""

    def __init__(self, generators: Sequence[np.random.Generator]) -> None:
        self.generators = list(generators)
        self._all = np.ones(len(generators), np.bool_)

    @cached_property
    def _compiled(self) -> Any:
        """Hand the generators to compiled code. That is slow, so it is done once."""
        # Numba crashes if Ctrl-C lands while it takes a generator in. Python runs signal handlers
        # in the main thread only, so another thread is safe from them.
        if threading.current_thread() is threading.main_thread():
            with suppress(RuntimeError), ThreadPoolExecutor(1) as thread:  # none may start
                return thread.submit(_as_compiled_list, self.generators).result()
        return _as_compiled_list(self.generators)

    def draw(self, kind: int, shape: tuple[int, ...], rows: Flags | None = None) -> Floats:
        """NORMAL, UNIFORM on [0, 1), or SIGNS. Rows that are not asked for are zero."""
        out, rows = (np.empty(shape), self._all) if rows is None else (np.zeros(shape), rows)
        try:
            _fill(self._compiled, kind, rows, out.reshape(len(out), -1))
        except TypeError as error:
            if "can't unbox" not in str(error):
                raise
            # Numba says that of the list when Ctrl-C lands while it checks the list's type.
            raise KeyboardInterrupt from None
        return out

    def replace(self, row: int, source: np.random.Generator) -> None:
        self.generators[row].bit_generator.state = source.bit_generator.state

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}


def _as_compiled_list(generators: Sequence[np.random.Generator]) -> Any:
    compiled = _new_list(generators[0])
    for rng in generators[1:]:
        _append(compiled, rng)
    return compiled


@kernel
def _new_list(first: np.random.Generator) -> Any:
    generators = List()
    generators.append(first)
    return generators


@kernel
def _append(generators: Any, rng: np.random.Generator) -> None:
    generators.append(rng)


@kernel
def _fill(generators: Any, kind: int, rows: Flags, out: Floats) -> None:
    for s in np.flatnonzero(rows):
        rng, row = generators[s], out[s]
        if kind == NORMAL:
            for k in range(row.size):
                row[k] = rng.standard_normal()
        elif kind == UNIFORM:
            for k in range(row.size):
                row[k] = rng.random()
        else:
            for first in range(0, row.size, 48):
                bits, part = int(rng.random() * 2.0**48), row[first : first + 48]
                for k in range(part.size):
                    part[k] = 2.0 * ((bits >> k) & 1) - 1.0
