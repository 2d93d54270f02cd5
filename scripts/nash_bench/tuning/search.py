"""The search for one learner's settings: Optuna's candidates, and then a final on more seeds."""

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

HEAT_SEEDS, FINAL_SEEDS = range(FIRST_SEED, FIRST_SEED + 3), range(FIRST_SEED + 3, FIRST_SEED + 10)
FINALISTS, SAMPLER_SEED = 3, 0
#: Candidates that are drawn before any of them is scored. It is fixed, so `jobs` changes nothing.
AT_ONCE = 4
_FLOOR, _FAR = 1e-9, 1000.0

#: Each candidate's scores on these seeds.
Scorer = Callable[[Sequence[Options], range], list[Scores]]


@dataclass(frozen=True)
class Outcome:
    """`score` is the winner's mean over all seeds. `space` has each range drawn from."""

    winner: Options
    score: float
    space: dict[str, Any]


def mean_score(scores: list[list[float]], by_cost: bool) -> float:
    """Return the geometric mean over seeds; or of costs, which may be negative, the plain mean."""
    values = np.array(scores)[:, 0]
    return float(values.mean() if by_cost else np.exp(np.log(np.maximum(values, _FLOOR)).mean()))


def loss(scores: Scores, by_cost: bool = False) -> float:
    """Return the mean score on a log scale. Overloads come after all else, and failures last."""
    if isinstance(scores, str):
        return 3 * _FAR
    logarithm = math.asinh if by_cost else math.log
    return logarithm(mean_score(scores, by_cost)) + (_FAR if overloads(scores) else 0.0)


def sampler_settings(trials: int) -> dict[str, Any]:
    """Of Optuna's TPESampler. All others are its defaults."""
    return {"seed": SAMPLER_SEED, "n_startup_trials": max(4, trials // 4)}


def _drawn(space: Space, draw: Draw) -> Options | None:
    """None for a candidate that the space itself rules out."""
    with guarded("Its search_space raised "), suppress(optuna.TrialPruned):
        return space(draw)
    return None


def search(
    space: Space,
    draw: Callable[[optuna.Trial], Draw],
    trials: int,
    held: Sequence[Options],
    score: Scorer,
    by_cost: bool = False,
) -> Outcome | str:
    """The best of `trials` candidates and those already `held`; or why none finished."""
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(**sampler_settings(trials)))
    heats: list[tuple[Options, Scores]] = []
    for first in range(0, trials, AT_ONCE):
        asked = [study.ask() for _ in range(min(AT_ONCE, trials - first))]
        try:
            drawn = {trial: _drawn(space, draw(trial)) for trial in asked}
        except UsersCodeError as error:
            return str(error)
        candidates = [options for options in drawn.values() if options is not None]
        scored = iter(score(candidates, HEAT_SEEDS))
        for trial, options in drawn.items():
            if options is None:
                study.tell(trial, state=optuna.trial.TrialState.PRUNED)
            else:
                heats.append((options, next(scored)))
                study.tell(trial, loss(heats[-1][1], by_cost))
    finalists = sorted(heats, key=lambda heat: loss(heat[1], by_cost))[:FINALISTS]
    finalists += zip(
        held, score(held, HEAT_SEEDS), strict=True
    )  # so that no search weakens a rival
    later = score([options for options, _ in finalists], FINAL_SEEDS)
    results = [
        (
            options,
            first if isinstance(first, str) else more if isinstance(more, str) else first + more,
        )
        for (options, first), more in zip(finalists, later, strict=True)
    ]
    winner, scores = min(results, key=lambda result: loss(result[1], by_cost))
    if isinstance(scores, str):
        return scores
    ranges = {
        name: _range(kind) for trial in study.trials for name, kind in trial.distributions.items()
    }
    return Outcome(winner, float(f"{mean_score(scores, by_cost):.3g}"), ranges)


def _range(kind: Any) -> Any:
    if isinstance(kind, optuna.distributions.CategoricalDistribution):
        return " | ".join(map(str, kind.choices))
    return f"{kind.low:g} to {kind.high:g}{', log' * kind.log}"
