"""The command that plays a benchmark suite, and prints its leaderboard."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nash_bench.cli import values
from nash_bench.cli.compare import Jobs, KeepPolicies, Scheduler, advising_to_resume, option
from nash_bench.report.terminal import print_text, show_table
from nash_bench.report.text_table import Table
from nash_bench.results.folder import REPORT, SETTINGS, Folder
from nash_bench.suites.definitions import SUITES, Suite, Task, find_suite
from nash_bench.suites.folder import (
    LEADERBOARD_STEM,
    choose_suite_folder,
    require_room_for_plans,
    require_suite_folder,
    with_begun_tasks,
)
from nash_bench.suites.planning import TaskPlan, choose_tasks, plan_suite
from nash_bench.suites.playing import play_plans
from nash_bench.suites.scoring import make_leaderboard
from nash_bench.suites.tables import tabulate_leaderboard
from nash_bench.sweeps.sweep import option_names
from nash_bench.sweeps.toml_file import load_sweep
from nash_bench.tuning.records import SWEEP_FILE
from nash_env import InputError

if TYPE_CHECKING:
    import pandas as pd


def suite(
    name: Annotated[
        str | None,
        typer.Argument(help=f"{', '.join(SUITES)}. Default: list them.", metavar="SUITE"),
    ] = None,
    learners: Annotated[
        list[str] | None, option("Yours as module:Class, or names. Default: none.", "A,B,C")
    ] = None,
    tasks: Annotated[
        list[str] | None, option("Play only these; the rest count as failed. Default: all.", "A,B")
    ] = None,
    options: Annotated[
        Path | None,
        option(
            "A sweep file with the learners' options, or a folder that holds TASK/sweep.toml.",
            "PATH",
        ),
    ] = None,
    out: Annotated[
        Path | None, option("The folder for runs and figures. Default: in results/.", "DIR")
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    keep_policies: KeepPolicies = False,
) -> None:
    """Play `learners` on the suite `name`, and print its leaderboard with them in place.

    With no learners, the stored leaderboard is printed. After any interruption, the same command
    finishes what is missing.

    Example: nash-env suite nights-v1 --learners my_module:Mine
    """
    names = values.split_names(learners)
    if not names and (tasks or options or keep_policies):
        raise InputError("--tasks, --options and --keep-policies need --learners to play.")
    if name is None:
        if names or out:
            raise InputError(f"Name a suite: {', '.join(SUITES)}.")
        show_table(_tabulate_suites())
        return

    chosen_suite = find_suite(name)
    if out:
        require_suite_folder(out, chosen_suite, will_play=bool(names))
    table = None
    if names:
        chosen_tasks = choose_tasks(chosen_suite, values.split_names(tasks))
        chosen_tasks = with_begun_tasks(chosen_tasks, out, chosen_suite)
        common_options, task_options = _read_options(options, chosen_tasks, names)
        plans = plan_suite(
            chosen_suite, chosen_tasks, names, common_options, task_options, keep_policies
        )
        out = out or choose_suite_folder(Path("results"), chosen_suite, plans)
        require_room_for_plans(out, plans)
        _note_stored_runs(out, plans)
        with advising_to_resume(out):
            table = play_plans(chosen_suite, plans, out, jobs, scheduler, progress=True)
    _show_leaderboard(chosen_suite, table, out)
    if table is not None and (table["status"] != "ok").all():
        raise InputError("Every run failed, for the reasons above.")


def _tabulate_suites() -> Table:
    """Return a table of the suites, with what each is, its number of seeds, and its tasks."""
    rows = [
        [entry.name, entry.summary, str(entry.n_seeds), ", ".join(entry.task_names)]
        for entry in SUITES.values()
    ]
    return Table("Suites", ["Name", "What it is", "Seeds", "Tasks"], rows)


def _read_options(
    path: Path | None, tasks: Sequence[Task], learners: Sequence[str]
) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """Return `run_suite`'s `options` and `task_options` for `learners`, as found at `path`.

    A sweep file gives options for all tasks, as does a folder's own sweep.toml. A folder's
    subfolders give them by task. A warning names each learner that gets none on some of `tasks`,
    and InputError is raised if no learner gets any.
    """
    if path is None:
        return {}, {}
    common_file = path / SWEEP_FILE if path.is_dir() else path
    task_files = sorted(path.glob(f"*/{SWEEP_FILE}"))
    task_options = {file.parent.name: _options_in(file, learners) for file in task_files}
    common_options = {}
    if common_file.exists() or not task_files:
        common_options = _options_in(common_file, learners)

    if not common_options and not any(task_options.values()):
        raise InputError(
            f"{path} has no options for {', '.join(learners)}. Give --options a sweep file with a "
            "table of options under the learner's name, or a folder with such a file for each "
            f"task, as in {tasks[0].name}/{SWEEP_FILE}."
        )
    for name in option_names(learners):
        lacking = [task.name for task in tasks if name not in task_options.get(task.name, {})]
        if lacking and name not in common_options:
            warnings.warn(
                f"{path} has no options for {name} on {', '.join(lacking)}.", stacklevel=2
            )
    return common_options, task_options


def _note_stored_runs(out: Path, plans: Sequence[TaskPlan]) -> None:
    """Print how many runs of the `plans` the folder `out` holds already, if it holds any."""
    folders = [out / plan.task.name for plan in plans]
    n_stored = sum(
        Folder.read(path).n_stored_runs for path in folders if (path / SETTINGS).exists()
    )
    if n_stored:
        print_text(f"{out} already holds {n_stored} runs, which are not played again.", stderr=True)


def _options_in(sweep_file: Path, learners: Sequence[str]) -> dict[str, Any]:
    """Return the tables of options in `sweep_file` for any of `learners`. The rest is not used."""
    tables = load_sweep(sweep_file).get("options", {})
    if not isinstance(tables, dict):
        raise InputError(f"In {sweep_file}, options must hold a table for each learner.")
    return {name: tables[name] for name in option_names(learners) if name in tables}


def _show_leaderboard(chosen_suite: Suite, table: "pd.DataFrame | None", out: Path | None) -> None:
    """Print the leaderboard of `chosen_suite`, with the learners of any results `table` in place.

    If `out` is a folder, the leaderboard's files are written there, and their paths are printed.
    """
    board = make_leaderboard(chosen_suite, table)
    show_table(tabulate_leaderboard(board, marks_users=True))
    if out is None:
        return
    from nash_bench.suites.writing import write_leaderboard

    write_leaderboard(board, out)
    stem = out / LEADERBOARD_STEM
    print_text(f"\nFor a paper: {stem}.tex and {stem}.pdf\nNumbers: {stem}.csv")
    if table is not None:
        print_text(f"Reports: {out / table['task'].iloc[0] / REPORT}, and so on for each task")
