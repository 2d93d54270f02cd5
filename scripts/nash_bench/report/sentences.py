"""The sentences of a report: the verdict on a ranking, and the notes that qualify it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from nash_bench.report.text_table import format_number
from nash_bench.results.ranking import Ranking, Standing
from nash_bench.results.runs import FEW_SEEDS, OTHER_ROWS, Run
from nash_bench.results.score import MAX_OVERLOAD
from nash_bench.results.statistics import FEWEST_SEEDS

#: What sentences and axis labels call each measure.
MEASURE_NAMES = {
    "overload": "overload of the strategy",
    "played_overload": "overload of what was played",
    "played_error": "relative error of what was played",
    "relative_error": "relative error",
    "nash_gap": "Nash gap",
    "gap_share": "Nash gap, as a share of arrival's",
    "social_cost": "social cost of the strategy",
    "infeasible_share": "share of infeasible actions so far",
    "first_side_gap": "Nash gap per agent of the first side",
    "second_side_gap": "Nash gap per agent of the second side",
    "regret": "mean regret of the rounds so far",
    "played_cost": "mean cost of the rounds so far",
    "played_peak": "mean peak load of the rounds so far",
    "worst_peak": "highest peak load so far",
}
_MAX_NAMED_RIVALS = 3


def verdict(ranking: Ranking) -> str:
    """Return one sentence that names the winner of `ranking`, or says why none can be named."""
    leader, *others = ranking.standings
    when = (
        ranking.scored_rounds_label
        if "days" in ranking.case
        else f"after {ranking.rounds[-1]:,} rounds"
    )
    opening = f"On {ranking.title}, {when},"
    measure_name = MEASURE_NAMES[ranking.measure]
    score = format_number(leader.scored_mean(ranking.measure))
    gap_share = leader.scored_mean("gap_share")
    if np.isfinite(gap_share):
        score += f", or {format_number(gap_share)} of arrival's"

    if not any(standing.finished_runs for standing in ranking.standings):
        return f"On {ranking.title}, every run failed."
    if not ranking.all_runs_have_scores:
        if ranking.ranks_by_error:
            return f"{opening} no winner can be named: some relative errors are undefined."
        return f"{opening} no winner can be named: some Nash gaps could not be certified."
    if leader.overloads:
        return f"{opening} no winner can be named: every learner that finished overloads."
    if not others:
        return f"{opening} {leader.name} has a {measure_name} of {score}."

    rivals = [other for other in others if not other.overloads]
    if not rivals:
        return f"{opening} only {leader.name} keeps the limits: {measure_name} {score}."
    if ranking.winner:
        runner_up = f"{format_number(rivals[0].scored_mean(ranking.measure))} for {rivals[0].name}"
        claim = "costs least" if ranking.measure == "social_cost" else "is closest to equilibrium"
        return f"{opening} {leader.name} {claim}: {measure_name} {score}, against {runner_up}."

    lead = f"{leader.name} leads ({measure_name} {score})"
    if len(leader.runs) < FEWEST_SEEDS:
        return f"{opening} {lead}, but naming a winner takes {FEWEST_SEEDS} seeds."
    return f"{opening} no winner can be named: {lead}, but {_explain_no_winner(leader, rivals)}."


def _explain_no_winner(leader: Standing, rivals: Sequence[Standing]) -> str:
    """Return a clause that says why `leader` is not declared the winner over `rivals`.

    The clause names the rivals that the leader does not beat decisively. If there are none, it says
    that runs are missing or failed.
    """
    unbeaten = [
        rival.name
        for rival in rivals
        if rival.finished_runs and not leader.duel_with(rival).decisive
    ]
    if not unbeaten:
        return "runs are missing or failed"
    names = ", ".join(unbeaten[:_MAX_NAMED_RIVALS])
    if len(unbeaten) > _MAX_NAMED_RIVALS:
        names += f" and {len(unbeaten) - _MAX_NAMED_RIVALS} more"
    return f"these runs cannot tell it from {names}"


def notes(ranking: Ranking) -> list[str]:
    """Return the caveats to show under the main table of `ranking`, as a list of sentences."""
    return [
        *_notes_on_evidence(ranking),
        *_notes_on_learners(ranking),
        *_notes_on_prices(ranking),
        *_notes_on_measure(ranking),
    ]


def _notes_on_evidence(ranking: Ranking) -> Iterator[str]:
    """Yield caveats if `ranking` has too few seeds, unequal seeds, or uncertified Nash gaps."""
    standings = ranking.standings
    n_seeds = min(len(standing.runs) for standing in standings)
    if n_seeds < FEW_SEEDS:
        yield (
            f"With only {n_seeds} {'seeds' if n_seeds > 1 else 'seed'}, intervals are too narrow "
            f"to trust. Use {FEW_SEEDS} or more for a figure that you publish."
        )
    if len({tuple(standing.scores) for standing in standings}) > 1:
        yield "Not all learners have the same seeds, so no winner is named."
    gap_curves = (run.measures["nash_gap"] for standing in standings for run in standing.runs)
    if ranking.records_measure("nash_gap") and any(None in curve for curve in gap_curves):
        yield "Some Nash gaps are empty: no best response could be certified there."


def _notes_on_learners(ranking: Ranking) -> Iterator[str]:
    """Yield the caveats of `ranking` that concern particular learners.

    These are learners that exceed a shared limit, trainers that played several copies of the game
    or say whether their agents share a network, and learners that read other agents' feedback.
    """
    standings = ranking.standings
    if overloading := [standing.name for standing in standings if standing.overloads]:
        strategy_bound, played_bound = (f"{bound:.0%}" for bound in MAX_OVERLOAD.values())
        yield (
            f"Ranked last for overloading by over {strategy_bound} with the strategy, or "
            f"{played_bound} in play: {', '.join(overloading)}."
        )
    for standing in standings:
        if note := describe_training(standing):
            yield note
    if dependent := [s.name for s in standings if any(OTHER_ROWS in run.saw for run in s.runs)]:
        yield describe_shared_feedback(dependent)


def _notes_on_prices(ranking: Ranking) -> Iterator[str]:
    """Yield caveats on the season of daily prices in `ranking`'s case, if it has one.

    One says that the prices never changed in the rounds played. The other says that the prices of
    the test days are not announced to the agents.
    """
    days = ranking.case.get("days", {})
    if days.get("changes") == []:
        yield "The prices never changed within these rounds. Play more of them."
    if days.get("test_days") and not days["announced"]:
        yield "The test days' prices are hidden, so no learner can answer them."


def _notes_on_measure(ranking: Ranking) -> Iterator[str]:
    """Yield at most one note that says which measure ranks, if that is not the relative error."""
    if stray := ranking.stray_run:
        name = next(s.name for s in ranking.standings if s.runs[0].learner == stray.learner)
        gap = format_number(stray.curve("nash_gap", 0)[-1])
        error = format_number(stray.curve("relative_error", 0)[-1])
        yield (
            f"The equilibrium is not proven unique, and {name} may have found another: with "
            f"seed {stray.seed} it ends with a Nash gap of {gap} at a relative error of "
            f"{error}. So the Nash gap ranks the learners."
        )
    elif ranking.measure == "social_cost":
        yield (
            "This game has no nash_gap, so the social cost ranks the learners. That is no measure "
            "of equilibrium: agents that collude can cost less than any equilibrium does."
        )
    elif "steps" in ranking.case:
        yield "The Nash gap is the one that the game's own nash_gap gives."
    elif ranking.round_name == "nights" and not ranking.ranks_by_error:
        yield "Nights are ranked by the exact Nash gap, from playing each policy on every stay."
    elif not ranking.ranks_by_error and ranking.records_measure("relative_error"):
        yield "The equilibrium is zero or not unique, so the Nash gap ranks the learners."


def describe_shared_feedback(names: Sequence[str]) -> str:
    """Return the warning that the learners `names` let an agent use other agents' feedback."""
    return (
        f"In {', '.join(names)}, an agent's play depends on the bills or observations of other "
        "agents or seeds. That is more feedback than the rest have, and its seeds may not be "
        "independent. Take means and sums along the last axis only."
    )


def describe_training(standing: Standing) -> str | None:
    """Return a note on the rounds and copies that a trainer used, and whether it shares a network.

    Return None if `standing` is not a trainer's, or if the trainer played one copy and did not say
    whether its agents share a network.
    """
    training = next((run.training for run in standing.finished_runs if run.training), None)
    if not training or (training["copies"] == 1 and training["shares_network"] is None):
        return None
    statements = {True: "Its agents share one network", False: "Its agents share no network"}
    network = statements.get(
        training["shares_network"], "It does not say whether its agents share a network"
    )
    copies = f"{training['copies']:,} {'copy' if training['copies'] == 1 else 'copies'}"
    rounds = f"{training['rounds']:,} of its {standing.rounds[-1]:,} rounds"
    return f"{standing.name} used {rounds}, on {copies}. {network}."


def describe_unsaved_policies(settings: Mapping[str, Any], runs: Sequence[Run]) -> str:
    """Return a warning that counts the `runs` whose policy could not be saved, or "" if none.

    The warning gives the cause for the first such run. `settings` are those of the runs' sweep.
    """
    causes = {
        run.key: run.policy["failure"] for run in runs if run.policy and "failure" in run.policy
    }
    if not causes:
        return ""
    first_key = min(causes)
    _, learner, seed = first_key
    return (
        f"The policies of {len(causes)} of {len(runs)} runs could not be kept, first that of "
        f"{settings['learners'][learner]['name']} with seed {seed}. {causes[first_key]}"
    )
