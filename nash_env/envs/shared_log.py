"""One CSV file to which every copy of an environment appends, from any process."""

import os
import secrets
from collections.abc import Mapping
from typing import Any, BinaryIO

import filelock

from nash_env.errors import InputError
from nash_env.system.storage import PathLike, as_path

#: At most this many bytes of a file's first line are read as its header.
_MAX_HEADER_BYTES = 1000


class SharedLog:
    """A CSV file at `path`, to which many copies and processes can append a monitor's records.

    Existing rows are kept. Each copy of this object, in each process, writes its rows under a
    random name of its own, in the column `copy`.
    """

    def __init__(self, path: PathLike) -> None:
        """Prepare to append to the CSV file at `path`, creating it and its folders if missing.

        Existing rows are kept. Raise InputError if the file cannot be written.
        """
        self._path = as_path(path).resolve()
        self._names_by_process: dict[int, str] = {}
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._path.open("a").close()
        except OSError as error:
            raise InputError(f"Cannot write the records to {path}: {error.strerror}.") from error

    def __getstate__(self) -> dict[str, Any]:
        """Return the attributes to pickle: the path, and none of the random names that label rows.

        A copy of this log thus draws a name of its own for the column `copy`.
        """
        return {"_path": self._path, "_names_by_process": {}}

    def append(self, record: Mapping[str, float]) -> None:
        """Append `record` to the CSV file as one row, under a lock, with NaN as an empty cell.

        The row begins with a random name, drawn once for this object in each process. An empty file
        first gets a header. Raise InputError if the file has columns that do not fit `record`.
        """
        name = self._names_by_process.setdefault(os.getpid(), f"copy-{secrets.token_hex(4)}")
        lock = filelock.FileLock(self._path.with_name(f".{self._path.name}.lock"))
        with lock, self._path.open("a+b") as file:
            header = self._ensure_header(file, record)
            values = [repr(record[column]) for column in header.split(",")[1:]]
            row = ",".join([name, *values]).replace(",nan", ",")

            file.seek(-1, os.SEEK_END)
            line_break = "" if file.read() == b"\n" else "\n"  # the last row may be cut short
            file.write((line_break + row + "\n").encode())

    def _ensure_header(self, file: BinaryIO, record: Mapping[str, float]) -> str:
        """Return the header line of the open `file`, first writing one for `record` if it has none.

        A header is "copy" and then the record's keys, joined by commas. One that was cut short is
        completed. Raise InputError unless the file has those columns, or the first few of them.
        """
        file.seek(0)
        first_line = file.readline(_MAX_HEADER_BYTES).decode(errors="replace")
        full_header = ",".join(["copy", *record])
        if full_header.startswith(first_line):  # the file is new, or its header was cut short
            file.write((full_header[len(first_line) :] + "\n").encode())
            return full_header

        # A log from an earlier release has only the first few of the columns.
        header = first_line.strip()
        if not f"{full_header},".startswith(f"{header},") or "," not in header:
            raise InputError(
                f"{self._path} has other columns than {', '.join(record)}. Give a new path."
            )
        return header
