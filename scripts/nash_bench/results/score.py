"""Choose the measure by which the learners in a case are ranked."""

from collections.abc import Mapping, Sequence
from typing import Any

from nash_bench.results.runs import MEASURES, Run, checkpoints, scored_rounds
from nash_env.core.overloads import MAX_PLAYED_OVERLOAD

#: The largest overloads with which a learner can still win: the overload of its strategy, and the
#: overload of the actions that it played.
MAX_OVERLOAD = {"overload": 0.01, "played_overload": MAX_PLAYED_OVERLOAD}
#: A run with a larger relative error is far from the computed equilibrium.
_FAR_ERROR = 0.01
#: A Nash gap is small if it is at most this share of the gap that the run's error predicts.
_SMALL_GAP_SHARE = 0.01
#: A Nash gap of at most this share of the social cost is lost in the rounding of the costs.
_ROUNDING_SHARE = 1e-12


def planned_ranking_measure(case: Mapping[str, Any]) -> str:
    """Return the name of the measure that is meant to rank the learners in a `case`.

    It is "relative_error", "nash_gap" or "social_cost", and depends only on `case`, one game's
    entry in a sweep's settings. Once there are runs, `choose_ranking_measure` may replace the
    relative error by the Nash gap.
    """
    measures = case.get("measures", MEASURES)
    if "nash_gap" not in measures:
        return "relative_error" if "relative_error" in measures else "social_cost"
    return "nash_gap" if "nights" in case or "relative_error" not in measures else "relative_error"


def choose_ranking_measure(
    case: Mapping[str, Any], rounds: int, runs: Sequence[Run]
) -> tuple[str, Run | None]:
    """Return the name of the measure that ranks the `runs` of a `case`, and a stray run or None.

    `case` is one game's entry in a sweep's settings, and `rounds` is the length of a run. The
    measure is that of `planned_ranking_measure`. But "nash_gap", if it was measured, replaces
    "relative_error" if some run lacks that error, or if a *stray* run seems to have ended at
    another equilibrium.
    """
    planned = planned_ranking_measure(case)
    if planned != "relative_error" or "nash_gap" not in case.get("measures", MEASURES):
        return planned, None

    # Only rounds that every sweep measures may decide, so `measure_at` cannot change the choice.
    deciding_rounds = {0, *scored_rounds(rounds, case)}
    indices = [k for k, number in enumerate(checkpoints(rounds, case)) if number in deciding_rounds]
    errors = [run.measures["relative_error"] for run in runs]
    if any(curve[k] is None for curve in errors for k in indices if k < len(curve)):
        return "nash_gap", None

    if stray := _find_stray_run(runs):
        return "nash_gap", stray
    return "relative_error", None


def _find_stray_run(runs: Sequence[Run]) -> Run | None:
    """Return the first of `runs` that seems to have ended at another equilibrium, or None.

    Such a run ends with a small Nash gap, far from a computed equilibrium that is not proven
    unique. Near an equilibrium the gap falls as the square of the error. So a gap counts as small
    if it is far below what that law predicts from the seed's worst start, or if it is lost in the
    rounding of the costs.
    """
    # For each seed, the Nash gap and the relative error of the start with the largest gap.
    worst_starts: dict[int, tuple[float, float]] = {}
    for run in runs:
        first_gap = run.curve("nash_gap", 1)[0]
        first_error = run.curve("relative_error", 1)[0]
        if first_gap > worst_starts.setdefault(run.seed, (0.0, 0.0))[0]:
            worst_starts[run.seed] = first_gap, first_error

    for run in runs:
        # Under shared limits, a folder that does not record `proven_unique` has gaps that leave
        # out unused capacity, so a small gap proves nothing there.
        if run.failure or run.proven_unique or (run.limits and run.proven_unique is None):
            continue
        gap = run.curve("nash_gap", 1)[-1]
        error = run.curve("relative_error", 1)[-1]
        cost = run.curve("social_cost", 1)[-1]
        overloads = run.curve("overload", 1)[-1] > MAX_OVERLOAD["overload"]
        first_gap, first_error = worst_starts[run.seed]
        if error > _FAR_ERROR and not overloads:
            predicted_gap = first_gap * (error / max(error, first_error)) ** 2
            if gap <= _SMALL_GAP_SHARE * predicted_gap or gap <= _ROUNDING_SHARE * abs(cost):
                return run
    return None
