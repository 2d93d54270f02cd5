"""A suite's folder, which holds a result folder for each task, and the leaderboard's files."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from nash_bench.results.folder import (
    SETTINGS,
    Folder,
    make_numbered_folder,
    require_compatible,
    require_empty,
)
from nash_bench.suites.definitions import Suite, Task
from nash_bench.suites.planning import TaskPlan
from nash_env import InputError

#: The leaderboard's files have this name, with several suffixes.
LEADERBOARD_STEM = "leaderboard"


def _begun_tasks(path: Path, suite: Suite) -> list[Task]:
    """Return the tasks of `suite` that have a result folder under `path`."""
    return [task for task in suite.tasks if (path / task.name / SETTINGS).exists()]


def _holds_leaderboard(path: Path, suite: Suite) -> bool:
    """Return whether a leaderboard of `suite` was written into the folder `path`."""
    markdown = path / f"{LEADERBOARD_STEM}.md"
    return markdown.is_file() and markdown.read_bytes().startswith(f"{suite.name},".encode())


def require_suite_folder(path: Path, suite: Suite, will_play: bool) -> None:
    """Raise InputError unless a leaderboard of `suite` may be written into the folder `path`.

    The folder must be new or empty, or hold runs or a leaderboard of that suite. It may hold runs
    only if the caller `will_play` learners, since the new leaderboard would otherwise lack them.
    """
    if _begun_tasks(path, suite):
        if not will_play:
            raise InputError(
                f"{path} holds runs, which a leaderboard of the baselines alone would leave out. "
                "Name their learners again, which plays nothing twice, or use another --out."
            )
    elif not _holds_leaderboard(path, suite):
        require_empty(path)


def require_room_for_plans(path: Path, plans: Sequence[TaskPlan]) -> None:
    """Raise InputError if a task's folder under `path` holds runs that do not fit its plan."""
    for plan in plans:
        require_compatible(path / plan.task.name, plan.sweep.settings, plan.sweep.cases_for)


def with_begun_tasks(tasks: Sequence[Task], path: Path | None, suite: Suite) -> list[Task]:
    """Return `tasks`, and any others of `suite` that were begun in the folder `path`.

    Playing those too keeps them on the folder's leaderboard, and keeps other code out of it.
    """
    begun = _begun_tasks(path, suite) if path else []
    return [task for task in suite.tasks if task in tasks or task in begun]


def choose_suite_folder(parent: Path, suite: Suite, plans: Sequence[TaskPlan]) -> Path:
    """Return a folder under `parent` in which to play the `plans` for the tasks of `suite`.

    A folder that holds a part of these plans, and nothing else, is returned to be resumed.
    Otherwise the first free one of nights-v1-001, nights-v1-002, ... is created.
    """
    for path in sorted(parent.glob(f"{suite.name}-[0-9]*")):
        with suppress(InputError):
            if _can_resume(path, suite, plans):
                return path
    return make_numbered_folder(parent, suite.name)


def _can_resume(path: Path, suite: Suite, plans: Sequence[TaskPlan]) -> bool:
    """Return whether the folder `path` holds some runs of the `plans` for `suite`, but not all.

    It must hold no other task, and must have been begun with the same learners and code.
    """
    settings_by_task = {plan.task: plan.sweep.settings for plan in plans}
    folders = {task: Folder.read(path / task.name) for task in _begun_tasks(path, suite)}
    all_fit = all(
        folder.settings == settings_by_task.get(task) and folder.matches_our_code
        for task, folder in folders.items()
    )
    n_finished = sum(folder.is_finished() for folder in folders.values())
    is_finished = n_finished == len(plans) and _holds_leaderboard(path, suite)
    return bool(folders) and all_fit and not is_finished
