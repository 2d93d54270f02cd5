"""A result folder: settings.json says what the sweep is, and runs/ holds each finished run."""

import json
import math
import platform
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from itertools import count
from pathlib import Path
from typing import Any

from nash_bench.results.runs import Run
from nash_bench.results.versions import our_code, versions
from nash_env import InputError
from nash_env.system.locking import held
from nash_env.system.memory import require_memory
from nash_env.system.storage import PARTIAL_SUFFIX, check_format, write_atomically

FORMAT = 3
SETTINGS, REPORT, RESULTS = "settings.json", "report.html", "results.csv"
_RUNS = "runs"
#: The most that a run takes in memory, as a multiple of its file.
_IN_MEMORY = 4


@dataclass(frozen=True)
class Folder:
    """`record` is settings.json: format, sweep, command, platform, code and versions."""

    path: Path
    record: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> "Folder":
        try:
            record = json.loads((path / SETTINGS).read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(
                f"{path} is not a result folder: it has no {SETTINGS}. Give the folder that "
                "`nash-env compare` wrote."
            ) from None
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"{path / SETTINGS} is damaged ({error}). Use another --out."
            ) from error
        check_format(record, FORMAT, path / SETTINGS)
        if not {"sweep", "command", "versions"} <= record.keys():
            raise InputError(f"{path / SETTINGS} does not describe a sweep. Use another --out.")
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

    def _file(self, run: Run) -> Path:
        return self.path / _RUNS / "case{}-learner{}-seed{}.json".format(*run.key)

    def _stamp(self, run: Run) -> list[Any]:
        """What a run belongs to, so that a file copied in from another sweep is noticed."""
        sweep = self.settings
        return [sweep["cases"][run.case], sweep["learners"][run.learner], sweep["rounds"]]

    def store(self, run: Run) -> None:
        (self.path / _RUNS).mkdir(exist_ok=True)
        content = {"format": FORMAT, "of": self._stamp(run), "run": asdict(run)}
        write_atomically(self._file(run), json.dumps(content) + "\n")

    def runs(self) -> list[Run]:
        """Every finished run."""
        runs, files, seeds = [], self._files(), set(self.settings["seeds"])
        stored = sum(file.stat().st_size for file in files)
        require_memory(_IN_MEMORY * stored, f"Reading the {len(files):,} runs of {self.path}")
        for file in files:
            try:
                content = json.loads(file.read_bytes())
                check_format(content, FORMAT, "It")
                run = Run(**content["run"])
                if (
                    content["of"] != self._stamp(run)
                    or file != self._file(run)
                    or run.seed not in seeds
                ):
                    raise ValueError("it belongs to another sweep")
            except (ValueError, TypeError, LookupError, RecursionError) as error:
                raise InputError(
                    f"Cannot use {file} ({error}). Delete it, and compare will make that run again."
                ) from error
            runs.append(run)
        return runs


@contextmanager
def claim(path: Path, settings: dict[str, Any], command: str) -> Iterator[Folder]:
    """Hold `path` for this sweep. It must be new, empty, or this same sweep's, and not in use."""
    _refuse_other(path, settings)  # first, so that not even a lock is left in someone's folder
    with held(path):
        _refuse_other(path, settings)
        for place in (path, path / _RUNS):
            for leftover in place.glob(f".*{PARTIAL_SUFFIX}"):
                leftover.unlink()
        now = versions()
        if (path / SETTINGS).exists():
            folder = Folder.read(path)
            seen = [folder.record["versions"], *folder.record.get("resumed_with", [])]
            if now not in seen and folder.found < folder.expected:
                folder.record["resumed_with"] = [*seen[1:], now]
            folder.record.setdefault("code", our_code())
        else:
            machine = f"{platform.system()} {platform.machine()}"
            record = {"format": FORMAT, "command": command, "platform": machine, "code": our_code()}
            folder = Folder(path, record | {"versions": now, "sweep": settings})
        write_atomically(path / SETTINGS, json.dumps(folder.record, indent=1) + "\n")
        yield folder


def _refuse_other(path: Path, settings: dict[str, Any]) -> None:
    if (path / SETTINGS).exists():
        folder = Folder.read(path)
        if differing := [key for key in settings if folder.settings.get(key) != settings[key]]:
            what = " and ".join(differing).replace("cases", "games")
            raise InputError(
                f"{path} holds a different sweep: its {what} differ. Use another --out."
            )
        if not folder.current:
            raise InputError(
                f"{path} was begun with other code for nash-env's games and learners, so its runs "
                "cannot be mixed with new ones. Use another --out. `nash-env report` opens it."
            )
    elif path.is_file():
        raise InputError(f"{path} is a file. Give --out a folder.")
    elif path.is_dir() and any(not entry.name.startswith(".") for entry in path.iterdir()):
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
