"""The rows that a run keeps of each checkpoint."""

import math
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from nash_bench.engine.match import Match
from nash_bench.engine.training import Training
from nash_bench.engine.yardsticks import Yardsticks
from nash_bench.results.runs import COSTS_OF_PLAY, MEASURES, SIDE_MEASURES, checkpoints, packed
from nash_env.core.evaluator import Evaluator
from nash_env.core.scoring import Score, Scorer, mean_figure
from nash_env.games.limits import Capacity

_OF_STRATEGIES = ("relative_error", "nash_gap", "social_cost", "overload", "gap_share")


class Measurer:
    """Follows one match. `solved` has each seed's scorer, and `case` its sweep's description.

    Attributes:
        marks: the checkpoints.
        stops: the rounds at which the match must call `visit`.
        rows: for each seed, the measures at each checkpoint so far.
    """

    def __init__(self, solved: Sequence[Scorer], case: Mapping[str, Any], rounds: int) -> None:
        self._solved, self._since = solved, (0, np.zeros(len(solved)))
        self._wanted, self._keeps = set(case.get("measures", MEASURES)), "keep_actions" in case
        self.marks = checkpoints(rounds, case)
        # The overload of play is a mean since the last of the usual checkpoints, measured or not.
        usual = {key: value for key, value in case.items() if key != "measure_at"}
        self._restarts = set(checkpoints(rounds, usual) if solved[0].game.limits else ())
        self._measured = set(self.marks)
        self.stops = sorted(self._measured | self._restarts)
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
        if self._solved[0].rules and self._wanted & set(COSTS_OF_PLAY):
            self._yardsticks = Yardsticks(
                match.ledger, Evaluator(match.world, self._solved).scorers
            )

    def facts(self, match: Match | Training) -> list[dict[str, Any]]:
        """For each seed, the fields of its `Run` but for the measures."""
        sticks, seconds = self._yardsticks, max(match.seconds - self._aside, 0.0) / len(self.rows)
        return [
            profile
            | {"training": match.account, "seconds": seconds}
            | {"yardsticks": sticks and sticks.of_run(k)}
            | {"actions": self._actions[k] if self._keeps else None}
            for k, profile in enumerate(self._profiles)
        ]

    def visit(self, match: Match | Training, stop: int) -> None:
        """Take what is due at one of the `stops`."""
        if stop in self._measured:
            self._measure(match, stop)
        if stop in self._restarts:
            self._since = match.round, match.ledger.overload.copy()

    def _measure(self, match: Match | Training, mark: int) -> None:
        """Strategies are held against the held-out days, or else the day of round `mark`."""
        world = match.world
        if sticks := self._yardsticks:
            self._aside += sticks.seconds
            sticks.measure()
            sticks.seconds = 0.0
        evaluator = Evaluator(world, self._solved)
        clock = np.full(world.copies, max(mark - 1, 0))
        days = (held_out := list(evaluator.held_out())) or [evaluator.day(clock)]
        by_day = match.scores(
            evaluator, days, with_gaps=any("gap" in name for name in self._wanted)
        )
        errors = [np.nan] * len(self.rows)
        if world.played and not world.view.has_state and "played_error" in self._wanted:
            errors = [s.relative_error for s in islice(evaluator.played(world.played), len(errors))]
        for k, scores in enumerate(zip(*by_day, strict=True)):
            row = self._of_strategies(match, scores) | self._of_play(match, k)
            row["played_error"] = errors[k]
            self.rows[k].append(
                {n: float(v) for n, v in row.items() if n in self._wanted and math.isfinite(v)}
            )
            self._tolls[k].append(world.market.tolls[k].tolist())
            if days[0].solutions[k] is not None:
                proven = self._profiles[k].get("proven_unique", True) and all(
                    getattr(day.solutions[k], "proven_unique", None) for day in days
                )
                profile = _profile(scores[-1], self._tolls[k], bool(self._solved[k].rules))
                self._profiles[k] = profile | {"proven_unique": proven}
        if self._keeps:
            today: Any = (
                match.scores(evaluator, [evaluator.day(clock)], False) if held_out else by_day
            )
            for k, kept in enumerate(self._actions):
                kept["strategy"].append(packed(today[0][k].x))
                kept["played"].append(packed(world.played.actions[k]) if world.played else None)

    def _of_strategies(self, match: Match | Training, scores: Sequence[Score]) -> dict[str, Any]:
        """Means over the days. A `Score` works out only what it is asked for."""
        names = (name for name in _OF_STRATEGIES if name in self._wanted)
        row = {name: mean_figure(name, scores) for name in names}
        for name, own in zip(SIDE_MEASURES, match.shares, strict=False):
            if match.shares[1:] and name in self._wanted:
                row[name] = np.mean([score.gaps[own].mean() for score in scores])
        return row

    def _of_play(self, match: Match | Training, k: int) -> dict[str, Any]:
        ledger, game, (since, overloads) = match.ledger, match.world.game, self._since
        row = ledger.means(k) | ({"regret": ledger.regret(k)} if "regret" in self._wanted else {})
        row["infeasible_share"] = ledger.outside[k] / (game.n_agents * max(match.round, 1))
        if game.limits and match.round > since:
            row["played_overload"] = (ledger.overload[k] - overloads[k]) / (match.round - since)
        return row


def _profile(score: Any, tolls: list[list[float]], charging: bool) -> dict[str, Any]:
    """Return the load and the use of limits of an exact `score`, beside the equilibrium's."""
    solution, x = score.solution, score.x
    found: dict[str, Any] = {"load": [], "equilibrium_load": []}
    if charging:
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
