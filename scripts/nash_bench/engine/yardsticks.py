"""What the very rounds of a run would have cost under two rules, and at the equilibrium."""

import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from nash_bench.results.runs import RULES, YARDSTICKS
from nash_env import ChargingGame, Game, Nights, SolveError
from nash_env.core.evaluator import Equilibria
from nash_env.core.ledger import Ledger, Stretch
from nash_env.numerics.arrays import Floats, Integers
from nash_env.sets.filling import fill_in_order

#: A tariff with more days, or more coordinates of stays on all its days, is not solved day by day.
_MOST_DAYS, _MOST_KEPT = 1000, 2**24
#: A lead of a smaller share of the cost is rounding: observations and actions may be float32.
_TIE = 1e-6


def is_charging(game: Game) -> bool:
    return isinstance(game.plain, ChargingGame | Nights)


class _Outcomes:
    """One game's cost and peak under each yardstick. A day is worked out when it is first met."""

    def __init__(self, solved: Equilibria) -> None:
        self._solved, self._game, self._prices = (
            solved,
            solved.game.plain,
            solved.game.tariff.prices,
        )
        self._rules = [fill_in_order(self._game.sets), self._game.sets.centre]  # type: ignore[arg-type]
        kept = len(self._prices) * self._game.sets.low.size * isinstance(self._game, Nights)
        self._solves = len(self._prices) == 1 or (
            len(self._prices) <= _MOST_DAYS and kept <= _MOST_KEPT
        )
        self._days: dict[int, Floats] = {}

    def __call__(self, days: Integers, stays: Integers | None) -> Floats:
        """For T rounds: (T, yardstick, cost and peak)."""
        distinct, places = np.unique(days, return_inverse=True)
        if stays is None:
            return np.array([self._of_day(day) for day in distinct.tolist()])[places]
        best = np.empty((*stays.shape, self._game.dimension))
        for place, day in enumerate(distinct.tolist()):
            best[places == place] = self._of_day(day)[stays[places == place]]
        profiles = [*(rule[stays] for rule in self._rules), best]
        return np.stack([self._outcome(x, self._prices[days]) for x in profiles], 1)

    def _of_day(self, day: int) -> Floats:
        """Its outcomes; or on nights, where they depend on the draw, its equilibrium."""
        if day not in self._days:
            best = np.broadcast_to(np.nan, self._game.sets.shape)
            with suppress(SolveError):
                best = self._solved.of_day(day).actions if self._solves else best
            if not isinstance(self._game, Nights):
                best = self._outcome(np.array([*self._rules, best]), self._prices[day])
            self._days[day] = best
        return self._days[day]

    def _outcome(self, x: Floats, prices: Floats) -> Floats:
        """Of joint actions (T, N, d): (T, cost and peak)."""
        game, load = self._game, x.sum(1)
        if isinstance(game, Nights):
            unit = 2 * (game.C * load / game.n_agents + game.c)
            cost = game.Q * (x * x).sum(2).sum(1) + (unit * load).sum(1)
        else:
            cost = game.price(np.nan_to_num(x)).sum(1)
        return np.column_stack([cost + (prices * x).sum(2).sum(1), load.max(1)])


class Yardsticks:
    """Reads a `ledger`, and prices its days and its draws. `solved` has each seed's equilibria.

    Attributes:
        seconds: the time that this took, which is no part of play.
    """

    def __init__(self, ledger: Ledger, solved: Sequence[Equilibria], copies: int) -> None:
        outcomes = {id(each): _Outcomes(each) for each in {id(e): e for e in solved}.values()}
        self._outcomes = [outcomes[id(each)] for each in solved] * (copies // len(solved))
        self._ledger, ledger.reader, self.seconds = ledger, self._read, 0.0
        self._sums, self._rounds = np.zeros((copies, len(YARDSTICKS), 2)), 0
        self._stride = copies if ledger.together else 1
        #: For each seed and rule, the last round up to which play had cost no less in all.
        self._behind = np.zeros((len(solved), len(RULES)), np.int64)
        self._curves: list[list[Floats]] = [[] for _ in solved]

    def _read(self, stretch: Stretch) -> None:
        began, (paid, days, stays) = time.perf_counter(), stretch
        rounds = [
            outcomes(days[:, b], None if stays is None else stays[:, b])
            for b, outcomes in enumerate(self._outcomes)
        ]
        sums = np.concatenate([self._sums[None], np.stack(rounds, 1)]).cumsum(0)[1:]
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
        nothing = np.full(self._sums.shape[1:], np.nan)
        for k, curves in enumerate(self._curves):
            curves.append(self._ledger.mean(self._sums, k) if self._rounds else nothing)

    def of_run(self, k: int) -> dict[str, Any]:
        """The field `yardsticks` of the k-th seed's `Run`."""
        curves: Any = np.reshape(self._curves[k], (-1, len(YARDSTICKS), 2)).transpose(1, 2, 0)
        stored = np.where(np.isfinite(curves), curves, np.array(None)).tolist()
        found = {
            name: {"played_cost": costs, "played_peak": peaks}
            for name, (costs, peaks) in zip(YARDSTICKS, stored, strict=True)
        }
        for rule, behind in zip(RULES, self._behind[k].tolist(), strict=True):
            found[rule]["paid_off"] = behind + self._stride if behind < self._rounds else None
        return found
