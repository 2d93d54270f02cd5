import dataclasses
import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt

import nash_bench
import nash_env
from manual.doc_blocks import replace_block
from nash_agents import LEARNERS
from nash_bench.report import costs, ranking_figures
from nash_bench.report.escaping import escape_latex
from nash_bench.report.panel import Plot
from nash_bench.report.styles import choose_line_styles
from nash_bench.report.text_table import Table
from nash_bench.results.folder import Folder
from nash_bench.results.ranking import rank
from studies import results, tables

NASTY = "=<script>$\\frac$ _a_ 50% & [red]|\x1b[31m"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path, game = tmp_path_factory.mktemp("report"), nash_env.make_game("fleet")
    game.name = NASTY
    options = {NASTY: {"learner": "flat"}, "wild": {"learner": "cala", "sigma": lambda t: 1e200}}
    with pytest.warns(nash_bench.RunFailedWarning):
        nash_bench.compare(
            [game, "paper"], ["adaptive", *options], 20, 2, agents=[2, 3], options=options, out=path
        )
    return path


def test_the_page_opens_with_the_answer_and_needs_no_other_file(folder):
    page = (folder / "report.html").read_text("utf-8")
    assert page.index("naming a winner takes 5 seeds") < page.index("<table>") < page.index("<img")
    for part in ("Must know", "Growth with N", "wild failed", "nash_bench.compare(", "numpy "):
        assert part in page
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', page)
    )
    pictures = list(folder.glob("*.png"))
    assert page.count("<img") == len(pictures) == 22
    assert all(file.with_suffix(".pdf").read_bytes().startswith(b"%PDF") for file in pictures)


def test_a_users_names_stay_text_everywhere(folder, cli):
    shown = NASTY.replace("\x1b", "\\x1b")
    page = (folder / "report.html").read_text("utf-8")
    assert "<script" not in page
    assert shown in html.unescape(page)
    latex = r"=\textless{}script\textgreater{}\$\textbackslash{}frac\$ \_a\_ 50\% \& {[}red{]}"
    assert latex in (folder / "table.tex").read_text("utf-8")
    assert r"\<script\>\$\\frac\$ \_a\_ 50% \& \[red\]\|" in (folder / "table.md").read_text(
        "utf-8"
    )
    assert pd.read_csv(folder / "results.csv")["game"][0] == f"'{shown}"
    status, out, _ = cli("report", shutil.copytree(folder, "copy"))
    assert (status, "\x1b" in out, shown in out) == (0, False, True)


def test_a_real_fleets_load_is_drawn_in_kilowatts_at_clock_times(tmp_path):
    game = nash_env.ChargingGame(
        1, 1, [0, 0], 6, [2, 4], start="2024-01-15T23:30", period_hours=0.25
    )
    nash_bench.compare(game, "flat", 1, 1, out=tmp_path)
    stored = Folder.read(tmp_path)
    axes = ranking_figures.draw_load_profile(
        rank(stored.settings, stored.runs())[0], choose_line_styles(["flat"])
    ).axes
    assert axes.lines[0].get_ydata().tolist() == [12, 12]
    assert [bar.get_height() for bar in axes.patches] == pytest.approx([12, 12])
    assert [label.get_text() for label in axes.get_xticklabels()] == ["23:30", "23:45", "00:00"]


@pytest.mark.parametrize("kept", [0, 1])
def test_an_unfinished_sweep_gets_a_report_that_says_so(kept, root, cli, tmp_path):
    stored = shutil.copytree(root / "tests/samples/results-1", tmp_path / "stored")
    for run in sorted(stored.glob("runs/*"))[kept:]:
        run.unlink()
    (stored / "results.csv").unlink()  # with no runs, it would be their only record
    assert f"unfinished: {kept} of 4" in cli("report", stored)[1]
    assert f"unfinished: {kept} of 4" in (stored / "report.html").read_text("utf-8")


@pytest.mark.parametrize("count", [2, 5, 12, 13, 90])
def test_no_two_learners_look_alike_in_colour_or_in_grey(count):
    names = [*LEARNERS, *(f"mine-{k}" for k in range(60))]
    for seed in range(20):
        looks = choose_line_styles(
            np.random.default_rng(seed).permutation(names)[:count].tolist()
        ).values()
        assert len({look["color"] for look in looks}) == min(count, 13)
        assert len({look["marker"] for look in looks}) >= min(count, 12)
        assert len({(look["linestyle"], look["marker"]) for look in looks}) == count


@pytest.mark.parametrize("width", [1280, 375])
def test_the_page_fits_a_desktop_and_a_phone_in_chromium(folder, tmp_path, width):
    browser = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if browser is None:
        pytest.skip("Chromium is not on the PATH")
    # A frame, since a headless window cannot be as narrow as a phone.
    (tmp_path / "frame.html").write_text(
        f'<iframe style="width:{width}px;border:0" src="{(folder / "report.html").as_uri()}"'
        ' onload="const d = this.contentDocument, e = d.documentElement;'
        " document.title = JSON.stringify([e.scrollWidth - e.clientWidth,"
        ' [...d.images].map(i => i.naturalWidth && i.width)])"></iframe>'
    )
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    flags += " --no-sandbox" * (os.geteuid() == 0)
    command = [
        browser,
        *flags.split(),
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={tmp_path}/p",
    ]
    dom = subprocess.run(
        [*command, (tmp_path / "frame.html").as_uri()], capture_output=True, text=True, timeout=120
    )
    overflow, images = json.loads(re.search("<title>(.*)</title>", dom.stdout)[1])
    assert overflow == 0
    assert len(images) == 22
    assert all(300 <= shown <= width for shown in images)


def test_a_published_table_tells_of_failed_runs_that_its_mean_leaves_out(folder):
    stored = Folder.read(folder)
    runs = [run for run in stored.runs() if run.key[:2] == (0, 0)]
    runs[0] = dataclasses.replace(runs[0], failure="It diverged.")
    (row,) = tables.tabulate_contest(rank(stored.settings, runs)[0]).rows
    assert row[3].endswith("(1 failed)")


def test_make_results_gives_the_published_table_again(root, tmp_path):
    published = (root / "docs/appendix.md").read_text("utf-8")
    (page := tmp_path / "appendix.md").write_text(published, "utf-8")
    replace_block(page, "units", "")
    assert page.read_text("utf-8") != published
    results.main(["units"], tmp_path / "work", tmp_path, jobs=1)
    assert page.read_text("utf-8") == published


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_tables_compile_with_pdflatex_whatever_a_name_holds(folder, tmp_path):
    codes = [*range(0x250), *range(0x370, 0x460), *range(0x2000, 0x2300), 0x4E2D, 0x1F697]
    rows = [["".join(map(chr, codes[k : k + 16]))] for k in range(0, len(codes), 16)]
    assert (
        escape_latex("σ² ≤ γ, Ålesund")
        == r"$\sigma$\textsuperscript{2} $\leq$ $\gamma$, \r{A}lesund"
    )
    body = (folder / "table.tex").read_text("utf-8") + Table("σ", ["γ"], rows).to_latex()
    document = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "paper.tex").write_text(document, "utf-8")
    command = ["pdflatex", "-halt-on-error", "-draftmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stdout[-2000:]


def test_level_lines_that_differ_by_rounding_get_an_axis_with_height():
    levels = {"a": 0.5, "b": 0.5 + 1e-15}
    plot = Plot("", "", "")
    plot.draw_on_log_axis(
        {name: ([1, 2], np.full((1, 2), y)) for name, y in levels.items()},
        choose_line_styles(list(levels)),
    )
    bottom, top = plot.axes.get_ylim()
    assert bottom < 0.4 < 0.6 < top


@pytest.mark.parametrize("draw", [Plot.draw_on_log_axis, Plot.draw_on_linear_axis])
@pytest.mark.parametrize("rounds", [[30, 365], [365, 3000, 10_000], [20, 60], [1, 10**6]])
def test_an_axis_of_rounds_has_several_ticks_whatever_its_range(draw, rounds):
    plot = Plot("", "", "")
    draw(plot, {"a": (rounds, np.ones((1, len(rounds))))}, choose_line_styles(["a"]))
    low, high = plot.axes.get_xlim()
    assert 3 <= sum(low <= tick <= high for tick in plot.axes.get_xticks()) <= 9


@pytest.mark.parametrize("measure_at", [None, [5]])
def test_rounds_to_reach_a_level_come_with_a_caution_if_few_were_measured(measure_at, tmp_path):
    nash_bench.compare("cournot", ["adaptive"], 20, 1, out=tmp_path, measure_at=measure_at)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert ("Only the rounds [0, 5, 20] were measured" in page) == bool(measure_at)


@pytest.mark.parametrize(
    "title", ["1. Nacht", "12) a", "# 3 depot", "- a", "+ a", "---", "    code", "> a", "1.5 kW"]
)
def test_a_title_is_a_plain_paragraph_in_markdown(title):
    page = MarkdownIt().render(Table(title, ["a"], []).to_markdown())
    assert page.startswith(f"<p>{html.escape(title.strip())}</p>")


def test_a_period_left_unlimited_is_stored_as_json_and_not_drawn(tmp_path):
    cars = nash_env.ChargingGame(1.0, 1.0, [0, 1, 3], 6.0, [12, 12, 12])
    game = nash_env.with_limits(cars, capacity=[10, 11, np.inf])
    nash_bench.compare(game, ["flat"], rounds=2, seeds=1, jobs=1, out=tmp_path)
    json.loads(next(tmp_path.glob("runs/*.json")).read_text(), parse_constant=pytest.fail)
    folder = Folder.read(tmp_path)
    plot = ranking_figures.draw_load_profile(
        rank(folder.settings, folder.runs())[0], choose_line_styles(["flat"])
    )
    assert [line[0, 1] for line in plot.entries["limit"].get_segments()] == [10, 11]


@pytest.mark.parametrize(("game", "word"), [("paper", "round"), ("nights", "night")])
def test_the_costs_of_learning_are_counted_in_the_games_own_word_for_a_round(game, word, tmp_path):
    nash_bench.compare(game, ["flat"], rounds=2, seeds=1, jobs=1, out=tmp_path)
    folder = Folder.read(tmp_path)
    (ranking,) = rank(folder.settings, folder.runs())
    plot = costs.draw_cost_curves(ranking, "played_cost", choose_line_styles(["flat"]))
    assert plot.axes.get_xlabel() == f"{word}s"
    assert f"| {word} 1 (1/1) |" in (tmp_path / "table.md").read_text("utf-8")
