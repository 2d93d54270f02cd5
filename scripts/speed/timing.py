"""Timing calls for the benchmark, and `Line`, which is one row of its table."""

import os
import platform
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np


@dataclass(frozen=True)
class Line:
    """One row of the benchmark's table: a measurement of ours beside a reference.

    Attributes:
        work: what was measured.
        ours: our result, as text with its unit.
        reference: what that result is compared with, as text.
        ratio: ours over the reference, as a ratio of speeds, times, memory or counts.
        min_ratio, max_ratio: the target for `ratio`. With neither, the ratio is only reported.
    """

    work: str
    ours: str
    reference: str
    ratio: float
    min_ratio: float | None = None
    max_ratio: float | None = None

    def as_cells(self) -> dict[str, str]:
        """Return this row of the benchmark's table as text, by the heading of each column.

        The headings are Work, Ours, Beside, Ratio, Target and Result. The result is "met" or
        "MISSED". Without a target for the ratio, the last two cells are dashes.
        """
        is_met = (self.min_ratio or 0) <= self.ratio <= (self.max_ratio or np.inf)
        verdict = "met" if is_met else "MISSED"
        if self.min_ratio:
            target = f"≥ {self.min_ratio:g}"
        elif self.max_ratio:
            target = f"≤ {self.max_ratio:g}"
        else:
            target = "–"
            verdict = "–"
        return {
            "Work": self.work,
            "Ours": self.ours,
            "Beside": self.reference,
            "Ratio": f"{self.ratio:.3g}",
            "Target": target,
            "Result": verdict,
        }


def best_times(*calls: Callable[[], object], repeats: int = 3, cpu: bool = False) -> list[float]:
    """Time each of `calls` `repeats` times, and return each call's shortest time in seconds.

    The calls take turns, so that all meet the same load on the machine. An extra first turn warms
    up, and is not counted. With `cpu`, the time is the CPU time of all threads instead of the wall
    time, so that a call gains nothing from a second core.
    """
    seconds = np.zeros((repeats + 1, len(calls)))
    clock = time.process_time if cpu else time.perf_counter
    for turn_seconds in seconds:
        for k, call in enumerate(calls):
            start_time = clock()
            call()
            turn_seconds[k] = clock() - start_time
    shortest: list[float] = seconds[1:].min(0).tolist()
    return shortest


def describe_machine() -> str:
    """Return this machine's number of cores, processor, system and Python version, as text."""
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    processor = model[1] if model else platform.machine()
    software = f"{platform.system()}, Python {platform.python_version()}"
    return f"{os.cpu_count()} cores ({processor}), {software}"
