"""The fast method for charging games with diagonal terms: Newton on the d numbers of the mean load.

Given the mean load z, each car's profile is one weighted projection. So only z = mean(profiles(z))
is left to solve, at O(N·d·min(N, d)) a step. Where z has a ceiling, an unknown that passes it
stands for the ceiling and a toll, which grows with how far it passes.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from nash_env.numerics.arrays import Floats, ratio
from nash_env.numerics.compiling import kernel
from nash_env.sets.boxes import CutBox

#: Coordinates in a block of cars, whose temporary arrays then stay in the cache.
_BLOCK = 2**15


@dataclass(frozen=True)
class AggregativeMap:
    """The map own·aᵢ + coupling·ā + offset, coordinate by coordinate. Each term is (1 or N, d)."""

    sets: CutBox
    own: Floats
    coupling: Floats
    offset: Floats
    #: The most that ā may be, (d,).
    ceiling: Floats | float = np.inf

    def solve(self) -> Floats:
        return self.solve_with_tolls()[0]

    def solve_with_tolls(self) -> tuple[Floats, Floats]:
        """A candidate solution of the variational inequality, which the caller must certify.

        With little curvature a car's answer jumps with z, and Newton's method crawls. So the cars
        are first pulled toward their last answer, and the pull is then let go. With no curvature
        some pull stays, which makes this the proximal point method.
        """
        size = float(np.minimum(self.sets.high.max(1), self.sets.total).max()) or 1.0
        steepness = np.abs(self.coupling).max() + np.abs(self.offset).max() / size or 1.0
        curved = self.own.min() > 1e-9 * steepness
        x, levels = self.sets.centre, np.full(self.sets.shape[0], np.nan)
        pull = 0.1 * (np.abs(self.coupling).max() or steepness)
        # The toll for each unit past the ceiling. As steep as the coupling, it adds no kink.
        rate = np.abs(self.coupling).mean(0)
        rate, past = np.where(rate > 1e-3 * steepness, rate, 0.1 * steepness), 0 * rate
        for _ in range(300):
            if curved and pull <= 2 * self.own.min():
                break
            near = replace(self, own=self.own + pull, offset=self.offset - pull * x)
            precision = 1e-2 * pull / steepness if curved else 1e-13
            previous, (x, past) = x, near._newton(x.mean(0) + past, rate, levels, precision)
            if not curved and pull * np.abs(x - previous).max() <= 1e-15 * steepness * size:
                break
            pull = pull / 8 if curved else max(pull / 8, 1e-6 * steepness)
        if curved:
            x, past = self._newton(x.mean(0) + past, rate, levels, 1e-13)
        return x, rate * past

    def _newton(
        self, load: Floats, rate: Floats, levels: Floats, precision: float
    ) -> tuple[Floats, Floats]:
        """The profiles, and how far the unknowns pass the ceiling."""
        sets, weight, n = self.sets, 1 / self.own, self.sets.shape[0]
        gentle = np.abs(self.coupling).mean(0) + 1e-12 * self.own.mean()
        wanted = np.empty(sets.shape)  # reused, as fresh memory is what a large fleet waits for

        def answer(unknown: Floats) -> tuple[Floats, Floats]:
            z = np.minimum(unknown, self.ceiling)
            np.add(self.offset, self.coupling * z + rate * (unknown - z), out=wanted)
            x = sets.project_weighted(np.multiply(wanted, -weight, out=wanted), weight, levels)
            return x, z - np.ones(n) @ x / n

        def slopes(x: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
            """For each block of cars: how z pushes each free period, and its share of the rest."""
            size = max(1, _BLOCK // load.size)
            for cars in (slice(first, first + size) for first in range(0, n, size)):
                terms = (term[cars] if len(term) > 1 else term for term in (weight, response))
                free, pushed = _where_free(x[cars], sets.low[cars], sets.high[cars], *terms)
                free *= ratio(1.0, free @ np.ones((load.size, 1)))
                yield cars, pushed, free

        x, mismatch = answer(load)
        for _ in range(100):
            full = load > self.ceiling
            response = np.where(full, rate, self.coupling) * weight
            metric = np.where(full, rate, gentle)
            # No car may be free to leave a full period, so its toll's step is damped.
            damping = np.clip(np.abs(mismatch).max() / (np.abs(load).max() or 1.0), 1e-6, 0.1)
            try:
                step = -_solve(slopes(x), n, np.where(full, damping, 1.0), mismatch)
            except np.linalg.LinAlgError:  # only where the game is not monotone
                return x, np.maximum(load - self.ceiling, 0.0)
            rounding = full.any() and np.abs(mismatch).max() <= 2e-15 * np.abs(load).max()
            if rounding or np.abs(step).max() <= precision * np.abs(load).max():
                break
            # With a common coupling the mismatch is a convex function's gradient in `metric`, so a
            # step that stops before the slope along it turns is a descent.
            length, slope = 1.0, step @ (metric * mismatch)
            for _ in range(30):
                x, mismatch = answer(load + length * step)
                ahead = step @ (metric * mismatch)
                if slope >= 0 or ahead <= -0.1 * slope:
                    break
                length *= max(0.1, float(slope / (slope - ahead)))
            load = load + length * step
        # A rounding of z is magnified by 1/own in the profiles, so take the last step on them.
        for cars, pushed, share in slopes(x):
            x[cars] += share * (pushed @ step)[:, None] - pushed * step
        return sets.project(x), np.maximum(load + step - self.ceiling, 0.0)


@kernel
def _where_free(x: Floats, low: Floats, high: Floats, first: Floats, second: Floats) -> Floats:
    """Return two terms (1 or N, d) as one array (2, N, d), with zero wherever x is on a bound."""
    both = np.empty((2, *x.shape))
    one, other = both[0], both[1]
    for i in range(len(x)):
        a, b = i * (len(first) > 1), i * (len(second) > 1)
        for k in range(x.shape[1]):
            free = 1.0 * ((x[i, k] > low[i, k]) & (x[i, k] < high[i, k]))
            one[i, k], other[i, k] = free * first[a, k], free * second[b, k]
    return both


def _solve(
    blocks: Iterator[tuple[slice, Floats, Floats]], n: int, own: Floats, mismatch: Floats
) -> Floats:
    """Divide by the Jacobian diag(own) + Σ(diag(pushed) - shareᵀ·pushed)/N, in min(N, d)² room."""
    if n >= mismatch.size:
        total = sum(np.diag(pushed.sum(0)) - share.T @ pushed for _, pushed, share in blocks)
        return np.asarray(np.linalg.solve(np.diag(own) + total / n, mismatch))
    _, pushes, shares = zip(*blocks, strict=True)
    pushed, share = np.vstack(pushes), np.vstack(shares)
    diagonal = own + pushed.sum(0) / n
    if not diagonal.all():
        raise np.linalg.LinAlgError
    pushed /= n * diagonal
    by_car = np.linalg.solve(np.eye(n) - pushed @ share.T, pushed @ mismatch)  # Woodbury's identity
    return np.asarray((mismatch + by_car @ share) / diagonal)
