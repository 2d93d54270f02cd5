"""One finished run: what it measures, and at which rounds."""

import base64
import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

import numpy as np

from nash_env.numerics.arrays import Floats

#: Below this many, intervals are too narrow to trust.
FEW_SEEDS = 10
#: In a head-to-head "a+b": the mean Nash gap of a's agents, and of b's.
SIDE_MEASURES = ("first_side_gap", "second_side_gap")
#: What a learner must cost less than to have paid off, and all that its play is held against.
RULES = ("arrival", "flat")
YARDSTICKS = (*RULES, "equilibrium")
#: In `saw`: a batched learner let one agent or seed read the bills or observations of another.
OTHER_ROWS = "other_rows"
_FIRST = ("relative_error", "nash_gap", "social_cost", "infeasible_share")
_LAST = ("overload", "played_error", "played_overload")
_NEWEST = ("played_cost", "played_peak", "regret", "gap_share")
#: What a run and its yardsticks both have.
COSTS_OF_PLAY = ("played_cost", "played_peak", "worst_peak")
#: Each of these is of all rounds so far.
SO_FAR = ("infeasible_share", *COSTS_OF_PLAY, "regret")
MEASURES = (*_FIRST, *SIDE_MEASURES, *_LAST, *_NEWEST, "worst_peak")
COLUMNS = (
    "game", "learner", "seed", "round", *_FIRST, "agents", "cost_noise", *SIDE_MEASURES, "status",
    *_LAST, "saw", *_NEWEST, "ranked_by", "worst_peak",
)  # fmt: skip
#: The numbers of a run's case and learner in its sweep, and its seed.
RunKey = tuple[int, int, int]


def checkpoints(rounds: int, case: Mapping[str, Any] | None = None) -> list[int]:
    """The rounds that are measured: 0, then 1, 2, 5, 10, 20, 50, ..., the last, and any even ones.

    A case's `measure_at` replaces all but the first, and those that its score is taken from.

    >>> checkpoints(30)
    [0, 1, 2, 5, 10, 20, 30]
    """
    if "measure_at" in (case := case or {}):
        return sorted({0, *case["measure_at"], *scored_rounds(rounds, case)})
    marks, rounds = [0], case.get("rounds", rounds)  # a joined case has its own
    ladder: Iterator[int] = (step * 10**power for power in count() for step in (1, 2, 5))
    while marks[-1] < rounds:
        marks.append(min(next(ladder), rounds))
    return sorted({*marks, *_even(case)})


def scored_rounds(rounds: int, case: Mapping[str, Any]) -> list[int]:
    """The last; or where prices change by day, the evenly spaced ones of the second half."""
    rounds = case.get("rounds", rounds)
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
        load, equilibrium_load: the sum over agents of the last strategy, and of the equilibrium;
            empty outside charging games.
        limits: under shared limits, their bounds and usage, and the tolls at each checkpoint.
        saw: all that its agents were shown, in words with spaces between.
        proven_unique: whether every equilibrium that it was held against is proven the only one.
        training: for a trainer, its `copies`, the `rounds` that it used, and `shares_network`.
        yardsticks: in a charging game, by name, the `COSTS_OF_PLAY` that its rounds
            would have had, and for a rule the round from which it has `paid_off`, or None.
        actions: if they were kept, its `strategy` and what was `played` at each checkpoint, packed.
        policy: if it was to be kept, the `checksum` of its file, or the `failure` to make that.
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
    actions: dict[str, list[str | None]] | None = None
    policy: dict[str, str] | None = None

    @property
    def key(self) -> RunKey:
        return self.case, self.learner, self.seed

    def curve(self, measure: str, length: int, after_failure: float = np.nan) -> list[float]:
        """A measure at each of `length` checkpoints."""
        stored = self.measures.get(measure, [None] * len(self.measures["nash_gap"]))  # in format 1
        values = [np.nan if value is None else value for value in stored]
        return values + [after_failure] * (length - len(values))

    def only(self, places: Sequence[int]) -> "Run":
        """As if it had been measured at these of its checkpoints alone."""

        def cut(value: Any) -> Any:
            if isinstance(value, dict):
                return {name: cut(own) for name, own in value.items()}
            return (
                [value[k] for k in places if k < len(value)] if isinstance(value, list) else value
            )

        curves = {name: cut(getattr(self, name)) for name in ("measures", "yardsticks", "actions")}
        limits = self.limits and self.limits | {"tolls": cut(self.limits["tolls"])}
        return replace(self, limits=limits, **curves)


@dataclass(frozen=True)
class Delivery:
    """A finished `run`, with the files that go into a result folder beside it.

    Attributes:
        policy_file: what it learned, if that is kept.
        trainer_files: by path, what a trainer wrote on a machine that cannot reach the folder.
    """

    run: Run
    policy_file: bytes | None = None
    trainer_files: Mapping[str, bytes] = field(default_factory=dict)


def packed(array: Floats) -> str:
    """As a .npy file in Base64, which is exact, and half the size of the same numbers in JSON."""
    np.save(file := io.BytesIO(), array)
    return base64.b64encode(file.getvalue()).decode()


def unpacked(text: str) -> Floats:
    return np.asarray(np.load(io.BytesIO(base64.b64decode(text)), allow_pickle=False))
