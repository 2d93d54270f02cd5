"""What a ranking supports, in words."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nash_bench.report.text_table import figure
from nash_bench.results.ranking import Ranking, Standing
from nash_bench.results.runs import FEW_SEEDS, OTHER_ROWS, Run
from nash_bench.results.score import MOST_OVERLOAD
from nash_bench.results.statistics import FEWEST_SEEDS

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


def verdict(ranking: Ranking) -> str:
    """The answer, in a sentence."""
    leader, *others = ranking.standings
    when = ranking.when if "days" in ranking.case else f"after {ranking.rounds[-1]:,} rounds"
    where = f"On {ranking.title}, {when},"
    what, score = MEASURE_NAMES[ranking.measure], figure(leader.final(ranking.measure))
    if np.isfinite(share := leader.final("gap_share")):
        score += f", or {figure(share)} of arrival's"
    if not any(standing.finished for standing in ranking.standings):
        return f"On {ranking.title}, every run failed."
    if not ranking.scored:
        why = (
            "relative errors are undefined"
            if ranking.by_error
            else "Nash gaps could not be certified"
        )
        return f"{where} no winner can be named: some {why}."
    if leader.overloads:
        return f"{where} no winner can be named: every learner that finished overloads."
    if not others:
        return f"{where} {leader.name} has a {what} of {score}."
    others = [other for other in others if not other.overloads]
    if not others:
        return f"{where} only {leader.name} keeps the limits: {what} {score}."
    if ranking.winner:
        second = f"{figure(others[0].final(ranking.measure))} for {others[0].name}"
        best = "costs least" if ranking.measure == "social_cost" else "is closest to equilibrium"
        return f"{where} {leader.name} {best}: {what} {score}, against {second}."
    leads = f"{leader.name} leads ({what} {score})"
    if len(leader.runs) < FEWEST_SEEDS:
        return f"{where} {leads}, but naming a winner takes {FEWEST_SEEDS} seeds."
    rivals = [o.name for o in others if o.finished and not leader.against(o).decisive]
    named = ", ".join(rivals[:3]) + (f" and {len(rivals) - 3} more" if rivals[3:] else "")
    why = f"these runs cannot tell it from {named}" if rivals else "runs are missing or failed"
    return f"{where} no winner can be named: {leads}, but {why}."


def notes(ranking: Ranking) -> list[str]:
    notes, fewest = [], min(len(standing.runs) for standing in ranking.standings)
    if fewest < FEW_SEEDS:
        notes.append(
            f"With only {fewest} seed{'s' * (fewest > 1)}, intervals are too narrow to trust. "
            f"Use {FEW_SEEDS} or more for a figure that you publish."
        )
    if len({tuple(standing.scores) for standing in ranking.standings}) > 1:
        notes.append("Not all learners have the same seeds, so no winner is named.")
    gaps = (run.measures["nash_gap"] for s in ranking.standings for run in s.runs)
    if ranking.takes("nash_gap") and any(None in own for own in gaps):
        notes.append("Some Nash gaps are empty: no best response could be certified there.")
    if names := [standing.name for standing in ranking.standings if standing.overloads]:
        own, played = (f"{most:.0%}" for most in MOST_OVERLOAD.values())
        notes.append(
            f"Ranked last for overloading by over {own} with the strategy, or {played} in "
            f"play: {', '.join(names)}."
        )
    notes += [note for standing in ranking.standings if (note := training(standing))]
    if names := [s.name for s in ranking.standings if any(OTHER_ROWS in r.saw for r in s.runs)]:
        notes.append(reading_other_rows(names))
    days = ranking.case.get("days", {})
    if days.get("changes") == []:
        notes.append("The prices never changed within these rounds. Play more of them.")
    if days.get("test_days") and not days["announced"]:
        notes.append("The test days' prices are hidden, so no learner can answer them.")
    if stray := ranking.stray:
        name = next(s.name for s in ranking.standings if s.runs[0].learner == stray.learner)
        gap, error = (figure(stray.curve(k, 0)[-1]) for k in ("nash_gap", "relative_error"))
        notes.append(
            f"The equilibrium is not proven unique, and {name} may have found another: with "
            f"seed {stray.seed} it ends with a Nash gap of {gap} at a relative error of "
            f"{error}. So the Nash gap ranks the learners."
        )
    elif ranking.measure == "social_cost":
        notes.append(
            "This game has no nash_gap, so the social cost ranks the learners. That is no measure "
            "of equilibrium: agents that collude can cost less than any equilibrium does."
        )
    elif "steps" in ranking.case:
        notes.append("The Nash gap is the one that the game's own nash_gap gives.")
    elif ranking.round_name == "nights" and not ranking.by_error:
        notes.append(
            "Nights are ranked by the exact Nash gap, from playing each policy on every stay."
        )
    elif not ranking.by_error and ranking.takes("relative_error"):
        notes.append("The equilibrium is zero or not unique, so the Nash gap ranks the learners.")
    return notes


def reading_other_rows(names: Sequence[str]) -> str:
    return (
        f"In {', '.join(names)}, an agent's play depends on the bills or observations of other "
        "agents or seeds. That is more feedback than the rest have, and its seeds may not be "
        "independent. Take means and sums along the last axis only."
    )


def training(standing: Standing) -> str | None:
    """For a trainer that asked for copies or said how it shares its network, a sentence."""
    facts = next((run.training for run in standing.finished if run.training), None)
    if not facts or (facts["copies"] == 1 and facts["shares_network"] is None):
        return None
    shares = {True: "Its agents share one network", False: "Its agents share no network"}
    network = shares.get(
        facts["shares_network"], "It does not say whether its agents share a network"
    )
    copies = f"{facts['copies']:,} cop{'y' if facts['copies'] == 1 else 'ies'}"
    used = f"{facts['rounds']:,} of its {standing.rounds[-1]:,} rounds"
    return f"{standing.name} used {used}, on {copies}. {network}."


def unsaved_policies(settings: Mapping[str, Any], runs: Sequence[Run]) -> str:
    """Say why some `runs` of a sweep have no kept policy, or return "" if all have theirs."""
    causes = {
        run.key: run.policy["failure"] for run in runs if run.policy and "failure" in run.policy
    }
    if not causes:
        return ""
    _, learner, seed = first = min(causes)
    return (
        f"The policies of {len(causes)} of {len(runs)} runs could not be kept, first that of "
        f"{settings['learners'][learner]['name']} with seed {seed}. {causes[first]}"
    )
