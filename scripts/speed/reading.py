"""The benchmark of the time and memory that it takes to read a large export of charging records."""

import datetime as dt
import random
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from speed.memory import run_in_new_process
from speed.timing import Line

_REPEATS = 3


def measure_large_export() -> Iterator[Line]:
    """Read a million generated records, and yield lines on the time and memory that takes."""
    _, small_seconds, _ = measure_reading(100_000)
    rows, seconds, peak_gb = measure_reading(1_000_000)
    work = f"reading {rows:,} charging records"
    duration = f"{seconds:.1f} s"
    yield Line(work, duration, "20 s", seconds / 20, max_ratio=1)
    yield Line(work, f"{peak_gb:.2f} GB", "1.5 GB", peak_gb / 1.5, max_ratio=1)
    reference = f"a tenth as many: {small_seconds:.2f} s"
    yield Line(work, duration, reference, seconds / small_seconds, max_ratio=15)


def measure_reading(rows: int) -> tuple[int, float, float]:
    """Write a temporary export of `rows` records, and read it a few times, each in a new process.

    Return the number of valid rows, the shortest time in seconds, and the peak memory in GB.
    """
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "records.csv")
        _write_records(path, rows)
        readings = [run_in_new_process(partial(_time_reading, path)) for _ in range(_REPEATS)]
    results, peaks_gb = zip(*readings, strict=True)
    valid_rows, seconds = zip(*results, strict=True)
    return min(valid_rows), min(seconds), max(peaks_gb)


def _time_reading(path: Path) -> tuple[int, float]:
    """Read the export at `path`, and return the number of its stays and the seconds that took."""
    # This is imported late, since pandas would add to the memory that other lines measure.
    from nash_env.fleets import read_records

    start_time = time.perf_counter()
    return len(read_records(path).stays), time.perf_counter() - start_time


def _write_records(path: Path, rows: int) -> None:
    """Write a CSV export of `rows` random charging records to `path`.

    It is of the kind that is slow to read, with day-first dates, decimal commas and unused columns.
    """
    rng = random.Random(0)
    with path.open("w", encoding="utf-8") as file:
        file.write("Session;Station;Card;Start;End;Duration (h);Energy (kWh);Cost (EUR)\n")
        for row in range(rows):
            start = dt.datetime(2022, 1, 1) + dt.timedelta(seconds=rng.randrange(3 * 365 * 86400))
            hours = rng.uniform(1, 16)
            energy = rng.uniform(1, 60)
            end = start + dt.timedelta(hours=hours)
            numbers = f"{hours:.2f};{energy:.3f};{0.3 * energy:.2f}".replace(".", ",")
            file.write(
                f"{row};Station {row % 500};generated-{row % 9000};"
                f"{start:%d.%m.%Y %H:%M:%S};{end:%d.%m.%Y %H:%M:%S};{numbers}\n"
            )
