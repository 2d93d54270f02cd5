"""Writing the report of a sweep: results.csv, the tables, the figures and report.html."""

import base64
import csv
import io
import json
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import jinja2

from nash_bench.report import costs, ranking_figures, ranking_tables, sentences
from nash_bench.report.escaping import escape_spreadsheet, printable
from nash_bench.report.panel import Plot
from nash_bench.report.styles import Style, choose_line_styles
from nash_bench.results.folder import REPORT, RESULTS
from nash_bench.results.joining import Results
from nash_bench.results.ranking import Ranking, rank
from nash_bench.results.table import as_rows, columns
from nash_env.system.storage import clear_leftovers, write_atomically

#: The most characters of a case's name that go into a file name.
_LONGEST_SLUG = 60


def write_report(results: Results, path: Path) -> list[Ranking]:
    """Write the report of `results` into the folder `path`, and return a ranking for each case.

    The files are results.csv, table.md, table.tex, report.html, and each figure as PNG and PDF. An
    unfinished sweep is reported from the runs that it has. Partial files that an interrupted write
    left in the folder are deleted.
    """
    runs = results.runs
    settings = results.settings
    clear_leftovers(path)
    write_atomically(path / RESULTS, _csv_lines(columns(settings), as_rows(settings, runs)))

    rankings = rank(settings, runs)
    line_styles = choose_line_styles(learner["name"] for learner in settings["learners"])
    tables_by_case = [ranking_tables.all_tables(ranking) for ranking in rankings]
    sections = [
        {
            "ranking": ranking,
            "tables": tables,
            "figures": _save_plots(
                path, _file_prefix(settings["cases"], ranking), _draw_case(ranking, line_styles)
            ),
        }
        for ranking, tables in zip(rankings, tables_by_case, strict=True)
    ]

    all_tables = [table for tables in tables_by_case for table in tables]
    write_atomically(path / "table.md", "\n".join(table.to_markdown() for table in all_tables))
    write_atomically(path / "table.tex", "\n".join(table.to_latex() for table in all_tables))

    growth_figures = _save_plots(path, "", _draw_growth_plots(rankings, line_styles))
    html = _load_page_template().render(
        sections=sections,
        growth=growth_figures,
        failures=[
            line for ranking in rankings for line in ranking_tables.describe_failures(ranking)
        ],
        results=results,
        sentences=sentences,
        as_json=json.dumps,
    )
    write_atomically(path / REPORT, html)
    return rankings


def _load_page_template() -> jinja2.Template:
    """Return the template of report.html, which escapes HTML and control characters in text."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("nash_bench.report", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value, keep="\n") if type(value) is str else value,
    )
    return environment.get_template("page.html")


def _csv_lines(column_names: list[str], rows: Iterable[Mapping[str, Any]]) -> Iterator[str]:
    """Yield the lines of a CSV file: first the header `column_names`, then a line for each row.

    The lines are made one at a time to save memory, since a season has hundreds for each run.
    """
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    body = ([_csv_cell(row[name]) for name in column_names] for row in rows)
    for cells in chain([column_names], body):
        writer.writerow(cells)
        yield buffer.getvalue()
        buffer.seek(0)
        buffer.truncate()


def _csv_cell(value: Any) -> Any:
    """Return `value` for a CSV cell: text is made safe for spreadsheets, and NaN becomes ""."""
    if isinstance(value, str):
        return escape_spreadsheet(value)
    return "" if isinstance(value, float) and math.isnan(value) else value


def _draw_case(ranking: Ranking, line_styles: Mapping[str, Style]) -> dict[str, Plot | None]:
    """Draw the figures of one case's `ranking`, and return them by file name, without a suffix.

    A figure that does not apply to the case is either left out or None. `line_styles` holds each
    learner's Matplotlib keywords, by name.
    """
    # By file name, the measures that are drawn against rounds.
    measures = {}
    if ranking.ranks_by_error:
        measures["error"] = "relative_error"
        if ranking.has_values("played_error"):
            measures["played"] = "played_error"
    if ranking.records_measure("nash_gap"):
        measures["gap"] = "gap_share" if ranking.has_values("gap_share") else "nash_gap"
    if "steps" in ranking.case and ranking.has_values("social_cost"):
        measures["social-cost"] = "social_cost"
    if ranking.has_values("overload"):
        measures["overload"] = "overload"
        measures["played-overload"] = "played_overload"

    return {
        **{
            name: ranking_figures.draw_convergence(ranking, measure, line_styles)
            for name, measure in measures.items()
        },
        "cost": costs.draw_cost_curves(ranking, "played_cost", line_styles),
        "peak": costs.draw_cost_curves(ranking, "played_peak", line_styles),
        "worst-peak": costs.draw_cost_curves(ranking, "worst_peak", line_styles),
        "load": ranking_figures.draw_load_profile(ranking, line_styles),
        "toll": ranking_figures.draw_tolls(ranking, line_styles),
    }


def _draw_growth_plots(
    rankings: Sequence[Ranking], line_styles: Mapping[str, Style]
) -> dict[str, Plot]:
    """Draw the score against the number of agents, and return the figures by file name.

    There is a figure for each game and noise level that `rankings` hold at several sizes. The names
    are "growth-1", "growth-2", and so on. `line_styles` holds each learner's Matplotlib keywords,
    by name.
    """
    by_game_and_noise = defaultdict(list)
    for ranking in rankings:
        by_game_and_noise[ranking.case["game"], ranking.case["cost_noise"]].append(ranking)
    plots = [
        ranking_figures.draw_growth(group, line_styles)
        for group in by_game_and_noise.values()
        if len(group) > 1
    ]
    return {f"growth-{k}": plot for k, plot in enumerate(plots, 1)}


def _file_prefix(cases: list[dict[str, Any]], ranking: Ranking) -> str:
    """Return the prefix of the file names of `ranking`'s figures, such as "2-paper-n-10-".

    The prefix holds the case's number among the sweep's `cases`, and its name. It is "" if the
    sweep has only one case.
    """
    slug = "-".join(re.findall(r"[a-z0-9]+", ranking.name.lower()))[:_LONGEST_SLUG]
    return f"{cases.index(ranking.case) + 1}-{slug}-" if len(cases) > 1 else ""


def _save_plots(
    folder: Path, prefix: str, plots: Mapping[str, Plot | None]
) -> list[dict[str, str]]:
    """Save each of `plots` in `folder` as PNG and PDF, under `prefix` + its key. None is skipped.

    Returns:
        For each saved plot, what report.html needs to show it without another file: its "name",
        its "alt" text, and its "png" in Base64.
    """
    figures = []
    for name, plot in plots.items():
        if plot is not None:
            png = base64.b64encode(plot.save(folder, prefix + name)).decode()
            alt = f"{plot.axes.get_ylabel()} against {plot.axes.get_xlabel()}"
            figures.append({"name": prefix + name, "alt": alt, "png": png})
    return figures
