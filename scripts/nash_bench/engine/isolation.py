"""Isolate a job from the process that runs it, so that neither changes the other's behaviour."""

import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path

from threadpoolctl import threadpool_limits

from nash_agents import ScheduleWarning
from nash_env import OverloadWarning
from nash_env.system.guard import noticing_ctrl_c

#: Threads share the global random generators and BLAS's settings, so their jobs take turns.
JOB_LOCK = threading.RLock()


@contextmanager
def _one_thread_in_torch() -> Iterator[None]:
    """Limit PyTorch to one thread inside the `with` block, if PyTorch is already imported.

    PyTorch has its own built-in copy of MKL, which threadpoolctl cannot reach.
    """
    torch = sys.modules.get("torch")
    if torch is None:
        yield
        return
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@contextmanager
def isolated() -> Iterator[None]:
    """Run the `with` block under the conditions that make a job's results repeatable.

    Only one job runs at a time in the process. BLAS and PyTorch use one thread, because the number
    of threads changes the rounding. Warnings about schedules and overloads are silenced. On exit,
    the working directory, stdout, stderr and the warning filters are restored.
    """
    with (
        # If a user's code swallowed a Ctrl-C, the broken run would be stored as failed or as valid.
        noticing_ctrl_c(),
        JOB_LOCK,
        _one_thread_in_torch(),
        threadpool_limits(1),
        warnings.catch_warnings(),
        chdir(Path.cwd()),
        redirect_stdout(sys.stdout),
        redirect_stderr(sys.stderr),
    ):
        # The user gets each of these once: the first when the sweep is planned, and the second
        # with the results.
        warnings.simplefilter("ignore", ScheduleWarning)
        warnings.simplefilter("ignore", OverloadWarning)
        yield
