"""The study of how our learners recover from wrong bills, changes of price and missed rounds."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

import nash_env
from nash_agents import LEARNERS, Policy
from nash_bench import compare
from nash_bench.engine.match import Match
from nash_bench.report.text_table import Table, format_number
from studies.cases import Case, Misreading, with_misreading
from studies.games import uneven_curvature_game

#: The ways in which bills are falsified, by their names in the table.
MISREADINGS: dict[str, Misreading] = {
    "every bill of round 2,000 reads 0": lambda t, costs, _: costs * (0 if t == 2000 else 1),
    "every bill of round 2,000 reads tenfold": Case("paper", misread_round=2000).falsify_bills,
    "1% of all bills read tenfold": Case("paper", misread_share=0.01).falsify_bills,
}


def error_with_misread_bills(
    learner: str, misreading: Misreading, rounds: int, seeds: Sequence[int]
) -> float:
    """Play `learner` on the paper's game with falsified bills, and return its final relative error.

    Each round, `misreading(round, costs, rng)` returns the costs that the agents are told. The
    result is the median over `seeds`, after `rounds` rounds.
    """
    games = [nash_env.paper_game(10, seed) for seed in seeds]
    match = Match(games, [with_misreading(LEARNERS[learner], misreading)], seeds)
    match.play_until(rounds)
    pairs = zip(games, match.strategies, strict=True)
    return float(np.median([nash_env.solve(game).relative_error(x) for game, x in pairs]))


def error_when_unsynchronised(
    latest_start: int, missed_share: float, seeds: Sequence[int]
) -> float:
    """Return the median relative error over `seeds` of `adaptive` agents that are not synchronised.

    They play the paper's game for 3,000 rounds. Each starts learning at a random round up to
    `latest_start`, and misses each later bill with the chance `missed_share`. An agent that gets
    no bill repeats its action.
    """
    n_agents = 10
    n_rounds = 3000
    errors = []
    for seed in seeds:
        game = nash_env.paper_game(n_agents, seed)
        rng = np.random.default_rng([seed, 2])
        policies = [
            Policy(action_set, seed, index=i) for i, action_set in enumerate(game.action_sets)
        ]
        starts = rng.integers(0, latest_start + 1, n_agents)
        for t, gets_bill in enumerate(rng.random((n_rounds, n_agents)) >= missed_share):
            costs = game.price(np.array([policy.act() for policy in policies]))
            for i in np.flatnonzero(gets_bill & (t >= starts)):
                policies[i].observe(-costs[i])
        strategies = [policy.strategy for policy in policies]
        errors.append(nash_env.solve(game).relative_error(strategies))
    return float(np.median(errors))


class MedianErrors(NamedTuple):
    """A learner's relative errors, as medians over seeds.

    Attributes:
        by_round: the error at each measured round, indexed by the round.
        late: the mean error over the measured rounds of the second half of a run.
    """

    by_round: "pd.Series[float]"
    late: float


def median_errors(
    game: object, learner: str, rounds: int, seeds: Sequence[int], noise: float = 0.0
) -> MedianErrors:
    """Play `learner` on `game` for `rounds`, and return its median relative errors over `seeds`.

    The result holds the error at each measured round, and the mean error over the measured rounds
    in the second half of a run. `noise` is the standard deviation of the noise on each cost.
    """
    runs = compare(game, [learner], rounds, seeds, noise, jobs=1)  # type: ignore[arg-type]
    second_half = runs[2 * runs["round"] > rounds]
    late_by_seed = second_half.groupby("seed")["relative_error"].mean()
    return MedianErrors(runs.groupby("round")["relative_error"].median(), late_by_seed.median())


def measure_all_cases(seeds: Sequence[int]) -> Iterator[tuple[str, str, str, float]]:
    """Play our learners through disturbances on `seeds`, and yield a row for each measurement.

    The disturbances are wrong bills, changing prices, uneven curvature, late starts and missed
    rounds. A row is (learner, description of the case, when it was measured, median relative
    error).
    """
    # The bills of round 2,000 are wrong, or the prices jump then. Each learner has time to recover.
    for learner, recovered_by in (("adaptive", 3000), ("orthogonal", 3500)):
        for case, misreading in MISREADINGS.items():
            error = error_with_misread_bills(learner, misreading, recovered_by, seeds)
            yield learner, case, f"round {recovered_by:,}", error
        for case, noise in (("jump", 0.0), ("jump, cost noise 0.1", 0.1)):
            errors = median_errors("jump", learner, 10_000, seeds, noise).by_round
            for t in (2200, recovered_by):
                yield learner, case, f"round {t:,}", errors[t]
        error = median_errors("drift", learner, 10_000, seeds).late
        yield learner, "drift", "rounds 5,001 to 10,000", error
        error = median_errors(uneven_curvature_game, learner, 10_000, seeds).by_round[10_000]
        yield learner, "curvatures of 1 to 100, in balls", "round 10,000", error

    yield (
        "adaptive",
        "starts spread over 200 rounds",
        "round 3,000",
        error_when_unsynchronised(200, 0.0, seeds),
    )
    yield (
        "adaptive",
        "a tenth of the rounds missed",
        "round 3,000",
        error_when_unsynchronised(0, 0.1, seeds),
    )
    error = median_errors("announced", "responsive", 10_000, seeds).by_round[10_000]
    yield "responsive", "announced, unseen days", "round 10,000", error


def tabulate_recovery() -> Table:
    """Play our learners through wrong bills, changing prices and the like, and return the table.

    Its rows are those of `measure_all_cases`, sorted by learner, and give the median relative error
    over 20 seeds.
    """
    rows = [
        [learner, case, when, format_number(error)]
        for learner, case, when, error in measure_all_cases(range(20))
    ]
    title = "N = 10 but for the balls: median over 20 seeds"
    return Table(
        title,
        ["Learner", "Case", "Measured at", "Relative error"],
        sorted(rows, key=lambda row: row[0]),
    )
