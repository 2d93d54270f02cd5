"""Statistics over seeds, as Agarwal et al. (2021, rliable) recommend. Lower scores are better.

A failed run scores infinity: it is counted as the worst, and never dropped. The tests check these
functions against scipy.stats, whose import alone would add a fifth to the time of a short
comparison.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtr

from nash_env.numerics.arrays import Floats

CONFIDENCE_LEVEL = 0.95
#: With fewer seeds than this, no duel is decisive.
FEWEST_SEEDS = 5
#: A bootstrap interval is taken from this many resamples of the seeds.
RESAMPLES = 2000
#: The bootstrap draws about this many seeds at a time, so its memory does not grow with the seeds.
_DRAWS_PER_CHUNK = 2**16
#: Finite stand-ins for infinity and NaN, which cannot be weighted by zero or interpolated.
_INFINITY_STAND_IN = 1e100
_NAN_STAND_IN = 1e200


def interquartile_mean(scores: ArrayLike) -> Floats:
    """Return the mean of the middle half of `scores`, along the first axis.

    Of n sorted scores, ⌊n/4⌋ are cut from each end.

    >>> float(interquartile_mean([1, 2, 3, 4, 5, 6, 7, 100]))
    4.5
    """
    ranked = np.sort(np.asarray(scores, np.float64), axis=0)
    cut = len(ranked) // 4
    return np.asarray(ranked[cut : len(ranked) - cut].mean(0))


def bootstrap_interval(scores: ArrayLike) -> tuple[Floats, Floats]:
    """Return the 95% percentile-bootstrap interval (low, high) of the interquartile mean.

    `scores` has the seeds on its first axis, and each end has the shape of the other axes. With
    fewer than two seeds, both ends are NaN. The same scores always give the same interval.
    """
    values = np.minimum(np.asarray(scores, np.float64), _INFINITY_STAND_IN)
    if len(values) < 2:
        return np.full(values.shape[1:], np.nan), np.full(values.shape[1:], np.nan)
    series = np.where(np.isnan(values), _NAN_STAND_IN, values).reshape(len(values), -1).T
    means = np.concatenate([*_resampled_means(series)]).reshape(RESAMPLES, *values.shape[1:])

    # Averaging shrinks a stand-in, but not below its 0.9th power.
    means[means > _NAN_STAND_IN**0.9] = np.nan
    ends = np.quantile(means, [(1 - CONFIDENCE_LEVEL) / 2, (1 + CONFIDENCE_LEVEL) / 2], axis=0)
    low, high = np.where(ends > _INFINITY_STAND_IN**0.9, np.inf, ends)
    return low, high


def _resampled_means(series: Floats) -> Iterator[Floats]:
    """Yield the interquartile means of bootstrap resamples of the seeds, a chunk at a time.

    `series` holds scores as (series, seeds), and each chunk is (resamples in the chunk, series).
    There are `RESAMPLES` resamples in all, drawn with a fixed seed. No resample is sorted. A
    resample is stored as how often each seed was drawn, and the running sum of those counts along
    the sorted scores shows which draws lie in the middle half.
    """
    rng = np.random.default_rng(0)
    n_seeds = series.shape[1]
    orders = np.argsort(series)
    ranked = np.sort(series)
    cut = n_seeds // 4
    full_chunk = max(1, _DRAWS_PER_CHUNK // n_seeds)

    for done in range(0, RESAMPLES, full_chunk):
        chunk = min(full_chunk, RESAMPLES - done)
        # Each resample gets its own range of bins, so that one bincount counts them all.
        draws = rng.integers(n_seeds, size=(chunk, n_seeds)) + n_seeds * np.arange(chunk)[:, None]
        counts = np.bincount(draws.ravel(), minlength=draws.size).reshape(chunk, n_seeds)
        sums = np.empty((chunk, len(series)))
        running_counts = np.zeros((chunk, n_seeds + 1), np.int64)
        for k, order in enumerate(orders):
            np.cumsum(counts.take(order, axis=1), axis=1, out=running_counts[:, 1:])
            sums[:, k] = np.einsum(
                "rn,n->r", np.diff(running_counts.clip(cut, n_seeds - cut)), ranked[k]
            )
        yield sums / (n_seeds - 2 * cut)


@dataclass(frozen=True)
class Duel:
    """The outcome of comparing two learners' scores on the same seeds.

    Attributes:
        seeds: the number of seeds that were compared.
        probability: the share of seeds on which the first learner scores lower; a tie counts half.
        decisive: whether the data show that the first learner is better.
    """

    seeds: int
    probability: float
    decisive: bool


def duel(first: ArrayLike, second: ArrayLike) -> Duel:
    """Compare two learners' scores seed by seed, and return a `Duel` on whether `first` is lower.

    It holds the number of seeds, the share on which `first` is lower (a tie counts half), and
    whether its lead is decisive. That is so if the two-sided sign test rejects at 5%, which takes
    six seeds. Five seeds suffice if the first learner's worst score beats the second's best, which
    happens by chance once in 252 times.
    """
    first_scores = np.asarray(first, np.float64)
    second_scores = np.asarray(second, np.float64)
    wins = int((first_scores < second_scores).sum())
    losses = int((first_scores > second_scores).sum())
    n_seeds = first_scores.size
    if not n_seeds:
        return Duel(0, np.nan, False)

    wins_sign_test = wins > losses and 2 * bdtr(losses, wins + losses, 0.5) < 1 - CONFIDENCE_LEVEL
    is_always_lower = n_seeds >= FEWEST_SEEDS and first_scores.max() < second_scores.min()
    probability = (n_seeds + wins - losses) / (2 * n_seeds)
    return Duel(n_seeds, probability, bool(wins_sign_test or is_always_lower))


@dataclass(frozen=True)
class RoundsToTarget:
    """How many rounds a learner needed to reach a target, summarised over seeds.

    Attributes:
        rounds: the median over all seeds. It is infinite unless at least half reached the target.
        reached: the number of seeds that reached the target.
        seeds: the number of all seeds.
    """

    rounds: float
    reached: int
    seeds: int


def rounds_to_threshold(rounds: ArrayLike, curves: ArrayLike, threshold: float) -> RoundsToTarget:
    """Return the median round from which `curves` stay at or below `threshold` to the end.

    `curves` is (seeds, checkpoints), and `rounds` holds the round number of each checkpoint. The
    median is over seeds, and is infinite if fewer than half end at or below the threshold. The
    result also counts the seeds that do, and all seeds.
    """
    is_below = np.asarray(curves, np.float64) <= threshold
    stays_below = np.logical_and.accumulate(is_below[:, ::-1], axis=1)[:, ::-1]
    return median_round(np.where(stays_below, np.asarray(rounds, np.float64), np.inf).min(1))


def median_round(rounds: ArrayLike) -> RoundsToTarget:
    """Return the (lower) median of the `rounds` that the seeds needed to reach a target.

    A seed that never reached the target has infinity. The result also counts the seeds that did.
    """
    needed = np.asarray(rounds, np.float64)
    median = np.sort(needed)[(len(needed) - 1) // 2]
    return RoundsToTarget(float(median), int(np.isfinite(needed).sum()), len(needed))
