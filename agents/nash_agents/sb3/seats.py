"""Many stable-baselines3 models learning at once.

`learn()` owns its loop, so each model runs in a greenlet that hands control back at `step`.
"""

import copy
import inspect
import math
import random
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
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
from nash_env.numerics.arrays import Floats, as_amount
from nash_env.observation import Observation, observation, observation_space

Action = NDArray[np.float32]
_OWN_OPTIONS = ("reward_memory", "learning_rate_halves", "exploration")
_FIXED = ("self", "policy", "env", "seed", "device", "_init_setup_model")
_SCHEDULES = ("learning_rate", "clip_range", "clip_range_vf")
_WITHOUT_END = 2**62
_LEGACY: Any = np.random  # the global generator, on which stable-baselines3 draws
_GLOBAL_STATE = threading.RLock()  # a cluster's worker may run several tables in threads


class Standardiser:
    """Rewards as deviations from the agent's own recent ones, in units of their spread."""

    def __init__(self, memory: float) -> None:
        self._memory, self._count, self._mean, self._variance = max(memory, 2.0), 0, 0.0, 0.0

    def __call__(self, reward: float) -> float:
        self._count += 1
        weight, surprise = 1 / min(self._count, self._memory), reward - self._mean
        self._mean += weight * surprise
        self._variance = (1 - weight) * (self._variance + weight * surprise * surprise)
        return (reward - self._mean) / math.sqrt(self._variance) if self._variance > 0 else 0.0


class _Waiting(gymnasium.Env[Observation, Action]):
    """An endless episode whose `step` waits until all agents have acted."""

    def __init__(self, dimension: int) -> None:
        self.observation_space = observation_space()
        self.action_space = gymnasium.spaces.Box(-1, 1, (dimension,), np.float32)
        self._observation = observation()

    def reset(self, **_: Any) -> tuple[Observation, dict[str, Any]]:
        return self._observation, {}

    def step(self, action: Action) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        return self._observation, getcurrent().parent.switch(action), False, False, {}


class Seat:
    """One agent's model. `settings` go to its constructor, except for three:

    reward_memory: standardise rewards over about this many of the agent's own last rounds.
    learning_rate_halves: the round h at which the rate, divided by 1 + t/h, has halved.
    exploration: the deviation of Gaussian action noise, for TD3 and SAC.
    """

    def __init__(self, algorithm: str, settings: Mapping[str, Any], d: int, seed: int) -> None:
        build = getattr(stable_baselines3, algorithm)
        parameters = inspect.signature(build).parameters
        known = [name for name in parameters if name not in _FIXED]
        require_known(f"{algorithm} option", settings, [*known, *_OWN_OPTIONS])
        for name in (name for name in _SCHEDULES if callable(settings.get(name))):
            raise InputError(
                f"{name} cannot be a schedule: it would count down to the end of training, which "
                "no agent here is told. Give a number. learning_rate_halves decays the rate."
            )
        given = copy.deepcopy(dict(settings))  # SAC writes into policy_kwargs
        memory, halves, noise = (as_amount(given.pop(name, 0), name) for name in _OWN_OPTIONS)
        self._shape_reward = Standardiser(memory) if memory else float
        self._rounds = rounds = [0]
        if halves:
            rate = given.get("learning_rate", parameters["learning_rate"].default)
            given["learning_rate"] = lambda _: rate / (1 + rounds[0] / halves)
        if noise:
            given["action_noise"] = NormalActionNoise(np.zeros(d), np.full(d, noise))
        env = DummyVecEnv([lambda: _Waiting(d)])
        try:
            self.model: BaseAlgorithm = build("MlpPolicy", env, seed=seed, device="cpu", **given)
        except (TypeError, ValueError, AssertionError) as error:
            raise InputError(f"{algorithm} refused its options: {error}") from error
        self.model.set_logger(Logger(None, []))  # the default makes a folder for every model
        self._learning = greenlet(self.model.learn)

    def first_action(self) -> Action:
        return self._resume(_WITHOUT_END)

    def next_action(self, reward: float) -> Action:
        self._rounds[0] += 1
        return self._resume(self._shape_reward(reward))

    def _resume(self, value: float) -> Action:
        self._learning.parent = getcurrent()
        action: Action = self._learning.switch(value)
        return action

    def close(self) -> None:
        if self._learning:
            self._learning.parent = getcurrent()
            self._learning.throw()


class Table:
    """The seats of one run. They draw from global generators, so they get a state of their own."""

    def __init__(
        self, algorithm: str, settings: Mapping[str, Any], d: int, seeds: Sequence[int]
    ) -> None:
        self._torch_state, self._bits = torch.get_rng_state(), np.random.MT19937(0)
        python_state = random.getstate()  # seeded by every model, and then never used
        try:
            with self._own_randomness():
                self.seats = [Seat(algorithm, settings, d, seed) for seed in seeds]
                self.actions = [seat.first_action() for seat in self.seats]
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

    def play_on(self, rewards: Floats) -> None:
        """Give each model its own reward, and let it learn until it wants to act again."""
        with self._own_randomness():
            pairs = zip(self.seats, rewards.tolist(), strict=True)
            self.actions = [seat.next_action(reward) for seat, reward in pairs]

    def predict(self) -> list[Action]:
        """Each model's deterministic action, which draws no random number."""
        seen = observation()
        with self._own_randomness():
            return [seat.model.predict(seen, deterministic=True)[0] for seat in self.seats]

    def close(self) -> None:
        for seat in self.seats:
            seat.close()
