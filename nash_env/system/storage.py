"""What every stored file shares: it is written whole or not at all, and has a format number."""

import os
import secrets
from pathlib import Path
from typing import Any

from nash_env.errors import InputError
from nash_env.numerics.arrays import abridged

PathLike = str | os.PathLike[str]
PARTIAL_SUFFIX = ".partial"
_DEEPEST = 30


def as_path(value: object) -> Path:
    """`value` as a path, where a file's name is due."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not a {type(value).__name__}.")
    return Path(value)


def write_atomically(path: PathLike, content: bytes | str) -> None:
    """Replace `path` with `content` (text as UTF-8), or leave it as it was and raise OSError."""
    target = as_path(path).resolve()
    partial = target.with_name(f".{secrets.token_hex(8)}{PARTIAL_SUFFIX}")
    try:
        with partial.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error
    finally:
        partial.unlink(missing_ok=True)


def check_format(stored: object, newest: int, source: object) -> None:
    """Refuse a document that has no format number, or one from a later release."""
    number = stored.get("format") if isinstance(stored, dict) else None
    if type(number) is not int or number < 1:
        raise InputError(f'{source} has no valid "format" field: expected "format": {newest}.')
    if number > newest:
        raise InputError(
            f"{source} has format {abridged(number)}, newer than the format {newest} that this "
            "version reads. Upgrade nash-env to open it."
        )


def require_shallow(stored: object, source: object) -> None:
    """Refuse lists and tables nested so deeply that code which walks them would overflow."""
    level: list[Any] = [stored] if isinstance(stored, dict | list) else []
    for _ in range(_DEEPEST):
        holders = (each.values() if isinstance(each, dict) else each for each in level)
        level = [inner for each in holders for inner in each if isinstance(inner, dict | list)]
    if level:
        raise InputError(f"{source} nests its lists or tables too deeply.")
