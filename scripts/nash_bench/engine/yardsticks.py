"""What the very rounds of a run would have cost under two rules, and at the equilibrium."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from nash_bench.results.runs import COSTS_OF_PLAY, RULES, YARDSTICKS
from nash_env.core.ledger import Block, Ledger
from nash_env.core.scoring import Scorer
from nash_env.numerics.arrays import Floats

#: A lead of a smaller share of the cost is rounding: observations and actions may be float32.
_TIE = 1e-6


class Yardsticks:
    """Reads a `ledger`, and prices its days and its draws. `scorers` has one for each copy.

    Attributes:
        seconds: the time that this took, which is no part of play.
    """

    def __init__(self, ledger: Ledger, scorers: Sequence[Scorer]) -> None:
        self._scorers, copies = scorers, len(scorers)
        seeds = 1 if ledger.together else copies
        self._ledger, ledger.reader, self.seconds = ledger, self._read, 0.0
        self._sums, self._rounds = np.zeros((copies, len(YARDSTICKS), 2)), 0
        self._worst_peaks = np.full((copies, len(YARDSTICKS)), -np.inf)
        self._stride = copies if ledger.together else 1
        #: For each seed and rule, the last round up to which play had cost no less in all.
        self._behind = np.zeros((seeds, len(RULES)), np.int64)
        self._curves: list[list[Floats]] = [[] for _ in range(seeds)]

    def _read(self, block: Block) -> None:
        began, (paid, days, draws) = time.perf_counter(), block
        rounds = [
            scorer.rule_outcomes(days[:, b], None if draws is None else draws[:, b])
            for b, scorer in enumerate(self._scorers)
        ]
        outcomes = np.stack(rounds, 1)
        self._worst_peaks = np.maximum(self._worst_peaks, outcomes[..., 1].max(0))
        sums = np.concatenate([self._sums[None], outcomes]).cumsum(0)[1:]
        self._sums, ruled = sums[-1], sums[:, :, : len(RULES), 0]
        if self._ledger.together:
            paid, ruled = paid.sum(1)[:, None], ruled.sum(1)[:, None]
        numbers = self._rounds + self._stride * np.arange(1, len(paid) + 1)
        ahead = paid[..., None] < ruled - _TIE * np.abs(ruled)
        self._behind = np.maximum(self._behind, (numbers[:, None, None] * ~ahead).max(0))
        self._rounds = int(numbers[-1])
        self.seconds += time.perf_counter() - began

    def measure(self) -> None:
        """Add a checkpoint."""
        self._ledger.settle()
        for k, curves in enumerate(self._curves):
            figures = np.full((len(YARDSTICKS), len(COSTS_OF_PLAY)), np.nan)
            if self._rounds:
                means = self._ledger.mean(self._sums, k)
                figures = np.column_stack([means, self._ledger.highest(self._worst_peaks, k)])
            curves.append(figures)

    def of_run(self, k: int) -> dict[str, Any]:
        """The field `yardsticks` of the k-th seed's `Run`."""
        shape = -1, len(YARDSTICKS), len(COSTS_OF_PLAY)
        curves: Any = np.reshape(self._curves[k], shape).transpose(1, 2, 0)
        stored = np.where(np.isfinite(curves), curves, np.array(None)).tolist()
        found = {
            name: dict(zip(COSTS_OF_PLAY, own, strict=True))
            for name, own in zip(YARDSTICKS, stored, strict=True)
        }
        for rule, behind in zip(RULES, self._behind[k].tolist(), strict=True):
            found[rule]["paid_off"] = behind + self._stride if behind < self._rounds else None
        return found
