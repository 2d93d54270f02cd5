"""Peak memory, which takes a process of its own."""

import multiprocessing
import re
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")


def apart(call: Callable[[], Result]) -> tuple[Result, float]:
    """What `call` returns in a new process, and the peak GB of that whole process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(call).result(), pool.submit(_peak_gigabytes).result()


def _peak_gigabytes() -> float:
    # getrusage would report the parent's peak, which a new process inherits.
    (kibibytes,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return int(kibibytes) * 1024 / 1e9
