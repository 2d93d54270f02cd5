"""How long the reader takes on a large export, and how much memory."""

import datetime as dt
import random
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from speed.memory import apart
from speed.timing import Line

_REPEATS = 3


def reading() -> Iterator[Line]:
    (_, short, _), (rows, seconds, peak) = measure_reading(100_000), measure_reading(1_000_000)
    work, took = f"reading {rows:,} charging records", f"{seconds:.1f} s"
    yield Line(work, took, "20 s", seconds / 20, most=1)
    yield Line(work, f"{peak:.2f} GB", "1.5 GB", peak / 1.5, most=1)
    yield Line(work, took, f"a tenth as many: {short:.2f} s", seconds / short, most=15)


def measure_reading(rows: int) -> tuple[int, float, float]:
    """The valid rows, the least seconds and the most GB of a few readings, each run apart."""
    with tempfile.TemporaryDirectory() as folder:
        _write_records(path := Path(folder, "records.csv"), rows)
        results, peaks = zip(*(apart(partial(_read, path)) for _ in range(_REPEATS)), strict=True)
    return min(valid for valid, _ in results), min(seconds for _, seconds in results), max(peaks)


def _read(path: Path) -> tuple[int, float]:
    from nash_env.fleets import read_records  # pandas would add to the other lines' memory

    began = time.perf_counter()
    return len(read_records(path).stays), time.perf_counter() - began


def _write_records(path: Path, rows: int) -> None:
    """An export of the slower kind: day-first dates, decimal commas, and columns to pass over."""
    rng = random.Random(0)
    with path.open("w", encoding="utf-8") as file:
        file.write("Session;Station;Card;Start;End;Duration (h);Energy (kWh);Cost (EUR)\n")
        for row in range(rows):
            start = dt.datetime(2022, 1, 1) + dt.timedelta(seconds=rng.randrange(3 * 365 * 86400))
            hours, energy = rng.uniform(1, 16), rng.uniform(1, 60)
            end = start + dt.timedelta(hours=hours)
            numbers = f"{hours:.2f};{energy:.3f};{0.3 * energy:.2f}".replace(".", ",")
            file.write(
                f"{row};Station {row % 500};generated-{row % 9000};"
                f"{start:%d.%m.%Y %H:%M:%S};{end:%d.%m.%Y %H:%M:%S};{numbers}\n"
            )
