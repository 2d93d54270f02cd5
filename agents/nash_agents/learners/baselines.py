"""The RL baselines as learners: an independent PPO, A2C, SAC or TD3 model for each agent."""

import importlib
import math
import warnings
from abc import abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nash_agents.learners.base import Adapter, DivergenceError, Learner
from nash_agents.state import Part
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, as_amount
from nash_env.numerics.standardising import Standardiser
from nash_env.observation import Ending, View
from nash_env.sets.scaling import Scaling
from nash_env.system.packages import RL, missing_packages, require_packages

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

    from nash_agents.batched.model import Model
    from nash_agents.sb3.independent import LibraryAgents

#: The options that `RLLearner` handles itself, and does not pass on to a model.
_SCALING_OPTIONS = ("reward_memory", "standardise_observations")
#: The options, and the keys of policy_kwargs, that decide how much memory a model takes.
_SIZE_OPTIONS = ("n_steps", "buffer_size", "batch_size")
_SIZE_KEYS = ("net_arch", "n_critics")
#: The options that only affect the value of later steps, and so do nothing if gamma is 0.
_BOOTSTRAP_OPTIONS = (
    "gae_lambda", "tau", "target_update_interval", "target_policy_noise", "target_noise_clip",
)  # fmt: skip
#: The round in which a model that still waits for its first episode to end warns of that. It lies
#: just beyond the environments' default length of an episode.
_NO_ENDING_WARNING_ROUND = 101
#: Standardised observations are clipped to this many standard deviations, as they are in
#: stable-baselines3's VecNormalize.
_OBSERVATION_CLIP = 10.0


def rl_is_installed() -> bool:
    """Return whether the `rl` extra is installed, without importing it, which takes seconds."""
    return not missing_packages(*RL)


def is_rl(rule: type[Learner]) -> bool:
    """Return whether the learner class `rule` is an RL baseline, batched or not."""
    return issubclass(rule, RLLearner)


def _batched_model_class(algorithm: str) -> "type[Model]":
    """Return the class of `nash_agents.batched` whose name is `algorithm`, such as "PPO".

    The first call imports torch, which takes seconds.
    """
    model: type[Model] = getattr(importlib.import_module("nash_agents.batched"), algorithm)
    return model


class SavedStandardiser(Standardiser, Part):
    """A `Standardiser` whose running mean and variance are saved with the learner's state."""


class Agents(Protocol):
    """A collection of RL models, one for each row. A row is one agent of one seed."""

    def act(self, observations: Floats) -> NDArray[np.float32]:
        """Return exploring actions in [-1, 1], (rows, d), for `observations` (rows, features).

        A row is one agent of one seed. The models remember this step, for `learn` to complete.
        """

    def predict(self, observations: Floats) -> NDArray[np.float32]:
        """Return the deterministic actions in [-1, 1] for `observations`, and change nothing.

        `observations` are (rows, features) or (batch, rows, features). The actions have d in place
        of the features.
        """

    def learn(
        self, rewards: Floats, next_observations: Floats, ending: Ending | None = None
    ) -> None:
        """Record the outcome of the last actions, and train the models if an update is due.

        `rewards` are (rows,), and `next_observations` are (rows, features), with a row for each
        agent of each seed. `ending` says which rows' episodes ended, and is None if none did.
        """


@dataclass(eq=False, kw_only=True)
class RLLearner(Adapter):
    """An RL baseline: one model for each agent, all learning at once, one step at a time.

    A model acts in [-1, 1]^d, as in the `normalized` action mode, and its strategy is its
    deterministic action. Options go to the model, except for two:

    - reward_memory: standardise rewards over about this many of the agent's own last rounds.
    - standardise_observations: standardise a price or a state over all rounds so far. A policy that
      is built by hand standardises its whole observation. Default: true.

    Attributes:
        reward_scale, price_scale: the running means and variances behind those two options.
        reward: the last step's rewards, after any standardising, (seeds × agents,).
        owed: whether the models are still to be told `reward`, when the next observation comes.
    """

    start: str | ArrayLike = "centre"

    #: The name of the model's class, in stable-baselines3 and in `nash_agents.batched`.
    algorithm: ClassVar[str]
    knows = "hyperparameters"
    observes = True
    by_period = True
    #: Whether the caller has ever reported the end of an episode.
    _caller_reports_endings = False

    @classmethod
    def arguments(cls, options: Mapping[str, Any]) -> dict[str, Any]:
        """Return the constructor's keyword arguments: all `options`, unchecked, as `settings`.

        Raise MissingExtraError if the packages of the `rl` extra are not installed.
        """
        require_packages(f"The learner {cls.__name__.lower()}", *RL)
        return super().arguments(options)

    @classmethod
    def ineffective_options(cls, options: Mapping[str, Any]) -> dict[str, str]:
        """Return a dict from each option that `options` make useless to the option that does so.

        The causes are a `gamma` of 0, a false `use_rms_prop`, and a fixed `ent_coef`.
        """
        causes: dict[str, str] = {}
        if options.get("gamma") == 0:
            causes |= dict.fromkeys(_BOOTSTRAP_OPTIONS, "gamma")
        if not options.get("use_rms_prop", True):
            causes["rms_prop_eps"] = "use_rms_prop"
        if not isinstance(options.get("ent_coef", "auto"), str):
            causes["target_entropy"] = "ent_coef"
        return causes

    def begin(self) -> None:
        """Build an untrained RL model for each seed and agent, and empty running statistics.

        The statistics standardise rewards and observations. Raise InputError if the option
        `reward_memory` or `standardise_observations` is bad.
        """
        self._action_scaling = Scaling(self.sets)
        n_rows = math.prod(self.sets.shape[:2])
        self._reward_memory = as_amount(self.settings.get("reward_memory", 0), "reward_memory")
        standardise = self.settings.get("standardise_observations", True)
        if not isinstance(standardise, bool):
            raise InputError(
                f"standardise_observations must be true or false, not {standardise!r}."
            )
        # This many leading entries of an observation are standardised.
        self._n_standardised = self.view.unscaled if standardise else 0

        self.reward_scale = SavedStandardiser((n_rows,), self._reward_memory)
        self.price_scale = SavedStandardiser((n_rows, self._n_standardised), math.inf)
        self.reward = np.zeros(n_rows)
        self.owed = False
        self._agents = self._build_models()

    @abstractmethod
    def _build_models(self) -> Agents:
        """Build and return an untrained model for each seed and agent, from `settings`."""

    def _model_inputs(self, observations: Floats) -> Floats:
        """Return `observations` as the models take them, with any price or state standardised.

        The shape changes from (..., seeds, agents, features) to (..., seeds × agents, features).
        """
        rows = observations.reshape(*observations.shape[:-3], -1, self.view.size)
        if not self._n_standardised:
            return rows
        standardised = self.price_scale(rows[..., : self._n_standardised])
        standardised = standardised.clip(-_OBSERVATION_CLIP, _OBSERVATION_CLIP)
        return np.concatenate([standardised, rows[..., self._n_standardised :]], -1)

    def _to_physical(self, actions: NDArray[np.float32]) -> Floats:
        """Return the models' `actions` in [-1, 1] as feasible actions in the game's units.

        The shape changes from (..., seeds × agents, d) to (..., seeds, agents, d). Raise
        DivergenceError if an action is NaN.
        """
        if np.isnan(actions).any():
            raise DivergenceError(
                f"The {self.algorithm} model diverged: its network's weights are no longer finite. "
                "Try a smaller learning_rate, or set reward_memory to standardise the rewards."
            )
        actions = actions.reshape(*actions.shape[:-2], *self.sets.shape)
        return self._action_scaling.to_physical(actions)

    def look(self, observations: Floats) -> None:
        """Store the `observations`, and add them to the running statistics for standardising.

        If the last step's reward was waiting for these observations, let the models learn from it.
        """
        super().look(observations)
        if self._n_standardised:
            rows = observations.reshape(-1, self.view.size)
            self.price_scale.add(rows[:, : self._n_standardised])
        if self.owed:
            self.owed = False
            self._agents.learn(self.reward, self._model_inputs(observations))

    def propose(self) -> Floats:
        """Return the models' exploring actions for this round, in the game's units.

        They are (seeds, agents, d). The models draw random numbers, and record the step to learn
        from. Raise DivergenceError if an action is NaN.
        """
        return self._to_physical(self._agents.act(self._model_inputs(self.observed())))

    def update(self, costs: Floats) -> None:
        """Turn the `costs`, (seeds, agents, 1), into rewards for the models to learn from.

        The rewards are minus the costs, stored as `reward`. With `reward_memory` they are added to
        running statistics, and standardised. A model also needs the next observation. So it learns
        at once only if an episode has ended or the observation is a constant, and otherwise in the
        next `look`.
        """
        self.reward = -costs.ravel()
        self.owed = True
        if self._reward_memory:
            self.reward_scale.add(self.reward)
            self.reward = self.reward_scale(self.reward)

        ending = self.ended()
        if ending:
            self._caller_reports_endings = True
        elif self.view.has_state and not self._caller_reports_endings:
            # A game with state ends its episodes even if the caller never says so.
            is_last = self.view.is_last_step(self.observed(), self.round)
            ending = Ending(is_last, np.zeros_like(is_last)) if is_last.any() else None

        if ending:
            final = self.observed() if ending.observations is None else ending.observations
            n_agents = self.sets.shape[1]
            by_row = Ending(ending.terminated.repeat(n_agents), ending.truncated.repeat(n_agents))
            self.owed = False
            self._agents.learn(self.reward, self._model_inputs(final), by_row)
        if self.view.constant:  # the caller does not call `look` with a constant observation
            self.look(self.observed())

    def respond(self, observations: Floats) -> Floats:
        """Return the models' deterministic actions for `observations`, in the game's units.

        `observations` are (seeds, agents, features), and may have a batch axis in front.
        """
        return self._to_physical(self._agents.predict(self._model_inputs(observations)))

    respond_many = respond

    @property
    def strategy(self) -> Floats:
        """The models' deterministic actions for this round's observations, (seeds, agents, d)."""
        return self.respond(self.observed())


class Baseline(RLLearner):
    """An RL baseline that runs stable-baselines3's own models, unmodified.

    `nash_agents.sb3.independent.Agent` describes the options.
    """

    saving_advice = "Save the model itself: policy.learner.models[0][0].save(path)."
    seconds = (0.0, 3e-4)
    memory = (200.0, 2e6)
    #: Whether the models were loaded from a team's file, which holds only their weights.
    _has_only_weights = False

    @classmethod
    def footprint(cls, options: Mapping[str, Any], d: int, view: View) -> tuple[float, float]:
        """Estimate one agent's seconds for a step, and its bytes of memory, as a pair.

        They come from the class's `seconds` and `memory`, for actions of `d` coordinates. But the
        bytes are at least those of the same algorithm in `nash_agents.batched`, with the network
        and buffer sizes in `options`, and observations laid out as `view`.
        """
        seconds, n_bytes = super().footprint(options, d, view)
        sizes = {name: options[name] for name in _SIZE_OPTIONS if name in options}
        policy_kwargs = options.get("policy_kwargs")
        if isinstance(policy_kwargs, Mapping):
            sizes["policy_kwargs"] = {
                key: policy_kwargs[key] for key in _SIZE_KEYS if key in policy_kwargs
            }
        with suppress(InputError):  # stable-baselines3 accepts values that the twin refuses
            twin = _batched_model_class(cls.algorithm).from_options(sizes)
            n_bytes = max(n_bytes, twin.footprint(view.size, d)[1])
        return seconds, n_bytes

    def _build_models(self) -> "LibraryAgents":
        """Build, store and return a stable-baselines3 model for each seed and agent.

        Each model's own seed is drawn from `random`.
        """
        from nash_agents.sb3.independent import LibraryAgents

        _, n_agents, dimension = self.sets.shape
        seeds = [rng.integers(2**31, size=n_agents).tolist() for rng in self.random.generators]
        self._library = LibraryAgents(
            self.algorithm, self.settings, _SCALING_OPTIONS, self.view, dimension, seeds
        )
        return self._library

    def export_models(self) -> dict[str, NDArray[Any]]:
        """Return the weights of all the models' networks, as named arrays for a team's file."""
        return self._library.weights()

    def import_models(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Load the weights from `export_models`. The models can then predict, but not learn."""
        self._library.set_weights(arrays)
        self._has_only_weights = True

    def _require_trainable(self) -> None:
        """Raise InputError if the models were loaded from a file, and so cannot go on learning."""
        if self._has_only_weights:
            raise InputError(
                "A file keeps only the weights of stable-baselines3's models, so this team can "
                f"predict, but not learn. To go on from a file, use i{self.algorithm.lower()}."
            )

    def propose(self) -> Floats:
        """Return the models' exploring actions, (seeds, agents, d), in the game's units.

        The models record the step to learn from. Raise InputError if the models were loaded from a
        file, and DivergenceError if an action is NaN.
        """
        self._require_trainable()
        return super().propose()

    def look(self, observations: Floats) -> None:
        """Store the `observations`, pass on any waiting reward, and run the models until they act.

        `observations` are (seeds, agents, features), and are added to the running statistics for
        standardising. The models may train. Raise InputError if they were loaded from a file.
        """
        self._require_trainable()
        super().look(observations)
        # After the end of an episode, a model trains only when it gets its next observation.
        self._library.act(self._model_inputs(observations))

    def update(self, costs: Floats) -> None:
        """Give the models minus the `costs`, (seeds, agents, 1), as rewards to learn from.

        Raise InputError if the models were loaded from a file. Warn once, in round 101, if they
        train only when an episode ends, and no end has been reported yet.
        """
        self._require_trainable()
        super().update(costs)
        if (
            self.round == _NO_ENDING_WARNING_ROUND
            and self.waits_for_episodes
            and not self._caller_reports_endings
        ):
            warnings.warn(
                f"With this train_freq, {self.algorithm} trains when an episode ends, and has been "
                f"told of none in {self.round} rounds. Pass terminated and truncated to observe.",
                stacklevel=2,
            )

    @property
    def waits_for_episodes(self) -> bool:
        """Whether `train_freq` counts episodes, so that the models train only when one ends."""
        return "episode" in str(self.settings.get("train_freq"))

    @property
    def models(self) -> list[list["BaseAlgorithm"]]:
        """The stable-baselines3 models, by seed and agent."""
        return self._library.models

    def close(self) -> None:
        """End the models' training loops, which are suspended between steps."""
        self._library.close()


class Batched(RLLearner):
    """An RL baseline that runs an algorithm of `nash_agents.batched`, for all rows at once.

    Attributes:
        model: the networks, optimisers and buffers of every seed and agent.
    """

    batches = True

    @classmethod
    def _unbuilt_model(cls, settings: Mapping[str, Any]) -> "Model":
        """Return a batched model that has checked these `settings`, but has no networks yet.

        `settings` are the user's options. Raise InputError for an unknown name or a bad value.
        """
        return _batched_model_class(cls.algorithm).from_options(settings, _SCALING_OPTIONS)

    @classmethod
    def footprint(cls, options: Mapping[str, Any], d: int, view: View) -> tuple[float, float]:
        """Estimate one agent's seconds for a step, and its bytes of memory, as a pair.

        `options` give the sizes of its networks and buffers, `d` the coordinates of an action, and
        `view` the layout of an observation. Raise InputError for an unknown or bad option.
        """
        return cls._unbuilt_model(options).footprint(view.size, d)

    def _build_models(self) -> "Model":
        """Build the batched model with its networks and buffers, store it as `model`, return it."""
        self.model = self._unbuilt_model(self.settings)
        self.model.start(self.random, self.view.size, self.sets.dimension)
        return self.model


class PPO(Baseline):
    """Independent PPO, with a stable-baselines3 model for each agent."""

    algorithm = "PPO"


class A2C(Baseline):
    """Independent A2C, with a stable-baselines3 model for each agent."""

    algorithm = "A2C"


class SAC(Baseline):
    """Independent SAC, with a stable-baselines3 model for each agent."""

    algorithm = "SAC"
    seconds = (0.0, 3e-3)
    memory = (200.0, 5e7)


class TD3(Baseline):
    """Independent TD3, with a stable-baselines3 model for each agent."""

    algorithm = "TD3"
    seconds = (0.0, 2e-3)
    memory = (200.0, 5e7)


class IPPO(Batched):
    """Independent PPO, batched over all seeds and agents."""

    algorithm = "PPO"


class IA2C(Batched):
    """Independent A2C, batched over all seeds and agents."""

    algorithm = "A2C"


class ISAC(Batched):
    """Independent SAC, batched over all seeds and agents."""

    algorithm = "SAC"


class ITD3(Batched):
    """Independent TD3, batched over all seeds and agents."""

    algorithm = "TD3"
