"""Everything that is made from a folder's runs: results.csv, tables, figures and report.html."""

import base64
import csv
import io
import json
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import jinja2

from nash_bench.report import costs, ranking_figures, ranking_tables, sentences
from nash_bench.report.escaping import for_spreadsheet, printable
from nash_bench.report.panel import Plot
from nash_bench.report.styles import Style, styles
from nash_bench.results.folder import REPORT, RESULTS
from nash_bench.results.joining import Results
from nash_bench.results.ranking import Ranking, rank
from nash_bench.results.table import as_rows, columns
from nash_env.system.storage import clear_leftovers, write_atomically


def write_report(results: Results, path: Path) -> list[Ranking]:
    """Write all of it from the runs that are there, and return their rankings."""
    runs, settings = results.runs, results.settings
    clear_leftovers(path)
    write_atomically(path / RESULTS, _as_csv(columns(settings), as_rows(settings, runs)))

    rankings = rank(settings, runs)
    looks = styles(learner["name"] for learner in settings["learners"])
    tables_by_case = [ranking_tables.all_tables(ranking) for ranking in rankings]
    sections = [
        {
            "ranking": ranking,
            "tables": own,
            "figures": _save(path, _prefix(settings["cases"], ranking), _plots(ranking, looks)),
        }
        for ranking, own in zip(rankings, tables_by_case, strict=True)
    ]
    every_table = [table for own in tables_by_case for table in own]
    write_atomically(path / "table.md", "\n".join(table.markdown() for table in every_table))
    write_atomically(path / "table.tex", "\n".join(table.latex() for table in every_table))

    by_game = defaultdict(list)
    for ranking in rankings:
        by_game[ranking.case["game"], ranking.case["cost_noise"]].append(ranking)
    growing = [ranking_figures.growth(sizes, looks) for sizes in by_game.values() if len(sizes) > 1]
    growth = _save(path, "", {f"growth-{k}": plot for k, plot in enumerate(growing, 1)})

    page = jinja2.Environment(
        loader=jinja2.PackageLoader("nash_bench.report", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value, keep="\n") if type(value) is str else value,
    ).get_template("page.html")
    html = page.render(
        sections=sections,
        growth=growth,
        failures=[line for ranking in rankings for line in ranking_tables.failures(ranking)],
        results=results,
        sentences=sentences,
        as_json=json.dumps,
    )
    write_atomically(path / REPORT, html)
    return rankings


def _as_csv(names: list[str], rows: Iterable[Mapping[str, Any]]) -> Iterator[str]:
    """Line by line, as a season has hundreds for each run."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return for_spreadsheet(value)
        return "" if isinstance(value, float) and math.isnan(value) else value

    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    for cells in chain([names], ([cell(row[name]) for name in names] for row in rows)):
        writer.writerow(cells)
        yield text.getvalue()
        text.seek(0)
        text.truncate()


def _plots(ranking: Ranking, looks: Mapping[str, Style]) -> dict[str, Plot | None]:
    limited = ranking.has("overload")
    curves = {
        "error": ("relative_error", ranking.by_error),
        "played": ("played_error", ranking.by_error and ranking.has("played_error")),
        "gap": ("gap_share" if ranking.has("gap_share") else "nash_gap", ranking.takes("nash_gap")),
        "social-cost": ("social_cost", "steps" in ranking.case and ranking.has("social_cost")),
        "overload": ("overload", limited),
        "played-overload": ("played_overload", limited),
    }
    return {
        **{
            name: ranking_figures.convergence(ranking, measure, looks)
            for name, (measure, wanted) in curves.items()
            if wanted
        },
        "cost": costs.plot(ranking, "played_cost", looks),
        "peak": costs.plot(ranking, "played_peak", looks),
        "worst-peak": costs.plot(ranking, "worst_peak", looks),
        "load": ranking_figures.profile(ranking, looks),
        "toll": ranking_figures.tolls(ranking, looks),
    }


def _prefix(cases: list[dict[str, Any]], ranking: Ranking) -> str:
    """What sets one case's files apart, where a sweep has several."""
    slug = "-".join(re.findall(r"[a-z0-9]+", ranking.name.lower()))[:60]
    return f"{cases.index(ranking.case) + 1}-{slug}-" if len(cases) > 1 else ""


def _save(path: Path, prefix: str, plots: Mapping[str, Plot | None]) -> list[dict[str, str]]:
    """Save each plot, and return what the page needs to show it with no other file."""
    saved = []
    for name, plot in plots.items():
        if plot is not None:
            png = base64.b64encode(plot.save(path, prefix + name)).decode()
            alt = f"{plot.axes.get_ylabel()} against {plot.axes.get_xlabel()}"
            saved.append({"name": prefix + name, "alt": alt, "png": png})
    return saved
