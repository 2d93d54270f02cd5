"""A tuning folder: the winners as a sweep file, what each search was, and every trial."""

import hashlib
import json
import os
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

from nash_bench.results.folder import read_record
from nash_bench.sweeps import toml_file
from nash_bench.tuning.drawing import Options
from nash_bench.tuning.scoring import Scores
from nash_env import GAMES, InputError
from nash_env.system.storage import write_atomically

FORMAT = 1
SWEEP_FILE, SEARCHES_FILE, TRIALS_FILE = "sweep.toml", "searches.json", "trials.jsonl"


class Records:
    """`setting` holds the sweep's games and its other fixed keys. Two settings are never mixed,
    nor two games of one name: `identity` tells them apart.
    """

    def __init__(self, folder: Path, game: object, setting: dict[str, Any], identity: str) -> None:
        self._folder, self._identity = folder, identity
        self.sweep: dict[str, Any] = {"format": toml_file.FORMAT} | _naming(game, folder) | setting
        if (file := folder / SWEEP_FILE).exists():
            toml_file.load_sweep(file)  # which names any fault in it
            found = tomllib.loads(file.read_text("utf-8-sig"))
            for key in ("games", "agents", "rounds", "cost_noise"):
                unsaid = None if key == "agents" else self.sweep.get(key)  # the game's own size
                if found.get(key, unsaid) != self.sweep.get(key):
                    what = "game" if key == "games" else f"setting of {key}"
                    raise InputError(f"{file} is for another {what}. Use another --out.")
            self.sweep |= found
        self._searches: dict[str, Any] = {"format": FORMAT}
        if (file := folder / SEARCHES_FILE).exists():
            self._searches = read_record(file, FORMAT)
        earlier = (each for each in self._searches.values() if isinstance(each, dict))
        if any(each.get("game", identity) != identity for each in earlier):
            raise InputError(f"The game has changed since {folder} was tuned. Use another --out.")
        self._trials: dict[str, Scores] = {}
        with suppress(FileNotFoundError):
            for line in (folder / TRIALS_FILE).read_bytes().splitlines():
                with suppress(ValueError, LookupError, TypeError):  # cut short, and so played again
                    trial = json.loads(line)
                    if not isinstance(trial["scores"], str):  # a failure's cause may be gone
                        self._trials[trial["key"]] = trial["scores"]

    def winner(self, name: str) -> Options | None:
        """That of an earlier search in this folder."""
        found: Options | None = self.sweep.get("options", {}).get(name)
        return found

    def recall(self, trial: dict[str, Any]) -> Scores | None:
        return self._trials.get(_key(trial))

    def note(self, trial: dict[str, Any], scores: Scores) -> None:
        self._trials[_key(trial)] = scores
        line = {name: trial[name] for name in ("learner", "options", "seeds")}
        with (self._folder / TRIALS_FILE).open("a", encoding="utf-8") as file:
            file.write("\n" + json.dumps(line | {"scores": scores, "key": _key(trial)}))

    def add(self, name: str, winner: Options, search: dict[str, Any], beside: list[str]) -> None:
        """`beside` are learners that the sweep plays with their defaults."""
        self._searches[name] = search | {"game": self._identity}
        lines = ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in self._searches.items())
        write_atomically(self._folder / SEARCHES_FILE, f"{{\n{lines}\n}}\n")
        learners = list(dict.fromkeys([*beside, *self.sweep.get("learners", []), name]))
        self.sweep |= {
            "learners": learners,
            "options": self.sweep.get("options", {}) | {name: winner},
        }
        write_atomically(self._folder / SWEEP_FILE, tomli_w.dumps(self.sweep))


def _naming(game: Any, folder: Path) -> dict[str, list[str]]:
    """The key of a sweep file in `folder` that names `game`. An object in memory has none."""
    if not isinstance(game, str | os.PathLike):
        return {}
    is_file = game not in GAMES and Path(game).is_file()
    name = _path_from(folder, Path(game)).as_posix() if is_file else str(game)
    if not name.isprintable():
        raise InputError(f"A sweep file is UTF-8, and cannot name {name!a}. Rename it.")
    return {"games": [name]}


def _path_from(folder: Path, file: Path) -> Path:
    """Return a path that leads from `folder` to `file`, and that is relative if it can be."""
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve()))
    except ValueError:  # on Windows, they lie on two drives
        return file.resolve()


def _key(trial: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(trial, sort_keys=True).encode()).hexdigest()[:16]
