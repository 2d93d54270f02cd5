"""Compute what a run's own rounds would have cost under two fixed rules, and at the equilibrium.

These three *yardsticks* are charging on arrival, flat charging, and the equilibrium.
"""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from nash_bench.results.runs import COSTS_OF_PLAY, RULES, YARDSTICKS
from nash_env.core.ledger import Block, Ledger
from nash_env.core.scoring import Scorer
from nash_env.numerics.arrays import Floats

#: A lead of less than this share of the cost is a tie, since observations and actions may be
#: rounded to float32.
_TIE_SHARE = 1e-6
#: The positions of the cost and of the peak load on the last axis of `Scorer.rule_outcomes`.
_COST = 0
_PEAK = 1


class Yardsticks:
    """Tracks each yardstick's cost and peak load, on the same days and draws that a match plays.

    Args:
        ledger: the match's ledger. This object becomes its `reader`, and so receives every round.
        scorers: a scorer for each copy of the world.

    Attributes:
        seconds: the time spent on reading rounds, which must not count as time spent playing.
    """

    def __init__(self, ledger: Ledger, scorers: Sequence[Scorer]) -> None:
        """Start totals for charging on arrival, flat charging and the equilibrium, with no rounds.

        This object becomes the `reader` of a match's `ledger`, and so receives every round that is
        played. `scorers` holds a scorer for each copy of the match's world.
        """
        copies = len(scorers)
        # A trainer's copies count together as one seed. Otherwise each copy is a seed.
        n_seeds = 1 if ledger.pools_copies else copies
        self._rounds_per_row = copies if ledger.pools_copies else 1
        self._scorers = scorers
        self._ledger = ledger
        ledger.reader = self._read_block
        self.seconds = 0.0

        self._rounds = 0
        #: For each copy and yardstick, the sums of the cost and of the peak load over all rounds.
        self._sums = np.zeros((copies, len(YARDSTICKS), 2))
        self._worst_peaks = np.full((copies, len(YARDSTICKS)), -np.inf)
        #: For each seed and rule, the last round at which the learner's total cost was not lower.
        self._last_round_behind = np.zeros((n_seeds, len(RULES)), np.int64)
        #: For each seed and checkpoint, an array (yardsticks, costs of play).
        self._curves: list[list[Floats]] = [[] for _ in range(n_seeds)]

    def _read_block(self, block: Block) -> None:
        """Add what each yardstick would have cost in a `block` of rounds to its totals and peaks.

        The yardsticks are charging on arrival, flat charging and the equilibrium. For the first
        two, this also updates the last round at which the learner's total cost was not below
        theirs. The time taken is added to `seconds`.
        """
        start_time = time.perf_counter()
        learner_totals, days, draws = block
        outcomes_by_copy = [
            scorer.rule_outcomes(days[:, copy], None if draws is None else draws[:, copy])
            for copy, scorer in enumerate(self._scorers)
        ]
        outcomes = np.stack(outcomes_by_copy, 1)  # (rounds, copies, yardsticks, cost and peak)
        self._worst_peaks = np.maximum(self._worst_peaks, outcomes[..., _PEAK].max(0))
        running_sums = np.concatenate([self._sums[None], outcomes]).cumsum(0)[1:]
        self._sums = running_sums[-1]

        rule_totals = running_sums[:, :, : len(RULES), _COST]
        if self._ledger.pools_copies:
            learner_totals = learner_totals.sum(1)[:, None]
            rule_totals = rule_totals.sum(1)[:, None]
        round_numbers = self._rounds + self._rounds_per_row * np.arange(1, len(learner_totals) + 1)
        is_behind = ~(learner_totals[..., None] < rule_totals - _TIE_SHARE * np.abs(rule_totals))
        last_behind_in_block = (round_numbers[:, None, None] * is_behind).max(0)
        self._last_round_behind = np.maximum(self._last_round_behind, last_behind_in_block)
        self._rounds = int(round_numbers[-1])
        self.seconds += time.perf_counter() - start_time

    def add_checkpoint(self) -> None:
        """Append each yardstick's mean cost, mean peak and worst peak so far to each seed's curves.

        The yardsticks are charging on arrival, flat charging and the equilibrium. The ledger is
        settled first, so that all rounds played are counted. Before round 1, the values are NaN.
        """
        self._ledger.settle()
        for k, curves in enumerate(self._curves):
            figures = np.full((len(YARDSTICKS), len(COSTS_OF_PLAY)), np.nan)
            if self._rounds:
                means = self._ledger.mean(self._sums, k)
                figures = np.column_stack([means, self._ledger.highest(self._worst_peaks, k)])
            curves.append(figures)

    def run_field(self, seed_index: int) -> dict[str, Any]:
        """Return what the rounds of the seed at `seed_index` would have cost under each yardstick.

        `result[yardstick][measure]` lists a value or None for each checkpoint. The yardsticks are
        "arrival", "flat" and "equilibrium", and the measures are played_cost, played_peak and
        worst_peak. The first two yardsticks also have "paid_off": the round from which the
        learner's total cost stayed below theirs, or None.
        """
        shape = -1, len(YARDSTICKS), len(COSTS_OF_PLAY)
        curves: Any = np.reshape(self._curves[seed_index], shape).transpose(1, 2, 0)
        curve_lists = np.where(np.isfinite(curves), curves, np.array(None)).tolist()
        result = {
            name: dict(zip(COSTS_OF_PLAY, yardstick_curves, strict=True))
            for name, yardstick_curves in zip(YARDSTICKS, curve_lists, strict=True)
        }
        last_rounds_behind = self._last_round_behind[seed_index].tolist()
        for rule, last_behind in zip(RULES, last_rounds_behind, strict=True):
            has_paid_off = last_behind < self._rounds
            result[rule]["paid_off"] = last_behind + self._rounds_per_row if has_paid_off else None
        return result
