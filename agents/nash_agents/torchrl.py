"""A `vector_env` as a natively batched TorchRL environment, as BenchMARL takes one."""

# ruff: noqa: E402
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode

from nash_env.envs.base import base_of
from nash_env.envs.vector import GameVectorEnv
from nash_env.errors import InputError, require_known
from nash_env.system.packages import require_packages

require_packages("nash_agents.torchrl", "torchrl")

import torch
from tensordict import TensorDict
from torchrl.data import Bounded, Categorical, Composite, MultiCategorical, Unbounded
from torchrl.envs import EnvBase

_FLAGS = ("done", "terminated", "truncated")


class AgentsTorchEnv(EnvBase):  # type: ignore[misc]
    """Its batch size is B, and its one group, "agents", holds tensors of shape (B, N, ...).

    ("agents", "observation") is (B, N, k), ("agents", "reward") (B, N, 1), and "done" (B, 1). With
    `state`, "state" is each copy's `state()`, flat, for centralised critics.

    `set_seed` begins a new episode at once, as in TorchRL's own `GymWrapper`. A collector has taken
    its first observation by then, so call `collector.reset()` after `collector.set_seed(...)`.
    """

    def __init__(self, envs: Any, state: bool = False) -> None:
        if not isinstance(base := base_of(envs), GameVectorEnv):
            raise InputError("AgentsTorchEnv takes a nash_env.vector_env.")
        super().__init__(batch_size=[envs.num_envs])
        self._envs, self._base, self._with_state, self._next_seed = envs, base, state, None
        self._restarts = envs.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP
        self._restarted: Any = None  # after a step, the observations and who has begun anew
        self.group_map = {"agents": list(base.possible_agents)}
        rows = (envs.num_envs, len(base.possible_agents))

        def group(**specs: Any) -> Any:
            return Composite(agents=Composite(specs, shape=rows), shape=rows[:1])

        seen = group(observation=Unbounded(envs.observation_space.shape))
        if state:
            seen["state"] = Unbounded((rows[0], base.state()[0].size))
        self.full_observation_spec = seen
        self.full_action_spec = group(action=_action_spec(envs.action_space))
        self.full_reward_spec = group(reward=Unbounded((*rows, 1)))
        flag = Categorical(2, (rows[0], 1), dtype=torch.bool)
        self.full_done_spec = Composite({name: flag.clone() for name in _FLAGS}, shape=rows[:1])

    def _set_seed(self, seed: Any) -> None:
        # A collector has reset the environment before it is seeded, and does not do so again.
        if seed is not None:
            self._envs.reset(seed=seed)
        self._next_seed, self._restarted = seed, None

    def _packed(self, seen: Any, terminated: Any, truncated: Any, infos: Any, **own: Any) -> Any:
        flags = zip(_FLAGS, (terminated | truncated, terminated, truncated), strict=True)
        agents = {name: torch.tensor(v, dtype=torch.float32) for name, v in own.items()}
        agents["observation"] = torch.tensor(seen, dtype=torch.float32)
        packed = {name: torch.tensor(flag[:, None]) for name, flag in flags}
        if self._with_state:
            state = infos["final_state"] if "final_state" in infos else self._base.state()
            packed["state"] = torch.tensor(state, dtype=torch.float32).flatten(1)
        return TensorDict(packed | {"agents": TensorDict(agents, seen.shape[:2])}, self.batch_size)

    def _reset(self, tensordict: Any = None, **keywords: Any) -> Any:
        require_known("keyword of reset", keywords, ["seed", "options"])
        seed, options = keywords.get("seed"), dict(keywords.get("options") or {})
        seed = self._next_seed if seed is None else seed
        asked = None if tensordict is None else tensordict.get("_reset", None)
        mask = np.ones(self.batch_size, np.bool_) if asked is None else asked.numpy().ravel()
        if self._restarted and seed is None and not options and self._restarted[1][mask].all():
            seen = self._restarted[0]
        else:
            if not mask.all():
                options["reset_mask"] = mask
            seen, _ = self._envs.reset(seed=seed, options=options or None)
        self._restarted = self._next_seed = None
        return self._packed(seen, np.zeros_like(mask), np.zeros_like(mask), {})

    def _step(self, tensordict: Any) -> Any:
        self._next_seed = None  # it is in force by now, and must not repeat an episode
        actions = tensordict["agents", "action"].detach().cpu().numpy()
        seen, rewards, terminated, truncated, infos = self._envs.step(actions)
        over = terminated | truncated
        if self._restarts:
            self._restarted, seen = (seen, over), seen.copy()
            for copy in np.flatnonzero(over):
                seen[copy] = infos["final_obs"][copy]
        return self._packed(seen, terminated, truncated, infos, reward=rewards[..., None])


def _action_spec(space: Any) -> Any:
    if isinstance(space, Box) and space.dtype.kind == "f":
        return Bounded(
            torch.tensor(space.low), torch.tensor(space.high), space.shape, dtype=torch.float32
        )
    counts = space.high + 1 if isinstance(space, Box) else space.nvec
    if counts.ndim == 3:
        return MultiCategorical(counts[0, 0].tolist(), counts.shape)
    if counts.min() < counts.max():
        raise InputError("TorchRL's agents of one group need the same number of discrete actions.")
    return Categorical(int(counts.max()), counts.shape)
