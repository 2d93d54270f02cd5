"""How good one candidate is: `compare`'s score, on seeds that no reported figure uses."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nash_bench.results.ranking import rank
from nash_bench.results.runs import Run
from nash_bench.results.score import MOST_OVERLOAD, planned_score
from nash_bench.results.statistics import interquartile_mean

FIRST_SEED = 1000
#: Candidates for each learner, by default.
TRIALS = 40
#: For each seed: `compare`'s score plus any overload, that overload, and the one that was played.
#: Or why the candidate failed.
Scores = list[list[float]] | str


def scores_of(settings: dict[str, Any], runs: Sequence[Run]) -> Scores:
    """Of one candidate's runs in a sweep of one case."""
    if failed := [run for run in runs if run.failure]:
        return str(min(failed, key=lambda run: run.seed).failure)
    ((standing,),) = (ranking.standings for ranking in rank(settings, runs))
    # The choice rests on the game alone, so that all its candidates are scored alike.
    measure = planned_score(settings["cases"][0])
    scores = standing.finals(measure)
    scores = scores if np.isfinite(scores).all() else standing.finals("nash_gap")
    if not np.isfinite(scores).all():
        return "Its Nash gap could not be certified."
    own, played = (np.nan_to_num(standing.finals(name)) for name in MOST_OVERLOAD)
    rows = np.column_stack([scores + own, own, played])
    digits = (
        10 if measure == "social_cost" else 4
    )  # costs may differ by a small share of their size
    return [[float(f"{value:.{digits}g}") for value in row] for row in rows]


def overloads(scores: list[list[float]]) -> bool:
    """Whether `compare` would rank it last, on these seeds."""
    return bool((interquartile_mean(np.array(scores)[:, 1:]) > list(MOST_OVERLOAD.values())).any())
