"""Check and complete a user's choice of the rounds to measure, and of the measures to take."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nash_bench.results.runs import MEASURES
from nash_env import InputError
from nash_env.core.scoring import Scorer
from nash_env.errors import require_known
from nash_env.numerics.arrays import abridged, as_count

_GAPS = {"nash_gap", "gap_share"}
_OVERLOADS = {"overload", "played_overload"}


def rounds_to_measure(measure_at: Sequence[Any], rounds: int) -> list[int]:
    """Return the round numbers in `measure_at`, sorted and without repeats.

    Raises InputError unless each is a whole number from 0 to `rounds`, the length of a run.
    """
    numbers = sorted({as_count(value, "A round of measure_at", minimum=0) for value in measure_at})
    if numbers and numbers[-1] > rounds:
        raise InputError(
            f"measure_at names round {numbers[-1]:,}, but only {rounds:,} are played. Leave that "
            "round out, or play more rounds."
        )
    return numbers


def measures_to_take(requested: Sequence[Any] | None, scorer: Scorer) -> list[str] | None:
    """Return the names of the measures to take in the game of `scorer`, or None for all measures.

    They are the `requested` names, plus what a ranking needs: a score, and any overloads. To choose
    that score, the scorer may solve the game. With `requested` None, the result is None, unless the
    game has only some measures, which are then listed. Raises InputError for a measure that is
    unknown, or that the game cannot give.
    """
    if requested is None:
        if scorer.measures is None:
            return None
        requested = scorer.measures
    if not requested or not all(isinstance(name, str) for name in requested):
        raise InputError(f"measures takes one or more names of columns, not {abridged(requested)}.")

    game_name = scorer.game.name
    if scorer.measures:  # This game has only some measures, and the first of them ranks.
        require_known(f"measure for {game_name!r}", requested, scorer.measures)
        return [name for name in MEASURES if name in (scorer.measures[0], *requested)]

    require_known("measure", requested, MEASURES)
    chosen = {*requested, *_OVERLOADS}
    wants_gap = bool(chosen & _GAPS)
    if not wants_gap and _has_relative_error(scorer):
        chosen.add("relative_error")
    elif "relative_error" in chosen and not wants_gap:
        raise InputError(
            f"The equilibrium of {game_name!r} is zero or not unique, so it has no relative error. "
            "Measure nash_gap."
        )
    else:
        chosen |= _GAPS
    if "played_cost" in chosen:  # A car that does not fill up pays less, and a report must say so.
        chosen.add("infeasible_share")
    return [name for name in MEASURES if name in chosen]


def _has_relative_error(scorer: Scorer) -> bool:
    """Return whether the first day of the scorer's game has a unique, non-zero equilibrium.

    The scorer solves that day and caches the solution, unless it has done so already.
    """
    solution = scorer.equilibrium_of_day()
    return solution is not None and not np.isnan(solution.length)
