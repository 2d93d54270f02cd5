"""Many stable-baselines3 models learning at once.

`learn()` owns its loop, so each model runs in a greenlet that hands control back at `step`.
"""

import copy
import inspect
import random
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import repeat
from typing import Any

import gymnasium
import numpy as np
import stable_baselines3
import torch
from greenlet import getcurrent, greenlet
from numpy.typing import NDArray
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import DummyVecEnv
from torch.distributions import Distribution

from nash_env.errors import InputError, require_known
from nash_env.numerics.arrays import Flags, Floats, as_amount
from nash_env.observation import Ending, Observation, View

Action = NDArray[np.float32]
_OWN_OPTIONS = ("learning_rate_halves", "exploration")
_FIXED = ("self", "policy", "env", "seed", "device", "_init_setup_model")
_LOGGING = ("verbose", "tensorboard_log", "stats_window_size")
_SCHEDULES = ("learning_rate", "clip_range", "clip_range_vf")
_WITHOUT_END = 2**62
_LEGACY: Any = np.random  # the global generator, on which stable-baselines3 draws
_GLOBAL_STATE = threading.RLock()  # a cluster's worker may run several runs in threads


class _Waiting(gymnasium.Env[Observation, Action]):
    """An environment whose `reset` and `step` wait until all agents have acted."""

    def __init__(self, view: View, dimension: int) -> None:
        self.observation_space = view.space()
        self.action_space = gymnasium.spaces.Box(-1, 1, (dimension,), np.float32)

    def reset(self, **_: Any) -> tuple[Observation, dict[str, Any]]:
        return getcurrent().parent.switch(), {}

    def step(self, action: Action) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        following, reward, terminated, truncated = getcurrent().parent.switch(action)
        return following, reward, terminated, truncated, {}


class Agent:
    """One agent's model. `settings` go to its constructor, except for two:

    learning_rate_halves: the round h at which the rate, divided by 1 + t/h, has halved.
    exploration: the deviation of Gaussian action noise, for TD3 and SAC.
    """

    def __init__(
        self, algorithm: str, settings: Mapping[str, Any], view: View, d: int, seed: int
    ) -> None:
        build = getattr(stable_baselines3, algorithm)
        parameters = inspect.signature(build).parameters
        for name in (name for name in _SCHEDULES if callable(settings.get(name))):
            raise InputError(
                f"{name} cannot be a schedule: it would count down to the end of training, which "
                "no agent here is told. Give a number. learning_rate_halves decays the rate."
            )
        given = copy.deepcopy(dict(settings))  # SAC writes into policy_kwargs
        halves, noise = (as_amount(given.pop(name, 0), name) for name in _OWN_OPTIONS)
        self._rounds = rounds = [0]
        if halves:
            rate = given.get("learning_rate", parameters["learning_rate"].default)
            given["learning_rate"] = lambda _: rate / (1 + rounds[0] / halves)
        if noise:
            given["action_noise"] = NormalActionNoise(np.zeros(d), np.full(d, noise))
        env = DummyVecEnv([lambda: _Waiting(view, d)])
        try:
            self.model: BaseAlgorithm = build("MlpPolicy", env, seed=seed, device="cpu", **given)
        except (TypeError, ValueError, AssertionError) as error:
            raise InputError(f"{algorithm} refused its options: {error}") from error
        self.model.set_logger(Logger(None, []))  # the default makes a folder for every model
        self._learning = greenlet(self.model.learn)

    def first_action(self, observation: Floats) -> Action:
        """Of an episode."""
        if not self._learning:
            self._resume(_WITHOUT_END)
        return self._resume(observation)

    def next_action(self, observation: Floats, reward: float, flags: tuple[bool, bool]) -> Action:
        """Nothing, if the episode has ended: the model then waits in `reset`."""
        self._rounds[0] += 1
        return self._resume((observation, reward, *flags))

    def _resume(self, value: object) -> Action:
        self._learning.parent = getcurrent()
        action: Action = self._learning.switch(value)
        return action

    def close(self) -> None:
        if self._learning:
            self._learning.parent = getcurrent()
            self._learning.throw()


class Run:
    """The agents of one run. They draw from global generators, so they get a state of their own."""

    def __init__(
        self, algorithm: str, settings: Mapping[str, Any], view: View, d: int, seeds: Sequence[int]
    ) -> None:
        self._torch_state, self._bits = torch.get_rng_state(), np.random.MT19937(0)
        self._actions: list[Action] = []
        python_state = random.getstate()  # seeded by every model, and then never used
        try:
            with self._own_randomness():
                self.agents = [Agent(algorithm, settings, view, d, seed) for seed in seeds]
        finally:
            random.setstate(python_state)

    @contextmanager
    def _own_randomness(self) -> Iterator[None]:
        _GLOBAL_STATE.acquire()
        state, bits = torch.get_rng_state(), _LEGACY.get_bit_generator()
        threads, validating = torch.get_num_threads(), Distribution._validate_args
        torch.set_rng_state(self._torch_state)
        _LEGACY.set_bit_generator(self._bits)
        torch.set_num_threads(1)
        Distribution.set_default_validate_args(False)  # slow, and the caller checks for NaN
        try:
            with torch.enable_grad():
                yield
        finally:
            self._torch_state = torch.get_rng_state()
            torch.set_rng_state(state)
            _LEGACY.set_bit_generator(bits)
            torch.set_num_threads(threads)
            Distribution.set_default_validate_args(validating)
            _GLOBAL_STATE.release()

    def act(self, observations: Floats) -> list[Action]:
        if not self._actions:
            with self._own_randomness():
                self._actions = list(map(Agent.first_action, self.agents, observations))
        return self._actions

    def learn(
        self, rewards: Floats, following: Floats, terminated: Flags, truncated: Flags
    ) -> None:
        """Give each model its own reward, and let it learn until it wants to act again."""
        flags = bool(terminated[0]), bool(truncated[0])
        with self._own_randomness():
            actions = list(
                map(Agent.next_action, self.agents, following, rewards.tolist(), repeat(flags))
            )
        self._actions = [] if any(flags) else actions

    def predict(self, observations: Floats) -> list[Action]:
        """Each model's deterministic action, which draws no random number."""
        pairs = zip(self.agents, observations.astype(np.float32), strict=True)
        with self._own_randomness():
            return [agent.model.predict(seen, deterministic=True)[0] for agent, seen in pairs]


class LibraryAgents:
    """A run for each list of `seeds`. `also` names the settings that are not for the models."""

    def __init__(
        self,
        algorithm: str,
        settings: Mapping[str, Any],
        also: Sequence[str],
        view: View,
        d: int,
        seeds: Sequence[Sequence[int]],
    ) -> None:
        parameters = inspect.signature(getattr(stable_baselines3, algorithm)).parameters
        known = [*(name for name in parameters if name not in _FIXED), *_OWN_OPTIONS]
        require_known(f"{algorithm} option", settings, [*known, *also])
        settings = {name: value for name, value in settings.items() if name in known}
        if settings.get("exploration") and settings.get("action_noise") is not None:
            raise InputError("exploration takes the place of action_noise. Give only one of them.")
        for name in (name for name in _LOGGING if settings.get(name)):
            warnings.warn(
                f"These models keep no log, so {name} shows nothing of their training. To follow "
                "it, use nash_env.monitor.",
                stacklevel=2,
            )
        self._runs = [Run(algorithm, settings, view, d, own) for own in seeds]
        self.models = [[agent.model for agent in run.agents] for run in self._runs]

    def _each(self, call: Callable[..., Any], *arrays: NDArray[Any]) -> list[Any]:
        return list(map(call, self._runs, *(np.split(a, len(self._runs)) for a in arrays)))

    def act(self, observations: Floats) -> Action:
        return np.concatenate(self._each(Run.act, observations))

    def predict(self, observations: Floats) -> Action:
        by_row = self._each(Run.predict, np.moveaxis(observations, -2, 0))
        return np.moveaxis(np.concatenate(by_row), 0, -2)

    def learn(self, rewards: Floats, following: Floats, ending: Ending | None = None) -> None:
        flags = (
            (ending.terminated, ending.truncated) if ending else np.zeros((2, len(rewards)), bool)
        )
        self._each(Run.learn, rewards, following, *flags)

    def _networks(self) -> torch.nn.ModuleList:
        return torch.nn.ModuleList(model.policy for models in self.models for model in models)

    def weights(self) -> dict[str, NDArray[Any]]:
        """Return the weights of all models, by name."""
        return {name: tensor.numpy() for name, tensor in self._networks().state_dict().items()}

    def set_weights(self, weights: Mapping[str, NDArray[Any]]) -> None:
        self._networks().load_state_dict({k: torch.from_numpy(v) for k, v in weights.items()})

    def close(self) -> None:
        for run in self._runs:
            for agent in run.agents:
                agent.close()
