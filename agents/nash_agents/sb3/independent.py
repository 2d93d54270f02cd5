"""Many stable-baselines3 models learning at once, one for each agent.

A model's `learn()` runs its own loop, and cannot be stepped from outside. So each model runs in a
greenlet, a coroutine that hands control back whenever the model steps or resets its environment.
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
#: The options that `Agent` adds to those of the library.
_ADDED_OPTIONS = ("learning_rate_halves", "exploration")
#: The parameters of a model's constructor that a user may not set.
_RESERVED_PARAMETERS = ("self", "policy", "env", "seed", "device", "_init_setup_model")
_LOGGING_OPTIONS = ("verbose", "tensorboard_log", "stats_window_size")
#: The options for which the library accepts a function of the share of training that remains.
_SCHEDULE_OPTIONS = ("learning_rate", "clip_range", "clip_range_vf")
#: The `total_timesteps` for `learn`, which is never reached.
_ENDLESS_TIMESTEPS = 2**62
#: NumPy's global generator, from which stable-baselines3 draws.
_NUMPY_GLOBAL: Any = np.random
#: This guards the global generators, since a cluster's worker may run several runs in threads.
_GLOBAL_STATE_LOCK = threading.RLock()


class _PausingEnv(gymnasium.Env[Observation, Action]):
    """One model's environment. Each call pauses the model's greenlet until the game has played."""

    def __init__(self, view: View, dimension: int) -> None:
        """Set the spaces: observations laid out as `view`, and actions in [-1, 1]^dimension."""
        self.observation_space = view.space()
        self.action_space = gymnasium.spaces.Box(-1, 1, (dimension,), np.float32)

    def reset(self, **_: Any) -> tuple[Observation, dict[str, Any]]:
        """Pause until the parent greenlet sends an episode's first observation.

        Return that observation and an empty info dict. Any keywords, such as a seed, are ignored.
        """
        return getcurrent().parent.switch(), {}

    def step(self, action: Action) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Send `action` to the parent greenlet, and pause until it answers.

        Return its observation, reward, terminated and truncated, and an empty info dict.
        """
        observation, reward, terminated, truncated = getcurrent().parent.switch(action)
        return observation, reward, terminated, truncated, {}


class Agent:
    """One agent's stable-baselines3 model, whose training loop is advanced a step at a time.

    `algorithm` names the library's class, such as "PPO". `view` is the layout of an observation,
    and `dimension` the length of an action. `settings` go to the model, except for two:

    - learning_rate_halves: h, such that after t steps the learning rate is divided by 1 + t/h.
    - exploration: the standard deviation of Gaussian action noise, for TD3 and SAC.
    """

    def __init__(
        self, algorithm: str, settings: Mapping[str, Any], view: View, dimension: int, seed: int
    ) -> None:
        """Build an untrained stable-baselines3 `model`, which seeds the global random generators.

        Args:
            algorithm: the name of the library's class, such as "PPO".
            settings: that class's keywords, and our "learning_rate_halves" and "exploration". A
                function as a schedule, or a value that the class refuses, raises InputError.
            view: the layout of an observation.
            dimension: the length of an action.
            seed: the model's seed.
        """
        model_class = getattr(stable_baselines3, algorithm)
        parameters = inspect.signature(model_class).parameters
        for name in _SCHEDULE_OPTIONS:
            if callable(settings.get(name)):
                raise InputError(
                    f"{name} cannot be a schedule: it would count down to the end of training, "
                    "which no agent here is told. Give a number. learning_rate_halves decays the "
                    "rate."
                )

        keywords = copy.deepcopy(dict(settings))  # A copy, because SAC writes into policy_kwargs.
        halving_round, noise = (as_amount(keywords.pop(name, 0), name) for name in _ADDED_OPTIONS)
        # The count of rounds is in a list, so that the schedule can read it without holding `self`.
        self._rounds = rounds = [0]
        if halving_round:
            rate = keywords.get("learning_rate", parameters["learning_rate"].default)
            keywords["learning_rate"] = lambda _: rate / (1 + rounds[0] / halving_round)
        if noise:
            keywords["action_noise"] = NormalActionNoise(
                np.zeros(dimension), np.full(dimension, noise)
            )

        env = DummyVecEnv([lambda: _PausingEnv(view, dimension)])
        try:
            self.model: BaseAlgorithm = model_class(
                "MlpPolicy", env, seed=seed, device="cpu", **keywords
            )
        except (TypeError, ValueError, AssertionError) as error:
            raise InputError(f"{algorithm} refused its options: {error}") from error
        self.model.set_logger(Logger(None, []))  # The default makes a folder for every model.
        self._training_loop = greenlet(self.model.learn)

    def first_action(self, observation: Floats) -> Action:
        """Return the model's exploring action, in [-1, 1], for an episode's first `observation`.

        The model's training loop is started, unless it is already running.
        """
        if not self._training_loop:
            self._resume(_ENDLESS_TIMESTEPS)
        return self._resume(observation)

    def next_action(self, observation: Floats, reward: float, flags: tuple[bool, bool]) -> Action:
        """Give the model its last step's result, let it train, and return its next action.

        `flags` are (terminated, truncated). If either is true, the result is no action: the model
        is then waiting in `reset` for `first_action`.
        """
        self._rounds[0] += 1
        return self._resume((observation, reward, *flags))

    def _resume(self, value: object) -> Action:
        """Send `value` to the paused training loop, and run the loop until it pauses again.

        Returns the model's action if it paused in `step`, and an empty tuple if in `reset`.
        """
        self._training_loop.parent = getcurrent()
        action: Action = self._training_loop.switch(value)
        return action

    def close(self) -> None:
        """End the model's training loop, if it has started and is still running."""
        if self._training_loop:
            self._training_loop.parent = getcurrent()
            self._training_loop.throw()


class Run:
    """The models of all agents in one copy of a game, with one of `seeds` for each agent.

    The library draws from global generators. So each run keeps a separate state of those
    generators, and swaps it in while its models work.
    """

    def __init__(
        self,
        algorithm: str,
        settings: Mapping[str, Any],
        view: View,
        dimension: int,
        seeds: Sequence[int],
    ) -> None:
        """Build `agents`, one stable-baselines3 model for each of `seeds`.

        `algorithm` names the library's class, such as "PPO", and `settings` are its options. `view`
        is the layout of an observation, and `dimension` the length of an action. The global random
        generators are left as they were.
        """
        self._torch_state = torch.get_rng_state()
        self._bit_generator = np.random.MT19937(0)
        # The actions for the coming step. The list is empty before an episode begins.
        self._actions: list[Action] = []
        # Every model seeds Python's generator and then never uses it, so the state is put back.
        python_state = random.getstate()
        try:
            with self._isolated_globals():
                self.agents = [Agent(algorithm, settings, view, dimension, seed) for seed in seeds]
        finally:
            random.setstate(python_state)

    @contextmanager
    def _isolated_globals(self) -> Iterator[None]:
        """Swap in this run's state of torch's and NumPy's global generators for a `with` block.

        The block holds a lock, and torch runs on one thread, with gradients on and without checks
        of distributions' arguments. The caller's generators and settings are restored afterwards.
        """
        _GLOBAL_STATE_LOCK.acquire()
        outer_torch_state = torch.get_rng_state()
        outer_bit_generator = _NUMPY_GLOBAL.get_bit_generator()
        outer_threads = torch.get_num_threads()
        outer_validation = Distribution._validate_args

        torch.set_rng_state(self._torch_state)
        _NUMPY_GLOBAL.set_bit_generator(self._bit_generator)
        torch.set_num_threads(1)
        # Validation is slow, and the caller checks the actions for NaN.
        Distribution.set_default_validate_args(False)
        try:
            with torch.enable_grad():
                yield
        finally:
            self._torch_state = torch.get_rng_state()
            torch.set_rng_state(outer_torch_state)
            _NUMPY_GLOBAL.set_bit_generator(outer_bit_generator)
            torch.set_num_threads(outer_threads)
            Distribution.set_default_validate_args(outer_validation)
            _GLOBAL_STATE_LOCK.release()

    def act(self, observations: Floats) -> list[Action]:
        """Return each model's exploring action for the coming step.

        The `observations` (agents, size) are used only to begin an episode. Within an episode, the
        actions were already chosen during `learn`.
        """
        if not self._actions:
            with self._isolated_globals():
                self._actions = list(map(Agent.first_action, self.agents, observations))
        return self._actions

    def learn(
        self, rewards: Floats, next_observations: Floats, terminated: Flags, truncated: Flags
    ) -> None:
        """Give each model its step's result, and let it train until it has chosen its next action.

        Every array has a row for each agent. All agents' episodes end together, so only the first
        entry of each flag is read.
        """
        flags = bool(terminated[0]), bool(truncated[0])
        with self._isolated_globals():
            actions = list(
                map(
                    Agent.next_action,
                    self.agents,
                    next_observations,
                    rewards.tolist(),
                    repeat(flags),
                )
            )
        self._actions = [] if any(flags) else actions

    def predict(self, observations: Floats) -> list[Action]:
        """Return each model's deterministic action for its row of `observations`.

        A row may be one observation or a batch. Nothing is learned, and no random number is drawn.
        """
        pairs = zip(self.agents, observations.astype(np.float32), strict=True)
        with self._isolated_globals():
            return [agent.model.predict(row, deterministic=True)[0] for agent, row in pairs]


class LibraryAgents:
    """A stable-baselines3 model for each agent in each of several runs.

    Arrays have a row for each model, run by run. Actions are normalized, in [-1, 1].

    Args:
        algorithm: the name of the library's class, such as "PPO".
        settings: the user's options, as `Agent` describes them.
        callers_options: the names in `settings` that the caller handles, and the models do not get.
        view: the layout of an observation.
        dimension: the length of an action.
        seeds: for each run, a seed for each agent.

    Attributes:
        models: the library's models, by run and then by agent.
    """

    def __init__(
        self,
        algorithm: str,
        settings: Mapping[str, Any],
        callers_options: Sequence[str],
        view: View,
        dimension: int,
        seeds: Sequence[Sequence[int]],
    ) -> None:
        """Build a stable-baselines3 model for each agent of each run, as `models[run][agent]`.

        Args:
            algorithm: the name of the library's class, such as "PPO".
            settings: the user's options. Unknown names raise InputError, and logging options warn.
            callers_options: the names in `settings` that are allowed but not given to the models.
            view: the layout of an observation.
            dimension: the length of an action.
            seeds: for each run, a seed for each agent.
        """
        parameters = inspect.signature(getattr(stable_baselines3, algorithm)).parameters
        library_options = [name for name in parameters if name not in _RESERVED_PARAMETERS]
        model_options = [*library_options, *_ADDED_OPTIONS]
        require_known(f"{algorithm} option", settings, [*model_options, *callers_options])
        settings = {name: value for name, value in settings.items() if name in model_options}
        if settings.get("exploration") and settings.get("action_noise") is not None:
            raise InputError("exploration takes the place of action_noise. Give only one of them.")
        for name in _LOGGING_OPTIONS:
            if settings.get(name):
                warnings.warn(
                    f"These models keep no log, so {name} shows nothing of their training. To "
                    "follow it, use nash_env.monitor.",
                    stacklevel=2,
                )

        self._runs = [Run(algorithm, settings, view, dimension, run_seeds) for run_seeds in seeds]
        self.models = [[agent.model for agent in run.agents] for run in self._runs]

    def _for_each_run(self, method: Callable[..., Any], *arrays: NDArray[Any]) -> list[Any]:
        """Return the list of `method(run, *parts)` for each `Run`, the models of one game's copy.

        Each of `arrays` has a row for each model. `parts` are the rows of that run's models.
        """
        rows_by_run = (np.split(array, len(self._runs)) for array in arrays)
        return list(map(method, self._runs, *rows_by_run))

    def act(self, observations: Floats) -> Action:
        """Return the exploring actions (models, dimension) for `observations` (models, size)."""
        return np.concatenate(self._for_each_run(Run.act, observations))

    def predict(self, observations: Floats) -> Action:
        """Return the deterministic actions (..., models, dimension), in [-1, 1], without learning.

        `observations` are (..., models, size).
        """
        by_run = self._for_each_run(Run.predict, np.moveaxis(observations, -2, 0))
        return np.moveaxis(np.concatenate(by_run), 0, -2)

    def learn(
        self, rewards: Floats, next_observations: Floats, ending: Ending | None = None
    ) -> None:
        """Train each model on its row of `rewards` and of `next_observations`.

        `ending` has each model's flags if an episode ended in this step, and is otherwise None.
        """
        flags = (
            (ending.terminated, ending.truncated) if ending else np.zeros((2, len(rewards)), bool)
        )
        self._for_each_run(Run.learn, rewards, next_observations, *flags)

    def _networks(self) -> torch.nn.ModuleList:
        """Return one torch module that holds every model's networks, without copying them."""
        return torch.nn.ModuleList(model.policy for models in self.models for model in models)

    def weights(self) -> dict[str, NDArray[Any]]:
        """Return all models' network weights, as arrays that share memory with the networks.

        A key is the model's index and torch's name for the tensor, such as "0.action_net.bias".
        """
        return {name: tensor.numpy() for name, tensor in self._networks().state_dict().items()}

    def set_weights(self, weights: Mapping[str, NDArray[Any]]) -> None:
        """Overwrite the weights of all models with arrays that the method `weights` returned."""
        tensors = {name: torch.from_numpy(array) for name, array in weights.items()}
        self._networks().load_state_dict(tensors)

    def close(self) -> None:
        """End every model's training loop."""
        for run in self._runs:
            for agent in run.agents:
                agent.close()
