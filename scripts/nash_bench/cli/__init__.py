"""The `nash-env` command."""

import atexit
import gc
import inspect
import io
import pkgutil
import sys
import warnings
from collections.abc import Callable, Container, Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

import nash_env
from nash_bench.report.terminal import say
from nash_bench.starting import MISTAKE

#: Each command's function in this package, and the line that opens its help, which its docstring
#: continues. Only the one that is run is imported.
COMMANDS = {
    "compare": (
        "compare:compare",
        "Run learners on games under the same feedback, rank them, and write a report.",
    ),
    "report": (
        "compare:report",
        "Rebuild the report from a folder's runs, even if it is unfinished, or join folders.",
    ),
    "tune": (
        "tune:tune",
        "Search learners' settings for a game, and write a sweep file of the winners.",
    ),
    "solve": ("games:solve", "Compute a game's certified Nash equilibrium."),
    "check": (
        "games:check",
        "Test the paper's assumptions: exactly if the game is quadratic, else by sampling.",
    ),
    "list": ("games:list_names", "List the learners, the games and their environment ids."),
    "fleet": (
        "fleet:fleet",
        "Make a game from a charge-point export, and show what selfish charging does to the peak.",
    ),
    "replay": (
        "replay:replay",
        "Play a site's real nights in order, and show the bills and whether its connection holds.",
    ),
    "inspect": ("reading:inspect", "Show how a file of charging records, prices or load is read."),
    "sample": (
        "fleet:sample",
        "Write generated records, prices and a base load, to try `replay` and `fleet` on.",
    ),
}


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


def make_app(loaded: Container[str] = COMMANDS) -> typer.Typer:
    """The command line. Commands that are not `loaded` are only listed."""
    app = _new_app(cls=_Group, callback=_about, no_args_is_help=True)
    for name, (target, summary) in COMMANDS.items():
        command = pkgutil.resolve_name(f"{__name__}.{target}") if name in loaded else lambda: None
        text = f"{summary}\n\n{inspect.getdoc(command) or ''}"
        app.command(name, cls=_Command, help=text)(command)
    return app


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the `nash-env` command."""
    gc.set_threshold(100_000)  # importing the libraries makes many objects, and no garbage
    atexit.register(gc.freeze)  # nor need they be searched for it on the way out
    words = list(sys.argv[1:] if arguments is None else arguments)
    app = make_app([word for word in words if word in COMMANDS][:1])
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
        except (nash_env.NashEnvError, OSError, MemoryError) as error:
            say(f"Error: {str(error) or 'Out of memory.'}", stderr=True)
            sys.exit(MISTAKE)
