"""One finished run, and the table that many of them make."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

#: Below this many, intervals are too narrow to trust.
FEW_SEEDS = 10
#: In a head-to-head "a+b": the mean Nash gap of a's agents, and of b's.
SIDE_MEASURES = ("first_side_gap", "second_side_gap")
#: What a learner must cost less than to have paid off, and all that its play is held against.
RULES = ("arrival", "flat")
YARDSTICKS = (*RULES, "equilibrium")
_FIRST = ("relative_error", "nash_gap", "social_cost", "infeasible_share")
_LAST = ("overload", "played_error", "played_overload")
_NEWEST = ("played_cost", "played_peak", "regret", "gap_share")
MEASURES = (*_FIRST, *SIDE_MEASURES, *_LAST, *_NEWEST)
COLUMNS = (
    "game", "learner", "seed", "round", *_FIRST, "agents", "cost_noise", *SIDE_MEASURES, "status",
    *_LAST, "saw", *_NEWEST,
)  # fmt: skip


def checkpoints(rounds: int, case: Mapping[str, Any] | None = None) -> list[int]:
    """The rounds that are measured: 0, then 1, 2, 5, 10, 20, 50, ..., the last, and any even ones.

    >>> checkpoints(30)
    [0, 1, 2, 5, 10, 20, 30]
    """
    marks = [0]
    ladder: Iterator[int] = (step * 10**power for power in count() for step in (1, 2, 5))
    while marks[-1] < rounds:
        marks.append(min(next(ladder), rounds))
    return sorted({*marks, *_even(case or {})})


def scored_rounds(rounds: int, case: Mapping[str, Any]) -> list[int]:
    """The last; or where prices change by day, the evenly spaced ones of the second half."""
    return [number for number in _even(case) if 2 * number > rounds] or [rounds]


def _even(case: Mapping[str, Any]) -> list[int]:
    return list(case["days"]["marks"]) if "days" in case else []


@dataclass(frozen=True)
class Run:
    """One learner on one case with one seed. `case` and `learner` index the sweep's settings.

    Attributes:
        measures: by name, a value for each checkpoint that was reached; None where there is none.
        failure: why it stopped early, or None.
        seconds: its share of the time that its batch spent playing.
        load, equilibrium_load: the sum over agents of the last strategy, and of the equilibrium.
        limits: under shared limits, their bounds and usage, and the tolls at each checkpoint.
        saw: all that its agents were shown, in words with spaces between.
        proven_unique: whether every equilibrium that it was held against is proven the only one.
        training: for a trainer, its `copies`, the `rounds` that it used, and `shares_network`.
        yardsticks: in a charging game, by name, the `played_cost` and `played_peak` that its rounds
            would have had, and for a rule the round from which it has `paid_off`, or None.
    """

    case: int
    learner: int
    seed: int
    measures: dict[str, list[float | None]]
    failure: str | None
    seconds: float
    load: list[float]
    equilibrium_load: list[float]
    limits: dict[str, Any] | None = None
    saw: str = "bill"
    proven_unique: bool | None = None
    training: dict[str, Any] | None = None
    yardsticks: dict[str, dict[str, Any]] | None = None

    @property
    def key(self) -> tuple[int, int, int]:
        return self.case, self.learner, self.seed

    def curve(self, measure: str, length: int, after_failure: float = np.nan) -> list[float]:
        """A measure at each of `length` checkpoints."""
        stored = self.measures.get(measure, [None] * len(self.measures["nash_gap"]))  # in format 1
        values = [np.nan if value is None else value for value in stored]
        return values + [after_failure] * (length - len(values))


def as_rows(settings: dict[str, Any], runs: Iterable[Run]) -> Iterator[dict[str, Any]]:
    """The rows of results.csv, in an order that does not depend on how the runs were made."""
    for run in sorted(runs, key=lambda run: run.key):
        case, learner = settings["cases"][run.case], settings["learners"][run.learner]["name"]
        rounds = checkpoints(settings["rounds"], case)
        fixed = {name: case[name] for name in ("game", "agents", "cost_noise")}
        fixed |= {"learner": learner, "seed": run.seed, "status": "failed" if run.failure else "ok"}
        fixed["saw"] = run.saw
        curves = {name: run.curve(name, len(rounds)) for name in MEASURES}
        for k, number in enumerate(rounds):
            yield fixed | {"round": number} | {name: curves[name][k] for name in curves}
