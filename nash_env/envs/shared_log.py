"""One CSV file to which every copy of an environment appends, from any process."""

import os
import secrets
from collections.abc import Mapping
from typing import Any

import filelock

from nash_env.errors import InputError
from nash_env.system.storage import PathLike, as_path


class SharedLog:
    """Rows that are there stay. Each copy and each process writes under a name of its own."""

    def __init__(self, path: PathLike) -> None:
        self._path, self._names = as_path(path).resolve(), dict[int, str]()
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._path.open("a").close()
        except OSError as error:
            raise InputError(f"Cannot write the records to {path}: {error.strerror}.") from error

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_names": {}}

    def append(self, record: Mapping[str, float]) -> None:
        name = self._names.setdefault(os.getpid(), f"copy-{secrets.token_hex(4)}")
        lock = filelock.FileLock(self._path.with_name(f".{self._path.name}.lock"))
        with lock, self._path.open("a+b") as file:
            file.seek(0)
            found, header = (
                file.readline(1000).decode(errors="replace"),
                ",".join(["copy", *record]),
            )
            if header.startswith(found):  # it is new, or its header was cut short
                file.write((header[len(found) :] + "\n").encode())
            # A log of an earlier release has only the first of today's columns.
            elif not f"{header},".startswith(f"{(header := found.strip())},") or "," not in header:
                raise InputError(
                    f"{self._path} has other columns than {', '.join(record)}. Give a new path."
                )
            values = [repr(record[column]) for column in header.split(",")[1:]]
            file.seek(-1, os.SEEK_END)
            opening = "" if file.read() == b"\n" else "\n"  # its last row was cut short
            file.write((opening + ",".join([name, *values]).replace(",nan", ",") + "\n").encode())
