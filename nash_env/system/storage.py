"""Writing files completely or not at all, clearing leftovers, and checking formats."""

import gc
import io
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
#: The name of a file that is being written: the writer's machine and process id, which earlier
#: releases left out, and then a random part.
_PARTIAL_NAME = re.compile(r"\.(?:([0-9a-f]{8})-(\d{1,9})-)?[0-9a-f]{16}\.partial")
_MAX_NESTING = 30
_SECONDS_PER_DAY = 86_400
#: The folders that this process has already cleared of partial files.
_cleared_folders: set[Path] = set()


def as_path(value: object) -> Path:
    """Return `value` as a Path, or raise InputError if it is neither a string nor a path."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not a {type(value).__name__}.")
    return Path(value)


def write_atomically(path: PathLike, content: bytes | str | Iterable[str]) -> None:
    """Replace the file `path` with `content`, or leave the file as it was and raise OSError.

    Text, whole or in pieces, is written as UTF-8. The first write into a folder also deletes the
    partial files that killed writers left there.
    """
    target = as_path(path).resolve()
    # A folder is cleared only once, or writing many files into it would take quadratic time.
    if target.parent not in _cleared_folders:
        clear_leftovers(target.parent)

    name = f".{_machine_id()}-{os.getpid()}-{secrets.token_hex(8)}{PARTIAL_SUFFIX}"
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
        with suppress(OSError):  # Whatever stopped the writing may stop this too.
            partial.unlink()


def read_tree(folder: Path) -> dict[str, bytes]:
    """Return the content of every file under `folder`, by its path from there."""
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


def write_tree(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write `files`, which are contents by relative path as from `read_tree`, under `folder`.

    Missing folders are created, and each file is replaced atomically. Other files are kept, except
    for partial files that killed writers left.
    """
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write_atomically(folder / name, content)


def clear_leftovers(folder: Path) -> None:
    """Delete from `folder` the partial files that `write_atomically` left when it was killed.

    A file from another machine may still be in use, so it is deleted only when it is a day old. The
    folder is added to `_cleared_folders`, so that later writes do not clear it again.
    """
    _cleared_folders.add(folder)
    with suppress(OSError):
        for file in folder.glob(f".*{PARTIAL_SUFFIX}"):
            with suppress(OSError):
                match = _PARTIAL_NAME.fullmatch(file.name)
                if match and _is_abandoned(file, *match.groups()):
                    file.unlink()


def scratch_folder() -> tempfile.TemporaryDirectory[str]:
    """Create and return a temporary folder, which deletes itself at the end of a `with` block.

    Any such folders that killed processes of this machine left behind are deleted first.
    """
    prefix = f"nash-env-{_machine_id()}-"
    for folder in Path(tempfile.gettempdir()).glob(f"{prefix}*"):
        process_id = folder.name.removeprefix(prefix).partition("-")[0]
        if process_id.isdecimal() and not _is_running(process_id):
            shutil.rmtree(folder, ignore_errors=True)
    return tempfile.TemporaryDirectory(prefix=f"{prefix}{os.getpid()}-")


def _is_running(process_id: str) -> bool:
    """Return whether this machine has a process whose id is the decimal number `process_id`."""
    import psutil

    return bool(psutil.pid_exists(int(process_id)))


def _is_abandoned(file: Path, machine_id: str | None, process_id: str | None) -> bool:
    """Return whether the half-written `file` can be deleted, given the writer's ids in its name.

    It can if `process_id` is None, if it is over a day old, or if `machine_id` is this machine's
    and that process has ended.
    """
    if process_id is None or time.time() - file.stat().st_mtime > _SECONDS_PER_DAY:
        return True
    return machine_id == _machine_id() and not _is_running(process_id)


def _machine_id() -> str:
    """Return eight hexadecimal digits that identify this machine: a checksum of its host name."""
    return f"{zlib.crc32(os.fsencode(platform.node())):08x}"


def check_format(stored: object, newest: int, source: object) -> None:
    """Raise InputError unless `stored` is a dict whose "format" is a number from 1 to `newest`.

    `source` is what the message calls the document, such as its path.
    """
    number = stored.get("format") if isinstance(stored, dict) else None
    if type(number) is not int or number < 1:
        raise InputError(f'{source} has no valid "format" field: expected "format": {newest}.')
    if number > newest:
        raise InputError(
            f"{source} has format {abridged(number)}, newer than the format {newest} that this "
            "version reads. Upgrade nash-env to open it."
        )


def require_shallow(stored: object, source: object) -> None:
    """Raise InputError if `stored` nests lists and dicts over 30 levels deep.

    Recursion through such a document could overflow. `source` is what the message calls the
    document, such as its path.
    """
    level: list[Any] = [stored] if isinstance(stored, dict | list) else []
    for _ in range(_MAX_NESTING):
        contents = (node.values() if isinstance(node, dict) else node for node in level)
        level = [item for items in contents for item in items if isinstance(item, dict | list)]
    if level:
        raise InputError(
            f"{source} nests its lists or tables too deeply. Use at most {_MAX_NESTING} levels."
        )


def flush_open_files(folder: Path) -> None:
    """Write to disk what this process has buffered for the open files under `folder`.

    The files stay open. One that cannot be flushed is passed over.
    """
    file_types = (io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom)
    # `isinstance` would run the code of any proxy object, so the types are compared directly.
    files = [candidate for candidate in gc.get_objects() if type(candidate) in file_types]
    for file in files:
        # A file may be closed, or have a descriptor or nothing for a name.
        with suppress(OSError, ValueError, TypeError, AttributeError):
            if Path(file.name).resolve().is_relative_to(folder.resolve()):
                file.flush()
