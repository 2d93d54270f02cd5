"""Run jobs on a Dask cluster. Jobs and their results travel as data, so no disk is shared."""

import sys
from collections.abc import Sequence

import nash_env
from nash_bench.engine.isolation import JOB_LOCK
from nash_bench.engine.jobs import Job
from nash_bench.engine.local import JobOutputs, ReportProgress, WorkerError
from nash_bench.engine.packing import pack, unpack
from nash_bench.results.runs import RunOutput
from nash_bench.results.versions import source_digest
from nash_env.system.packages import require_packages

_CONNECT_SECONDS = 10


def run_on_cluster(jobs: Sequence[Job], report: ReportProgress, address: str) -> JobOutputs:
    """Run `jobs` through the Dask scheduler at `address`, and yield each job's runs as it ends.

    `report(job index, 1.0)` is called for each finished job. The scheduler moves a dead worker's
    jobs to other workers. Raises WorkerError if the scheduler cannot be reached, or, once the other
    jobs have ended, if any job raised an exception.
    """
    require_packages("--scheduler", "distributed")
    import distributed

    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise WorkerError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Start one with `dask "
            "scheduler`, and give its address as tcp://HOST:PORT."
        ) from error

    with client:
        if not client.nthreads():
            print(f"Waiting for a worker to join {address}", file=sys.stderr)
        version = _installed_version()
        job_indices = {
            client.submit(_run_on_worker, packed_job, version, pure=False, priority=-index): index
            for index, packed_job in enumerate(pack(jobs))
        }
        last_error = None
        for future in distributed.as_completed(job_indices, loop=client.loop):
            try:
                outputs = future.result()
            except Exception as error:  # The other jobs still finish, and their runs are kept.
                last_error = error
                continue
            yield outputs
            report(job_indices[future], 1.0)
        if last_error is not None:
            raise WorkerError(
                f"The cluster could not finish a job ({type(last_error).__name__}: {last_error}). "
                "Check the workers' logs, and run the comparison again."
            )


def _installed_version() -> str:
    """Return this process's version of nash-env, followed by the digest of its source code."""
    return f"{nash_env.__version__} ({source_digest()})"


def _run_on_worker(packed_job: bytes, required_version: str) -> list[RunOutput]:
    """Unpack and run one job on a Dask worker, and return its runs.

    Raises WorkerError if the worker's nash-env is not the `required_version`.
    """
    worker_version = _installed_version()
    if worker_version != required_version:
        raise WorkerError(
            f"A worker has nash-env {worker_version}. Install {required_version} there, and "
            "restart it."
        )
    # Unpacking needs the lock too, because it puts the user's code into modules that threads share.
    with JOB_LOCK:
        outputs: list[RunOutput] = unpack(packed_job).run()
    return outputs
