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

#: A fixed action counts as inside its set if projection moves it by at most this share of the
#: widest range of any coordinate.
_SET_TOLERANCE = 1e-6


class Opponents(ABC):
    """All agents of a `world` except the user's, which the slice `seat` selects."""

    #: Whether the opponents learn from the rounds that they play.
    learning = False
    #: Whether two copies of the world on the same day may have different opponents.
    differs_by_copy = False

    def __init__(self, world: World, seat: slice) -> None:
        """Take charge of every agent in `world` but the user's, which the slice `seat` selects."""
        self._world = world
        self._seat = seat
        self._agents = np.delete(np.arange(world.game.n_agents), seat)

    def next_actions_with(self, seat_action: Floats) -> Floats:
        """Return the next joint actions (copies, agents, size): the opponents' and `seat_action`.

        `seat_action` is (copies, 1, the seat's size), and is padded with zeros.
        """
        joint = self.next_actions()
        joint[:, self._seat] = 0.0
        joint[:, self._seat, : seat_action.shape[-1]] = seat_action
        return joint

    def next_actions(self) -> Floats:
        """Return a new array (copies, agents, size) that holds the opponents' next actions.

        The seat's row is a placeholder. With fixed opponents, it is their profile's own row.
        """
        joint = np.zeros((self._world.copies, *self._world.dynamics.sets.shape[-2:]))
        self._write_next_actions(joint)
        return joint

    @abstractmethod
    def _write_next_actions(self, joint: Floats) -> None:
        """Write the opponents' next actions into `joint` (copies, agents, size), in place."""

    @abstractmethod
    def policy(self, day: Day) -> JointPolicy:
        """Return the policy that the opponents would follow on `day`, to score the seat against."""

    def _fixed_policy(self, strategies: Floats) -> JointPolicy:
        """Return a policy in which the opponents keep to their rows of `strategies`.

        `strategies` is (copies or 1, agents or 1, ...), where an axis of length 1 stands for all.
        """
        if strategies.shape[1] != 1:
            strategies = strategies[:, self._agents]
        return JointPolicy(np.arange(self._world.copies), fixed=[(self._agents, strategies)])

    def require_all_or_none_seeded(self, seeded_copies: int) -> None:
        """Raise InputError if the opponents learn, and a reset seeds some copies but not all.

        `seeded_copies` is the number of copies to which the reset gives a seed.
        """
        if self.learning and 0 < seeded_copies < self._world.copies:
            raise InputError("Learning opponents start afresh together. Seed every copy, or none.")

    def seed(self, seeds: Sequence[int], restart: bool) -> None:  # noqa: B027
        """Reseed the opponents from `seeds`, one for each copy. By default, do nothing.

        With `restart`, opponents that learn also forget what they have learned.
        """

    def begin(self) -> None:  # noqa: B027
        """Prepare the opponents for a new episode. By default, do nothing."""

    def learn(self, played: Round) -> None:  # noqa: B027
        """Update the opponents after the step that was just `played`. By default, do nothing."""

    def close(self) -> None:  # noqa: B027
        """Release any resources that the opponents hold. By default, do nothing."""


class _FixedOpponents(Opponents):
    """Opponents that follow a fixed `profile`, or each day's equilibrium if `profile` is None.

    `profile` is a joint action with a first axis for the copies. `current_day()` returns the `Day`
    of the world's next round.
    """

    #: The strategies that the dynamics were last given as the actions before an episode.
    _opening_strategies: Floats | None = None

    def __init__(
        self, world: World, seat: slice, current_day: Callable[[], Day], profile: Floats | None
    ) -> None:
        """Play every agent in `world` but the user's `seat`, by `profile` or else at equilibrium.

        `profile` is a joint action (copies or 1, agents, ...), or None for the equilibrium of
        `current_day()`, the day of the world's next round. The world's dynamics are told to show
        these strategies as the opponents' last actions when an episode begins.
        """
        super().__init__(world, seat)
        self._current_day = current_day
        self._profile = profile
        # The strategies in force, and the market's clock at the time when they were looked up.
        self._clock = world.market.clock
        self._strategies = self._equilibria(current_day()) if profile is None else profile
        self.begin()

    def _equilibria(self, day: Day) -> Floats:
        """Return each copy's equilibrium on `day`, as strategies (copies, agents or 1, ...).

        If all copies share one equilibrium, the first axis has length 1.
        """
        solutions: Sequence[Any] = day.solutions
        if all(solution is solutions[0] for solution in solutions):
            solutions = solutions[:1]
        actions = np.array([solution.actions for solution in solutions])
        return actions.reshape(len(solutions), -1, *self._world.game.strategy_shape)

    def policy(self, day: Day) -> JointPolicy:
        """Return a policy that keeps to the fixed profile, or else to the equilibrium of `day`."""
        return self._fixed_policy(self._equilibria(day) if self._profile is None else self._profile)

    def _current_strategies(self) -> Floats:
        """Return the fixed profile, or else the equilibrium of the next round's day.

        The result is (copies or 1, agents or 1, ...). It is cached until the market's clock moves.
        """
        clock = self._world.market.clock
        if self._profile is None and self._clock is not clock:
            self._strategies = self._equilibria(self._current_day())
            self._clock = clock
        return self._strategies

    def begin(self) -> None:
        """Tell the world's dynamics to open each episode as if the opponents had just played.

        Their fixed profile, or today's equilibrium, then counts as their last action in the first
        observation of a repeated game.
        """
        strategies = self._current_strategies()
        if strategies is not self._opening_strategies:
            self._world.dynamics.set_opening_actions(strategies, self._seat)
            self._opening_strategies = strategies

    def _write_next_actions(self, joint: Floats) -> None:
        """Fill `joint` (copies, agents, size) with the next step's actions, the seat's row too.

        They follow the fixed profile, or else today's equilibrium.
        """
        joint[:] = self._world.dynamics.actions_from_strategies(
            self._world.state, self._current_strategies()
        )


class _FrozenOpponents(Opponents):
    """Opponents that follow a frozen `policy`, which neither explores nor learns."""

    def __init__(self, world: World, seat: slice, policy: FrozenPolicy) -> None:
        """Play every agent in `world` but the user's `seat` by `policy`, which learns no more."""
        super().__init__(world, seat)
        self._frozen_policy = policy
        self.differs_by_copy = policy.differs_by_copy
        self._stepwise_policy = policy.joint_policy(world, self._agents, None)
        self._pending_actions: Floats | None = None

    def begin(self) -> None:
        """Discard any actions that were chosen but not played, as a new episode begins."""
        self._pending_actions = None

    def _write_next_actions(self, joint: Floats) -> None:
        """Fill `joint` (copies, agents, size) with the policy's actions for the next step.

        The actions are cached until they are played. A step that fails and is tried again thus does
        not call the policy twice, which would disturb any memory that it has.
        """
        if self._pending_actions is None:
            self._pending_actions = next_actions_of(self._stepwise_policy, self._world)
        joint[:] = self._pending_actions

    def learn(self, played: Round) -> None:
        """Discard the cached actions, which have now been `played`. Nothing is learned."""
        self._pending_actions = None

    def policy(self, day: Day) -> JointPolicy:
        """Return the frozen policy's `JointPolicy` for the opponents, at the prices of `day`."""
        return self._frozen_policy.joint_policy(self._world, self._agents, day.announced)


class _LearningOpponents(Opponents):
    """Opponents that each run the `learner` (a name or a class), with these `options`.

    They observe what the game shows, and none of the seat's extra observations.
    """

    learning = True
    differs_by_copy = True
    #: The last joint action that the current learners took part in, or None before their first.
    _last_actions: Floats | None = None

    def __init__(self, world: World, seat: slice, learner: Any, options: dict[str, Any]) -> None:
        """Build a learner for every agent in `world` but the user's `seat`, with the seed 0.

        `learner` is a learner's name or class, and `options` are its keyword options.
        """
        super().__init__(world, seat)
        self._learner = learner
        self._options = options
        self._view = replace(world.view, extra=0)
        self._pending_actions: Floats | None = None
        self._population: Any = None
        # Building the learners here refuses a wrong name at once, and not at the first reset.
        self.seed([0] * world.copies, restart=True)

    def seed(self, seeds: Sequence[int], restart: bool) -> None:
        """Give the learners new random numbers, from one of `seeds` for each copy.

        They keep what they have learned. But with `restart`, or if they have not played yet, they
        are replaced by new learners.
        """
        learner_seeds = [int(np.random.default_rng(seed).integers(2**62)) for seed in seeds]
        if not restart and self._last_actions is not None:
            self._population.reseed(learner_seeds)
            return

        # nash_agents builds on this package, so it is found as a plugin and never imported.
        plugin, *_ = entry_points(group="nash_env.opponents")
        self.close()
        make_population = plugin.load()
        self._population = make_population(
            self._learner, self._options, self._world, learner_seeds, self._agents, self._view
        )
        self._pending_actions = None
        self._last_actions = None

    def _observations(self) -> Floats:
        """Return the opponents' current observations without extras, (copies, opponents, size)."""
        return np.asarray(self._world.observe()[:, self._agents, : self._view.size])

    def _write_next_actions(self, joint: Floats) -> None:
        """Write the learners' proposed actions into their rows of `joint` (copies, agents, size).

        The actions are cached until they are played, so that trying a failed step again draws no
        new random numbers.
        """
        if self._pending_actions is None:
            if not self._view.constant:
                self._population.show_observations(self._observations())
            self._pending_actions = self._population.propose()
        joint[:, self._agents] = self._pending_actions

    def learn(self, played: Round) -> None:
        """Update the learners with their bills from the step just `played`.

        They are also told of any episode's end. The step's joint action is kept as the last one,
        and the cached next actions are discarded.
        """
        ending = played.ending
        if ending and not self._view.constant:
            ending = ending._replace(observations=self._observations())
        self._population.advance(played.bills[:, self._agents], ending)
        self._pending_actions = None
        self._last_actions = played.actions

    def policy(self, day: Day) -> JointPolicy:
        """Return a policy that repeats the opponents' last actions, to score the seat against.

        In a game with state or with prices by day, the last actions answered another situation. So
        there, return the learners' current strategies for `day` instead.
        """
        world = self._world
        if world.view.has_state or world.game.tariff.by_day:
            policy: JointPolicy = self._population.joint_policy(world, day.announced)
            return policy
        return self._fixed_policy(
            world.last_actions if self._last_actions is None else self._last_actions
        )

    def close(self) -> None:
        """Close the population of learners, if there is one, to release its resources."""
        if self._population is not None:
            self._population.close()


def make_opponents(
    world: World,
    evaluator: Evaluator,
    seat: int,
    opponents: str | type | JointAction | FrozenPolicy | Callable[[Any], Any] | None = None,
    opponent_options: Mapping[str, Any] | None = None,
) -> Opponents:
    """Return the opponents of the agent with the index `seat` in `world`.

    Args:
        evaluator: finds each day's equilibrium.
        opponents: "equilibrium", a learner's name or class, a policy, or a fixed joint action. None
            means the equilibrium, or the centres of the sets if no equilibrium is known.
        opponent_options: the options of that learner.
    """
    game = world.game
    seat_slice = slice(seat, seat + 1)
    is_named = isinstance(opponents, str | type)
    if is_named and opponents != "equilibrium" and game.n_agents > 1:
        return _LearningOpponents(world, seat_slice, opponents, dict(opponent_options or {}))
    if opponent_options:
        raise InputError("opponent_options are for opponents that learn. Name a learner.")

    if opponents is not None and not is_named:
        policy = as_frozen(opponents)
        if policy is not None:
            return _FrozenOpponents(world, seat_slice, policy)
        profile = _checked_profile(world, seat, opponents)
        return _FixedOpponents(world, seat_slice, evaluator.day, profile)

    if evaluator.scorers[0].equilibrium_of_day() is not None:
        return _FixedOpponents(world, seat_slice, evaluator.day, None)
    if is_named and game.n_agents > 1:
        raise InputError(
            f"No equilibrium of {game.name!r} is known, so opponents cannot play it. Give them a "
            'fixed joint action, or a learner such as "ippo".'
        )
    centres = np.array([draw.sets.centre for draw in world.games])
    return _FixedOpponents(world, seat_slice, evaluator.day, centres)


def _checked_profile(world: World, seat: int, profile: Any) -> Floats:
    """Return the user's joint action `profile`, projected onto the sets, as (copies, agents, ...).

    The first axis has length 1 if all copies of `world` play one game. Raise InputError if the
    action of any agent but `seat` lies outside its set by more than rounding.
    """
    games = world.games[:1] if world.dynamics.is_one_game else world.games
    profiles = []
    for game in games:
        joint = game.joint(profile)
        if joint.shape[1:] != game.strategy_shape:
            raise InputError(f"opponents must be one joint action, not shape {joint.shape}.")
        projected = game.project(joint)
        tolerance = _SET_TOLERANCE * (game.sets.high - game.sets.low).max()
        is_outside = np.abs(projected - joint) > tolerance
        outside_agents = set(np.nonzero(is_outside)[0].tolist()) - {seat}
        if outside_agents:
            raise InputError(
                f"The fixed action of {game.agent_name(min(outside_agents))} is not in its set. "
                "Give the profile in the game's units, or pass it through game.project."
            )
        profiles.append(projected)
    return np.array(profiles)
