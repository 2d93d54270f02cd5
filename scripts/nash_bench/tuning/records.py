"""The files of a tuning folder.

sweep.toml holds the winning settings as a sweep file that `compare` can play. searches.json holds
each search's budget, seeds and ranges. trials.jsonl holds the scores of every candidate, so that an
interrupted search can resume.
"""

import hashlib
import json
import os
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

#: The version of the format of searches.json.
FORMAT = 1
SWEEP_FILE = "sweep.toml"
SEARCHES_FILE = "searches.json"
TRIALS_FILE = "trials.jsonl"


class TuningFolder:
    """Reads what earlier searches left in a tuning folder, and adds new trials and winners to it.

    A folder serves only one game, size, number of rounds and noise level.

    Args:
        folder: the folder's path.
        game: the game as the user gave it: a name, a path or an object.
        sweep_settings: the sweep file's other fixed keys, such as "rounds" and "cost_noise".
        fingerprint: a digest of the game, which tells two games of the same name apart.

    Attributes:
        sweep: the contents of the sweep file.

    Raises:
        InputError: if the folder was tuned for another game or with other settings.
    """

    def __init__(
        self, folder: Path, game: object, sweep_settings: dict[str, Any], fingerprint: str
    ) -> None:
        """Read the sweep file, the searches and the trials that earlier tuning left in `folder`.

        `game` is the game's name, path or object, and `fingerprint` is its digest. `sweep_settings`
        are the sweep file's other fixed keys, such as "rounds". Nothing is written. Raises
        InputError if the folder was tuned for another game, size, number of rounds or noise.
        """
        self._folder = folder
        self._fingerprint = fingerprint
        self.sweep: dict[str, Any] = (
            {"format": toml_file.FORMAT} | _games_entry(game, folder) | sweep_settings
        )
        self.sweep |= self._read_sweep()
        self._searches = self._read_searches()
        self._scores_by_key = self._read_trials()

    def _read_sweep(self) -> dict[str, Any]:
        """Return the contents of the folder's sweep file, or {} if there is none yet.

        Raise InputError if the file's game, size, rounds or noise differ from `self.sweep`'s.
        """
        file = self._folder / SWEEP_FILE
        if not file.exists():
            return {}
        toml_file.load_sweep(file)  # only to raise an error that names any fault in the file
        stored = toml_file.read_toml(file)
        for key in ("games", "agents", "rounds", "cost_noise"):
            # A file without "agents" means the game's own size. Other absent keys fit any value.
            value_if_absent = None if key == "agents" else self.sweep.get(key)
            if stored.get(key, value_if_absent) != self.sweep.get(key):
                difference = "game" if key == "games" else f"setting of {key}"
                raise InputError(f"{file} is for another {difference}. Use another --out.")
        return stored

    def _read_searches(self) -> dict[str, Any]:
        """Return the contents of searches.json: its "format", and a search by learner's name.

        If there is no such file yet, the result has only "format". Raise InputError if an earlier
        search was on a game whose fingerprint differs from that of the game now being tuned.
        """
        searches: dict[str, Any] = {"format": FORMAT}
        file = self._folder / SEARCHES_FILE
        if file.exists():
            searches = read_record(file, FORMAT)
        earlier = (search for search in searches.values() if isinstance(search, dict))
        if any(search.get("game", self._fingerprint) != self._fingerprint for search in earlier):
            raise InputError(
                f"The game has changed since {self._folder} was tuned. Use another --out."
            )
        return searches

    def _read_trials(self) -> dict[str, Scores]:
        """Return the scores of the trials in trials.jsonl, by each trial's key.

        Two kinds are left out, and so are played again: a trial whose line was cut short, and a
        trial that failed, since the cause of the failure may be gone.
        """
        scores_by_key: dict[str, Scores] = {}
        with suppress(FileNotFoundError):
            for line in (self._folder / TRIALS_FILE).read_bytes().splitlines():
                with suppress(ValueError, LookupError, TypeError):
                    trial = json.loads(line)
                    if not isinstance(trial["scores"], str):
                        scores_by_key[trial["key"]] = trial["scores"]
        return scores_by_key

    def stored_winner(self, name: str) -> Options | None:
        """Return the settings that won an earlier search for the learner `name` here, or None."""
        winner: Options | None = self.sweep.get("options", {}).get(name)
        return winner

    def stored_scores(self, trial: dict[str, Any]) -> Scores | None:
        """Return the recorded scores of `trial`, or None if that trial has yet to be played.

        `trial` describes a candidate in full: its learner, options, seeds, game and code.
        """
        return self._scores_by_key.get(_trial_key(trial))

    def add_trial(self, trial: dict[str, Any], scores: Scores) -> None:
        """Keep a candidate's `scores` in memory, and append them to the folder's trials.jsonl.

        `trial` describes the candidate in full, and has at least the keys "learner", "options" and
        "seeds". `scores` has a row for each seed, or is a message that says why the trial failed.
        """
        self._scores_by_key[_trial_key(trial)] = scores
        line = {name: trial[name] for name in ("learner", "options", "seeds")}
        with (self._folder / TRIALS_FILE).open("a", encoding="utf-8") as file:
            file.write("\n" + json.dumps(line | {"scores": scores, "key": _trial_key(trial)}))

    def add_winner(
        self, name: str, winner: Options, search: dict[str, Any], untuned_learners: list[str]
    ) -> None:
        """Write a finished search into searches.json, and its winner into the sweep file.

        Both replace any earlier entry for the learner, in the files and in this object's copies.

        Args:
            name: the learner that was tuned.
            winner: its best settings.
            search: the description of the search, for searches.json.
            untuned_learners: further learners for the sweep file, which play with their defaults.
        """
        self._searches[name] = search | {"game": self._fingerprint}
        lines = ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in self._searches.items())
        write_atomically(self._folder / SEARCHES_FILE, f"{{\n{lines}\n}}\n")

        learners = list(dict.fromkeys([*untuned_learners, *self.sweep.get("learners", []), name]))
        self.sweep |= {
            "learners": learners,
            "options": self.sweep.get("options", {}) | {name: winner},
        }
        write_atomically(self._folder / SWEEP_FILE, tomli_w.dumps(self.sweep))


def _games_entry(game: Any, folder: Path) -> dict[str, list[str]]:
    """Return {"games": [name]}, which names `game` in a sweep file that lies in `folder`.

    A game file is named by its path from `folder`. Return {} for an object in memory, which a sweep
    file cannot name.
    """
    if not isinstance(game, str | os.PathLike):
        return {}
    is_file = game not in GAMES and Path(game).is_file()
    name = _path_from(folder, Path(game)).as_posix() if is_file else str(game)
    if not name.isprintable():
        raise InputError(
            f"The game's name {name!a} holds a character that is not printable UTF-8, so a sweep "
            "file cannot store it. Rename the game's file or folder."
        )
    return {"games": [name]}


def _path_from(folder: Path, file: Path) -> Path:
    """Return the path of `file` relative to `folder`, or else, if impossible, its absolute path."""
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve()))
    except ValueError:  # on Windows, they lie on two drives
        return file.resolve()


def _trial_key(trial: dict[str, Any]) -> str:
    """Return a short digest of the description `trial`, under which its scores are stored."""
    return hashlib.sha256(json.dumps(trial, sort_keys=True).encode()).hexdigest()[:16]
