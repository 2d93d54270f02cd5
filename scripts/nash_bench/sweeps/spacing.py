"""Choose evenly spaced rounds to measure, as a fair sample of a game whose prices change by day."""

from functools import lru_cache

import numpy as np

#: The numbers of measured rounds that are tried, in order of preference.
_CANDIDATE_COUNTS = range(100, 150)
#: Prices also tend to repeat after these numbers of days.
_COMMON_CYCLE_DAYS = (2, 7)
#: All samples with a bias of at most this count as equally fair, so the smallest of them wins.
_ACCEPTABLE_BIAS = 0.05
#: In a run of at most this many days, every day is measured throughout, whatever the spacing.
_FEW_DAYS = 10

#: Sorted round numbers at which a run is measured.
Marks = tuple[int, ...]


@lru_cache
def evenly_spaced_rounds(rounds: int, days: int, rounds_per_day: int, spell: int = 1) -> Marks:
    """Return up to 149 evenly spaced round numbers at which to measure a run of `rounds` rounds.

    The prices repeat after `days` days of `rounds_per_day` rounds, and usually stay the same for a
    `spell` of so many days. The spacing is chosen so that the measured rounds in the second half
    of the run favour no day, no part of a day, and no part of a spell.
    """
    if days == 1 or rounds <= _FEW_DAYS * rounds_per_day:
        return _space_evenly(rounds, _CANDIDATE_COUNTS[0])
    cycle_days = {1, spell, days, *(length for length in _COMMON_CYCLE_DAYS if length < days)}

    def worst_bias(marks: Marks) -> float:
        """Return how unevenly the measured rounds `marks` sample any cycle of the prices.

        That is the largest `_bias` over cycles of each length in the outer `cycle_days`. It is
        raised to at least `_ACCEPTABLE_BIAS`, so that all samples that are fair enough tie.
        """
        biases = (_bias(marks, min(length * rounds_per_day, rounds)) for length in cycle_days)
        return round(max(_ACCEPTABLE_BIAS, *biases), 9)

    return min((_space_evenly(rounds, count) for count in _CANDIDATE_COUNTS), key=worst_bias)


def _space_evenly(rounds: int, count: int) -> Marks:
    """Return at most `count` distinct, evenly spaced round numbers above 0, ending at `rounds`."""
    return tuple(sorted({round(rounds * part / count) for part in range(1, count + 1)} - {0}))


def _bias(marks: Marks, cycle: int) -> float:
    """Return how unevenly the measured rounds `marks` sample a cycle of `cycle` rounds, in [0, 1].

    Only the second half of the run counts. The result is the Kolmogorov distance between two
    distributions of the position in the cycle: that of the marks, and that of all rounds.
    """
    last = marks[-1]
    halfway = last // 2
    positions = np.sort([(mark - 1) % cycle for mark in marks if mark > halfway])
    edges = np.concatenate([positions, positions + 1])
    # For each edge, the number of rounds in the second half whose position is below the edge.
    rounds_below = (last // cycle - halfway // cycle) * edges
    rounds_below += np.minimum(last % cycle, edges) - np.minimum(halfway % cycle, edges)
    share_of_marks_below = np.searchsorted(positions, edges) / len(positions)
    return float(np.abs(share_of_marks_below - rounds_below / (last - halfway)).max())
