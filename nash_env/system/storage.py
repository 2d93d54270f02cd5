"""What every stored file shares: it is written whole or not at all, and has a format number."""

import os
import platform
import re
import secrets
import shutil
import tempfile
import time
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from nash_env.errors import InputError
from nash_env.numerics.arrays import abridged

PathLike = str | os.PathLike[str]
PARTIAL_SUFFIX = ".partial"
#: The writer's machine and process, which earlier releases left out, and a random part.
_PARTIAL = re.compile(r"\.(?:([0-9a-f]{8})-(\d{1,9})-)?[0-9a-f]{16}\.partial")
_DEEPEST, _DAY = 30, 86_400
_cleared: set[Path] = set()


def as_path(value: object) -> Path:
    """`value` as a path, where a file's name is due."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not a {type(value).__name__}.")
    return Path(value)


def write_atomically(path: PathLike, content: bytes | str | Iterable[str]) -> None:
    """Replace `path` with `content` (text as UTF-8), or leave it as it was and raise OSError."""
    target = as_path(path).resolve()
    if target.parent not in _cleared:  # once, or a folder of many files would take quadratic time
        clear_leftovers(target.parent)
    name = f".{_machine()}-{os.getpid()}-{secrets.token_hex(8)}{PARTIAL_SUFFIX}"
    partial = target.parent / name
    try:
        with partial.open("xb") as file:
            for piece in [content] if isinstance(content, bytes | str) else content:
                file.write(piece.encode() if isinstance(piece, str) else piece)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error
    finally:
        with suppress(OSError):  # what stopped the writing may stop this too
            partial.unlink()


def read_tree(folder: Path) -> dict[str, bytes]:
    """Return the content of every file under `folder`, by its path from there."""
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


def write_tree(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write under `folder` the `files` that `read_tree` gave."""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write_atomically(folder / name, content)


def clear_leftovers(folder: Path) -> None:
    """Delete the partial files of writers that were killed. Those of another machine wait a day."""
    _cleared.add(folder)
    with suppress(OSError):
        for file in folder.glob(f".*{PARTIAL_SUFFIX}"):
            with suppress(OSError):
                if (found := _PARTIAL.fullmatch(file.name)) and _abandoned(file, *found.groups()):
                    file.unlink()


def scratch_folder() -> tempfile.TemporaryDirectory[str]:
    """A temporary folder. Those of this machine's killed commands are cleared first."""
    prefix = f"nash-env-{_machine()}-"
    for folder in Path(tempfile.gettempdir()).glob(f"{prefix}*"):
        process = folder.name.removeprefix(prefix).partition("-")[0]
        if process.isdecimal() and not _is_running(process):
            shutil.rmtree(folder, ignore_errors=True)
    return tempfile.TemporaryDirectory(prefix=f"{prefix}{os.getpid()}-")


def _is_running(process: str) -> bool:
    import psutil

    return bool(psutil.pid_exists(int(process)))


def _abandoned(file: Path, machine: str | None, process: str | None) -> bool:
    if process is None or time.time() - file.stat().st_mtime > _DAY:
        return True
    return machine == _machine() and not _is_running(process)


def _machine() -> str:
    return f"{zlib.crc32(os.fsencode(platform.node())):08x}"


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
