"""Scoring one candidate's runs as `compare` would, on seeds that no reported figure uses."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nash_bench.results.ranking import rank
from nash_bench.results.runs import Run
from nash_bench.results.score import MAX_OVERLOAD, planned_ranking_measure
from nash_bench.results.statistics import interquartile_mean

#: Tuning plays the seeds from this one on. Reported results should use lower seeds.
FIRST_SEED = 1000
#: The default number of candidates for each learner.
DEFAULT_TRIALS = 40
#: A row for each seed: [`compare`'s score plus the strategy's overload, the strategy's overload,
#: the overload of what was played]. For a candidate that failed, a message that says why.
Scores = list[list[float]] | str


def score_runs(settings: dict[str, Any], runs: Sequence[Run]) -> Scores:
    """Return one candidate's scores from its `runs`, or a message that says why it has none.

    `settings` describe the runs' sweep, which has one case. The result has a row for each seed:
    [score plus overload, overload of the strategy, overload of what was played].
    """
    if failed := [run for run in runs if run.failure]:
        return str(min(failed, key=lambda run: run.seed).failure)
    (ranking,) = rank(settings, runs)
    (standing,) = ranking.standings

    # The measure depends on the game alone, so that all candidates are scored alike.
    measure = planned_ranking_measure(settings["cases"][0])
    scores = standing.scored_means_by_seed(measure)
    if not np.isfinite(scores).all():
        scores = standing.scored_means_by_seed("nash_gap")
    if not np.isfinite(scores).all():
        return "The Nash gap could not be certified."

    overload, played_overload = (
        np.nan_to_num(standing.scored_means_by_seed(name)) for name in MAX_OVERLOAD
    )
    rows = np.column_stack([scores + overload, overload, played_overload])
    # Social costs need more digits, since they may differ by a small share of their size.
    digits = 10 if measure == "social_cost" else 4
    return [[float(f"{value:.{digits}g}") for value in row] for row in rows]


def overloads(scores: list[list[float]]) -> bool:
    """Return whether `compare` would rank a candidate last for exceeding a shared limit.

    `scores` has a row for each seed: [score, overload of the strategy, overload of play].
    """
    mean_overloads = interquartile_mean(np.array(scores)[:, 1:])
    return bool((mean_overloads > list(MAX_OVERLOAD.values())).any())
