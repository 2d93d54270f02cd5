"""How soon `planner` learns, and what each of its parts is worth."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

import nash_env
from nash_agents import LEARNERS
from nash_agents.registry import Recipe
from nash_bench.engine.match import Match
from nash_bench.engine.measuring import Measurer
from nash_bench.report.text_table import Table, figure
from nash_env.core.evaluator import Equilibria
from nash_env.games.catalogue import GameFactory, find_game, takes
from nash_env.games.nights import Nights
from nash_env.numerics.arrays import Floats
from studies.recovery import uneven


@dataclass(frozen=True)
class Case:
    """A game, and when and how it is measured. "share" is the Nash gap over that of `arrival`."""

    game: str | GameFactory
    rounds: Sequence[int]
    measure: str = "relative_error"
    noise: float = 0.0
    #: The round whose bills all read tenfold.
    misread: int = 0


def billed_by_night() -> nash_env.Game:
    game = nash_env.make_game("nights")
    assert isinstance(game, Nights)
    return nash_env.with_stays(game.pool, game.n_agents, bills="night")


def rough_prices(seed: int = 0) -> nash_env.Game:
    """The paper's game over 24 periods, so that neighbouring prices have nothing in common."""
    rng = np.random.default_rng(seed)
    return nash_env.ChargingGame(1.0, 1.0, rng.uniform(0, 5, (10, 24)), 6.0, rng.uniform(3, 60, 10))


CASES = {
    "paper": Case("paper", (20, 100, 1000)),
    "paper, cost noise 1": Case("paper", (20, 100, 1000), noise=1.0),
    "paper over 24 periods": Case(rough_prices, (20, 100, 1000)),
    "paper, round 3 reads tenfold": Case("paper", (100, 1003), misread=3),
    "paper, round 2,000 reads tenfold": Case("paper", (2100, 3000), misread=2000),
    "fleet": Case("fleet", (20, 100, 1000)),
    "limited-fleet": Case("limited-fleet", (1000,)),
    "limited-fleet, overload": Case("limited-fleet", (1000,), "overload"),
    "jump": Case("jump", (2200,)),
    "drift": Case("drift", (3000,)),
    "announced, unseen days": Case("announced", (100, 1000)),
    "cournot": Case("cournot", (100, 1000)),
    "kelly": Case("kelly", (100, 1000)),
    "curvatures of 1 to 100, in balls": Case(uneven, (100, 1000)),
    "nights": Case("nights", (7, 30, 365), "share"),
    "nights, one bill a night": Case(billed_by_night, (30, 100, 1000), "share"),
    "priced-nights, unseen days": Case("priced-nights", (7, 30, 100), "share"),
}
#: What is taken away, the options that do so, and the case and round that show it.
ABLATIONS: list[tuple[str, dict[str, Any], str, int]] = [
    ("(3) the others' answer to a price", {"stays": 0}, "priced-nights, unseen days", 100),
    ("(5) weighting by the action's size", {"noise_floor": 1e3}, "nights, one bill a night", 100),
    ("(5) distrust of outliers", {"outlier": 1e9}, "paper, round 3 reads tenfold", 100),
    ("(6) recency", {"recency": 0}, "cournot", 1000),
    ("(6) a constant that moves", {"level_window": 10**9}, "fleet", 1000),
    ("(7) the smooth priors", {"correlations": [0.0]}, "fleet", 20),
    ("(7) the rough priors", {"correlations": [0.9]}, "paper over 24 periods", 100),
    ("(7) all but the widest priors", {"variances": [1e6]}, "fleet", 20),
    ("(9) most of the barrier", {"barrier": 0.01}, "fleet", 20),
    ("(11) the test for a change", {"alarm": 1e9}, "jump", 2200),
]


@cache
def _solved(game: str | GameFactory, seed: int) -> Equilibria:
    return Equilibria(nash_env.make_game(game, seed=seed))


def _misled(recipe: Recipe, when: int) -> Recipe:
    class Misled(recipe.rule):  # type: ignore[name-defined,misc]
        def advance(self, costs: Floats) -> None:
            super().advance(costs * (10 if self.round == when else 1))

    return Recipe(Misled, "", recipe.options)


def medians(case: Case, learner: str, seeds: Sequence[int], **options: Any) -> list[float]:
    """The median over the seeds at each of the case's rounds."""
    drawn = takes(find_game(case.game), "seed")
    solved = [_solved(case.game, seed * drawn) for seed in seeds]
    recipe = LEARNERS[learner].with_options(options)
    recipe = _misled(recipe, case.misread) if case.misread else recipe
    match = Match([s.game for s in solved], [recipe], seeds, case.noise)
    measurer = Measurer(solved, {})
    for mark in case.rounds:
        match.play_until(mark)
        measurer.measure(match, mark)
    measure, unit = case.measure, 1.0
    if measure == "share":
        measure, (unit,) = "nash_gap", medians(Case(case.game, (1,), "nash_gap"), "arrival", [0])
    found = np.median([[row[measure] for row in rows] for rows in measurer.rows], 0) / unit
    return list(map(float, found))


def _cell(values: Sequence[float]) -> str:
    return "; ".join(map(figure, values))


def table(seeds: Sequence[int] = range(20)) -> Table:
    measures = {"relative_error": "relative error", "share": "share of arrival's gap"}
    rows = [
        [
            name,
            measures.get(case.measure, case.measure),
            "; ".join(f"{mark:,}" for mark in case.rounds),
            *(_cell(medians(case, learner, seeds)) for learner in ("planner", "adaptive")),
        ]
        for name, case in CASES.items()
    ]
    title = f"With defaults: median over {len(seeds)} seeds"
    return Table(title, ["Case", "Measure", "Rounds", "planner", "adaptive"], rows)


def ablations(seeds: Sequence[int] = range(1000, 1010)) -> Table:
    rows = []
    for part, options, name, mark in ABLATIONS:
        case = replace(CASES[name], rounds=(mark,))
        found = [_cell(medians(case, "planner", seeds, **given)) for given in ({}, options)]
        setting = ", ".join(f"{option}={value}" for option, value in options.items())
        rows.append([part, setting, name, f"{mark:,}", *found])
    title = f"One part taken away: median over {len(seeds)} seeds from {seeds[0]:,}"
    return Table(title, ["Part", "Option", "Case", "Round", "With it", "Without"], rows)
