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
from nash_env.envs.wrapped import changes
from nash_env.errors import InputError
from nash_env.system.memory import require_memory

#: For each entry of the one-hot numbers, and of the observations that are made from them.
_IDENTITY_BYTES = 12

#: Observations, rewards, terminations, truncations and infos, with a row for each agent and copy.
Rows = tuple[NDArray[Any], NDArray[Any], NDArray[np.bool_], NDArray[np.bool_], list[dict[str, Any]]]


class AgentsVecEnv(VecEnv):
    """One model plays every agent of a `parallel_env`, or of every copy of a `vector_env`.

    Row b·N + i is agent i of copy b, and earns that agent's reward. Where all see the same, a
    shared model can only give all agents one normalized action. With `identify=True` each sees its
    own number too, one-hot, and can act for itself.
    An episode restarts in the step in which it ends, so every reward is a real cost.

    `evaluate_policy` and `EvalCallback` count an episode for each row, and with too few leave some
    agents out. Give them an `n_eval_episodes` that is a multiple of `num_envs`.

    >>> import nash_env
    >>> AgentsVecEnv(nash_env.vector_env("paper", num_envs=4), identify=True).num_envs
    40
    """

    def __init__(self, env: Any, identify: bool = False) -> None:
        self.env, self._vector = env, isinstance(env, VectorEnv)
        self._agents = list((env.unwrapped if self._vector else env).possible_agents)
        self._copies, n = env.num_envs if self._vector else 1, len(self._agents)
        if identify:
            require_memory(_IDENTITY_BYTES * self._copies * n * n, "Showing each agent its number")
        seen, spaces = self._spaces()
        for agent, space in zip(self._agents, spaces, strict=True):
            if space != spaces[0]:
                raise InputError(
                    f"{agent} and {self._agents[0]} have different action spaces, so they cannot "
                    'share a model. Use actions="normalized" and agents of one dimension.'
                )
        self._identities = (
            np.tile(np.eye(n, dtype=np.float32), (self._copies, 1)) if identify else None
        )
        if identify:
            ours = isinstance(env.unwrapped, WorldEnv) and base_of(env).world.view.constant
            self._kept = (
                0 if ours and "observations" not in changes(env) else int(np.prod(seen.shape))
            )
            low, high = (-np.inf, np.inf) if self._kept else (0.0, 1.0)
            seen = Box(low, high, (self._kept + n,), np.float32)
        super().__init__(self._copies * n, seen, spaces[0])

    def _spaces(self) -> tuple[Any, list[Space[Any]]]:
        """One agent's observation space, and each agent's action space."""
        env, agents = self.env, range(len(self._agents))
        if not self._vector:
            return env.observation_space(self._agents[0]), list(map(env.action_space, self._agents))
        if env.metadata.get("autoreset_mode") is not AutoresetMode.SAME_STEP:
            raise InputError(
                'stable-baselines3 needs the vector\'s autoreset_mode to be "SameStep".'
            )
        bare = env.single_action_space == env.unwrapped.single_action_space
        actions = [
            base_of(env).codec.space(i) if bare else _row(env.single_action_space, i)
            for i in agents
        ]
        return _row(env.single_observation_space, 0), actions

    def _rows(self, observations: Any) -> NDArray[np.float32]:
        if self._vector:
            rows = np.reshape(observations, (-1, *np.shape(observations)[2:]))
        else:
            rows = np.array([observations[agent] for agent in self._agents])
        if self._identities is None:
            return rows
        return np.hstack(
            [rows.reshape(len(rows), -1)[:, : self._kept], self._identities[: len(rows)]]
        )

    def _infos(self, infos: dict[str, Any]) -> list[dict[str, Any]]:
        if not self._vector:
            return [dict(infos.get(agent, {})) for agent in self._agents]
        n = len(self._agents)
        if not infos:
            return [{} for _ in range(self.num_envs)]
        return [_own(infos, *divmod(row, n), n) for row in range(self.num_envs)]

    def _joint_options(self) -> dict[str, Any] | None:
        """A copy's agents share theirs, and copies may differ only in their day."""
        rows, n = self._options, len(self._agents)
        if all(row == rows[0] for row in rows):
            return rows[0] or None
        if any(row.keys() != {"day"} or row != rows[k - k % n] for k, row in enumerate(rows)):
            raise InputError('Rows may differ only in the option "day", and not within a copy.')
        return {"day": [row["day"] for row in rows[::n]]}

    def reset(self) -> NDArray[np.float32]:
        observations, infos = self.env.reset(seed=self._seeds[0], options=self._joint_options())
        self._reset_seeds()
        self._reset_options()
        self.reset_infos = self._infos(infos)
        return self._rows(observations)

    def step_async(self, actions: NDArray[Any]) -> None:
        if len(actions) != self.num_envs:
            raise InputError(f"Got {len(actions)} actions for {self.num_envs} agents.")
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        rows, rewards, terminated, over, infos = (
            self._step_vector() if self._vector else self._step_parallel()
        )
        for row in np.flatnonzero(over).tolist():
            infos[row]["TimeLimit.truncated"] = not terminated[row]
        return rows, rewards.astype(np.float32), over, infos

    def _step_parallel(self) -> Rows:
        seen, *by_agent, told = self.env.step(dict(zip(self._agents, self._actions, strict=True)))
        rewards, terminated, _ = (np.array([each[a] for a in self._agents]) for each in by_agent)
        rows, infos, over = self._rows(seen), self._infos(told), not self.env.agents
        if over:
            for info, row in zip(infos, rows, strict=True):
                info["terminal_observation"] = row
            rows = self.reset()
        return rows, rewards, terminated, np.full(self.num_envs, over), infos

    def _step_vector(self) -> Rows:
        n, actions = len(self._agents), np.asarray(self._actions)
        seen, rewards, terminated, truncated, told = self.env.step(
            actions.reshape(self._copies, n, *actions.shape[1:])
        )
        told, over = dict(told), terminated | truncated
        last, ended = told.pop("final_obs", None), told.pop("final_info", {})
        told.pop("final_state", None)  # no agent sees the others' actions
        infos = self._infos({k: v for k, v in told.items() if not k.startswith("_final")} | ended)
        for copy in np.flatnonzero(over).tolist():
            for info, row in zip(infos[copy * n :], self._rows(last[copy][None]), strict=False):
                info["terminal_observation"] = row
        return self._rows(seen), rewards.ravel(), terminated.repeat(n), over.repeat(n), infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Sequence[NDArray[np.uint8] | None]:
        return list(self.env.render()) if self._vector else [self.env.render()]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        owner = self.env if hasattr(self.env, attr_name) else self.env.unwrapped
        return [getattr(owner, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if len(set(self._get_indices(indices))) < self.num_envs:
            raise InputError(f"All rows are one environment, so set {attr_name} for all of them.")
        setattr(self.env.unwrapped, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        result = getattr(self.env, method_name)(*args, **kwargs)  # all rows are one environment
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def _row(space: Any, agent: int) -> Space[Any]:
    """One agent's part of a space for all."""
    if isinstance(space, MultiDiscrete):
        return space[agent]
    return Box(space.low[agent], space.high[agent], dtype=space.dtype)


def _own(infos: dict[str, Any], copy: int, agent: int, n: int) -> dict[str, Any]:
    """A vector's infos for one row. A value with an entry for each of n agents is shared out."""
    found = {}
    for key, values in infos.items():
        if key[0] != "_" and (f"_{key}" not in infos or infos[f"_{key}"][copy]):
            if isinstance(values, dict):
                found[key] = _own(values, copy, agent, n)
            else:
                value = values[copy]
                found[key] = value[agent] if np.shape(value)[:1] == (n,) else value
    return found
