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

_DONE_KEYS = ("done", "terminated", "truncated")


class AgentsTorchEnv(EnvBase):  # type: ignore[misc]
    """A TorchRL environment around the `vector_env` `envs`, with all agents in the group "agents".

    Its batch size is the number of copies. ("agents", "observation") has shape
    (copies, agents, size), ("agents", "reward") has (copies, agents, 1), and "done" has
    (copies, 1). With `state`, "state" is each copy's `state()`, flat, for centralised critics.

    `set_seed` begins a new episode at once, as in TorchRL's own `GymWrapper`. A collector has taken
    its first observation by then, so call `collector.reset()` after `collector.set_seed(...)`.
    """

    def __init__(self, envs: Any, state: bool = False) -> None:
        """Wrap the `nash_env.vector_env` `envs`, and set TorchRL's specs with one group, "agents".

        With `state`, results also hold each copy's `state()`, flattened, under "state". Raises
        InputError if `envs` is another kind of environment.
        """
        base = base_of(envs)
        if not isinstance(base, GameVectorEnv):
            raise InputError(
                f"AgentsTorchEnv takes a nash_env.vector_env, not a {type(base).__name__}."
            )
        super().__init__(batch_size=[envs.num_envs])
        self._envs = envs
        self._base = base
        self._with_state = state
        self._next_seed = None
        self._autoresets = envs.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP
        # After a step: the vector's observations, and a mask of the copies that it has reset.
        self._last_autoreset: Any = None
        self.group_map = {"agents": list(base.possible_agents)}
        group_shape = (envs.num_envs, len(base.possible_agents))

        def group_spec(**specs: Any) -> Any:
            """Return a batched composite spec that holds `specs` under the key "agents"."""
            return Composite(agents=Composite(specs, shape=group_shape), shape=group_shape[:1])

        observation_spec = group_spec(observation=Unbounded(envs.observation_space.shape))
        if state:
            observation_spec["state"] = Unbounded((group_shape[0], base.state()[0].size))
        self.full_observation_spec = observation_spec
        self.full_action_spec = group_spec(action=_action_spec(envs.action_space))
        self.full_reward_spec = group_spec(reward=Unbounded((*group_shape, 1)))
        flag_spec = Categorical(2, (group_shape[0], 1), dtype=torch.bool)
        self.full_done_spec = Composite(
            {key: flag_spec.clone() for key in _DONE_KEYS}, shape=group_shape[:1]
        )

    def _set_seed(self, seed: Any) -> None:
        """Reset all copies with `seed`, unless it is None, and keep the seed for the next reset."""
        # A collector has reset the environment before it is seeded, and does not do so again.
        if seed is not None:
            self._envs.reset(seed=seed)
        self._next_seed = seed
        self._last_autoreset = None

    def _to_tensordict(
        self, observations: Any, terminated: Any, truncated: Any, infos: Any, **agent_arrays: Any
    ) -> Any:
        """Return the NumPy results of a vector's step or reset as a TensorDict.

        `observations` and `agent_arrays`, such as `reward`, are (copies, agents, ...) and go under
        "agents". The flags (copies,) become "terminated", "truncated" and "done", each (copies, 1).
        If "state" is shown, it is `infos["final_state"]`, or without that the current state.
        """
        flags = zip(_DONE_KEYS, (terminated | truncated, terminated, truncated), strict=True)
        agents = {
            key: torch.tensor(array, dtype=torch.float32) for key, array in agent_arrays.items()
        }
        agents["observation"] = torch.tensor(observations, dtype=torch.float32)
        entries = {key: torch.tensor(flag[:, None]) for key, flag in flags}
        if self._with_state:
            state = infos["final_state"] if "final_state" in infos else self._base.state()
            entries["state"] = torch.tensor(state, dtype=torch.float32).flatten(1)
        return TensorDict(
            entries | {"agents": TensorDict(agents, observations.shape[:2])}, self.batch_size
        )

    def _reset(self, tensordict: Any = None, **keywords: Any) -> Any:
        """Reset the copies that `tensordict["_reset"]` marks, or all, and return a TensorDict.

        The result holds every copy's observations. `keywords` may be `seed` and `options`, and the
        seed defaults to any from `set_seed` that is still unused. With no seed and no options,
        nothing is reset if the vector has just reset all of those copies by itself.
        """
        require_known("keyword of reset", keywords, ["seed", "options"])
        seed = keywords.get("seed")
        options = dict(keywords.get("options") or {})
        if seed is None:
            seed = self._next_seed
        requested = None if tensordict is None else tensordict.get("_reset", None)
        if requested is None:
            mask = np.ones(self.batch_size, np.bool_)
        else:
            mask = requested.numpy().ravel()

        needs_reset = True
        if self._last_autoreset and seed is None and not options:
            observations, already_reset = self._last_autoreset
            needs_reset = not already_reset[mask].all()
        if needs_reset:
            if not mask.all():
                options["reset_mask"] = mask
            observations, _ = self._envs.reset(seed=seed, options=options or None)

        self._last_autoreset = None
        self._next_seed = None
        return self._to_tensordict(observations, np.zeros_like(mask), np.zeros_like(mask), {})

    def _step(self, tensordict: Any) -> Any:
        """Play the actions in `tensordict`, and return the observations, rewards and done flags.

        A copy whose episode has ended shows that episode's last observation.
        """
        self._next_seed = None  # The seed is in force, and using it again would repeat an episode.
        actions = tensordict["agents", "action"].detach().cpu().numpy()
        observations, rewards, terminated, truncated, infos = self._envs.step(actions)
        done = terminated | truncated
        if self._autoresets:
            self._last_autoreset = (observations, done)
            observations = observations.copy()
            for copy in np.flatnonzero(done):
                observations[copy] = infos["final_obs"][copy]
        return self._to_tensordict(
            observations, terminated, truncated, infos, reward=rewards[..., None]
        )


def _action_spec(space: Any) -> Any:
    """Return the TorchRL spec for a vector's Gymnasium action `space`, continuous or discrete."""
    if isinstance(space, Box) and space.dtype.kind == "f":
        return Bounded(
            torch.tensor(space.low), torch.tensor(space.high), space.shape, dtype=torch.float32
        )
    counts = space.high + 1 if isinstance(space, Box) else space.nvec
    if counts.ndim == 3:
        return MultiCategorical(counts[0, 0].tolist(), counts.shape)
    if counts.min() < counts.max():
        raise InputError(
            "TorchRL's agents of one group need the same number of discrete actions, and this "
            'game\'s agents differ in dimension. Use actions="normalized".'
        )
    return Categorical(int(counts.max()), counts.shape)
