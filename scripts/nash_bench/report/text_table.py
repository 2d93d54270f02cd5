"""A table of plain text that can be written as Markdown or LaTeX, and the format of its numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nash_bench.report.escaping import escape_latex, escape_markdown, escape_markdown_line


def format_number(value: float, digits: int = 3) -> str:
    """Format the number `value` for a table or a sentence, with `digits` significant digits.

    A size below 0.001 (but not 0) or from a million up always gets two digits, as in "1.2e-5". NaN,
    which marks a missing value, becomes a dash. Infinity, which is the score of a failed run,
    becomes "failed".
    """
    if not np.isfinite(value):
        return "–" if np.isnan(value) else "failed"
    if value and not 1e-3 <= abs(value) < 1e6:
        mantissa, exponent = f"{value:.1e}".split("e")
        return f"{mantissa}e{int(exponent)}"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,g}"


def format_interval(low: float, high: float) -> str:
    """Return an interval as the text "low to high", or a dash if `low` is not finite."""
    return f"{format_number(low)} to {format_number(high)}" if np.isfinite(low) else "–"


@dataclass(frozen=True)
class Table:
    """A table whose parts are all plain text. The code that displays a table escapes that text.

    Attributes:
        title: the caption above the table.
        header: the heading of each column.
        rows: the cells of each row, in the order of `header`.
        notes: sentences to show under the table.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()

    @classmethod
    def from_dicts(
        cls, title: str, rows: Sequence[Mapping[str, str]], notes: Sequence[str] = ()
    ) -> "Table":
        """Build a table from `rows` that map the same headings, in the same order, to cells."""
        return cls(title, list(rows[0]), [list(row.values()) for row in rows], notes)

    def without_columns(self, *columns: str) -> "Table":
        """Return a copy of the table without the columns that have the headings `columns`."""
        indices = [k for k, heading in enumerate(self.header) if heading not in columns]
        header = [self.header[k] for k in indices]
        rows = [[row[k] for k in indices] for row in self.rows]
        return Table(self.title, header, rows, self.notes)

    def to_markdown(self) -> str:
        """Return the title, the table and the notes as Markdown, with all text escaped."""
        header, *rows = (" | ".join(map(escape_markdown, row)) for row in [self.header, *self.rows])
        lines = [header, " | ".join(["---"] * len(self.header)), *rows]
        body = "".join(f"| {line} |\n" for line in lines)
        notes = "".join(f"\n{escape_markdown_line(note)}\n" for note in self.notes)
        return f"{escape_markdown_line(self.title)}\n\n{body}{notes}"

    def to_latex(self) -> str:
        """Return the table, its title and its notes as a LaTeX `table`, with all text escaped."""
        header, *rows = (
            " & ".join(map(escape_latex, row)) + r" \\" for row in [self.header, *self.rows]
        )
        lines = [
            r"\begin{table}\centering\small",
            rf"\caption{{{escape_latex(self.title)}}}",
            rf"\begin{{tabular}}{{{'l' * len(self.header)}}}",
            r"\hline",
            header,
            r"\hline",
            *rows,
            r"\hline",
            r"\end{tabular}",
            *(rf"\par {escape_latex(note)}" for note in self.notes),
            r"\end{table}",
        ]
        return "\n".join(lines) + "\n"
