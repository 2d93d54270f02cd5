"""The software that a result came from."""

import hashlib
import platform
from contextlib import suppress
from importlib import metadata
from pathlib import Path

import nash_agents
import nash_env

_LIBRARIES = (
    "nash-env", "numpy", "numba", "scipy", "pandas", "gymnasium", "pettingzoo", "daqp",
    "stable-baselines3", "torch",
)  # fmt: skip


def versions() -> dict[str, str]:
    """Of Python, and of the libraries that can change a result."""
    found = {"python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def _our_files() -> str:
    digest = hashlib.sha256()
    for package in (nash_env, nash_agents):
        for file in sorted(Path(package.__path__[0]).rglob("*.py"), key=Path.as_posix):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


_AS_IMPORTED = _our_files()


def our_code() -> str:
    """Of the games and the learners. After an edit, this process may hold either version."""
    return "+".join(dict.fromkeys([_AS_IMPORTED, _our_files()]))
