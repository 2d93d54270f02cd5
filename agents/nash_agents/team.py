"""`Team`, which runs batched learners for all agents of an environment, and `make_team`."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from gymnasium.vector import AutoresetMode

from nash_agents import saving, team_file
from nash_agents.frozen_team import frozen_policy
from nash_agents.joining import in_learner_units, inspect_env, rewrites_observations
from nash_agents.population import Population, populate, recipes_of, subset
from nash_agents.registry import LearnerLike, name_of
from nash_agents.state import damaged_file_error
from nash_agents.team_arrays import Layout
from nash_env.core.codec import Codec
from nash_env.core.frozen import FrozenPolicy, TrainingObservations
from nash_env.core.repeated import EXTRAS
from nash_env.core.trials import JointPolicy
from nash_env.core.world import World
from nash_env.envs.vector import GameVectorEnv
from nash_env.errors import InputError, OrderError, require_known
from nash_env.numerics.arrays import Floats, Integers, as_count
from nash_env.observation import Ending
from nash_env.sets.stacking import ChargingAgentSets, stack
from nash_env.system.storage import PathLike


class Team(FrozenPolicy):
    """A `Policy` for all agents at once. Each agent learns from its own reward.

    It takes and gives dicts by agent, or a vector's arrays. `evaluate`, `monitor` and a seat's
    `opponents` take the team itself, which there plays its strategy and does not learn.

    >>> import nash_env
    >>> make_team("adaptive+cala", nash_env.parallel_env())
    Team('adaptive+cala', agents=10, actions='normalized')
    """

    def __init__(
        self,
        population: Population,
        name: str,
        agent_names: Sequence[str],
        actions: str = "normalized",
        extras: Sequence[str] = (),
        for_vector: bool = False,
        is_seat: bool = False,
        is_wrapped: bool = False,
    ) -> None:
        """Set up a team around `population`. Users call `make_team` or `Team.load` instead.

        Args:
            population: the learners.
            name: the learner's name, for `repr`.
            agent_names: the names of the agents that the team plays.
            actions: the environment's action mode, "normalized" or "physical".
            extras: the names of the extra observations that the environment shows.
            for_vector: whether the environment is a vector of copies.
            is_seat: whether the environment is a seat, whose arrays have no axis for the agents.
            is_wrapped: whether a wrapper changes the observations that the team learns from.
        """
        self._population = population
        self._view = population.view
        self._n_seeds = population.shape[0]
        # A team file stores these, and `load` passes them back by name.
        self._arguments: dict[str, Any] = {
            "name": name,
            "agent_names": list(agent_names),
            "actions": actions,
            "extras": list(extras),
            "for_vector": for_vector,
            "is_seat": is_seat,
            "is_wrapped": is_wrapped,
        }

        sets = [subset(roster, population.agents).stacked for roster in population.distinct_rosters]
        dimensions = _action_dimensions(population)
        self._codec = Codec(sets[0] if len(sets) == 1 else stack(sets), dimensions, actions)
        self._layout = Layout(agent_names, dimensions, is_seat)

        # The actions that await their rewards, or None between `observe` and `act`.
        self._pending: Floats | None = None
        self._last_observations: Floats | None = None

    def _encode(self, actions: Floats, observed: Floats | None, user_observations: Any) -> Any:
        """Return the learners' `actions` (rows, agents, dimension) as the environment takes them.

        `observed` (rows, agents, size) is what the learners acted on, or None if they observe
        nothing. `user_observations` is the same as the user passed it, and its form decides whether
        the result is a dict by agent or an array.
        """
        encoded = self._codec.encode(
            actions[..., : self._codec.sets.dimension], self._view, observed
        )
        return self._layout.arrange(encoded, self._wants_dict(user_observations))

    def _wants_dict(self, observations: Any) -> bool:
        """Return whether to answer a user's `observations` with a dict by agent, not an array.

        A team that was made for a vector environment does so only if `observations` is a dict. Any
        other team does so unless `observations` is an array with two or more axes.
        """
        if self._arguments["for_vector"]:
            return isinstance(observations, Mapping)
        return not (isinstance(observations, np.ndarray) and observations.ndim > 1)

    def _read_observations(self, observations: Any, learning: bool = True) -> Floats | None:
        """Check a user's `observations`, and return them (rows, agents, size) in the team's units.

        Returns None if the team observes nothing. With `learning`, InputError is raised unless each
        copy has a row, and their environment bills a night in the way that the learners expect.
        """
        view = self._view
        if view.constant:
            return None
        rows = self._n_seeds if learning else None
        values = self._layout.gather(observations, "observation", (view.size,), rows)
        is_dict = isinstance(observations, Mapping)
        original = observations[self._layout.names[0]] if is_dict else observations
        return in_learner_units(values, view, original, learning)

    def act(self, observations: Any = None) -> Any:
        """Return this step's actions, which may explore. They stay the same until `observe`.

        `observations` are the environment's, and the actions are in the form that it takes.
        """
        if self._pending is None:
            observed = self._read_observations(observations)
            if observed is not None:
                self._view.require_in_step(observed)
                self._population.show_observations(observed)
            self._pending = self._population.propose()
            self._last_observations = observed
        return self._encode(self._pending, self._last_observations, observations)

    def observe(
        self,
        rewards: Any,
        terminated: Any = False,
        truncated: Any = False,
        observations: Any = None,
    ) -> None:
        """Let each agent learn from the reward of its last action.

        The other arguments are what `env.step` returned with the rewards. An RL agent that
        discounts needs them. From a vector, the observations that end an episode are
        `infos["final_obs"]`.
        """
        if self._pending is None:
            raise OrderError(
                "observe() was called with no actions to learn from. Call act() first."
            )
        bills = -self._layout.gather(rewards, "reward", (), self._n_seeds)[..., 0]
        ending = Ending.from_flags(terminated, truncated, self._n_seeds)
        if ending and observations is not None:
            ending = ending._replace(observations=self._read_observations(observations))
        self._population.advance(bills, ending)
        self._pending = None

    @property
    def strategy(self) -> Any:
        """The learned actions for the last observations, in the game's units, without exploration.

        They are a dict by agent, or for a vector environment an array (copies, agents, dimension),
        which for a vector of seats has no axis for the agents.
        """
        strategies = self._view.to_game_units(
            self._population.respond()[0], self._last_observations
        )
        return self._layout.arrange(strategies, self._wants_dict(None))

    def predict(self, observations: Any = None) -> Any:
        """Return the strategies for `observations` as actions, without exploring or learning.

        A team for one copy also answers a batch of observations at once: an array
        (batch, agents, size), or a dict of arrays (batch, size).
        """
        observed = self._read_observations(observations, learning=False)
        if observed is None:
            strategies = self._population.respond()[0]
            if not self._wants_dict(observations) and observations is not None:
                shape = len(observations), *strategies.shape[1:]
                self._require_rows(len(observations))
                strategies = np.broadcast_to(strategies, shape)
            return self._encode(strategies, None, observations)

        self._require_rows(len(observed))
        by_seed = observed.reshape(-1, self._n_seeds, *observed.shape[1:])
        strategies = self._population.respond(by_seed)
        return self._encode(strategies.reshape(*observed.shape[:2], -1), observed, observations)

    def _require_rows(self, rows: int) -> None:
        """Raise InputError if the team plays several copies, and `rows` is not their number."""
        if self._n_seeds not in (1, rows):
            raise InputError(
                f"This team plays {self._n_seeds} copies, and was shown {rows}. Pass one row of "
                "observations for each copy."
            )

    def joint_policy(self, world: World, agents: Integers, announced: Floats | None) -> JointPolicy:
        """Return a policy that plays the team's strategies for `agents` in `world`.

        Pass each copy's `announced` prices to score the policy, or None to play it step by step.
        Nothing is learned. Raises InputError if the team does not fit the world.
        """
        if self._arguments["is_wrapped"]:
            raise InputError(
                "This team learned behind a wrapper that changes the observations, and would "
                "misread the game's own. Score a function that calls its predict, on the wrapped "
                "environment."
            )
        sight = TrainingObservations(self._view, self.extras)
        return frozen_policy(self._population, sight, world, agents, announced)

    @property
    def extras(self) -> Sequence[str]:
        """The names of the extra observations that the team learns from."""
        return self._arguments["extras"] if self._view.extra else []

    def require_action_mode(self, mode: str) -> None:
        """Raise InputError unless `predict` gives its actions in the action mode `mode`."""
        if mode != self._codec.mode:
            raise InputError(
                f"This team predicts {self._codec.mode} actions, and the environment takes {mode} "
                "ones. Pass the team itself, which suits both."
            )

    @property
    def differs_by_copy(self) -> bool:
        """Whether the team has separate learners for each of several copies."""
        return self._n_seeds > 1

    def save(self, path: PathLike) -> None:
        """Write a file from which `load` continues bit for bit.

        For stable-baselines3's models the file holds only the weights, so once loaded they can
        predict, but not learn.
        """
        saving.write_file(path, self.file_content())

    def file_content(self) -> bytes:
        """Return the bytes of the team file that `save` would write."""
        return team_file.pack(self._population, self._pending, {"arguments": self._arguments})

    @classmethod
    def load(cls, path: PathLike, **options: Any) -> Self:
        """Return the team that `save` wrote to `path`.

        Pass again, in `options`, what no file can hold: your `learner`, or a schedule function.
        """
        with saving.open_archive(path, "team") as (header, arrays):
            population, pending = team_file.unpack(header, arrays, options)
            require_known("observation", header["arguments"]["extras"], EXTRAS)
            if len(header["arguments"]["agent_names"]) != len(population.agents):
                raise damaged_file_error("The saved agents and their names differ in number.")
            team = cls(population, **header["arguments"])
        team._pending = pending
        if not population.view.constant:
            team._last_observations = population.observed()
        return team

    def close(self) -> None:
        """Release what the learners hold, such as the training loops of RL baselines."""
        self._population.close()

    def __repr__(self) -> str:
        """Return text that shows the learner, the numbers of agents and copies, and the mode."""
        copies = f", copies={self._n_seeds}" if self._arguments["for_vector"] else ""
        agents = f"agents={len(self._layout.names)}{copies}"
        return f"Team({self._arguments['name']!r}, {agents}, actions={self._codec.mode!r})"


def _action_dimensions(population: Population) -> list[int]:
    """Return the length of the action of each of the population's agents."""
    roster = subset(population.rosters[0], population.agents)
    if isinstance(roster, ChargingAgentSets):  # All cars have the same dimension.
        return [roster.stacked.dimension] * len(roster)
    return [action_set.dimension for action_set in roster]


def make_team(learner: LearnerLike, env: Any, seed: int = 0, **options: Any) -> Team:
    """Build one team for the agents that `env` lets the caller play, in its action mode.

    It draws the random numbers that `compare` gives this seed. In "a+b", even agents play a.
    `learner` is a name from `LEARNERS`, "module:Class" or a class, and `options` are passed to it.

    In a vector, each copy has learners of its own, and those of copy b have the seed `seed + b`.

    >>> import nash_env
    >>> env = nash_env.parallel_env("paper", n_agents=3)
    >>> team, (observations, _) = make_team("adaptive", env), env.reset(seed=0)
    >>> team.observe(env.step(team.act(observations))[1])
    >>> list(team.strategy)
    ['ev_0', 'ev_1', 'ev_2']
    """
    sides = recipes_of(learner, options)
    base, agents, view = inspect_env(env, sides)
    world = base.world
    for_vector = isinstance(base, GameVectorEnv) or world.copies > 1
    if for_vector and getattr(base, "autoreset_mode", None) is AutoresetMode.NEXT_STEP:
        raise InputError(
            'With autoreset_mode="NextStep" a vector pays a reward of 0 after each episode, which '
            "a team would take for a bill. Leave autoreset_mode out."
        )

    first_seed = as_count(seed, "seed", minimum=0)
    population = populate(world, sides, range(first_seed, first_seed + world.copies), agents, view)
    is_wrapped = not view.constant and rewrites_observations(env)
    return Team(
        population,
        name=name_of(learner),
        agent_names=base.game.agent_names[base.caller_agents],
        actions=base.codec.mode,
        extras=world.extras,
        for_vector=for_vector,
        is_seat=base.seat is not None,
        is_wrapped=is_wrapped,
    )
