"""`run_suite`, which plays a user's learners on every task of a suite."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from nash_agents.registry import LearnerLike
from nash_bench.comparing import require_folder_for_policies, warnings_about_runs
from nash_bench.engine.dispatch import run_sweep
from nash_bench.results.folder import Folder, claim_folder
from nash_bench.results.joining import Results, sources_in
from nash_bench.suites.definitions import Suite, find_suite
from nash_bench.suites.folder import require_room_for_plans, require_suite_folder, with_begun_tasks
from nash_bench.suites.planning import TaskPlan, choose_tasks, plan_suite
from nash_bench.suites.rows import baseline_rows, task_rows
from nash_bench.suites.scoring import make_leaderboard
from nash_bench.sweeps.sweep import Options, as_list
from nash_env.numerics.arrays import as_count
from nash_env.system.storage import PathLike, as_path

if TYPE_CHECKING:
    import pandas as pd


def run_suite(
    suite: str,
    learners: LearnerLike | Sequence[LearnerLike] | None = None,
    out: PathLike | None = None,
    *,
    tasks: str | Sequence[str] | None = None,
    options: Options | None = None,
    task_options: Mapping[str, Options] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    keep_policies: bool = False,
) -> "pd.DataFrame":
    """Play your learners on a benchmark suite, and return their results for `leaderboard`.

    The suite fixes the games, the budgets and the seeds. A learner is left out of a task that it
    cannot play, with a warning, and the leaderboard counts that task as failed.

    Args:
        suite: "bandit-v1", "nights-v1" or "nights-long-v1".
        learners: names, "module:Class" or classes, as in `compare`. A baseline's name plays with
            that baseline's stored settings. With None, nothing is played, and the baselines' stored
            rows are returned.
        out: a folder for the leaderboard as CSV, Markdown, LaTeX and a figure, and for each task's
            runs and report. The same call resumes. With None, nothing is written.
        tasks: the names of the tasks to play; by default, all. Any that were begun in `out` are
            added, and the others count as failed.
        options: a table of options for each learner, by the learner's name, for all tasks.
        task_options: further such `options` for single tasks, by the task's name.
        jobs, scheduler, progress, keep_policies: as in `compare`.

    Returns:
        The rows of results.csv. Three more columns give the `task`, what the learner `knows`, and
        its `options`.

    >>> from nash_bench import leaderboard
    >>> table = run_suite("bandit-v1", ["random"], tasks=["kelly"])
    >>> board = leaderboard("bandit-v1", table).set_index("learner")
    >>> board.loc["random", ["kelly", "paper"]].astype(float).round(1).tolist()
    [1.4, 10.0]
    """
    definition = find_suite(suite)
    chosen_tasks = choose_tasks(definition, tasks)
    will_play = learners is not None or bool(options or task_options)
    path = None if out is None else as_path(out)
    require_folder_for_policies(keep_policies, path)
    jobs = None if jobs is None else as_count(jobs, "jobs")
    if path:
        require_suite_folder(path, definition, will_play)

    table = None
    if will_play:
        players = [] if learners is None else as_list(learners, "learners")
        all_tasks = with_begun_tasks(chosen_tasks, path, definition)
        plans = plan_suite(definition, all_tasks, players, options, task_options, keep_policies)
        if path:
            require_room_for_plans(path, plans)
        table = play_plans(definition, plans, path, jobs, scheduler, progress)
    if path:
        from nash_bench.suites.writing import write_leaderboard

        write_leaderboard(make_leaderboard(definition, table), path)
    return baseline_rows(definition, chosen_tasks) if table is None else table


def play_plans(
    suite: Suite,
    plans: Sequence[TaskPlan],
    out: Path | None,
    jobs: int | None,
    scheduler: str | None,
    progress: bool,
) -> "pd.DataFrame":
    """Play the `plans` for the tasks of `suite` in turn, and return all their rows as one table.

    With a folder `out`, each task's runs are stored in a subfolder, and stored ones are reused. The
    task's report is written there too. The runs are played by `jobs` worker processes (None for all
    cores), or by the Dask `scheduler` at that address. `progress` shows a bar on a terminal.

    Call `require_room_for_plans` first, so that a conflict in any task's folder shows before
    anything is written.
    """
    import pandas as pd

    tables = []
    with ExitStack() as stack:
        folders = [_claim_task_folder(stack, suite, plan, out) if out else None for plan in plans]
        for number, (plan, folder) in enumerate(zip(plans, folders, strict=True), 1):
            label = f"{plan.task.name} ({number} of {len(plans)})"
            runs = run_sweep(plan.sweep, folder, jobs, scheduler, progress, label)
            if folder:
                _write_report_with_baselines(plan, folder)
            for warning in warnings_about_runs(plan.sweep, runs):
                warnings.warn(f"On {plan.task.name}: {warning}", type(warning), stacklevel=3)
            tables.append(task_rows(plan.task, plan.sweep.settings, runs))
    return pd.concat(tables, ignore_index=True)


def _claim_task_folder(stack: ExitStack, suite: Suite, plan: TaskPlan, out: Path) -> Folder:
    """Lock and return the result folder under `out` for one `plan` of `suite`, until `stack` ends.

    Raises InputError if that folder is in use, or holds another sweep.
    """
    command = suite.command(plan.task, [entrant.name for entrant in plan.sweep.entrants])
    path = out / plan.task.name
    return stack.enter_context(
        claim_folder(path, plan.sweep.settings, command, plan.sweep.cases_for)
    )


def _write_report_with_baselines(plan: TaskPlan, folder: Folder) -> None:
    """Write into a task's `folder` the report of its runs beside the baselines of its `plan`."""
    from nash_bench.report.writing import write_report

    (played,) = sources_in(folder.path)
    write_report(Results([replace(played, name="yours"), plan.baselines]), folder.path)
