"""Refusing at once what cannot fit in memory."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path, PurePosixPath
from typing import ParamSpec, TypeVar

from nash_env.errors import InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_ALWAYS_FITS = 100e6
#: By a control group's controllers (none in version 2): where it is mounted, and its limit's file.
_CONTROL_GROUPS = {"": ("", "memory.max"), "memory": ("memory", "memory.limit_in_bytes")}


@cache
def machine_memory() -> int:
    """The bytes that this machine has, or that its container or batch job may use."""
    import psutil

    return min([int(psutil.virtual_memory().total), *group_limits()])


def group_limits(root: Path = Path("/")) -> Iterator[int]:
    """The limit of each Linux control group that holds this process, up to the outermost."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:  # another system, or a container that hides it
        lines = ["0::/", "0:memory:/"]
    for _, controllers, path in (line.split(":", 2) for line in lines):
        for name in _CONTROL_GROUPS.keys() & controllers.split(","):
            mount, file = _CONTROL_GROUPS[name]
            own = PurePosixPath(path.lstrip("/"))
            for group in (own, *own.parents):
                with suppress(OSError, ValueError):  # not mounted here, or "max"
                    yield int((root / "sys/fs/cgroup" / mount / group / file).read_text())


def process_memory() -> float:
    """The bytes that this process may still take: less than the machine's under `ulimit -v`."""
    import psutil

    try:
        import resource
    except ImportError:  # Windows
        return machine_memory()
    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    if limit == resource.RLIM_INFINITY:
        return machine_memory()
    return float(min(machine_memory(), limit - psutil.Process().memory_info().vms))


def require_memory(needed: float, what: str, advice: str = "Ask for less.") -> None:
    """Raise if `what`, at an estimated `needed` bytes, is more than this process may take."""
    if needed > _ALWAYS_FITS and needed > (allowed := process_memory()):
        raise InputError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, and this process may use "
            f"{allowed / 1e9:,.1f} GB. {advice}"
        )


def is_lack_of_memory(error: BaseException) -> bool:
    """Tell whether `error` says that memory ran out. PyTorch says so in a RuntimeError."""
    from_torch = isinstance(error, RuntimeError) and "DefaultCPUAllocator" in str(error)
    return from_torch or isinstance(error, MemoryError)


def within_memory(
    what: str,
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Make a function refuse its request, called `what`, if memory runs out on the way."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @wraps(function)
        def refusing(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
            try:
                return function(*arguments, **keywords)
            except (MemoryError, RuntimeError) as error:
                if not is_lack_of_memory(error):
                    raise
                raise InputError(
                    f"{what} needs more memory than this process may use. Ask for less."
                ) from error

        return refusing

    return decorate
