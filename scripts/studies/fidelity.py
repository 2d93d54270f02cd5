"""A check of our `sphere` and `barrier` against the errors that their literature reports.

The experiment is the Cournot game of Ba, Lin, Zhang and Zhou (arXiv 2112.02856).
"""

from typing import Any

import numpy as np

import nash_env
from nash_agents import LEARNERS
from nash_bench.engine.match import Match
from nash_bench.report.text_table import Table

ROUND = 18_090
RUNS = 10
#: By learner and number of agents, the error at `ROUND` as read off the published figures.
PUBLISHED = {
    ("barrier", 10): 0.012,
    ("barrier", 100): 0.209,
    ("sphere", 10): 0.362,
    ("sphere", 100): 0.364,
}


def published_options(learner: str, agents: int) -> dict[str, Any]:
    """Return the settings of Ba et al. for `learner`, "barrier" or "sphere", and `agents` firms."""
    if learner == "barrier":
        return {"step": [1 / (2 * agents), 0.5], "beta": 0.05, "start": 0.2}
    # δ = min(0.5, t^(-1/3)), as a share of the safety radius of 0.5.
    return {"step": [1 / 0.15, 1.0], "probe": [2.0, 1 / 3], "start": 0.2}


def played_error(learner: str, agents: int, runs: int = RUNS) -> float:
    """Play `learner` with `agents` firms until `ROUND`, and return the error of Ba et al.

    The game is `capacity-cournot`, and the learner, "barrier" or "sphere", has their settings. The
    error is the mean of ‖x - x*‖/(1 + ‖x*‖) over `runs` seeds, where x is the joint action that was
    played last, and x* is the equilibrium.
    """
    games = [nash_env.make_game("capacity-cournot", agents, seed) for seed in range(runs)]
    recipe = LEARNERS[learner].with_options(published_options(learner, agents))
    match = Match(games, [recipe], range(runs))
    match.play_until(ROUND)
    equilibria = np.array([nash_env.solve(game).actions for game in games])
    distance = np.linalg.norm(match.played - equilibria, axis=(1, 2))
    return float(np.mean(distance / (1 + np.linalg.norm(equilibria, axis=(1, 2)))))


def tabulate_errors() -> Table:
    """Play `barrier` and `sphere` as Ba et al. did, and return a table of our errors and theirs.

    It has a row for each learner and number of firms in `PUBLISHED`.
    """
    rows = [
        [learner, str(agents), str(published), f"{played_error(learner, agents):.3f}"]
        for (learner, agents), published in PUBLISHED.items()
    ]
    title = f"Error of the played action at round {ROUND:,}, mean of {RUNS} runs"
    return Table(title, ["Learner", "N", "Published", "Here"], rows)
