"""Running jobs on a Dask cluster. Jobs go out and runs come back by value, so no disk is shared."""

import sys
from collections.abc import Sequence

import nash_env
from nash_bench.engine.isolation import ONE_AT_A_TIME
from nash_bench.engine.jobs import Job
from nash_bench.engine.local import Batches, Report, WorkerError
from nash_bench.engine.packing import pack, unpack
from nash_bench.results.runs import Delivery
from nash_bench.results.versions import our_code
from nash_env.system.packages import require_packages

_CONNECT_SECONDS = 10


def run_on_cluster(jobs: Sequence[Job], report: Report, address: str) -> Batches:
    """Each job's runs as it ends. The scheduler moves a dead worker's jobs to the others."""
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
        ours = f"{nash_env.__version__} ({our_code()})"
        futures = {
            client.submit(_run, parcel, ours, pure=False, priority=-k): k
            for k, parcel in enumerate(pack(jobs))
        }
        fault = None
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                runs = future.result()
            except Exception as error:  # the other jobs still finish, and are kept
                fault = error
                continue
            yield runs
            report(futures[future], 1.0)
        if fault is not None:
            raise WorkerError(f"The cluster could not finish: {type(fault).__name__}: {fault}")


def _run(job: bytes, wanted: str) -> list[Delivery]:
    if wanted != (own := f"{nash_env.__version__} ({our_code()})"):
        raise WorkerError(f"A worker has nash-env {own}. Install {wanted} there, and restart it.")
    with ONE_AT_A_TIME:  # unpacking puts the user's code in place
        runs: list[Delivery] = unpack(job).run()
    return runs
