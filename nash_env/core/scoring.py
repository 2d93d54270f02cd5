"""What a game must say about how play is scored. No agent sees any of it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from nash_env.core.dynamics import Dynamics
from nash_env.core.trials import JointPolicy
from nash_env.equilibrium.solving import Solution
from nash_env.games.base import Game
from nash_env.numerics.arrays import Floats, Integers

ALL_AGENTS = slice(None)


class Score:
    """The figures of one copy on one day. One that means nothing in the game is NaN.

    Attributes:
        gaps, costs: each agent's Nash gap and true cost, without tolls, (N,).
        agents: those that the caller plays. All, or one seat.
        reference_gap: the gap that those agents would have under the game's first rule.
    """

    distance = relative_error = own_error = infeasible_share = overload = reference_gap = np.nan

    def __init__(self, gaps: Floats, costs: Floats, agents: slice = ALL_AGENTS) -> None:
        self.gaps, self.costs, self.agents = gaps, costs, agents

    @property
    def nash_gap(self) -> float:
        return float(self.gaps.sum())

    @property
    def social_cost(self) -> float:
        return float(self.costs.sum())

    @property
    def own_gap(self) -> float:
        return float(self.gaps[self.agents].sum())

    @property
    def cost(self) -> float:
        return float(self.costs[self.agents].sum())


def mean_figure(name: str, scores: Sequence[Score]) -> float:
    """Return the mean of a figure over `scores`, among which one score may stand many times.

    `gap_share` is a ratio of sums, so that a day with little at stake counts for little.
    """
    if name == "gap_share":
        reference = mean_figure("reference_gap", scores)
        return mean_figure("own_gap", scores) / reference if reference > 0 else np.nan
    values = {score: getattr(score, name) for score in set(scores)}
    return float(np.mean([values[score] for score in scores]))


class Scorer(ABC):
    """Takes a policy, and gives the figures of a day of one `game`.

    Attributes:
        measures: the columns that a comparison can fill, the ranking one first; or None for all.
        rules: by name, the strategies that learners are held against, such as "arrival".
        held_out: the equilibria of the days that are scored and never played.
    """

    measures: tuple[str, ...] | None = None

    def __init__(self, game: Game) -> None:
        self.game = game

    @property
    def rules(self) -> dict[str, Floats]:
        return {}

    @property
    def held_out(self) -> list[Solution]:
        return []

    def of_day(self, day: int = 0) -> Solution | None:
        """Return the equilibrium of a day, or None if the game has none that is known."""
        return None

    @abstractmethod
    def figures(self, seat: bool, of_policy: bool) -> list[str]:
        """Return the keys of a record: of a policy, or else of one round as it was played."""

    @abstractmethod
    def try_policy(
        self, dynamics: Dynamics[Any], state: Any, policy: JointPolicy, announced: Floats
    ) -> Sequence[Any]:
        """Return the strategy of each of the policy's copies, were these prices `announced`."""

    @abstractmethod
    def score(self, strategy: Any, solution: Solution | None, agents: slice) -> Score:
        """Score a `strategy` from `try_policy` on the day that has this `solution`."""

    def score_round(self, actions: Floats, costs: Floats, day: int, agents: slice) -> Score:
        """Score one played round, from its joint action (N, d) and its costs (N,)."""
        return self.score(actions, self.of_day(day), agents)

    def rule_outcomes(self, days: Integers, draws: Integers | None) -> Floats:
        """Return the cost and peak of T rounds under each rule and the equilibrium, (T, 3, 2)."""
        raise NotImplementedError

    def describe(self) -> dict[str, Any]:
        """Return what a result folder records of this kind of game."""
        return {}
