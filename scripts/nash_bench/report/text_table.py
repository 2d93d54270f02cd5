"""A table of text, and the same as Markdown and LaTeX."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nash_bench.report.escaping import for_latex, for_markdown, for_markdown_line


def figure(value: float, digits: int = 3) -> str:
    """A number, as tables and sentences show it."""
    if not np.isfinite(value):
        return "–" if np.isnan(value) else "failed"
    if value and not 1e-3 <= abs(value) < 1e6:
        mantissa, exponent = f"{value:.1e}".split("e")
        return f"{mantissa}e{int(exponent)}"
    return f"{float(f'{value:.{digits}g}'):,g}"


def span(low: float, high: float) -> str:
    """An interval, as tables show it."""
    return f"{figure(low)} to {figure(high)}" if np.isfinite(low) else "–"


@dataclass(frozen=True)
class Table:
    """Plain text throughout: whatever shows a table escapes it."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    #: Sentences to show underneath.
    notes: Sequence[str] = ()

    @classmethod
    def of(
        cls, title: str, rows: Sequence[Mapping[str, str]], notes: Sequence[str] = ()
    ) -> "Table":
        """From rows that each give their cells by heading."""
        return cls(title, list(rows[0]), [list(row.values()) for row in rows], notes)

    def without(self, *columns: str) -> "Table":
        kept = [k for k, name in enumerate(self.header) if name not in columns]
        header, *rows = ([row[k] for k in kept] for row in [self.header, *self.rows])
        return Table(self.title, header, rows, self.notes)

    def markdown(self) -> str:
        header, *rows = (" | ".join(map(for_markdown, row)) for row in [self.header, *self.rows])
        lines = [header, " | ".join(["---"] * len(self.header)), *rows]
        body = "".join(f"| {line} |\n" for line in lines)
        notes = "".join(f"\n{for_markdown_line(note)}\n" for note in self.notes)
        return f"{for_markdown_line(self.title)}\n\n{body}{notes}"

    def latex(self) -> str:
        header, *rows = (
            " & ".join(map(for_latex, row)) + r" \\" for row in [self.header, *self.rows]
        )
        lines = [
            r"\begin{table}\centering\small",
            rf"\caption{{{for_latex(self.title)}}}",
            rf"\begin{{tabular}}{{{'l' * len(self.header)}}}",
            *(r"\hline", header, r"\hline", *rows, r"\hline"),
            r"\end{tabular}",
            *(rf"\par {for_latex(note)}" for note in self.notes),
            r"\end{table}",
        ]
        return "\n".join(lines) + "\n"
