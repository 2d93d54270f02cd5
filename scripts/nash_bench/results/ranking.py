"""From runs to a ranking of the learners in each case, and the sentence that it supports."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nash_bench.results.runs import FEW_SEEDS, Run, checkpoints, scored_rounds
from nash_bench.results.statistics import (
    FEWEST_SEEDS,
    Arrival,
    Duel,
    arrival,
    duel,
    interquartile_mean,
    interval,
)
from nash_env.numerics.arrays import Floats

THRESHOLDS = (0.1, 0.01, 0.001)
#: A learner wins nothing if its strategy overloads by more than the first, or its play the second.
MOST_OVERLOAD = {"overload": 0.01, "played_overload": 0.05}
#: The relative error from which a run is far, and the share at which its gap is small.
_FAR, _SMALL = 0.01, 0.01
MEASURE_NAMES = {
    "overload": "overload of the strategy",
    "played_overload": "overload of what was played",
    "played_error": "relative error of what was played",
    "relative_error": "relative error",
    "nash_gap": "Nash gap",
    "gap_share": "Nash gap, as a share of arrival's",
    "played_cost": "mean cost of the rounds so far",
    "played_peak": "mean peak load of the rounds so far",
}


def figure(value: float, digits: int = 3) -> str:
    """A number, as tables and sentences show it."""
    if not np.isfinite(value):
        return "–" if np.isnan(value) else "failed"
    if value and not 1e-3 <= abs(value) < 1e6:
        mantissa, exponent = f"{value:.1e}".split("e")
        return f"{mantissa}e{int(exponent)}"
    return f"{float(f'{value:.{digits}g}'):,g}"


def span(low: float, high: float) -> str:
    """An interval, as tables show it."""
    return f"{figure(low)} to {figure(high)}" if np.isfinite(low) else "–"


@dataclass(frozen=True, eq=False)
class Standing:
    """One learner's runs in one case. `measure` ranks it, by its mean over `scored` rounds."""

    name: str
    knows: str
    runs: Sequence[Run]
    rounds: Sequence[int]
    measure: str
    scored: Sequence[int]

    def curves(self, measure: str) -> Floats:
        """(seeds, checkpoints), infinite from where a run failed, and where it has no score."""
        values = np.array([run.curve(measure, len(self.rounds), np.inf) for run in self.runs])
        return np.where(np.isnan(values), np.inf, values) if measure == self.measure else values

    def at(self, measure: str, round_number: int) -> float:
        """The interquartile mean at a round, or NaN if that round was not measured."""
        if round_number not in self.rounds:
            return np.nan
        return float(interquartile_mean(self.curves(measure)[:, self.rounds.index(round_number)]))

    def finals(self, measure: str) -> Floats:
        """Each seed's mean over the scored rounds."""
        return np.asarray(self.curves(measure)[:, np.isin(self.rounds, self.scored)].mean(1))

    def final(self, measure: str) -> float:
        return float(interquartile_mean(self.finals(measure)))

    @cached_property
    def scores(self) -> dict[int, float]:
        return dict(zip((run.seed for run in self.runs), self.finals(self.measure), strict=True))

    @property
    def extras(self) -> str:
        """What it saw beyond its own bill and an announced price."""
        words = dict.fromkeys(word for run in self.runs for word in run.saw.split())
        names = ["state: centralised" if word == "state" else word for word in words]
        return ", ".join(name for name in names if name not in ("bill", "price"))

    @property
    def training(self) -> str | None:
        """For a trainer that asked for copies or said how it shares its network, a sentence."""
        facts = next((run.training for run in self.finished if run.training), None)
        if not facts or (facts["copies"] == 1 and facts["shares_network"] is None):
            return None
        shares = {True: "Its agents share one network", False: "Its agents share no network"}
        network = shares.get(
            facts["shares_network"], "It does not say whether its agents share a network"
        )
        copies = f"{facts['copies']:,} cop{'y' if facts['copies'] == 1 else 'ies'}"
        used = f"{facts['rounds']:,} of its {self.rounds[-1]:,} rounds"
        return f"{self.name} used {used}, on {copies}. {network}."

    @property
    def on_nights(self) -> bool:
        return any(
            share is not None for run in self.runs for share in run.measures.get("gap_share", ())
        )

    @property
    def limited(self) -> bool:
        return any(run.limits for run in self.runs)

    @cached_property
    def overloads(self) -> bool:
        return self.limited and any(
            np.inf > self.final(k) > most for k, most in MOST_OVERLOAD.items()
        )

    @cached_property
    def interval(self) -> tuple[float, float]:
        low, high = interval(list(self.scores.values()))
        return float(low), float(high)

    @property
    def finished(self) -> list[Run]:
        return [run for run in self.runs if not run.failure]

    def against(self, other: "Standing") -> Duel:
        seeds = sorted(self.scores.keys() & other.scores.keys())
        return duel([self.scores[s] for s in seeds], [other.scores[s] for s in seeds])

    def arrivals(self) -> list[Arrival]:
        """At each threshold of the relative error, or of the Nash gap as a share of its start.

        On nights, the share is of the gap of charging on arrival.
        """
        curves = self.curves("gap_share" if self.on_nights else self.measure)
        if self.measure == "nash_gap" and not self.on_nights:
            # A run whose start is uncertified has no share of it, and so never arrives.
            starts = np.where(np.isfinite(curves[:, :1]), curves[:, :1], np.nan)
            with np.errstate(invalid="ignore", divide="ignore"):
                curves = np.where((curves == 0) & (starts == 0), 0.0, curves / starts)
        return [arrival(self.rounds, curves, threshold) for threshold in THRESHOLDS]


@dataclass(frozen=True, eq=False)
class Ranking:
    """One case: its entry in the settings, and the learners that have runs in it, best first."""

    case: dict[str, Any]
    measure: str
    standings: list[Standing]
    complete: bool
    #: A run that ended with a small gap far from our equilibrium, if that is why the gap ranks.
    stray: Run | None = None

    @property
    def by_error(self) -> bool:
        return self.measure == "relative_error"

    def has(self, measure: str) -> bool:
        """Whether any run has a value of it."""
        stored = (run.measures.get(measure, ()) for s in self.standings for run in s.runs)
        return any(value is not None for values in stored for value in values)

    @property
    def noise(self) -> str:
        """What a title says of the noise, if there is any."""
        return f", cost noise {self.case['cost_noise']:g}" if self.case["cost_noise"] else ""

    @property
    def title(self) -> str:
        return f"{self.case['game']}, N = {self.case['agents']:,}{self.noise}"

    @property
    def rounds(self) -> Sequence[int]:
        return self.standings[0].rounds

    @property
    def when(self) -> str:
        """The rounds that a score is taken from."""
        last = self.rounds[-1]
        if not (days := self.case.get("days")):
            return f"at round {last:,}"
        unseen = f", on {days['test_days']} unseen days" if days["test_days"] else ""
        span = f"over rounds {last // 2 + 1:,} to" if days["marks"] else "at round"
        return f"{span} {last:,}{unseen}"

    @property
    def scored(self) -> bool:
        """Whether every finished run has its score."""
        return all(np.isfinite(s.scores[run.seed]) for s in self.standings for run in s.finished)

    @property
    def winner(self) -> Standing | None:
        """The leader, if the data show that it beats every other learner that keeps the limits."""
        leader, *others = self.standings
        comparable = others and self.complete and self.scored and not leader.overloads
        if not (comparable and np.isfinite(leader.final(self.measure))):
            return None
        return leader if all(o.overloads or leader.against(o).decisive for o in others) else None

    def verdict(self) -> str:
        """The answer, in a sentence."""
        leader, *others = self.standings
        when = self.when if "days" in self.case else f"after {self.rounds[-1]:,} rounds"
        where = f"On {self.title}, {when},"
        what, score = MEASURE_NAMES[self.measure], figure(leader.final(self.measure))
        if np.isfinite(share := leader.final("gap_share")):
            score += f", or {figure(share)} of arrival's"
        if not any(standing.finished for standing in self.standings):
            return f"On {self.title}, every run failed."
        if not self.scored:
            return f"{where} no winner can be named: some Nash gaps could not be certified."
        if leader.overloads:
            return f"{where} no winner can be named: every learner that finished overloads."
        if not others:
            return f"{where} {leader.name} has a {what} of {score}."
        others = [other for other in others if not other.overloads]
        if not others:
            return f"{where} only {leader.name} keeps the limits: {what} {score}."
        if self.winner:
            second = f"{figure(others[0].final(self.measure))} for {others[0].name}"
            closest = f"{leader.name} is closest to equilibrium"
            return f"{where} {closest}: {what} {score}, against {second}."
        leads = f"{leader.name} leads ({what} {score})"
        if len(leader.runs) < FEWEST_SEEDS:
            return f"{where} {leads}, but naming a winner takes {FEWEST_SEEDS} seeds."
        rivals = [o.name for o in others if o.finished and not leader.against(o).decisive]
        named = ", ".join(rivals[:3]) + (f" and {len(rivals) - 3} more" if rivals[3:] else "")
        why = f"these runs cannot tell it from {named}" if rivals else "runs are missing or failed"
        return f"{where} no winner can be named: {leads}, but {why}."

    def notes(self) -> list[str]:
        notes, fewest = [], min(len(standing.runs) for standing in self.standings)
        if fewest < FEW_SEEDS:
            notes.append(
                f"With only {fewest} seed{'s' * (fewest > 1)}, intervals are too narrow to trust. "
                f"Use {FEW_SEEDS} or more for a figure that you publish."
            )
        if any(None in run.measures["nash_gap"] for s in self.standings for run in s.runs):
            notes.append("Some Nash gaps are empty: no best response could be certified there.")
        if names := [standing.name for standing in self.standings if standing.overloads]:
            own, played = (f"{most:.0%}" for most in MOST_OVERLOAD.values())
            notes.append(
                f"Ranked last for overloading by over {own} with the strategy, or {played} in "
                f"play: {', '.join(names)}."
            )
        notes += [note for standing in self.standings if (note := standing.training)]
        days = self.case.get("days", {})
        if days.get("changes") == []:
            notes.append("The prices never changed within these rounds. Play more of them.")
        if days.get("test_days") and not days["announced"]:
            notes.append("The test days' prices are hidden, so no learner can answer them.")
        if stray := self.stray:
            name = next(s.name for s in self.standings if s.runs[0].learner == stray.learner)
            gap, error = (figure(stray.curve(k, 0)[-1]) for k in ("nash_gap", "relative_error"))
            notes.append(
                f"The equilibrium is not proven unique, and {name} may have found another: with "
                f"seed {stray.seed} it ends with a Nash gap of {gap} at a relative error of "
                f"{error}. So the Nash gap ranks the learners."
            )
        elif "nights" in self.case:
            notes.append(
                "Nights are ranked by the exact Nash gap, from playing each policy on every stay."
            )
        elif not self.by_error:
            notes.append(
                "The equilibrium is zero or not unique, so the Nash gap ranks the learners."
            )
        return notes

    def started_elsewhere(self) -> list[str]:
        """Who did not start where most did, going by what was measured at round 0."""
        gaps = {
            s.name: {r.seed: r.measures["nash_gap"][:1] for r in s.runs} for s in self.standings
        }
        known = {name: own for name, own in gaps.items() if all(own.values())}

        def alike(first: str, second: str) -> bool:
            pairs = [(gap, known[second].get(seed, gap)) for seed, gap in known[first].items()]
            one, other = np.array(pairs, np.float64).reshape(-1, 2).T
            # Projecting a start once more may move its last bit.
            return np.allclose(one, other, rtol=1e-9, atol=0, equal_nan=True)

        most = max(([b for b in known if alike(a, b)] for a in known), key=len, default=[])
        return [name for name in known if name not in most]


def rank(settings: dict[str, Any], runs: Sequence[Run]) -> list[Ranking]:
    """A ranking for each case that has any run."""
    rankings = []
    for c, case in enumerate(settings["cases"]):
        rounds, scored = (pick(settings["rounds"], case) for pick in (checkpoints, scored_rounds))
        own = sorted((run for run in runs if run.case == c), key=lambda run: run.key)
        by_error = "nights" not in case and all(
            None not in run.measures["relative_error"] for run in own
        )
        stray = _stray(own) if by_error else None
        measure = "relative_error" if by_error and not stray else "nash_gap"
        standings = [
            Standing(learner["name"], learner["knows"], its, rounds, measure, scored)
            for e, learner in enumerate(settings["learners"])
            if (its := [run for run in own if run.learner == e])
        ]
        complete = len(own) == len(settings["learners"]) * len(settings["seeds"])
        if standings:
            rankings.append(Ranking(case, measure, sorted(standings, key=_place), complete, stray))
    return rankings


def _stray(runs: Sequence[Run]) -> Run | None:
    """The first run that ends with a small gap far from an equilibrium that is not proven unique.

    Near an equilibrium the gap falls as the square of the error. So it is small if it is far below
    what that predicts from the seed's worst start, or is lost in the rounding of the costs.
    """
    starts: dict[int, tuple[float, float]] = {}
    for run in runs:
        gap, error = (run.curve(name, 1)[0] for name in ("nash_gap", "relative_error"))
        if gap > starts.setdefault(run.seed, (0.0, 0.0))[0]:
            starts[run.seed] = gap, error
    for run in runs:
        # Under limits, a folder that does not say has gaps that leave out unused capacity.
        if run.failure or run.proven_unique or (run.limits and run.proven_unique is None):
            continue
        names = "nash_gap", "relative_error", "social_cost", "overload"
        gap, error, cost, overload = (run.curve(name, 1)[-1] for name in names)
        first_gap, first_error = starts[run.seed]
        if error > _FAR and not overload > MOST_OVERLOAD["overload"]:
            predicted = first_gap * (error / max(error, first_error)) ** 2
            if gap <= _SMALL * predicted or gap <= 1e-12 * abs(cost):
                return run
    return None


def _place(standing: Standing) -> tuple[bool, bool, float, int]:
    score = standing.final(standing.measure)
    return not np.isfinite(score), standing.overloads, score, -len(standing.finished)
