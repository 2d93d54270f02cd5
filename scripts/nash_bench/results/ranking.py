"""Rank the learners in each case of a sweep, from their runs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nash_bench.results.runs import OTHER_ROWS, Run, checkpoints, scored_rounds
from nash_bench.results.score import MAX_OVERLOAD, choose_ranking_measure
from nash_bench.results.statistics import (
    Duel,
    RoundsToTarget,
    bootstrap_interval,
    duel,
    interquartile_mean,
    rounds_to_threshold,
)
from nash_env.numerics.arrays import Floats

_BILLING_LABELS = {"period": ", a bill each period", "night": ", one bill a night"}
#: A report says how many rounds each learner needs to get down to these levels and stay there.
THRESHOLDS = (0.1, 0.01, 0.001)
#: How a report spells out some of the words in `Run.saw`.
_SAW_LABELS = {
    "number": "its own number",
    "state": "state: centralised",
    OTHER_ROWS: "others' bills or observations",
}


def describe_extra_observations(saw_by_run: Iterable[str]) -> str:
    """Return a comma-separated list of what agents saw beyond their bill and the announced price.

    `saw_by_run` holds the text `Run.saw` of each of a learner's runs.
    """
    words = dict.fromkeys(word for saw in saw_by_run for word in saw.split())
    labels = [_SAW_LABELS.get(word, word) for word in words]
    return ", ".join(label for label in labels if label not in ("bill", "price"))


@dataclass(frozen=True, eq=False)
class Standing:
    """One learner's runs in one case, with statistics over their seeds.

    Attributes:
        name: the learner's name.
        knows: what an agent must know to use the learner, in words for the report.
        runs: one run for each seed.
        rounds: the round number of each checkpoint.
        measure: the name of the measure that ranks the learner.
        scored_rounds: the rounds over which `measure` is averaged to give a seed's score.
        release: the version of nash-env that made the runs, or "" if that is not recorded.
    """

    name: str
    knows: str
    runs: Sequence[Run]
    rounds: Sequence[int]
    measure: str
    scored_rounds: Sequence[int]
    release: str = ""

    def curves(self, measure: str) -> Floats:
        """Return the values of `measure`, as an array (seeds, checkpoints).

        Values are infinite from the point where a run failed. A missing value is NaN, except in
        the measure that ranks, where it is infinite too.
        """
        values = np.array([run.curve(measure, len(self.rounds), np.inf) for run in self.runs])
        return np.where(np.isnan(values), np.inf, values) if measure == self.measure else values

    def value_at_round(self, measure: str, round_number: int) -> float:
        """Return the interquartile mean over seeds of `measure` at a round; NaN if not measured."""
        if round_number not in self.rounds:
            return np.nan
        return float(interquartile_mean(self.curves(measure)[:, self.rounds.index(round_number)]))

    def scored_means_by_seed(self, measure: str) -> Floats:
        """Return each seed's mean of `measure` over `scored_rounds`, as an array (seeds,).

        Those are the last round, or where prices change by day, rounds from the run's second half.
        """
        return np.asarray(self.curves(measure)[:, np.isin(self.rounds, self.scored_rounds)].mean(1))

    def scored_mean(self, measure: str) -> float:
        """Return the interquartile mean over seeds of their means of `measure` in `scored_rounds`.

        Those are the last round, or where prices change by day, rounds from the run's second half.
        """
        return float(interquartile_mean(self.scored_means_by_seed(measure)))

    @cached_property
    def scores(self) -> dict[int, float]:
        """Each run's score, by seed: the ranking measure at the last round, where lower is better.

        Where prices change by day, it is a mean over `scored_rounds`. A failed run scores infinity.
        """
        return dict(
            zip(
                (run.seed for run in self.runs),
                self.scored_means_by_seed(self.measure),
                strict=True,
            )
        )

    @property
    def extra_observations(self) -> str:
        """A comma-separated list of what the agents saw beyond their bill and announced price."""
        return describe_extra_observations(run.saw for run in self.runs)

    def has_values(self, measure: str) -> bool:
        """Return whether any of the learner's runs has a value of `measure`."""
        return any(
            value is not None for run in self.runs for value in run.measures.get(measure, ())
        )

    @cached_property
    def overloads(self) -> bool:
        """Whether the learner finally exceeds a shared limit by too much to win.

        That is by over 1% with its strategy, or by over 5% with the actions that it played. An
        infinite overload, which comes from failed runs, does not count.
        """
        return any(
            np.inf > self.scored_mean(name) > allowed for name, allowed in MAX_OVERLOAD.items()
        )

    @cached_property
    def interval(self) -> tuple[float, float]:
        """The lower and upper ends of the 95% confidence interval of the learner's score."""
        low, high = bootstrap_interval(list(self.scores.values()))
        return float(low), float(high)

    @property
    def finished_runs(self) -> list[Run]:
        """The runs that did not fail."""
        return [run for run in self.runs if not run.failure]

    def duel_with(self, other: "Standing") -> Duel:
        """Compare this learner's scores with those of `other`, on the seeds that both played.

        The result gives the number of those seeds, the share on which this learner scores lower (a
        tie counts half), and whether that shows decisively that it is better.
        """
        seeds = sorted(self.scores.keys() & other.scores.keys())
        return duel([self.scores[seed] for seed in seeds], [other.scores[seed] for seed in seeds])

    def rounds_to_thresholds(self) -> list[RoundsToTarget]:
        """Return the median round from which the learner stays within 10%, 1% and 0.1%, in turn.

        Each item also counts the seeds that got there. The levels apply to the measure that ranks:
        the relative error, or the Nash gap as a share of the gap at round 0. On nights, they apply
        to the gap as a share of the gap of charging on arrival.
        """
        curves = self.curves("gap_share" if self.has_values("gap_share") else self.measure)
        if self.measure == "nash_gap" and not self.has_values("gap_share"):
            # If the gap at round 0 is not certified, the shares are NaN and reach no threshold.
            starts = np.where(np.isfinite(curves[:, :1]), curves[:, :1], np.nan)
            with np.errstate(invalid="ignore", divide="ignore"):
                curves = np.where((curves == 0) & (starts == 0), 0.0, curves / starts)
        return [rounds_to_threshold(self.rounds, curves, threshold) for threshold in THRESHOLDS]


@dataclass(frozen=True, eq=False)
class Ranking:
    """The ranking of the learners in one case.

    Attributes:
        case: the description of the case in the sweep's settings.
        measure: the name of the measure that ranks.
        standings: the learners that have runs in the case, best first.
        complete: whether every learner has a run for every seed.
        stray_run: a run that ended with a small Nash gap far from the computed equilibrium, if
            that is why the Nash gap ranks; otherwise None.
    """

    case: dict[str, Any]
    measure: str
    standings: list[Standing]
    complete: bool
    stray_run: Run | None = None

    @property
    def ranks_by_error(self) -> bool:
        """Whether the relative error is the measure that ranks."""
        return self.measure == "relative_error"

    @property
    def round_name(self) -> str:
        """The report's word for the rounds of this case: "nights", "episodes" or "rounds"."""
        if "nights" in self.case:
            return "nights"
        return "episodes" if "steps" in self.case else "rounds"

    @property
    def round_word(self) -> str:
        """The report's word for one round of this case: "night", "episode" or "round"."""
        return self.round_name.removesuffix("s")

    def records_measure(self, measure: str) -> bool:
        """Return whether the case's settings ask every run to record `measure`."""
        return measure in self.case.get("measures", [measure])

    def has_values(self, measure: str) -> bool:
        """Return whether any run of any learner has a value of `measure`."""
        return any(standing.has_values(measure) for standing in self.standings)

    @property
    def noise_label(self) -> str:
        """The part of a title that gives the cost noise, as in ", cost noise 0.1"; or ""."""
        return f", cost noise {self.case['cost_noise']:g}" if self.case["cost_noise"] else ""

    @property
    def billing_label(self) -> str:
        """The part of a title that says how nights are billed; "" in other games."""
        return _BILLING_LABELS[self.case["nights"]["bills"]] if "nights" in self.case else ""

    @property
    def name(self) -> str:
        """A label with the game, its size and its noise, which tell the cases of a sweep apart."""
        return f"{self.case['game']}, N = {self.case['agents']:,}{self.noise_label}"

    @property
    def title(self) -> str:
        """The heading of the case in a report: its `name`, and on nights the way of billing."""
        return self.name + self.billing_label

    @property
    def rounds(self) -> Sequence[int]:
        """The round numbers of the checkpoints, taken from the leading learner."""
        return self.standings[0].rounds

    @property
    def scored_rounds_label(self) -> str:
        """A phrase for the rounds that scores are taken from, such as "at round 1,000"."""
        last = self.rounds[-1]
        days = self.case.get("days")
        if not days:
            return f"at round {last:,}"
        unseen = f", on {days['test_days']} unseen days" if days["test_days"] else ""
        span = f"over rounds {last // 2 + 1:,} to" if days["marks"] else "at round"
        return f"{span} {last:,}{unseen}"

    @property
    def all_runs_have_scores(self) -> bool:
        """Whether every run that did not fail has a finite score."""
        return all(
            np.isfinite(standing.scores[run.seed])
            for standing in self.standings
            for run in standing.finished_runs
        )

    @property
    def winner(self) -> Standing | None:
        """The leading learner, if it decisively beats all others that keep the limits; or None.

        It is also None if there is only one learner, if runs are missing, if a finished run or the
        leader has no finite score, or if the leader itself exceeds a shared limit by too much.
        """
        leader, *others = self.standings
        comparable = others and self.complete and self.all_runs_have_scores and not leader.overloads
        if not (comparable and np.isfinite(leader.scored_mean(self.measure))):
            return None
        beats_all = all(other.overloads or leader.duel_with(other).decisive for other in others)
        return leader if beats_all else None

    def started_elsewhere(self) -> list[str]:
        """Return the names of the learners that did not start from the same point as most others.

        Starting points are compared by the Nash gap at round 0, or by the ranking measure if the
        gap was not taken. A learner that failed before round 0 was measured is left out.
        """
        measure = "nash_gap" if self.records_measure("nash_gap") else self.measure
        # By learner and seed, a list that holds the value at round 0, or is empty if there is none.
        all_starts = {
            standing.name: {run.seed: run.measures[measure][:1] for run in standing.runs}
            for standing in self.standings
        }
        starts = {name: by_seed for name, by_seed in all_starts.items() if all(by_seed.values())}

        def start_alike(first: str, second: str) -> bool:
            """Return whether the learners named `first` and `second` start at the same point.

            Their measures at round 0 must be equal, up to rounding, on every seed that both played.
            """
            pairs = [
                (value, starts[second].get(seed, value)) for seed, value in starts[first].items()
            ]
            first_values, second_values = np.array(pairs, np.float64).reshape(-1, 2).T
            # Projecting a start once more may change its last bit.
            return np.allclose(first_values, second_values, rtol=1e-9, atol=0, equal_nan=True)

        groups = ([other for other in starts if start_alike(name, other)] for name in starts)
        largest_group = max(groups, key=len, default=[])
        return [name for name in starts if name not in largest_group]


def rank(settings: dict[str, Any], runs: Sequence[Run]) -> list[Ranking]:
    """Return a `Ranking` for each case in a sweep's `settings` that has any of the `runs`."""
    rankings = []
    for case_index, case in enumerate(settings["cases"]):
        rounds = checkpoints(settings["rounds"], case)
        scored = scored_rounds(settings["rounds"], case)
        case_runs = sorted((run for run in runs if run.case == case_index), key=lambda run: run.key)
        measure, stray = choose_ranking_measure(case, settings["rounds"], case_runs)

        standings = []
        for learner_index, learner in enumerate(settings["learners"]):
            if learner_runs := [run for run in case_runs if run.learner == learner_index]:
                standing = Standing(
                    name=learner["name"],
                    knows=learner["knows"],
                    runs=learner_runs,
                    rounds=rounds,
                    measure=measure,
                    scored_rounds=scored,
                    release=learner.get("release", ""),
                )
                standings.append(standing)

        if "whole" in settings:  # Joined results state the full number of runs in each case.
            complete = len(case_runs) == settings["whole"][case_index]
        else:
            complete = len(case_runs) == len(settings["learners"]) * len(settings["seeds"])
        if standings:
            best_first = sorted(standings, key=ranking_key)
            rankings.append(Ranking(case, measure, best_first, complete, stray))
    return rankings


def ranking_key(standing: Standing) -> tuple[bool, bool, float, int]:
    """Return the key that sorts learners' standings from best to worst.

    A finite score comes first, then keeping the shared limits, then a lower score, and then a
    larger number of finished runs.
    """
    score = standing.scored_mean(standing.measure)
    return not np.isfinite(score), standing.overloads, score, -len(standing.finished_runs)
