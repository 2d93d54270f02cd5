"""Parameter sharing: the agents of one game as the copies of a stable-baselines3 `VecEnv`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from nash_env.errors import InputError


class AgentsVecEnv(VecEnv):
    """One model plays every agent of a parallel environment; each row earns that agent's reward.

    Where all see the same, a shared model can only give all agents one normalized action. With
    `identify=True` each sees its own number too, one-hot, and can act for itself.
    An episode restarts in the step in which it ends, so every reward is a real cost.
    """

    def __init__(self, env: Any, identify: bool = False) -> None:
        self.env, self._agents = env, list(env.possible_agents)
        action_space, n = env.action_space(self._agents[0]), len(self._agents)
        for agent in self._agents:
            if env.action_space(agent) != action_space:
                raise InputError(
                    f"{agent} and {self._agents[0]} have different action spaces, so they cannot "
                    'share a model. Use actions="normalized" and agents of one dimension.'
                )
        self._identities = np.eye(n, dtype=np.float32) if identify else None
        seen = env.observation_space(self._agents[0])
        stage = getattr(env.unwrapped, "stage", None)
        self._kept = 0 if stage is None or stage.view.constant else seen.shape[0]
        if identify:
            low, high = (-np.inf, np.inf) if self._kept else (0.0, 1.0)
            seen = Box(low, high, (self._kept + n,), np.float32)
        super().__init__(n, seen, action_space)

    def _rows(self, observations: dict[str, Any]) -> NDArray[np.float32]:
        rows = np.array([observations[agent] for agent in self._agents])
        if self._identities is None:
            return rows
        return np.hstack([rows[:, : self._kept], self._identities])

    def reset(self) -> NDArray[np.float32]:
        observations, _ = self.env.reset(seed=self._seeds[0], options=self._options[0] or None)
        self._reset_seeds()
        self._reset_options()
        return self._rows(observations)

    def step_async(self, actions: NDArray[np.floating]) -> None:
        if len(actions) != self.num_envs:
            raise InputError(f"Got {len(actions)} actions for {self.num_envs} agents.")
        self._actions = dict(zip(self._agents, actions, strict=True))

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, _, _ = self.env.step(self._actions)
        rows, over = self._rows(observations), not self.env.agents
        infos: list[dict[str, Any]] = [{} for _ in self._agents]
        if over:
            for info, agent, row in zip(infos, self._agents, rows, strict=True):
                info |= {"terminal_observation": row, "TimeLimit.truncated": not terminated[agent]}
            rows = self.reset()
        own = np.array([rewards[agent] for agent in self._agents], np.float32)
        return rows, own, np.full(self.num_envs, over), infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Sequence[NDArray[np.uint8] | None]:
        return [self.env.render()]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.env, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        setattr(self.env.unwrapped, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        result = getattr(self.env, method_name)(*args, **kwargs)  # all rows are one environment
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
