"""The agents that a seat plays against: at equilibrium, fixed, frozen or learning."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from importlib.metadata import entry_points
from typing import Any

import numpy as np

from nash_env.core.evaluator import Day, Evaluator
from nash_env.core.frozen import FrozenPolicy, as_frozen, next_actions_of
from nash_env.core.trials import JointPolicy
from nash_env.core.world import Round, World
from nash_env.errors import InputError
from nash_env.games.base import JointAction
from nash_env.numerics.arrays import Floats


class Opponents(ABC):
    """All agents of a `world` but the one whose place is `seat`."""

    learning = False
    #: Whether two copies of the world on the same day may have different opponents.
    differs_by_copy = False

    def __init__(self, world: World, seat: slice) -> None:
        self._world, self._seat = world, seat
        self._agents = np.delete(np.arange(world.game.n_agents), seat)

    def around(self, action: Floats) -> Floats:
        """Return the joint actions (B, N, a) of the coming step, with the seat's `action`."""
        joint = self.next_actions()
        joint[:, self._seat] = 0.0
        joint[:, self._seat, : action.shape[-1]] = action
        return joint

    def next_actions(self) -> Floats:
        """Return the coming joint actions (B, N, a). A fixed profile also fills the seat's row."""
        joint = np.zeros((self._world.copies, *self._world.dynamics.sets.shape[-2:]))
        self._fill(joint)
        return joint

    @abstractmethod
    def _fill(self, joint: Floats) -> None:
        """Write the opponents' next actions into `joint`."""

    @abstractmethod
    def policy(self, day: Day) -> JointPolicy:
        """Return what the opponents would do on `day`, for a seat to be scored beside."""

    def _keeping_to(self, strategies: Floats) -> JointPolicy:
        """Return the policy of fixed `strategies`, (B or 1, N or 1, ...)."""
        theirs = strategies if strategies.shape[1] == 1 else strategies[:, self._agents]
        return JointPolicy(np.arange(self._world.copies), fixed=[(self._agents, theirs)])

    def check_restart(self, copies: int) -> None:
        if self.learning and 0 < copies < self._world.copies:
            raise InputError("Learning opponents start afresh together. Seed every copy, or none.")

    def seed(self, seeds: Sequence[int], afresh: bool) -> None: ...  # noqa: B027
    def begin(self) -> None: ...  # noqa: B027
    def learn(self, played: Round) -> None: ...  # noqa: B027
    def close(self) -> None: ...  # noqa: B027


class _Steady(Opponents):
    """They follow a fixed `profile`, or with None each day's equilibrium."""

    _opened_with: Floats | None = None

    def __init__(
        self, world: World, seat: slice, today: Callable[[], Day], profile: Floats | None
    ) -> None:
        super().__init__(world, seat)
        self._today, self._profile = today, profile
        self._clock = world.market.clock
        self._held = self._on(today()) if profile is None else profile
        self.begin()

    def _on(self, day: Day) -> Floats:
        """Return the equilibrium of each copy's day, or of the first if all have the same."""
        solutions: Sequence[Any] = day.solutions
        if all(solution is solutions[0] for solution in solutions):
            solutions = solutions[:1]
        actions = np.array([solution.actions for solution in solutions])
        return actions.reshape(len(solutions), -1, *self._world.game.strategy_shape)

    def policy(self, day: Day) -> JointPolicy:
        return self._keeping_to(self._on(day) if self._profile is None else self._profile)

    def _current(self) -> Floats:
        if self._profile is None and self._clock is not self._world.market.clock:
            self._clock, self._held = self._world.market.clock, self._on(self._today())
        return self._held

    def begin(self) -> None:
        if (strategies := self._current()) is not self._opened_with:
            self._world.dynamics.open_with(strategies, self._seat)
            self._opened_with = strategies

    def _fill(self, joint: Floats) -> None:
        joint[:] = self._world.dynamics.follow(self._world.state, self._current())


class _Frozen(Opponents):
    """They follow a policy, which neither explores nor learns."""

    def __init__(self, world: World, seat: slice, policy: FrozenPolicy) -> None:
        super().__init__(world, seat)
        self._policy, self.differs_by_copy = policy, policy.differs_by_copy
        self._playing = policy.joint_policy(world, self._agents, None)
        self._proposed: Floats | None = None

    def begin(self) -> None:
        self._proposed = None

    def _fill(self, joint: Floats) -> None:
        if self._proposed is None:  # kept if the step fails, since the policy may have a memory
            self._proposed = next_actions_of(self._playing, self._world)
        joint[:] = self._proposed

    def learn(self, played: Round) -> None:
        self._proposed = None

    def policy(self, day: Day) -> JointPolicy:
        return self._policy.joint_policy(self._world, self._agents, day.announced)


class _Learning(Opponents):
    """They observe what the game shows, and none of the seat's extras."""

    learning = differs_by_copy = True
    _last: Floats | None = None

    def __init__(self, world: World, seat: slice, learner: Any, options: dict[str, Any]) -> None:
        super().__init__(world, seat)
        self._learner, self._options, self._view = learner, options, replace(world.view, extra=0)
        self._proposed: Floats | None = None
        self._population: Any = None
        self.seed([0] * world.copies, afresh=True)  # so that a wrong name is refused now

    def seed(self, seeds: Sequence[int], afresh: bool) -> None:
        """Give them new random numbers. What they learned stays, unless they start `afresh`."""
        own = [int(np.random.default_rng(seed).integers(2**62)) for seed in seeds]
        if not afresh and self._last is not None:
            self._population.reseed(own)
            return
        # nash_agents builds on this package, so it is found as a plugin and never imported.
        (plugin, *_) = entry_points(group="nash_env.opponents")
        self.close()
        arguments = self._learner, self._options, self._world, own, self._agents, self._view
        self._population, self._proposed, self._last = plugin.load()(*arguments), None, None

    def _observations(self) -> Floats:
        return np.asarray(self._world.observe()[:, self._agents, : self._view.size])

    def _fill(self, joint: Floats) -> None:
        if self._proposed is None:  # kept if the step fails, so that a retry draws nothing
            if not self._view.constant:
                self._population.look(self._observations())
            self._proposed = self._population.propose()
        joint[:, self._agents] = self._proposed

    def learn(self, played: Round) -> None:
        ending = played.ending
        if ending and not self._view.constant:
            ending = ending._replace(observations=self._observations())
        self._population.advance(played.bills[:, self._agents], ending)
        self._proposed, self._last = None, played.actions

    def policy(self, day: Day) -> JointPolicy:
        """Return their last actions; or where those answered something else, their strategy."""
        world = self._world
        if world.view.has_state or world.game.tariff.by_day:
            policy: JointPolicy = self._population.policy(world, day.announced)
            return policy
        return self._keeping_to(world.last if self._last is None else self._last)

    def close(self) -> None:
        if self._population is not None:
            self._population.close()


def make_opponents(
    world: World,
    evaluator: Evaluator,
    seat: int,
    opponents: str | type | JointAction | FrozenPolicy | Callable[[Any], Any] | None = None,
    opponent_options: Mapping[str, Any] | None = None,
) -> Opponents:
    """Return the opponents of agent `seat`. See `SeatEnv` for the last two arguments."""
    game, place = world.game, slice(seat, seat + 1)
    named = isinstance(opponents, str | type)
    if named and opponents != "equilibrium" and game.n_agents > 1:
        return _Learning(world, place, opponents, dict(opponent_options or {}))
    if opponent_options:
        raise InputError("opponent_options are for opponents that learn. Name a learner.")
    if not named and (policy := as_frozen(opponents)) is not None:
        return _Frozen(world, place, policy)
    if opponents is not None and not named:
        return _Steady(world, place, evaluator.day, _fixed(world, seat, opponents))
    if evaluator.scorers[0].of_day() is not None:
        return _Steady(world, place, evaluator.day, None)
    if named and game.n_agents > 1:
        raise InputError(
            f"No equilibrium of {game.name!r} is known, so opponents cannot play it. Give them a "
            'fixed joint action, or a learner such as "ippo".'
        )
    return _Steady(world, place, evaluator.day, np.array([g.sets.centre for g in world.games]))


def _fixed(world: World, seat: int, profile: Any) -> Floats:
    """Return the checked `profile` for each copy, or once for all if they play one game."""
    nearest = []
    for game in world.games[: 1 if world.dynamics.alike else None]:
        if (joint := game.joint(profile)).shape[1:] != game.strategy_shape:
            raise InputError(f"opponents must be one joint action, not shape {joint.shape}.")
        nearest.append(game.project(joint))
        far = np.abs(nearest[-1] - joint) > 1e-6 * (game.sets.high - game.sets.low).max()
        for agent in sorted(set(np.nonzero(far)[0].tolist()) - {seat})[:1]:
            raise InputError(
                f"The fixed action of {game.agent_name(agent)} is not in its set. Give the "
                "profile in the game's units, or pass it through game.project."
            )
    return np.array(nearest)
