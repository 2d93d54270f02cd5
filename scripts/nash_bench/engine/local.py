"""Running jobs in this process, or in a pool of others on this machine."""

import multiprocessing
import os
import secrets
import signal
import struct
import tempfile
import threading
import warnings
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from contextlib import suppress
from functools import cache, partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from nash_bench.engine.jobs import Job
from nash_bench.engine.packing import pack, unpack
from nash_bench.results.runs import Run
from nash_bench.results.versions import our_code
from nash_env import NashEnvError

#: Told the index of a job and the share of it that is done.
Report = Callable[[int, float], None]
#: Each job's runs. Closing it stops the work.
Batches = Generator[list[Run], None, None]
_SHARE = struct.Struct("d")
_MOST_DEATHS = 3
_IDLE_SECONDS = 30


class WorkerError(NashEnvError):
    """Workers keep dying, or cannot be reached."""


def run_here(jobs: Sequence[Job], report: Report) -> Batches:
    """Each job's runs, in turn."""
    for index, job in enumerate(jobs):
        yield job.run(partial(report, index))
        report(index, 1.0)


def run_in_pool(jobs: Sequence[Job], report: Report, workers: int) -> Batches:
    """Each job's runs as it ends. If a worker dies, what was unfinished starts again."""
    waiting, deaths, parcels = set(range(len(jobs))), 0, pack(jobs)
    fresh = any(job.runs_users_code for job in jobs)
    with tempfile.TemporaryDirectory() as folder:
        board = Path(folder, "progress")
        board.write_bytes(bytes(_SHARE.size * len(jobs)))
        while waiting:
            pool = get_pool(workers, fresh)
            try:
                futures = {
                    pool.submit(_run, parcels[k], partial(_post, board, k)): k
                    for k in sorted(waiting)
                }
                while futures:
                    ended, _ = wait(futures, timeout=0.2, return_when=FIRST_COMPLETED)
                    for index, (share,) in enumerate(_SHARE.iter_unpack(board.read_bytes())):
                        if share and index in waiting:
                            report(index, share)
                    for future in sorted(ended, key=lambda future: future.exception() is not None):
                        yield future.result()
                        waiting.remove(index := futures.pop(future))
                        report(index, 1.0)
                        deaths = 0
            except BrokenExecutor as error:
                if (deaths := deaths + 1) == _MOST_DEATHS:
                    raise WorkerError(
                        f"A worker process died {deaths} times in a row, perhaps for lack of "
                        f"memory ({str(error).strip().splitlines()[0]}). Try --jobs 1."
                    ) from error
            finally:
                if waiting:
                    pool.shutdown(kill_workers=True)


def get_pool(workers: int, fresh: bool) -> Any:
    """Worker processes. Those of the last call serve again, unless they may hold outdated code."""
    import loky

    # Harmless: loky replaces a worker that has grown, as one does when it first imports torch.
    warnings.filterwarnings("ignore", "A worker (was restarted|stopped) while", module="loky")
    code = secrets.token_hex() if fresh else our_code()
    return loky.get_reusable_executor(
        workers, timeout=_IDLE_SECONDS, initializer=_follow, initargs=(_lifeline()[0], code)
    )


def _run(job: bytes, report: Callable[[float], None]) -> list[Run]:
    runs: list[Run] = unpack(job).run(report)
    return runs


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
