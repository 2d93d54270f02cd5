"""What the four algorithms share: their options, their random numbers and their clock."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from nash_agents.batched.networks import Singles, count_weights
from nash_agents.state import Part
from nash_agents.streams import Streams
from nash_env.errors import InputError, require_known
from nash_env.numerics.arrays import Floats, abridged, as_amount, as_count, as_finite
from nash_env.observation import Ending

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_SHARES = ("gamma", "gae_lambda", "tau")


@dataclass(eq=False, kw_only=True)
class Model(Part, ABC):
    """Options have the names and the defaults of stable-baselines3's. One is our own:

    learning_rate_halves: the round h at which the rate, divided by 1 + t/h, has halved.
    """

    learning_rate: float = 3e-4
    learning_rate_halves: float = 0.0
    gamma: float = 0.99
    policy_kwargs: Mapping[str, Any] | None = field(default_factory=dict)

    #: The keys that `policy_kwargs` may have, and their defaults.
    policy_defaults: ClassVar[dict[str, Any]]
    critic_key: ClassVar[str]

    @classmethod
    def of(cls, settings: Mapping[str, Any], also: tuple[str, ...] = ()) -> Self:
        """From a user's options; `also` names those that the caller takes itself."""
        known = [option.name for option in fields(cls)]
        require_known(f"I{cls.__name__} option", settings, [*known, *also])
        return cls(**{name: value for name, value in settings.items() if name in known})

    def __post_init__(self) -> None:
        for option in fields(self):
            name, value = option.name, getattr(self, option.name)
            if option.type is int:
                as_count(value, name, least=int(name != "learning_starts"))
            elif option.type is float or (option.type == float | None and value is not None):
                if as_amount(value, name) > 1 and name in _SHARES:
                    raise InputError(f"{name} must be at most 1, not {value}.")
            elif option.type is bool and not isinstance(value, bool):
                raise InputError(f"{name} must be true or false, not {abridged(value)}.")
        self._read_policy({} if self.policy_kwargs is None else self.policy_kwargs)

    def _read_policy(self, given: Mapping[str, Any]) -> None:
        if not isinstance(given, Mapping):
            raise InputError(f"policy_kwargs must be a dict, not {abridged(given)}.")
        require_known("key of policy_kwargs", given, [*self.policy_defaults, "optimizer_kwargs"])
        require_known("key of optimizer_kwargs", given.get("optimizer_kwargs") or {}, ["fused"])
        self._policy = self.policy_defaults | {k: v for k, v in given.items() if v is not None}
        hidden, keys = self._policy["net_arch"], ("pi", self.critic_key)
        hidden = hidden if isinstance(hidden, Mapping) else dict.fromkeys(keys, hidden)
        if hidden.keys() != set(keys) or not all(isinstance(hidden[k], list | tuple) for k in keys):
            raise InputError(f"net_arch must be a list of widths, or a dict of them for {keys}.")
        self._actor_hidden, self._critic_hidden = (
            [as_count(width, "A width in net_arch") for width in hidden[key]] for key in keys
        )
        self._critics = as_count(self._policy.get("n_critics", 1), "n_critics")
        self._log_std = float(as_finite(self._policy.get("log_std_init", 0.0), "log_std_init"))
        kind = self._policy["activation_fn"]
        if (
            not (isinstance(kind, type) and issubclass(kind, torch.nn.Module))
            or kind().state_dict()
        ):
            raise InputError("activation_fn must be a class with no weights, as torch.nn.ReLU is.")
        # A hidden layer's output is needed for nothing else, so a ReLU may overwrite it.
        self._activation: Callable[[Tensor], Tensor] = (
            torch.relu_ if kind is torch.nn.ReLU else kind().forward
        )

    def start(self, random: Streams, inputs: int, outputs: int) -> None:
        """Make each row's networks and buffers, for observations and actions of these sizes."""
        self._random, self._rows = random, math.prod(random.shape[:2])
        self._inputs, self._outputs, self.rounds = inputs, outputs, 0
        with on_one_thread():
            self._build()

    def footprint(self, inputs: int, outputs: int) -> tuple[float, float]:
        """Roughly, one row's seconds for a round, and its bytes."""
        actor = [inputs, *self._actor_hidden, outputs]
        critic = [inputs + outputs, *self._critic_hidden, 1]
        weights = count_weights(actor) + self._critics * count_weights(critic)
        units = sum(actor) + self._critics * sum(critic)
        kept, batch, steps = self._workload()
        seconds = 2e-6 + steps * (batch * (3e-10 * weights + 5e-9 * units) + 4e-9 * weights)
        return seconds, 4 * (12 * weights + 8 * batch * units + kept * (2 * inputs + outputs + 2))

    def act(self, observations: Floats) -> Singles:
        """(rows, inputs) -> each row's exploring action in [-1, 1], (rows, outputs)."""
        return self._explore(column(observations))[..., 0].clamp(-1, 1).numpy()

    def predict(self, observations: Floats) -> Singles:
        """The same without exploring. It changes nothing, and draws no random number."""
        if observations.ndim == 2:
            return self._exploit(column(observations))[..., 0].clamp(-1, 1).numpy()
        several = _tensor(observations).permute(1, 2, 0)
        return self._exploit(several).clamp(-1, 1).permute(2, 0, 1).contiguous().numpy()

    def learn(self, rewards: Floats, following: Floats, ending: Ending | None = None) -> None:
        """Take in the last actions' rewards (rows,) and what followed them; train if due."""
        self.rounds += 1
        if self._remember(rewards, following, ending):
            with on_one_thread():
                self.train()

    @property
    def rate(self) -> float:
        return self.learning_rate / (1 + self.rounds / (self.learning_rate_halves or math.inf))

    def _normal(self, *shape: int) -> Tensor:
        return _tensor(self._random.normal(math.prod(shape))).view(-1, *shape)

    def _uniform(self, *shape: int) -> Tensor:
        return _tensor(self._random.uniform(math.prod(shape))).view(-1, *shape)

    @abstractmethod
    def _build(self) -> None: ...

    @abstractmethod
    def _workload(self) -> tuple[int, int, float]:
        """How many rounds are kept, how many are in a batch, and the gradient steps in a round."""

    @abstractmethod
    def _explore(self, observations: Tensor) -> Tensor: ...

    @abstractmethod
    def _exploit(self, observations: Tensor) -> Tensor: ...

    @abstractmethod
    def _remember(self, rewards: Floats, following: Floats, ending: Ending | None) -> bool:
        """Store the rest of the round, and say whether it is time to train."""

    @abstractmethod
    def train(self) -> None:
        """One update, as the library's `train` makes it."""


def _tensor(values: NDArray[np.floating]) -> Tensor:
    return torch.from_numpy(values.astype(np.float32))


def column(observations: Floats) -> Tensor:
    return _tensor(observations[..., None])


@contextmanager
def on_one_thread() -> Iterator[None]:
    """One thread, since their number changes the rounding; and gradients, whatever is outside."""
    if (threads := torch.get_num_threads()) > 1:
        torch.set_num_threads(1)
    try:
        with torch.enable_grad():
            yield
    finally:
        if threads > 1:
            torch.set_num_threads(threads)
