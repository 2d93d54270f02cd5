"""Carrying out a sweep: choose where jobs run, show progress, and keep each run as it ends."""

import secrets
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from multiprocessing import current_process, parent_process

from rich import progress as bars
from rich.console import Console

from nash_bench.engine.cluster import run_on_cluster
from nash_bench.engine.jobs import Job, plan
from nash_bench.engine.local import Batches, Report, run_here, run_in_pool
from nash_bench.results.folder import Folder
from nash_bench.results.runs import Run
from nash_bench.results.versions import our_code
from nash_bench.sweeps.sweep import Sweep
from nash_env.system.memory import machine_memory

#: Less estimated work than this is done before a pool would have started.
_WORTH_A_POOL_SECONDS = 1.5
#: A cluster's size may change, so its sweeps are cut as if for this many workers.
_CLUSTER_WORKERS = 16


def run_sweep(
    sweep: Sweep, folder: Folder | None, jobs: int | None, scheduler: str | None, progress: bool
) -> list[Run]:
    """All runs of `sweep`: those that `folder` holds, and the rest, stored as they end."""
    runs = folder.runs() if folder else []
    done = {run.key for run in runs}
    workers = _CLUSTER_WORKERS if scheduler else count_workers(plan(sweep, done, 1), jobs)
    todo = plan(sweep, done, workers)
    if folder:
        todo = [_writing_to(folder, job, is_remote=bool(scheduler)) for job in todo]
    workers = min(workers, len(todo))
    if not todo:
        return runs
    with progress_bar([job.seconds for job in todo], progress, "Playing") as report:
        if scheduler:
            results = run_on_cluster(todo, report, scheduler)
        else:
            results = run_locally(todo, report, workers, secrets.token_hex())
        with closing(results):
            for batch in results:
                for delivery in batch:
                    if folder:
                        folder.store(delivery)
                    runs.append(delivery.run)
    return runs


def _writing_to(folder: Folder, job: Job, is_remote: bool) -> Job:
    """Return `job`, with a way for a trainer's own files to reach the result `folder`."""
    if not job.entrant.is_trainer:
        return job
    if is_remote:
        return replace(job, returns_files=True)
    return replace(job, trainer_folder=folder.trainer_folder((*job.place, job.seeds[0])).resolve())


def run_locally(todo: Sequence[Job], report: Report, workers: int, session: str) -> Batches:
    """Workers that have run a user's code may hold an outdated one, so they serve one `session`."""
    if workers <= 1:
        return run_here(todo, report)
    code = session if any(job.runs_users_code for job in todo) else our_code()
    return run_in_pool(todo, report, workers, code)


def count_workers(todo: Sequence[Job], asked: int | None) -> int:
    """Someone's own worker starts none unless asked, and a daemon may not."""
    quick = sum(job.seconds for job in todo) < _WORTH_A_POOL_SECONDS
    if current_process().daemon or (asked is None and (quick or parent_process())):
        return 1
    import loky

    wanted = loky.cpu_count() if asked is None else asked
    fitting = int(0.8 * machine_memory() / max((job.bytes for job in todo), default=1))
    return max(1, min(wanted, fitting))


@contextmanager
def progress_bar(weights: Sequence[float], wanted: bool, label: str) -> Iterator[Report]:
    """For pieces of work of these sizes. It is shown only on a terminal."""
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
    shown = wanted and (console.is_terminal or console.is_jupyter)
    shares = [0.0] * len(weights)
    with bars.Progress(*columns, console=console, transient=True, disable=not shown) as bar:
        task = bar.add_task("", total=sum(weights))

        def report(index: int, share: float) -> None:
            bar.advance(task, (share - shares[index]) * weights[index])
            shares[index] = share

        yield report
