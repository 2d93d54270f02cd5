"""Carry out a sweep: choose where its jobs run, show progress, and store each run as it ends."""

import secrets
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from multiprocessing import current_process, parent_process

from rich import progress as bars
from rich.console import Console

from nash_bench.engine.cluster import run_on_cluster
from nash_bench.engine.jobs import Job, plan_jobs
from nash_bench.engine.local import JobOutputs, ReportProgress, run_in_pool, run_in_this_process
from nash_bench.results.folder import Folder
from nash_bench.results.runs import Run
from nash_bench.results.versions import source_digest
from nash_bench.sweeps.sweep import Sweep
from nash_env.system.memory import machine_memory

#: Work that is estimated to take less than this would be done before a pool had started.
_WORTH_A_POOL_SECONDS = 1.5
#: A cluster's size may change, so a sweep for a cluster is split as if for this many workers.
_CLUSTER_WORKERS = 16
#: All workers together may use this share of the machine's memory.
_WORKERS_MEMORY_SHARE = 0.8


def run_sweep(
    sweep: Sweep,
    folder: Folder | None,
    jobs: int | None,
    scheduler: str | None,
    progress: bool,
    label: str = "Playing",
) -> list[Run]:
    """Play the runs of `sweep` that are still missing, and return all of its runs, in any order.

    Args:
        sweep: what to play.
        folder: the result folder, whose stored runs are reused, and to which each new run is
            written as it ends. With None, all runs are played and nothing is written.
        jobs: the number of worker processes, or None to choose it automatically.
        scheduler: the address of a Dask scheduler to run on, or None to run on this machine.
        progress: whether to show a progress bar on a terminal.
        label: the text beside that bar.
    """
    runs = folder.runs() if folder else []
    done = {run.key for run in runs}
    workers = _CLUSTER_WORKERS if scheduler else count_workers(plan_jobs(sweep, done, 1), jobs)
    pending = plan_jobs(sweep, done, workers)
    if folder:
        pending = [_with_trainer_folder(job, folder, is_remote=bool(scheduler)) for job in pending]
    workers = min(workers, len(pending))
    if not pending:
        return runs

    with progress_bar([job.seconds for job in pending], progress, label) as report:
        if scheduler:
            outputs_by_job = run_on_cluster(pending, report, scheduler)
        else:
            outputs_by_job = run_locally(pending, report, workers, secrets.token_hex())
        with closing(outputs_by_job):
            for outputs in outputs_by_job:
                for output in outputs:
                    if folder:
                        folder.store(output)
                    runs.append(output.run)
    return runs


def _with_trainer_folder(job: Job, folder: Folder, is_remote: bool) -> Job:
    """Return `job`, changed so that a trainer's own files end up in the result `folder`.

    A local trainer writes straight into the folder, and a remote one sends its files back with its
    run. A job of any other learner is returned unchanged.
    """
    if not job.entrant.is_trainer:
        return job
    if is_remote:
        return replace(job, returns_files=True)
    run_key = (*job.indices, job.seeds[0])
    return replace(job, trainer_folder=folder.trainer_folder(run_key).resolve())


def run_locally(
    jobs: Sequence[Job], report: ReportProgress, workers: int, session: str
) -> JobOutputs:
    """Return a generator that runs `jobs` on this machine and yields each job's runs as it ends.

    If `workers` is 1 the jobs run in this process, and otherwise in a pool of that many processes.
    `report` is called with a job's index and the share of it, from 0 to 1, that is done. A pool
    that ran a user's code may hold an outdated copy of that code, so it is reused only by calls
    with the same `session` token.
    """
    if workers <= 1:
        return run_in_this_process(jobs, report)
    pool_key = session if any(job.runs_users_code for job in jobs) else source_digest()
    return run_in_pool(jobs, report, workers, pool_key)


def count_workers(jobs: Sequence[Job], requested: int | None) -> int:
    """Return how many worker processes to use for `jobs`, where 1 means this process alone.

    That is the `requested` number, or with None all cores, but no more than fit in memory. With
    None it is 1 if the jobs are quick, or if this process is itself a child process. A daemon
    process may not start children, so there it is always 1.
    """
    is_quick = sum(job.seconds for job in jobs) < _WORTH_A_POOL_SECONDS
    if current_process().daemon or (requested is None and (is_quick or parent_process())):
        return 1
    import loky

    workers = loky.cpu_count() if requested is None else requested
    available_bytes = _WORKERS_MEMORY_SHARE * machine_memory()
    workers_that_fit = int(available_bytes / max((job.memory_bytes for job in jobs), default=1))
    return max(1, min(workers, workers_that_fit))


@contextmanager
def progress_bar(weights: Sequence[float], enabled: bool, label: str) -> Iterator[ReportProgress]:
    """Show one progress bar for several pieces of work, and yield a function that updates it.

    `weights` are the relative sizes of the pieces. The function takes a piece's index and the share
    of it that is done. The bar appears on stderr under `label`, and only if it is `enabled` and the
    output goes to a terminal or a notebook.
    """
    console = Console(stderr=True)
    columns = (
        bars.TextColumn(label),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        bars.TextColumn("so far,"),
        bars.TimeRemainingColumn(),
        bars.TextColumn("left"),
    )
    is_shown = enabled and (console.is_terminal or console.is_jupyter)
    shares = [0.0] * len(weights)
    with bars.Progress(*columns, console=console, transient=True, disable=not is_shown) as bar:
        task = bar.add_task("", total=sum(weights))

        def report(index: int, share: float) -> None:
            """Move the bar to show that this `share` (0 to 1) of the piece at `index` is done."""
            bar.advance(task, (share - shares[index]) * weights[index])
            shares[index] = share

        yield report
