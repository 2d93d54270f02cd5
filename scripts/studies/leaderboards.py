"""The leaderboards as the README and the results page show them, from the suites' stored runs."""

from nash_bench.report.panel import render_figure
from nash_bench.report.text_table import Table, format_interval, format_number
from nash_bench.results.ranking import rank
from nash_bench.suites.baselines import read_baselines
from nash_bench.suites.definitions import SUITES, Suite
from nash_bench.suites.scoring import REFERENCE, make_leaderboard
from nash_bench.suites.tables import tabulate_leaderboard
from nash_bench.suites.writing import draw_leaderboard
from studies.contests import ALL_OURS, RULES


def tabulate_suite(suite: Suite) -> Table:
    """Return the table of the stored leaderboard of `suite`, with a note of `flat`'s own scores.

    Those are relative errors, or on nights Nash gaps as a share of that of charging on arrival.
    """
    table = tabulate_leaderboard(make_leaderboard(suite))
    is_nights = "gap_share" in suite.tasks[0].measures
    measure = "gap_share" if is_nights else "relative_error"
    scores = []
    for task in suite.tasks:
        stored = read_baselines(suite, task)
        (ranking,) = rank(stored.settings, stored.runs)
        (reference,) = (standing for standing in ranking.standings if standing.name == REFERENCE)
        scores.append(format_number(reference.scored_mean(measure)))

    what = "Nash gaps, as shares of arrival's," if is_nights else "relative errors"
    note = f"In the order of the columns, {REFERENCE}'s own {what} are {', '.join(scores)}."
    return Table(table.title, table.header, table.rows, [*table.notes, note])


def draw_suite(suite: Suite) -> bytes:
    """Return a PNG of the figure of the stored leaderboard of `suite`."""
    return render_figure(draw_leaderboard(make_leaderboard(suite)))["png"]


def tabulate_scores_to_beat() -> Table:
    """Return a table with a row for each suite: the best score of ours, and the best of any rival.

    A rival is any baseline that learns, and is not ours.
    """
    rows = []
    for suite in SUITES.values():
        entries = make_leaderboard(suite).entries
        best_of_ours = next(entry for entry in entries if entry.name in ALL_OURS)
        best_rival = next(entry for entry in entries if entry.name not in (*ALL_OURS, *RULES))
        cells = [
            f"{entry.name}: {format_number(entry.score)} ({format_interval(entry.low, entry.high)})"
            for entry in (best_of_ours, best_rival)
        ]
        rows.append([suite.name, suite.summary, *cells])
    title = f"Scores to beat, with 95% intervals. Lower is better, and {REFERENCE} scores 1."
    header = ["Suite", "What it is", "Best learner that we designed", "Best standard method"]
    return Table(title, header, rows)
