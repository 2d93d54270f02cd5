"""The results table of a sweep, as rows for results.csv and as a data frame."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

from nash_bench.results.joining import Results
from nash_bench.results.runs import COLUMNS, MEASURES, Run, checkpoints, decode_array, scored_rounds
from nash_bench.results.score import choose_ranking_measure
from nash_env import InputError
from nash_env.system.storage import PathLike, as_path

if TYPE_CHECKING:
    import pandas as pd


def columns(settings: dict[str, Any]) -> list[str]:
    """Return the column names of results.csv for a sweep with these `settings`.

    A last column, "release", is added if joined folders come from several releases of nash-env.
    """
    releases = {learner.get("release") for learner in settings["learners"]}
    if len(releases) > 1:
        return [*COLUMNS, "release"]
    return list(COLUMNS)


def as_rows(settings: dict[str, Any], runs: Sequence[Run]) -> Iterator[dict[str, Any]]:
    """Yield the rows of results.csv as dicts by column, one for each checkpoint of each run.

    `settings` describes the sweep. Rows are sorted by case, learner, seed and round, so their
    order does not depend on the order in which the `runs` finished.
    """
    sorted_runs = sorted(runs, key=lambda run: run.key)
    for case_index, group in groupby(sorted_runs, lambda run: run.case):
        case = settings["cases"][case_index]
        case_runs = list(group)
        rounds = checkpoints(settings["rounds"], case)
        measure, _ = choose_ranking_measure(case, settings["rounds"], case_runs)
        ranked_by = dict.fromkeys(scored_rounds(settings["rounds"], case), measure)

        for run in case_runs:
            learner = settings["learners"][run.learner]
            run_columns = {
                "game": case["game"],
                "agents": case["agents"],
                "cost_noise": case["cost_noise"],
                "learner": learner["name"],
                "release": learner.get("release"),
                "seed": run.seed,
                "status": "failed" if run.failure else "ok",
                "saw": run.saw,
            }
            curves = {name: run.curve(name, len(rounds)) for name in MEASURES}
            for k, number in enumerate(rounds):
                round_columns = {"round": number, "ranked_by": ranked_by.get(number, math.nan)}
                yield run_columns | round_columns | {name: curves[name][k] for name in curves}


def as_frame(settings: dict[str, Any], runs: Sequence[Run]) -> "pd.DataFrame":
    """Return the rows of results.csv as a data frame, for the `runs` of a sweep with `settings`.

    If any run kept its actions, the columns "strategy" and "played" are added. Each of their cells
    is an array, or None where nothing was kept.
    """
    import pandas as pd

    table = pd.DataFrame(as_rows(settings, runs), columns=columns(settings))
    if not any(run.actions for run in runs):
        return table

    for name in ("strategy", "played"):
        cells: list[Any] = []
        for run in sorted(runs, key=lambda run: run.key):
            rounds = checkpoints(settings["rounds"], settings["cases"][run.case])
            arrays = [text and decode_array(text) for text in (run.actions or {}).get(name, ())]
            cells += arrays + [None] * (len(rounds) - len(arrays))
        table[name] = pd.Series(cells, dtype=object)
    return table


def load(*folders: PathLike) -> "pd.DataFrame":
    """Return the rows of results.csv for one or more result folders, as one table.

    Nothing is written. Another game or budget under the same name is renamed, as is a learner with
    other options or from other code. Where releases differ, the column `release` names them.

    >>> import tempfile
    >>> from nash_bench import compare
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     played = compare("linear-cournot", "flat", rounds=2, seeds=1, out=folder)
    ...     load(folder).equals(played)
    True
    """
    if not folders:
        raise InputError('Give load one or more result folders, as in load("first", "second").')
    results = Results.read(*map(as_path, folders))
    return as_frame(results.settings, results.runs)
