"""`Run`, the record of one finished run, with the names of its measures and the measured rounds.

A *case* is one game at one size and noise level. In this package it is usually the dict that
describes the case in a sweep's settings. A *checkpoint* is a round at which a run is measured.
"""

import base64
import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

import numpy as np

from nash_env.numerics.arrays import Floats

#: With fewer seeds than this, confidence intervals are too narrow to trust.
FEW_SEEDS = 10
#: In a head-to-head "a+b": the mean Nash gap of a's agents, and of b's.
SIDE_MEASURES = ("first_side_gap", "second_side_gap")
#: The fixed charging rules. A learner has paid off once its total cost stays below a rule's.
RULES = ("arrival", "flat")
#: The ways of charging with which the cost of a learner's play is compared.
YARDSTICKS = (*RULES, "equilibrium")
#: The word in `Run.saw` for a batched learner that let one agent or seed read the bills or
#: observations of another.
OTHER_ROWS = "other_rows"
# Three groups of measures, each of which stands together among the columns of results.csv.
_BASIC_MEASURES = ("relative_error", "nash_gap", "social_cost", "infeasible_share")
_MIDDLE_MEASURES = ("overload", "played_error", "played_overload")
_LATER_MEASURES = ("played_cost", "played_peak", "regret", "gap_share")
#: The measures that are taken both of a run and of its yardsticks.
COSTS_OF_PLAY = ("played_cost", "played_peak", "worst_peak")
#: The measures that cover all rounds up to a checkpoint, and not only the checkpoint's round.
CUMULATIVE_MEASURES = ("infeasible_share", *COSTS_OF_PLAY, "regret")
MEASURES = (*_BASIC_MEASURES, *SIDE_MEASURES, *_MIDDLE_MEASURES, *_LATER_MEASURES, "worst_peak")
#: The columns of results.csv, in order.
COLUMNS = (
    "game", "learner", "seed", "round", *_BASIC_MEASURES, "agents", "cost_noise", *SIDE_MEASURES,
    "status", *_MIDDLE_MEASURES, "saw", *_LATER_MEASURES, "ranked_by", "worst_peak",
)  # fmt: skip
#: The index of a run's case in its sweep, the index of its learner, and its seed.
RunKey = tuple[int, int, int]


def checkpoints(rounds: int, case: Mapping[str, Any] | None = None) -> list[int]:
    """Return the sorted round numbers at which a run of `rounds` rounds is measured.

    They are 0, then 1, 2, 5, 10, 20, 50, ..., and the last round. A `case` whose prices change by
    day adds its evenly spaced rounds. If the case has "measure_at", the result is only those
    rounds, round 0 and the `scored_rounds`. `case` is one game's entry in a sweep's settings, and
    its key "rounds", if any, replaces `rounds`.

    >>> checkpoints(30)
    [0, 1, 2, 5, 10, 20, 30]
    """
    case = case or {}
    if "measure_at" in case:
        return sorted({0, *case["measure_at"], *scored_rounds(rounds, case)})

    last_round = case.get("rounds", rounds)  # A case of joined folders has its own length.
    one_two_five: Iterator[int] = (step * 10**power for power in count() for step in (1, 2, 5))
    numbers = [0]
    while numbers[-1] < last_round:
        numbers.append(min(next(one_two_five), last_round))
    return sorted({*numbers, *_evenly_spaced_rounds(case)})


def scored_rounds(rounds: int, case: Mapping[str, Any]) -> list[int]:
    """Return the round numbers over which a score is averaged, in a run of `rounds` rounds.

    That is the last round alone, unless the `case`, one game's entry in a sweep's settings, lists
    evenly spaced rounds because its prices change by day. Then it is those in the second half of
    the run. The case's key "rounds", if any, replaces `rounds`.
    """
    last_round = case.get("rounds", rounds)
    second_half = [number for number in _evenly_spaced_rounds(case) if 2 * number > last_round]
    return second_half or [last_round]


def _evenly_spaced_rounds(case: Mapping[str, Any]) -> list[int]:
    """Return the extra round numbers to measure in a `case` whose prices change by day, or [].

    `case` is one game's entry in a sweep's settings, and holds them as `case["days"]["marks"]`.
    """
    return list(case["days"]["marks"]) if "days" in case else []


@dataclass(frozen=True)
class Run:
    """The results of one learner on one case with one seed. The fields are stored as JSON.

    Attributes:
        case, learner: indices into the lists "cases" and "learners" of the sweep's settings.
        measures: by name, a value for each checkpoint that was reached; None where there is none.
        failure: why the run stopped early, or None if it finished.
        seconds: the run's share of the time that its batch of seeds spent playing.
        load, equilibrium_load: the sum over agents of the last strategy, and of the equilibrium;
            empty outside charging games.
        limits: under shared limits, their bounds and usage, and the tolls at each checkpoint.
        saw: everything that the agents were shown, as words separated by spaces.
        proven_unique: whether each equilibrium that the run was measured against is proven unique.
        training: for a trainer, its `copies`, the `rounds` that it used, and `shares_network`.
        yardsticks: in a charging game, for each of `YARDSTICKS`, the curves of `COSTS_OF_PLAY` that
            it would have had in the same rounds. A rule also has `paid_off`, the round from which
            the learner's total cost stayed below the rule's, or None.
        actions: with keep_actions, the `strategy` and the joint action `played` at each
            checkpoint, as text from `encode_array`.
        policy: with keep_policies, the `checksum` of the policy's file, or the `failure` that
            kept the file from being made.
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
        """The tuple (case's index, learner's index, seed), which identifies a run in its sweep."""
        return self.case, self.learner, self.seed

    def curve(self, measure: str, length: int, after_failure: float = np.nan) -> list[float]:
        """Return the values of `measure` at the run's checkpoints, with NaN where one is missing.

        A run that stopped early is padded with `after_failure` up to `length` values. A longer
        curve is not cut.
        """
        # Folders of format 1 do not store every measure.
        stored = self.measures.get(measure, [None] * len(self.measures["nash_gap"]))
        values = [np.nan if value is None else value for value in stored]
        return values + [after_failure] * (length - len(values))

    def select_checkpoints(self, indices: Sequence[int]) -> "Run":
        """Return a copy of the run that keeps only the checkpoints at these `indices`.

        The indices count the measured rounds from 0, and any that the run did not reach is skipped.
        They apply to the measures, the yardsticks, the kept actions and the tolls.
        """

        def select(value: Any) -> Any:
            """Return a copy of `value` whose lists keep only their items at the outer `indices`.

            Lists in nested dicts are cut too. An index past a list's end is skipped, and a value
            that is neither a list nor a dict is returned unchanged.
            """
            if isinstance(value, dict):
                return {name: select(inner) for name, inner in value.items()}
            if isinstance(value, list):
                return [value[k] for k in indices if k < len(value)]
            return value

        limits = self.limits
        if limits:
            limits = limits | {"tolls": select(limits["tolls"])}
        return replace(
            self,
            limits=limits,
            measures=select(self.measures),
            yardsticks=select(self.yardsticks),
            actions=select(self.actions),
        )


@dataclass(frozen=True)
class RunOutput:
    """A finished `run`, with the files that go into a result folder beside it.

    Attributes:
        policy_file: the content of the file that holds the learned policy, if policies are kept.
        trainer_files: the content, by relative path, of the files that a trainer wrote on a
            machine that cannot reach the result folder.
    """

    run: Run
    policy_file: bytes | None = None
    trainer_files: Mapping[str, bytes] = field(default_factory=dict)


def encode_array(array: Floats) -> str:
    """Return `array` as a .npy file in Base64, which is exact and half the size of JSON numbers."""
    file = io.BytesIO()
    np.save(file, array)
    return base64.b64encode(file.getvalue()).decode()


def decode_array(text: str) -> Floats:
    """Return the array that `encode_array` turned into the Base64 `text`."""
    return np.asarray(np.load(io.BytesIO(base64.b64decode(text)), allow_pickle=False))
