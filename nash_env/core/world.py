"""Copies × agents, arrays only. Every round that is played anywhere is a `World.step`."""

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
from nash_env.numerics.generators import EPISODES, NOISE, NORMAL, Generators, generator
from nash_env.observation import Ending


class Round(NamedTuple):
    """What a round has come to after a step. Every array has the copies along its first axis.

    Attributes:
        actions: the joint action, in the game's units, (B, N, d).
        costs: the true ones of the round so far, with the day's prices and the tolls, (B, N).
        bills: what the agents are told in this step, with any noise, (B, N).
        clock: the rounds before this one, which say its day.
        prices, posted: the day's, and the same with the tolls added, (B, 1 or N, d).
        excess: each limit's usage less its bound, (B, M).
        ending: None if no episode ended.
        complete: the copies that finished a round in this step; or True for all, False for none.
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
    """Counts and measures the rounds of someone's own training loop.

    Attributes:
        saw: what the loop has read beyond its bills and the announced price, such as "state".
    """

    saw: list[str]

    def before(self, world: "World") -> None: ...
    def after(self, played: Round) -> None: ...


#: While it is set, it is told of every world that is played on, its own or not.
SUPERVISOR: ContextVar[Supervisor | None] = ContextVar("supervisor", default=None)


class World:
    """One copy for each of `games`: their dynamics, with days, tolls, noise and episodes.

    In a game with state, an episode is one round, and terminates after its last step. In a repeated
    game it is truncated after `max_cycles` rounds, or terminated if that is 1.

    Attributes:
        played: the last step's `Round`, which no reset clears.
        rounds, total_rounds: how many steps have completed a round, and how many rounds all copies
            have completed together. Both run on across episodes, as days and tolls do.
        max_cycles, time_limit: two limits on the steps in an episode, or None. The second always
            ends it by truncation, as Gymnasium's `TimeLimit` does.
        supervisor: with one, the seeds and the days are its own, and no reset changes them.
    """

    def __init__(
        self,
        games: Sequence[Game],
        cost_noise: float = 0.0,
        extras: Sequence[str] = (),
        units: Mapping[str, float] | None = None,
    ) -> None:
        self.games, self.game, self.copies = games, games[0], len(games)
        self.market = Market(games)
        self.dynamics = dynamics_for(self.game.plain, Setup(games, extras, units))
        self.view, self.extras = self.dynamics.view, tuple(extras)
        if units and not self.view.units:
            raise InputError(f"{self.game.name!r} does not scale what it shows. Leave units out.")
        self.cost_noise = cost_noise
        self.max_cycles: int | None = self.view.steps if self.view.has_state else None
        self.time_limit: int | None = None
        self.everyone = np.ones(self.copies, np.bool_)
        self.played: Round | None = None
        self.supervisor: Supervisor | None = None
        self.rounds = self.total_rounds = 0
        self._seeds: list[tuple[int, ...]] = [(0,)] * self.copies
        self._generators: dict[int, Generators] = {}
        # An episode's length is a difference of counts, so that a step adds to no array.
        self._steps = self._earliest_start = 0
        self._starts = np.zeros(self.copies, np.int64)
        self._round_costs = np.zeros((self.copies, self.game.n_agents))

    @cached_property
    def state(self) -> Any:
        """The state of the dynamics. Before the first episode, it is drawn from no one's seed."""
        spare = partial(Generators, [generator(0, EPISODES)] * self.copies)
        return self.dynamics.reset(None, self.everyone, spare)

    @property
    def last(self) -> Floats:
        """Each copy's last joint action in this episode, in the game's units, (B, N, d)."""
        return self.dynamics.joint_action(self.state)

    @property
    def in_mid_episode(self) -> bool:
        """Whether any copy has taken a step since its episode began."""
        return self._earliest_start < self._steps

    def full_state(self) -> Floats:
        """Return all that each copy's next step depends on, as one row for each copy."""
        parts = [self.last, *self.dynamics.hidden_parts(self.state), self._steps - self._starts]
        if not self.dynamics.pays_each_step:
            parts.append(self._round_costs)
        parts += self.market.hidden_parts()
        return np.hstack([part.reshape(self.copies, -1) for part in parts], dtype=np.float64)

    def seed(self, seeds: Mapping[int, int], *key: int) -> None:
        """Give the copies that are the keys of `seeds` the random numbers of those seeds."""
        for row, seed in seeds.items():
            self._seeds[row] = (seed, *key)
            for purpose, generators in self._generators.items():
                generators.replace(row, generator(seed, purpose, *key))

    def _random(self, purpose: int) -> Generators:
        """Return each copy's generator for `purpose`. Most worlds need none, so none is made."""
        if purpose not in self._generators:
            made = [generator(seed, purpose, *key) for seed, *key in self._seeds]
            self._generators[purpose] = Generators(made)
        return self._generators[purpose]

    def begin(self, copies: Flags) -> None:
        """Start a new episode in these `copies`."""
        kept_state = None if copies.all() else self.state
        self.state = self.dynamics.reset(kept_state, copies, partial(self._random, EPISODES))
        if self.view.has_state:
            self._warn_if_unbilled(copies)
            self._round_costs = np.where(copies[:, None], 0.0, self._round_costs)
        self._starts = np.where(copies, self._steps, self._starts)
        self._earliest_start = int(self._starts.min())

    def _warn_if_unbilled(self, copies: Flags) -> None:
        if not self.dynamics.pays_each_step and self._round_costs[copies].any():
            warnings.warn(
                "An episode was reset before its one bill, so what it cost was never paid. To cut "
                "episodes short, use max_cycles, and not a TimeLimit wrapper.",
                stacklevel=2,
            )

    def observe(self, dtype: type = np.float64) -> Any:
        """Return what each agent sees before the coming step, (B, N, k)."""
        return self.dynamics.observe(self.state, self.market.announced, dtype)

    def quote(self, actions: Floats) -> Floats:
        """Return the bills (B, N) that `step` would give in a repeated game. Nothing is played."""
        self._ask_supervisor()
        _, costs = self.dynamics.step(self.state, actions, self.market.surcharge, None)
        return self._noisy(costs, None)

    def step(self, actions: Floats, playing: Flags | None = None) -> Round:
        """Play `actions` (B, N, a) in the copies that are `playing`, by default all."""
        self._ask_supervisor()
        market, dynamics = self.market, self.dynamics
        terms, excess = market.terms, market.tolls
        state, costs = dynamics.step(self.state, actions, market.surcharge, playing)
        joint, ending = dynamics.joint_action(state), self._next_ending(playing)

        complete: Flags | bool = True if playing is None else playing
        round_costs = costs
        if self.view.has_state:
            complete = ending.over if ending else False
            self._round_costs += costs
            round_costs = self._round_costs
        if complete is not False:
            excess = market.advance(joint, None if complete is True else complete)
            self.rounds += 1
            self.total_rounds += self.copies if complete is True else int(complete.sum())

        if dynamics.pays_each_step:
            bills = self._noisy(costs, playing)
        else:
            due = self.everyone & complete
            bills = self._noisy(np.where(due[:, None], round_costs, 0.0), due)
            if ending:
                self._round_costs = np.where(due[:, None], 0.0, round_costs)

        self.state = state
        self._steps += 1
        self.played = Round(joint, round_costs, bills, *terms, excess, ending, complete)
        if self.supervisor:
            self.supervisor.after(self.played)
        return self.played

    def _next_ending(self, playing: Flags | None) -> Ending | None:
        """Return the episodes that the coming step ends, or None if there are none."""
        if not (self.max_cycles or self.time_limit):
            return None
        longest = self._steps + 1 - self._earliest_start
        length, limit = self.max_cycles or np.inf, self.time_limit or np.inf
        if self.view.has_state:
            length = min(length, self.view.steps)
        if longest < length and longest < limit:
            return None
        elapsed = self._steps + 1 - self._starts
        if playing is not None:
            elapsed[~playing] = 0
        terminated = (elapsed >= length) & (length == self.view.steps)
        truncated = ((elapsed >= length) & ~terminated) | (elapsed >= limit)
        ending = Ending(terminated, truncated)
        return ending if ending.over.any() else None

    def _noisy(self, costs: Floats, billed: Flags | None) -> Floats:
        if not self.cost_noise:
            return costs
        bills = self._random(NOISE).draw(NORMAL, costs.shape, billed)
        bills *= self.cost_noise
        bills += costs
        return bills

    def _ask_supervisor(self) -> None:
        if supervisor := self.supervisor or SUPERVISOR.get():
            supervisor.before(self)
