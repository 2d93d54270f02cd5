"""Locking a folder, so that only one process writes to it at a time."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import filelock

from nash_env.errors import InputError


@contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    """Lock `folder` for the length of a `with` block, creating the folder if it is missing.

    The lock is held on a file ".lock" in the folder. Raises InputError at once, without waiting, if
    another process holds the lock.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        try:
            stack.enter_context(filelock.FileLock(folder / ".lock", timeout=0))
        except filelock.Timeout:
            raise InputError(
                f"Another process is writing to {folder}. Wait for it, or use another --out."
            ) from None
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(folder)) from error
        yield
