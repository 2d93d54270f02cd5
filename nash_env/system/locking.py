"""A folder that one process writes at a time."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import filelock

from nash_env.errors import InputError


@contextmanager
def held(folder: Path) -> Iterator[None]:
    """Make `folder` if need be, and hold it, or refuse at once."""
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
