"""From runs to a ranking of the learners in each case."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nash_bench.results.runs import OTHER_ROWS, Run, checkpoints, scored_rounds
from nash_bench.results.score import MOST_OVERLOAD, ranked_by
from nash_bench.results.statistics import (
    Arrival,
    Duel,
    arrival,
    duel,
    interquartile_mean,
    interval,
)
from nash_env.numerics.arrays import Floats

_BILLING = {"period": ", a bill each period", "night": ", one bill a night"}
THRESHOLDS = (0.1, 0.01, 0.001)
_SAW_NAMES = {"state": "state: centralised", OTHER_ROWS: "others' bills or observations"}


@dataclass(frozen=True, eq=False)
class Standing:
    """One learner's runs in one case. `measure` ranks it, by its mean over `scored` rounds."""

    name: str
    knows: str
    runs: Sequence[Run]
    rounds: Sequence[int]
    measure: str
    scored: Sequence[int]
    release: str = ""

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
        names = [_SAW_NAMES.get(word, word) for word in words]
        return ", ".join(name for name in names if name not in ("bill", "price"))

    def has(self, measure: str) -> bool:
        """Whether any run has a value of it."""
        return any(
            value is not None for run in self.runs for value in run.measures.get(measure, ())
        )

    @cached_property
    def overloads(self) -> bool:
        return any(np.inf > self.final(k) > most for k, most in MOST_OVERLOAD.items())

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
        curves = self.curves("gap_share" if self.has("gap_share") else self.measure)
        if self.measure == "nash_gap" and not self.has("gap_share"):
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

    @property
    def round_name(self) -> str:
        """What its rounds are called."""
        if "nights" in self.case:
            return "nights"
        return "episodes" if "steps" in self.case else "rounds"

    def takes(self, measure: str) -> bool:
        """Whether every run was to take it."""
        return measure in self.case.get("measures", [measure])

    def has(self, measure: str) -> bool:
        return any(standing.has(measure) for standing in self.standings)

    @property
    def noise(self) -> str:
        """What a title says of the noise, if there is any."""
        return f", cost noise {self.case['cost_noise']:g}" if self.case["cost_noise"] else ""

    @property
    def billing(self) -> str:
        """What a title says of the way of billing, on nights."""
        return _BILLING[self.case["nights"]["bills"]] if "nights" in self.case else ""

    @property
    def name(self) -> str:
        """The game, its size and its noise, which tell the cases of a sweep apart."""
        return f"{self.case['game']}, N = {self.case['agents']:,}{self.noise}"

    @property
    def title(self) -> str:
        return self.name + self.billing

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

    def started_elsewhere(self) -> list[str]:
        """Who did not start where most did, going by what was measured at round 0."""
        measure = "nash_gap" if self.takes("nash_gap") else self.measure
        gaps = {s.name: {r.seed: r.measures[measure][:1] for r in s.runs} for s in self.standings}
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
        measure, stray = ranked_by(case, settings["rounds"], own)
        standings = [
            Standing(
                learner["name"],
                learner["knows"],
                its,
                rounds,
                measure,
                scored,
                learner.get("release", ""),
            )
            for e, learner in enumerate(settings["learners"])
            if (its := [run for run in own if run.learner == e])
        ]
        if "whole" in settings:
            complete = len(own) == settings["whole"][c]
        else:
            complete = len(own) == len(settings["learners"]) * len(settings["seeds"])
        if standings:
            rankings.append(Ranking(case, measure, sorted(standings, key=place), complete, stray))
    return rankings


def place(standing: Standing) -> tuple[bool, bool, float, int]:
    """Standings are sorted by this."""
    score = standing.final(standing.measure)
    return not np.isfinite(score), standing.overloads, score, -len(standing.finished)
