"""The rows that a run keeps of each checkpoint."""

import math
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from nash_bench.engine.match import Match
from nash_bench.engine.training import Training
from nash_bench.engine.yardsticks import Yardsticks, is_charging
from nash_bench.results.runs import MEASURES, SIDE_MEASURES, packed
from nash_env.core.evaluator import Equilibria, Evaluator, Score, gap_share
from nash_env.games.limits import Capacity

_OF_STRATEGIES = ("relative_error", "nash_gap", "social_cost", "overload")


class Measurer:
    """Follows one match. `solved` has each seed's equilibria, and `asked` its case's `measuring`.

    Attributes:
        rows: for each seed, the measures at each checkpoint so far.
    """

    def __init__(self, solved: Sequence[Equilibria], asked: Mapping[str, Any]) -> None:
        self._solved, self._since = solved, (0, np.zeros(len(solved)))
        self._wanted, self._keeps = set(asked.get("measures", MEASURES)), "keep_actions" in asked
        self.rows: list[list[dict[str, float]]] = [[] for _ in solved]
        self._profiles: list[dict[str, Any]] = [
            {"load": [], "equilibrium_load": []} for _ in solved
        ]
        self._tolls: list[list[list[float]]] = [[] for _ in solved]
        self._actions: list[dict[str, list[str | None]]] = [
            {"strategy": [], "played": []} for _ in solved
        ]
        self._yardsticks: Yardsticks | None = None
        #: The seconds that the yardsticks took in the midst of play.
        self._aside = 0.0

    def follow(self, match: Match | Training) -> None:
        """Before its first round."""
        if is_charging(match.world.game) and self._wanted & {"played_cost", "played_peak"}:
            self._yardsticks = Yardsticks(match.ledger, self._solved, match.world.copies)

    def facts(self, match: Match | Training) -> list[dict[str, Any]]:
        """For each seed, the fields of its `Run` but for the measures."""
        sticks, seconds = self._yardsticks, max(match.seconds - self._aside, 0.0) / len(self.rows)
        return [
            profile
            | {"training": match.account(), "seconds": seconds}
            | {"yardsticks": sticks and sticks.of_run(k)}
            | {"actions": self._actions[k] if self._keeps else None}
            for k, profile in enumerate(self._profiles)
        ]

    def measure(self, match: Match | Training, mark: int) -> None:
        """Strategies are held against the held-out days, or else the day of round `mark`."""
        world = match.world
        if sticks := self._yardsticks:
            self._aside += sticks.seconds
            sticks.measure()
            sticks.seconds = 0.0
        evaluator, clock = (
            Evaluator(world.market, self._solved),
            np.full(world.copies, max(mark - 1, 0)),
        )
        days = (held_out := list(evaluator.held_out())) or [evaluator.day(clock)]
        by_day = [list(map(Score, day.solutions, match.answer(day.announced))) for day in days]
        errors = [np.nan] * len(self.rows)
        if world.played and not world.view.night and "played_error" in self._wanted:
            errors = [s.relative_error for s in islice(evaluator.played(world.played), len(errors))]
        for k, scores in enumerate(zip(*by_day, strict=True)):
            row = self._of_strategies(match, scores) | self._of_play(match, k)
            row["played_error"] = errors[k]
            self.rows[k].append(
                {n: float(v) for n, v in row.items() if n in self._wanted and math.isfinite(v)}
            )
            self._tolls[k].append(world.market.tolls[k].tolist())
            proven = self._profiles[k].get("proven_unique", True) and all(
                s.solution.proven_unique for s in scores
            )
            self._profiles[k] = _profile(scores[-1], self._tolls[k]) | {"proven_unique": proven}
        self._since = match.round, match.ledger.overload.copy()
        if self._keeps:
            today = (
                match.answer(evaluator.day(clock).announced)
                if held_out
                else [s.x for s in by_day[0]]
            )
            for k, kept in enumerate(self._actions):
                kept["strategy"].append(packed(today[k]))
                kept["played"].append(packed(world.played.actions[k]) if world.played else None)

    def _of_strategies(self, match: Match | Training, scores: Sequence[Score]) -> dict[str, Any]:
        """Means over the days. A `Score` works out only what it is asked for."""
        names = (name for name in _OF_STRATEGIES if name in self._wanted)
        row = {name: np.mean([getattr(score, name) for score in scores]) for name in names}
        for name, own in zip(SIDE_MEASURES, match.shares, strict=False):
            if match.shares[1:] and name in self._wanted:
                row[name] = np.mean([score.gaps[own].mean() for score in scores])
        if "nash_gap" in row:
            row["gap_share"] = gap_share(scores)
        return row

    def _of_play(self, match: Match | Training, k: int) -> dict[str, Any]:
        ledger, game, (since, overloads) = match.ledger, match.world.game, self._since
        row = ledger.means(k) | ({"regret": ledger.regret(k)} if "regret" in self._wanted else {})
        row["infeasible_share"] = ledger.outside[k] / (game.n_agents * max(match.round, 1))
        if game.limits and match.round > since:
            row["played_overload"] = (ledger.overload[k] - overloads[k]) / (match.round - since)
        return row


def _profile(score: Score, tolls: list[list[float]]) -> dict[str, Any]:
    solution, x = score.solution, score.x
    found: dict[str, Any] = {"load": [], "equilibrium_load": []}
    if is_charging(solution.game):
        found["load"] = solution.game.load(x).tolist()
        found["equilibrium_load"] = solution.game.load(solution.actions).tolist()
    if limits := solution.game.limits:
        found["limits"] = {
            "capacity": isinstance(limits, Capacity),
            "bounds": limits.bounds.tolist(),
            "usage": limits.usage(x).tolist(),
            "equilibrium_usage": limits.usage(solution.actions).tolist(),
            "tolls": tolls,
            "equilibrium_tolls": solution.tolls.tolist(),
        }
    return found
