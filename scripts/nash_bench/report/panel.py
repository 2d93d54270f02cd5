"""`Plot`, which draws and saves a single-panel figure in the style that all our reports share."""

import io
import math
import textwrap
import warnings
from collections.abc import Mapping, Sequence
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
from nash_bench.report.fonts import add_fallback_fonts
from nash_bench.report.styles import Style
from nash_bench.report.text_table import format_number
from nash_bench.results.statistics import bootstrap_interval, interquartile_mean
from nash_env.numerics.arrays import Floats
from nash_env.system.storage import write_atomically

#: For each line's name: its x values (points,), and its y values (seeds, points).
Series = Mapping[str, tuple[Any, Floats]]
#: A longer label in a saved figure is cut to this many characters.
_LONGEST_LABEL = 40


def shorten_label(name: str) -> str:
    """Return a learner's `name` for a figure: without control characters, and cut if it is long."""
    label = printable(name)
    return label if len(label) <= _LONGEST_LABEL else f"{label[: _LONGEST_LABEL - 1]}…"


def render_figure(figure: Figure) -> dict[str, bytes]:
    """Return the bytes of `figure` under "png" and "pdf". Its layout is fixed afterwards."""
    metadata_by_format: dict[str, Any] = {"png": None, "pdf": {"CreationDate": None}}
    files = {}
    # Use Type 42 fonts, since publishers refuse Matplotlib's default Type 3.
    with matplotlib.rc_context({"pdf.fonttype": 42}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for file_format, metadata in metadata_by_format.items():
            buffer = io.BytesIO()
            figure.savefig(buffer, format=file_format, dpi=160, metadata=metadata)
            figure.set_layout_engine("none")  # the first layout serves both formats
            files[file_format] = buffer.getvalue()
    return files


def _log_ticks(low: float, high: float) -> LogLocator:
    """Return a locator that puts several round ticks on a log axis from `low` to `high`."""
    multiples: Sequence[int]  # of each power of ten
    if high > 100 * low:
        multiples = (1,)
    elif high > 6 * low:
        multiples = (1, 2, 5)
    else:
        multiples = range(1, 10)
    return LogLocator(subs=multiples, numticks=9)


class Plot:
    """A figure of one panel with its legend underneath, at a size that suits a column of a paper.

    Args:
        title: the title of a new figure.
        xlabel, ylabel: the axis labels, where the axes have none yet.
        axes: a user's axes to draw on, whose size, title and appearance are left alone. By default
            a new figure is made, and only such a figure can be rendered or saved.

    Attributes:
        axes: the Matplotlib axes that are drawn on.
        entries: the legend's entries in order, as Matplotlib artists by name.
    """

    def __init__(self, title: str, xlabel: str, ylabel: str, axes: Axes | None = None) -> None:
        """Start an empty plot on the given `axes`, or with None on a new figure headed `title`.

        `xlabel` and `ylabel` are set only where the axes have no label yet. Given axes keep their
        own title, and such a plot cannot be rendered or saved.
        """
        self.entries: dict[str, Any] = {}
        if axes is None:
            self.figure = Figure((6.0, 4.2), layout="constrained")
            axes = self.figure.subplots()
            heading = textwrap.fill(printable(title), 60, max_lines=2)
            add_fallback_fonts(axes.set_title(heading, parse_math=False, loc="left", fontsize=11))
            axes.spines[["top", "right"]].set_visible(False)
            axes.grid(color="0.9", linewidth=0.6)
            axes.set_axisbelow(True)
        self.axes: Axes = axes
        axes.set(xlabel=axes.get_xlabel() or xlabel, ylabel=axes.get_ylabel() or ylabel)

    def _draw_line(self, name: str, style: Style, x: ArrayLike, y: Floats, *band: Floats) -> None:
        """Draw `y` against `x` on top of the earlier lines, and put `name` first in the legend.

        `style` holds the line's Matplotlib keywords. `band` is either empty, or the lower and upper
        edge of a region to shade around the line.
        """
        if band:
            self.axes.fill_between(x, band[0], band[1], color=style["color"], alpha=0.13, lw=0)
        style = {"markevery": 1 + len(y) // 20} | style
        (line,) = self.axes.plot(x, y, **style)
        self.entries = {name: line} | self.entries

    def _use_plain_ticks(self, *axes: Axis) -> None:
        """Remove the minor ticks from each of `axes`, and label the rest like "1,000" or "1e-5"."""
        for axis in axes:
            axis.set_minor_locator(NullLocator())
            axis.set_major_formatter(lambda value, _: format_number(value).replace("1.0e", "1e"))

    def draw_on_log_axis(
        self, series: Series, line_styles: Mapping[str, Style], xscale: str = "log"
    ) -> None:
        """Draw each series' interquartile mean over seeds, and its 95% interval, on a log y axis.

        `series` maps a name to x values and to y values (seeds, points). `line_styles` holds
        Matplotlib keywords by the same names, and `xscale` is "log" or "linear". A value of zero or
        less is drawn at the foot of the axis, and a value that is not finite leaves a gap.
        """
        # By name: the x values, the mean, and the lower and upper edge of the interval.
        curves = {
            name: (x, interquartile_mean(ys), *bootstrap_interval(ys))
            for name, (x, ys) in series.items()
        }
        means = np.concatenate([mean for _, mean, *_ in curves.values()])
        positive_means = means[np.isfinite(means) & (means > 0)]
        floor = positive_means.min() / 3 if positive_means.size else 1e-16  # where a zero is drawn

        self.axes.set(xscale=xscale, yscale="log")
        for name, (x, *values) in reversed(curves.items()):
            floored = (np.where(np.isfinite(y), np.maximum(y, floor), np.nan) for y in values)
            self._draw_line(name, line_styles[name], x, *floored)
        if not positive_means.size:
            last_x = max(max(x) for x, _ in series.values())
            self.axes.set(xlim=(0.9, 1.1 * last_x), ylim=(floor / 3, 1))

        self._place_x_ticks()
        self._place_y_ticks()
        self._use_plain_ticks(self.axes.xaxis, self.axes.yaxis)

    def _place_x_ticks(self) -> None:
        """Space the ticks of the x axis to suit its range, if its scale is logarithmic."""
        if self.axes.get_xscale() == "log":
            self.axes.xaxis.set_major_locator(_log_ticks(*self.axes.get_xlim()))

    def _place_y_ticks(self) -> None:
        """Space the ticks of the log y axis to suit its range, and widen a range of almost zero."""
        bottom, top = self.axes.get_ylim()
        if top < 1.001 * bottom:  # level lines that differ by rounding leave the axis no height
            bottom, top = self.axes.set_ylim(bottom / 2, 2 * top)

        self.axes.yaxis.set_major_locator(_log_ticks(bottom, top))

    def draw_on_linear_axis(
        self,
        series: Series,
        line_styles: Mapping[str, Style],
        xscale: str = "log",
        intervals: bool = False,
    ) -> None:
        """Draw each series' interquartile mean over seeds on a linear y axis.

        `series` maps a name to x values and to y values (seeds, points). `line_styles` holds
        Matplotlib keywords by the same names, and `xscale` is "log" or "linear". With `intervals`,
        each mean's 95% interval is shaded too.
        """
        for name, (x, ys) in reversed([*series.items()]):
            band = bootstrap_interval(ys) if intervals else ()
            self._draw_line(name, line_styles[name], x, interquartile_mean(ys), *band)
        self.axes.set_xscale(xscale)
        self._place_x_ticks()
        self._use_plain_ticks(self.axes.xaxis)

    def add_legend(self, labels: Mapping[str, str]) -> None:
        """Add a legend inside the axes, for this plot's lines and any that the user labelled there.

        `labels` gives other labels for some of the lines, by name. Only these may hold $math$.
        """
        user_handles, user_labels = self.axes.get_legend_handles_labels()
        for name, line in self.entries.items():
            line.set_label(labels.get(name, printable(name)))
        # Our labels are set afterwards, since the legend would drop one that starts with _.
        placeholders = ["x"] * len(self.entries)
        legend = self.axes.legend(
            [*self.entries.values(), *user_handles], placeholders + user_labels
        )
        for text, (name, line) in zip(legend.get_texts(), self.entries.items(), strict=False):
            text.set(text=line.get_label(), parse_math=name in labels)
            add_fallback_fonts(text)

    def crop_lowest_curve(self) -> None:
        """Raise the foot of the log y axis if one curve ends so low that it squashes the others.

        That curve then leaves the panel, and a note at that point gives its final value. Nothing
        changes if there are fewer than four curves.
        """
        curves = {line: np.asarray(line.get_xydata()).T for line in self.axes.lines}
        minima = {line: np.nanmin(y, initial=np.inf) for line, (_, y) in curves.items()}
        if len(curves) < 4:
            return
        lowest, second_lowest, *_ = sorted(minima, key=lambda line: minima[line])
        x, y = curves[lowest]
        if not y[-1] < minima[second_lowest] / 100 < np.inf:
            return

        bottom = minima[second_lowest] / 8
        top = max(np.nanmax(values, initial=0) for _, values in curves.values())
        self.axes.set_ylim(bottom, 1.5 * top)

        # Find the x at which the curve first falls below the axis. np.interp needs rising values.
        log_minimum_so_far = np.log(np.minimum.accumulate(y))[::-1]
        exit_x = np.exp(np.interp(np.log(bottom), log_minimum_so_far, np.log(x)[::-1]))
        text = f"{format_number(y[-1])} at round {x[-1]:,.0f}   "
        self.axes.annotate(
            text, (exit_x, 1.15 * bottom), color=lowest.get_color(), fontsize=9, ha="right"
        )

    def _add_legend_below(self) -> None:
        """Add the legend under the panel, and make the figure taller to hold it."""
        labels = [shorten_label(name) for name in self.entries]
        # A row has room for about 70 characters, and each entry's sample of line takes about 7.
        columns = max(1, min(4, 70 // (max(map(len, labels)) + 7)))
        self.figure.set_figheight(3.8 + 0.22 * math.ceil(len(labels) / columns))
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
            add_fallback_fonts(text)

    def render(self) -> dict[str, bytes]:
        """Add the legend under the panel, and return the figure's bytes under "png" and "pdf"."""
        self._add_legend_below()
        return render_figure(self.figure)

    def save(self, folder: Path, name: str) -> bytes:
        """Add the legend, write `name`.png and `name`.pdf into `folder`, and return the PNG."""
        files = self.render()
        for file_format, content in files.items():
            write_atomically(folder / f"{name}.{file_format}", content)
        return files["png"]
