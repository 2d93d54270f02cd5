"""Read each learner's outcome on each task from a table of results, and check that it fits."""

import warnings
from collections import defaultdict
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from nash_bench.results.analysis import check_table
from nash_bench.results.ranking import describe_extra_observations
from nash_bench.results.runs import scored_rounds
from nash_bench.suites.baselines import read_baselines
from nash_bench.suites.definitions import Suite, Task
from nash_env import InputError
from nash_env.numerics.arrays import Floats, abridged

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Outcome:
    """How one learner did on one task.

    Attributes:
        scores: the score of each of the suite's seeds, in order. A failed run scores infinity.
        advantages: phrases for what an agent must know, shares with others, or was shown extra.
        options: the learner's options as text, or None if the table does not give them.
    """

    scores: Floats
    advantages: list[str]
    options: str | None

    @property
    def n_failed(self) -> int:
        """The number of runs that have no finite score."""
        return int(np.isinf(self.scores).sum())


def read_outcomes(suite: Suite, table: "pd.DataFrame") -> dict[str, dict[str, Outcome]]:
    """Return the outcomes in a results `table`, by learner and then by the name of a task.

    Raises InputError unless every row belongs to a task of `suite`, and every learner that played
    a task did so with the task's budget and with exactly the suite's seeds. Warns of rows that
    are not from `run_suite`.
    """
    check_table(table)
    if "task" not in table or table["task"].isna().any():
        warnings.warn(
            "These rows are not from run_suite, so their games are taken by name alone. The score "
            "is right only if they are the built-in games, with each seed's own draw.",
            stacklevel=4,
        )
    outcomes: dict[str, dict[str, Outcome]] = defaultdict(dict)
    for case, case_rows in table.groupby(["game", "agents", "cost_noise"], sort=False):
        task = _find_task(suite, *case)
        for learner, rows in case_rows.groupby("learner", sort=False):
            outcomes[str(learner)][task.name] = _read_outcome(suite, task, str(learner), rows)
    return dict(outcomes)


def _find_task(suite: Suite, game: Any, agents: Any, cost_noise: Any) -> Task:
    """Return the task of `suite` that has this `game`, `agents` and `cost_noise`, or raise."""
    for task in suite.tasks:
        if (task.game, task.agents, task.cost_noise) == (game, agents, cost_noise):
            return task
    raise InputError(
        f"The table has rows of {game!r} with {agents} agents and cost noise {cost_noise}, which "
        f"is no task of {suite.name}. Give a table from run_suite({suite.name!r}, ...)."
    )


def _read_outcome(suite: Suite, task: Task, learner: str, rows: "pd.DataFrame") -> Outcome:
    """Return the outcome in the `rows` of one `learner` on one `task` of `suite`.

    Raises InputError if the rows have other seeds or another budget, or lack a part of the score.
    """
    subject = f"{learner} on {task.name}"
    advice = f"Give all of its rows from run_suite({suite.name!r}, ...), and no others."
    seeds = sorted(rows["seed"].unique().tolist())
    if seeds != suite.seeds:
        raise InputError(
            f"{subject} has the seeds {abridged(seeds)}, and the suite's are 0 to "
            f"{suite.n_seeds - 1}. {advice}"
        )
    last_round = rows["round"].max()
    if last_round != task.rounds:
        raise InputError(
            f"{subject} ends at round {last_round:,}, and the task's budget is {task.rounds:,}. "
            f"{advice}"
        )

    scores = _score_by_seed(suite, task, rows)
    if scores is None:
        raise InputError(f"{subject} lacks the {task.measures[0]} that it is scored by. {advice}")
    return Outcome(scores, _read_knowledge(rows), _first_text(rows, "options"))


def _score_by_seed(suite: Suite, task: Task, rows: "pd.DataFrame") -> Floats | None:
    """Return each seed's score on a `task` of `suite`, from one learner's `rows`, as (seeds,).

    A score is the task's measure at the last round. If the game's prices change, it is that
    measure's mean over the second half of the rounds. It is infinite if the run failed or lacks a
    value. Return None if a row is missing, or if the measure was never taken.
    """
    (stored_case,) = read_baselines(suite, task).settings["cases"]
    rounds = scored_rounds(task.rounds, stored_case)
    measure = task.measures[0]
    scored_rows = rows[rows["round"].isin(rounds)].sort_values(["seed", "round"])
    if measure not in rows or len(scored_rows) != suite.n_seeds * len(rounds):
        return None
    is_finished = scored_rows["status"] == "ok"
    if is_finished.any() and rows[measure].isna().all():
        return None
    values = np.where(is_finished & scored_rows[measure].notna(), scored_rows[measure], np.inf)
    return np.asarray(values.reshape(suite.n_seeds, len(rounds)).mean(1))


def _read_knowledge(rows: "pd.DataFrame") -> list[str]:
    """Return phrases for what the learner in these `rows` must know, and for any extras it saw."""
    phrases = (_first_text(rows, "knows") or "not stated").split("; ")
    shown = rows["saw"].dropna().unique() if "saw" in rows else []
    if extras := describe_extra_observations(shown):
        phrases.append(f"also saw {extras}")
    return phrases


def _first_text(rows: "pd.DataFrame", column: str) -> str | None:
    """Return the text in `column` of the first of `rows`, or None if there is no such text."""
    value = rows[column].iloc[0] if column in rows else None
    return value if isinstance(value, str) else None
