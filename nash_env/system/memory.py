"""Finding how much memory is available, and refusing requests that cannot fit in it."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path, PurePosixPath
from typing import ParamSpec, TypeVar

from nash_env.errors import InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

#: A request for at most this many bytes is granted without asking the system.
_ALWAYS_FITS = 100e6
#: By the controller of a Linux control group ("" in version 2, "memory" in version 1): the folder
#: where it is mounted, and the file that holds its limit.
_CONTROL_GROUPS = {"": ("", "memory.max"), "memory": ("memory", "memory.limit_in_bytes")}


@cache
def machine_memory() -> int:
    """Return the machine's memory in bytes, or its container's or batch job's limit if lower.

    This is the total, and not what is free. It is found once and then cached.
    """
    import psutil

    return min([int(psutil.virtual_memory().total), *control_group_limits()])


def control_group_limits(root: Path = Path("/")) -> Iterator[int]:
    """Yield the memory limit, in bytes, of each Linux control group that contains this process.

    A group without a limit is skipped, or in version 1 of control groups gives a huge number.
    `root` is the folder that holds proc/ and sys/.
    """
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:  # This is not Linux, or a container hides the file.
        lines = ["0::/", "0:memory:/"]
    for _, controllers, path in (line.split(":", 2) for line in lines):
        for name in _CONTROL_GROUPS.keys() & controllers.split(","):
            mount, file = _CONTROL_GROUPS[name]
            innermost = PurePosixPath(path.lstrip("/"))
            for group in (innermost, *innermost.parents):
                # The group may not be mounted here, or its limit may be the word "max".
                with suppress(OSError, ValueError):
                    yield int((root / "sys/fs/cgroup" / mount / group / file).read_text())


def process_memory() -> float:
    """Return the bytes of memory that this process may take.

    That is `machine_memory()`, or what is left under a `ulimit -v` if that is less.
    """
    import psutil

    try:
        import resource
    except ImportError:  # Windows
        return machine_memory()
    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    if limit == resource.RLIM_INFINITY:
        return machine_memory()
    return float(min(machine_memory(), limit - psutil.Process().memory_info().vms))


def require_memory(needed_bytes: float, subject: str, advice: str = "Ask for less.") -> None:
    """Raise InputError if an estimated `needed_bytes` is more than this process may take.

    Up to 100 MB always passes. The message begins with `subject`, which names what needs the
    memory, and ends with `advice`.
    """
    if needed_bytes > _ALWAYS_FITS and needed_bytes > (allowed := process_memory()):
        raise InputError(
            f"{subject} needs about {needed_bytes / 1e9:,.1f} GB of memory, and this process may "
            f"use {allowed / 1e9:,.1f} GB. {advice}"
        )


def is_lack_of_memory(error: BaseException) -> bool:
    """Return whether `error` says that memory ran out. PyTorch says so in a RuntimeError."""
    from_torch = isinstance(error, RuntimeError) and "DefaultCPUAllocator" in str(error)
    return from_torch or isinstance(error, MemoryError)


def refuse_if_out_of_memory(
    subject: str,
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Return a decorator that makes a function raise InputError if memory runs out within it.

    The message begins with `subject`, which names the work, such as "Checking this game".
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        """Return `function` wrapped so that running out of memory raises InputError."""

        @wraps(function)
        def wrapper(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
            """Return `function(*arguments, **keywords)`, or raise InputError if memory runs out."""
            try:
                return function(*arguments, **keywords)
            except (MemoryError, RuntimeError) as error:
                if not is_lack_of_memory(error):
                    raise
                raise InputError(
                    f"{subject} needs more memory than this process may use. Ask for less."
                ) from error

        return wrapper

    return decorate
