"""Printing text and tables to the terminal.

The output has no styling in a pipe or when NO_COLOR is set. A user's text is never read as markup.
"""

import os
import sys

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from nash_bench.report.escaping import printable
from nash_bench.report.text_table import Table

#: The width assumed for a pipe, in characters. It is large so that lines are not wrapped.
_PIPE_WIDTH = 1000
#: In a terminal with fewer characters to a line, columns of short cells get no spare room.
_NARROW_WIDTH = 100
#: A cell with at most this many characters is taken for a name or a number, and is not wrapped.
_LONGEST_SHORT_CELL = 22


def _make_console(stderr: bool = False) -> Console:
    """Return a Rich console that writes to standard output, or to standard error if `stderr`."""
    stream = sys.stderr if stderr else sys.stdout
    use_colour = stream.isatty() and not os.environ.get("NO_COLOR")
    width = None if stream.isatty() else _PIPE_WIDTH
    return Console(file=stream, width=width, color_system="auto" if use_colour else None)


def print_text(text: str = "", *, stderr: bool = False) -> None:
    """Print `text` to standard output, or to standard error if `stderr`.

    Markup is not interpreted, and control characters other than newlines are shown as escapes.
    """
    _make_console(stderr).print(Text(printable(text, keep="\n")), soft_wrap=True)


def show_table(table: Table) -> None:
    """Print `table` to standard output, with its title above it and its notes below it.

    In a narrow terminal, long cells are wrapped onto several lines and are never cut short.
    """
    console = _make_console()
    rich_table = RichTable(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True
    )
    for k, heading in enumerate(table.header):
        # Where room is short, headings and sentences should wrap before names and numbers do.
        longest_cell = max((len(row[k]) for row in table.rows), default=0)
        longest_word = max(map(len, heading.split()), default=0)
        min_width = max(longest_cell, longest_word) if longest_cell <= _LONGEST_SHORT_CELL else None
        width = min_width if console.width < _NARROW_WIDTH else None
        rich_table.add_column(
            Text(printable(heading)), overflow="fold", width=width, min_width=min_width
        )
    for row in table.rows:
        rich_table.add_row(*(Text(printable(cell)) for cell in row))

    print_text(f"\n{printable(table.title)}")
    with console.capture() as captured:
        console.print(rich_table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()), flush=True)
    for note in table.notes:
        print_text(note)
