"""A batch of copies of a game, played on arrays. Every round anywhere is a `World.step`."""

import warnings
from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from functools import cached_property, partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from nash_env.core.dynamics import Setup
from nash_env.core.making import dynamics_for
from nash_env.core.market import Market
from nash_env.errors import InputError
from nash_env.games.base import Game
from nash_env.numerics.arrays import Flags, Floats, Integers
from nash_env.numerics.generators import EPISODES, NOISE, NORMAL, Generators, make_generator
from nash_env.observation import Ending


class Round(NamedTuple):
    """The result of one `World.step`. In a game with state, it describes the round so far.

    Every array has the copies along its first axis, and d is the size of an agent's action.

    Attributes:
        actions: the joint action, in the game's units, (copies, agents, d).
        costs: the true costs of the round so far, with prices and tolls, (copies, agents).
        bills: the costs that the agents are told in this step, with any noise, (copies, agents).
        clock: the number of rounds before this one, which determines its day, (copies,).
        prices: the day's prices, (copies, 1 or agents, d).
        posted: the day's prices with the tolls added, (copies, 1 or agents, d).
        excess: each shared limit's usage less its bound, (copies, limits). It is meaningful only
            if a round was completed.
        ending: the episodes that ended in this step, or None if none did.
        complete: a mask of the copies that finished a round in this step; or True for all, and
            False for none.
    """

    actions: Floats
    costs: Floats
    bills: Floats
    clock: Integers
    prices: Floats
    posted: Floats
    excess: Floats
    ending: Ending | None
    complete: Flags | bool


class Supervisor(Protocol):
    """An observer through which a comparison counts and measures a user's own training loop.

    Attributes:
        saw: what the loop has read beyond its bills and the announced price, such as "state".
    """

    saw: list[str]

    def before_step(self, world: "World") -> None:
        """Take notice that `world` is about to play a step. Raise to prevent the step."""

    def after_step(self, played: Round) -> None:
        """Record the result of the step that the supervised world has just `played`."""


#: While this is set, every world that has no supervisor of its own calls its `before_step`.
SUPERVISOR: ContextVar[Supervisor | None] = ContextVar("supervisor", default=None)


class World:
    """A batch of copies of a game: their dynamics, with days, tolls, noise and episodes.

    In a game with state, an episode is one round, and terminates after its last step. In a repeated
    game it is truncated after `max_cycles` rounds, or terminated if that is 1.

    Args:
        games: the game of each copy.
        cost_noise: the standard deviation of the Gaussian noise on each bill.
        extras: the names of the extra observations, such as "last_load".
        units: the constants that scale an observation, for a game that scales them.

    Attributes:
        game: the first copy's game.
        copies: the number of copies.
        all_copies: a mask that is true for every copy, (copies,).
        market: each copy's day, prices and tolls.
        view: the layout of an observation.
        last_round: the last step's `Round`, which no reset clears.
        rounds: the number of steps in which any copy completed a round.
        total_rounds: the number of rounds that all copies have completed together. Both counts run
            on across episodes, as days and tolls do.
        max_cycles, time_limit: two limits on the steps in an episode, or None. The second always
            ends the episode by truncation, as Gymnasium's `TimeLimit` does.
        supervisor: None, or the `Supervisor` that is told of each step. A supervisor sets the seeds
            and the days, and no reset of an environment then changes them.
    """

    def __init__(
        self,
        games: Sequence[Game],
        cost_noise: float = 0.0,
        extras: Sequence[str] = (),
        units: Mapping[str, float] | None = None,
    ) -> None:
        """Set up one copy for each of `games`, on day 0 with zero tolls and the seed 0.

        Args:
            cost_noise: the standard deviation of the Gaussian noise on each bill.
            extras: the names of the extra observations, such as "last_load".
            units: the constants that scale an observation, by name. Giving any for a game that does
                not scale its observations raises InputError.
        """
        self.games = games
        self.game = games[0]
        self.copies = len(games)
        self.market = Market(games)
        self.dynamics = dynamics_for(self.game.plain, Setup(games, extras, units))
        self.view = self.dynamics.view
        self.extras = tuple(extras)
        if units and not self.view.units:
            raise InputError(
                f"The game {self.game.name!r} does not scale its observations. Leave the option "
                "units out."
            )

        self.cost_noise = cost_noise
        self.max_cycles: int | None = self.view.steps if self.view.has_state else None
        self.time_limit: int | None = None
        self.all_copies = np.ones(self.copies, np.bool_)
        self.last_round: Round | None = None
        self.supervisor: Supervisor | None = None
        self.rounds = 0
        self.total_rounds = 0

        # Each copy's seed, followed by any further numbers that select its random streams.
        self._seeds: list[tuple[int, ...]] = [(0,)] * self.copies
        self._generators_by_purpose: dict[int, Generators] = {}
        # An episode's length is the step count less the count at the episode's start. A step thus
        # increments one integer, and no array.
        self._step_count = 0
        self._episode_starts = np.zeros(self.copies, np.int64)
        self._earliest_start = 0
        self._round_costs = np.zeros((self.copies, self.game.n_agents))

    @cached_property
    def state(self) -> Any:
        """The current state of the dynamics, which `begin_episode` and `step` replace.

        Before the first episode it is a placeholder, drawn without using any copy's generator.
        """
        spare_generators = partial(Generators, [make_generator(0, EPISODES)] * self.copies)
        return self.dynamics.reset(None, self.all_copies, spare_generators)

    @property
    def last_actions(self) -> Floats:
        """Each copy's last joint action in this episode, in game units, (copies, agents, d).

        Before an episode's first step it is a stand-in, such as the centres of the action sets.
        """
        return self.dynamics.joint_action(self.state)

    @property
    def in_mid_episode(self) -> bool:
        """Whether any copy has taken a step since its episode began."""
        return self._earliest_start < self._step_count

    def full_state(self) -> Floats:
        """Return everything that the next step depends on, as one flat float64 row for each copy.

        A row joins the last joint action, the rest of the game's state, the episode's steps so far,
        and, where the game has them, the unbilled costs, the prices, the tolls and the day.
        """
        episode_lengths = self._step_count - self._episode_starts
        parts = [self.last_actions, *self.dynamics.full_state_parts(self.state), episode_lengths]
        if not self.dynamics.pays_each_step:
            parts.append(self._round_costs)
        parts += self.market.full_state_parts()
        return np.hstack([part.reshape(self.copies, -1) for part in parts], dtype=np.float64)

    def seed(self, seeds: Mapping[int, int], *key: int) -> None:
        """Reseed the noise and the episodes of some copies. `seeds` maps a copy's index to a seed.

        Any integers in `key` select a different, independent random stream of the same seed.
        """
        for copy, seed in seeds.items():
            self._seeds[copy] = (seed, *key)
            for purpose, generators in self._generators_by_purpose.items():
                generators.set_state(copy, make_generator(seed, purpose, *key))

    def _generators(self, purpose: int) -> Generators:
        """Return each copy's random generator for `purpose`, which is NOISE or EPISODES.

        The generators are created on first use and then kept, because most worlds need none.
        """
        if purpose not in self._generators_by_purpose:
            by_copy = [make_generator(seed, purpose, *key) for seed, *key in self._seeds]
            self._generators_by_purpose[purpose] = Generators(by_copy)
        return self._generators_by_purpose[purpose]

    def begin_episode(self, copies: Flags) -> None:
        """Start a new episode in the copies of the mask `copies`. Days and tolls run on.

        This replaces `state`, drawing any random start from each copy's generator. Costs that
        those copies have not been billed yet are dropped, with a warning.
        """
        old_state = None if copies.all() else self.state
        self.state = self.dynamics.reset(old_state, copies, partial(self._generators, EPISODES))
        if self.view.has_state:
            self._warn_if_unbilled(copies)
            self._round_costs = np.where(copies[:, None], 0.0, self._round_costs)
        self._episode_starts = np.where(copies, self._step_count, self._episode_starts)
        self._earliest_start = int(self._episode_starts.min())

    def _warn_if_unbilled(self, copies: Flags) -> None:
        """Warn if a copy in the mask `copies` has run up costs that have not been billed yet."""
        if not self.dynamics.pays_each_step and self._round_costs[copies].any():
            warnings.warn(
                "An episode was reset before its one bill, which comes in its last step, so its "
                "costs were never paid. To cut episodes short, use max_cycles, and not a TimeLimit "
                "wrapper.",
                stacklevel=2,
            )

    def observe(self, dtype: type = np.float64) -> Any:
        """Return each agent's observation before the next step, (copies, agents, size).

        The array is of the type `dtype`, except in a game with state, where it is always float32.
        """
        return self.dynamics.observe(self.state, self.market.announced, dtype)

    def quote(self, actions: Floats) -> Floats:
        """Return the bills (copies, agents) for `actions` in a repeated game, without playing them.

        `actions` is (copies, agents, d), in the game's units. The state, days and tolls stay as
        they are, but any cost noise is drawn. Any supervisor is told first, as of a step, and may
        raise.
        """
        self._notify_supervisor()
        _, costs = self.dynamics.step(self.state, actions, self.market.surcharge, None)
        return self._add_noise(costs, None)

    def step(self, actions: Floats, playing: Flags | None = None) -> Round:
        """Play one step of `actions` (copies, agents, action size), and return its `Round`.

        The state moves on in the copies of the mask `playing`, by default all. Where a round is
        completed, so do the day, the tolls and the counts of rounds. The result is kept as
        `last_round`, any cost noise is drawn, and any supervisor is told before and after. An
        episode that ends is not restarted: the caller must call `begin_episode`.
        """
        self._notify_supervisor()
        market = self.market
        dynamics = self.dynamics
        clock_and_prices = market.clock_and_prices  # read before the market moves on
        excess = market.tolls  # a placeholder of the right shape, until a round is complete
        state, costs = dynamics.step(self.state, actions, market.surcharge, playing)
        joint = dynamics.joint_action(state)
        ending = self._next_ending(playing)

        # Every step of a repeated game completes a round. With state, only an episode's end does.
        complete: Flags | bool = True if playing is None else playing
        round_costs = costs
        if self.view.has_state:
            complete = ending.ended if ending else False
            self._round_costs += costs
            round_costs = self._round_costs
        if complete is not False:
            excess = market.advance(joint, None if complete is True else complete)
            self.rounds += 1
            self.total_rounds += self.copies if complete is True else int(complete.sum())

        if dynamics.pays_each_step:
            bills = self._add_noise(costs, playing)
        else:
            is_billed = self.all_copies & complete
            bills = self._add_noise(np.where(is_billed[:, None], round_costs, 0.0), is_billed)
            if ending:
                self._round_costs = np.where(is_billed[:, None], 0.0, round_costs)

        self.state = state
        self._step_count += 1
        self.last_round = Round(
            joint, round_costs, bills, *clock_and_prices, excess, ending, complete
        )
        if self.supervisor:
            self.supervisor.after_step(self.last_round)
        return self.last_round

    def _next_ending(self, playing: Flags | None) -> Ending | None:
        """Return which copies' episodes the step being played will end, or None if none.

        Only the copies in the mask `playing` can end. None stands for all copies.
        """
        if not (self.max_cycles or self.time_limit):
            return None
        longest_elapsed = self._step_count + 1 - self._earliest_start
        episode_length = self.max_cycles or np.inf
        time_limit = self.time_limit or np.inf
        if self.view.has_state:
            episode_length = min(episode_length, self.view.steps)
        if longest_elapsed < episode_length and longest_elapsed < time_limit:
            return None

        elapsed = self._step_count + 1 - self._episode_starts
        if playing is not None:
            elapsed[~playing] = 0
        # Only an episode of exactly one whole round terminates. Any other is truncated.
        terminated = (elapsed >= episode_length) & (episode_length == self.view.steps)
        truncated = ((elapsed >= episode_length) & ~terminated) | (elapsed >= time_limit)
        ending = Ending(terminated, truncated)
        return ending if ending.ended.any() else None

    def _add_noise(self, costs: Floats, billed: Flags | None) -> Floats:
        """Return `costs` (copies, agents) plus Gaussian noise, or `costs` itself with no noise.

        Noise is drawn only for the copies in the mask `billed`. None stands for all copies.
        """
        if not self.cost_noise:
            return costs
        bills = self._generators(NOISE).draw(NORMAL, costs.shape, billed)
        bills *= self.cost_noise
        bills += costs
        return bills

    def _notify_supervisor(self) -> None:
        """Tell this world's supervisor, or else any in `SUPERVISOR`, that a step is about to begin.

        The supervisor may raise an exception to prevent the step.
        """
        if supervisor := self.supervisor or SUPERVISOR.get():
            supervisor.before_step(self)
