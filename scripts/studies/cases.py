"""Test cases in which all agents use one learner, and the table of the learners' first rounds."""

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
from nash_bench.report.text_table import Table, format_number
from nash_env.catalogue import GameFactory, accepts_parameter, find_game
from nash_env.core.making import make_scorer
from nash_env.core.scoring import Scorer
from nash_env.numerics.arrays import Floats
from studies import games

#: A function that falsifies bills. It takes the round, that round's costs (seeds, agents, 1) and a
#: random generator, and returns the costs that the agents are told.
Misreading = Callable[[int, Floats, np.random.Generator], Floats]


@dataclass(frozen=True)
class Case:
    """A game, any disturbance of its bills, and when and how a learner is measured on it.

    Attributes:
        game: the name of a game, or a function that builds it.
        rounds: the rounds at which to measure, in ascending order.
        measure: a column of results.csv; or "share", for the Nash gap divided by that of `arrival`.
        noise: the standard deviation of the noise on each cost.
        misread_round: the round in which every bill reads ten times its true value, or 0 for none.
        misread_share: the chance that any other bill reads ten times its true value.
    """

    game: str | GameFactory
    rounds: Sequence[int] = ()
    measure: str = "relative_error"
    noise: float = 0.0
    misread_round: int = 0
    misread_share: float = 0.0

    def falsify_bills(self, t: int, costs: Floats, rng: np.random.Generator) -> Floats:
        """Return a copy of round `t`'s `costs` in which the misread bills are multiplied by ten.

        If `t` is the case's `misread_round`, all bills are misread. Otherwise each is misread with
        the chance `misread_share`. A number is drawn from `rng` for every bill in either event.
        """
        is_misread = (t == self.misread_round) | (rng.random(costs.shape) < self.misread_share)
        return costs * np.where(is_misread, 10, 1)


#: The cases in the table of the first rounds, by their names there.
FIRST_ROUNDS = {
    "paper": Case("paper", (20, 100, 1000)),
    "paper, cost noise 1": Case("paper", (20, 100, 1000), noise=1.0),
    "paper over 24 periods": Case(games.rough_prices, (20, 100, 1000)),
    "paper, round 3 reads tenfold": Case("paper", (100, 1003), misread_round=3),
    "paper, round 2,000 reads tenfold": Case("paper", (2100, 3000), misread_round=2000),
    "fleet": Case("fleet", (20, 100, 1000)),
    "jump": Case("jump", (2200,)),
    "curvatures of 1 to 100, in balls": Case(games.uneven_curvature_game, (100, 1000)),
    "Cournot with bounds of 1e6": Case(games.unbounded_cournot, (1000, 2000)),
    "nights": Case("nights", (7, 30, 365), "share"),
    "nights, one bill a night": Case("one-bill-nights", (30, 100, 1000), "share"),
    "priced-nights, unseen days": Case("priced-nights", (7, 30, 100), "share"),
}
#: All named cases. The ablations in parts.py choose their own rounds.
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
def _cached_scorer(game: str | GameFactory, seed: int) -> Scorer:
    """Return the scorer of `game` as drawn with `seed`. It is cached, so a game is solved once."""
    return make_scorer(nash_env.make_game(game, seed=seed))


def with_misreading(recipe: Recipe, misreading: Misreading) -> Recipe:
    """Return a recipe for the learner of `recipe`, whose costs first pass through `misreading`.

    Each round, `misreading(round, costs, rng)` returns the costs that the agents are told. All
    learners that are built from the new recipe share one generator `rng`, seeded with 0.
    """
    rng = np.random.default_rng(0)

    class Misled(recipe.rule):  # type: ignore[name-defined,misc]
        """The same learner, which is told falsified costs."""

        def advance(self, costs: Floats) -> None:
            """Falsify this round's `costs`, learn from them, and go on to the next round.

            The costs are (seeds, agents, 1). The outer function `misreading` falsifies them, and
            may draw from the outer generator `rng`.
            """
            super().advance(misreading(self.round, costs, rng))

    return Recipe(Misled, "", recipe.options)


def median_scores(
    case: Case, learner: str | Recipe, seeds: Sequence[int], **options: Any
) -> list[float]:
    """Play `learner` with `options` on `case`, and return the case's measure at each of its rounds.

    Each value is the median over `seeds`. `options` change the learner's settings. The games'
    scorers, with their solutions, are cached for later calls.
    """
    is_drawn_by_seed = accepts_parameter(find_game(case.game), "seed")
    scorers = [_cached_scorer(case.game, seed if is_drawn_by_seed else 0) for seed in seeds]
    recipe = (LEARNERS[learner] if isinstance(learner, str) else learner).with_options(options)
    if case.misread_round or case.misread_share:
        recipe = with_misreading(recipe, case.falsify_bills)
    match = Match([scorer.game for scorer in scorers], [recipe], seeds, case.noise)

    measure = "nash_gap" if case.measure == "share" else case.measure
    settings = {"measures": [measure], "measure_at": case.rounds}
    measurer = Measurer(scorers, settings, max(case.rounds))
    for t in case.rounds:
        match.play_until(t)
        measurer.record_stop(match, t)

    divisor = 1.0
    if case.measure == "share":
        (divisor,) = median_scores(Case(case.game, (1,), "nash_gap"), "arrival", [0])
    values_by_seed = [[row[measure] for row in rows] for rows in measurer.rows]
    return list(map(float, np.median(values_by_seed, 0) / divisor))


def tabulate_first_rounds(seeds: Sequence[int] = range(20)) -> Table:
    """Play `planner` and `adaptive` on the `FIRST_ROUNDS` cases, and return the table of scores.

    Each score is a median over `seeds`.
    """
    measure_names = {"relative_error": "relative error", "share": "share of arrival's gap"}
    learners = "planner", "adaptive"
    rows = [
        [
            name,
            measure_names[case.measure],
            "; ".join(f"{t:,}" for t in case.rounds),
            *(
                "; ".join(map(format_number, median_scores(case, learner, seeds)))
                for learner in learners
            ),
        ]
        for name, case in FIRST_ROUNDS.items()
    ]
    title = f"With defaults: median over {len(seeds)} seeds"
    return Table(title, ["Case", "Measure", "Rounds", *learners], rows)
