"""The `nash-env` command."""

import atexit
import gc
import io
import pkgutil
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

import nash_env
from nash_bench.report.terminal import say

#: Each command's function in this package. Only the one that is run is imported.
COMMANDS = {
    "compare": "compare:compare",
    "report": "compare:report",
    "solve": "games:solve",
    "check": "games:check",
    "list": "games:list_names",
    "fleet": "fleet:fleet",
    "inspect": "reading:inspect",
    "sample": "fleet:sample",
}
_MISTAKE = 2


class _BareFlags:
    """Help would show `--json <bool>`, as if a flag took a value."""

    def get_params(self, ctx: Any) -> Any:
        parameters = super().get_params(ctx)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return parameters


class _Command(_BareFlags, TyperCommand): ...


class _Group(_BareFlags, TyperGroup): ...


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"nash-env {nash_env.__version__}")
        raise typer.Exit


def _about(
    version: Annotated[
        bool,
        typer.Option("--version", help="Print the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Study how agents learn a Nash equilibrium from their own costs alone.

    Example: nash-env compare --learners adaptive,cala
    """


def make_app(commands: Iterable[str] = COMMANDS) -> typer.Typer:
    """The command line, with these of its commands."""
    app = _new_app(cls=_Group, callback=_about, no_args_is_help=True)
    for name in commands:
        app.command(name, cls=_Command)(pkgutil.resolve_name(f"{__name__}.{COMMANDS[name]}"))
    return app


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the `nash-env` command."""
    gc.set_threshold(100_000)  # importing the libraries makes many objects, and no garbage
    atexit.register(gc.freeze)  # nor need they be searched for it on the way out
    words = list(sys.argv[1:] if arguments is None else arguments)
    app = make_app(COMMANDS.keys() & words[:1] or COMMANDS)
    _run(lambda: app(words, prog_name="nash-env"))


def run_script(function: Callable[..., None]) -> None:
    """Run `function` as a command of its own, with the manners of `nash-env`."""
    app = _new_app()
    app.command(cls=_Command)(function)
    _run(app)


def _new_app(**settings: Any) -> typer.Typer:
    return typer.Typer(add_completion=False, pretty_exceptions_enable=False, **settings)


def _run(command: Callable[[], object]) -> None:
    """A user's mistake is one message and exit status 2."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # for terminals that lack a symbol
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}", stderr=True)
        try:
            command()
        except (nash_env.NashEnvError, OSError) as error:
            say(f"Error: {error}", stderr=True)
            sys.exit(_MISTAKE)
