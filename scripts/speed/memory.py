"""Peak memory, which takes a process of its own."""

import multiprocessing
import os
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, wait
from contextlib import suppress
from typing import TypeVar

import psutil

Result = TypeVar("Result")


def apart(call: Callable[[], Result]) -> tuple[Result, float]:
    """What `call` returns in a new process, and the peak GB of that whole process."""
    # A spawned process would inherit this one's peak. The fork server's own is small.
    context = multiprocessing.get_context("spawn" if os.name == "nt" else "forkserver")
    with ProcessPoolExecutor(1, context) as pool:
        return pool.submit(call).result(), pool.submit(_peak_bytes).result() / 1e9


def with_workers(call: Callable[[], Result]) -> tuple[Result, float]:
    """The same for a call that starts processes: the most GB that all were seen to hold at once."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        parent, peak = psutil.Process(pool.submit(os.getpid).result()), 0
        running = pool.submit(call)
        while not wait([running], timeout=0.2).done:
            with suppress(psutil.NoSuchProcess):
                family = [parent, *parent.children(recursive=True)]
                peak = max(peak, sum(process.memory_info().rss for process in family))
        pool.submit(_end_workers).result()
        return running.result(), peak / 1e9


def _end_workers() -> None:
    """Idle ones would keep their parent from ending."""
    for worker in multiprocessing.active_children():
        worker.terminate()


def _peak_bytes() -> int:
    if sys.platform == "win32":
        return int(psutil.Process().memory_info().peak_wset)
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak
