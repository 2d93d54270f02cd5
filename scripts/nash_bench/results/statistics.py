"""Statistics over seeds, as Agarwal et al. (2021, rliable) recommend. Lower scores are better.

A failed run scores infinity: it is counted as the worst, and never dropped. The tests hold these
against scipy.stats, whose import alone would add a fifth to the time of a short comparison.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtr

from nash_env.numerics.arrays import Floats

LEVEL = 0.95
#: On fewer, no duel is decisive.
FEWEST_SEEDS = 5
_RESAMPLES = 2000
_AT_ONCE = 2**16  # draws, so that the bootstrap's memory does not grow with the seeds
#: These stand for infinity and NaN, which cannot be weighed by zero or interpolated.
_WORST, _MISSING = 1e100, 1e200


def interquartile_mean(scores: ArrayLike) -> Floats:
    """The mean of the middle half along the first axis; ⌊n/4⌋ scores are cut from each end.

    >>> float(interquartile_mean([1, 2, 3, 4, 5, 6, 7, 100]))
    4.5
    """
    ranked = np.sort(np.asarray(scores, np.float64), axis=0)
    cut = len(ranked) // 4
    return np.asarray(ranked[cut : len(ranked) - cut].mean(0))


def interval(scores: ArrayLike) -> tuple[Floats, Floats]:
    """The 95% percentile-bootstrap interval of the interquartile mean. NaN for a single seed."""
    values = np.minimum(np.asarray(scores, np.float64), _WORST)
    if len(values) < 2:
        return np.full(values.shape[1:], np.nan), np.full(values.shape[1:], np.nan)
    columns = np.where(np.isnan(values), _MISSING, values).reshape(len(values), -1).T
    means = np.concatenate([*_resampled_means(columns)]).reshape(_RESAMPLES, *values.shape[1:])
    means[means > _MISSING**0.9] = np.nan
    ends = np.quantile(means, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0)
    low, high = np.where(ends > _WORST**0.9, np.inf, ends)
    return low, high


def _resampled_means(columns: Floats) -> Iterator[Floats]:
    """For scores (k, n), the interquartile means of a few resamples at a time: (few, k).

    No resample is sorted. It is how often each seed was drawn, and along the ranked scores the
    running count shows which draws lie in the middle half.
    """
    rng, n = np.random.default_rng(0), columns.shape[1]
    orders, ranked, cut = np.argsort(columns), np.sort(columns), n // 4
    for done in range(0, _RESAMPLES, at_once := max(1, _AT_ONCE // n)):
        few = min(at_once, _RESAMPLES - done)
        drawn = rng.integers(n, size=(few, n)) + n * np.arange(few)[:, None]
        counts = np.bincount(drawn.ravel(), minlength=drawn.size).reshape(few, n)
        sums, running = np.empty((few, len(columns))), np.zeros((few, n + 1), np.int64)
        for k, order in enumerate(orders):
            np.cumsum(counts.take(order, axis=1), axis=1, out=running[:, 1:])
            sums[:, k] = np.einsum("rn,n->r", np.diff(running.clip(cut, n - cut)), ranked[k])
        yield sums / (n - 2 * cut)


@dataclass(frozen=True)
class Duel:
    """Two learners on the same seeds.

    Attributes:
        probability: the share of seeds on which the first scores lower; a tie counts half.
        decisive: whether the data show that the first is better.
    """

    seeds: int
    probability: float
    decisive: bool


def duel(first: ArrayLike, second: ArrayLike) -> Duel:
    """Compare scores seed by seed.

    It is decisive if the two-sided sign test rejects at 5%, which takes six seeds. Five suffice if
    the first's worst beats the second's best, which chance does once in 252 times.
    """
    a, b = np.asarray(first, np.float64), np.asarray(second, np.float64)
    wins, losses = int((a < b).sum()), int((a > b).sum())
    if not a.size:
        return Duel(0, np.nan, False)
    by_signs = wins > losses and 2 * bdtr(losses, wins + losses, 0.5) < 1 - LEVEL
    apart = a.size >= FEWEST_SEEDS and a.max() < b.min()
    return Duel(a.size, (a.size + wins - losses) / (2 * a.size), bool(by_signs or apart))


@dataclass(frozen=True)
class Arrival:
    """`rounds` is the median over all seeds, and infinite unless at least half `reached` it."""

    rounds: float
    reached: int
    seeds: int


def arrival(rounds: ArrayLike, curves: ArrayLike, threshold: float) -> Arrival:
    """When curves (seeds, checkpoints) come to be at most `threshold`, and stay so to the end."""
    under = np.asarray(curves, np.float64) <= threshold
    staying = np.logical_and.accumulate(under[:, ::-1], axis=1)[:, ::-1]
    return median_round(np.where(staying, np.asarray(rounds, np.float64), np.inf).min(1))


def median_round(rounds: ArrayLike) -> Arrival:
    """Of each seed's round, which is infinite if it never came."""
    needed = np.asarray(rounds, np.float64)
    median = np.sort(needed)[(len(needed) - 1) // 2]
    return Arrival(float(median), int(np.isfinite(needed).sum()), len(needed))
