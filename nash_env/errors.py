"""The errors that name a cause and a way out. The command line shows them without a traceback."""

import difflib
from collections.abc import Collection, Iterable, Sequence


class NashEnvError(Exception):
    """Base of every error that this project raises on purpose.

    >>> import nash_env
    >>> try:
    ...     nash_env.make_game("no such game")
    ... except NashEnvError as error:
    ...     print(type(error).__name__)
    InputError
    """


class InputError(NashEnvError, ValueError):
    """An argument, action or file is not what it must be. Nothing was changed.

    >>> import nash_env
    >>> try:
    ...     nash_env.Box(low=1, high=0)
    ... except InputError as error:
    ...     print(type(error).__name__)
    InputError
    """


class OutsideSetError(InputError):
    """An action lies outside its set, in a game whose cost is undefined there.

    >>> import nash_env
    >>> try:
    ...     nash_env.make_game("kelly", 2).costs([[-1, -1], [0, 0]])
    ... except OutsideSetError as error:
    ...     print(type(error).__name__)
    OutsideSetError
    """


class UnknownKeywordError(InputError, TypeError):
    """An environment has no such option. Libraries that try an option expect a TypeError."""


class CostOverflowError(InputError):
    """A cost is infinite. A search that has strayed far into a wide set steps back from it."""


class OrderError(NashEnvError, RuntimeError):
    """A call came out of turn, such as `step` before `reset`. Nothing was changed.

    >>> import nash_env
    >>> try:
    ...     nash_env.parallel_env().step({})
    ... except OrderError as error:
    ...     print(type(error).__name__)
    OrderError
    """


class SolveError(NashEnvError, RuntimeError):
    """No point could be certified to the tolerance asked for.

    >>> import nash_env
    >>> concave = nash_env.CustomGame(lambda x: -x[0] ** 2, [nash_env.Box(-1, 1)])
    >>> try:
    ...     nash_env.solve(concave)
    ... except SolveError as error:
    ...     print(type(error).__name__)
    SolveError
    """


class MissingExtraError(NashEnvError, ImportError):
    """A feature needs a package that is not installed. The message says how to install it.

    >>> issubclass(MissingExtraError, ImportError)
    True
    """


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest one that exists."""
    names = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    choices = f"Choose from: {', '.join(names)}." if names else "There are none."
    return InputError(f"Unknown {kind} {name!r}.{hint} {choices}")


def require_known(kind: str, names: Iterable[object], known: Iterable[str]) -> None:
    """Refuse the first of `names` that is not `known`."""
    choices = list(known)
    for name in names:
        if name not in choices:
            raise unknown_name(kind, name, choices)


def chosen(kind: str, names: Sequence[str] | None, known: Collection[str]) -> Iterable[str]:
    """The `names` that were asked for, or all that are `known` if none was."""
    require_known(kind, names or (), known)
    return names or known
