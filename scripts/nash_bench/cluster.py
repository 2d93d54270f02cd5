"""Running jobs on a Dask cluster. Jobs go out and runs come back by value, so no disk is shared."""

import sys
import sysconfig
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import cloudpickle

import nash_env
from nash_bench.jobs import Job
from nash_bench.runs import Run
from nash_bench.workers import Batches, Report, WorkerError
from nash_env.errors import missing_extra

_OURS = ("nash_env", "nash_agents", "nash_bench", "__main__", "__mp_main__")
#: With `pip install --user`, these lie within the home folder.
_LIBRARY_FOLDERS = frozenset(["site-packages", "dist-packages"])
_CONNECT_SECONDS = 10


def run_on_cluster(jobs: Sequence[Job], report: Report, address: str) -> Batches:
    """Each job's runs as it ends. The scheduler moves a dead worker's jobs to the others."""
    try:
        import distributed
    except ImportError as error:
        raise missing_extra("--scheduler", "cluster") from error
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
        with _local_modules_by_value():
            futures = {
                client.submit(
                    _run, cloudpickle.dumps(job), nash_env.__version__, pure=False, priority=-k
                ): k
                for k, job in enumerate(jobs)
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


def _run(job: bytes, version: str) -> list[Run]:
    if version != nash_env.__version__:
        raise WorkerError(f"A worker has nash-env {nash_env.__version__}. Install {version} there.")
    runs: list[Run] = cloudpickle.loads(job).run()
    return runs


@contextmanager
def _local_modules_by_value() -> Iterator[None]:
    """Workers cannot import a game or a learner from the user's folder, so send its code along."""
    here, installed = Path.cwd(), (sys.prefix, sys.base_prefix, sysconfig.get_path("purelib"))
    local = [
        module
        for name, module in list(sys.modules.items())
        if name.partition(".")[0] not in _OURS
        and isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str)
        and module.__name__ == name
        and Path(file).is_relative_to(here)
        and not file.startswith(installed)
        and _LIBRARY_FOLDERS.isdisjoint(Path(file).parts)
        and name not in cloudpickle.list_registry_pickle_by_value()
    ]
    for module in local:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in local:
            cloudpickle.unregister_pickle_by_value(module)
