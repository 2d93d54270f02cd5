"""The search for one learner's settings.

It has two stages. In the screening, Optuna draws candidates, and each plays a few seeds. In the
final, the best of them and any settings that were known before play further seeds.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import optuna

from nash_bench.tuning.drawing import Draw, Options
from nash_bench.tuning.scoring import FIRST_SEED, Scores, overloads
from nash_bench.tuning.spaces import Space
from nash_env.system.guard import UsersCodeError, guarded

SCREENING_SEEDS = range(FIRST_SEED, FIRST_SEED + 3)
FINAL_SEEDS = range(FIRST_SEED + 3, FIRST_SEED + 10)
#: How many of the drawn candidates go on to the final.
FINALISTS = 3
SAMPLER_SEED = 0
#: How many candidates are drawn before any of them is scored. The number is fixed, so that the
#: number of workers does not change the result.
BATCH_SIZE = 4
#: A lower score is raised to this one, so that its logarithm is finite.
_SMALLEST_SCORE = 1e-9
#: These exceed the logarithm of any score, so that such candidates come after all others.
_OVERLOAD_PENALTY = 1000.0
_FAILURE_LOSS = 3 * _OVERLOAD_PENALTY

#: A function that plays candidates on some seeds, and returns each candidate's scores.
CandidateScorer = Callable[[Sequence[Options], range], list[Scores]]


@dataclass(frozen=True)
class SearchResult:
    """The result of a search that found a winner.

    Attributes:
        winner: the best settings.
        score: the winner's mean score over the seeds of both stages.
        ranges: the range from which each setting was drawn, as text by the setting's name.
    """

    winner: Options
    score: float
    ranges: dict[str, str]


def mean_score(scores: list[list[float]], by_cost: bool) -> float:
    """Return the geometric mean over seeds of a candidate's score, the first column of `scores`.

    If `by_cost`, the scores are social costs, which may be negative, so return their plain mean.
    """
    values = np.array(scores)[:, 0]
    if by_cost:
        return float(values.mean())
    return float(np.exp(np.log(np.maximum(values, _SMALLEST_SCORE)).mean()))


def loss(scores: Scores, by_cost: bool = False) -> float:
    """Return the number that the search minimises: the logarithm of a candidate's mean score.

    `scores` has a row [score, overload of the strategy, overload of play] for each seed, and the
    mean is geometric. If `by_cost`, the scores are social costs, which may be negative, so the
    result is asinh of their plain mean. A candidate that exceeds a shared limit gets a large
    penalty. One that failed, whose `scores` are a message, gets a loss that is larger still.
    """
    if isinstance(scores, str):
        return _FAILURE_LOSS
    logarithm = math.asinh if by_cost else math.log
    penalty = _OVERLOAD_PENALTY if overloads(scores) else 0.0
    return logarithm(mean_score(scores, by_cost)) + penalty


def sampler_settings(trials: int) -> dict[str, Any]:
    """Return our keyword arguments for Optuna's TPESampler in a search of `trials` candidates.

    All its other settings keep Optuna's defaults.
    """
    return {"seed": SAMPLER_SEED, "n_startup_trials": max(4, trials // 4)}


def _draw_candidate(space: Space, draw: Draw) -> Options | None:
    """Return the settings that `space` draws with `draw`, or None if `space` prunes the trial.

    Raise UsersCodeError if a user's `search_space` raises an error of its own.
    """
    with guarded("The learner's search_space raised "), suppress(optuna.TrialPruned):
        return space(draw)
    return None


def search(
    space: Space,
    make_draw: Callable[[optuna.Trial], Draw],
    trials: int,
    incumbents: Sequence[Options],
    score: CandidateScorer,
    by_cost: bool = False,
) -> SearchResult | str:
    """Search one learner's settings, and return the best, or a message that says why none finished.

    Each candidate plays the `SCREENING_SEEDS`, and the best few then play a final on the
    `FINAL_SEEDS`. Optuna's logging is reduced to warnings, for the whole process.

    Args:
        space: the function that draws one candidate's settings.
        make_draw: makes the `Draw` that `space` takes, from an Optuna trial.
        trials: how many candidates to draw.
        incumbents: settings that are known already, such as the defaults. They always play in the
            final, so that a search cannot make a learner weaker.
        score: plays candidates on some seeds, and returns their scores.
        by_cost: whether the scores are social costs, which may be negative.
    """
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(**sampler_settings(trials)))
    screened: list[tuple[Options, Scores]] = []
    for n_drawn in range(0, trials, BATCH_SIZE):
        batch = [study.ask() for _ in range(min(BATCH_SIZE, trials - n_drawn))]
        try:
            options_by_trial = {trial: _draw_candidate(space, make_draw(trial)) for trial in batch}
        except UsersCodeError as error:
            return str(error)
        candidates = [options for options in options_by_trial.values() if options is not None]
        batch_scores = iter(score(candidates, SCREENING_SEEDS))
        for trial, options in options_by_trial.items():
            if options is None:
                study.tell(trial, state=optuna.trial.TrialState.PRUNED)
            else:
                scores = next(batch_scores)
                screened.append((options, scores))
                study.tell(trial, loss(scores, by_cost))

    finalists = sorted(screened, key=lambda candidate: loss(candidate[1], by_cost))[:FINALISTS]
    finalists += zip(incumbents, score(incumbents, SCREENING_SEEDS), strict=True)
    winner, winner_scores = _play_final(finalists, score, by_cost)
    if isinstance(winner_scores, str):
        return winner_scores

    ranges = {
        name: _describe_range(distribution)
        for trial in study.trials
        for name, distribution in trial.distributions.items()
    }
    return SearchResult(winner, float(f"{mean_score(winner_scores, by_cost):.3g}"), ranges)


def _play_final(
    finalists: Sequence[tuple[Options, Scores]], score: CandidateScorer, by_cost: bool
) -> tuple[Options, Scores]:
    """Play `finalists` on the `FINAL_SEEDS` with `score`, and return the best settings and scores.

    Each finalist is a pair of its settings and its scores from the screening. The returned scores
    cover the seeds of both stages, or are a message if every finalist failed. `by_cost` says
    whether the scores are social costs.
    """
    final_scores = score([options for options, _ in finalists], FINAL_SEEDS)
    results = [
        (options, _join_scores(screening, final))
        for (options, screening), final in zip(finalists, final_scores, strict=True)
    ]
    return min(results, key=lambda result: loss(result[1], by_cost))


def _join_scores(first: Scores, second: Scores) -> Scores:
    """Return one candidate's rows of scores for two sets of seeds, those of `first` first.

    If either argument is a failure message instead of rows, return it, or `first` if both are.
    """
    if isinstance(first, str):
        return first
    if isinstance(second, str):
        return second
    return first + second


def _describe_range(distribution: Any) -> str:
    """Return the range of an Optuna `distribution` as text, such as "0.1 to 10, log" or "1 | 2"."""
    if isinstance(distribution, optuna.distributions.CategoricalDistribution):
        return " | ".join(map(str, distribution.choices))
    suffix = ", log" if distribution.log else ""
    return f"{distribution.low:g} to {distribution.high:g}{suffix}"
