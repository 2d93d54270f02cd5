"""A sweep as a TOML file."""

import os
import tomllib
from pathlib import Path
from typing import Any

from nash_env import GAMES, InputError
from nash_env.errors import require_known
from nash_env.system.importing import is_import_name
from nash_env.system.storage import PathLike, as_path, check_format, require_shallow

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
    """The keyword arguments of `compare` that a TOML file gives. Game files are found beside it.

    Its keys are games, agents, learners, rounds, seeds, cost_noise, options, measure_at, measures,
    keep_actions and keep_policies.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = (file := Path(folder, "sweep.toml")).write_text('games = "fleet"\\nrounds = 50')
    ...     load_sweep(file)
    {'rounds': 50, 'game': ['fleet']}
    """
    file = as_path(path)
    try:
        content = file.read_bytes()
        encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        given = {"format": 1} | tomllib.loads(content.decode(encoding))
    except OSError as error:
        raise InputError(f"Cannot read the sweep file {file}: {error.strerror}.") from error
    except ValueError as error:
        raise InputError(f"{file} is not TOML in UTF-8: {error}.") from error
    except RecursionError as error:
        raise InputError(f"{file} nests its lists or tables too deeply.") from error
    require_shallow(given, file)
    check_format(given, FORMAT, file)
    arguments: dict[str, Any] = {key: value for key, value in given.items() if key != "format"}
    if not arguments:
        raise InputError(f"{file} sets nothing. Give any of: {', '.join(_KEYS)}.")
    require_known(f"key in {file}:", arguments, _KEYS)
    if "games" in arguments:
        games = arguments.pop("games")
        games = games if isinstance(games, list) else [games]
        arguments["game"] = [_beside(file, game) for game in games]
    return arguments


def _beside(file: Path, game: Any) -> Any:
    if not isinstance(game, str) or game in GAMES or is_import_name(game):
        return game
    # Path.is_file would raise for a name that is too long.
    is_file = Path(game).suffix or os.path.isfile(file.parent / game)  # noqa: PTH113
    return file.parent / game if is_file else game
