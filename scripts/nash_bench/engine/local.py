"""Run jobs in this process, or in a pool of worker processes on this machine."""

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
from nash_bench.results.runs import RunOutput
from nash_env import NashEnvError
from nash_env.system.storage import scratch_folder

#: A function that is called with the index of a job and the share of it, from 0 to 1, that is done.
ReportProgress = Callable[[int, float], None]
#: A generator that yields the runs of each job as it ends. Closing it stops the work.
JobOutputs = Generator[list[RunOutput], None, None]
#: Workers report progress through a file that holds one float for each job: the share that is done.
_PROGRESS_ENTRY = struct.Struct("d")
_PROGRESS_POLL_SECONDS = 0.2
#: A job is given up once its worker has died this many times while running that job alone.
_MAX_DEATHS = 3
#: The ways in which a process ends by its own doing, as loky names them.
_SELF_INFLICTED_EXITS = frozenset(
    ["EXIT", "SIGSEGV", "SIGABRT", "SIGFPE", "SIGILL", "SIGBUS", "SIGTRAP"]
)
#: If a job raises one of these, the machine or the game is at fault, and not the learner. The job's
#: runs are not recorded as failed, so a later call plays them again.
_MACHINE_OR_GAME_ERRORS = (MemoryError, OSError, NashEnvError)
#: A worker exits after it has been idle for this long.
_IDLE_SECONDS = 30


class WorkerError(NashEnvError):
    """Workers keep dying, or cannot be reached."""


def run_in_this_process(jobs: Sequence[Job], report: ReportProgress) -> JobOutputs:
    """Run `jobs` one after another in this process, and yield each job's runs.

    `report` is called with a job's index and the share of it, from 0 to 1, that is done. If the
    machine or the game makes a job raise, the other jobs still run, and the first such error is
    raised at the end.
    """
    deferred_error = None
    for index, job in enumerate(jobs):
        try:
            outputs = job.run(partial(report, index))
        except _MACHINE_OR_GAME_ERRORS as error:
            deferred_error = deferred_error or error
        else:
            yield outputs
        report(index, 1.0)
    if deferred_error:
        raise deferred_error


def run_in_pool(
    jobs: Sequence[Job], report: ReportProgress, workers: int, pool_key: str
) -> JobOutputs:
    """Run `jobs` in a pool of `workers` processes, and yield each job's runs as it ends.

    `report` is called with a job's index and the share of it, from 0 to 1, that is done. A later
    call with the same `pool_key` reuses the workers.

    If a worker dies, each job that was under way is tried alone, to see whether it was the cause.
    A job whose user's code crashes its worker yields failed runs. An error of the machine or the
    game, or a WorkerError for a worker that keeps dying, is raised after the other jobs have ended.
    """
    unfinished = set(range(len(jobs)))
    suspects: list[int] = []  # jobs that were under way when a worker died
    packed_jobs = pack(jobs)
    deaths = Counter[int]()
    deferred_error = None

    with scratch_folder() as folder:
        progress_file = Path(folder, "progress")
        while unfinished:
            submitted = [suspects.pop()] if suspects else sorted(unfinished)
            pool = _get_pool(workers, pool_key)
            progress_file.write_bytes(bytes(_PROGRESS_ENTRY.size * len(jobs)))
            try:
                futures = {
                    pool.submit(
                        _run_in_worker, packed_jobs[k], partial(_write_progress, progress_file, k)
                    ): k
                    for k in submitted
                }
                for index, future in _wait_for_jobs(futures, progress_file, report):
                    job_error = future.exception()
                    if job_error is None:
                        yield future.result()
                    elif not isinstance(job_error, _MACHINE_OR_GAME_ERRORS):
                        raise job_error
                    deferred_error = deferred_error or job_error
                    unfinished.remove(index)
                    report(index, 1.0)
            except BrokenExecutor as error:
                under_way = [k for k in _read_progress(progress_file) if k in unfinished]
                index = submitted[0]
                ran_alone = len(submitted) == 1
                if ran_alone:
                    deaths[index] += 1
                crashed = bool(under_way) and _users_code_crashed(jobs[index], error, deaths[index])
                gives_up = ran_alone and (crashed or deaths[index] == _MAX_DEATHS)
                if not gives_up:
                    suspects += under_way or [min(unfinished & set(submitted))]
                    continue

                unfinished.remove(index)
                if crashed:
                    yield jobs[index].failed_runs(
                        "The run's worker process died, by a crash or by os._exit. Look for the "
                        "cause in your own learner or game."
                    )
                    continue
                deferred_error = WorkerError(
                    f"A worker process died {_MAX_DEATHS} times in a row, perhaps for lack of "
                    f"memory ({str(error).strip().splitlines()[0]}). Try --jobs 1."
                )
                if not under_way:  # The job never began, so no other job would fare better.
                    raise deferred_error from error
            finally:
                if unfinished & set(submitted) or multiprocessing.parent_process():
                    pool.shutdown(kill_workers=True)

    if deferred_error:
        raise deferred_error


def _users_code_crashed(job: Job, error: BrokenExecutor, deaths: int) -> bool:
    """Return whether the user's code in `job` is to blame for the death of its worker.

    `error` is the pool's report of the death, and `deaths` counts this job's dead workers so far.
    A process that was killed may have been killed by the machine, so its job is not blamed. Windows
    names no cause, and kills no process for lack of memory, so there a job is to blame if its
    worker dies every time.
    """
    causes = set(re.findall(r"\b(EXIT|SIG[A-Z]+)\(", str(error)))
    ended_itself = bool(causes & _SELF_INFLICTED_EXITS) if causes else deaths == _MAX_DEATHS
    return ended_itself and job.runs_users_code


def _wait_for_jobs(
    futures: dict[Future[list[RunOutput]], int], progress_file: Path, report: ReportProgress
) -> Iterator[tuple[int, Future[list[RunOutput]]]]:
    """Yield (job index, future) for each of `futures` as it ends, and remove it from that dict.

    `futures` maps each future to its job's index. While waiting, `report(job index, share done)` is
    called for each job that `progress_file` shows to be under way. Among jobs that end together,
    the successful ones come first, so that an error does not lose their runs.
    """
    while futures:
        ended, _ = wait(futures, timeout=_PROGRESS_POLL_SECONDS, return_when=FIRST_COMPLETED)
        for index, share in _read_progress(progress_file).items():
            if share < 1:
                report(index, share)
        for future in sorted(ended, key=lambda future: future.exception() is not None):
            yield futures.pop(future), future


def _get_pool(workers: int, pool_key: str) -> Any:
    """Return a loky pool of `workers` processes, reusing the last pool if `pool_key` is the same.

    If this process is itself a child process, the pool is always new. Loky's warnings of restarted
    workers are silenced.
    """
    import loky

    # Loky replaces a worker whose memory has grown, as happens on importing torch. It is harmless.
    warnings.filterwarnings("ignore", "A worker (was restarted|stopped) while", module="loky")
    # In a user's own worker process, a reusable pool may be the parent's, and would keep that
    # worker from ending.
    make_pool = (
        loky.ProcessPoolExecutor if multiprocessing.parent_process() else loky.get_reusable_executor
    )
    reading_end, _ = _parent_alive_pipe()
    return make_pool(
        workers, timeout=_IDLE_SECONDS, initializer=_set_up_worker, initargs=(reading_end, pool_key)
    )


def _run_in_worker(packed_job: bytes, report: Callable[[float], None]) -> list[RunOutput]:
    """Unpack and run one job, and return its runs. `report` receives the share that is done."""
    job: Job = unpack(packed_job)
    report(sys.float_info.min)  # Any share above 0 shows the parent that the job has begun.
    return job.run(report)


def _read_progress(progress_file: Path) -> dict[int, float]:
    """Return the share that is done of each job that has begun, by the job's index.

    `progress_file` holds one binary float for each job, from 0 to 1, where 0 means not begun.
    """
    entries = _PROGRESS_ENTRY.iter_unpack(progress_file.read_bytes())
    return {index: share for index, (share,) in enumerate(entries) if share}


def _write_progress(progress_file: Path, index: int, share: float) -> None:
    """Overwrite the entry of the job at `index` in `progress_file` with the `share` that is done.

    The file must exist, with one binary float for each job. Any OSError is ignored.
    """
    with suppress(OSError), progress_file.open("r+b") as file:
        file.seek(_PROGRESS_ENTRY.size * index)
        file.write(_PROGRESS_ENTRY.pack(share))


@cache
def _parent_alive_pipe() -> tuple[Any, Any]:
    """Return the (reading, writing) ends of the pipe by which workers notice this process's end.

    The pipe is made once, and nothing is written to it. It closes however this process ends.
    """
    return multiprocessing.Pipe(duplex=False)


def _set_up_worker(parent_alive: Connection, pool_key: str) -> None:
    """Make a new worker ignore Ctrl-C, which the parent handles, and exit when the parent ends.

    `parent_alive` is the reading end of `_parent_alive_pipe`. `pool_key` is not used here: loky
    compares these arguments to decide whether it can reuse a pool.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def exit_with_parent() -> None:
        """Wait until the parent's end of the pipe closes, and then end this worker process."""
        with suppress(EOFError, OSError):
            parent_alive.recv()
        os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()
