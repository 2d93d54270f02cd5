"""Running jobs in this process, or in a pool of others on this machine."""

import multiprocessing
import os
import re
import signal
import struct
import sys
import threading
import warnings
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import suppress
from functools import cache, partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from nash_bench.engine.jobs import Job
from nash_bench.engine.packing import pack, unpack
from nash_bench.results.runs import Delivery
from nash_env import NashEnvError
from nash_env.system.storage import scratch_folder

#: Told the index of a job and the share of it that is done.
Report = Callable[[int, float], None]
#: Each job's runs. Closing it stops the work.
Batches = Generator[list[Delivery], None, None]
_SHARE = struct.Struct("d")
_MOST_DEATHS = 3
#: The ways in which a process ends by its own doing, as loky names them.
_OWN_ENDS = frozenset(["EXIT", "SIGSEGV", "SIGABRT", "SIGFPE", "SIGILL", "SIGBUS", "SIGTRAP"])
#: What a job raises is the machine's fault, or the game's. Its runs are left to a later try.
_NOT_THE_LEARNERS = (MemoryError, OSError, NashEnvError)
_IDLE_SECONDS = 30


class WorkerError(NashEnvError):
    """Workers keep dying, or cannot be reached."""


def run_here(jobs: Sequence[Job], report: Report) -> Batches:
    """Each job's runs, in turn. A job that cannot end is raised once the others have."""
    fault = None
    for index, job in enumerate(jobs):
        try:
            runs = job.run(partial(report, index))
        except _NOT_THE_LEARNERS as error:
            fault = fault or error
        else:
            yield runs
        report(index, 1.0)
    if fault:
        raise fault


def run_in_pool(jobs: Sequence[Job], report: Report, workers: int, code: str) -> Batches:
    """Each job's runs as it ends. Workers serve again in a later call with the same `code`.

    If a worker dies, each job that was under way is tried alone, to see whether it was the cause.
    """
    waiting, suspects, parcels = set(range(len(jobs))), list[int](), pack(jobs)
    deaths, fault = Counter[int](), None
    with scratch_folder() as folder:
        board = Path(folder, "progress")
        while waiting:
            tried, pool = [suspects.pop()] if suspects else sorted(waiting), _pool(workers, code)
            board.write_bytes(bytes(_SHARE.size * len(jobs)))
            try:
                futures = {
                    pool.submit(_run, parcels[k], partial(_post, board, k)): k for k in tried
                }
                for index, future in _as_they_end(futures, board, report):
                    if (error := future.exception()) is None:
                        yield future.result()
                    elif not isinstance(error, _NOT_THE_LEARNERS):
                        raise error
                    fault = fault or error
                    waiting.remove(index)
                    report(index, 1.0)
            except BrokenExecutor as error:
                begun, index = [k for k in _shares(board) if k in waiting], tried[0]
                if len(tried) == 1:
                    deaths[index] += 1
                crashed = bool(begun) and _crashed(jobs[index], error, deaths[index])
                if len(tried) > 1 or not (crashed or deaths[index] == _MOST_DEATHS):
                    suspects += begun or [min(waiting & set(tried))]
                    continue
                waiting.remove(index)
                if crashed:
                    yield jobs[index].failed("Its worker process died, by a crash or by os._exit.")
                    continue
                fault = WorkerError(
                    f"A worker process died {_MOST_DEATHS} times in a row, perhaps for lack of "
                    f"memory ({str(error).strip().splitlines()[0]}). Try --jobs 1."
                )
                if not begun:  # no job is to blame, so no other would fare better
                    raise fault from error
            finally:
                if waiting & set(tried) or multiprocessing.parent_process():
                    pool.shutdown(kill_workers=True)
    if fault:
        raise fault


def _crashed(job: Job, error: BrokenExecutor, deaths: int) -> bool:
    """Tell whether the user's code in `job` ended its worker, which has died so many times.

    A process that is killed may have been the machine's doing. Windows names no cause, and kills
    no process for lack of memory, so there a job is to blame if its worker dies every time.
    """
    causes = set(re.findall(r"\b(EXIT|SIG[A-Z]+)\(", str(error)))
    own_end = bool(causes & _OWN_ENDS) if causes else deaths == _MOST_DEATHS
    return own_end and job.runs_users_code


def _as_they_end(
    futures: dict[Future[list[Delivery]], int], board: Path, report: Report
) -> Iterator[tuple[int, Future[list[Delivery]]]]:
    while futures:
        ended, _ = wait(futures, timeout=0.2, return_when=FIRST_COMPLETED)
        for index, share in _shares(board).items():
            if share < 1:
                report(index, share)
        for future in sorted(ended, key=lambda future: future.exception() is not None):
            yield futures.pop(future), future


def _pool(workers: int, code: str) -> Any:
    import loky

    # Harmless: loky replaces a worker that has grown, as one does when it first imports torch.
    warnings.filterwarnings("ignore", "A worker (was restarted|stopped) while", module="loky")
    # In someone's own worker, a kept pool may be its parent's, and would keep it from ending.
    make = (
        loky.ProcessPoolExecutor if multiprocessing.parent_process() else loky.get_reusable_executor
    )
    return make(
        workers, timeout=_IDLE_SECONDS, initializer=_follow, initargs=(_lifeline()[0], code)
    )


def _run(parcel: bytes, report: Callable[[float], None]) -> list[Delivery]:
    job: Job = unpack(parcel)
    report(sys.float_info.min)  # it has begun
    return job.run(report)


def _shares(board: Path) -> dict[int, float]:
    """Of the jobs that have begun."""
    return {k: share for k, (share,) in enumerate(_SHARE.iter_unpack(board.read_bytes())) if share}


def _post(board: Path, index: int, share: float) -> None:
    with suppress(OSError), board.open("r+b") as file:
        file.seek(_SHARE.size * index)
        file.write(_SHARE.pack(share))


@cache
def _lifeline() -> tuple[Any, Any]:
    """A pipe that nothing is written to. It closes when this process ends, however it does."""
    return multiprocessing.Pipe(duplex=False)


def _follow(lifeline: Connection, code: str) -> None:
    """Leave Ctrl-C to the parent, and end if it is killed. `code` only tells pools apart."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
