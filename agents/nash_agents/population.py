"""The learners that play a world's agents. A team, a seat's opponents and a match each hold one."""

import math
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np

from nash_agents.learners.base import Adapter, DivergenceError, Learner, Seats
from nash_agents.registry import LearnerLike, Recipe, find_learner, sides_of
from nash_env.core.trials import Actor, Agents, JointPolicy, Turn
from nash_env.core.world import World
from nash_env.errors import InputError
from nash_env.nights.dynamics import NightsDynamics
from nash_env.numerics.arrays import Floats, Integers
from nash_env.numerics.generators import LEARNER, generator
from nash_env.observation import Ending, View
from nash_env.sets.stacking import Roster

#: A larger game is played in groups of about this many coordinates, which stay in the cache.
_GROUP = 2**17
Result = TypeVar("Result")


@dataclass(frozen=True)
class Group:
    """Some agents, by their places in the population, and the learner that plays for them."""

    places: slice | Integers
    learner: Learner
    stream: tuple[int, ...]
    side: int

    def write(self, actions: Floats, joint: Floats) -> None:
        joint[..., self.places, : actions.shape[-1]] = actions

    def checked(self, actions: Floats) -> Floats:
        if np.shape(actions) != self.learner.sets.shape:
            raise InputError(f"It gave shape {np.shape(actions)}, not {self.learner.sets.shape}.")
        return actions

    def respond(self, observations: Floats | None) -> Floats:
        """Return the strategies (M, S, n, a) for M `observations`, or with None for the last."""
        if observations is None or self.learner.view.constant:
            return self.checked(self.learner.strategy)[None]
        actions = self.learner.respond_many(observations)
        self.checked(actions[0])
        return actions


class Population:
    """Learners for n of a game's agents, in S copies of it, one for each seed.

    All that crosses is actions one way, and each agent's own bill and observation the other.

    Attributes:
        groups: the learners, each for some of the agents.
        sides: the one or two recipes that they were built from.
        agents: the agents' numbers in the game, (n,).
        rosters: for each seed, the sets of all the game's agents.
        view: what the agents observe.
        shape: that of their actions, (S, n, a).
    """

    def __init__(
        self,
        groups: Sequence[Group],
        sides: Sequence[Recipe],
        agents: Integers,
        rosters: Sequence[Roster],
        view: View,
    ) -> None:
        self.groups, self.sides, self.agents = groups, sides, agents
        self.rosters, self.view = rosters, view
        self.shape = len(rosters), len(agents), rosters[0].stacked.dimension
        self._threaded = _is_worth_a_thread(len(groups), sides)
        self._joint = np.zeros(self.shape)

    @property
    def distinct_rosters(self) -> Sequence[Roster]:
        """The `rosters`, or the first alone if all seeds play one game."""
        is_one_game = all(roster is self.rosters[0] for roster in self.rosters)
        return self.rosters[:1] if is_one_game else self.rosters

    def _each(self, work: Callable[[Group], None]) -> None:
        _map(work, self.groups, self._threaded)

    def look(self, observations: Floats) -> None:
        """Take in the observations (S, n, k) of the coming step. A constant needs no look."""
        for group in self.groups:
            group.learner.look(observations[:, group.places].copy())

    def observed(self) -> Floats:
        """Return the observations (S, n, k) that they last took in."""
        observations = np.empty((*self.shape[:2], self.view.size))
        for group in self.groups:
            observations[:, group.places] = group.learner.observed()
        return observations

    def propose(self) -> Floats:
        """The actions (S, n, a) of the coming step, in an array that the next call may reuse."""
        first = self.groups[0]
        if len(self.groups) == 1 and first.learner.sets.shape == self.shape:
            return np.ascontiguousarray(first.checked(first.learner.propose()), np.float64)
        self._each(lambda g: g.write(g.checked(g.learner.propose()), self._joint))
        return self._joint

    def advance(self, bills: Floats, ending: Ending | None = None) -> None:
        """Let each agent learn from its own of the bills (S, n)."""
        if len(self.groups) == 1:
            self.groups[0].learner.end_step(bills[..., None], ending)
            return

        def advance(group: Group) -> None:
            own = ending
            if ending and ending.observations is not None:
                own = ending._replace(observations=ending.observations[:, group.places])
            group.learner.end_step(bills[:, group.places, None], own)

        self._each(advance)

    def respond(self, observations: Floats | None = None) -> Floats:
        """Return the strategies (M, S, n, a) for M `observations`, or for the last. None learns."""
        joint = np.zeros((1 if observations is None else len(observations), *self.shape))
        for group in self.groups:
            own = None if observations is None else observations[:, :, group.places]
            group.write(group.respond(own), joint)
        return joint

    def policy(self, world: World, announced: Floats | None) -> JointPolicy:
        """Return what they would do in each copy of `world`. One seed may stand for all copies.

        To score them, pass the prices that are `announced`, at which some can tell their whole
        strategy without playing. To play them step by step, pass None.
        """
        seeds, cases = self.shape[0], None
        is_one_day = announced is not None and (
            seeds == world.copies or (world.dynamics.alike and (announced == announced[0]).all())
        )
        if is_one_day and isinstance(world.dynamics, NightsDynamics):
            cases = world.dynamics.cases[:seeds]
        actors: list[tuple[Agents, Actor]] = []
        fixed: list[tuple[Agents, Floats]] = []
        for group in self.groups:
            agents = as_slice(self.agents[group.places])
            strategies = None
            if cases is not None and announced is not None:
                strategies = group.learner.whole_strategies(cases, announced[:seeds])
            if strategies is None:
                actors.append((agents, partial(self._act, group, agents)))
            else:
                fixed.append((agents, strategies))
        copies = np.arange(world.copies)
        if self.may_remember:
            return JointPolicy(copies, actors, fixed, rows=world.copies)  # an episode at a time
        return JointPolicy(copies, actors, fixed, memoryless=is_one_day)

    @property
    def may_remember(self) -> bool:
        """Whether a learner answers one observation at a time, and so may recall earlier ones."""
        return any(
            group.learner.learns and type(group.learner).respond_many is Learner.respond_many
            for group in self.groups
        )

    def _act(self, group: Group, agents: Agents, turn: Turn) -> Floats:
        own = turn.observations[:, agents, : self.view.size]
        actions = group.respond(own.reshape(-1, self.shape[0], *own.shape[1:]))
        if not np.isfinite(actions).all():
            raise DivergenceError("It diverged: its strategy is not finite.")
        if not group.learner.sets.nearly_contains(actions).all():
            raise DivergenceError("Its strategy lies outside its action set.")
        return actions.reshape(-1, *actions.shape[2:])

    def reseed(self, seeds: Sequence[int]) -> None:
        """Keep what was learned, and draw other random numbers from now on."""
        for group in self.groups:
            for row, seed in enumerate(seeds):
                group.learner.random.replace(row, generator(seed, *group.stream))

    def close(self) -> None:
        for group in self.groups:
            group.learner.close()


def populate(
    world: World,
    sides: Sequence[Recipe],
    seeds: Sequence[int],
    agents: Integers | None = None,
    view: View | None = None,
    purpose: tuple[int, ...] = (LEARNER,),
) -> Population:
    """Build learners for `agents` (by default all) in the first copies of `world`, one per seed.

    Each is given its own set alone. With two `sides`, even agents play the first.
    """
    rosters = world.dynamics.rosters[: len(seeds)]
    numbers = np.arange(len(rosters[0])) if agents is None else agents
    view = view or world.view
    sides = [with_joint_start(side, world) for side in sides]
    parts = list(_split(sides, numbers, rosters, view))

    def build(part: tuple[int, Integers, int]) -> Group:
        side, places, first = part
        key = (side, first) if first else (side,) if side or purpose else ()
        generators = [generator(seed, *purpose, *key) for seed in seeds]
        learner = build_learner(sides[side], rosters, numbers[places], generators, view)
        if learner.waits_for_episodes and not world.max_cycles:
            raise InputError("It trains when an episode ends, and here none ever does.")
        return Group(as_slice(places), learner, (*purpose, *key), side)

    groups = _map(build, parts, _is_worth_a_thread(len(parts), sides))
    return Population(groups, sides, numbers, rosters, view)


def build_learner(
    recipe: Recipe,
    rosters: Sequence[Roster],
    agents: Integers,
    generators: Sequence[np.random.Generator],
    view: View,
) -> Learner:
    """Build one learner for these `agents` of a game whose sets are, for each seed, `rosters`."""
    seats = Seats(agents, *rosters[0].stacked.shape)
    return recipe.build([subset(roster, agents) for roster in rosters], generators, seats, view)


def _split(
    sides: Sequence[Recipe], agents: Integers, rosters: Sequence[Roster], view: View
) -> Iterator[tuple[int, Integers, int]]:
    """Yield each group's side, its places among `agents`, and how many of its side precede it."""
    d = rosters[0].stacked.dimension
    for side, recipe in enumerate(sides):
        own = np.flatnonzero(agents % len(sides) == side)
        recipe.require_memory(len(rosters) * len(own), d, view)
        size = len(agents)
        if recipe.rule.batches and len(own) * d > _GROUP:  # as many for each of two threads
            size = math.ceil(len(own) / (2 * math.ceil(len(own) * d / (2 * _GROUP))))
        for first in range(0, len(own), size):
            yield side, own[first : first + size], first


def _is_worth_a_thread(groups: int, sides: Sequence[Recipe]) -> bool:
    """Tell whether the game is so large that it was split. Its groups then use a second core."""
    return groups > len(sides) and all(side.rule.batches for side in sides)


def _map(work: Callable[[Any], Result], items: Sequence[Any], threaded: bool) -> list[Result]:
    """Return the `work` done on each of `items`, on two threads if it is `threaded`."""
    if not threaded:
        return list(map(work, items))
    results: list[Any] = [None] * len(items)

    def half(first: int) -> None:
        with np.errstate(all="ignore"):
            results[first::2] = map(work, items[first::2])

    other = _helper(os.getpid()).submit(half, 1)
    try:
        half(0)
    finally:
        wait([other])
    other.result()
    return results


@cache
def _helper(process: int) -> ThreadPoolExecutor:
    """One thread for good, since memory is reused only by the thread that took it."""
    return ThreadPoolExecutor(1)


def as_slice(numbers: Integers) -> slice | Integers:
    """Evenly spaced numbers index without a copy."""
    step = int(numbers[1] - numbers[0]) if len(numbers) > 1 else 1
    even = (np.diff(numbers) == step).all()
    return slice(int(numbers[0]), int(numbers[-1]) + 1, step) if even else numbers


def subset(roster: Roster, numbers: Integers) -> Roster:
    """Return the sets of the agents with these `numbers`."""
    if len(numbers) == len(roster):
        return roster
    if isinstance(some := as_slice(numbers), slice):
        return roster[some]
    return Roster([roster[number] for number in numbers.tolist()])


def with_joint_start(recipe: Recipe, world: World) -> Recipe:
    """A `start` that is a joint action in any spelling becomes (N, d), which `build` shares out."""
    game, n, start = world.game, world.game.n_agents, recipe.options.get("start")
    by_agent = (
        isinstance(start, list | tuple | np.ndarray) and np.iterable(start) and len(start) == n
    )
    ragged = by_agent and game.ragged and np.ndim(start[0]) == 1  # type: ignore[index]
    joint = isinstance(start, Mapping) or ragged or (by_agent and game.dimension == 1)
    if not joint or world.view.has_state or issubclass(recipe.rule, Adapter):
        return recipe
    return recipe.with_options({"start": game.joint(start)})  # type: ignore[arg-type]


def recipes_of(learner: LearnerLike, options: Mapping[str, Any]) -> list[Recipe]:
    """The one or two sides of a name, each with these options."""
    return [find_learner(side).with_options(options) for side in sides_of(learner)]


def _learns_from_whole_nights(side: Recipe, view: View) -> bool:
    is_fixed_rule = side.rule.charges or not side.rule.learns
    return side.rule.needs_nights or (side.plans_nights(view) and not is_fixed_rule)


def opponents(
    learner: LearnerLike,
    options: Mapping[str, Any],
    world: World,
    seeds: Sequence[int],
    agents: Integers,
    view: View,
) -> Population:
    """The learning opponents of a seat environment, which finds this through an entry point."""
    sides = recipes_of(learner, options)
    is_cut = any(limit and limit < view.steps for limit in (world.max_cycles, world.time_limit))
    if is_cut and any(_learns_from_whole_nights(side, view) for side in sides):
        warnings.warn(
            f"max_cycles or max_episode_steps cuts each night of {view.steps} periods short, and "
            "opponents that learn from whole nights will never learn. Leave it out.",
            stacklevel=2,
        )
    return populate(world, sides, seeds, agents, view, purpose=())
