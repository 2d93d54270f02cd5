"""The tables of a ranking."""

from typing import Any

import numpy as np

from nash_bench.report import costs
from nash_bench.report.sentences import training
from nash_bench.report.text_table import Table, figure, span
from nash_bench.results.ranking import THRESHOLDS, Ranking, Standing
from nash_bench.results.runs import SIDE_MEASURES
from nash_bench.results.score import MOST_OVERLOAD
from nash_bench.results.statistics import Arrival

_HEADINGS = {"relative_error": "Relative error", "social_cost": "Social cost"}


def ranked(ranking: Ranking) -> Table:
    """The main table."""
    title = f"{ranking.title}: interquartile mean over seeds {ranking.when}{starts(ranking)}"
    rows = [_ranked_row(ranking, standing) for standing in ranking.standings]
    if any(standing.extras for standing in ranking.standings):
        rows = [
            row | {"Also saw": s.extras or "–"}
            for row, s in zip(rows, ranking.standings, strict=True)
        ]
    if len({standing.release for standing in ranking.standings}) > 1:
        rows = [
            row | {"Release": s.release} for row, s in zip(rows, ranking.standings, strict=True)
        ]
    trained = [
        next((run.training for run in s.runs if run.training), None) for s in ranking.standings
    ]
    if any(map(training, ranking.standings)):
        rows = [row | _trainers_cells(facts) for row, facts in zip(rows, trained, strict=True)]
    return Table.of(title, rows)


def _trainers_cells(facts: dict[str, Any] | None) -> dict[str, str]:
    if facts is None:
        return {"Copies": "1", "Shared network": "no"}
    shared = {True: "yes", False: "no"}.get(facts["shares_network"], "not stated")
    return {"Copies": f"{facts['copies']:,}", "Shared network": shared}


def starts(*rankings: Ranking) -> str:
    """The end of a title, so that a table says who had another start wherever it is pasted."""
    names = sorted({name for ranking in rankings for name in ranking.started_elsewhere()})
    return f" (not from the same starting point as the rest: {', '.join(names)})" if names else ""


def share(value: float) -> str:
    return f"{100 * value:.2f}%" if np.isfinite(value) else figure(value)


def _ranked_row(ranking: Ranking, standing: Standing) -> dict[str, str]:
    done, total = standing.finished, len(standing.runs)
    outside = [run.curve("infeasible_share", 0)[-1] for run in done]
    seconds = [run.seconds for run in done]
    row = {
        "Learner": standing.name,
        _HEADINGS.get(standing.measure, "Nash gap"): figure(standing.final(standing.measure)),
        "95% interval": span(*standing.interval),
    }
    others = {"Nash gap": "nash_gap", "Share of arrival's": "gap_share"}
    for heading, name in (
        others | {"Played error": "played_error"} if ranking.by_error else others
    ).items():
        if ranking.has(name):  # the gap once only, where it is the score
            row[heading] = figure(standing.final(name))
    for name in MOST_OVERLOAD if ranking.has("overload") else ():
        row[name.replace("_", " ").capitalize()] = share(standing.final(name))
    return row | {
        "Infeasible": f"{100 * np.mean(outside):.3g}%"
        if done and np.isfinite(outside).all()
        else "–",
        "Seconds": figure(float(f"{np.mean(seconds):.2g}")) if done else "–",
        "Runs": str(total) if len(done) == total else f"{total - len(done)} of {total} failed",
        "Must know": standing.knows,
    }


def arrivals(ranking: Ranking) -> Table | None:
    """Tabulate the rounds needed to reach each threshold. A social cost has none."""
    if ranking.measure == "social_cost":
        return None

    def cell(found: Arrival) -> str:
        rounds = f"{found.rounds:,.0f}" if np.isfinite(found.rounds) else "not reached"
        return f"{rounds} ({found.reached}/{found.seeds})"

    what = "relative error" if ranking.by_error else "share of the first Nash gap"
    what = "share of arrival's Nash gap" if ranking.has("gap_share") else what
    return Table(
        f"Rounds to reach a {what} and stay there{ranking.billing}: "
        "median (runs that did/all runs)",
        ["Learner", *(f"{100 * threshold:g}%" for threshold in THRESHOLDS)],
        [[s.name, *map(cell, s.arrivals())] for s in ranking.standings],
    )


def duels(ranking: Ranking) -> Table | None:
    """Each learner against each other, on the same seeds."""

    def cell(row: Standing, column: Standing) -> str:
        found = row.against(column)
        if row is column or not found.seeds:
            return "–"
        return f"{found.probability:.2f}{'*' if found.decisive else ''}"

    standings = ranking.standings
    rows = [[row.name, *(cell(row, column) for column in standings)] for row in standings]
    title = f"Probability that the row beats the column on the same seed{ranking.billing}"
    title += " (* where the data can tell)"
    return Table(title, ["Learner", *(s.name for s in standings)], rows) if standings[1:] else None


def sides(ranking: Ranking) -> Table | None:
    """For each head-to-head, each side's Nash gap per agent."""
    rows = [
        [standing.name, name.strip(), figure(standing.final(measure))]
        for standing in ranking.standings
        if "+" in standing.name.partition(" (")[0]
        for name, measure in zip(standing.name.split("+", 1), SIDE_MEASURES, strict=True)
    ]
    title = f"Head to head{ranking.billing}"
    return Table(title, ["Match", "Side", "Nash gap per agent"], rows) if rows else None


def failures(ranking: Ranking) -> list[str]:
    """A sentence for each learner that had runs fail."""
    lines = []
    for standing in ranking.standings:
        if failed := [run for run in standing.runs if run.failure]:
            seeds = ", ".join(str(run.seed) for run in failed[:10])
            more = ", ..." if failed[10:] else ""
            lines.append(
                f"{standing.name} failed on {ranking.title} with seed{'s' * (len(failed) > 1)} "
                f"{seeds}{more}. {failed[0].failure}"
            )
    return lines


def all_tables(ranking: Ranking) -> list[Table]:
    return [t for make in (ranked, sides, costs.table, arrivals, duels) if (t := make(ranking))]
