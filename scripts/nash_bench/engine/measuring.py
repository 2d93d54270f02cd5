"""What is measured of a match at a checkpoint. No learner sees any of it."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from nash_agents.registry import Recipe
from nash_bench.engine.match import Match
from nash_bench.engine.training import Training
from nash_bench.results.runs import SIDE_MEASURES
from nash_bench.sweeps.trainer import Hosted
from nash_env import LimitedGame, Solution, SolveError, nash_gap
from nash_env.equilibrium.judging import Judge
from nash_env.games.limits import Capacity
from nash_env.numerics.arrays import Floats

Playing = Match | Training


def start(
    judges: Sequence[Judge], sides: Sequence[Recipe], seeds: Sequence[int], noise: float
) -> Playing:
    """A trainer takes one seed at a time."""
    games = [judge.game for judge in judges]
    if sides[0].rule is Hosted:
        return Training(games[0], sides[0], seeds[0], noise)
    return Match(games, sides, seeds, noise)


def answers(match: Playing, judges: Sequence[Judge]) -> Iterator[tuple[Sequence[Solution], Floats]]:
    """For each day that is scored now: every seed's equilibrium, and its strategies."""
    pairs = zip(judges, match.market.tolls, strict=True)
    trials = [judge.trials(max(match.round - 1, 0), tolls) for judge, tolls in pairs]
    for day in zip(*trials, strict=True):
        solutions, told = zip(*day, strict=True)
        yield solutions, match.respond(None if told[0] is None else np.array(told))


class Measurer:
    """Follows one match. `judges` has each seed's.

    Attributes:
        rows: for each seed, the measures at each checkpoint so far.
        profiles: for each seed, the fields of its `Run` that describe its last strategy.
    """

    def __init__(self, judges: Sequence[Judge]) -> None:
        self._judges, self._since = judges, (0, np.zeros(len(judges)))
        self.rows: list[list[dict[str, float]]] = [[] for _ in judges]
        self.profiles: list[dict[str, Any]] = [{"load": [], "equilibrium_load": []} for _ in judges]
        self._tolls: list[list[list[float]]] = [[] for _ in judges]

    def measure(self, match: Playing) -> None:
        days = list(answers(match, self._judges))
        scores = [[_score(s, x, match.shares) for s, x in zip(*day, strict=True)] for day in days]
        (solutions, strategies), before = days[-1], max(match.round - 1, 0)
        (since, summed), infeasible = self._since, match.infeasible_share
        for k, judge in enumerate(self._judges):
            row = {name: np.mean([day[k][name] for day in scores]) for name in scores[0][k]}
            row["infeasible_share"] = infeasible[k]
            if match.round:
                row["played_error"] = judge.solution(before).relative_error(match.played[k])
            if match.round and "overload" in row:
                row["played_overload"] = (match.overloads[k] - summed[k]) / (match.round - since)
            self.rows[k].append({name: float(v) for name, v in row.items() if math.isfinite(v)})
            self._tolls[k].append(match.market.tolls[k].tolist())
            self.profiles[k] = _profile(solutions[k], strategies[k], self._tolls[k])
        self._since = match.round, match.overloads.copy()


def _score(solution: Solution, x: Floats, shares: Sequence[slice]) -> dict[str, float]:
    try:
        gaps = nash_gap(solution.tolled, x)
    except SolveError:  # no fault of the learner's: the gap is left empty, and the report says so
        gaps = np.full(len(x), np.nan)
    row = {
        "relative_error": solution.relative_error(x),
        "nash_gap": gaps.sum(),
        "social_cost": solution.game.price(x).sum(),
    }
    if isinstance(solution.game, LimitedGame):
        row["overload"] = solution.game.overload(x)
    if len(shares) > 1:
        row |= {name: gaps[own].mean() for name, own in zip(SIDE_MEASURES, shares, strict=True)}
    return row


def _profile(solution: Solution, x: Floats, tolls: list[list[float]]) -> dict[str, Any]:
    found: dict[str, Any] = {
        "load": x.sum(0).tolist(),
        "equilibrium_load": solution.actions.sum(0).tolist(),
    }
    if isinstance(solution.game, LimitedGame):
        limits = solution.game.limits
        found["limits"] = {
            "capacity": isinstance(limits, Capacity),
            "bounds": limits.bounds.tolist(),
            "usage": limits.usage(x).tolist(),
            "equilibrium_usage": limits.usage(solution.actions).tolist(),
            "tolls": tolls,
            "equilibrium_tolls": solution.tolls.tolist(),
        }
    return found
