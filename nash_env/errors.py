"""The project's exception classes, and checks that refuse an unknown name.

Each error names its cause and a remedy. The command line shows it without a traceback.
"""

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
    """An environment was given an option that it does not have.

    This is also a TypeError, which is what libraries expect when they try out an option.
    """


class CostOverflowError(InputError):
    """A cost is too large for floating point.

    A numerical search that has gone far out in a wide action set catches this and steps back.
    """


class OrderError(NashEnvError, RuntimeError):
    """A method was called in the wrong order, such as `step` before `reset`. Nothing was changed.

    >>> import nash_env
    >>> try:
    ...     nash_env.parallel_env().step({})
    ... except OrderError as error:
    ...     print(type(error).__name__)
    OrderError
    """


class SolveError(NashEnvError, RuntimeError):
    """A solver could not certify its result to the requested tolerance.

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


def unknown_name(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """Return an error that says `name` is not among `choices`, and suggests the closest choice.

    `kind` is the message's word for what was being named, such as "game" or "render mode".
    """
    valid_names = list(choices)
    nearest = difflib.get_close_matches(str(name).lower(), valid_names, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    listing = f"Choose from: {', '.join(valid_names)}." if valid_names else "There are none."
    return InputError(f"Unknown {kind} {name!r}.{hint} {listing}")


def require_known(kind: str, names: Iterable[object], choices: Iterable[str]) -> None:
    """Raise InputError for the first of `names` that is not among `choices`.

    `kind` is the message's word for what was being named, such as "game" or "render mode".
    """
    valid_names = list(choices)
    for name in names:
        if name not in valid_names:
            raise unknown_name(kind, name, valid_names)


def names_or_all(kind: str, names: Sequence[str] | None, choices: Collection[str]) -> Iterable[str]:
    """Return `names`, or all the `choices` if `names` is None or empty.

    Raise InputError for a name that is not among `choices`. The message calls the name a `kind`.
    """
    require_known(kind, names or (), choices)
    return names or choices
