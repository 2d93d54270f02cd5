"""The table that many runs make: results.csv, and the same as a data frame."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

from nash_bench.results.joining import Results
from nash_bench.results.runs import COLUMNS, MEASURES, Run, checkpoints, scored_rounds, unpacked
from nash_bench.results.score import ranked_by
from nash_env import InputError
from nash_env.system.storage import PathLike, as_path

if TYPE_CHECKING:
    import pandas as pd


def columns(settings: dict[str, Any]) -> list[str]:
    """Where joined folders come from several releases, a last column names them."""
    releases = {learner.get("release") for learner in settings["learners"]}
    return [*COLUMNS, *["release"] * (len(releases) > 1)]


def as_rows(settings: dict[str, Any], runs: Sequence[Run]) -> Iterator[dict[str, Any]]:
    """In an order that does not depend on how the runs were made."""
    for c, group in groupby(sorted(runs, key=lambda run: run.key), lambda run: run.case):
        case, own = settings["cases"][c], list(group)
        rounds = checkpoints(settings["rounds"], case)
        measure, _ = ranked_by(case, settings["rounds"], own)
        score = dict.fromkeys(scored_rounds(settings["rounds"], case), measure)
        for run in own:
            learner = settings["learners"][run.learner]
            fixed = {name: case[name] for name in ("game", "agents", "cost_noise")}
            fixed |= {"learner": learner["name"], "release": learner.get("release")}
            fixed |= {"seed": run.seed, "status": "failed" if run.failure else "ok", "saw": run.saw}
            curves = {name: run.curve(name, len(rounds)) for name in MEASURES}
            for k, number in enumerate(rounds):
                row = {"round": number, "ranked_by": score.get(number, math.nan)}
                yield fixed | row | {name: curves[name][k] for name in curves}


def as_frame(settings: dict[str, Any], runs: Sequence[Run]) -> "pd.DataFrame":
    """With two more columns, of arrays, if any run kept its actions."""
    import pandas as pd

    table = pd.DataFrame(as_rows(settings, runs), columns=columns(settings))
    for name in ("strategy", "played") if any(run.actions for run in runs) else ():
        kept: list[Any] = []
        for run in sorted(runs, key=lambda run: run.key):
            rounds = checkpoints(settings["rounds"], settings["cases"][run.case])
            own = [text and unpacked(text) for text in (run.actions or {}).get(name, ())]
            kept += own + [None] * (len(rounds) - len(own))
        table[name] = pd.Series(kept, dtype=object)
    return table


def load(*folders: PathLike) -> "pd.DataFrame":
    """The rows of results.csv for one or more result folders, side by side. Nothing is written.

    Another game or budget under the same name is renamed, as is a learner with other options or
    from other code. Where releases differ, the column `release` names them.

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
