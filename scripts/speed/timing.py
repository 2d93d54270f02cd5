"""How a line of the benchmark is timed and stated."""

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
    """One measurement. The target is `least <= ratio <= most`; with neither it is only reported."""

    work: str
    ours: str
    beside: str
    ratio: float
    least: float | None = None
    most: float | None = None

    def cells(self) -> dict[str, str]:
        target = f"≥ {self.least:g}" if self.least else f"≤ {self.most:g}" if self.most else "–"
        met = (self.least or 0) <= self.ratio <= (self.most or np.inf)
        verdict = "–" if target == "–" else "met" if met else "MISSED"
        return {
            "Work": self.work,
            "Ours": self.ours,
            "Beside": self.beside,
            "Ratio": f"{self.ratio:.3g}",
            "Target": target,
            "Result": verdict,
        }


def fastest(*calls: Callable[[], object], repeats: int = 3, cpu: bool = False) -> list[float]:
    """The least seconds that each call takes. They take turns, so all see the same machine.

    The first turn is a warm-up, and is not counted. With `cpu` they are the seconds of all
    threads, so that a call gains nothing from a second core.
    """
    seconds = np.zeros((repeats + 1, len(calls)))
    clock = time.process_time if cpu else time.perf_counter
    for turn in seconds:
        for k, call in enumerate(calls):
            began = clock()
            call()
            turn[k] = clock() - began
    best: list[float] = seconds[1:].min(0).tolist()
    return best


def machine() -> str:
    """The hardware, for the line that says how a figure was measured."""
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = named[1] if named else platform.machine()
    software = f"{platform.system()}, Python {platform.python_version()}"
    return f"{os.cpu_count()} cores ({processor}), {software}"
