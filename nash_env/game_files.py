"""Saving a charging game, with any limits, nights and days, as a JSON file, and loading it."""

import dataclasses
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nash_env.errors import InputError, require_known
from nash_env.games.base import Game, require_game
from nash_env.games.charging import ChargingGame
from nash_env.games.posted.posting import with_limits, with_prices
from nash_env.nights import Nights, with_stays
from nash_env.nights.options import NightOptions
from nash_env.numerics.arrays import abridged
from nash_env.system.memory import require_memory
from nash_env.system.storage import PathLike, as_path, check_format, write_atomically

#: The newest version of the file format, and so the highest "format" that can be read.
FORMAT = 4
#: The first format in which the charging game itself, and not only a limit, has a base load.
_FORMAT_WITH_BASE_LOAD = 4
#: The size in bytes above which a file is refused.
LARGEST_FILE = 2**30
#: Parsing a file takes about this many bytes of memory for each byte of JSON.
_MEMORY_PER_FILE_BYTE = 12
#: The arguments of `ChargingGame` that a file must have, and those that it may have.
_REQUIRED_FIELDS = ("Q", "C", "c", "upper", "energy")
_OPTIONAL_FIELDS = ("start", "period_hours", "base_load")
#: The fields of "limits" that hold upper bounds, in whose lists null means no limit.
_BOUND_FIELDS = ("capacity", "b")
#: The fields of "nights" that need format 4.
_NIGHT_OPTIONS = tuple(option.name for option in dataclasses.fields(NightOptions))


class _Table(NamedTuple):
    """An optional JSON object in a game file, which adds limits, nights or days to the game.

    Attributes:
        extend_game: takes the game and the table's fields as keywords, and returns a new game.
        fields: the names of all the fields that the table may have.
        required_fields: the names of the fields that it must have.
    """

    extend_game: Callable[..., Game]
    fields: tuple[str, ...]
    required_fields: tuple[str, ...] = ()


#: The tables that a file of format 2 or later may have, in the order in which they are applied.
_TABLES = {
    "limits": _Table(with_limits, ("capacity", "A", "b", "base_load")),
    "nights": _Table(with_stays, ("n_agents", "bills", *_NIGHT_OPTIONS), ("n_agents",)),
    "days": _Table(
        with_prices, ("prices", "rounds_per_day", "announced", "test_prices"), ("prices",)
    ),
}
#: What each format added to the tables, as the subject of an error message.
_NEW_IN_FORMAT = {
    3: "Nights, a base_load, and null for no limit",
    4: "Scenarios, discharge and early departures",
}


def save_game(game: Game, path: PathLike) -> None:
    """Write a charging game, with any days, limits or nights, for `load_game` to read exactly.

    The file at `path` is JSON, and replaces any that is there. Raise InputError for another kind of
    game, or one with a user's own operator for its tolls.

    >>> import nash_env, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_game(nash_env.make_game("fleet"), f"{folder}/fleet.game.json")
    """
    plain = game.plain if isinstance(game, Game) else None
    charging_game = plain
    nights_table = None
    if isinstance(plain, Nights):
        nights_table = {"n_agents": plain.n_agents, "bills": plain.bills} | plain.options.in_use()
        charging_game = plain.pool
    if not isinstance(charging_game, ChargingGame):
        raise InputError(
            f"Only a ChargingGame can be saved, not {game!r}. Keep any other game as a function "
            "that builds it, and name that as module:function."
        )
    require_game(charging_game)

    tables = _tables_of(game, nights_table)
    fields: dict[str, Any] = {"format": _earliest_format(tables), "kind": "charging"}
    fields |= _charging_fields(charging_game)
    if "base_load" in fields:
        fields["format"] = _FORMAT_WITH_BASE_LOAD
    write_atomically(path, json.dumps(fields | tables, separators=(",", ":")) + "\n")


def _charging_fields(game: ChargingGame) -> dict[str, Any]:
    """Return the game's parameters by name as JSON values.

    They are Q, C, c, upper and energy, and those of start, period_hours and base_load that are set.
    A uniform `upper` becomes one number.
    """
    fields = {name: getattr(game, name).tolist() for name in _REQUIRED_FIELDS}
    if game.upper.min() == game.upper.max():
        fields["upper"] = game.upper.max().item()
    for name in _OPTIONAL_FIELDS:
        value = getattr(game, name)
        if value is not None:
            fields[name] = np.asarray(value).tolist()
    return fields


def _tables_of(game: Game, nights_table: dict[str, Any] | None) -> dict[str, Any]:
    """Return the JSON tables "limits", "nights" and "days" by name, for those that `game` has.

    `nights_table` is the finished "nights" table, or None if the game is not one of nights. Raise
    InputError if the game has a user's own operator for its tolls.
    """
    tables = {}
    if game.limits:
        if game.operator is not None:
            raise InputError("A game file holds no code. Save the game without your own operator.")
        tables["limits"] = game.limits.describe()
    if nights_table:
        tables["nights"] = nights_table
    if game.tariff.by_day:
        values = {name: getattr(game, name) for name in _TABLES["days"].fields}
        tables["days"] = {
            name: np.asarray(value).tolist() for name, value in values.items() if value is not None
        }
    return tables


def _earliest_format(tables: dict[str, Any]) -> int:
    """Return the lowest version of the game file format, 1 to 4, that can hold these `tables`.

    `tables` holds any of the JSON objects "limits", "nights" and "days", by name. A file is written
    in that format, so that as many releases as possible can read it.
    """
    if tables.get("nights", {}).keys() & set(_NIGHT_OPTIONS):
        return 4
    limits = tables.get("limits", {})
    bound_lists = [limits[name] for name in _BOUND_FIELDS if isinstance(limits.get(name), list)]
    if "nights" in tables or "base_load" in limits or any(None in bounds for bounds in bound_lists):
        return 3
    return 2 if tables else 1


def load_game(path: PathLike) -> Game:
    """Read a game file, and return its game. The game is named after the file.

    The file is JSON, as `save_game` writes it. Raise InputError if it is unreadable or malformed.

    >>> import nash_env, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_game(nash_env.paper_game(), path := f"{folder}/mine.game.json")
    ...     load_game(path)
    ChargingGame('mine', N=10, d=4)
    """
    file = as_path(path)
    fields = _read_json(file)
    check_format(fields, FORMAT, file)
    try:
        game: Game = _build_charging_game(fields)
        game.name = file.name.removesuffix(".json").removesuffix(".game")
        for name in _TABLES:
            if name in fields:
                game = _apply_table(game, name, fields[name], fields["format"])
    except InputError as error:
        raise InputError(f"{file}: {error}") from error
    except RecursionError as error:
        raise InputError(f"{file}: Its lists are nested too deeply. Check the brackets.") from error
    return game


def _build_charging_game(fields: dict[str, Any]) -> ChargingGame:
    """Check a file's top-level `fields`, and return their game without limits, nights or days."""
    if fields.get("kind") != "charging":
        raise InputError(f'"kind" must be "charging", not {abridged(fields.get("kind"))}.')
    _check_fields(fields, _REQUIRED_FIELDS, ("format", "kind", *_OPTIONAL_FIELDS, *_TABLES))
    if "base_load" in fields and fields["format"] < _FORMAT_WITH_BASE_LOAD:
        raise InputError(f'A base_load of the site needs "format": {_FORMAT_WITH_BASE_LOAD}.')
    arguments: dict[str, Any] = {
        name: fields.get(name) for name in _REQUIRED_FIELDS + _OPTIONAL_FIELDS
    }
    return ChargingGame(**arguments)


def _apply_table(game: Game, name: str, fields: Any, file_format: int) -> Game:
    """Return a new game: `game` with the limits, nights or days of the file's table `name`.

    `name` is "limits", "nights" or "days", and `fields` is that table's parsed JSON. Raise
    InputError if it is malformed, or needs a later version of the format than `file_format`.
    """
    if file_format < 2 or not isinstance(fields, dict):
        raise InputError(f'"{name}" must be an object, in a file of "format": 2 or later.')
    table = _TABLES[name]
    _check_fields(fields, table.required_fields, table.fields)
    arguments = {
        field: _null_to_infinity(value, field) if field in _BOUND_FIELDS else value
        for field, value in fields.items()
    }
    needed_format = _earliest_format({name: fields})
    if file_format < needed_format:
        raise InputError(f'{_NEW_IN_FORMAT[needed_format]} need "format": {needed_format}.')
    return table.extend_game(game, **arguments)


def _null_to_infinity(bounds: Any, name: str) -> Any:
    """Return a list of `bounds` with infinity in place of each None, or one bound as it is.

    JSON has no infinity, so a file must write null. Raise InputError if the field `name` holds an
    infinite number instead.
    """
    if np.inf in (bounds if isinstance(bounds, list) else [bounds]):
        raise InputError(f"{name} must be finite. For no limit, put null in its list.")
    if isinstance(bounds, list):
        return [np.inf if bound is None else bound for bound in bounds]
    return bounds


def _check_fields(fields: dict[str, Any], required: Sequence[str], allowed: Sequence[str]) -> None:
    """Raise InputError if a field is unknown, is missing, or has true or false in a list.

    `fields` must have every name in `required`, and may also have those in `allowed`.
    """
    require_known("field", fields, list(dict.fromkeys([*required, *allowed])))
    if missing := [name for name in required if name not in fields]:
        raise InputError(f"The field {missing[0]!r} is missing.")
    for name, value in fields.items():
        _refuse_booleans(value, name)


def _read_json(file: Path) -> Any:
    """Return the parsed JSON of `file`. Raise InputError if unreadable, too large, or not JSON."""
    try:
        size = file.stat().st_size
        if size > LARGEST_FILE:
            raise InputError(f"The file has {size / 2**30:.1f} GiB, and the limit is 1 GiB.")
        require_memory(_MEMORY_PER_FILE_BYTE * size, "Reading it")
        # Given bytes, json detects UTF-8, -16 and -32 and a byte-order mark by itself.
        return json.loads(file.read_bytes(), object_pairs_hook=_dict_without_repeats)
    except OSError as error:
        raise InputError(f"Cannot read the game file {file}: {error.strerror}.") from error
    except InputError as error:
        raise InputError(f"{file}: {error}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{file} is not a game file, which is JSON ({error}). To make one from charging "
            "records, use `nash-env fleet`."
        ) from error


def _dict_without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Return a JSON object's (name, value) `pairs` as a dict. Raise InputError if names repeat."""
    fields: dict[str, Any] = {}
    for name, value in pairs:
        if name in fields:
            raise InputError(f"The field {name!r} is given twice. Keep one.")
        fields[name] = value
    return fields


def _refuse_booleans(value: object, name: str) -> None:
    """Raise InputError if `value`, of the field `name`, is a list with true or false at any depth.

    NumPy would silently read `true` among numbers as 1.
    """
    if isinstance(value, list):
        item_types = set(map(type, value))
        if bool in item_types:
            raise InputError(f"{name} must be real numbers, but holds true or false.")
        if list in item_types:
            for row in value:
                _refuse_booleans(row, name)
