"""Random numbers for a batch, drawn so that no seed's numbers depend on its neighbours."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numba.typed import List

from nash_env.numerics.arrays import Floats, as_count
from nash_env.numerics.compiling import kernel
from nash_env.sets.stacking import Roster

#: The purposes for which a seed's generators are made.
LEARNER, NOISE, POLICY = 1, 2, 3


def generator(seed: int, *purpose: int) -> np.random.Generator:
    """A generator independent of those for other purposes, and of `default_rng(seed)`."""
    sequence = np.random.SeedSequence(as_count(seed, "seed", least=0), spawn_key=purpose)
    return np.random.Generator(np.random.SFC64(sequence))


class Streams:
    """One generator for each of S seeds, and the sets that it draws on. S is each draw's axis 0."""

    def __init__(
        self, generators: Sequence[np.random.Generator], own_sets: Sequence[Roster]
    ) -> None:
        self.generators, self.own_sets = list(generators), list(own_sets)
        self.shape = (len(own_sets), *own_sets[0].stacked.shape)

    @cached_property
    def _compiled(self) -> Any:
        # Handing a generator to compiled code is slow, so it is done once.
        compiled = _new_list(self.generators[0])
        for rng in self.generators[1:]:
            _append(compiled, rng)
        return compiled

    def normal(self, width: int | None = None) -> Floats:
        """Standard Gaussians, (S, N, d) or (S, N, width): NumPy's own numbers, drawn faster."""
        out = np.empty(self.shape if width is None else (*self.shape[:2], width))
        _fill_normal(self._compiled, out.reshape(len(out), -1))
        return out

    def uniform(self, width: int) -> Floats:
        """Uniform on [0, 1), (S, N, width)."""
        out = np.empty((*self.shape[:2], width))
        _fill_uniform(self._compiled, out.reshape(len(out), -1))
        return out

    def signs(self) -> Floats:
        """+1 or -1 with equal chance, (S, N, d)."""
        out = np.empty(self.shape)
        _fill_signs(self._compiled, out.reshape(len(out), -1))
        return out

    def points(self) -> Floats:
        """A uniform point of each set, (S, N, d)."""
        pairs = zip(self.own_sets, self.generators, strict=True)
        return np.stack([roster.stacked.sample(rng) for roster, rng in pairs])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}


@kernel
def _new_list(first: np.random.Generator) -> Any:
    generators = List()
    generators.append(first)
    return generators


@kernel
def _append(generators: Any, rng: np.random.Generator) -> None:
    generators.append(rng)


@kernel
def _fill_normal(generators: Any, out: Floats) -> None:
    for s in range(out.shape[0]):
        rng, row = generators[s], out[s]
        for k in range(row.size):
            row[k] = rng.standard_normal()


@kernel
def _fill_uniform(generators: Any, out: Floats) -> None:
    for s in range(out.shape[0]):
        rng, row = generators[s], out[s]
        for k in range(row.size):
            row[k] = rng.random()


@kernel
def _fill_signs(generators: Any, out: Floats) -> None:
    for s in range(out.shape[0]):
        rng, row = generators[s], out[s]
        for first in range(0, row.size, 48):
            bits, part = int(rng.random() * 2.0**48), row[first : first + 48]
            for k in range(part.size):
                part[k] = 2.0 * ((bits >> k) & 1) - 1.0
