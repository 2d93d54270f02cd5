"""What a job may not share with the process that it runs in."""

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

#: Threads share the global generators and BLAS's settings, so their jobs take turns.
ONE_AT_A_TIME = threading.RLock()


@contextmanager
def _one_thread_in_torch() -> Iterator[None]:
    """Limit PyTorch, if it is in use. Its MKL is built in, where threadpoolctl cannot reach it."""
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
    """One thread, since their number changes the rounding. Its folder and streams are put back."""
    with (
        noticing_ctrl_c(),  # or a run that it broke off would be kept, as failed or as sound
        ONE_AT_A_TIME,
        _one_thread_in_torch(),
        threadpool_limits(1),
        warnings.catch_warnings(),
        chdir(Path.cwd()),
        redirect_stdout(sys.stdout),
        redirect_stderr(sys.stderr),
    ):
        warnings.simplefilter("ignore", ScheduleWarning)  # given once, when it was planned
        warnings.simplefilter("ignore", OverloadWarning)  # given once, with the results
        yield
