"""A result folder: settings.json says what the sweep is, and runs/ holds each finished run."""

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

from nash_bench.results.checking import DAMAGE, check_record, checksum, explained, read_run, require
from nash_bench.results.runs import Delivery, Run, RunKey
from nash_bench.results.versions import our_code, versions
from nash_env import InputError
from nash_env.numerics.arrays import abridged
from nash_env.system.locking import held
from nash_env.system.memory import require_memory
from nash_env.system.storage import PARTIAL_SUFFIX, check_format, write_atomically, write_tree

FORMAT = 4
SETTINGS, REPORT, RESULTS = "settings.json", "report.html", "results.csv"
_RUNS, _POLICIES, _TRAINERS = "runs", "policies", "trainers"
_RUN_KEYS = frozenset(["format", "of", "run", "checksum"])
#: The most that a run takes in memory, as a multiple of its file.
_IN_MEMORY = 4
#: A sweep's cases as its settings would describe them, had it these seeds.
CasesFor = Callable[[list[int]], list[dict[str, Any]]]


@dataclass(frozen=True)
class Folder:
    """`record` is settings.json: format, sweep, command, platform, code, versions and checksum.

    One that has grown adds `filed`, the learners in the order in which files number them, and
    `grown_from`, its cases as fewer seeds described them.
    """

    path: Path
    record: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> "Folder":
        try:
            record = read_record(path / SETTINGS, FORMAT)
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(
                f"{path} is not a result folder: it has no {SETTINGS}. Give the folder that "
                "`nash-env compare` wrote."
            ) from None
        try:
            check_record(record)
            require(record.get("checksum", now := _checksum_of(record)) == now, "it was changed")
        except DAMAGE as error:
            raise InputError(
                f"{path / SETTINGS} does not describe a sweep ({explained(error)}). Restore it, or "
                "use another --out."
            ) from error
        return cls(path, record)

    @property
    def settings(self) -> dict[str, Any]:
        settings: dict[str, Any] = self.record["sweep"]
        return settings

    @property
    def expected(self) -> int:
        """How many runs the whole sweep has."""
        return math.prod(len(self.settings[axis]) for axis in ("cases", "learners", "seeds"))

    @property
    def found(self) -> int:
        """How many runs have their file."""
        return len(self._files())

    @property
    def current(self) -> bool:
        """Whether it was begun with this code. An early folder shows that in its options alone."""
        return bool(self.record.get("code", now := our_code()) == now)

    def finished(self) -> bool:
        """Whether every run is there, and the report too."""
        return self.found == self.expected and (self.path / REPORT).exists()

    def _files(self) -> list[Path]:
        return sorted((self.path / _RUNS).glob("case*.json"), key=lambda file: file.name)

    @cached_property
    def filed(self) -> list[str]:
        return list(self.record.get("filed", self._names))

    @cached_property
    def _names(self) -> list[str]:
        return [learner["name"] for learner in self.settings["learners"]]

    def played(self) -> tuple[set[str], set[int]]:
        """The learners and the seeds that have any run."""
        names = (re.search(r"learner(\d+)-seed(\d+)", file.name) for file in self._files())
        keys = {(int(found[1]), int(found[2])) for found in names if found}
        numbers, seeds = {key[0] for key in keys}, {key[1] for key in keys}
        learners = {name for k, name in enumerate(self.filed) if k in numbers}
        return learners & set(self._names), seeds & set(self.settings["seeds"])

    def _stem(self, key: RunKey) -> str:
        """Return the name, without a suffix, of the files of the run with this `key`."""
        case, learner, seed = key
        return f"case{case}-learner{self.filed.index(self._names[learner])}-seed{seed}"

    def run_file(self, key: RunKey) -> Path:
        """Return where the run with this `key` is stored."""
        return self.path / _RUNS / f"{self._stem(key)}.json"

    def policy_file(self, key: RunKey) -> Path:
        """Return where the policy of the run with this `key` is kept."""
        return self.path / _POLICIES / f"{self._stem(key)}.npz"

    def trainer_folder(self, key: RunKey) -> Path:
        """Return where the trainer of the run with this `key` keeps its own files."""
        return self.path / _TRAINERS / self._stem(key)

    def _stamps(self, run: Run) -> list[list[Any]]:
        """What a run may belong to, so that a file copied in from another sweep is noticed."""
        sweep = self.settings
        return [
            [cases[run.case], sweep["learners"][run.learner], sweep["rounds"]]
            for cases in (sweep["cases"], *self.record.get("grown_from", ()))
        ]

    def store(self, delivery: Delivery) -> None:
        """Write a run's files, and last the run itself, so that a stored run has them all."""
        run = delivery.run
        if delivery.trainer_files:
            shutil.rmtree(self.trainer_folder(run.key), ignore_errors=True)  # of an earlier try
            write_tree(self.trainer_folder(run.key), delivery.trainer_files)
        if delivery.policy_file is not None:
            (self.path / _POLICIES).mkdir(exist_ok=True)
            write_atomically(self.policy_file(run.key), delivery.policy_file)
        (self.path / _RUNS).mkdir(exist_ok=True)
        filed = replace(run, learner=self.filed.index(self._names[run.learner]))
        content = {"format": FORMAT, "of": self._stamps(run)[0], "run": asdict(filed)}
        content["checksum"] = _checksum_of_run(asdict(filed))
        write_atomically(self.run_file(run.key), json.dumps(content) + "\n")

    def runs(self) -> list[Run]:
        """Every finished run."""
        runs, files, seeds = [], self._files(), set(self.settings["seeds"])
        stored = sum(file.stat().st_size for file in files)
        require_memory(_IN_MEMORY * stored, f"Reading the {len(files):,} runs of {self.path}")
        for file in files:
            try:
                runs.append(self._read_run(file, seeds))
            except DAMAGE as error:
                raise InputError(
                    f"Cannot use {file} ({explained(error)}). Delete it, and compare will make "
                    "that run again."
                ) from error
        return runs

    def _read_run(self, file: Path, seeds: set[int]) -> Run:
        """Return the run in `file`. If it is damaged or foreign, raise one of `DAMAGE`."""
        content = json.loads(file.read_bytes())
        check_format(content, FORMAT, "It")
        require(content.keys() <= _RUN_KEYS, "it has an unknown part")
        filed = read_run(content["run"], self.settings)
        found = _checksum_of_run(content["run"])
        require(content.get("checksum", found) == found, "it was changed after it was written")
        run = replace(filed, learner=self._names.index(self.filed[filed.learner]))
        in_its_place = file == self.run_file(run.key) and run.seed in seeds
        require(in_its_place and content["of"] in self._stamps(run), "it belongs to another sweep")
        return run


def _checksum_of_run(stored: dict[str, Any]) -> str:
    """Return the checksum of what a run found. Its file's name vouches for its place."""
    return checksum({key: stored[key] for key in stored.keys() - {"case", "learner", "seed"}})


def _checksum_of(record: dict[str, Any]) -> str:
    """Return the checksum of the parts of settings.json by which runs are read."""
    return checksum([record.get(key) for key in ("sweep", "filed", "grown_from")])


def read_record(file: Path, newest_format: int) -> dict[str, Any]:
    """Read a JSON file of an output folder, unless it is damaged or from a later release."""
    try:
        record: dict[str, Any] = json.loads(file.read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is damaged ({error}). Use another --out.") from error
    check_format(record, newest_format, file)
    return record


@contextmanager
def claim(
    path: Path, settings: dict[str, Any], command: str, cases_for: CasesFor | None = None
) -> Iterator[Folder]:
    """Hold `path` for this sweep. It must be idle, and hold nothing but runs of this sweep."""
    _refuse_other(path, settings, cases_for)  # first, so that no lock is left in someone's folder
    with held(path):
        _refuse_other(path, settings, cases_for)
        for place in (path, path / _RUNS, path / _POLICIES):
            for leftover in place.glob(f".*{PARTIAL_SUFFIX}"):
                leftover.unlink()
        now = versions()
        if (path / SETTINGS).exists():
            if (folder := Folder.read(path)).settings != settings:
                folder = _grown(folder, settings, command)
            seen = [folder.record["versions"], *folder.record.get("resumed_with", [])]
            if now not in seen and folder.found < folder.expected:
                folder.record["resumed_with"] = [*seen[1:], now]
            folder.record.setdefault("code", our_code())
        else:
            machine = f"{platform.system()} {platform.machine()}"
            record = {"format": FORMAT, "command": command, "platform": machine, "code": our_code()}
            folder = Folder(path, record | {"versions": now, "sweep": settings})
        folder.record["checksum"] = _checksum_of(folder.record)
        write_atomically(path / SETTINGS, json.dumps(folder.record, indent=1) + "\n")
        yield folder


def _grown(folder: Folder, settings: dict[str, Any], command: str) -> Folder:
    """No run's file changes, so the one write of settings.json makes the whole step."""
    filed = dict.fromkeys([*folder.filed, *(learner["name"] for learner in settings["learners"])])
    earlier = folder.record.get("grown_from", [])
    if (cases := folder.settings["cases"]) not in (settings["cases"], *earlier):
        earlier = [*earlier, cases]
    changed = {"format": FORMAT, "command": command, "sweep": settings}
    return Folder(folder.path, folder.record | changed | {"filed": [*filed], "grown_from": earlier})


def _differences(folder: Folder, settings: dict[str, Any], cases_for: CasesFor | None) -> list[str]:
    """The parts of `settings` that would leave some run of the folder without a place."""
    stored = folder.settings
    differing = [key for key in settings if stored.get(key) != settings[key]]
    if not (differing and cases_for and "code" in folder.record):  # too early a one to grow
        return differing
    learners, seeds = folder.played()
    kept = [each for each in stored["learners"] if each["name"] in learners]
    fitting = {
        "learners": all(each in settings["learners"] for each in kept),
        "seeds": seeds <= set(settings["seeds"]),
        "cases": "seeds" in differing and cases_for(stored["seeds"]) == stored["cases"],
    }
    return [key for key in differing if not fitting.get(key)]


def _refuse_other(path: Path, settings: dict[str, Any], cases_for: CasesFor | None) -> None:
    if (path / SETTINGS).exists():
        folder = Folder.read(path)
        if differing := _differences(folder, settings, cases_for):
            cases = [*folder.settings["cases"], *settings["cases"]]
            games = "games"
            if len({"keep_policies" in case for case in cases}) > 1:
                games = "choices of keep_policies"
            elif any(case.keys() & {"measure_at", "measures", "keep_actions"} for case in cases):
                games = "games or measures"
            what = " and ".join(differing).replace("cases", games)
            advice = "Use another --out."
            if "code" in folder.record and set(differing) <= {"learners", "seeds"}:
                learners, seeds = (abridged(sorted(each)) for each in folder.played())
                advice += f" To add to it, keep {learners} as they were, and the seeds {seeds}."
            raise InputError(f"{path} holds a different sweep: its {what} differ. {advice}")
        if not folder.current:
            raise InputError(
                f"{path} was begun with other code for nash-env's games and learners, so its runs "
                "cannot be mixed with new ones. Use another --out. `nash-env report` opens it."
            )
    else:
        require_empty(path)


def require_empty(path: Path) -> None:
    if path.is_file():
        raise InputError(f"{path} is a file. Give --out a folder.")
    if path.is_dir() and any(not entry.name.startswith(".") for entry in path.iterdir()):
        raise InputError(f"{path} holds other files. Give --out a new or an empty folder.")


def choose(parent: Path, settings: dict[str, Any]) -> Path:
    """A new folder under `parent`, unless one there holds this same sweep, unfinished and idle."""
    for file in sorted(parent.glob(f"compare-*/{SETTINGS}")):
        with suppress(InputError):
            folder = Folder.read(file.parent)
            if folder.settings == settings and folder.current and not folder.finished():
                with held(folder.path):
                    return folder.path
    numbers = count(1)
    while True:
        with suppress(FileExistsError):
            (path := parent / f"compare-{next(numbers):03}").mkdir(parents=True)
            return path
