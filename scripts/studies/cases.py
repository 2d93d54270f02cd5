"""Cases in which one learner is measured alone, and the table of the first rounds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

import nash_env
from nash_agents import LEARNERS
from nash_agents.registry import Recipe
from nash_bench.engine.match import Match
from nash_bench.engine.measuring import Measurer
from nash_bench.report.text_table import Table, figure
from nash_env.catalogue import GameFactory, find_game, takes
from nash_env.core.making import make_scorer
from nash_env.core.scoring import Scorer
from nash_env.numerics.arrays import Floats
from studies import games

#: What agents are told of the costs (S, N, 1) of a round.
Misreading = Callable[[int, Floats, np.random.Generator], Floats]


@dataclass(frozen=True)
class Case:
    """A game, and when and how it is measured. "share" is the Nash gap over that of `arrival`."""

    game: str | GameFactory
    rounds: Sequence[int] = ()
    measure: str = "relative_error"
    noise: float = 0.0
    #: The round whose bills all read tenfold, and the share of all other bills that do.
    misread: int = 0
    misread_share: float = 0.0

    def misreading(self, t: int, costs: Floats, rng: np.random.Generator) -> Floats:
        wrong = (t == self.misread) | (rng.random(costs.shape) < self.misread_share)
        return costs * np.where(wrong, 10, 1)


FIRST_ROUNDS = {
    "paper": Case("paper", (20, 100, 1000)),
    "paper, cost noise 1": Case("paper", (20, 100, 1000), noise=1.0),
    "paper over 24 periods": Case(games.rough_prices, (20, 100, 1000)),
    "paper, round 3 reads tenfold": Case("paper", (100, 1003), misread=3),
    "paper, round 2,000 reads tenfold": Case("paper", (2100, 3000), misread=2000),
    "fleet": Case("fleet", (20, 100, 1000)),
    "jump": Case("jump", (2200,)),
    "curvatures of 1 to 100, in balls": Case(games.uneven, (100, 1000)),
    "Cournot with bounds of 1e6": Case(games.unbounded_cournot, (1000, 2000)),
    "nights": Case("nights", (7, 30, 365), "share"),
    "nights, one bill a night": Case(games.nights_one_bill, (30, 100, 1000), "share"),
    "priced-nights, unseen days": Case("priced-nights", (7, 30, 100), "share"),
}
CASES = FIRST_ROUNDS | {
    "paper, N = 100": Case(partial(nash_env.paper_game, 100)),
    "paper, cost noise 0.1": Case("paper", noise=0.1),
    "paper, 1% of bills read tenfold": Case("paper", misread_share=0.01),
    "paper, N = 2, 1% of bills read tenfold": Case(
        partial(nash_env.paper_game, 2), misread_share=0.01
    ),
    "paper, N = 30, 1% of bills read tenfold": Case(
        partial(nash_env.paper_game, 30), misread_share=0.01
    ),
    "fleet, cost noise 0.01": Case("fleet", noise=0.01),
    "cars that need little, cost noise 0.1 (gap)": Case(games.nearly_charged, (), "nash_gap", 0.1),
    "cars with no wear": Case(games.no_wear),
    "jump, cost noise 0.1": Case("jump", noise=0.1),
    "announced, 1% of bills read tenfold": Case("announced", misread_share=0.01),
    "a contest with bounds of 1e6": Case(games.unbounded_contest),
    "a day of equal bills (gap)": Case(games.free_first_day, measure="nash_gap"),
    "nights of three cars": Case(games.small_nights, measure="share"),
    "shifted-bilinear (gap)": Case("shifted-bilinear", measure="nash_gap"),
}


@cache
def _solved(game: str | GameFactory, seed: int) -> Scorer:
    return make_scorer(nash_env.make_game(game, seed=seed))


def misled(recipe: Recipe, misreading: Misreading) -> Recipe:
    rng = np.random.default_rng(0)

    class Misled(recipe.rule):  # type: ignore[name-defined,misc]
        def advance(self, costs: Floats) -> None:
            super().advance(misreading(self.round, costs, rng))

    return Recipe(Misled, "", recipe.options)


def medians(case: Case, learner: str | Recipe, seeds: Sequence[int], **options: Any) -> list[float]:
    """The median over the seeds at each of the case's rounds."""
    drawn = takes(find_game(case.game), "seed")
    solved = [_solved(case.game, seed * drawn) for seed in seeds]
    recipe = (LEARNERS[learner] if isinstance(learner, str) else learner).with_options(options)
    recipe = misled(recipe, case.misreading) if case.misread or case.misread_share else recipe
    match = Match([s.game for s in solved], [recipe], seeds, case.noise)
    measure = "nash_gap" if case.measure == "share" else case.measure
    asked = {"measures": [measure], "measure_at": case.rounds}
    measurer, unit = Measurer(solved, asked, max(case.rounds)), 1.0
    for mark in case.rounds:
        match.play_until(mark)
        measurer.visit(match, mark)
    if case.measure == "share":
        (unit,) = medians(Case(case.game, (1,), "nash_gap"), "arrival", [0])
    found = np.median([[row[measure] for row in rows] for rows in measurer.rows], 0) / unit
    return list(map(float, found))


def first_rounds(seeds: Sequence[int] = range(20)) -> Table:
    measures = {"relative_error": "relative error", "share": "share of arrival's gap"}
    learners = "planner", "adaptive"
    rows = [
        [
            name,
            measures[case.measure],
            "; ".join(f"{mark:,}" for mark in case.rounds),
            *("; ".join(map(figure, medians(case, learner, seeds))) for learner in learners),
        ]
        for name, case in FIRST_ROUNDS.items()
    ]
    title = f"With defaults: median over {len(seeds)} seeds"
    return Table(title, ["Case", "Measure", "Rounds", *learners], rows)
