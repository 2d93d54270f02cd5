"""A leaderboard's files go straight into a paper."""

import re
import shutil
import subprocess

import pandas as pd
import pytest

import nash_env
from nash_bench import leaderboard, run_suite
from nash_bench.suites.definitions import SUITES
from nash_bench.suites.scoring import make_leaderboard
from nash_bench.suites.tables import leaderboard_as_latex, tabulate_leaderboard
from nash_bench.suites.writing import draw_leaderboard, write_leaderboard


def board_with(name, suite="bandit-v1"):
    """Return a board with a user's learner `name`, which is flat on all but the last task."""
    rows = run_suite(suite, tasks=SUITES[suite].task_names[:-1]).query("learner == 'flat'")
    return make_leaderboard(SUITES[suite], rows.assign(learner=name, knows="$5 & 100% of_it"))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize("suite", SUITES)
@pytest.mark.parametrize("name", ["my_package.agents:MyAlgorithm", r"=$\σ_1^&%#{"])
def test_the_table_compiles_with_no_package_and_fits_an_articles_page(suite, name, tmp_path):
    (tmp_path / "table.tex").write_text(leaderboard_as_latex(board_with(name, suite)), "utf-8")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\begin{document}\input{table}\end{document}"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout
    assert "(1 page" in done.stdout


def test_the_tables_mark_what_was_not_played_and_what_was_tuned_by_task():
    board = board_with("mine:Mine")
    table = tabulate_leaderboard(board)
    rows = {row[0]: row for row in table.rows}
    assert rows["mine:Mine"][1:] == ["1.33", "1.33 to 1.33", *["1"] * 7, "10*"]
    assert {"ippo †", "adaptive"} <= rows.keys()
    assert " Mine did not play shifted-bilinear." in table.notes[1]
    assert "cala failed in 7 of 10 runs on cournot" in table.notes[1]

    latex = leaderboard_as_latex(board)
    assert r"orthogonal$^{1}$ & \textbf{0.00309} & 0.003--0.0038" in latex
    assert f"nash-env {nash_env.__version__}" in latex
    assert "$^{1}$its own number, and N." in latex
    assert "\nMine$^" in latex


@pytest.mark.parametrize("suite", SUITES)
def test_each_interval_in_the_latex_table_holds_its_score(suite):
    latex = leaderboard_as_latex(make_leaderboard(SUITES[suite]))
    intervals = re.findall(r"& ([\d.]+)--([\d.]+) &", latex)
    for (low, high), line in zip(intervals, leaderboard(suite).itertuples(), strict=True):
        assert 0.9 * line.low < float(low) <= line.score <= float(high) < 1.1 * line.high


def test_the_figure_shows_every_score_and_ratio_in_its_learners_line():
    board = board_with("mine:Mine")
    frame = board.to_frame()
    (axes,) = draw_leaderboard(board).axes
    drawn = {line.get_label(): list(line.get_xdata()) for line in axes.lines}
    for column in ("score", *board.suite.task_names):
        assert drawn[column] == frame[column].tolist()
    bars = [bar.get_bbox() for bar in axes.patches]
    assert [bar.x0 for bar in bars] == pytest.approx(frame["low"].tolist())
    assert [bar.x1 for bar in bars] == pytest.approx(frame["high"].tolist())
    labels = axes.get_yticklabels()
    assert [label.get_text().rstrip("†*") for label in labels] == [
        name.removeprefix("mine:") for name in frame["learner"]
    ]
    assert [label.get_text() for label in labels if label.get_fontweight() == "bold"] == ["Mine*"]
    assert "ippo†" in [label.get_text() for label in labels]


def test_the_files_hold_the_leaderboard_whatever_a_name_holds(tmp_path):
    run_suite("nights-v1", out=tmp_path)
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "leaderboard.csv"), leaderboard("nights-v1")
    )
    assert b"/Type3" not in (tmp_path / "leaderboard.pdf").read_bytes()

    write_leaderboard(board_with(r"=$\frac$"), tmp_path)
    assert sorted(file.suffix for file in tmp_path.iterdir()) == [
        ".csv",
        ".md",
        ".pdf",
        ".png",
        ".tex",
    ]
    assert "\n'=$" in (tmp_path / "leaderboard.csv").read_text("utf-8")
