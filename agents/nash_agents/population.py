"""`Population`: the batched learners that play some or all of a world's agents.

A team, a seat's learning opponents and a run of a comparison each hold one population.
"""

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
from nash_agents.registry import LearnerLike, Recipe, find_learner, split_head_to_head
from nash_env.core.trials import Actor, Agents, JointPolicy, Turn
from nash_env.core.world import World
from nash_env.errors import InputError
from nash_env.nights.dynamics import NightsDynamics
from nash_env.numerics.arrays import Floats, Integers
from nash_env.numerics.generators import LEARNER, make_generator
from nash_env.observation import Ending, View
from nash_env.sets.stacking import AgentSets

#: A larger game is played in groups of about this many coordinates, which stay in the cache.
_GROUP_COORDINATES = 2**17
Result = TypeVar("Result")


@dataclass(frozen=True)
class Group:
    """Some of a population's agents, and the one batched learner that plays them.

    Attributes:
        places: the agents' positions along the population's axis of agents.
        learner: the learner that plays them.
        stream: the key that, with a seed, determines the learner's random numbers.
        side: the index of the learner's recipe in `Population.sides`.
    """

    places: slice | Integers
    learner: Learner
    stream: tuple[int, ...]
    side: int

    def write(self, actions: Floats, joint: Floats) -> None:
        """Write this group's `actions` (..., its agents, dimension) into `joint`, in place.

        `joint` is (..., all the population's agents, largest dimension). Other entries are kept.
        """
        joint[..., self.places, : actions.shape[-1]] = actions

    def check_shape(self, actions: Floats) -> Floats:
        """Return `actions` unchanged, or raise InputError if not (seeds, agents, dimension)."""
        if np.shape(actions) != self.learner.sets.shape:
            raise InputError(
                f"The learner gave shape {np.shape(actions)}, not {self.learner.sets.shape}. Its "
                "actions and its strategy must have the shape (seeds, agents, dimension)."
            )
        return actions

    def respond(self, observations: Floats | None) -> Floats:
        """Return the strategies (M, seeds, agents, dimension) for M sets of `observations`.

        The observations are (M, seeds, agents, size). If they are None, or the view is constant,
        M is 1 and the result is the learner's current strategy. Nothing is learned.
        """
        if observations is None or self.learner.view.constant:
            return self.check_shape(self.learner.strategy)[None]
        actions = self.learner.respond_many(observations)
        self.check_shape(actions[0])
        return actions


class Population:
    """Learners for some or all of a game's agents, in one copy of the game for each seed.

    The learners give actions, and each agent gets back only its own bill and observation.

    Attributes:
        groups: the learners, each with the agents that it plays.
        sides: the one or two recipes that the learners were built from.
        agents: the agents' numbers in the game.
        rosters: for each seed, the action sets of all the game's agents.
        view: the layout of the agents' observations.
        shape: the shape of the population's actions, (seeds, agents, dimension).
    """

    def __init__(
        self,
        groups: Sequence[Group],
        sides: Sequence[Recipe],
        agents: Integers,
        rosters: Sequence[AgentSets],
        view: View,
    ) -> None:
        """Store learners that are already built.

        Args:
            groups: the learners, each with the positions within `agents` that it plays.
            sides: the one or two recipes that the learners were built from.
            agents: the numbers, in the game, of the agents that the population plays.
            rosters: for each seed, the action sets of all the game's agents.
            view: the layout of the agents' observations.
        """
        self.groups = groups
        self.sides = sides
        self.agents = agents
        self.rosters = rosters
        self.view = view
        self.shape = len(rosters), len(agents), rosters[0].stacked.dimension
        self._threaded = _is_worth_a_thread(len(groups), sides)
        self._joint_actions = np.zeros(self.shape)

    @property
    def distinct_rosters(self) -> Sequence[AgentSets]:
        """The action sets for each seed, or only for the first if all seeds play one game."""
        is_one_game = all(roster is self.rosters[0] for roster in self.rosters)
        return self.rosters[:1] if is_one_game else self.rosters

    def _for_each_group(self, function: Callable[[Group], None]) -> None:
        """Call `function` on every group, using two threads in a large game."""
        _map(function, self.groups, self._threaded)

    def show_observations(self, observations: Floats) -> None:
        """Show each learner its agents' `observations` (seeds, agents, size) for the coming step.

        If the view is constant, this call is not needed.
        """
        for group in self.groups:
            group.learner.look(observations[:, group.places].copy())

    def observed(self) -> Floats:
        """Return the observations (seeds, agents, size) that the learners were last shown."""
        observations = np.empty((*self.shape[:2], self.view.size))
        for group in self.groups:
            observations[:, group.places] = group.learner.observed()
        return observations

    def propose(self) -> Floats:
        """Ask the learners for the coming step's actions, (seeds, agents, dimension).

        The next call may overwrite the array that is returned.
        """
        first = self.groups[0]
        if len(self.groups) == 1 and first.learner.sets.shape == self.shape:
            return np.ascontiguousarray(first.check_shape(first.learner.propose()), np.float64)

        def propose_group(group: Group) -> None:
            """Ask the learner of `group` for its actions, and write them into `_joint_actions`."""
            group.write(group.check_shape(group.learner.propose()), self._joint_actions)

        self._for_each_group(propose_group)
        return self._joint_actions

    def advance(self, bills: Floats, ending: Ending | None = None) -> None:
        """Let each agent learn from its entry of `bills` (seeds, agents), and end the step.

        `ending` says which seeds' episodes ended in this step, and is None if none did.
        """
        if len(self.groups) == 1:
            self.groups[0].learner.end_step(bills[..., None], ending)
            return

        def advance_group(group: Group) -> None:
            """Let the learner of `group` learn from its agents' part of `bills` and `ending`."""
            group_ending = ending
            if ending and ending.observations is not None:
                group_ending = ending._replace(observations=ending.observations[:, group.places])
            group.learner.end_step(bills[:, group.places, None], group_ending)

        self._for_each_group(advance_group)

    def respond(self, observations: Floats | None = None) -> Floats:
        """Return the strategies (M, seeds, agents, dimension) for M sets of `observations`.

        The observations are (M, seeds, agents, size). With None, M is 1 and the strategies are for
        the last observations shown. Nothing is learned.
        """
        joint = np.zeros((1 if observations is None else len(observations), *self.shape))
        for group in self.groups:
            group_observations = None if observations is None else observations[:, :, group.places]
            group.write(group.respond(group_observations), joint)
        return joint

    def joint_policy(self, world: World, announced: Floats | None) -> JointPolicy:
        """Return a policy that plays the learners' strategies in each copy of `world`.

        It neither explores nor learns. A population with one seed plays all copies.

        To score the policy, pass each copy's `announced` prices, at which some learners can give
        their whole strategy without playing. To play it step by step, pass None.
        """
        n_seeds = self.shape[0]
        one_day_per_seed = announced is not None and (
            n_seeds == world.copies
            or (world.dynamics.is_one_game and (announced == announced[0]).all())
        )
        cases = None
        if one_day_per_seed and isinstance(world.dynamics, NightsDynamics):
            cases = world.dynamics.cases[:n_seeds]

        actors: list[tuple[Agents, Actor]] = []
        fixed: list[tuple[Agents, Floats]] = []
        for group in self.groups:
            agents = as_slice(self.agents[group.places])
            strategies = None
            if cases is not None and announced is not None:
                strategies = group.learner.whole_strategies(cases, announced[:n_seeds])
            if strategies is None:
                actors.append((agents, partial(self._play_strategies, group, agents)))
            else:
                fixed.append((agents, strategies))

        copies = np.arange(world.copies)
        if self.may_remember:  # Each copy must then play one episode at a time.
            return JointPolicy(copies, actors, fixed, rows=world.copies)
        return JointPolicy(copies, actors, fixed, memoryless=one_day_per_seed)

    @property
    def may_remember(self) -> bool:
        """Whether some learner's strategy might depend on observations that it answered before.

        This is assumed of any that learns and has no `respond_many` of its own for whole batches.
        """
        return any(
            group.learner.learns and type(group.learner).respond_many is Learner.respond_many
            for group in self.groups
        )

    def _play_strategies(self, group: Group, agents: Agents, turn: Turn) -> Floats:
        """Return the strategies (rows, agents, dimension) of `group` for a turn's observations.

        `agents` are the group's numbers in the game. With nothing to observe, the result has one
        row for each seed. Raises DivergenceError if a strategy is not finite, or outside its set.
        """
        observations = turn.observations[:, agents, : self.view.size]
        actions = group.respond(observations.reshape(-1, self.shape[0], *observations.shape[1:]))
        if not np.isfinite(actions).all():
            raise DivergenceError(
                "The learner diverged: its strategy is not finite. Try a smaller step size."
            )
        if not group.learner.sets.nearly_contains(actions).all():
            raise DivergenceError(
                "The learner's strategy lies outside its action set. Project the strategy onto "
                "the set before returning it."
            )
        return actions.reshape(-1, *actions.shape[2:])

    def reseed(self, seeds: Sequence[int]) -> None:
        """Restart the learners' random generators from `seeds`, one for each copy of the game.

        What the learners have learned is kept.
        """
        for group in self.groups:
            for row, seed in enumerate(seeds):
                group.learner.random.set_state(row, make_generator(seed, *group.stream))

    def close(self) -> None:
        """Release what the learners hold, such as the training loops of RL baselines."""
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
    """Build and return a population of new learners, in which each agent knows only its own set.

    Args:
        world: the learners are for its first copies, one copy for each of `seeds`.
        sides: one recipe, or two, of which even agents play the first and odd agents the second.
        seeds: the seeds of the learners' random numbers.
        agents: the numbers of the agents to play. By default, all.
        view: the layout of the observations. By default, the world's.
        purpose: a key that keeps these random numbers apart from others with the same seed.
    """
    rosters = world.dynamics.rosters[: len(seeds)]
    agent_numbers = np.arange(len(rosters[0])) if agents is None else agents
    view = view or world.view
    sides = [with_joint_start(side, world) for side in sides]
    group_plans = list(_split_into_groups(sides, agent_numbers, rosters, view))

    def build_group(plan: tuple[int, Integers, int]) -> Group:
        """Return a group with a newly built learner for some of the population's agents.

        `plan` holds the index of its recipe in `sides`, its agents' positions in the population,
        and how many agents of the same recipe come before them.
        """
        side, places, offset = plan
        if offset:
            stream = (*purpose, side, offset)
        elif side or purpose:
            stream = (*purpose, side)
        else:
            stream = ()
        generators = [make_generator(seed, *stream) for seed in seeds]

        learner = build_learner(sides[side], rosters, agent_numbers[places], generators, view)
        if learner.waits_for_episodes and not world.max_cycles:
            raise InputError(
                "This learner trains when an episode ends, and here none ever does. Count its "
                "train_freq in steps."
            )
        return Group(as_slice(places), learner, stream, side)

    groups = _map(build_group, group_plans, _is_worth_a_thread(len(group_plans), sides))
    return Population(groups, sides, agent_numbers, rosters, view)


def build_learner(
    recipe: Recipe,
    rosters: Sequence[AgentSets],
    agents: Integers,
    generators: Sequence[np.random.Generator],
    view: View,
) -> Learner:
    """Return one new batched learner from `recipe`, for the agents with the numbers `agents`.

    For each seed, `rosters` has the action sets of all the game's agents, and `generators` has the
    learner's generator. `view` is the layout of the observations.
    """
    seats = Seats(agents, *rosters[0].stacked.shape)
    return recipe.build([subset(roster, agents) for roster in rosters], generators, seats, view)


def _split_into_groups(
    sides: Sequence[Recipe], agents: Integers, rosters: Sequence[AgentSets], view: View
) -> Iterator[tuple[int, Integers, int]]:
    """Divide the agent numbers `agents` into groups, each to be played by one batched learner.

    Agent i plays the recipe `sides[i % len(sides)]`. A side is one group, or several if it is too
    big for the processor's cache. `rosters` has each seed's action sets, and `view` is the layout
    of the observations. Raises InputError if a side's learners would not fit in memory.

    Yields, for each group, the index of its recipe in `sides`, its positions within `agents`, and
    how many agents of the same side come before it.
    """
    dimension = rosters[0].stacked.dimension
    for side, recipe in enumerate(sides):
        places = np.flatnonzero(agents % len(sides) == side)
        recipe.require_memory(len(rosters) * len(places), dimension, view)

        group_size = len(agents)
        coordinates = len(places) * dimension
        if recipe.rule.batches and coordinates > _GROUP_COORDINATES:
            # An even number of groups gives each of the two threads the same work.
            n_groups = 2 * math.ceil(coordinates / (2 * _GROUP_COORDINATES))
            group_size = math.ceil(len(places) / n_groups)
        for offset in range(0, len(places), group_size):
            yield side, places[offset : offset + group_size], offset


def _is_worth_a_thread(n_groups: int, sides: Sequence[Recipe]) -> bool:
    """Return whether `n_groups` groups of learners, built from `sides`, should use two threads.

    They should if there are more groups than recipes, and every recipe's class sets `batches`.
    """
    return n_groups > len(sides) and all(side.rule.batches for side in sides)


def _map(function: Callable[[Any], Result], items: Sequence[Any], threaded: bool) -> list[Result]:
    """Return `function(item)` for each of `items`, in order, using two threads if `threaded`."""
    if not threaded:
        return list(map(function, items))
    results: list[Any] = [None] * len(items)

    def map_half(first: int) -> None:
        """Set every second entry of `results`, from index `first`, to `function` of its item.

        NumPy's floating-point warnings are off meanwhile.
        """
        with np.errstate(all="ignore"):
            results[first::2] = map(function, items[first::2])

    odd_half = _second_thread(os.getpid()).submit(map_half, 1)
    try:
        map_half(0)
    finally:
        wait([odd_half])
    odd_half.result()
    return results


@cache
def _second_thread(process_id: int) -> ThreadPoolExecutor:
    """Return an executor with one thread, the same on every call with this `process_id`.

    The thread is kept because freed memory is reused only by the thread that allocated it. A forked
    process inherits no threads, so it needs a new executor.
    """
    return ThreadPoolExecutor(1)


def as_slice(indices: Integers) -> slice | Integers:
    """Return rising `indices` as a slice if they are evenly spaced, and otherwise unchanged.

    Indexing with a slice makes no copy.
    """
    step = int(indices[1] - indices[0]) if len(indices) > 1 else 1
    evenly_spaced = (np.diff(indices) == step).all()
    return slice(int(indices[0]), int(indices[-1]) + 1, step) if evenly_spaced else indices


def subset(roster: AgentSets, agents: Integers) -> AgentSets:
    """Return the action sets in `roster` of the agents with the numbers `agents`."""
    if len(agents) == len(roster):
        return roster
    selection = as_slice(agents)
    if isinstance(selection, slice):
        return roster[selection]
    return AgentSets([roster[agent] for agent in agents.tolist()])


def with_joint_start(recipe: Recipe, world: World) -> Recipe:
    """Return `recipe` with its option `start` as an array (agents, dimension), if that is joint.

    A user may give a start for all agents as a dict by agent, as rows of unequal length, or as one
    number for each agent. `Recipe.build` shares out only the array. The recipe is returned
    unchanged for any other start, in a game with state, and for an `Adapter`.
    """
    game = world.game
    start: Any = recipe.options.get("start")
    has_entry_per_agent = (
        isinstance(start, list | tuple | np.ndarray)
        and np.iterable(start)
        and len(start) == game.n_agents
    )
    is_ragged = has_entry_per_agent and game.ragged and np.ndim(start[0]) == 1
    is_joint = (
        isinstance(start, Mapping) or is_ragged or (has_entry_per_agent and game.dimension == 1)
    )
    if not is_joint or world.view.has_state or issubclass(recipe.rule, Adapter):
        return recipe
    return recipe.with_options({"start": game.joint(start)})


def recipes_of(learner: LearnerLike, options: Mapping[str, Any]) -> list[Recipe]:
    """Return the recipe of `learner`, or both recipes of "a+b", each with `options` applied."""
    return [find_learner(side).with_options(options) for side in split_head_to_head(learner)]


def _learns_from_whole_nights(side: Recipe, view: View) -> bool:
    """Return whether the learner of the recipe `side` updates only after a full night.

    `view` is the layout of the observations in the game that it would play.
    """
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
    """Return a new population of `learner`, with `options`, to play against a user's one agent.

    It plays the agents with the numbers `agents`, with one of `seeds` for each copy of `world`, and
    observations laid out as `view`. Warns if a step limit would keep it from learning. `nash_env`
    finds this function through an entry point.
    """
    sides = recipes_of(learner, options)
    step_limits = world.max_cycles, world.time_limit
    is_cut_short = any(limit and limit < view.steps for limit in step_limits)
    if is_cut_short and any(_learns_from_whole_nights(side, view) for side in sides):
        warnings.warn(
            f"max_cycles or max_episode_steps cuts each night of {view.steps} periods short, and "
            "opponents that learn from whole nights will never learn. Leave it out.",
            stacklevel=2,
        )
    return populate(world, sides, seeds, agents, view, purpose=())
