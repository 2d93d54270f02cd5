"""What a sweep was asked to measure, as the keys that it adds to a case's description."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nash_bench.results.runs import MEASURES
from nash_env import InputError
from nash_env.core.scoring import Scorer
from nash_env.errors import require_known
from nash_env.numerics.arrays import abridged, as_count

_GAPS, _OVERLOADS = {"nash_gap", "gap_share"}, {"overload", "played_overload"}


def rounds_to_measure(given: Sequence[Any], rounds: int) -> list[int]:
    marks = sorted({as_count(each, "A round of measure_at", least=0) for each in given})
    if marks and marks[-1] > rounds:
        raise InputError(f"measure_at names round {marks[-1]:,}, but only {rounds:,} are played.")
    return marks


def measures_to_take(given: Sequence[Any] | None, scorer: Scorer) -> list[str] | None:
    """Return those `given`, and what a ranking needs: a score, and any overloads. None is all."""
    if given is None:
        if scorer.measures is None:
            return None
        given = scorer.measures
    if not given or not all(isinstance(name, str) for name in given):
        raise InputError(f"measures takes one or more names of columns, not {abridged(given)}.")
    game = scorer.game.name
    if scorer.measures:
        require_known(f"measure for {game!r}", given, scorer.measures)
        return [name for name in MEASURES if name in (scorer.measures[0], *given)]
    require_known("measure", given, MEASURES)
    if not (chosen := {*given, *_OVERLOADS}) & _GAPS and _has_error(scorer):
        chosen.add("relative_error")
    elif "relative_error" in chosen and not chosen & _GAPS:
        raise InputError(
            f"The equilibrium of {game!r} is zero or not unique, so it has no relative error. "
            "Measure nash_gap."
        )
    else:
        chosen |= _GAPS
    if "played_cost" in chosen:  # a car that does not fill up pays less, which a report must say
        chosen.add("infeasible_share")
    return [name for name in MEASURES if name in chosen]


def _has_error(scorer: Scorer) -> bool:
    """Tell whether a relative error means anything on the first day."""
    solution = scorer.of_day()
    return solution is not None and not np.isnan(solution.length)
