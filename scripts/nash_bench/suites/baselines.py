"""Read and write the stored runs of each task's baselines, which ship in the package.

A task's file holds a whole result folder, its settings and its runs, in the form of a joined
folder's joined.json, compressed with xz. The folder's record has one further key, "options": by
baseline, the options with which `compare` plays it again.
"""

import lzma
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from nash_bench.results.checking import DAMAGE_ERRORS, describe_damage
from nash_bench.results.joining import Source, decode_sources, encode_sources
from nash_bench.suites.definitions import Suite, Task
from nash_env import InputError
from nash_env.system.storage import write_atomically

#: The folder that holds a subfolder for each suite, with a file for each task.
STORED_FOLDER = Path(__file__).with_name("stored")


def stored_file(suite: Suite, task: Task) -> Path:
    """Return the path of the file that holds the baselines' runs on one `task` of `suite`."""
    return STORED_FOLDER / suite.name / f"{task.name}.json.xz"


def read_baselines(suite: Suite, task: Task) -> Source:
    """Return the baselines' stored runs on one `task` of `suite`. Raise InputError if damaged."""
    return _read_file(stored_file(suite, task))


@cache
def _read_file(file: Path) -> Source:
    """Return the source in a task's stored `file`. It is cached, so it must not be changed."""
    try:
        (source,) = decode_sources(lzma.decompress(file.read_bytes()))
    except (OSError, lzma.LZMAError, *DAMAGE_ERRORS) as error:
        raise InputError(
            f"Cannot read the baselines in {file} ({describe_damage(error)}). Install nash-env "
            "again."
        ) from error
    return source


def baseline_options(baselines: Source) -> dict[str, dict[str, Any]]:
    """Return, by name, the options that the stored `baselines` played with, if they had any."""
    return dict(baselines.record["options"])


def write_baselines(
    suite: Suite, task: Task, runs: Source, options: Mapping[str, Mapping[str, Any]]
) -> None:
    """Store `runs` as the baselines of one `task` of `suite`, in place of any earlier ones.

    `options` are those that `compare` was given, by learner.
    """
    command = suite.command(task, [learner["name"] for learner in runs.settings["learners"]])
    record = runs.record | {"command": command, "options": options}
    text = encode_sources([replace(runs, name=suite.name, record=record)])
    file = stored_file(suite, task)
    file.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(file, lzma.compress(text.encode()))
    _read_file.cache_clear()
