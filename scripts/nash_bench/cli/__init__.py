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
from nash_bench.report.terminal import print_text
from nash_bench.starting import USER_ERROR_STATUS

_HELP = """Study how agents learn a Nash equilibrium from their own costs alone.

Example: nash-env compare --learners adaptive,cala"""
#: Each command's function in this package, and the summary that opens its help. The help goes on
#: with the function's docstring, after its first line. The summaries are here so that all commands
#: can be listed while only the one that is run is imported.
COMMANDS = {
    "suite": (
        "suite:suite",
        "Print a benchmark's leaderboard, with your learners played and put in place.",
    ),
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
    """A mixin that keeps help from showing `--json <bool>`, as if a flag took a value."""

    def get_params(self, ctx: Any) -> Any:
        """Return the command's parameters, after blanking the metavar of each on/off flag."""
        parameters = super().get_params(ctx)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return parameters


class _Command(_BareFlags, TyperCommand):
    """A command whose help shows flags without a value."""


class _Group(_BareFlags, TyperGroup):
    """A group of commands whose help shows flags without a value."""


def _show_version(requested: bool) -> None:
    """Print the version and exit if `requested`, which says that --version was passed."""
    if requested:
        print_text(f"nash-env {nash_env.__version__}")
        raise typer.Exit


def _declare_global_options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Print the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Do nothing. Typer reads the option --version, which precedes any command, from here."""


def make_app(loaded: Container[str] = COMMANDS) -> typer.Typer:
    """Return the Typer app of `nash-env`, importing only the commands whose names are `loaded`.

    The other commands appear in the help, and do nothing.
    """
    app = _new_app(cls=_Group, callback=_declare_global_options, help=_HELP, no_args_is_help=True)
    for name, (target, summary) in COMMANDS.items():
        command = pkgutil.resolve_name(f"{__name__}.{target}") if name in loaded else lambda: None
        details = (inspect.getdoc(command) or "").partition("\n\n")[2]
        app.command(name, cls=_Command, help=f"{summary}\n\n{details}")(command)
    return app


def main(arguments: Sequence[str] | None = None) -> None:
    """Run `nash-env` with these command-line `arguments`, by default the process's, and exit."""
    # Importing the libraries makes many objects and no garbage. So garbage is collected less
    # often, and those objects are not searched for it on exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)

    words = list(sys.argv[1:] if arguments is None else arguments)
    command_names = [word for word in words if word in COMMANDS]
    app = make_app(command_names[:1])
    _run(lambda: app(words, prog_name="nash-env"))


def run_script(function: Callable[..., None]) -> None:
    """Run `function` as a Typer command on `sys.argv`, and exit.

    Warnings and expected errors are printed to stderr without a traceback, and such an error gives
    exit status 2.
    """
    app = _new_app()
    app.command(cls=_Command)(function)
    _run(app)


def _new_app(**settings: Any) -> typer.Typer:
    """Return a Typer app with these `settings`, without shell completion or styled tracebacks."""
    return typer.Typer(add_completion=False, pretty_exceptions_enable=False, **settings)


def _run(command: Callable[[], object]) -> None:
    """Call `command`, and print its warnings and expected errors to stderr without a traceback.

    One of our errors, an OSError or a MemoryError ends the process with exit status 2. Afterwards,
    stdout and stderr still write characters that they cannot encode as escapes.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # Some terminals lack some symbols.
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print_text(
            f"Warning: {message}", stderr=True
        )
        try:
            command()
        except (nash_env.NashEnvError, OSError, MemoryError) as error:
            print_text(f"Error: {str(error) or 'Out of memory.'}", stderr=True)
            sys.exit(USER_ERROR_STATUS)
