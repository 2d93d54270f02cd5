"""A suite's one score, and the leaderboard that ranks learners by it. Lower is better.

On each task, a learner's *ratio* is its score divided by that of `flat`, clipped to `RATIO_RANGE`.
The suite's score is the geometric mean of these ratios.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from nash_bench.results.statistics import (
    CONFIDENCE_LEVEL,
    RESAMPLES,
    interquartile_mean,
)
from nash_bench.suites.definitions import Suite, find_suite
from nash_bench.suites.outcomes import Outcome, read_outcomes
from nash_bench.suites.rows import baseline_rows
from nash_env.numerics.arrays import Floats
from nash_env.system.importing import is_import_name

if TYPE_CHECKING:
    import pandas as pd

#: The baseline by whose score on each task all others are divided.
REFERENCE = "flat"
#: A ratio is clipped to this range, so that no single task can decide the score. A task that a
#: learner fails, or does not play, gets the upper end.
RATIO_RANGE = (0.001, 10.0)
#: A baseline that was played again counts as reproduced if its scores agree within this share.
_REPRODUCED_TOLERANCE = 1e-6
#: One learner's outcomes, by the name of each task that it played.
Outcomes = Mapping[str, Outcome]


@dataclass(frozen=True)
class Entry:
    """One learner's line in a leaderboard.

    Attributes:
        name: the learner's name.
        score, low, high: the suite's score, and the ends of its 95% interval.
        ratios: the clipped ratio to `flat`, by the name of every task of the suite.
        outcomes: the results behind those ratios, by the name of each task that was played.
        users_tasks: the names of the tasks on which the user played the learner, if any.
        is_stored: whether the learner is a stored baseline.
    """

    name: str
    score: float
    low: float
    high: float
    ratios: dict[str, float]
    outcomes: Outcomes
    users_tasks: tuple[str, ...] = ()
    is_stored: bool = False

    @property
    def knows(self) -> str:
        """What an agent of the learner must know or was shown, on any task, as one text."""
        parts = (part for outcome in self.outcomes.values() for part in outcome.advantages)
        return "; ".join(dict.fromkeys(parts))

    def is_lacking(self, task: str) -> bool:
        """Return whether the learner did not play the named `task`, or failed a run of it."""
        return task not in self.outcomes or self.outcomes[task].n_failed > 0

    @property
    def failures(self) -> str:
        """A phrase that lists the learner's failed runs and the tasks it did not play, or ""."""
        failed = [
            f"{outcome.n_failed} of {len(outcome.scores)} runs on {task}"
            for task, outcome in self.outcomes.items()
            if outcome.n_failed
        ]
        not_played = [task for task in self.ratios if task not in self.outcomes]
        clauses = []
        if failed:
            clauses.append(f"failed in {', '.join(failed)}")
        if not_played:
            clauses.append(f"did not play {', '.join(not_played)}")
        return ", and ".join(clauses)

    @property
    def settings(self) -> str:
        """Whether the learner's options are "the same", differ "by task", or are "not stated"."""
        options = {outcome.options for outcome in self.outcomes.values()}
        if None in options:
            return "not stated"
        return "by task" if len(options) > 1 else "the same"


@dataclass(frozen=True)
class Leaderboard:
    """The `entries` of one `suite`, best first."""

    suite: Suite
    entries: list[Entry]

    def short_name(self, entry: Entry) -> str:
        """Return an `entry`'s name for a paper: "Class" for "module:Class", if that is unique."""
        class_names = [other.name.rpartition(":")[2] for other in self.entries]
        class_name = entry.name.rpartition(":")[2]
        is_clear = is_import_name(entry.name) and class_names.count(class_name) == 1
        return class_name if is_clear else entry.name

    def to_frame(self) -> "pd.DataFrame":
        """Return the leaderboard as the data frame that the function `leaderboard` describes."""
        import pandas as pd

        return pd.DataFrame(
            {"learner": entry.name, "score": entry.score, "low": entry.low, "high": entry.high}
            | entry.ratios
            | {
                "knows": entry.knows,
                "settings": entry.settings,
                "failures": entry.failures or "none",
            }
            for entry in self.entries
        )


def _clipped_ratios(scores: Floats, reference_scores: Floats) -> Floats:
    """Return the interquartile mean of `scores` over that of `reference_scores`, clipped.

    Both have the seeds on their first axis, and the result has the shape of the other axes.
    """
    return np.clip(interquartile_mean(scores) / interquartile_mean(reference_scores), *RATIO_RANGE)


def _geometric_mean(ratios: Floats) -> Floats:
    """Return the geometric mean of `ratios` over their last axis, that of the tasks."""
    # Rounding could put the mean of equal ratios just outside the range.
    return np.asarray(np.clip(np.exp(np.log(ratios).mean(-1)), *RATIO_RANGE))


def _scores_by_seed_and_task(suite: Suite, outcomes: Outcomes) -> Floats:
    """Return a learner's scores as (seeds, tasks). A task with no `outcomes` scores infinity."""
    not_played = np.full(suite.n_seeds, np.inf)
    return np.column_stack(
        [outcomes[name].scores if name in outcomes else not_played for name in suite.task_names]
    )


def _make_entry(suite: Suite, name: str, outcomes: Outcomes, reference: Outcomes) -> Entry:
    """Score the `outcomes` of the learner `name` against those of the `reference`, `flat`.

    Return its entry. The interval is a percentile bootstrap over the seeds of `suite`. One seed
    gives several tasks the same game, start or cars, so a resample takes the same seeds on all
    tasks, for the learner and the reference alike.
    """
    scores = _scores_by_seed_and_task(suite, outcomes)
    reference_scores = _scores_by_seed_and_task(suite, reference)
    ratios = _clipped_ratios(scores, reference_scores)

    drawn_seeds = np.random.default_rng(0).integers(suite.n_seeds, size=(suite.n_seeds, RESAMPLES))
    resampled = _geometric_mean(_clipped_ratios(scores[drawn_seeds], reference_scores[drawn_seeds]))
    low, high = np.quantile(resampled, [(1 - CONFIDENCE_LEVEL) / 2, (1 + CONFIDENCE_LEVEL) / 2])

    ratios_by_task = dict(zip(suite.task_names, ratios.tolist(), strict=True))
    score = float(_geometric_mean(ratios))
    return Entry(name, score, float(low), float(high), ratios_by_task, outcomes)


def _reproduces(played: Outcomes, stored: Outcomes) -> bool:
    """Return whether every seed of every task in `played` has the score that it has in `stored`."""
    return all(
        np.allclose(outcome.scores, stored[task].scores, rtol=_REPRODUCED_TOLERANCE, atol=0)
        for task, outcome in played.items()
    )


def make_leaderboard(suite: Suite, table: "pd.DataFrame | None" = None) -> Leaderboard:
    """Return the leaderboard of the baselines of `suite`, and of any learners in a user's `table`.

    A learner that has a baseline's name shares that baseline's entry if it reproduces its scores.
    Otherwise " (yours)" is added to its name. Raises InputError if `table` does not fit the suite.
    """
    stored = read_outcomes(suite, baseline_rows(suite, suite.tasks))
    played = {} if table is None else read_outcomes(suite, table)

    reference = stored[REFERENCE]
    entries = {
        name: replace(_make_entry(suite, name, outcomes, reference), is_stored=True)
        for name, outcomes in stored.items()
    }
    for name, outcomes in played.items():
        if not (name in stored and _reproduces(outcomes, stored[name])):
            while name in entries:
                name += " (yours)"
            entries[name] = _make_entry(suite, name, outcomes, reference)
        entries[name] = replace(entries[name], users_tasks=tuple(outcomes))
    return Leaderboard(suite, sorted(entries.values(), key=lambda entry: entry.score))


def leaderboard(suite: str, table: "pd.DataFrame | None" = None) -> "pd.DataFrame":
    """Return a suite's leaderboard: a row for each stored baseline and each of yours, best first.

    On each task, a learner's score is divided by `flat`'s, and clipped to between 0.001 and 10. A
    task that it failed or did not play counts as 10. So lower is better, and `flat` scores 1.

    Args:
        suite: "bandit-v1", "nights-v1" or "nights-long-v1".
        table: your learners' rows from `run_suite`. Rows from `compare` are taken with a warning,
            if they have a task's game name, budget and seeds. Any other rows are refused.

    Returns:
        learner; `score`, the geometric mean over the tasks, with its 95% interval from `low` to
        `high`; a column for each task; what an agent `knows`; whether its `settings` are "the
        same" on all tasks or differ "by task"; and its `failures`, with the tasks not played.

    >>> board = leaderboard("nights-v1").set_index("learner")
    >>> bool(board.score["mpc"] < board.score["ippo"] < board.score["flat"] == 1)
    True
    """
    return make_leaderboard(find_suite(suite), table).to_frame()
