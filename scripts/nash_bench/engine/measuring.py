"""The rows that a run keeps of each checkpoint."""

import math
from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np

from nash_bench.engine.match import Match
from nash_bench.engine.training import Training
from nash_bench.engine.yardsticks import Yardsticks, is_charging
from nash_bench.results.runs import SIDE_MEASURES
from nash_env.core.evaluator import Equilibria, Evaluator, Score
from nash_env.games.limits import Capacity

_OF_STRATEGIES = ("relative_error", "nash_gap", "social_cost", "overload")


class Measurer:
    """Follows one match. `solved` has each seed's equilibria.

    Attributes:
        rows: for each seed, the measures at each checkpoint so far.
    """

    def __init__(self, solved: Sequence[Equilibria]) -> None:
        self._solved, self._since = solved, (0, np.zeros(len(solved)))
        self.rows: list[list[dict[str, float]]] = [[] for _ in solved]
        self._profiles: list[dict[str, Any]] = [
            {"load": [], "equilibrium_load": []} for _ in solved
        ]
        self._tolls: list[list[list[float]]] = [[] for _ in solved]
        self._yardsticks: Yardsticks | None = None
        self._aside = 0.0

    def follow(self, match: Match | Training) -> None:
        """Before its first round."""
        if is_charging(match.world.game):
            self._yardsticks = Yardsticks(match.ledger, self._solved, match.world.copies)

    def facts(self, match: Match | Training) -> list[dict[str, Any]]:
        """For each seed, the fields of its `Run` but for the measures."""
        sticks = self._yardsticks
        seconds = max(match.seconds - self._aside, 0.0) / len(self.rows)
        return [
            profile
            | {"training": match.account(), "seconds": seconds}
            | {"yardsticks": sticks and sticks.of_run(k)}
            for k, profile in enumerate(self._profiles)
        ]

    def measure(self, match: Match | Training, mark: int) -> None:
        """Strategies are held against the held-out days, or else the day of round `mark`."""
        world, ledger = match.world, match.ledger
        if sticks := self._yardsticks:
            self._aside += sticks.seconds  # spent in the midst of play
            sticks.measure()
            sticks.seconds = 0.0
        evaluator = Evaluator(world.market, self._solved)
        days = list(evaluator.held_out()) or [
            evaluator.day(np.full(world.copies, max(mark - 1, 0)))
        ]
        by_day = [list(map(Score, day.solutions, match.answer(day.announced))) for day in days]
        played = (
            list(islice(evaluator.played(world.played), len(self.rows)))
            if world.played and not world.view.night
            else []
        )
        since, overloads = self._since
        for k, scores in enumerate(zip(*by_day, strict=True)):
            row = {name: np.mean([getattr(s, name) for s in scores]) for name in _OF_STRATEGIES}
            for name, own in zip(
                SIDE_MEASURES, match.shares[:2] if match.shares[1:] else (), strict=False
            ):
                row[name] = np.mean([score.gaps[own].mean() for score in scores])
            if world.view.night:  # of the means, so that a day with little at stake counts little
                whole = np.mean([getattr(score.solution, "arrival_gap", 0.0) for score in scores])
                row["gap_share"] = row["nash_gap"] / (whole or np.nan)
            row |= ledger.means(k) | {"regret": ledger.regret(k)}
            row["infeasible_share"] = ledger.outside[k] / (
                world.game.n_agents * max(match.round, 1)
            )
            if played:
                row["played_error"] = played[k].relative_error
            if world.game.limits and match.round > since:
                row["played_overload"] = (ledger.overload[k] - overloads[k]) / (match.round - since)
            self.rows[k].append({name: float(v) for name, v in row.items() if math.isfinite(v)})
            self._tolls[k].append(world.market.tolls[k].tolist())
            proven = self._profiles[k].get("proven_unique", True)
            self._profiles[k] = _profile(scores[-1], self._tolls[k])
            self._profiles[k]["proven_unique"] = proven and all(
                s.solution.proven_unique for s in scores
            )
        self._since = match.round, ledger.overload.copy()


def _profile(score: Score, tolls: list[list[float]]) -> dict[str, Any]:
    solution, x = score.solution, score.x
    found: dict[str, Any] = {
        "load": solution.game.load(x).tolist(),
        "equilibrium_load": solution.game.load(solution.actions).tolist(),
    }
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
