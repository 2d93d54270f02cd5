"""The flags that say how a file is read, and the command that shows it: `inspect`."""

import functools
import json
from collections.abc import Callable, Mapping
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

import typer

from nash_bench.report.terminal import print_text
from nash_env.fleets import Hints, Records, Series, read_file

Command = Callable[..., None]
_PANEL = "Reading FILE"
#: For each field of `Hints`: its flag's help, and the name of the flag's value there.
_HINT_HELP = {
    "column": ("The column of energy, or of a series' values. A+B adds two.", "NAME"),
    "unit": ("That column's unit, such as Wh or kWh.", "UNIT"),
    "start_column": ("The start. DATE+TIME joins two columns.", "NAME"),
    "end_column": ("The end. DATE+TIME joins two columns.", "NAME"),
    "duration_column": ("A stay's length, in place of its end.", "NAME"),
    "duration_unit": ("d, h, min, s or ms.", "UNIT"),
    "date_order": ("dmy, mdy, ymd, or swapped up to the 12th.", "ORDER"),
    "decimal": ("The decimal mark: a point or a comma.", "MARK"),
    "timezone": ("The local time zone, such as Europe/Oslo.", "ZONE"),
    "written_in": ("The zone of the file's times, if not local.", "ZONE"),
    "where": ("Keep only these rows. May repeat.", "COLUMN=VALUE"),
    "encoding": ("The text encoding, such as cp1252.", "NAME"),
    "separator": ("The character between cells, or tab.", "CHARACTER"),
    "sheet": ("The sheet of a workbook, or the list in JSON or XML.", "NAME"),
    "header_row": ("The row that names the columns; 0 for none.", "NUMBER"),
    "member": ("The file in a zip.", "NAME"),
    "time_marks": ("Which edge of its interval a series' time marks.", "start|end"),
    "step": ("The length of a day's numbered periods.", "MINUTES"),
    "running_total": ("Whether a series holds a meter's readings.", "yes|no"),
    "production": ("What to do with production or export in a load.", "subtract|add"),
}


def flags_for(
    function: Callable[..., Any], texts: Mapping[str, tuple[str, str]], panel: str | None = None
) -> list[Parameter]:
    """Return parameters that make some keywords of `function` into Typer flags, for `with_flags`.

    `texts` maps each keyword that is to be a flag to (its help, the name of its value in the help).
    Types and defaults are those of `function`. `panel` is the heading under which the help lists
    the flags.
    """
    keywords = signature(function).parameters
    flags = []
    for name, (text, metavar) in texts.items():
        spelling = f"--{name.replace('_', '-')}"
        option = typer.Option(spelling, help=text, metavar=metavar, rich_help_panel=panel)
        # --where may be repeated, so Typer must collect its values in a list.
        value_type = list[str] | None if name == "where" else keywords[name].annotation
        flags.append(keywords[name].replace(annotation=Annotated[value_type, option]))
    return flags


def with_flags(**groups: list[Parameter]) -> Callable[[Command], Command]:
    """Return a decorator that expands some parameters of a command into groups of flags.

    Each keyword names a parameter of the command, and gives the flags that Typer is shown in its
    place. The command receives their values in that parameter, as one dict by name.
    """

    def decorate(command: Command) -> Command:
        """Return a wrapper of `command` whose signature lists single flags for Typer.

        Each parameter that was named in the call of `with_flags` is replaced by its list of flags,
        and all parameters become keyword-only.
        """

        @functools.wraps(command)
        def run(**options: Any) -> None:
            """Call the wrapped command with `options`, the values that Typer parsed, by name.

            The flags that stand for one parameter of the command are passed in it, as one dict.
            """
            for name, flags in groups.items():
                options[name] = {flag.name: options.pop(flag.name) for flag in flags}
            command(**options)

        parameters = [
            flag.replace(kind=Parameter.KEYWORD_ONLY)
            for name, parameter in signature(command).parameters.items()
            for flag in groups.get(name, [parameter])
        ]
        run.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {flag.name: flag.annotation for flag in parameters}
        return run

    return decorate


HINT_FLAGS = flags_for(Hints, _HINT_HELP, _PANEL)


@with_flags(hint_options=HINT_FLAGS)
def inspect(
    file: Annotated[
        Path, typer.Argument(help="CSV, xlsx, JSON, XML or Parquet, packed or not.", metavar="FILE")
    ],
    hint_options: dict[str, Any],
    kind: Annotated[
        str | None,
        typer.Option("--kind", help="records or series.", metavar="KIND", rich_help_panel=_PANEL),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Read `file` with the hints from the flags, and print what it holds, as text or as JSON.

    Example: nash-env inspect generated-records.csv
    """
    content = read_file(file, Hints(**hint_options), kind=kind)
    if as_json:
        print(json.dumps(content.summary(), indent=2))
    else:
        show_file(content)


def show_file(content: Records | Series) -> None:
    """Print how a file was read: its size, time span, columns, layout and skipped rows."""
    facts = content.summary()
    if facts["kind"] == "records":
        print_text(
            f"{content.name}: charging records. {facts['valid']:,} of {facts['rows']:,} rows are "
            f"valid, with {facts['energy_kwh']:,.2f} kWh."
        )
    else:
        print_text(
            f"{content.name}: a series of {facts['values']:,} values, {facts['step_minutes']:g} "
            f"minutes apart, with a mean of {facts['mean']:,.6g} {facts['unit'] or '(no unit)'}."
        )
    print_text(
        f"  from     {facts['first_start']} to {facts.get('last_end') or facts['last_start']}"
    )
    print_text(
        f"  columns  {', '.join(f'{role} {name!r}' for role, name in content.columns.items())}"
    )
    print_text(
        f"  layout   {', '.join(f'{key} {value!r}' for key, value in content.layout.items())}"
    )
    show_notes("skipped", content.skipped, content.skipped_rows, content.remarks)


def show_notes(
    label: str, counts: dict[str, int], row_lists: dict[str, str], warnings: list[str]
) -> None:
    """Print a line for each reason why rows were dropped, and then a line for each warning.

    Args:
        label: the word that opens each reason's line, such as "skipped".
        counts: the number of rows, by reason.
        row_lists: for some reasons, a text that says which rows.
        warnings: the warnings' texts.
    """
    for reason, count in counts.items():
        noun = "rows" if count > 1 else "row"
        row_list = f" ({row_lists[reason]})" if reason in row_lists else ""
        print_text(f"  {label:8} {count:,} {noun}: {reason}{row_list}")
    for warning in warnings:
        print_text(f"  warning  {warning}")
