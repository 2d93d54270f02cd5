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
def isolated() -> Iterator[None]:
    """One thread, since their number changes the rounding. Its folder and streams are put back."""
    with (
        noticing_ctrl_c(),  # or a run that it broke off would be kept, as failed or as sound
        ONE_AT_A_TIME,
        threadpool_limits(1),
        warnings.catch_warnings(),
        chdir(Path.cwd()),
        redirect_stdout(sys.stdout),
        redirect_stderr(sys.stderr),
    ):
        warnings.simplefilter("ignore", ScheduleWarning)  # given once, when it was planned
        warnings.simplefilter("ignore", OverloadWarning)  # given once, with the results
        yield
