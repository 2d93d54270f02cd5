"""Statistics over seeds, as Agarwal et al. (2021, rliable) recommend. Lower scores are better.

A failed run scores infinity: it is counted as the worst, and never dropped.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from nash_env.numerics.arrays import Floats

LEVEL = 0.95
#: On fewer, no duel is decisive.
FEWEST_SEEDS = 5
_RESAMPLES = 2000
_WORST = 1e100  # stands for infinity, which percentiles cannot interpolate


def interquartile_mean(scores: ArrayLike) -> Floats:
    """The mean of the middle half along the first axis; ⌊n/4⌋ scores are cut from each end.

    >>> float(interquartile_mean([1, 2, 3, 4, 5, 6, 7, 100]))
    4.5
    """
    return np.asarray(stats.trim_mean(np.asarray(scores, np.float64), 0.25, axis=0))


def interval(scores: ArrayLike) -> tuple[Floats, Floats]:
    """The 95% percentile-bootstrap interval of the interquartile mean. NaN for a single seed."""
    values = np.minimum(np.asarray(scores, np.float64), _WORST)
    if len(values) < 2:
        return np.full(values.shape[1:], np.nan), np.full(values.shape[1:], np.nan)
    ends = stats.bootstrap(  # type: ignore[call-overload]
        (values,),
        lambda sample, axis: stats.trim_mean(sample, 0.25, axis=axis),
        n_resamples=_RESAMPLES,
        batch=200,
        confidence_level=LEVEL,
        method="percentile",
        rng=np.random.default_rng(0),
    ).confidence_interval
    low, high = (np.where(end > _WORST**0.9, np.inf, end) for end in (ends.low, ends.high))
    return low, high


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
    by_signs = wins > losses and stats.binomtest(wins, wins + losses).pvalue < 1 - LEVEL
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
    needed = np.where(staying, np.asarray(rounds, np.float64), np.inf).min(1)
    median = np.sort(needed)[(len(needed) - 1) // 2]
    return Arrival(float(median), int(np.isfinite(needed).sum()), len(needed))
