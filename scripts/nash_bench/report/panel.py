"""One panel of a figure, drawn and saved in the one house style."""

import io
import textwrap
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator
from numpy.typing import ArrayLike

from nash_bench.report.escaping import printable
from nash_bench.report.fonts import with_fallbacks
from nash_bench.report.styles import Style
from nash_bench.report.text_table import figure
from nash_bench.results.statistics import interquartile_mean, interval
from nash_env.numerics.arrays import Floats
from nash_env.system.storage import write_atomically

#: By name: the points along x, and the values (seeds, points).
Series = Mapping[str, tuple[Any, Floats]]


class Plot:
    """One panel with its legend underneath, at a size that suits a column of a paper.

    Given a user's `axes`, it draws there, and leaves their size and their look alone.
    """

    def __init__(self, title: str, xlabel: str, ylabel: str, axes: Axes | None = None) -> None:
        self.entries: dict[str, Any] = {}
        if axes is None:
            self.figure = Figure((6.0, 4.2), layout="constrained")
            axes, heading = self.figure.subplots(), textwrap.fill(printable(title), 60, max_lines=2)
            with_fallbacks(axes.set_title(heading, parse_math=False, loc="left", fontsize=11))
            axes.spines[["top", "right"]].set_visible(False)
            axes.grid(color="0.9", linewidth=0.6)
            axes.set_axisbelow(True)
        self.axes: Axes = axes
        axes.set(xlabel=axes.get_xlabel() or xlabel, ylabel=axes.get_ylabel() or ylabel)

    def _draw(self, name: str, look: Style, x: ArrayLike, middle: Floats, *band: Floats) -> None:
        """Over all that is there, and in the legend before it."""
        if band:
            self.axes.fill_between(x, band[0], band[1], color=look["color"], alpha=0.13, lw=0)
        look = {"markevery": 1 + len(middle) // 20} | look
        self.entries = {name: self.axes.plot(x, middle, **look)[0]} | self.entries

    def _tick_plainly(self, *axes: Axis) -> None:
        for axis in axes:
            axis.set_minor_locator(NullLocator())
            axis.set_major_formatter(lambda value, _: figure(value).replace("1.0e", "1e"))

    def bands(self, series: Series, looks: Mapping[str, Style], xscale: str = "log") -> None:
        """On a log axis, by name: the interquartile mean of (seeds, points), with its interval."""
        lines = {
            name: (x, interquartile_mean(ys), *interval(ys)) for name, (x, ys) in series.items()
        }
        shown = np.concatenate([line[1] for line in lines.values()])
        shown = shown[np.isfinite(shown) & (shown > 0)]
        floor = shown.min() / 3 if shown.size else 1e-16  # where a zero is drawn
        self.axes.set(xscale=xscale, yscale="log")
        for name, (x, *values) in reversed(lines.items()):
            raised = (np.where(np.isfinite(v), np.maximum(v, floor), np.nan) for v in values)
            self._draw(name, looks[name], x, *raised)
        if not shown.size:
            last = max(max(x) for x, _ in series.values())
            self.axes.set(xlim=(0.9, 1.1 * last), ylim=(floor / 3, 1))
        bottom, top = self.axes.get_ylim()
        if top < 1.001 * bottom:  # level lines that differ by rounding leave the axis no height
            bottom, top = self.axes.set_ylim(bottom / 2, 2 * top)
        steps = (1,) if top > 100 * bottom else (1, 2, 5) if top > 6 * bottom else range(1, 10)
        self.axes.yaxis.set_major_locator(LogLocator(subs=steps, numticks=9))
        self._tick_plainly(self.axes.xaxis, self.axes.yaxis)

    def lines(
        self,
        series: Series,
        looks: Mapping[str, Style],
        xscale: str = "log",
        intervals: bool = False,
    ) -> None:
        """As `bands`, on a linear axis."""
        for name, (x, ys) in reversed([*series.items()]):
            self._draw(
                name, looks[name], x, interquartile_mean(ys), *interval(ys) if intervals else ()
            )
        self.axes.set_xscale(xscale)
        self._tick_plainly(self.axes.xaxis)

    def add_legend(self, labels: Mapping[str, str]) -> None:
        """Inside the axes, with whatever else they hold. Only the given `labels` may hold math."""
        theirs, names = self.axes.get_legend_handles_labels()
        for name, line in self.entries.items():
            line.set_label(labels.get(name, printable(name)))
        legend = self.axes.legend(
            [*self.entries.values(), *theirs], ["x"] * len(self.entries) + names
        )
        for text, (name, line) in zip(legend.get_texts(), self.entries.items(), strict=False):
            text.set(text=line.get_label(), parse_math=name in labels)
            with_fallbacks(text)

    def zoom_past_leader(self) -> None:
        """If one line dives so far as to squash the rest, let it leave, and say where to."""
        curves = {line: np.asarray(line.get_xydata()).T for line in self.axes.lines}
        lowest = {line: np.nanmin(y, initial=np.inf) for line, (_, y) in curves.items()}
        if len(curves) < 4:
            return
        leader, second, *_ = sorted(lowest, key=lambda line: lowest[line])
        (x, y), bottom = curves[leader], lowest[second] / 8
        if y[-1] < lowest[second] / 100 < np.inf:
            top = max(np.nanmax(values, initial=0) for _, values in curves.values())
            self.axes.set_ylim(bottom, 1.5 * top)
            falling = np.log(np.minimum.accumulate(y))[::-1]
            leaves = np.exp(np.interp(np.log(bottom), falling, np.log(x)[::-1]))
            text, colour = f"{figure(y[-1])} at round {x[-1]:,.0f}   ", leader.get_color()
            self.axes.annotate(text, (leaves, 1.15 * bottom), color=colour, fontsize=9, ha="right")

    def files(self) -> dict[str, bytes]:
        """The finished figure as "png" and as "pdf"."""
        labels = [printable(name) for name in self.entries]
        labels = [label if len(label) <= 40 else f"{label[:39]}…" for label in labels]
        columns = max(1, min(4, 70 // (max(map(len, labels)) + 7)))
        self.figure.set_figheight(3.8 + 0.22 * -(-len(labels) // columns))
        legend = self.figure.legend(
            list(self.entries.values()),
            ["x"] * len(labels),  # set below, as the legend would drop a name that starts with _
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            fontsize=9,
            handlelength=3,
        )
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=label, parse_math=False)
            with_fallbacks(text)
        stamps: dict[str, Any] = {"png": None, "pdf": {"CreationDate": None}}
        files = {}
        # Type 42 fonts, since publishers refuse Matplotlib's default Type 3.
        with matplotlib.rc_context({"pdf.fonttype": 42}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            for kind, stamp in stamps.items():
                self.figure.savefig(content := io.BytesIO(), format=kind, dpi=160, metadata=stamp)
                self.figure.set_layout_engine("none")  # laid out once, for both
                files[kind] = content.getvalue()
        return files

    def save(self, folder: Path, name: str) -> bytes:
        """Write it as `name`.png and .pdf, and return the PNG."""
        files = self.files()
        for kind, content in files.items():
            write_atomically(folder / f"{name}.{kind}", content)
        return files["png"]
