"""A suite's folder, which holds a result folder for each task, and the leaderboard's files."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path

from nash_bench.results.folder import Folder
from nash_bench.suites.definitions import Suite
from nash_bench.suites.planning import TaskPlan
from nash_env import InputError

#: The leaderboard's files have this name, with several suffixes.
LEADERBOARD_STEM = "leaderboard"


def require_suite_folder(path: Path, suite: Suite, will_play: bool) -> None:
    """Raise InputError unless a leaderboard of `suite` may be written into the folder `path`.

    The folder may hold only hidden files, an earlier leaderboard, and folders named after the
    suite's tasks. It may hold the last only if the caller `will_play` learners, since otherwise
    the new leaderboard would drop the learners of those folders.
    """
    if path.is_file():
        raise InputError(f"{path} is a file. Give --out a folder.")
    for entry in sorted(path.glob("[!.]*")):
        is_task = entry.name in suite.task_names
        if is_task and not will_play:
            raise InputError(
                f"{path} holds runs, which a leaderboard of the baselines alone would leave out. "
                "Name their learners again, which plays nothing twice, or use another --out."
            )
        if not is_task and entry.stem != LEADERBOARD_STEM:
            raise InputError(
                f"{path} holds {entry.name}, which is no part of {suite.name}. Give --out a new "
                "or an empty folder."
            )


def choose_suite_folder(parent: Path, suite: Suite, plans: Sequence[TaskPlan]) -> Path:
    """Return a folder under `parent` in which to play the `plans` for the tasks of `suite`.

    A folder that was begun with the same learners and code is returned, to be resumed. Otherwise
    the first free one of nights-v1-001, nights-v1-002, ... is created.
    """
    for path in sorted(parent.glob(f"{suite.name}-[0-9]*")):
        begun = [plan for plan in plans if (path / plan.task.name).exists()]
        if begun and all(_holds_sweep_of(plan, path / plan.task.name) for plan in begun):
            return path

    numbers = count(1)
    while True:
        path = parent / f"{suite.name}-{next(numbers):03}"
        with suppress(FileExistsError):
            path.mkdir(parents=True)
            return path


def _holds_sweep_of(plan: TaskPlan, path: Path) -> bool:
    """Return whether the result folder at `path` holds the sweep of `plan`, from the same code."""
    with suppress(InputError):
        folder = Folder.read(path)
        return folder.settings == plan.sweep.settings and folder.matches_our_code
    return False
