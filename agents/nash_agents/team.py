"""All agents of an environment, in one batched learner."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from gymnasium.vector import AutoresetMode

from nash_agents import saving, team_file
from nash_agents.frozen_team import frozen_policy
from nash_agents.joining import in_own_units, join, rewrites_observations
from nash_agents.population import Population, populate, recipes_of, subset
from nash_agents.registry import LearnerLike, name_of
from nash_agents.team_arrays import Layout
from nash_env.core.codec import Codec
from nash_env.core.frozen import FrozenPolicy, Sight
from nash_env.core.repeated import EXTRAS
from nash_env.core.trials import JointPolicy
from nash_env.core.world import World
from nash_env.envs.vector import GameVectorEnv
from nash_env.errors import InputError, OrderError, require_known
from nash_env.numerics.arrays import Floats, Integers, as_count
from nash_env.observation import Ending
from nash_env.sets.stacking import ChargingRoster, stack
from nash_env.system.storage import PathLike


class Team(FrozenPolicy):
    """`Policy` for all agents at once. Each learns from its own reward.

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
        self._population, self._view, self._seeds = population, population.view, population.shape[0]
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
        dimensions = _dimensions(population)
        self._codec = Codec(sets[0] if len(sets) == 1 else stack(sets), dimensions, actions)
        self._layout = Layout(agent_names, dimensions, is_seat)
        self._pending: Floats | None = None
        self._seen: Floats | None = None

    def _for_env(self, actions: Floats, seen: Floats | None, observations: Any) -> Any:
        """Return `actions` (R, n, a) in the environment's mode, laid out as `observations` are."""
        encoded = self._codec.encode(actions[..., : self._codec.sets.dimension], self._view, seen)
        return self._layout.hand_out(encoded, self._wants_dict(observations))

    def _wants_dict(self, observations: Any) -> bool:
        if self._arguments["for_vector"]:
            return isinstance(observations, Mapping)
        return not (isinstance(observations, np.ndarray) and observations.ndim > 1)

    def _read(self, observations: Any, learning: bool = True) -> Floats | None:
        """Return the observations (R, n, k) in the team's own units, or None for a constant."""
        view, layout = self._view, self._layout
        if view.constant:
            return None
        rows = self._seeds if learning else None
        values = layout.gather(observations, "observation", (view.size,), rows)
        is_dict = isinstance(observations, Mapping)
        original = observations[layout.names[0]] if is_dict else observations
        return in_own_units(values, view, original, learning)

    def act(self, observations: Any = None) -> Any:
        """Return this step's actions, the same until `observe` is called."""
        if self._pending is None:
            if (seen := self._read(observations)) is not None:
                self._view.require_in_step(seen)
                self._population.look(seen)
            self._pending, self._seen = self._population.propose(), seen
        return self._for_env(self._pending, self._seen, observations)

    def observe(
        self,
        rewards: Any,
        terminated: Any = False,
        truncated: Any = False,
        observations: Any = None,
    ) -> None:
        """Let each agent learn from the reward of its last action.

        The rest is what `env.step` gave with the rewards. An RL agent that discounts needs it. From
        a vector, the observations that end an episode are `infos["final_obs"]`.
        """
        if self._pending is None:
            raise OrderError(
                "observe() was called with no actions to learn from. Call act() first."
            )
        bills = -self._layout.gather(rewards, "reward", (), self._seeds)[..., 0]
        ending = Ending.of(terminated, truncated, self._seeds)
        if ending and observations is not None:
            ending = ending._replace(observations=self._read(observations))
        self._population.advance(bills, ending)
        self._pending = None

    @property
    def strategy(self) -> Any:
        """The learned actions for the last observations, in the game's units."""
        strategies = self._view.in_units(self._population.respond()[0], self._seen)
        return self._layout.hand_out(strategies, self._wants_dict(None))

    def predict(self, observations: Any = None) -> Any:
        """Return the strategies as actions for the environment. It neither explores nor learns.

        A team for one copy also answers B observations at once: an array (B, N, k), or a dict of
        arrays (B, k).
        """
        seen = self._read(observations, learning=False)
        if seen is None:
            strategies = self._population.respond()[0]
            if not self._wants_dict(observations) and observations is not None:
                shape = len(observations), *strategies.shape[1:]
                self._require_rows(len(observations))
                strategies = np.broadcast_to(strategies, shape)
            return self._for_env(strategies, None, observations)
        self._require_rows(len(seen))
        strategies = self._population.respond(seen.reshape(-1, self._seeds, *seen.shape[1:]))
        return self._for_env(strategies.reshape(*seen.shape[:2], -1), seen, observations)

    def _require_rows(self, rows: int) -> None:
        if self._seeds not in (1, rows):
            raise InputError(f"This team plays {self._seeds} copies, and was shown {rows}.")

    def joint_policy(self, world: World, agents: Integers, announced: Floats | None) -> JointPolicy:
        if self._arguments["is_wrapped"]:
            raise InputError(
                "This team learned behind a wrapper that changes the observations, and would "
                "misread the game's own. Score a function that calls its predict, on the wrapped "
                "environment."
            )
        sight = Sight(self._view, self.extras)
        return frozen_policy(self._population, sight, world, agents, announced)

    @property
    def extras(self) -> Sequence[str]:
        return self._arguments["extras"] if self._view.extra else []

    def require_action_mode(self, mode: str) -> None:
        if mode != self._codec.mode:
            raise InputError(
                f"This team predicts {self._codec.mode} actions, and the environment takes {mode} "
                "ones. Pass the team itself, which suits both."
            )

    @property
    def differs_by_copy(self) -> bool:
        return self._seeds > 1

    def save(self, path: PathLike) -> None:
        """Write a file from which `load` continues bit for bit.

        Of stable-baselines3's models it holds only the weights, so those can then only predict.
        """
        saving.write_file(path, self.file_content())

    def file_content(self) -> bytes:
        """Return what `save` writes."""
        return team_file.pack(self._population, self._pending, {"arguments": self._arguments})

    @classmethod
    def load(cls, path: PathLike, **options: Any) -> Self:
        """Return a saved team. Pass again what no file holds: your `learner`, or a schedule."""
        with saving.opening(path, "team") as (header, arrays):
            population, pending = team_file.unpack(header, arrays, options)
            require_known("observation", header["arguments"]["extras"], EXTRAS)
            if len(header["arguments"]["agent_names"]) != len(population.agents):
                raise InputError("Its names and its agents differ in number.")
            team = cls(population, **header["arguments"])
        team._pending = pending
        if not population.view.constant:
            team._seen = population.observed()
        return team

    def close(self) -> None:
        """Release what the learners hold, such as the training loops of RL baselines."""
        self._population.close()

    def __repr__(self) -> str:
        copies = f", copies={self._seeds}" if self._arguments["for_vector"] else ""
        agents = f"agents={len(self._layout.names)}{copies}"
        return f"Team({self._arguments['name']!r}, {agents}, actions={self._codec.mode!r})"


def _dimensions(population: Population) -> list[int]:
    """Return the dimension of each agent's action. Cars all have the same."""
    roster = subset(population.rosters[0], population.agents)
    if isinstance(roster, ChargingRoster):
        return [roster.stacked.dimension] * len(roster)
    return [own.dimension for own in roster]


def make_team(learner: LearnerLike, env: Any, seed: int = 0, **options: Any) -> Team:
    """Build one team for the agents that `env` lets the caller play, in its action mode.

    It draws the random numbers that `compare` gives this seed. In "a+b", even agents play a.
    `learner` is a name from `LEARNERS`, "module:Class" or a class, and `options` are its own.

    In a vector, each copy has learners of its own, and those of copy b have the seed `seed + b`.

    >>> import nash_env
    >>> env = nash_env.parallel_env("paper", n_agents=3)
    >>> team, (observations, _) = make_team("adaptive", env), env.reset(seed=0)
    >>> team.observe(env.step(team.act(observations))[1])
    >>> list(team.strategy)
    ['ev_0', 'ev_1', 'ev_2']
    """
    sides = recipes_of(learner, options)
    base, agents, view = join(env, sides)
    world = base.world
    for_vector = isinstance(base, GameVectorEnv) or world.copies > 1
    if for_vector and getattr(base, "autoreset_mode", None) is AutoresetMode.NEXT_STEP:
        raise InputError(
            'With autoreset_mode="NextStep" a vector pays a reward of 0 after each episode, which '
            "a team would take for a bill. Leave autoreset_mode out."
        )
    first_seed = as_count(seed, "seed", least=0)
    population = populate(world, sides, range(first_seed, first_seed + world.copies), agents, view)
    names, mode = base.game.agent_names[base.own], base.codec.mode
    is_seat = base.seat is not None
    is_wrapped = not view.constant and rewrites_observations(env)
    return Team(
        population, name_of(learner), names, mode, world.extras, for_vector, is_seat, is_wrapped
    )
