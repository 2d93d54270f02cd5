"""Independent RL agents, behind the protocol of every other learner."""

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

_SCALING_OPTIONS = ("reward_memory", "standardise_observations")
#: The options, and the keys of policy_kwargs, that decide how much memory a model takes.
_SIZE_OPTIONS, _SIZE_KEYS = ("n_steps", "buffer_size", "batch_size"), ("net_arch", "n_critics")
_OF_LOOKING_AHEAD = (
    "gae_lambda", "tau", "target_update_interval", "target_policy_noise", "target_noise_clip",
)  # fmt: skip
_LONG_EPISODE = 101  # rounds: beyond the environments' default
_FARTHEST = 10.0  # deviations, as in the library's VecNormalize


def rl_is_installed() -> bool:
    """Whether the `rl` extra is there, without the seconds that importing it takes."""
    return not missing_packages(*RL)


def is_rl(rule: type[Learner]) -> bool:
    return issubclass(rule, Reinforcer)


def _twin(algorithm: str) -> "type[Model]":
    """Return the batched model of an algorithm. Importing it takes seconds."""
    model: type[Model] = getattr(importlib.import_module("nash_agents.batched"), algorithm)
    return model


class Scale(Standardiser, Part):
    """One that a policy file keeps."""


class Agents(Protocol):
    """A model for each of R rows. Observations are (R, k), actions (R, d) and rewards (R,).

    `predict` also takes several observations for each row, (M, R, k).
    """

    def act(self, observations: Floats) -> NDArray[np.float32]: ...
    def predict(self, observations: Floats) -> NDArray[np.float32]: ...
    def learn(self, rewards: Floats, following: Floats, ending: Ending | None = None) -> None: ...


@dataclass(eq=False, kw_only=True)
class Reinforcer(Adapter):
    """One model for each agent, all learning at once, one step at a time.

    A model acts in [-1, 1]^d, as in the `normalized` action mode, and its strategy is its
    deterministic action. Options go to the model, except for two:

    - reward_memory: standardise rewards over about this many of the agent's own last rounds.
    - standardise_observations: the same over all rounds, for a price or a state; and in a policy
      that is built by hand, for its whole observation. Default: true.
    """

    start: str | ArrayLike = "centre"

    algorithm: ClassVar[str]
    knows = "hyperparameters"
    observes = True
    by_period = True
    _told_of_endings = False

    @classmethod
    def arguments(cls, options: Mapping[str, Any]) -> dict[str, Any]:
        require_packages(f"The learner {cls.__name__.lower()}", *RL)
        return super().arguments(options)

    @classmethod
    def switched_off(cls, options: Mapping[str, Any]) -> dict[str, str]:
        causes: dict[str, str] = {}
        if options.get("gamma") == 0:  # nothing is then looked ahead to
            causes |= dict.fromkeys(_OF_LOOKING_AHEAD, "gamma")
        if not options.get("use_rms_prop", True):
            causes["rms_prop_eps"] = "use_rms_prop"
        if not isinstance(options.get("ent_coef", "auto"), str):
            causes["target_entropy"] = "ent_coef"
        return causes

    def begin(self) -> None:
        self._scaling, rows = Scaling(self.sets), math.prod(self.sets.shape[:2])
        self._memory = as_amount(self.settings.get("reward_memory", 0), "reward_memory")
        standardise = self.settings.get("standardise_observations", True)
        if not isinstance(standardise, bool):
            raise InputError(f"standardise_observations is true or false, not {standardise!r}.")
        self._scaled = self.view.unscaled if standardise else 0
        self.reward_scale = Scale((rows,), self._memory)
        self.price_scale = Scale((rows, self._scaled), math.inf)
        self.reward, self.owed = np.zeros(rows), False
        self._agents = self._build()

    @abstractmethod
    def _build(self) -> Agents: ...

    def _inputs(self, observations: Floats) -> Floats:
        rows = observations.reshape(*observations.shape[:-3], -1, self.view.size)
        if not self._scaled:
            return rows
        prices = self.price_scale(rows[..., : self._scaled]).clip(-_FARTHEST, _FARTHEST)
        return np.concatenate([prices, rows[..., self._scaled :]], -1)

    def _physical(self, actions: NDArray[np.float32]) -> Floats:
        if np.isnan(actions).any():
            raise DivergenceError("It diverged: its network's weights are no longer finite.")
        actions = actions.reshape(*actions.shape[:-2], *self.sets.shape)
        return self._scaling.to_physical(actions)

    def look(self, observations: Floats) -> None:
        super().look(observations)
        if self._scaled:
            self.price_scale.add(observations.reshape(-1, self.view.size)[:, : self._scaled])
        if self.owed:
            self.owed = False
            self._agents.learn(self.reward, self._inputs(observations))

    def propose(self) -> Floats:
        return self._physical(self._agents.act(self._inputs(self.observed())))

    def update(self, costs: Floats) -> None:
        """A step ends with the next observation, which is waited for if it is not known yet."""
        self.reward, self.owed = -costs.ravel(), True
        if self._memory:
            self.reward_scale.add(self.reward)
            self.reward = self.reward_scale(self.reward)
        ending = self.ended()
        if ending:
            self._told_of_endings = True
        elif self.view.has_state and not self._told_of_endings:  # its episodes end all the same
            last = self.view.is_last_step(self.observed(), self.round)
            ending = Ending(last, np.zeros_like(last)) if last.any() else None
        if ending:
            final = self.observed() if ending.observations is None else ending.observations
            flags = (
                each.repeat(self.sets.shape[1]) for each in (ending.terminated, ending.truncated)
            )
            self.owed = False
            self._agents.learn(self.reward, self._inputs(final), Ending(next(flags), next(flags)))
        if self.view.constant:
            self.look(self.observed())

    def respond(self, observations: Floats) -> Floats:
        return self._physical(self._agents.predict(self._inputs(observations)))

    respond_many = respond

    @property
    def strategy(self) -> Floats:
        return self.respond(self.observed())


class Baseline(Reinforcer):
    """stable-baselines3's own models, unmodified. `sb3.independent.Agent` has the options."""

    saving_advice = "Save the model itself: policy.learner.models[0][0].save(path)."
    seconds = (0.0, 3e-4)
    memory = (200.0, 2e6)
    _is_imported = False

    @classmethod
    def footprint(cls, options: Mapping[str, Any], d: int, view: View) -> tuple[float, float]:
        """Return the usual seconds and bytes, or its batched twin's bytes if those are more."""
        seconds, size = super().footprint(options, d, view)
        sizes = {name: options[name] for name in _SIZE_OPTIONS if name in options}
        if isinstance(network := options.get("policy_kwargs"), Mapping):
            sizes["policy_kwargs"] = {key: network[key] for key in _SIZE_KEYS if key in network}
        with suppress(InputError):  # the library takes more than its twin does
            size = max(size, _twin(cls.algorithm).of(sizes).footprint(view.size, d)[1])
        return seconds, size

    def _build(self) -> "LibraryAgents":
        from nash_agents.sb3.independent import LibraryAgents

        _, n, d = self.sets.shape
        seeds = [rng.integers(2**31, size=n).tolist() for rng in self.random.generators]
        self._library = LibraryAgents(
            self.algorithm, self.settings, _SCALING_OPTIONS, self.view, d, seeds
        )
        return self._library

    def export_models(self) -> dict[str, NDArray[Any]]:
        return self._library.weights()

    def import_models(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self._library.set_weights(arrays)
        self._is_imported = True

    def _require_whole_models(self) -> None:
        if self._is_imported:
            raise InputError(
                "A file keeps only the weights of stable-baselines3's models, so this team can "
                f"predict, but not learn. To go on from a file, use i{self.algorithm.lower()}."
            )

    def propose(self) -> Floats:
        self._require_whole_models()
        return super().propose()

    def look(self, observations: Floats) -> None:
        self._require_whole_models()
        super().look(observations)
        self._library.act(self._inputs(observations))  # after an ending, this is when it trains

    def update(self, costs: Floats) -> None:
        self._require_whole_models()
        super().update(costs)
        if self.round == _LONG_EPISODE and self.waits_for_episodes and not self._told_of_endings:
            warnings.warn(
                f"It trains when an episode ends, and has been told of none in {self.round} rounds."
                " Pass terminated and truncated to observe.",
                stacklevel=2,
            )

    @property
    def waits_for_episodes(self) -> bool:
        return "episode" in str(self.settings.get("train_freq"))

    @property
    def models(self) -> list[list["BaseAlgorithm"]]:
        """The stable-baselines3 models, by seed and agent."""
        return self._library.models

    def close(self) -> None:
        self._library.close()


class Batched(Reinforcer):
    """The same algorithm from `nash_agents.batched`, for all seeds and agents at once."""

    batches = True

    @classmethod
    def _planned(cls, settings: Mapping[str, Any]) -> "Model":
        return _twin(cls.algorithm).of(settings, _SCALING_OPTIONS)

    @classmethod
    def footprint(cls, options: Mapping[str, Any], d: int, view: View) -> tuple[float, float]:
        return cls._planned(options).footprint(view.size, d)

    def _build(self) -> "Model":
        self.model = self._planned(self.settings)
        self.model.start(self.random, self.view.size, self.sets.dimension)
        return self.model


class PPO(Baseline):
    algorithm = "PPO"


class A2C(Baseline):
    algorithm = "A2C"


class SAC(Baseline):
    algorithm = "SAC"
    seconds = (0.0, 3e-3)
    memory = (200.0, 5e7)


class TD3(Baseline):
    algorithm = "TD3"
    seconds = (0.0, 2e-3)
    memory = (200.0, 5e7)


class IPPO(Batched):
    algorithm = "PPO"


class IA2C(Batched):
    algorithm = "A2C"


class ISAC(Batched):
    algorithm = "SAC"


class ITD3(Batched):
    algorithm = "TD3"
