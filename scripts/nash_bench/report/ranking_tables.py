"""The tables of a report, each made from the ranking of the learners in one case of a sweep."""

import numpy as np

from nash_bench.report import costs
from nash_bench.report.sentences import describe_training
from nash_bench.report.text_table import Table, format_interval, format_number
from nash_bench.results.ranking import THRESHOLDS, Ranking, Standing
from nash_bench.results.runs import SIDE_MEASURES
from nash_bench.results.score import MAX_OVERLOAD
from nash_bench.results.statistics import RoundsToTarget
from nash_env.numerics.arrays import abridged

#: The heading of the score's column, by the measure that ranks. Any other measure is a Nash gap.
_SCORE_HEADINGS = {"relative_error": "Relative error", "social_cost": "Social cost"}
_MAX_LISTED_SEEDS = 10


def tabulate_scores(ranking: Ranking) -> Table:
    """Return a report's main table: each learner's score and other final figures, best first."""
    title = f"{ranking.title}: interquartile mean over seeds {ranking.scored_rounds_label}"
    standings = ranking.standings
    # These columns appear only where they tell some learners apart.
    show_extras = any(standing.extra_observations for standing in standings)
    show_release = len({standing.release for standing in standings}) > 1
    show_training = any(map(describe_training, standings))

    rows = []
    for standing in standings:
        row = _score_cells(ranking, standing) | _run_cells(standing)
        if show_extras:
            row["Also saw"] = standing.extra_observations or "–"
        if show_release:
            row["Release"] = standing.release
        if show_training:
            row |= _training_cells(standing)
        rows.append(row)
    return Table.from_dicts(title, rows, notes_on_starts(ranking))


def _score_cells(ranking: Ranking, standing: Standing) -> dict[str, str]:
    """Return one learner's name, score, interval and other final measures, as cells by heading.

    The other measures are the Nash gap, its share of the gap of charging on arrival, the error of
    the actions played, and the overloads, as far as they apply to `ranking`.
    """
    score_heading = _SCORE_HEADINGS.get(standing.measure, "Nash gap")
    cells = {
        "Learner": standing.name,
        score_heading: format_number(standing.scored_mean(standing.measure)),
        "95% interval": format_interval(*standing.interval),
    }

    # If the Nash gap is the score, it has the score's heading, and so appears only once.
    other_measures = {"Nash gap": "nash_gap", "Share of arrival's": "gap_share"}
    if ranking.ranks_by_error:
        other_measures["Played error"] = "played_error"
    for heading, measure in other_measures.items():
        if ranking.has_values(measure):
            cells[heading] = format_number(standing.scored_mean(measure))
    return cells | overload_cells(ranking, standing)


def overload_cells(ranking: Ranking, standing: Standing) -> dict[str, str]:
    """Return by how much one learner finally exceeds the shared limits, as percentages by heading.

    "Overload" is that of its strategy, and "Played overload" that of its actions. The result is
    empty if `ranking` has no overloads, as in a game without shared limits.
    """
    if not ranking.has_values("overload"):
        return {}
    return {
        measure.replace("_", " ").capitalize(): _format_percentage(standing.scored_mean(measure))
        for measure in MAX_OVERLOAD
    }


def _format_percentage(share: float) -> str:
    """Return `share` as a percentage such as "1.25%". NaN is a dash, and infinity is "failed"."""
    return f"{100 * share:.2f}%" if np.isfinite(share) else format_number(share)


def _run_cells(standing: Standing) -> dict[str, str]:
    """Return the cells, by heading, that describe how one learner's runs went.

    They give the share of infeasible actions, the seconds of a run, the count of runs and of
    failures, and what the learner must know of the game.
    """
    finished = standing.finished_runs
    infeasible_shares = [run.curve("infeasible_share", 0)[-1] for run in finished]
    infeasible = "–"
    if finished and np.isfinite(infeasible_shares).all():
        infeasible = f"{100 * np.mean(infeasible_shares):.3g}%"

    seconds = "–"
    if finished:
        mean_seconds = np.mean([run.seconds for run in finished])
        seconds = format_number(float(f"{mean_seconds:.2g}"))

    n_runs = len(standing.runs)
    n_failed = n_runs - len(finished)
    return {
        "Infeasible": infeasible,
        "Seconds": seconds,
        "Runs": f"{n_failed} of {n_runs} failed" if n_failed else str(n_runs),
        "Must know": standing.knows,
    }


def _training_cells(standing: Standing) -> dict[str, str]:
    """Return one learner's table cells "Copies" and "Shared network", by heading.

    They say how many copies of the game it played at once, and whether its agents share one neural
    network. A learner that is not a trainer plays one copy, and its agents share no network.
    """
    training = next((run.training for run in standing.runs if run.training), None)
    if training is None:
        return {"Copies": "1", "Shared network": "no"}
    shared = {True: "yes", False: "no"}.get(training["shares_network"], "not stated")
    return {"Copies": f"{training['copies']:,}", "Shared network": shared}


def notes_on_starts(*rankings: Ranking) -> list[str]:
    """Return a list with a table's note that names the learners that did not start where most did.

    The list is empty if all learners in `rankings` started alike.
    """
    names = sorted({name for ranking in rankings for name in ranking.started_elsewhere()})
    return [f"Not from the same starting point as the rest: {', '.join(names)}."] if names else []


def tabulate_rounds_to_thresholds(ranking: Ranking) -> Table | None:
    """Return the table of the rounds from which each learner stays within 10%, 1% and 0.1%.

    These levels apply to the relative error, or to the Nash gap as a share of the first gap or of
    that of charging on arrival. Return None if the social cost ranks the learners, since a cost has
    no such thresholds.
    """
    if ranking.measure == "social_cost":
        return None

    if ranking.has_values("gap_share"):
        quantity = "share of arrival's Nash gap"
    elif ranking.ranks_by_error:
        quantity = "relative error"
    else:
        quantity = "share of the first Nash gap"
    return Table(
        f"Rounds to reach a {quantity} and stay there{ranking.billing_label}: "
        "median (runs that did/all runs)",
        ["Learner", *(f"{100 * threshold:g}%" for threshold in THRESHOLDS)],
        [[s.name, *map(_format_arrival, s.rounds_to_thresholds())] for s in ranking.standings],
        _notes_on_measured_rounds(ranking),
    )


def _notes_on_measured_rounds(ranking: Ranking) -> list[str]:
    """Return a list with a table's note that names the measured rounds, if `measure_at` chose them.

    Otherwise the rounds of `ranking` lie close together, and the list is empty.
    """
    if "measure_at" not in ranking.case:
        return []
    rounds = abridged(list(ranking.rounds))
    return [f"Only the rounds {rounds} were measured, so a level may have been reached sooner."]


def _format_arrival(arrival: RoundsToTarget) -> str:
    """Return the median round of reaching a threshold and how many seeds did, like "200 (4/5)".

    If the median in `arrival` is infinite, "not reached" replaces the round.
    """
    rounds = f"{arrival.rounds:,.0f}" if np.isfinite(arrival.rounds) else "not reached"
    return f"{rounds} ({arrival.reached}/{arrival.seeds})"


def tabulate_duels(ranking: Ranking) -> Table | None:
    """Return the table of how often each learner beats each other learner on the same seed.

    Return None if `ranking` has only one learner.
    """
    standings = ranking.standings
    rows = [[row.name, *(_format_duel(row, column) for column in standings)] for row in standings]
    title = f"Probability that the row beats the column on the same seed{ranking.billing_label}"
    title += " (* where the data can tell)"
    header = ["Learner", *(standing.name for standing in standings)]
    return Table(title, header, rows) if len(standings) > 1 else None


def _format_duel(learner: Standing, rival: Standing) -> str:
    """Return the share of seeds on which `learner` beats `rival`, with a star if that is decisive.

    Return a dash if the two are the same learner, or have no seed in common.
    """
    duel = learner.duel_with(rival)
    if learner is rival or not duel.seeds:
        return "–"
    return f"{duel.probability:.2f}{'*' if duel.decisive else ''}"


def tabulate_head_to_head(ranking: Ranking) -> Table | None:
    """Return the table of each side's Nash gap per agent in every head-to-head match "a+b".

    Return None if `ranking` has no such match.
    """
    rows = [
        [standing.name, side.strip(), format_number(standing.scored_mean(measure))]
        for standing in ranking.standings
        if "+" in standing.name.partition(" (")[0]
        for side, measure in zip(standing.name.split("+", 1), SIDE_MEASURES, strict=True)
    ]
    title = f"Head to head{ranking.billing_label}"
    return Table(title, ["Match", "Side", "Nash gap per agent"], rows) if rows else None


def describe_failures(ranking: Ranking) -> list[str]:
    """Return a message for each learner with failed runs: their seeds, and why the first failed."""
    messages = []
    for standing in ranking.standings:
        if failed := [run for run in standing.runs if run.failure]:
            noun = "seeds" if len(failed) > 1 else "seed"
            seeds = ", ".join(str(run.seed) for run in failed[:_MAX_LISTED_SEEDS])
            if len(failed) > _MAX_LISTED_SEEDS:
                seeds += ", ..."
            messages.append(
                f"{standing.name} failed on {ranking.title} with {noun} {seeds}. "
                f"{failed[0].failure}"
            )
    return messages


def all_tables(ranking: Ranking) -> list[Table]:
    """Return all tables that apply to `ranking`, in the report's order, the main table first."""
    tables = [
        tabulate_scores(ranking),
        tabulate_head_to_head(ranking),
        costs.tabulate_costs(ranking),
        tabulate_rounds_to_thresholds(ranking),
        tabulate_duels(ranking),
    ]
    return [table for table in tables if table is not None]
