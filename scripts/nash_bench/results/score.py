"""Which measure ranks the learners in a case."""

from collections.abc import Mapping, Sequence
from typing import Any

from nash_bench.results.runs import MEASURES, Run, checkpoints, scored_rounds
from nash_env.core.overloads import MOST_PLAYED_OVERLOAD

#: A learner wins nothing if its strategy overloads by more than the first, or its play the second.
MOST_OVERLOAD = {"overload": 0.01, "played_overload": MOST_PLAYED_OVERLOAD}
#: The relative error from which a run is far, and the share at which its gap is small.
_FAR, _SMALL = 0.01, 0.01


def planned_score(case: Mapping[str, Any]) -> str:
    """Return the measure that ranks in a case, unless its runs speak against it."""
    measures = case.get("measures", MEASURES)
    if "nash_gap" not in measures:
        return "relative_error" if "relative_error" in measures else "social_cost"
    return "nash_gap" if "nights" in case or "relative_error" not in measures else "relative_error"


def ranked_by(case: Mapping[str, Any], rounds: int, runs: Sequence[Run]) -> tuple[str, Run | None]:
    """Return the measure that ranks; and if it is the gap because a run strays, that run."""
    planned = planned_score(case)
    if planned != "relative_error" or "nash_gap" not in case.get("measures", MEASURES):
        return planned, None
    # Only the rounds that every sweep measures may decide.
    deciding = {0, *scored_rounds(rounds, case)}
    places = [k for k, mark in enumerate(checkpoints(rounds, case)) if mark in deciding]
    curves = [run.measures["relative_error"] for run in runs]
    if any(curve[k] is None for curve in curves for k in places if k < len(curve)):
        return "nash_gap", None
    stray = _stray(runs)
    return "nash_gap" if stray else "relative_error", stray


def _stray(runs: Sequence[Run]) -> Run | None:
    """The first run that ends with a small gap far from an equilibrium that is not proven unique.

    Near an equilibrium the gap falls as the square of the error. So it is small if it is far below
    what that predicts from the seed's worst start, or is lost in the rounding of the costs.
    """
    starts: dict[int, tuple[float, float]] = {}
    for run in runs:
        gap, error = (run.curve(name, 1)[0] for name in ("nash_gap", "relative_error"))
        if gap > starts.setdefault(run.seed, (0.0, 0.0))[0]:
            starts[run.seed] = gap, error
    for run in runs:
        # Under limits, a folder that does not say has gaps that leave out unused capacity.
        if run.failure or run.proven_unique or (run.limits and run.proven_unique is None):
            continue
        names = "nash_gap", "relative_error", "social_cost", "overload"
        gap, error, cost, overload = (run.curve(name, 1)[-1] for name in names)
        first_gap, first_error = starts[run.seed]
        if error > _FAR and not overload > MOST_OVERLOAD["overload"]:
            predicted = first_gap * (error / max(error, first_error)) ** 2
            if gap <= _SMALL * predicted or gap <= 1e-12 * abs(cost):
                return run
    return None
