"""Running users' code so that whatever it raises becomes an error that names the file and line."""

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

#: The codes of an OSError that blame the machine: no disk space, file handles or memory left, or a
#: failing device.
_MACHINE_ERRNOS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EMFILE, errno.ENOMEM, errno.EIO)


class UsersCodeError(InputError):
    """A user's game, learner, trainer or search space raised something, or called `sys.exit`."""


def machine_fault(error: BaseException | None) -> BaseException | None:
    """Return the out-of-memory or disk error among `error` and its chain of causes, or None.

    PyTorch's report that memory ran out is returned as a MemoryError.
    """
    while error is not None:
        if is_lack_of_memory(error):
            return error if isinstance(error, MemoryError) else MemoryError(str(error))
        if isinstance(error, OSError) and error.errno in _MACHINE_ERRNOS:
            return error
        error = error.__cause__ or error.__context__
    return None


def _is_interruption(error: BaseException | None, stop_at: BaseException | None) -> bool:
    """Return whether `error`, or one of its chain of causes, is a KeyboardInterrupt.

    The search ends before `stop_at`, an earlier exception that was already being handled.
    """
    while error is not None and error is not stop_at:
        if isinstance(error, KeyboardInterrupt):
            return True
        error = error.__cause__ or error.__context__
    return False


@contextmanager
def noticing_ctrl_c() -> Iterator[None]:
    """Raise KeyboardInterrupt at the end of a `with` block during which Ctrl-C was pressed.

    This holds even if the block swallows or replaces the interruption. Outside the main thread, or
    where Python does not handle the signal, the block simply runs.
    """
    previous_handler = signal.getsignal(signal.SIGINT)
    interruptions = []
    if not callable(previous_handler) or threading.current_thread() is not threading.main_thread():
        yield
        return

    def handle(signal_number: int, frame: FrameType | None) -> None:
        """Pass Ctrl-C to the previous handler, and note any KeyboardInterrupt that it raises.

        The exception is appended to the enclosing `interruptions`, and raised again.
        """
        try:
            previous_handler(signal_number, frame)
        except KeyboardInterrupt as interruption:
            interruptions.append(interruption)
            raise

    signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous_handler)
        if interruptions:
            raise interruptions[0] from None


@contextmanager
def guarded(prefix: str = "") -> Iterator[None]:
    """Turn what a `with` block of users' code raises, even SystemExit, into a UsersCodeError.

    The message is `prefix`, then the original error with its file and line. A NashEnvError passes
    through. So do Ctrl-C and a lack of memory or disk, even if the code wrapped them in another.
    """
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
        frame = traceback.extract_tb(error.__traceback__)[-1]
        description = traceback.format_exception_only(error)[-1].strip()
        raise UsersCodeError(
            f"{prefix}{description} ({Path(frame.filename).name}, line {frame.lineno})"
        ) from error
