"""The interface through which a game says how play is scored. No agent sees any score."""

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
    """The figures that measure play in one copy of a game on one day.

    A figure that has no meaning in the game is NaN.

    Attributes:
        gaps: each agent's Nash gap, (agents,).
        costs: each agent's true cost, without tolls, (agents,).
        agents: the agents that the caller plays: all of them, or one seat.
        distance, relative_error: the distance from the equilibrium, and the same over the
            equilibrium's length.
        own_error: the relative error of the caller's agents alone.
        infeasible_share: the share of the caller's actions that lie outside their sets.
        overload: the largest excess over a shared limit, as a share of that limit.
        reference_gap: the gap that the caller's agents would have under the scorer's first rule.
    """

    distance = relative_error = own_error = infeasible_share = overload = reference_gap = np.nan

    def __init__(self, gaps: Floats, costs: Floats, agents: slice = ALL_AGENTS) -> None:
        """Store each agent's Nash gap and its cost without tolls, `gaps` and `costs`, (agents,).

        `agents` selects the agents that `own_gap` and `cost` add up: all, or a user's one seat.
        """
        self.gaps = gaps
        self.costs = costs
        self.agents = agents

    @property
    def nash_gap(self) -> float:
        """The sum of all agents' Nash gaps."""
        return float(self.gaps.sum())

    @property
    def social_cost(self) -> float:
        """The sum of all agents' costs."""
        return float(self.costs.sum())

    @property
    def own_gap(self) -> float:
        """The sum of the Nash gaps of the agents that the caller plays."""
        return float(self.gaps[self.agents].sum())

    @property
    def cost(self) -> float:
        """The sum of the costs of the agents that the caller plays."""
        return float(self.costs[self.agents].sum())


def mean_figure(name: str, scores: Sequence[Score]) -> float:
    """Return the mean over `scores` of the figure called `name`, such as "nash_gap".

    A score that appears several times counts each time, but is computed only once. "gap_share" is
    the mean `own_gap` over the mean `reference_gap`, so that a day with little at stake counts for
    little.
    """
    if name == "gap_share":
        reference = mean_figure("reference_gap", scores)
        return mean_figure("own_gap", scores) / reference if reference > 0 else np.nan
    values = {score: getattr(score, name) for score in set(scores)}
    return float(np.mean([values[score] for score in scores]))


class Scorer(ABC):
    """Scores policies and played rounds of one `game`, a day at a time.

    Scoring a policy has two steps: `strategies_of` finds its strategy, and `score` measures that.

    Attributes:
        measures: the columns that a comparison can fill, with the one that ranks learners first; or
            None for all columns.
    """

    measures: tuple[str, ...] | None = None

    def __init__(self, game: Game) -> None:
        """Store the `game` whose play is to be scored."""
        self.game = game

    @property
    def rules(self) -> dict[str, Floats]:
        """The fixed strategies that learners are compared with, by name, such as "arrival"."""
        return {}

    @property
    def held_out(self) -> list[Solution]:
        """The equilibria of the test days, which are scored and never played. By default, none."""
        return []

    def equilibrium_of_day(self, day: int = 0) -> Solution | None:
        """Return the equilibrium of day number `day`, or None (the default) if none is known."""
        return None

    @abstractmethod
    def figure_names(self, seat: bool, of_policy: bool) -> list[str]:
        """Return the names of the figures that a monitor's record has in this game.

        `seat` says whether the caller plays only one agent. `of_policy` says whether a policy is
        scored, rather than one round as it was played.
        """

    @abstractmethod
    def strategies_of(
        self, dynamics: Dynamics[Any], state: Any, policy: JointPolicy, announced: Floats
    ) -> Sequence[Any]:
        """Run `policy`, and return the strategy that it follows in each of `policy.copies`.

        A strategy is in the form that this scorer's `score` takes, such as a joint action. The
        policy observes the prices `announced`, (copies, 1 or agents, d). `dynamics` and `state` are
        a world's rules of play and current state, and the state is not changed.
        """

    @abstractmethod
    def score(self, strategy: Any, solution: Solution | None, agents: slice) -> Score:
        """Return the score of a `strategy` from `strategies_of`, for a caller who plays `agents`.

        `solution` is the equilibrium of the day on which to score, or None if none is known.
        """

    def score_round(self, actions: Floats, costs: Floats, day: int, agents: slice) -> Score:
        """Return the score of one round played on `day`, for a caller who plays `agents`.

        The round had the joint action `actions` (agents, d) and the `costs` (agents,). By default
        the actions are scored against the day's equilibrium, and `costs` is not used.
        """
        return self.score(actions, self.equilibrium_of_day(day), agents)

    def rule_outcomes(self, days: Integers, draws: Integers | None) -> Floats:
        """Return the total cost and peak load that baseline rules would have had in some rounds.

        Only a scorer whose `rules` are not empty implements this. Others raise NotImplementedError.

        Args:
            days: the index of each round's day, (rounds,).
            draws: what was drawn at random for each agent, such as its stay, (rounds, agents, ...);
                or None if the game draws nothing.

        Returns:
            An array (rounds, 3, 2): for "arrival", "flat" and the equilibrium, cost and peak.
        """
        raise NotImplementedError

    def describe(self) -> dict[str, Any]:
        """Return the extra JSON fields that a result folder keeps for this kind of game, if any."""
        return {}
