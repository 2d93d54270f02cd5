"""A suite's table of results: the rows of results.csv, with three more columns."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from nash_bench.results.runs import Run
from nash_bench.results.table import as_frame
from nash_bench.suites.baselines import read_baselines
from nash_bench.suites.definitions import Suite, Task

if TYPE_CHECKING:
    import pandas as pd


def task_rows(task: Task, settings: dict[str, Any], runs: Sequence[Run]) -> "pd.DataFrame":
    """Return the rows of results.csv for the `runs` of a sweep with `settings`, played on `task`.

    Three columns are added. "task" is the task's name, "knows" says what an agent must know and
    whether the agents share a network, and "options" holds the learner's settings as JSON text.
    """
    sharing_a_network = {
        run.learner for run in runs if run.training and run.training["shares_network"]
    }
    knows = {}
    options = {}
    for index, learner in enumerate(settings["learners"]):
        name = learner["name"]
        knows[name] = learner["knows"]
        if index in sharing_a_network:
            knows[name] += "; its agents share one network"
        options[name] = json.dumps(learner["options"], sort_keys=True)

    rows = as_frame(settings, runs)
    return rows.assign(
        task=task.name, knows=rows["learner"].map(knows), options=rows["learner"].map(options)
    )


def baseline_rows(suite: Suite, tasks: Sequence[Task]) -> "pd.DataFrame":
    """Return the rows of the baselines' stored runs on these `tasks` of `suite`, as one table."""
    import pandas as pd

    tables = []
    for task in tasks:
        stored = read_baselines(suite, task)
        tables.append(task_rows(task, stored.settings, stored.runs))
    return pd.concat(tables, ignore_index=True)
