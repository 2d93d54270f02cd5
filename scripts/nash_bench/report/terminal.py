"""Output that is plain in a pipe, respects NO_COLOR, and never reads a user's text as markup."""

import os
import sys

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from nash_bench.report.escaping import printable
from nash_bench.report.text_table import Table


def _console(stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    styled = stream.isatty() and not os.environ.get("NO_COLOR")
    width = None if stream.isatty() else 1000  # a pipe gets whole lines
    return Console(file=stream, width=width, color_system="auto" if styled else None)


def say(text: str = "", *, stderr: bool = False) -> None:
    """Print text as it is."""
    _console(stderr).print(Text(printable(text, keep="\n")), soft_wrap=True)


def show_table(table: Table) -> None:
    """Print a table. In a narrow terminal cells fold, and are never cut."""
    console = _console()
    shown = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for k, name in enumerate(table.header):
        # Where room is short, headings and sentences wrap before names and figures do.
        widest = max((len(row[k]) for row in table.rows), default=0)
        words = max(map(len, name.split()), default=0)
        whole = max(widest, words) if widest <= 22 else None
        tight = whole if console.width < 100 else None
        shown.add_column(Text(printable(name)), overflow="fold", width=tight, min_width=whole)
    for row in table.rows:
        shown.add_row(*(Text(printable(cell)) for cell in row))
    say(f"\n{printable(table.title)}")
    with console.capture() as captured:
        console.print(shown)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()), flush=True)
    for note in table.notes:
        say(note)
