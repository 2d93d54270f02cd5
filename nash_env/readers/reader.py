"""Reading a file: bytes, then a table, then its columns, then their values."""

import contextlib
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from nash_env.errors import unknown_name
from nash_env.numerics.arrays import Floats
from nash_env.readers.account import Mask, Reading
from nash_env.readers.cells import vocabulary
from nash_env.readers.cells.date_formats import read_times
from nash_env.readers.columns.energy import energy_candidates
from nash_env.readers.columns.roles import Columns
from nash_env.readers.columns.twins import same_instants
from nash_env.readers.hints import Hints
from nash_env.readers.records import Records, records_from
from nash_env.readers.series import Series, series_from
from nash_env.readers.tables.decoding import NO_MEMORY
from nash_env.readers.tables.header import read_table
from nash_env.system.storage import PathLike, as_path

Found = TypeVar("Found")


def read_records(path: PathLike, hints: Hints | None = None) -> Records:
    """Read a charge-point export. What cannot be told from it is an `InputError`.

    `hints` overrides any guess of how the file is laid out.

    >>> import tempfile
    >>> from nash_env import fleets
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     read_records(fleets.write_sample(folder)[0]).columns["energy"]
    'Energy (kWh)'
    """
    return _read(records_from, path, hints)


def read_prices(path: PathLike, hints: Hints | None = None) -> Series:
    """Read a series of prices.

    `hints` overrides any guess of how the file is laid out.

    >>> import tempfile
    >>> from nash_env import fleets
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     read_prices(fleets.write_sample(folder)[1]).unit
    'EUR/MWh'
    """
    return _read(series_from, path, hints, "price")


def read_load(path: PathLike, hints: Hints | None = None) -> Series:
    """Read a series of power, or of energy an interval.

    `hints` overrides any guess of how the file is laid out.

    >>> import tempfile
    >>> from nash_env import fleets
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     read_load(fleets.write_sample(folder)[2]).unit
    'kW'
    """
    return _read(series_from, path, hints, "load")


def read_file(
    path: PathLike, hints: Hints | None = None, *, kind: str | None = None
) -> Records | Series:
    """Read charging "records" or a "series", whichever the file holds unless `kind` says.

    `hints` overrides any guess of how the file is laid out.

    >>> import tempfile
    >>> from nash_env import fleets
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     type(read_file(fleets.write_sample(folder)[1])).__name__
    'Series'
    """
    if kind not in (None, "records", "series"):
        raise unknown_name("kind", kind, ["records", "series"])

    def either(columns: Columns) -> Records | Series:
        is_series = kind == "series" if kind else _looks_like_series(columns)
        return series_from(columns) if is_series else records_from(columns)

    return _read(either, path, hints)


def _read(
    content: Callable[[Columns], Found], path: PathLike, hints: Hints | None, role: str = ""
) -> Found:
    reading = Reading(name=as_path(path).name, hints=hints or Hints(), role=role)
    # The error is raised outside the handler, whose traceback holds all that was read.
    with contextlib.suppress(MemoryError):
        return content(Columns(read_table(path, reading), reading))
    raise reading.error(NO_MEMORY)


def _looks_like_series(columns: Columns) -> bool:
    """A series keeps to a grid of times, and stays do not."""
    timed = [column for column in columns.all if column.time_kind in ("moment", "clock")]
    if columns.table.unfolded or columns.reading.specification.followed:
        return True
    plugged = any(column.says(vocabulary.PLUG_IN, vocabulary.PLUG_OUT) for column in timed)
    numbered = any(column.says(vocabulary.SESSION) for column in columns.all)
    if plugged or numbered or columns.reading.hints.duration_column:
        return False
    if not timed:
        days = columns.times("end", "date")
        return not days or len(set(days[0].filled)) == len(days[0].filled)
    start = max(timed, key=lambda column: (column.role == "start", column.role is None))
    later = [c for c in timed if c is not start and c.role != "start" and c.in_utc == start.in_utc]
    later = [column for column in later if not same_instants(start, column)]
    starts, ends = read_times(start.with_colons(start.preview))
    if later:
        ends = max(later, key=lambda column: column.role == "end").parts
    seconds = starts.seconds[~np.isnan(starts.seconds)]
    on_grid = _is_even(np.abs(np.diff(seconds))) or _mostly(seconds % 300 == 0)
    if ends is None:
        lasting = any(column.says(vocabulary.DURATION) for column in columns.all)
        return on_grid and not (lasting and energy_candidates(columns))
    if not energy_candidates(columns):
        return on_grid
    lengths = ((ends.seconds - starts.seconds) % 86400)[~np.isnan(ends.seconds)]
    # Each interval of a series ends where another begins, or within a minute before.
    gaps = (np.unique(seconds)[:, None] - np.unique(ends.seconds)) % 86400
    chained = (gaps <= 60).any(axis=0).mean() >= 0.5
    return bool(on_grid and chained and _mostly(lengths <= 3600))


def _mostly(found: Mask) -> bool:
    return bool(found.sum() > 0.9 * found.size)


def _is_even(steps: Floats) -> bool:
    counts = np.unique(steps, return_counts=True)[1]
    return len(steps) > 2 and bool(counts.max() >= 0.8 * len(steps))
