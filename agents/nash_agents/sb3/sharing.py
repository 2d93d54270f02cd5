"""Parameter sharing: the agents of one game as the copies of a stable-baselines3 `VecEnv`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box, MultiDiscrete, Space
from gymnasium.vector import AutoresetMode, VectorEnv
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from nash_env.envs.base import WorldEnv, base_of
from nash_env.envs.wrapped import changed_by_wrappers
from nash_env.errors import InputError
from nash_env.system.memory import require_memory

#: The bytes for each entry of the one-hot numbers, with the observations that are made from them.
_IDENTITY_BYTES = 12

#: Observations, rewards, terminated, done and infos, with a row for each agent of each copy.
StepRows = tuple[
    NDArray[Any], NDArray[Any], NDArray[np.bool_], NDArray[np.bool_], list[dict[str, Any]]
]


class AgentsVecEnv(VecEnv):
    """A `VecEnv` in which one model plays every agent of a `parallel_env` or a `vector_env`.

    With N agents, row b·N + i is agent i of copy b, and earns that agent's reward. Where all agents
    observe the same, a shared model can only give them all one normalized action. With
    `identify=True` each agent also sees its own number, one-hot, and can act for itself.
    An episode restarts in the step in which it ends, so every reward is a real cost.

    `evaluate_policy` and `EvalCallback` count an episode for each row, and with too few leave some
    agents out. Give them an `n_eval_episodes` that is a multiple of `num_envs`.

    >>> import nash_env
    >>> AgentsVecEnv(nash_env.vector_env("paper", num_envs=4), identify=True).num_envs
    40
    """

    def __init__(self, env: Any, identify: bool = False) -> None:
        """Wrap a `parallel_env` or `vector_env`, so that each agent of each copy is one row.

        With `identify`, each observation ends with its agent's one-hot number. Raises InputError if
        the agents' action spaces differ.
        """
        self.env = env
        self._is_vector = isinstance(env, VectorEnv)
        self._agents = list((env.unwrapped if self._is_vector else env).possible_agents)
        self._copies = env.num_envs if self._is_vector else 1
        n_agents = len(self._agents)
        if identify:
            require_memory(
                _IDENTITY_BYTES * self._copies * n_agents * n_agents,
                "Showing each agent its number",
            )

        observation_space, action_spaces = self._agent_spaces()
        for agent, space in zip(self._agents, action_spaces, strict=True):
            if space != action_spaces[0]:
                raise InputError(
                    f"{agent} and {self._agents[0]} have different action spaces, so they cannot "
                    'share a model. Use actions="normalized" and agents of one dimension.'
                )

        self._identities = None
        if identify:
            self._identities = np.tile(np.eye(n_agents, dtype=np.float32), (self._copies, 1))
            is_constant = isinstance(env.unwrapped, WorldEnv) and base_of(env).world.view.constant
            if is_constant and "observations" not in changed_by_wrappers(env):
                self._observed_size = 0  # A constant says nothing, so the number replaces it.
            else:
                self._observed_size = int(np.prod(observation_space.shape))
            low, high = (-np.inf, np.inf) if self._observed_size else (0.0, 1.0)
            observation_space = Box(low, high, (self._observed_size + n_agents,), np.float32)
        super().__init__(self._copies * n_agents, observation_space, action_spaces[0])

    def _agent_spaces(self) -> tuple[Any, list[Space[Any]]]:
        """Return the first agent's observation space, and a list of every agent's action space.

        Raises InputError for a vector that does not reset in the step in which an episode ends.
        """
        env = self.env
        if not self._is_vector:
            return env.observation_space(self._agents[0]), list(map(env.action_space, self._agents))
        if env.metadata.get("autoreset_mode") is not AutoresetMode.SAME_STEP:
            raise InputError(
                'stable-baselines3 needs the vector\'s autoreset_mode to be "SameStep". Make the '
                "vector without autoreset_mode."
            )

        agents = range(len(self._agents))
        if env.single_action_space == env.unwrapped.single_action_space:
            action_spaces = [base_of(env).codec.space(i) for i in agents]
        else:  # A wrapper has changed the action space.
            action_spaces = [_space_of_agent(env.single_action_space, i) for i in agents]
        return _space_of_agent(env.single_observation_space, 0), action_spaces

    def _observation_rows(self, observations: Any) -> NDArray[np.float32]:
        """Return the environment's `observations` with a row for each agent of each copy.

        If this object was built with `identify`, each row is flat and ends with its agent's one-hot
        number. A constant observation is then left out, so that the row is only that number.
        """
        if self._is_vector:
            rows = np.reshape(observations, (-1, *np.shape(observations)[2:]))
        else:
            rows = np.array([observations[agent] for agent in self._agents])
        if self._identities is None:
            return rows
        return np.hstack(
            [rows.reshape(len(rows), -1)[:, : self._observed_size], self._identities[: len(rows)]]
        )

    def _info_rows(self, infos: dict[str, Any]) -> list[dict[str, Any]]:
        """Return the environment's `infos` as a new dict for each agent of each copy."""
        if not self._is_vector:
            return [dict(infos.get(agent, {})) for agent in self._agents]
        n_agents = len(self._agents)
        if not infos:
            return [{} for _ in range(self.num_envs)]
        return [
            _info_of_agent(infos, *divmod(row, n_agents), n_agents) for row in range(self.num_envs)
        ]

    def _merged_options(self) -> dict[str, Any] | None:
        """Merge the rows' options from `set_options` into one dict for `reset`, or None if empty.

        Raises InputError unless a copy's agents agree, and copies differ at most in their "day".
        """
        by_row = self._options
        if all(options == by_row[0] for options in by_row):
            return by_row[0] or None

        n_agents = len(self._agents)
        for row, options in enumerate(by_row):
            first_row_of_copy = row - row % n_agents
            if options.keys() != {"day"} or options != by_row[first_row_of_copy]:
                raise InputError(
                    'Rows may differ only in the option "day", and not within a copy. Give '
                    "set_options the same options for all agents of a copy."
                )
        return {"day": [options["day"] for options in by_row[::n_agents]]}

    def reset(self) -> NDArray[np.float32]:
        """Reset every copy, with any seed and options that were set, and return the observations.

        The observations have a row for each agent of each copy. The infos go to `reset_infos`.
        """
        observations, infos = self.env.reset(seed=self._seeds[0], options=self._merged_options())
        self._reset_seeds()
        self._reset_options()
        self.reset_infos = self._info_rows(infos)
        return self._observation_rows(observations)

    def step_async(self, actions: NDArray[Any]) -> None:
        """Store `actions`, with a row for each agent of each copy, for `step_wait` to play."""
        if len(actions) != self.num_envs:
            raise InputError(
                f"Got {len(actions)} actions for {self.num_envs} agents. Pass one action for each "
                "agent of each copy."
            )
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Play the actions from `step_async`, and return observations, rewards, dones and infos.

        Each has a row for each agent of each copy. A copy whose episode ended is reset at once, and
        its infos then hold "terminal_observation" and "TimeLimit.truncated".
        """
        observations, rewards, terminated, done, infos = (
            self._step_vector() if self._is_vector else self._step_parallel()
        )
        for row in np.flatnonzero(done).tolist():
            infos[row]["TimeLimit.truncated"] = not terminated[row]
        return observations, rewards.astype(np.float32), done, infos

    def _step_parallel(self) -> StepRows:
        """Play the stored actions in a `parallel_env`, and reset it if the episode has ended.

        Returns observations, rewards, terminated, done and infos, with a row for each agent. After
        a reset, each info holds the ended episode's "terminal_observation".
        """
        actions = dict(zip(self._agents, self._actions, strict=True))
        observations, *dicts_by_agent, env_infos = self.env.step(actions)
        rewards, terminated, _ = (
            np.array([values[agent] for agent in self._agents]) for values in dicts_by_agent
        )
        rows = self._observation_rows(observations)
        infos = self._info_rows(env_infos)

        done = not self.env.agents
        if done:
            for info, row in zip(infos, rows, strict=True):
                info["terminal_observation"] = row
            rows = self.reset()
        return rows, rewards, terminated, np.full(self.num_envs, done), infos

    def _step_vector(self) -> StepRows:
        """Play the stored actions in a `vector_env`, which resets ended copies by itself.

        Returns observations, rewards, terminated, done and infos, with a row for each agent of each
        copy. The infos of an ended copy hold its "terminal_observation".
        """
        n_agents = len(self._agents)
        actions = np.asarray(self._actions)
        observations, rewards, terminated, truncated, env_infos = self.env.step(
            actions.reshape(self._copies, n_agents, *actions.shape[1:])
        )
        done = terminated | truncated

        env_infos = dict(env_infos)
        final_observations = env_infos.pop("final_obs", None)
        final_infos = env_infos.pop("final_info", {})
        env_infos.pop("final_state", None)  # No agent may see the others' actions.
        env_infos = {key: value for key, value in env_infos.items() if not key.startswith("_final")}
        infos = self._info_rows(env_infos | final_infos)

        for copy in np.flatnonzero(done).tolist():
            final_rows = self._observation_rows(final_observations[copy][None])
            for info, row in zip(infos[copy * n_agents :], final_rows, strict=False):
                info["terminal_observation"] = row
        return (
            self._observation_rows(observations),
            rewards.ravel(),
            terminated.repeat(n_agents),
            done.repeat(n_agents),
            infos,
        )

    def close(self) -> None:
        """Close the wrapped environment."""
        self.env.close()

    def get_images(self) -> Sequence[NDArray[np.uint8] | None]:
        """Render the game, and return one frame for each copy, not for each agent."""
        return list(self.env.render()) if self._is_vector else [self.env.render()]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Return the wrapped environment's attribute, repeated for each of the rows `indices`."""
        owner = self.env if hasattr(self.env, attr_name) else self.env.unwrapped
        return [getattr(owner, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute of the innermost environment. `indices` must be None, or every row."""
        if len(set(self._get_indices(indices))) < self.num_envs:
            raise InputError(f"All rows are one environment, so set {attr_name} for all of them.")
        setattr(self.env.unwrapped, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call the wrapped environment's method `method_name` once, with `args` and `kwargs`.

        Return a list that repeats the result for each of the rows `indices`, by default all.
        """
        result = getattr(self.env, method_name)(*args, **kwargs)  # All rows are one environment.
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """Return False for each of the rows `indices`, since no row has a separate wrapper."""
        return [False for _ in self._get_indices(indices)]


def _space_of_agent(space: Any, agent: int) -> Space[Any]:
    """Return the part for the agent number `agent` of a `space` whose first axis is the agents."""
    if isinstance(space, MultiDiscrete):
        return space[agent]
    return Box(space.low[agent], space.high[agent], dtype=space.dtype)


def _info_of_agent(infos: dict[str, Any], copy: int, agent: int, n_agents: int) -> dict[str, Any]:
    """Return the info dict for one `agent` of one `copy`, taken from a Gymnasium vector's `infos`.

    Where a value has an entry for each of the `n_agents`, only this agent's entry is kept.
    """
    agent_info = {}
    for key, values in infos.items():
        # Gymnasium's "_key" is a mask of the copies that have a value for "key".
        if key[0] != "_" and (f"_{key}" not in infos or infos[f"_{key}"][copy]):
            if isinstance(values, dict):
                agent_info[key] = _info_of_agent(values, copy, agent, n_agents)
            else:
                value = values[copy]
                agent_info[key] = value[agent] if np.shape(value)[:1] == (n_agents,) else value
    return agent_info
