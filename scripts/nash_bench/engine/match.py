"""The loop that every comparison runs: one learner, or two head to head, for a batch of seeds."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nash_agents.learners.base import DivergenceError, Learner, Seats
from nash_agents.registry import Recipe
from nash_agents.streams import LEARNER, NOISE, Streams, generator
from nash_env import Game, InputError
from nash_env.games.posted.market import Market, view_of
from nash_env.numerics.arrays import Floats

#: A larger game is played in groups of about this many coordinates, which stay in the cache.
_GROUP = 2**17
_WARM_UP_ROUNDS = 10  # a checkpoint


@dataclass
class _Group:
    """Some of the agents, and the learner that plays for them."""

    agents: slice
    learner: Learner
    #: For each seed, how many of their actions lay outside their sets.
    outside: NDArray[np.int64]

    def checked(self, actions: Floats) -> Floats:
        if np.shape(actions) != self.learner.sets.shape:
            raise InputError(f"It gave shape {np.shape(actions)}, not {self.learner.sets.shape}.")
        return actions

    def share(self, prices: Floats, shape: tuple[int, ...]) -> Floats:
        """Their own copy of their own prices."""
        return np.broadcast_to(prices, shape)[:, self.agents].copy()

    def write(self, actions: Floats, joint: Floats) -> None:
        joint[:, self.agents, : actions.shape[-1]] = actions


def _groups(
    games: Sequence[Game], sides: Sequence[Recipe], seeds: Sequence[int]
) -> Iterator[_Group]:
    n, d = games[0].sets.shape
    for k, recipe in enumerate(sides):
        own = range(k, n, len(sides))
        parts = 2 * math.ceil(len(own) * d / (2 * _GROUP))  # as many for each of two threads
        size = math.ceil(len(own) / parts) if recipe.rule.batches and len(own) * d > _GROUP else n
        for first in range(0, len(own), size):
            numbers = own[first : first + size]
            agents = slice(numbers.start, numbers.stop, numbers.step)
            rosters = [g.action_sets if len(numbers) == n else g.action_sets[agents] for g in games]
            purpose = (LEARNER, k, first) if first else (LEARNER, k)
            generators = [generator(seed, *purpose) for seed in seeds]
            yield _Group(
                agents,
                recipe.build(
                    rosters, generators, Seats(np.array(numbers), n, d), view_of(games[0])
                ),
                np.zeros(len(seeds), np.int64),
            )


class Match:
    """S games of one shape, each with its own seed, played round by round.

    This is the only place where a learner meets a game, and all that crosses is actions one way,
    and each agent's own cost and announced price the other. With two sides, even agents play the
    first.

    Attributes:
        round: how many rounds have been played.
        played: the last joint actions, (S, N, d).
        shares: the agents of each side.
        overloads: for each seed, the sum over all rounds of the overload that was played.
    """

    def __init__(
        self,
        games: Sequence[Game],
        sides: Sequence[Recipe],
        seeds: Sequence[int],
        cost_noise: float = 0.0,
    ) -> None:
        self.round, self.seconds, self._noise, self.saw = 0, 0.0, cost_noise, list[str]()
        self.shares = [slice(k, None, len(sides)) for k in range(len(sides))]
        self._groups = list(_groups(games, sides, seeds))
        self.market, self.overloads = Market(games), np.zeros(len(games))
        self._announces = not view_of(games[0]).constant
        rosters = [game.action_sets for game in games]
        self._noises = Streams([generator(seed, NOISE) for seed in seeds], rosters)
        self.played = np.zeros((len(games), *games[0].sets.shape))
        # One large game has no seeds to spread over processes, so its groups use a second core.
        large = len(self._groups) > len(sides) and all(side.rule.batches for side in sides)
        self._helper = ThreadPoolExecutor(1) if large else None
        self._announce()

    def _each(self, work: Callable[[_Group], None]) -> None:
        if self._helper is None:
            for group in self._groups:
                work(group)
            return

        def half(first: int) -> None:
            with np.errstate(all="ignore"):
                for group in self._groups[first::2]:
                    work(group)

        other = self._helper.submit(half, 1)
        half(0)
        other.result()

    def _announce(self) -> None:
        for group in self._groups if self._announces else ():
            group.learner.look(group.share(self.market.announced, self.played.shape))

    def _propose(self, group: _Group) -> None:
        actions = group.checked(group.learner.propose())
        inside = group.learner.sets.contains(actions)
        if (count := np.count_nonzero(inside)) < inside.size:
            group.outside += inside.shape[1] - (inside.sum(1) if count else 0)
        if len(self._groups) == 1:
            self.played = np.ascontiguousarray(actions, np.float64)
        else:
            group.write(actions, self.played)

    def _advance(self, group: _Group) -> None:
        group.learner.advance(self._costs[:, group.agents])

    def play(
        self, marks: Sequence[int], measure: Callable[[], None], report: Callable[[float], None]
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
            measure()

    def play_until(self, last_round: int) -> None:
        """Play on until `last_round` rounds have been played."""
        with np.errstate(all="ignore"):  # divergence is reported once, as an error
            while self.round < last_round:
                self._each(self._propose)
                self._costs = self.market.bills(self.played)[..., None]
                if not math.isfinite(self._costs.sum()):
                    raise DivergenceError("It diverged: an action or a cost is not finite.")
                if self._noise:
                    self._costs += self._noise * self._noises.normal(width=1)
                self._each(self._advance)
                if self.market.posts:
                    self.market.advance(self.played)
                    self.overloads += self.market.overload
                    self._announce()
                self.round += 1

    @property
    def infeasible_share(self) -> Floats:
        """For each seed, the share of all actions so far that lay outside the player's set."""
        outside = np.sum([group.outside for group in self._groups], axis=0)
        return np.asarray(outside / (self.played.shape[1] * max(self.round, 1)))

    @property
    def strategies(self) -> Floats:
        """What has been learned so far, (S, N, d)."""
        return self.respond(None)

    def respond(self, prices: Floats | None) -> Floats:
        """The same, were these prices announced. Nothing is learned from them."""
        joint = np.zeros(self.played.shape)
        for group in self._groups:
            own = None if prices is None else group.share(prices, joint.shape)
            strategy = group.checked(
                group.learner.strategy if own is None else group.learner.respond(own)
            )
            if not np.isfinite(strategy).all():
                raise DivergenceError("It diverged: its strategy is not finite.")
            if not group.learner.sets.contains(strategy).all():
                raise DivergenceError("Its strategy lies outside its action set.")
            group.write(strategy, joint)
        return joint

    def close(self) -> None:
        for group in self._groups:
            group.learner.close()
        if self._helper is not None:
            self._helper.shutdown()
