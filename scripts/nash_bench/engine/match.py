"""The playing loop of a comparison: one learner, or two head to head, for a batch of seeds."""

import time
from collections.abc import Callable, Sequence

import numpy as np

from nash_agents.learners.base import DivergenceError
from nash_agents.population import populate
from nash_agents.registry import Recipe
from nash_agents.team import Team
from nash_bench.sweeps.users_code import is_users_code
from nash_env import Game
from nash_env.core.evaluator import Day, Evaluator
from nash_env.core.ledger import Ledger
from nash_env.core.scoring import Score
from nash_env.core.world import World
from nash_env.errors import CostOverflowError
from nash_env.numerics.arrays import Floats

#: The first rounds may include compiling, so a run of at least five times this many rounds is timed
#: without them. This round is one of the usual checkpoints, so play pauses exactly there.
_WARM_UP_ROUNDS = 10
#: The number of rounds between two reports of progress doubles until they take this long.
_REPORT_SECONDS = 0.1


class Match:
    """A world with one copy for each seed, and the learners that play in it.

    Args:
        games: each seed's game.
        sides: one learner's recipe, or two for a head-to-head, where even agents play the first.
        seeds: the seeds, which fix the random numbers of the world and of the learners.
        cost_noise: the standard deviation of the noise on each cost.

    Attributes:
        world, population, ledger: the games in play, the learners, and the sums of what they paid.
        side_agents: for each side, the slice that selects its agents.
        round: how many rounds each seed has played.
        seconds: the time that `play` has spent on rounds, without measuring and compiling.
        saw: the names of anything that the agents saw beyond their bills and the price.
    """

    #: The value for `Run.training`, which only a trainer has.
    training_summary = None

    def __init__(
        self,
        games: Sequence[Game],
        sides: Sequence[Recipe],
        seeds: Sequence[int],
        cost_noise: float = 0.0,
    ) -> None:
        """Make a world with a copy for each of `seeds`, and new learners, ready for round 1.

        `games` holds each seed's game. `sides` holds one learner's recipe, or two for a
        head-to-head, where even agents play the first. `cost_noise` is the standard deviation of
        the noise on each cost.
        """
        world = World(games, cost_noise)
        self.world = world
        world.seed(dict(enumerate(seeds)))
        self.population = populate(world, sides, seeds)
        self.ledger = Ledger(world, users_code=any(is_users_code(side.rule) for side in sides))
        self.side_agents = [slice(k, None, len(sides)) for k in range(len(sides))]
        self.round = 0
        self.seconds = 0.0
        self.saw: list[str] = []
        if world.max_cycles:
            world.begin_episode(world.all_copies)
        self._show_observations()

    def _show_observations(self) -> None:
        """Give the learners the world's current observations, unless those never change."""
        if not self.world.view.constant:
            self.population.show_observations(self.world.observe())

    def play(
        self, stops: Sequence[int], on_stop: Callable[[int], None], report: Callable[[float], None]
    ) -> None:
        """Play up to the last of the sorted round numbers `stops`, calling `on_stop(stop)` at each.

        `report` receives the share of the rounds that is done. The time spent on playing is added
        to the attribute `seconds`, with the warm-up rounds of a long run counted at the later
        rounds' pace.
        """
        rounds = stops[-1]
        warm_up = _WARM_UP_ROUNDS if rounds >= 5 * _WARM_UP_ROUNDS else 0
        rounds_per_report = 1
        for stop in stops:
            while self.round < stop:
                start_time = time.perf_counter()
                self.play_until(min(stop, self.round + rounds_per_report))
                elapsed = time.perf_counter() - start_time
                if elapsed < _REPORT_SECONDS:
                    rounds_per_report *= 2
                if self.round > warm_up:
                    # Scale the time up, to stand in for the warm-up rounds that were not timed.
                    self.seconds += elapsed * rounds / (rounds - warm_up)
                report(self.round / rounds)
            on_stop(stop)

    @np.errstate(all="ignore")  # Divergence is reported once, as an error.
    def play_until(self, last_round: int) -> None:
        """Let the learners play and learn until `last_round` rounds have been played in all.

        Each step's costs are added to `ledger`, and `round` counts the rounds played. Raises
        DivergenceError if the costs overflow.
        """
        world = self.world
        population = self.population
        while self.round < last_round:
            try:
                played = world.step(population.propose())
            except CostOverflowError as error:
                raise DivergenceError(f"The learner diverged. {error}") from error
            self.ledger.record(played)
            population.advance(played.bills, played.ending)
            if played.ending:
                world.begin_episode(played.ending.ended)
            self._show_observations()
            self.round = world.rounds

    @property
    def played(self) -> Floats:
        """The joint actions that were played last, as an array (seeds, agents, dimension)."""
        return self.world.last_actions

    @property
    def strategies(self) -> Floats:
        """The learners' strategies without exploration, at the prices announced now.

        In a game of one step, they are joint actions (seeds, agents, dimension). On nights, they
        are the energy that each agent would take, (seeds, agents, stays, ..., periods).
        """
        world = self.world
        announced = world.market.announced
        policy = self.population.joint_policy(world, announced)
        scorer = Evaluator(world).scorers[0]
        return np.asarray(scorer.strategies_of(world.dynamics, world.state, policy, announced))

    def scores(
        self, evaluator: Evaluator, days: Sequence[Day], with_gaps: bool
    ) -> list[list[Score]]:
        """Score the learners' current policy on each of `days`, and return `scores[day][seed]`.

        `evaluator` does the scoring, and the learners neither explore nor learn. `with_gaps` is
        ignored here. Only a trainer needs to know that Nash gaps will be read.
        """
        policies = (self.population.joint_policy(self.world, day.announced) for day in days)
        return list(map(evaluator.scores, policies, days))

    def policy_file(self, name: str) -> bytes:
        """Return what the learners have learned so far, as the bytes of a file for `Team.load`.

        `name` is the name that the saved team gets. Nothing is written to disk.
        """
        return Team(self.population, name, self.world.game.agent_names).file_content()

    def close(self) -> None:
        """Close the learners, which releases their resources."""
        self.population.close()
