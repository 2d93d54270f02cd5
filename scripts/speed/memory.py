"""Measuring the peak memory of a call. Each call runs in a new process, which has its own peak."""

import multiprocessing
import os
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, wait
from contextlib import suppress
from typing import TypeVar

import psutil

Result = TypeVar("Result")


def run_in_new_process(call: Callable[[], Result]) -> tuple[Result, float]:
    """Run `call` in a new process, and return its result and that process's peak memory in GB."""
    # A spawned process would inherit this process's peak. A fork server's peak is small.
    context = multiprocessing.get_context("spawn" if os.name == "nt" else "forkserver")
    with ProcessPoolExecutor(1, context) as pool:
        return pool.submit(call).result(), pool.submit(_peak_bytes).result() / 1e9


def run_with_workers(call: Callable[[], Result]) -> tuple[Result, float]:
    """Run `call`, which starts workers, in a new process. Return its result and peak memory in GB.

    The peak is the most that the process and all its descendants held at once, sampled every 0.2 s.
    """
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        parent = psutil.Process(pool.submit(os.getpid).result())
        peak = 0
        future = pool.submit(call)
        while not wait([future], timeout=0.2).done:
            with suppress(psutil.NoSuchProcess):
                family = [parent, *parent.children(recursive=True)]
                peak = max(peak, sum(process.memory_info().rss for process in family))
        pool.submit(_end_workers).result()
        return future.result(), peak / 1e9


def _end_workers() -> None:
    """Terminate this process's child processes, since idle workers would keep it from ending."""
    for worker in multiprocessing.active_children():
        worker.terminate()


def _peak_bytes() -> int:
    """Return the most physical memory that this process has held so far, in bytes."""
    if sys.platform == "win32":
        return int(psutil.Process().memory_info().peak_wset)
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak  # only macOS counts in bytes
