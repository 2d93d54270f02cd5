"""Draw a leaderboard's figure, and write it into a folder with the leaderboard's tables."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nash_bench.report.escaping import escape_spreadsheet
from nash_bench.report.fonts import add_fallback_fonts
from nash_bench.report.panel import render_figure, shorten_label
from nash_bench.report.styles import COLOURS
from nash_bench.suites.folder import LEADERBOARD_STEM
from nash_bench.suites.scoring import RATIO_RANGE, REFERENCE, Entry, Leaderboard
from nash_bench.suites.tables import BY_TASK_MARK, leaderboard_as_latex, tabulate_leaderboard
from nash_env.system.storage import write_atomically

#: The marker of each task in turn. They differ in shape, so that the figure can be printed in grey.
_TASK_MARKERS = "os^Dv<>p"
_FONT_SIZE = 8


def draw_leaderboard(board: Leaderboard) -> Figure:
    """Return a figure with a line for each learner: its score, its interval and its task ratios."""
    entries = board.entries
    figure = Figure((5.5, 1.5 + 0.2 * len(entries)), layout="constrained")
    axes = figure.subplots()
    lines = np.arange(len(entries))

    scores = [entry.score for entry in entries]
    axes.plot(scores, lines, "o", color="black", markersize=3.5, label="score", zorder=4)
    lows, highs = [entry.low for entry in entries], [entry.high for entry in entries]
    # The bars are taller than the dots, since most intervals are narrower than a dot.
    widths = np.subtract(highs, lows)
    axes.barh(lines, widths, height=0.7, left=lows, color="0.6", label="95% interval")
    for task, marker, colour in zip(board.suite.task_names, _TASK_MARKERS, COLOURS, strict=False):
        ratios = [entry.ratios[task] for entry in entries]
        axes.plot(ratios, lines, marker, color=colour, fillstyle="none", markersize=4, label=task)

    _style_axes(axes, board)
    marks = [f"{BY_TASK_MARK} settings differ by task"]
    if any(entry.failures for entry in entries):
        marks.append("* failed runs, or tasks not played")
    figure.legend(
        loc="outside lower center",
        ncols=4,
        frameon=False,
        fontsize=_FONT_SIZE,
        title="     ".join(marks),
        title_fontsize=_FONT_SIZE,
    )
    return figure


def _label(board: Leaderboard, entry: Entry) -> str:
    """Return the name of an `entry` of `board`, marked for settings by task and for failures."""
    label = shorten_label(board.short_name(entry))
    if entry.settings == "by task":
        label += BY_TASK_MARK
    if entry.failures:
        label += "*"
    return label


def _style_axes(axes: Axes, board: Leaderboard) -> None:
    """Give `axes` a log scale of ratios, and the names of the learners in `board`, best on top.

    The names of the learners that the user played are bold.
    """
    low, high = RATIO_RANGE
    axes.set(xscale="log", xlim=(low / 1.3, high * 1.3), ylim=(len(board.entries) - 0.4, -0.6))
    label = f"Score on {board.suite.name}, as a share of {REFERENCE}'s (lower is better)"
    axes.set_xlabel(label, fontsize=_FONT_SIZE)
    axes.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
    axes.minorticks_off()
    axes.axvline(1, color="0.5", linewidth=0.8, linestyle="--", zorder=1)

    names = [_label(board, entry) for entry in board.entries]
    axes.set_yticks(range(len(names)), names, parse_math=False)
    for text, entry in zip(axes.get_yticklabels(), board.entries, strict=True):
        text.set_fontweight("bold" if entry.users_tasks else "normal")
        add_fallback_fonts(text)

    axes.tick_params(labelsize=_FONT_SIZE, length=0)
    axes.grid(color="0.92", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.spines[["top", "right", "left"]].set_visible(False)


def write_leaderboard(board: Leaderboard, folder: Path) -> None:
    """Write `board` into `folder` as leaderboard.csv, .md, .tex, .png and .pdf."""
    frame = board.to_frame()
    for column in ("learner", "knows"):  # a user chooses these texts
        frame[column] = frame[column].map(escape_spreadsheet)
    contents: dict[str, str | bytes] = {
        "csv": frame.to_csv(index=False, lineterminator="\n"),
        "md": tabulate_leaderboard(board).to_markdown(),
        "tex": leaderboard_as_latex(board),
        **render_figure(draw_leaderboard(board)),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for suffix, content in contents.items():
        write_atomically(folder / f"{LEADERBOARD_STEM}.{suffix}", content)
