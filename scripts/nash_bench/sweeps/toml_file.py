"""Read the arguments of a comparison from a TOML sweep file."""

import os
import tomllib
from pathlib import Path
from typing import Any

from nash_env import GAMES, InputError
from nash_env.errors import require_known
from nash_env.system.importing import is_import_name
from nash_env.system.storage import PathLike, as_path, check_format, require_shallow

#: The newest version of the sweep file's format that this release reads.
FORMAT = 1
_KEYS = (
    "games",
    "agents",
    "learners",
    "rounds",
    "seeds",
    "cost_noise",
    "options",
    "measure_at",
    "measures",
    "keep_actions",
    "keep_policies",
)


def load_sweep(path: PathLike) -> dict[str, Any]:
    """Read a TOML sweep file, and return the keyword arguments of `compare` that it gives.

    Its keys are games, agents, learners, rounds, seeds, cost_noise, options, measure_at, measures,
    keep_actions and keep_policies. The paths of game files are relative to the sweep file.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = (file := Path(folder, "sweep.toml")).write_text('games = "fleet"\\nrounds = 50')
    ...     load_sweep(file)
    {'rounds': 50, 'game': ['fleet']}
    """
    file = as_path(path)
    document = {"format": 1} | read_toml(file)
    require_shallow(document, file)
    check_format(document, FORMAT, file)

    arguments: dict[str, Any] = {key: value for key, value in document.items() if key != "format"}
    if not arguments:
        raise InputError(f"{file} sets nothing. Give any of: {', '.join(_KEYS)}.")
    require_known(f"key in {file}:", arguments, _KEYS)
    if "games" in arguments:
        games = arguments.pop("games")
        games = games if isinstance(games, list) else [games]
        arguments["game"] = [_resolve_game_path(file, game) for game in games]
    return arguments


def read_toml(file: Path) -> dict[str, Any]:
    """Return the content of a TOML `file` in UTF-8 or UTF-16, or raise InputError."""
    try:
        content = file.read_bytes()
        has_utf16_mark = content[:2] in (b"\xff\xfe", b"\xfe\xff")
        return tomllib.loads(content.decode("utf-16" if has_utf16_mark else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read the sweep file {file}: {error.strerror}.") from error
    except ValueError as error:
        raise InputError(
            f"{file} is not TOML in UTF-8: {error}. Correct the file, and save it as UTF-8."
        ) from error
    except RecursionError as error:
        raise InputError(
            f"{file} nests its lists or tables too deeply. Use fewer levels."
        ) from error


def _resolve_game_path(sweep_file: Path, game: Any) -> Any:
    """Return `game` as a path in the folder of `sweep_file` if it names a file, or else unchanged.

    Built-in names and "module:name" never name a file. Any other string does if it has a suffix,
    or if the file exists.
    """
    if not isinstance(game, str) or game in GAMES or is_import_name(game):
        return game
    # Path.is_file would raise for a name that is too long.
    is_file = Path(game).suffix or os.path.isfile(sweep_file.parent / game)  # noqa: PTH113
    return sweep_file.parent / game if is_file else game
