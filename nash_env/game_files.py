"""Game files: a charging game as JSON."""

import dataclasses
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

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

FORMAT = 4
_FORMAT_WITH_BASE_LOAD = 4
LARGEST_FILE = 2**30
_REQUIRED = ("Q", "C", "c", "upper", "energy")
_OPTIONAL = ("start", "period_hours", "base_load")
_CEILINGS = ("capacity", "b")
#: The fields of "nights" from format 4.
_NIGHT_OPTIONS = tuple(option.name for option in dataclasses.fields(NightOptions))
#: From format 2: the tables that a file may have, the function that each is for, and its fields.
_TABLES: dict[str, tuple[Callable[..., Game], tuple[str, ...]]] = {
    "limits": (with_limits, ("capacity", "A", "b", "base_load")),
    "nights": (with_stays, ("n_agents", "bills", *_NIGHT_OPTIONS)),
    "days": (with_prices, ("prices", "rounds_per_day", "announced", "test_prices")),
}
_NEW_IN_FORMAT = {
    3: "Nights, a base_load, and null for no limit",
    4: "Scenarios, discharge and early departures",
}


def save_game(game: Game, path: PathLike) -> None:
    """Write a charging game, with any days, limits or nights, for `load_game` to read exactly.

    >>> import nash_env, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_game(nash_env.make_game("fleet"), f"{folder}/fleet.game.json")
    """
    cars = game.plain if isinstance(game, Game) else None
    nights = None
    if isinstance(cars, Nights):
        nights = {"n_agents": cars.n_agents, "bills": cars.bills} | cars.options.in_use()
        cars = cars.pool
    if not isinstance(cars, ChargingGame):
        raise InputError(
            f"Only a ChargingGame can be saved, not {game!r}. Keep any other game as a function "
            "that builds it, and name that as module:function."
        )
    require_game(cars)
    tables = _tables_of(game, nights)
    fields: dict[str, Any] = {"format": _least_format(tables), "kind": "charging"}
    fields |= {name: getattr(cars, name).tolist() for name in _REQUIRED}
    if cars.upper.min() == cars.upper.max():
        fields["upper"] = cars.upper.max().item()
    for name in _OPTIONAL:
        if (value := getattr(cars, name)) is not None:
            fields[name] = np.asarray(value).tolist()
    if "base_load" in fields:
        fields["format"] = _FORMAT_WITH_BASE_LOAD
    write_atomically(path, json.dumps(fields | tables, separators=(",", ":")) + "\n")


def _least_format(tables: dict[str, Any]) -> int:
    """A file has the earliest format that can hold it, so that as many releases read it as can."""
    if tables.get("nights", {}).keys() & set(_NIGHT_OPTIONS):
        return 4
    limits = tables.get("limits", {})
    ceilings = [limits[name] for name in _CEILINGS if isinstance(limits.get(name), list)]
    if "nights" in tables or "base_load" in limits or any(None in each for each in ceilings):
        return 3
    return 2 if tables else 1


def _with_inf(limits: Any, name: str) -> Any:
    """JSON has no infinity, so null in a list stands for it."""
    if np.inf in (limits if isinstance(limits, list) else [limits]):
        raise InputError(f"{name} must be finite. For no limit, put null in its list.")
    if isinstance(limits, list):
        return [np.inf if limit is None else limit for limit in limits]
    return limits


def _tables_of(game: Game, nights: dict[str, Any] | None) -> dict[str, Any]:
    tables = {}
    if game.limits:
        if game.operator is not None:
            raise InputError("A file holds no code. Save the game without your own operator.")
        tables["limits"] = game.limits.describe()
    if nights:
        tables["nights"] = nights
    if game.tariff.by_day:
        values = {name: getattr(game, name) for name in _TABLES["days"][1]}
        tables["days"] = {k: np.asarray(v).tolist() for k, v in values.items() if v is not None}
    return tables


def load_game(path: PathLike) -> Game:
    """Read a game file. The game is named after the file.

    >>> import nash_env, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_game(nash_env.paper_game(), path := f"{folder}/mine.game.json")
    ...     load_game(path)
    ChargingGame('mine', N=10, d=4)
    """
    file = as_path(path)
    fields = _read(file)
    check_format(fields, FORMAT, file)
    try:
        if fields.get("kind") != "charging":
            raise InputError(f'"kind" must be "charging", not {abridged(fields.get("kind"))}.')
        _check_fields(fields, _REQUIRED, ("format", "kind", *_OPTIONAL, *_TABLES))
        if "base_load" in fields and fields["format"] < _FORMAT_WITH_BASE_LOAD:
            raise InputError(f'A base_load of the site needs "format": {_FORMAT_WITH_BASE_LOAD}.')
        game: Game = ChargingGame(**{name: fields.get(name) for name in _REQUIRED + _OPTIONAL})
        game.name = file.name.removesuffix(".json").removesuffix(".game")
        for name in (name for name in _TABLES if name in fields):
            if fields["format"] < 2 or not isinstance(fields[name], dict):
                raise InputError(f'"{name}" must be an object, in a file of "format": 2.')
            add, known = _TABLES[name]
            _check_fields(fields[name], () if name == "limits" else known[:1], known)
            table = {k: _with_inf(v, k) if k in _CEILINGS else v for k, v in fields[name].items()}
            if fields["format"] < (least := _least_format({name: fields[name]})):
                raise InputError(f'{_NEW_IN_FORMAT[least]} need "format": {least}.')
            game = add(game, **table)
    except InputError as error:
        raise InputError(f"{file}: {error}") from error
    except RecursionError as error:
        raise InputError(f"{file}: Its lists are nested too deeply.") from error
    return game


def _check_fields(fields: dict[str, Any], required: Sequence[str], others: Sequence[str]) -> None:
    require_known("field", fields, list(dict.fromkeys([*required, *others])))
    if missing := [name for name in required if name not in fields]:
        raise InputError(f"The field {missing[0]!r} is missing.")
    for name, value in fields.items():
        _refuse_truth_values(value, name)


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
