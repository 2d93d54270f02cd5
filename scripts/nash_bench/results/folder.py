"""Create, read and resume a result folder.

Its settings.json describes the sweep, and runs/ holds one file for each finished run. A folder
*grows* when it is resumed with more learners or seeds.
"""

import json
import math
import platform
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any

from nash_bench.results.checking import (
    DAMAGE_ERRORS,
    check_record,
    checksum,
    describe_damage,
    read_run,
    require,
)
from nash_bench.results.runs import Run, RunKey, RunOutput
from nash_bench.results.versions import library_versions, source_digest
from nash_env import InputError
from nash_env.numerics.arrays import abridged
from nash_env.system.locking import lock_folder
from nash_env.system.memory import require_memory
from nash_env.system.storage import PARTIAL_SUFFIX, check_format, write_atomically, write_tree

#: The version of the folder's file format that this release writes.
FORMAT = 4
SETTINGS = "settings.json"
REPORT = "report.html"
RESULTS = "results.csv"
_RUNS_DIR = "runs"
_POLICIES_DIR = "policies"
_TRAINERS_DIR = "trainers"
_RUN_FILE_KEYS = frozenset(["format", "of", "run", "checksum"])
#: A run takes at most this many bytes of memory for each byte of its file.
_MEMORY_PER_FILE_BYTE = 4
#: A function from seeds to the list "cases" that a sweep's settings would have with those seeds.
CasesFor = Callable[[list[int]], list[dict[str, Any]]]


@dataclass(frozen=True)
class Folder:
    """A result folder on disk.

    Attributes:
        path: where the folder is.
        record: the content of settings.json, with the keys format, sweep, command, platform, code,
            versions and checksum. A folder that has grown adds `filed`, the learners' names in the
            order in which the run files number them, and `grown_from`, the descriptions that its
            cases had with fewer seeds.
    """

    path: Path
    record: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> "Folder":
        """Open the result folder at `path`. Raise InputError if settings.json is missing or bad."""
        try:
            record = read_record(path / SETTINGS, FORMAT)
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(
                f"{path} is not a result folder: it has no {SETTINGS}. Give the folder that "
                "`nash-env compare` wrote, or that of one task of a suite."
            ) from None
        try:
            check_record(record)
            actual = _settings_checksum(record)
            require(record.get("checksum", actual) == actual, "it was changed")
        except DAMAGE_ERRORS as error:
            raise InputError(
                f"{path / SETTINGS} does not describe a sweep ({describe_damage(error)}). Restore "
                "it, or use another --out."
            ) from error
        return cls(path, record)

    @property
    def settings(self) -> dict[str, Any]:
        """The sweep's settings, with the keys cases, learners, rounds and seeds."""
        settings: dict[str, Any] = self.record["sweep"]
        return settings

    @property
    def n_expected_runs(self) -> int:
        """The number of runs in the whole sweep, finished or not."""
        return math.prod(len(self.settings[axis]) for axis in ("cases", "learners", "seeds"))

    @property
    def n_stored_runs(self) -> int:
        """The number of run files in the folder."""
        return len(self._run_files())

    @property
    def matches_our_code(self) -> bool:
        """Whether the folder was begun with the installed source code of our games and learners.

        True also for a folder of an early release, which stores no digest of the code. There, only
        the learners' stored options can show a difference.
        """
        installed = source_digest()
        return bool(self.record.get("code", installed) == installed)

    def is_finished(self) -> bool:
        """Return whether the folder holds every run of its sweep, and the report too."""
        return self.n_stored_runs == self.n_expected_runs and (self.path / REPORT).exists()

    def _run_files(self) -> list[Path]:
        """Return the paths of the stored run files, sorted by name."""
        return sorted((self.path / _RUNS_DIR).glob("case*.json"), key=lambda file: file.name)

    @cached_property
    def learners_in_file_order(self) -> list[str]:
        """The learners' names, in the order in which the run files number them.

        In a folder that was resumed with more learners, this order can differ from the order in the
        settings.
        """
        return list(self.record.get("filed", self._learner_names))

    @cached_property
    def _learner_names(self) -> list[str]:
        """The learners' names, in the order of the sweep's settings."""
        return [learner["name"] for learner in self.settings["learners"]]

    def _file_number(self, learner: int) -> int:
        """Return the number in run files of the learner whose index in the settings is `learner`.

        The two can differ once the folder has been resumed with more learners.
        """
        return self.learners_in_file_order.index(self._learner_names[learner])

    def learners_and_seeds_with_runs(self) -> tuple[set[str], set[int]]:
        """Return the names of the sweep's learners that have a run file, and the seeds that do."""
        matches = (re.search(r"learner(\d+)-seed(\d+)", file.name) for file in self._run_files())
        pairs = {(int(match[1]), int(match[2])) for match in matches if match}
        file_numbers = {number for number, _ in pairs}
        seeds = {seed for _, seed in pairs}
        learners = {name for k, name in enumerate(self.learners_in_file_order) if k in file_numbers}
        return learners & set(self._learner_names), seeds & set(self.settings["seeds"])

    def _file_stem(self, key: RunKey) -> str:
        """Return the name, such as "case0-learner1-seed2", of a run's files, without a suffix.

        `key` is (case index, learner index, seed).
        """
        case, learner, seed = key
        return f"case{case}-learner{self._file_number(learner)}-seed{seed}"

    def run_file(self, key: RunKey) -> Path:
        """Return the path of the JSON file for the run with this `key`.

        `key` is (case index, learner index, seed). The path need not exist.
        """
        return self.path / _RUNS_DIR / f"{self._file_stem(key)}.json"

    def policy_file(self, key: RunKey) -> Path:
        """Return the path of the saved policy of the run with this `key`.

        `key` is (case index, learner index, seed). The path need not exist.
        """
        return self.path / _POLICIES_DIR / f"{self._file_stem(key)}.npz"

    def trainer_folder(self, key: RunKey) -> Path:
        """Return the path of the folder for a trainer's own files in the run with this `key`.

        `key` is (case index, learner index, seed). The path need not exist.
        """
        return self.path / _TRAINERS_DIR / self._file_stem(key)

    def _valid_origins(self, run: Run) -> list[list[Any]]:
        """Return each [case, learner, rounds] by which the file of `run` may describe its sweep.

        A run's file stores one under "of". The first is from the settings as they are, and the
        others are from before the folder was resumed with more seeds. A file that was copied in
        from another sweep holds none of these values.
        """
        settings = self.settings
        return [
            [cases[run.case], settings["learners"][run.learner], settings["rounds"]]
            for cases in (settings["cases"], *self.record.get("grown_from", ()))
        ]

    def store(self, output: RunOutput) -> None:
        """Write a finished run into the folder, with its policy and its trainer's files if any.

        The run's own file is written last, so a stored run always has all of its other files.
        """
        run = output.run
        if output.trainer_files:
            # An earlier attempt at this run may have left files.
            shutil.rmtree(self.trainer_folder(run.key), ignore_errors=True)
            write_tree(self.trainer_folder(run.key), output.trainer_files)
        if output.policy_file is not None:
            (self.path / _POLICIES_DIR).mkdir(exist_ok=True)
            write_atomically(self.policy_file(run.key), output.policy_file)

        (self.path / _RUNS_DIR).mkdir(exist_ok=True)
        fields = asdict(replace(run, learner=self._file_number(run.learner)))
        content = {
            "format": FORMAT,
            "of": self._valid_origins(run)[0],
            "run": fields,
            "checksum": _run_checksum(fields),
        }
        write_atomically(self.run_file(run.key), json.dumps(content) + "\n")

    def runs(self) -> list[Run]:
        """Read and return every stored run. Raise InputError if a run's file is damaged."""
        files = self._run_files()
        seeds = set(self.settings["seeds"])
        file_bytes = sum(file.stat().st_size for file in files)
        require_memory(
            _MEMORY_PER_FILE_BYTE * file_bytes, f"Reading the {len(files):,} runs of {self.path}"
        )
        runs = []
        for file in files:
            try:
                runs.append(self._read_run(file, seeds))
            except DAMAGE_ERRORS as error:
                raise InputError(
                    f"Cannot use {file} ({describe_damage(error)}). Delete it, and compare will "
                    "make that run again."
                ) from error
        return runs

    def _read_run(self, file: Path, seeds: set[int]) -> Run:
        """Return the run in `file`, with its learner numbered as in the sweep's settings.

        `seeds` are the sweep's seeds. Raises one of `DAMAGE_ERRORS` if the file is damaged or
        belongs to another sweep.
        """
        content = json.loads(file.read_bytes())
        check_format(content, FORMAT, "The file")
        require(content.keys() <= _RUN_FILE_KEYS, "it has an unknown part")
        stored_run = read_run(content["run"], self.settings)
        actual = _run_checksum(content["run"])
        require(content.get("checksum", actual) == actual, "it was changed after it was written")

        learner_name = self.learners_in_file_order[stored_run.learner]
        run = replace(stored_run, learner=self._learner_names.index(learner_name))
        key_fits = file == self.run_file(run.key) and run.seed in seeds
        require(
            key_fits and content["of"] in self._valid_origins(run), "it belongs to another sweep"
        )
        return run


def _run_checksum(fields: dict[str, Any]) -> str:
    """Return the checksum of a run's stored `fields`, without its case, learner and seed.

    Those three are checked against the name of the run's file instead.
    """
    return checksum({key: fields[key] for key in fields.keys() - {"case", "learner", "seed"}})


def _settings_checksum(record: dict[str, Any]) -> str:
    """Return the checksum of "sweep", "filed" and "grown_from" in the `record` of settings.json.

    These are the parts that are used to read runs.
    """
    return checksum([record.get(key) for key in ("sweep", "filed", "grown_from")])


def read_record(file: Path, newest_format: int) -> dict[str, Any]:
    """Return the content of a JSON `file` in an output folder.

    Raises InputError if the file is not JSON, or unless its "format" is a version number from 1 to
    `newest_format`.
    """
    try:
        record: dict[str, Any] = json.loads(file.read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is damaged ({error}). Use another --out.") from error
    check_format(record, newest_format, file)
    return record


@contextmanager
def claim_folder(
    path: Path, settings: dict[str, Any], command: str, cases_for: CasesFor | None = None
) -> Iterator[Folder]:
    """Lock `path` as the result folder of a sweep, write its settings.json, and yield the folder.

    Half-written files of an interrupted call are deleted. Raises InputError if the folder is in
    use, or if it holds anything other than runs that belong to this sweep.

    Args:
        path: a new or empty folder, or a result folder to resume.
        settings: the sweep's settings.
        command: the command or Python call that asks for the sweep, to be recorded.
        cases_for: a function from seeds to the list "cases" that `settings` would have with them.
            Without it, the folder cannot be resumed with more learners or seeds.
    """
    # Check before locking too, so that no lock file is left in an unrelated folder.
    require_compatible(path, settings, cases_for)
    with lock_folder(path):
        require_compatible(path, settings, cases_for)
        for directory in (path, path / _RUNS_DIR, path / _POLICIES_DIR):
            for partial_file in directory.glob(f".*{PARTIAL_SUFFIX}"):
                partial_file.unlink()

        versions = library_versions()
        if (path / SETTINGS).exists():
            folder = Folder.read(path)
            if folder.settings != settings:
                folder = _with_grown_settings(folder, settings, command)
            recorded_versions = [folder.record["versions"], *folder.record.get("resumed_with", [])]
            if versions not in recorded_versions and folder.n_stored_runs < folder.n_expected_runs:
                folder.record["resumed_with"] = [*recorded_versions[1:], versions]
            folder.record.setdefault("code", source_digest())
        else:
            record = {
                "format": FORMAT,
                "command": command,
                "platform": f"{platform.system()} {platform.machine()}",
                "code": source_digest(),
                "versions": versions,
                "sweep": settings,
            }
            folder = Folder(path, record)

        folder.record["checksum"] = _settings_checksum(folder.record)
        write_atomically(path / SETTINGS, json.dumps(folder.record, indent=1) + "\n")
        yield folder


def _with_grown_settings(folder: Folder, settings: dict[str, Any], command: str) -> Folder:
    """Return a copy of `folder` whose record has the new `settings` and `command`.

    The new sweep has other learners or seeds, and `command` is the call that asks for it. Nothing
    is written. The record keeps the learners' file numbers and the earlier descriptions of the
    cases, so no run's file has to change, and one write of settings.json completes the change.
    """
    new_names = [learner["name"] for learner in settings["learners"]]
    file_order = list(dict.fromkeys([*folder.learners_in_file_order, *new_names]))
    earlier_cases = folder.record.get("grown_from", [])
    stored_cases = folder.settings["cases"]
    if stored_cases not in (settings["cases"], *earlier_cases):
        earlier_cases = [*earlier_cases, stored_cases]
    changes = {
        "format": FORMAT,
        "command": command,
        "sweep": settings,
        "filed": file_order,
        "grown_from": earlier_cases,
    }
    return Folder(folder.path, folder.record | changes)


def _conflicting_keys(
    folder: Folder, settings: dict[str, Any], cases_for: CasesFor | None
) -> list[str]:
    """Return the keys of the new `settings`, such as "seeds", that conflict with a `folder`.

    A key whose value differs is no conflict if every stored run still belongs to the new sweep.
    That exception needs `cases_for`, a function from seeds to the list "cases" that the new
    `settings` would have with them.
    """
    stored = folder.settings
    differing = [key for key in settings if stored.get(key) != settings[key]]
    # A folder with no digest of our code is from a release too early to grow.
    if not (differing and cases_for and "code" in folder.record):
        return differing

    learner_names, seeds = folder.learners_and_seeds_with_runs()
    learners_with_runs = [entry for entry in stored["learners"] if entry["name"] in learner_names]
    is_compatible = {
        "learners": all(entry in settings["learners"] for entry in learners_with_runs),
        "seeds": seeds <= set(settings["seeds"]),
        "cases": "seeds" in differing and cases_for(stored["seeds"]) == stored["cases"],
    }
    return [key for key in differing if not is_compatible.get(key)]


def require_compatible(path: Path, settings: dict[str, Any], cases_for: CasesFor | None) -> None:
    """Raise InputError unless a sweep with these `settings` may write into the folder `path`.

    The folder must be new or empty, or hold runs of this sweep that were made with the same source
    code of nash-env. The sweep may also add learners or seeds if `cases_for` is given, a function
    from seeds to the list "cases" that `settings` would have with them.
    """
    if not (path / SETTINGS).exists():
        require_empty(path)
        return
    folder = Folder.read(path)
    if conflicts := _conflicting_keys(folder, settings, cases_for):
        raise InputError(_describe_conflicts(folder, settings, conflicts))
    if not folder.matches_our_code:
        raise InputError(
            f"{path} was begun with other code for nash-env's games and learners, so its runs "
            "cannot be mixed with new ones. Use another --out. `nash-env report` opens it."
        )


def _describe_conflicts(folder: Folder, settings: dict[str, Any], conflicts: list[str]) -> str:
    """Return the error message for new `settings` whose keys `conflicts` do not fit a `folder`."""
    cases = [*folder.settings["cases"], *settings["cases"]]
    if len({"keep_policies" in case for case in cases}) > 1:
        words_for_cases = "choices of keep_policies"
    elif any(case.keys() & {"measure_at", "measures", "keep_actions"} for case in cases):
        words_for_cases = "games or measures"
    else:
        words_for_cases = "games"
    differences = " and ".join(conflicts).replace("cases", words_for_cases)

    advice = "Use another --out."
    if "code" in folder.record and set(conflicts) <= {"learners", "seeds"}:
        learners, seeds = folder.learners_and_seeds_with_runs()
        advice += (
            f" To add to it, keep {abridged(sorted(learners))} as they were, and the seeds "
            f"{abridged(sorted(seeds))}. After an edit to its code or options, a learner counts "
            "as a different one."
        )
    return f"{folder.path} holds a different sweep: its {differences} differ. {advice}"


def require_empty(path: Path) -> None:
    """Raise InputError if `path` is a file, or a folder with anything but hidden files in it."""
    if path.is_file():
        raise InputError(f"{path} is a file. Give --out a folder.")
    if path.is_dir() and any(not entry.name.startswith(".") for entry in path.iterdir()):
        raise InputError(f"{path} holds other files. Give --out a new or an empty folder.")


def choose_folder(parent: Path, settings: dict[str, Any]) -> Path:
    """Return the path of a result folder under `parent`, for a sweep with these `settings`.

    A folder compare-* that holds the same sweep, unfinished and not in use, is returned to be
    resumed. Otherwise the first free one of compare-001, compare-002, ... is created.
    """
    for file in sorted(parent.glob(f"compare-*/{SETTINGS}")):
        with suppress(InputError):
            folder = Folder.read(file.parent)
            if folder.settings == settings and folder.matches_our_code and not folder.is_finished():
                with lock_folder(folder.path):  # This raises InputError if the folder is in use.
                    return folder.path
    return make_numbered_folder(parent, "compare")


def make_numbered_folder(parent: Path, stem: str) -> Path:
    """Create and return the first of `stem`-001, `stem`-002, ... that is free under `parent`."""
    numbers = count(1)
    while True:
        path = parent / f"{stem}-{next(numbers):03}"
        with suppress(FileExistsError):
            path.mkdir(parents=True)
            return path
