"""The packages that only some features need, and the error that names those that are missing.

A feature calls `require_packages` before it imports them. Names are the ones that pip knows.
"""

from importlib.util import find_spec

from nash_env.errors import MissingExtraError

#: A plain install has these two groups, and a light one has neither.
READING = ("charset-normalizer", "pandas", "pyarrow", "python-calamine", "tzdata")
EXPERIMENTS = (
    *("jinja2", "loky", "matplotlib", "optuna", "rich"),
    *("threadpoolctl", "tomli-w", "typer", "wrapt"),
)
RL = ("stable-baselines3", "torch")
BENCHMARK = ("cvxpy", "jax", "mpe2", "stable-baselines3")
#: The packages of each extra, smallest first, so that a message suggests the smallest that helps.
_EXTRAS = {"cluster": ("distributed",), "rl": RL, "bench": BENCHMARK}


def missing_packages(*packages: str) -> list[str]:
    """Return the names among `packages` that are not installed, without importing any."""
    # Importing them could take seconds.
    return [name for name in packages if find_spec(name.replace("-", "_")) is None]


def require_packages(purpose: str, *packages: str) -> None:
    """Raise MissingExtraError, naming the feature `purpose`, unless all `packages` are there."""
    if missing := missing_packages(*packages):
        raise MissingExtraError(how_to_install(purpose, *missing))


def how_to_install(purpose: str, *missing: str) -> str:
    """Return a message that the feature `purpose` needs the `missing` packages, with a command.

    >>> how_to_install("Drawing", "matplotlib")
    'Drawing needs matplotlib, which is not installed. Run: pip install matplotlib'
    """
    *others, last = missing
    names = f"{', '.join(others)} and {last}, which are" if others else f"{last}, which is"
    extras = [extra for extra, packages in _EXTRAS.items() if set(missing) <= set(packages)]
    requirement = f'"nash-env[{extras[0]}]"' if extras else " ".join(missing)
    return f"{purpose} needs {names} not installed. Run: pip install {requirement}"
