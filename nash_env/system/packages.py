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
#: From the smallest.
_EXTRAS = {"cluster": ("distributed",), "rl": RL, "bench": BENCHMARK}


def missing_packages(*packages: str) -> list[str]:
    """Those that are not installed. Nothing is imported, which could take seconds."""
    return [name for name in packages if find_spec(name.replace("-", "_")) is None]


def require_packages(purpose: str, *packages: str) -> None:
    """Raise unless all are installed."""
    if missing := missing_packages(*packages):
        raise MissingExtraError(how_to_install(purpose, *missing))


def how_to_install(purpose: str, *missing: str) -> str:
    """What a `purpose` lacks, and the command that installs it.

    >>> how_to_install("Drawing", "matplotlib")
    'Drawing needs matplotlib, which is not installed. Run: pip install matplotlib'
    """
    *others, last = missing
    names = f"{', '.join(others)} and {last}, which are" if others else f"{last}, which is"
    extras = [extra for extra, own in _EXTRAS.items() if set(missing) <= set(own)]
    wanted = f'"nash-env[{extras[0]}]"' if extras else " ".join(missing)
    return f"{purpose} needs {names} not installed. Run: pip install {wanted}"
