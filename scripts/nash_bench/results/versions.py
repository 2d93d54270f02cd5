"""Identify the software that produced a result: library versions, and a digest of our code."""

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
_TRAINERS_FOLDER = Path(__file__).parents[1] / "trainers"


def library_versions() -> dict[str, str]:
    """Return the versions, by name, of Python and the installed libraries that affect results."""
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def _digest_source_files() -> str:
    """Return a digest of the .py files on disk of `nash_env`, `nash_agents` and our trainers."""
    digest = hashlib.sha256()
    for folder in (Path(nash_env.__path__[0]), Path(nash_agents.__path__[0]), _TRAINERS_FOLDER):
        for file in sorted(folder.rglob("*.py"), key=Path.as_posix):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


_DIGEST_AT_IMPORT = _digest_source_files()


def source_digest() -> str:
    """Return a digest of the source code of our games and learners.

    If the files were edited after this module was imported, the process may hold either version.
    The result is then the old and the new digest, joined by "+".
    """
    return "+".join(dict.fromkeys([_DIGEST_AT_IMPORT, _digest_source_files()]))
