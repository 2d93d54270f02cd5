"""A leaderboard as a table: for a terminal and Markdown, and in a compact form for a paper."""

from collections import defaultdict
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from nash_bench.report.escaping import escape_latex
from nash_bench.report.text_table import Table, format_interval, format_number
from nash_bench.suites.scoring import RATIO_RANGE, REFERENCE, Entry, Leaderboard
from nash_env import __version__

#: The mark after the name of a learner whose settings differ by task.
BY_TASK_MARK = "†"
#: The mark before the name of a learner that the user played.
_USERS_MARK = "→"


def describe_score(board: Leaderboard) -> str:
    """Return the caption of a leaderboard, which names its suite and says what the numbers are."""
    low, high = RATIO_RANGE
    return (
        f"{board.suite.name}, {board.suite.n_seeds} seeds, nash-env {__version__}: each task's "
        f"score as a share of {REFERENCE}'s, clipped to between {low:g} and {high:g}, and their "
        "geometric mean. Lower is better."
    )


def _format_ratio(entry: Entry, task: str) -> str:
    """Return an `entry`'s ratio on the named `task` with two digits, and * if a run is lacking."""
    return format_number(entry.ratios[task], 2) + ("*" if entry.is_lacking(task) else "")


def _notes_on_marks(board: Leaderboard) -> list[str]:
    """Return the notes that explain the marks for settings and failures in `board`'s table."""
    notes = []
    if any(entry.settings == "by task" for entry in board.entries):
        notes.append(f"{BY_TASK_MARK} Its settings differ by task.")
    if unknown := [board.short_name(e) for e in board.entries if e.settings == "not stated"]:
        notes.append(f"Whether its settings differ by task is not stated for {', '.join(unknown)}.")
    failures = [f"{board.short_name(e)} {e.failures}." for e in board.entries if e.failures]
    if failures:
        notes.append(" ".join(["*", *failures]))
    return notes


def _names_by_knowledge(board: Leaderboard) -> dict[str, list[str]]:
    """Return the names of the learners in `board`, grouped by what an agent must know."""
    names = defaultdict(list)
    for entry in board.entries:
        names[entry.knows].append(entry.name)
    return dict(names)


def tabulate_leaderboard(board: Leaderboard, marks_users: bool = False) -> Table:
    """Return the table of a leaderboard, with notes that say what each learner must know.

    With `marks_users`, an arrow points at each learner that the user played, and a note says on
    which tasks a baseline gave its stored scores again.
    """
    rows = []
    for entry in board.entries:
        name = entry.name + (f" {BY_TASK_MARK}" if entry.settings == "by task" else "")
        if marks_users and entry.users_tasks:
            name = f"{_USERS_MARK} {name}"
        ratios = [_format_ratio(entry, task) for task in board.suite.task_names]
        rows.append(
            [name, format_number(entry.score), format_interval(entry.low, entry.high), *ratios]
        )

    header = ["Learner", "Score", "95% interval", *board.suite.task_names]
    knowledge = [
        f"{', '.join(names)}: {knows}." for knows, names in _names_by_knowledge(board).items()
    ]
    notes = [*_notes_on_marks(board), " ".join(["What an agent must know.", *knowledge])]
    if marks_users:
        notes += [
            f"{_USERS_MARK} {entry.name} gave its stored scores on {', '.join(entry.users_tasks)}."
            for entry in board.entries
            if entry.is_stored and entry.users_tasks
        ]
    return Table(describe_score(board), header, rows, notes)


def _latex_heading(task: str) -> str:
    """Return a narrow LaTeX heading for the `task`: its name, on two lines if it has a hyphen."""
    first, hyphen, last = task.rpartition("-")
    if not hyphen:
        return escape_latex(task)
    return rf"\shortstack[r]{{{escape_latex(first)}-\\{escape_latex(last)}}}"


def _latex_interval(entry: Entry) -> str:
    """Return an `entry`'s interval with two digits, rounded outward so that it holds the score."""
    # Going through text drops the binary error, so that 0.1 is not rounded up to 0.11.
    low = Context(prec=2, rounding=ROUND_FLOOR).create_decimal(f"{entry.low:.9g}")
    high = Context(prec=2, rounding=ROUND_CEILING).create_decimal(f"{entry.high:.9g}")
    return f"{format_number(float(low), 2)}--{format_number(float(high), 2)}"


def _latex_row(board: Leaderboard, entry: Entry, footnote: int) -> str:
    """Return the LaTeX row of one `entry` of `board`, in which a column's best number is bold.

    `footnote` is the number of the note that says what the learner must know.
    """
    marks = rf"{footnote}\dagger" if entry.settings == "by task" else str(footnote)
    score = format_number(entry.score)
    if entry.score == board.entries[0].score:
        score = rf"\textbf{{{score}}}"
    interval = _latex_interval(entry)

    cells = [f"{escape_latex(board.short_name(entry))}$^{{{marks}}}$", score, interval]
    for task in board.suite.task_names:
        ratio = _format_ratio(entry, task)
        is_best = entry.ratios[task] == min(other.ratios[task] for other in board.entries)
        cells.append(rf"\textbf{{{ratio}}}" if is_best else ratio)
    return " & ".join(cells) + r" \\"


def leaderboard_as_latex(board: Leaderboard) -> str:
    """Return a leaderboard as a LaTeX `table*` that fits a page, and needs no package."""
    footnotes = {knows: number for number, knows in enumerate(_names_by_knowledge(board), 1)}
    knowledge = [f"$^{{{number}}}${escape_latex(knows)}." for knows, number in footnotes.items()]
    notes = ["An agent must know:", *knowledge, *map(escape_latex, _notes_on_marks(board))]
    headings = ["Learner", "Score", r"95\%", *map(_latex_heading, board.suite.task_names)]
    alignments = "lrc" + "r" * len(board.suite.tasks)
    lines = [
        r"\begin{table*}\centering",
        rf"\caption{{{escape_latex(describe_score(board))}}}\label{{tab:{board.suite.name}}}",
        r"\smallskip\scriptsize\setlength{\tabcolsep}{1pt}",
        rf"\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}{alignments}@{{}}}}",
        r"\hline\noalign{\smallskip}",
        " & ".join(headings) + r" \\",
        r"\hline\noalign{\smallskip}",
        *(_latex_row(board, entry, footnotes[entry.knows]) for entry in board.entries),
        r"\hline",
        r"\end{tabular*}",
        rf"\par\smallskip\raggedright {' '.join(notes)}\par",
        r"\end{table*}",
    ]
    return "\n".join(lines) + "\n"
