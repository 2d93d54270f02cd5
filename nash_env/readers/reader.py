"""The functions that read a file: from bytes to a table, to its columns, to their values."""

import contextlib
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from nash_env.errors import unknown_name
from nash_env.numerics.arrays import Floats
from nash_env.readers.account import Mask, ReadContext
from nash_env.readers.cells import vocabulary
from nash_env.readers.cells.date_formats import SECONDS_PER_DAY, TimeFields, read_times
from nash_env.readers.columns.column import Column
from nash_env.readers.columns.duplicates import same_instants
from nash_env.readers.columns.energy import energy_candidates
from nash_env.readers.columns.roles import Columns
from nash_env.readers.hints import Hints
from nash_env.readers.records import Records, build_records
from nash_env.readers.series import Series, build_series
from nash_env.readers.tables.decoding import NO_MEMORY
from nash_env.readers.tables.header import read_table
from nash_env.system.storage import PathLike, as_path

Result = TypeVar("Result")


def read_records(path: PathLike, hints: Hints | None = None) -> Records:
    """Read the charging records in the charge-point export at `path`.

    `hints` overrides any guess of how the file is laid out. Raises `InputError` if the file cannot
    be understood, or could be read in two ways, and `OSError` if it cannot be opened.

    >>> import tempfile
    >>> from nash_env import fleets
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     read_records(fleets.write_sample(folder)[0]).columns["energy"]
    'Energy (kWh)'
    """
    return _read(build_records, path, hints)


def read_prices(path: PathLike, hints: Hints | None = None) -> Series:
    """Read a series of prices from the file at `path`.

    `hints` overrides any guess of how the file is laid out. Raises `InputError` if the file cannot
    be understood, and `OSError` if it cannot be opened.

    >>> import tempfile
    >>> from nash_env import fleets
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     read_prices(fleets.write_sample(folder)[1]).unit
    'EUR/MWh'
    """
    return _read(build_series, path, hints, "price")


def read_load(path: PathLike, hints: Hints | None = None) -> Series:
    """Read a series of loads, as power or as energy per interval, from the file at `path`.

    `hints` overrides any guess of how the file is laid out. Raises `InputError` if the file cannot
    be understood, and `OSError` if it cannot be opened.

    >>> import tempfile
    >>> from nash_env import fleets
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     read_load(fleets.write_sample(folder)[2]).unit
    'kW'
    """
    return _read(build_series, path, hints, "load")


def read_file(
    path: PathLike, hints: Hints | None = None, *, kind: str | None = None
) -> Records | Series:
    """Read charging records or a series, whichever the file at `path` holds.

    `kind` may be "records" or "series", to settle which. `hints` overrides any guess of how the
    file is laid out. Raises `InputError` if the file cannot be understood, and `OSError` if it
    cannot be opened.

    >>> import tempfile
    >>> from nash_env import fleets
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     type(read_file(fleets.write_sample(folder)[1])).__name__
    'Series'
    """
    if kind not in (None, "records", "series"):
        raise unknown_name("kind", kind, ["records", "series"])

    def build(columns: Columns) -> Records | Series:
        """Load the table in `columns`, and return it as charging records or as a series.

        The `kind` given to `read_file` decides which, or else what the table looks like.
        """
        is_series = kind == "series" if kind else _looks_like_series(columns)
        return build_series(columns) if is_series else build_records(columns)

    return _read(build, path, hints)


def _read(
    build: Callable[[Columns], Result], path: PathLike, hints: Hints | None, series_kind: str = ""
) -> Result:
    """Find the table in the file at `path`, and return what `build` makes of its columns.

    `hints` overrides guesses of the layout. `series_kind` is "price" or "load" if the file is known
    to hold such a series, and otherwise "". Running out of memory raises `InputError`.
    """
    context = ReadContext(name=as_path(path).name, hints=hints or Hints(), series_kind=series_kind)
    # The error is raised outside the handler, whose traceback would keep all the data alive.
    with contextlib.suppress(MemoryError):
        return build(Columns(read_table(path, context), context))
    raise context.error(NO_MEMORY)


def _looks_like_series(columns: Columns) -> bool:
    """Return whether a table looks like a series, and not like charging records.

    Headers about stays mean records. Otherwise the times decide: those of a series keep to a
    regular grid, and those of stays do not.
    """
    timed = [column for column in columns.all if column.time_kind in ("datetime", "clock")]
    if columns.table.unfolded or columns.context.specification.applies:
        return True
    has_plug_times = any(
        column.header_matches(vocabulary.PLUG_IN, vocabulary.PLUG_OUT) for column in timed
    )
    has_sessions = any(column.header_matches(vocabulary.SESSION) for column in columns.all)
    if has_plug_times or has_sessions or columns.context.hints.duration_column:
        return False
    if not timed:
        # With dates alone, only end dates that repeat suggest stays.
        end_dates = columns.filter_times("end", "date")
        return not end_dates or len(set(end_dates[0].filled_cells)) == len(
            end_dates[0].filled_cells
        )

    starts, ends = _preview_starts_and_ends(timed)
    seconds = starts.seconds[~np.isnan(starts.seconds)]
    on_grid = _mostly_equal(np.abs(np.diff(seconds))) or _mostly_true(seconds % 300 == 0)
    if ends is None:
        has_duration = any(column.header_matches(vocabulary.DURATION) for column in columns.all)
        return on_grid and not (has_duration and energy_candidates(columns))
    if not energy_candidates(columns):
        return on_grid

    lengths = ((ends.seconds - starts.seconds) % SECONDS_PER_DAY)[~np.isnan(ends.seconds)]
    # Each interval of a series ends where another begins, or within a minute before.
    gaps = (np.unique(seconds)[:, None] - np.unique(ends.seconds)) % SECONDS_PER_DAY
    ends_meet_starts = (gaps <= 60).any(axis=0).mean() >= 0.5
    return bool(on_grid and ends_meet_starts and _mostly_true(lengths <= 3600))


def _preview_starts_and_ends(timed: list[Column]) -> tuple[TimeFields, TimeFields | None]:
    """Return the likely (starts, ends) of the rows in the previews of the `timed` columns.

    `timed` are a table's columns that hold a time of day. The ends come from another of them than
    the starts, or from ranges like "00:00-01:00" in the start's cells, or are None.
    """
    start = max(timed, key=lambda column: (column.role == "start", column.role is None))
    end_candidates = [
        column
        for column in timed
        if column is not start
        and column.role != "start"
        and column.in_utc == start.in_utc
        and not same_instants(start, column)
    ]
    starts, ends = read_times(start.with_colons(start.preview))
    if end_candidates:
        ends = max(end_candidates, key=lambda column: column.role == "end").time_fields
    return starts, ends


def _mostly_true(mask: Mask) -> bool:
    """Return whether over 90% of the entries of `mask` are True."""
    return bool(mask.sum() > 0.9 * mask.size)


def _mostly_equal(steps: Floats) -> bool:
    """Return whether there are at least three `steps`, and at least 80% of them are equal."""
    _, counts = np.unique(steps, return_counts=True)
    return len(steps) > 2 and bool(counts.max() >= 0.8 * len(steps))
