"""The check, made when `nash_bench` is imported, that the packages it needs are installed.

A light install of nash-env lacks those packages, and gets a clear error before anything starts.
"""

import sys
from pathlib import Path

from nash_env.errors import MissingExtraError
from nash_env.system.packages import EXPERIMENTS, READING, require_packages

#: The exit status of a command after a user's mistake.
USER_ERROR_STATUS = 2


def require_plain_install() -> None:
    """Check that the packages of a plain (not light) install of nash-env are present.

    If any is missing, one of our own commands prints the error and exits with status 2. Any other
    program gets a MissingExtraError, which it can catch.
    """
    is_command = _is_our_command()
    try:
        purpose = "This command" if is_command else "nash_bench"
        require_packages(purpose, *sorted(READING + EXPERIMENTS))
    except MissingExtraError as error:
        if not is_command:
            raise
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(USER_ERROR_STATUS)


def _is_our_command() -> bool:
    """Return whether the running program, as `sys.argv` names it, is one of our own commands.

    Those are `nash-env`, `python -m nash_bench`, and the scripts in this package's parent folder.
    """
    program = Path(sys.argv[0] if sys.argv else "")
    if program.name == "-m":  # sys.argv[0] is "-m" while Python is still locating the module.
        return sys.orig_argv[-len(sys.argv)].removeprefix("-m") == "nash_bench"
    is_our_script = (
        program.suffix == ".py" and program.resolve().parent == Path(__file__).parents[1]
    )
    return is_our_script or program.stem == "nash-env"
