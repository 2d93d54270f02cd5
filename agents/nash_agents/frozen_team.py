"""Turning a population into a policy that does not learn, to be scored or played against."""

import copy
from dataclasses import replace
from functools import partial

import numpy as np

from nash_agents.population import Population
from nash_env.core.frozen import TrainingObservations, bounds_and_centre, require_same_sets
from nash_env.core.scoring import ALL_AGENTS
from nash_env.core.trials import Actor, JointPolicy, Turn
from nash_env.core.world import World
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, Integers
from nash_env.observation import View


def frozen_policy(
    population: Population,
    sight: TrainingObservations,
    world: World,
    agents: Integers,
    announced: Floats | None,
) -> JointPolicy:
    """Return a policy that plays the population's strategies in `world`, and does not learn.

    Args:
        population: the trained learners.
        sight: the layout of the observations that the learners were trained on.
        world: where the policy will play. Raises InputError if the population does not fit it.
        agents: the numbers of the agents that the policy is to play.
        announced: each copy's announced prices, to score the policy, or None to play it step by
            step.
    """
    _require_fit(population, world, agents)
    sight.require_compatible(world)

    policy = population.joint_policy(world, announced)
    actors = policy.actors
    recalls_last_call = any(
        group.learner.remembers_last_observations for group in population.groups
    )
    if actors and world.view.has_state and (population.may_remember or recalls_last_call):
        policy = replace(policy, fixed=[], memoryless=False)
        actors = [(ALL_AGENTS, _CopyingActor(population, world))]

    converting_actors = [
        (actor_agents, partial(_act_on_converted_observations, actor, sight, world.view))
        for actor_agents, actor in actors
    ]
    return replace(policy, actors=converting_actors).restricted_to(agents, world.game.n_agents)


def _require_fit(population: Population, world: World, agents: Integers) -> None:
    """Raise InputError unless `population` can play all of `agents` in every copy of `world`.

    The population needs one seed, or one for each copy, and the same action sets as the world.
    """
    n_seeds = population.shape[0]
    if n_seeds not in (1, world.copies):
        raise InputError(
            f"This team has learners for each of {n_seeds} copies, and the environment has "
            f"{world.copies}. Use a vector of {n_seeds}, or a team that was made for one copy."
        )

    team_rosters = population.rosters if n_seeds > 1 else [population.rosters[0]] * world.copies
    for team_roster, world_roster in set(zip(team_rosters, world.dynamics.rosters, strict=True)):
        require_same_sets(bounds_and_centre(team_roster.stacked), world_roster.stacked)

    missing_agents = np.setdiff1d(agents, population.agents)
    if len(missing_agents):
        name = world.game.agent_name(missing_agents[0])
        raise InputError(
            f"This team was made for one seat, and does not play {name}. Make it for an "
            "environment of all agents."
        )


def _act_on_converted_observations(
    actor: Actor, sight: TrainingObservations, world_view: View, turn: Turn
) -> Floats:
    """Return the actions (rows, agents, dimension) that `actor` chooses in `turn`.

    The turn's observations follow `world_view`. They are first converted to the layout and the
    units that the actor was trained on, which `sight` describes.
    """
    return actor(sight.convert_turn(turn, world_view))


class _CopyingActor:
    """An actor that plays deep copies of a population whose learners remember past observations.

    Each copy has a separate memory, so that episodes do not disturb each other or the training.
    Learners that answer one observation at a time get a copy for each row of a turn.
    """

    def __init__(self, population: Population, world: World) -> None:
        """Store the `population` to play in `world`, and start with an empty list of its copies.

        Each episode that is played at the same time needs a deep copy. They are made on first use.
        """
        self._population = population
        self._world = world
        self._copied_policies: list[JointPolicy] = []
        self._copied_in_round = 0

    def __call__(self, turn: Turn) -> Floats:
        """Return the joint actions (rows, agents, dimension) for the observations in `turn`.

        Each row plays an episode of its own. The actions come from deep copies of the population,
        which are made as they are needed, and kept. They are replaced at the start of an episode if
        the population has learned since they were made.
        """
        population = self._population
        latest_round = population.groups[0].learner.round
        if turn.first and latest_round != self._copied_in_round:
            self._copied_policies = []
            self._copied_in_round = latest_round

        n_copies = len(turn.observations) // population.shape[0] if population.may_remember else 1
        while len(self._copied_policies) < n_copies:
            self._copied_policies.append(self._copy_population().joint_policy(self._world, None))

        actions = [
            policy.act(self._world.dynamics, Turn(observations, None, turn.first))
            for policy, observations in zip(
                self._copied_policies, np.split(turn.observations, n_copies), strict=False
            )
        ]
        return np.concatenate(actions)

    def _copy_population(self) -> Population:
        """Return a deep copy of the population that this actor plays.

        If it cannot be copied, return the original itself as long as the actor holds no copies, and
        otherwise raise InputError.
        """
        try:
            return copy.deepcopy(self._population)
        except (TypeError, RuntimeError, copy.Error) as error:
            if not self._copied_policies:
                return self._population
            raise InputError(
                "This team may remember an episode, so each copy of the game needs a copy of it, "
                f"and copy.deepcopy fails: {error} Use one copy, or give your class a __deepcopy__."
            ) from error
