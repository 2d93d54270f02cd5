"""The one guard around users' code: whatever it raises becomes an error that names it."""

import errno
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from nash_env.errors import InputError, NashEnvError

_EXHAUSTED = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EMFILE, errno.ENOMEM, errno.EIO)


class UsersCodeError(InputError):
    """A user's game, learner, trainer or search space raised something, or called `sys.exit`."""


def machine_fault(error: BaseException | None) -> BaseException | None:
    """The lack of memory or of disk from which `error` came, if it did."""
    while not (error is None or isinstance(error, MemoryError)):
        if isinstance(error, OSError) and error.errno in _EXHAUSTED:
            break
        error = error.__cause__ or error.__context__
    return error


@contextmanager
def guarded(opening: str = "") -> Iterator[None]:
    """Only our own errors, Ctrl-C and the machine's faults pass as they are."""
    try:
        yield
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        if fault := machine_fault(error):
            raise fault from None
        if isinstance(error, NashEnvError):
            raise
        where = traceback.extract_tb(error.__traceback__)[-1]
        what = traceback.format_exception_only(error)[-1].strip()
        raise UsersCodeError(
            f"{opening}{what} ({Path(where.filename).name}, line {where.lineno})"
        ) from error
