"""The tables of docs/appendix.md, each made from the rankings of one or more contests."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

import nash_env
from nash_agents import LEARNERS
from nash_bench.report import ranking_tables
from nash_bench.report.text_table import Table, format_interval, format_number
from nash_bench.results.ranking import Ranking, Standing
from nash_bench.results.statistics import interquartile_mean, rounds_to_threshold
from studies.contests import ALL_OURS

#: The rounds, and the nights, that the tables show besides the last, where they were measured.
EARLY_ROUNDS = (100, 1000)
EARLY_NIGHTS = (7, 30, 100, 365, 3000)
#: On nights, a learner has "arrived" once its Nash gap stays within this share of the gap of the
#: rule `arrival`, which charges at full power on plugging in.
ARRIVAL_THRESHOLD = 0.1
#: All scores below this one count as equal.
NEGLIGIBLE_SCORE = 1e-7
#: Costs get four significant digits, because learners differ by only a few percent of the bill.
_COST_DIGITS = 4


def list_learners(rankings: Iterable[Ranking]) -> list[str]:
    """Return the names of all learners in `rankings`, in the order of `LEARNERS`, then by name."""
    names = {standing.name for ranking in rankings for standing in ranking.standings}
    return [name for name in LEARNERS if name in names] + sorted(names - LEARNERS.keys())


def _format_arrival_night(standing: Standing) -> str:
    """Return the median night from which a learner's gap share stays within `ARRIVAL_THRESHOLD`.

    The text, such as "30 (9/10)", also counts the seeds that got there. Its night is a dash if
    under half did.
    """
    median = rounds_to_threshold(standing.rounds, standing.curves("gap_share"), ARRIVAL_THRESHOLD)
    night = f"{median.rounds:,.0f}" if math.isfinite(median.rounds) else "–"
    return f"{night} ({median.reached}/{median.seeds})"


def _format_score(standing: Standing) -> str:
    """Return a learner's final score as text for a table."""
    return format_number(standing.scored_mean(standing.measure))


def _failure_suffix(standing: Standing) -> str:
    """Return a suffix such as " (2 failed)" if a learner's score hides failed runs, or else "".

    The interquartile mean cuts off the worst runs, so a few failures would otherwise go unseen.
    """
    n_failed = len(standing.runs) - len(standing.finished_runs)
    if n_failed and math.isfinite(standing.scored_mean(standing.measure)):
        return f" ({n_failed} failed)"
    return ""


def _format_score_with_interval(standing: Standing) -> str:
    """Return a learner's final score as text, with its 95% interval and any failure count."""
    score = _format_score(standing)
    if not math.isfinite(standing.scored_mean(standing.measure)):
        return score
    return f"{score} ({format_interval(*standing.interval)}){_failure_suffix(standing)}"


def _format_played_cost(standing: Standing) -> str:
    """Return, as text, what a round cost all agents under a learner, as a mean over all rounds."""
    return format_number(standing.value_at_round("played_cost", standing.rounds[-1]), _COST_DIGITS)


def _format_equilibrium_cost(ranking: Ranking) -> str:
    """Return, as text, what a round of `ranking`'s contest costs all agents at the equilibrium.

    Runs in a charging game store that cost, and any other game is solved here. The result is the
    interquartile mean over seeds, or a dash if the cost is not known.
    """
    runs = max((standing.finished_runs for standing in ranking.standings), key=len)
    costs = []
    for run in runs:
        if run.yardsticks:
            costs.append(run.yardsticks["equilibrium"]["played_cost"][-1])
        else:
            game = nash_env.make_game(ranking.case["game"], ranking.case["agents"], run.seed)
            costs.append(game.costs(nash_env.solve(game).actions).sum())
    return format_number(float(np.round(interquartile_mean(costs), 9)), _COST_DIGITS)


def _cost_notes(ranking: Ranking, round_name: str = "round") -> list[str]:
    """Return a list of at most one note, which explains the column of costs of `ranking`'s table.

    The note gives the equilibrium's cost per `round_name`, and names the learners that played
    outside their action sets.
    """
    sentences = []
    cost = _format_equilibrium_cost(ranking)
    if cost != format_number(np.nan):  # the cost is unknown where the days are too many to solve
        sentences.append(f"At the equilibrium, a {round_name} costs {cost}.")
    last_round = ranking.rounds[-1]
    names = [
        s.name
        for s in ranking.standings
        if 0 < s.value_at_round("infeasible_share", last_round) < np.inf
    ]
    if names:
        sentences.append(f"These paid for actions outside their sets: {', '.join(sorted(names))}.")
    return [" ".join(sentences)] if sentences else []


def tabulate_contest(ranking: Ranking) -> Table:
    """Return the table of one contest's `ranking`, with a row for each learner.

    A row holds its error at the `EARLY_ROUNDS` and at the end, the error of the actions that it
    played, the mean cost of a round, and any regret and overloads.
    """
    rows = []
    for standing in ranking.standings:
        row = {"Learner": standing.name}
        row |= {
            f"Round {t:,}": format_number(standing.value_at_round(standing.measure, t))
            for t in EARLY_ROUNDS
        }
        row[f"{ranking.scored_rounds_label.capitalize()} (95%)"] = _format_score_with_interval(
            standing
        )
        row["Played"] = format_number(standing.scored_mean("played_error"))
        row["Cost"] = _format_played_cost(standing)
        if ranking.has_values("regret"):
            row["Regret"] = format_number(standing.value_at_round("regret", standing.rounds[-1]))
        rows.append(row | ranking_tables.overload_cells(ranking, standing))
    notes = [*ranking_tables.notes_on_starts(ranking), *_cost_notes(ranking)]
    return Table.from_dicts(f"{ranking.title}: relative error", rows, notes)


def tabulate_nights_contest(ranking: Ranking) -> Table:
    """Return the table of one contest on nights, with a row for each learner.

    A row holds the gap share early and at the end, and the mean cost of a night. Where the first
    week was measured, it also holds the night from which that share stays within
    `ARRIVAL_THRESHOLD`.
    """
    early_nights = [night for night in EARLY_NIGHTS if night in ranking.rounds[:-1]]
    rows = []
    for standing in ranking.standings:
        row = {"Learner": standing.name}
        row |= {
            f"Night {t:,}": format_number(standing.value_at_round(standing.measure, t))
            for t in early_nights
        }
        row[f"Night {standing.rounds[-1]:,} (95%)"] = _format_score_with_interval(standing)
        if EARLY_NIGHTS[0] in early_nights:
            row["Arrives"] = _format_arrival_night(standing)
        row["Cost"] = _format_played_cost(standing)
        rows.append(row)
    title = f"{ranking.case['game']}: the Nash gap as a share of arrival's"
    return Table.from_dicts(title, rows, _cost_notes(ranking, "night"))


def _grid_rows(
    rankings: Sequence[Ranking], format_cell: Callable[[Standing], str]
) -> list[list[str]]:
    """Return a row for each learner: its name, and `format_cell` of its standing in each ranking.

    A cell is a dash where the learner did not play.
    """
    columns = [{s.name: s for s in ranking.standings} for ranking in rankings]
    return [
        [name, *(format_cell(column[name]) if name in column else "–" for column in columns)]
        for name in list_learners(rankings)
    ]


def _grid_header(rankings: Sequence[Ranking]) -> list[str]:
    """Return a table's header: "Learner", and then the name of each ranking's game.

    "(gap)" is added to the name if that ranking is not by the relative error.
    """
    header = ["Learner"]
    for ranking in rankings:
        game = ranking.case["game"]
        header.append(game if ranking.ranks_by_error else f"{game} (gap)")
    return header


def tabulate_final_scores(rankings: Sequence[Ranking]) -> Table:
    """Return a table of final scores, with a row for each learner and a column for each ranking."""
    n_seeds = len(rankings[0].standings[0].runs)
    scored_rounds = rankings[0].scored_rounds_label
    title = f"Relative error, or Nash gap where marked, {scored_rounds}, {n_seeds} seeds"
    rows = _grid_rows(rankings, lambda s: _format_score(s) + _failure_suffix(s))
    return Table(title, _grid_header(rankings), rows, ranking_tables.notes_on_starts(*rankings))


def tabulate_early_scores(rankings: Sequence[Ranking]) -> Table:
    """Return a table of scores at round 100, with a row per learner and a column per ranking."""
    early_round = EARLY_ROUNDS[0]
    rows = _grid_rows(rankings, lambda s: format_number(s.value_at_round(s.measure, early_round)))
    return Table(f"The same at round {early_round}", _grid_header(rankings), rows)


def tabulate_mean_costs(rankings: Sequence[Ranking]) -> Table:
    """Return a table of the mean cost of a round, with a row per learner and a column per ranking.

    A last row gives the cost at the equilibrium.
    """
    rows = _grid_rows(rankings, _format_played_cost)
    rows.append(["(equilibrium)", *map(_format_equilibrium_cost, rankings)])
    title = f"The cost of a round to all agents, as a mean over all {rankings[0].rounds[-1]:,}"
    return Table(title, ["Learner", *(ranking.case["game"] for ranking in rankings)], rows)


def tabulate_losses(rankings: Mapping[str, Ranking], learner: str) -> Table:
    """Return a table of the contests in which a rival clearly beats `learner`, one of ours.

    `rankings` holds each contest's ranking by name. A rival is any learner but ours. It wins
    clearly if it exceeds no shared limit, and either `learner` does, or the rival's whole 95%
    interval of scores lies below that of `learner`.
    """
    rows = []
    for contest_name, ranking in rankings.items():
        ours = next((s for s in ranking.standings if s.name == learner), None)
        if ours is None:
            continue
        rivals = [s for s in ranking.standings if s.name not in ALL_OURS]
        ahead = [rival for rival in rivals if _clearly_beats(rival, ours)]
        if ahead:
            our_score = _format_score_with_interval(ours)
            if ours.overloads:
                our_score += ", and overloads"
            best, *others = ahead
            other_names = ", ".join(rival.name for rival in others) or "–"
            best_score = _format_score_with_interval(best)
            rows.append([contest_name, our_score, best.name, best_score, other_names])
    header = ["Contest", learner, "Best rival", "Its score", "Also ahead"]
    notes = [] if rows else ["There is no such contest."]
    return Table(f"Where a rival beats {learner}, beyond both 95% intervals", header, rows, notes)


def _clearly_beats(rival: Standing, ours: Standing) -> bool:
    """Return whether `rival`'s whole 95% interval lies below that of `ours`, or `ours` overloads.

    A rival that overloads, or that has no finite score, never wins.
    """
    if rival.overloads or not math.isfinite(rival.scored_mean(rival.measure)):
        return False
    return ours.overloads or max(rival.interval[1], NEGLIGIBLE_SCORE) < ours.interval[0]
