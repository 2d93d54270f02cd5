"""The loop that every comparison runs: one learner, or two head to head, for a batch of seeds."""

import time
from collections.abc import Callable, Sequence

import numpy as np

from nash_agents.learners.base import DivergenceError
from nash_agents.population import populate
from nash_agents.registry import Recipe
from nash_agents.team import Team
from nash_bench.sweeps.users_code import is_users
from nash_env import Game
from nash_env.core.evaluator import Day, Evaluator
from nash_env.core.ledger import Ledger
from nash_env.core.scoring import Score
from nash_env.core.world import World
from nash_env.errors import CostOverflowError
from nash_env.numerics.arrays import Floats

_WARM_UP_ROUNDS = 10  # a checkpoint


class Match:
    """A world with one copy for each seed, and the population that plays in it.

    Attributes:
        round: how many rounds each seed has played.
        shares: the agents of each side.
    """

    #: Only a trainer has more to say of its run.
    account = None

    def __init__(
        self,
        games: Sequence[Game],
        sides: Sequence[Recipe],
        seeds: Sequence[int],
        cost_noise: float = 0.0,
    ) -> None:
        self.world = world = World(games, cost_noise)
        world.seed(dict(enumerate(seeds)))
        self.population = populate(world, sides, seeds)
        self.ledger = Ledger(world, users_code=any(is_users(side.rule) for side in sides))
        self.shares = [slice(k, None, len(sides)) for k in range(len(sides))]
        self.round, self.seconds, self.saw = 0, 0.0, list[str]()
        if world.max_cycles:
            world.begin(world.everyone)
        self._look()

    def _look(self) -> None:
        if not self.world.view.constant:
            self.population.look(self.world.observe())

    def play(
        self, marks: Sequence[int], measure: Callable[[int], None], report: Callable[[float], None]
    ) -> None:
        """Play until the last mark. Call `measure` at each, and tell `report` the share done."""
        rounds, stride = marks[-1], 1
        warm_up = _WARM_UP_ROUNDS if rounds >= 5 * _WARM_UP_ROUNDS else 0
        for mark in marks:
            while self.round < mark:
                began = time.perf_counter()
                self.play_until(min(mark, self.round + stride))
                took = time.perf_counter() - began
                stride *= 2 if took < 0.1 else 1
                # The first rounds may include compiling, so a longer run is timed without them.
                if self.round > warm_up:
                    self.seconds += took * rounds / (rounds - warm_up)
                report(self.round / rounds)
            measure(mark)

    @np.errstate(all="ignore")  # divergence is reported once, as an error
    def play_until(self, last_round: int) -> None:
        """Play on until `last_round` rounds have been played."""
        world, population = self.world, self.population
        while self.round < last_round:
            try:
                played = world.step(population.propose())
            except CostOverflowError as error:
                raise DivergenceError(f"It diverged. {error}") from error
            self.ledger.record(played)
            population.advance(played.bills, played.ending)
            if played.ending:
                world.begin(played.ending.over)
            self._look()
            self.round = world.rounds

    @property
    def played(self) -> Floats:
        """The last joint actions, (S, N, d)."""
        return self.world.last

    @property
    def strategies(self) -> Floats:
        """What has been learned so far, for the prices that are announced now."""
        world, announced = self.world, self.world.market.announced
        policy = self.population.policy(world, announced)
        scorer = Evaluator(world).scorers[0]
        return np.asarray(scorer.try_policy(world.dynamics, world.state, policy, announced))

    def scores(
        self, evaluator: Evaluator, days: Sequence[Day], with_gaps: bool
    ) -> list[list[Score]]:
        """Return each seed's score on each of the `days`."""
        policies = (self.population.policy(self.world, day.announced) for day in days)
        return list(map(evaluator.scores, policies, days))

    def policy_file(self, name: str) -> bytes:
        """Return the file of a team with this `name` that holds what has been learned so far."""
        return Team(self.population, name, self.world.game.agent_names).file_content()

    def close(self) -> None:
        self.population.close()
