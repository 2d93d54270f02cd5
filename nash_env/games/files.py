"""Game files: a charging game as JSON."""

import json
from pathlib import Path
from typing import Any

from nash_env.errors import InputError, require_known
from nash_env.games.charging import ChargingGame
from nash_env.numerics.arrays import abridged
from nash_env.system.memory import require_memory
from nash_env.system.storage import PathLike, as_path, check_format, write_atomically

FORMAT = 1
LARGEST_FILE = 2**30
_REQUIRED = ("Q", "C", "c", "upper", "energy")
_OPTIONAL = ("start", "period_hours")


def save_game(game: ChargingGame, path: PathLike) -> None:
    """Write `game` to a file that `load_game` reads back exactly."""
    if not isinstance(game, ChargingGame):
        raise InputError(
            f"Only a ChargingGame can be saved, not {game!r}. Keep any other game as a function "
            "that builds it, and name that as module:function."
        )
    fields: dict[str, Any] = {"format": FORMAT, "kind": "charging"}
    fields |= {name: getattr(game, name).tolist() for name in _REQUIRED}
    if game.upper.min() == game.upper.max():
        fields["upper"] = game.upper.max().item()
    fields |= {name: value for name in _OPTIONAL if (value := getattr(game, name)) is not None}
    write_atomically(path, json.dumps(fields, separators=(",", ":")) + "\n")


def load_game(path: PathLike) -> ChargingGame:
    """Read a game file. The game is named after the file."""
    file = as_path(path)
    fields = _read(file)
    check_format(fields, FORMAT, file)
    try:
        if fields.get("kind") != "charging":
            raise InputError(f'"kind" must be "charging", not {abridged(fields.get("kind"))}.')
        require_known("field", fields, ("format", "kind", *_REQUIRED, *_OPTIONAL))
        if missing := [name for name in _REQUIRED if name not in fields]:
            raise InputError(f"The field {missing[0]!r} is missing.")
        for name in _REQUIRED:
            _refuse_truth_values(fields[name], name)
        game = ChargingGame(**{name: fields.get(name) for name in _REQUIRED + _OPTIONAL})
    except InputError as error:
        raise InputError(f"{file}: {error}") from error
    except RecursionError as error:
        raise InputError(f"{file}: Its lists are nested too deeply.") from error
    game.name = file.name.removesuffix(".json").removesuffix(".game")
    return game


def _read(file: Path) -> Any:
    try:
        size = file.stat().st_size
        if size > LARGEST_FILE:
            raise InputError(f"The file has {size / 2**30:.1f} GiB, and the limit is 1 GiB.")
        require_memory(12 * size, "Reading it")
        # Given bytes, json finds UTF-8, -16 and -32 and a byte-order mark by itself.
        return json.loads(file.read_bytes(), object_pairs_hook=_without_repeats)
    except OSError as error:
        raise InputError(f"Cannot read the game file {file}: {error.strerror}.") from error
    except InputError as error:
        raise InputError(f"{file}: {error}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{file} is not a game file, which is JSON ({error}). To make one from charging "
            "records, use `nash-env fleet`."
        ) from error


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, value in pairs:
        if name in fields:
            raise InputError(f"The field {name!r} is given twice. Keep one.")
        fields[name] = value
    return fields


def _refuse_truth_values(value: object, name: str) -> None:
    """NumPy would read `true` among numbers as 1."""
    if isinstance(value, list):
        kinds = set(map(type, value))
        if bool in kinds:
            raise InputError(f"{name} must be real numbers, but holds true or false.")
        if list in kinds:
            for row in value:
                _refuse_truth_values(row, name)
