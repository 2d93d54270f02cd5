"""Evenly spaced rounds that stand for all the rounds of a season."""

from functools import lru_cache

import numpy as np

_COUNTS = range(100, 150)
#: Prices also tend to repeat after so many days.
_RHYTHMS = (2, 7)
_FAIR_ENOUGH = 0.05
#: With no more days than these in a run, each is measured all through.
_FEW_DAYS = 10

Marks = tuple[int, ...]


@lru_cache
def even_marks(rounds: int, days: int, rounds_per_day: int, spell: int = 1) -> Marks:
    """Those of the second half favour no day, no hour, and no part of a `spell` of equal days."""
    if days == 1 or rounds <= _FEW_DAYS * rounds_per_day:
        return _evenly(rounds, _COUNTS[0])
    lengths = {1, spell, days, *(rhythm for rhythm in _RHYTHMS if rhythm < days)}

    def unfairness(marks: Marks) -> float:
        skews = (_skew(marks, min(length * rounds_per_day, rounds)) for length in lengths)
        return round(max(_FAIR_ENOUGH, *skews), 9)

    return min((_evenly(rounds, count) for count in _COUNTS), key=unfairness)


def _evenly(rounds: int, count: int) -> Marks:
    return tuple(sorted({round(rounds * part / count) for part in range(1, count + 1)} - {0}))


def _skew(marks: Marks, cycle: int) -> float:
    """Kolmogorov's distance over places in the cycle, of the marks from all of the second half."""
    first, last = marks[-1] // 2, marks[-1]
    places = np.sort([(mark - 1) % cycle for mark in marks if mark > first])
    edges = np.concatenate([places, places + 1])
    below = (last // cycle - first // cycle) * edges
    below += np.minimum(last % cycle, edges) - np.minimum(first % cycle, edges)
    marked = np.searchsorted(places, edges) / len(places)
    return float(np.abs(marked - below / (last - first)).max())
