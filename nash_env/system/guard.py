"""The one guard around users' code: whatever it raises becomes an error that names it."""

import errno
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType

from nash_env.errors import InputError, NashEnvError
from nash_env.system.memory import is_lack_of_memory

_EXHAUSTED = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EMFILE, errno.ENOMEM, errno.EIO)


class UsersCodeError(InputError):
    """A user's game, learner, trainer or search space raised something, or called `sys.exit`."""


def machine_fault(error: BaseException | None) -> BaseException | None:
    """The lack of memory or of disk from which `error` came, if it did."""
    while error is not None:
        if is_lack_of_memory(error):
            return error if isinstance(error, MemoryError) else MemoryError(str(error))
        if isinstance(error, OSError) and error.errno in _EXHAUSTED:
            return error
        error = error.__cause__ or error.__context__
    return None


def _is_interruption(error: BaseException | None, earlier: BaseException | None) -> bool:
    """Tell whether `error` came of a Ctrl-C, other than an `earlier` one that is being handled."""
    while error is not None and error is not earlier:
        if isinstance(error, KeyboardInterrupt):
            return True
        error = error.__cause__ or error.__context__
    return False


@contextmanager
def noticing_ctrl_c() -> Iterator[None]:
    """End in KeyboardInterrupt after a Ctrl-C, even if the code within swallows or replaces it."""
    previous, interruptions = signal.getsignal(signal.SIGINT), []
    if not callable(previous) or threading.current_thread() is not threading.main_thread():
        yield
        return

    def handle(number: int, frame: FrameType | None) -> None:
        try:
            previous(number, frame)
        except KeyboardInterrupt as interruption:
            interruptions.append(interruption)
            raise

    signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if interruptions:
            raise interruptions[0] from None


@contextmanager
def guarded(opening: str = "") -> Iterator[None]:
    """Only our own errors, Ctrl-C and the machine's faults pass as they are."""
    being_handled = sys.exception()
    try:
        yield
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        if _is_interruption(error, being_handled):
            raise KeyboardInterrupt from None
        if fault := machine_fault(error):
            raise fault from None
        if isinstance(error, NashEnvError):
            raise
        where = traceback.extract_tb(error.__traceback__)[-1]
        what = traceback.format_exception_only(error)[-1].strip()
        raise UsersCodeError(
            f"{opening}{what} ({Path(where.filename).name}, line {where.lineno})"
        ) from error
