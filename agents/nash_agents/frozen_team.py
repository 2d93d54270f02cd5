"""A population as a policy that learns no more, in any world that it fits."""

import copy
from dataclasses import replace
from functools import partial

import numpy as np

from nash_agents.population import Population
from nash_env.core.frozen import Sight, outline, require_same_sets
from nash_env.core.scoring import ALL_AGENTS
from nash_env.core.trials import Actor, JointPolicy, Turn
from nash_env.core.world import World
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, Integers
from nash_env.observation import View


def frozen_policy(
    population: Population, sight: Sight, world: World, agents: Integers, announced: Floats | None
) -> JointPolicy:
    """Return what `FrozenPolicy.joint_policy` does, for a `population` that had this `sight`."""
    _require_fit(population, world, agents)
    sight.require_fit(world)
    policy = population.policy(world, announced)
    actors = policy.actors
    recalls = any(group.learner.recalls_questions for group in population.groups)
    if actors and world.view.has_state and (population.may_remember or recalls):
        policy = replace(policy, fixed=[], memoryless=False)
        actors = [(ALL_AGENTS, _WithOwnMemory(population, world))]
    adapted = [(played, partial(_adapted, actor, sight, world.view)) for played, actor in actors]
    return replace(policy, actors=adapted).only(agents, world.game.n_agents)


def _require_fit(population: Population, world: World, agents: Integers) -> None:
    """Refuse a `world` in which the `population` has no strategy for some of these `agents`."""
    seeds = population.shape[0]
    if seeds not in (1, world.copies):
        raise InputError(
            f"This team has learners for each of {seeds} copies, and the environment has "
            f"{world.copies}. Use a vector of {seeds}, or a team that was made for one copy."
        )
    own_rosters = population.rosters if seeds > 1 else [population.rosters[0]] * world.copies
    for own, offered in set(zip(own_rosters, world.dynamics.rosters, strict=True)):
        require_same_sets(outline(own.stacked), offered.stacked)
    if len(missing := np.setdiff1d(agents, population.agents)):
        name = world.game.agent_name(missing[0])
        raise InputError(
            f"This team was made for one seat, and does not play {name}. Make it for an "
            "environment of all agents."
        )


def _adapted(actor: Actor, sight: Sight, shown: View, turn: Turn) -> Floats:
    return actor(sight.adapted(turn, shown))


class _WithOwnMemory:
    """Plays copies of a population that has a memory, so that no other episode disturbs theirs.

    Learners that answer one observation at a time get a copy for each row of a turn.
    """

    def __init__(self, population: Population, world: World) -> None:
        self._population, self._world = population, world
        self._copies: list[JointPolicy] = []
        self._copied_in_round = 0

    def __call__(self, turn: Turn) -> Floats:
        population, dynamics = self._population, self._world.dynamics
        latest_round = population.groups[0].learner.round
        if turn.first and latest_round != self._copied_in_round:  # it has learned since
            self._copies, self._copied_in_round = [], latest_round
        count = len(turn.observations) // population.shape[0] if population.may_remember else 1
        while len(self._copies) < count:
            self._copies.append(self._copy().policy(self._world, None))
        actions = [
            policy.act(dynamics, Turn(observations, None, turn.first))
            for policy, observations in zip(
                self._copies, np.split(turn.observations, count), strict=False
            )
        ]
        return np.concatenate(actions)

    def _copy(self) -> Population:
        """Return a copy of the population. If none can be made, it plays one row itself."""
        try:
            return copy.deepcopy(self._population)
        except (TypeError, RuntimeError, copy.Error) as error:
            if not self._copies:
                return self._population
            raise InputError(
                "This team may remember an episode, so each copy of the game needs a copy of it, "
                f"and copy.deepcopy fails: {error} Use one copy, or give your class a __deepcopy__."
            ) from error
