"""`Model`, the base of the four algorithms: options, random numbers, and the count of steps."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from nash_agents.batched.networks import Float32s, count_weights
from nash_agents.state import Part
from nash_agents.streams import Streams
from nash_env.errors import InputError, require_known
from nash_env.numerics.arrays import Floats, abridged, as_amount, as_count, as_finite
from nash_env.observation import Ending

#: log √(2π), the constant in a Gaussian's log density.
LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
#: The options that may not exceed 1.
_AT_MOST_ONE = ("gamma", "gae_lambda", "tau")


class Workload(NamedTuple):
    """The sizes of an algorithm's training, from which `Model.footprint` estimates its cost.

    Attributes:
        stored_steps: the number of environment steps that the buffer holds.
        batch_size: the number of samples in a gradient step.
        updates_per_step: the mean number of gradient steps for each environment step.
    """

    stored_steps: int
    batch_size: int
    updates_per_step: float


@dataclass(eq=False, kw_only=True)
class Model(Part, ABC):
    """An RL algorithm with separate networks for each row, that is, each agent of each seed.

    The constructor only checks the options, and `start` builds the networks. After that, call `act`
    and `learn` once in each step. The options have the names and the defaults of
    stable-baselines3's, except for `learning_rate_halves`, which that library lacks.

    Attributes:
        learning_rate_halves: h, such that after t steps the learning rate is divided by 1 + t/h.
            With 0, the rate is constant.
        rounds: t, the number of steps that `learn` has recorded.
    """

    learning_rate: float = 3e-4
    learning_rate_halves: float = 0.0
    gamma: float = 0.99
    policy_kwargs: Mapping[str, Any] | None = field(default_factory=dict)

    #: The keys that `policy_kwargs` may have, and their defaults.
    policy_defaults: ClassVar[dict[str, Any]]
    #: The key of the critic's widths when `net_arch` is a dict: "vf" or "qf".
    critic_key: ClassVar[str]

    @classmethod
    def from_options(
        cls, settings: Mapping[str, Any], ignored_options: tuple[str, ...] = ()
    ) -> Self:
        """Return a model, with no networks yet, whose options are a user's `settings`.

        `ignored_options` names the settings that the caller handles itself. Raise InputError for
        any other unknown name, or for a bad value.
        """
        names = [option.name for option in fields(cls)]
        require_known(f"I{cls.__name__} option", settings, [*names, *ignored_options])
        return cls(**{name: value for name, value in settings.items() if name in names})

    def __post_init__(self) -> None:
        """Raise InputError for an option of the wrong type or range, and read `policy_kwargs`."""
        for option in fields(self):
            name = option.name
            value = getattr(self, name)
            if option.type is int:
                as_count(value, name, minimum=0 if name == "learning_starts" else 1)
            elif option.type is float or (option.type == float | None and value is not None):
                if as_amount(value, name) > 1 and name in _AT_MOST_ONE:
                    raise InputError(f"{name} must be at most 1, not {value}.")
            elif option.type is bool and not isinstance(value, bool):
                raise InputError(f"{name} must be true or false, not {abridged(value)}.")
        self._read_policy_kwargs({} if self.policy_kwargs is None else self.policy_kwargs)

    def _read_policy_kwargs(self, kwargs: Mapping[str, Any]) -> None:
        """Check a user's policy `kwargs`, fill in the defaults, and store what they say.

        That is the hidden layers' widths, the number of critics, the policy's initial log standard
        deviation and the activation function. Raise InputError for an unknown key or a bad value.
        """
        if not isinstance(kwargs, Mapping):
            raise InputError(f"policy_kwargs must be a dict, not {abridged(kwargs)}.")
        require_known("key of policy_kwargs", kwargs, [*self.policy_defaults, "optimizer_kwargs"])
        require_known("key of optimizer_kwargs", kwargs.get("optimizer_kwargs") or {}, ["fused"])
        chosen = {key: value for key, value in kwargs.items() if value is not None}
        self._policy_options = options = self.policy_defaults | chosen

        self._actor_hidden, self._critic_hidden = self._hidden_widths(options["net_arch"])
        self._n_critics = as_count(options.get("n_critics", 1), "n_critics")
        self._log_std_init = float(as_finite(options.get("log_std_init", 0.0), "log_std_init"))
        self._activation = _activation_function(options["activation_fn"])

    def _hidden_widths(self, net_arch: Any) -> tuple[list[int], list[int]]:
        """Return the widths of the actor's hidden layers, and of the critic's, from `net_arch`.

        `net_arch` is one list for both networks, or a dict with a list under "pi" for the actor and
        under `critic_key` for the critic. Raise InputError if it is anything else.
        """
        keys = ("pi", self.critic_key)
        widths = net_arch if isinstance(net_arch, Mapping) else dict.fromkeys(keys, net_arch)
        if widths.keys() != set(keys) or not all(isinstance(widths[k], list | tuple) for k in keys):
            raise InputError(
                "net_arch must be a list of layer widths, such as [64, 64], or a dict with such a "
                f"list for each of the keys {keys}."
            )
        actor_widths, critic_widths = (
            [as_count(width, "A width in net_arch") for width in widths[key]] for key in keys
        )
        return actor_widths, critic_widths

    def start(self, random: Streams, n_inputs: int, n_outputs: int) -> None:
        """Build each row's networks and buffers, and set `rounds` to 0.

        A row is one agent of one seed. `random` gives the number of rows and all their random
        numbers, from the initial weights on. An observation has `n_inputs` entries, and an action
        has `n_outputs`.
        """
        self._random = random
        self._n_rows = math.prod(random.shape[:2])
        self._n_inputs = n_inputs
        self._n_outputs = n_outputs
        self.rounds = 0
        with on_one_thread():
            self._build()

    def footprint(self, n_inputs: int, n_outputs: int) -> tuple[float, float]:
        """Estimate one agent's seconds for a step, and its bytes of memory, as a pair.

        An observation has `n_inputs` entries, and an action has `n_outputs`.
        """
        actor_sizes = [n_inputs, *self._actor_hidden, n_outputs]
        critic_sizes = [n_inputs + n_outputs, *self._critic_hidden, 1]
        n_weights = count_weights(actor_sizes) + self._n_critics * count_weights(critic_sizes)
        n_units = sum(actor_sizes) + self._n_critics * sum(critic_sizes)
        stored_steps, batch_size, updates_per_step = self._workload()

        update_seconds = batch_size * (3e-10 * n_weights + 5e-9 * n_units) + 4e-9 * n_weights
        buffer_floats = stored_steps * (2 * n_inputs + n_outputs + 2)
        n_floats = 12 * n_weights + 8 * batch_size * n_units + buffer_floats
        return 2e-6 + updates_per_step * update_seconds, 4 * n_floats

    def act(self, observations: Floats) -> Float32s:
        """Return exploring actions in [-1, 1], (rows, outputs), for `observations` (rows, inputs).

        A row is one agent of one seed. This draws random numbers. The observations and actions are
        stored in the buffer, for `learn` to complete the step.
        """
        return self._explore(as_single_sample(observations))[..., 0].clamp(-1, 1).numpy()

    def predict(self, observations: Floats) -> Float32s:
        """Return the deterministic actions in [-1, 1] for `observations`.

        `observations` are (rows, inputs) or (batch, rows, inputs), and the actions have the outputs
        in place of the inputs. Nothing changes, and no random number is drawn.
        A row is one agent of one seed.
        """
        if observations.ndim == 2:
            actions = self._deterministic_actions(as_single_sample(observations))
            return actions[..., 0].clamp(-1, 1).numpy()
        samples = _as_tensor(observations).permute(1, 2, 0)
        actions = self._deterministic_actions(samples).clamp(-1, 1)
        return actions.permute(2, 0, 1).contiguous().numpy()

    def learn(
        self, rewards: Floats, next_observations: Floats, ending: Ending | None = None
    ) -> None:
        """Store the outcome of the last actions, count the step, and `train` if an update is due.

        `rewards` are (rows,), and `next_observations` are (rows, inputs), with a row for each agent
        of each seed. `ending` says which rows' episodes ended, and is None if none did.
        """
        self.rounds += 1
        if self._store_outcome(rewards, next_observations, ending):
            with on_one_thread():
                self.train()

    @property
    def current_learning_rate(self) -> float:
        """The learning rate after `rounds` steps, with any decay by `learning_rate_halves`."""
        return self.learning_rate / (1 + self.rounds / (self.learning_rate_halves or math.inf))

    def _draw_normal(self, *shape: int) -> Tensor:
        """Draw standard Gaussians, (rows, *shape), with a row for each agent of each seed."""
        return _as_tensor(self._random.normal(math.prod(shape))).view(-1, *shape)

    def _draw_uniform(self, *shape: int) -> Tensor:
        """Draw uniform numbers from 0 to 1, (rows, *shape), with a row for each agent and seed."""
        return _as_tensor(self._random.uniform(math.prod(shape))).view(-1, *shape)

    @abstractmethod
    def _build(self) -> None:
        """Create and store each agent's networks, with random weights, optimisers and buffers."""

    @abstractmethod
    def _workload(self) -> Workload:
        """Return the steps stored, the batch size and the updates per step, for `footprint`."""

    @abstractmethod
    def _explore(self, observations: Tensor) -> Tensor:
        """Draw and return exploring actions, (rows, outputs, 1), which the caller clips to [-1, 1].

        The `observations`, (rows, inputs, 1), and the actions are stored in the buffer.
        A row is one agent of one seed.
        """

    @abstractmethod
    def _deterministic_actions(self, observations: Tensor) -> Tensor:
        """Return the policy's actions with no exploration, which the caller clips to [-1, 1].

        `observations` are (rows, inputs, samples), and the result is (rows, outputs, samples).
        A row is one agent of one seed.
        """

    @abstractmethod
    def _store_outcome(
        self, rewards: Floats, next_observations: Floats, ending: Ending | None
    ) -> bool:
        """Add a step's `rewards`, `next_observations` and `ending` to the buffer.

        The arrays are (rows,) and (rows, inputs), with a row for each agent of each seed. `ending`
        says which rows' episodes ended, or is None. Return whether it is time to train.
        """

    @abstractmethod
    def train(self) -> None:
        """Update the networks from the buffer, as one call of stable-baselines3's `train` does."""


def _activation_function(module_class: Any) -> Callable[[Tensor], Tensor]:
    """Return the function that an activation's `module_class`, such as torch.nn.Tanh, computes.

    For ReLU the function works in place. Raise InputError unless the class is a torch module with
    no weights.
    """
    is_module = isinstance(module_class, type) and issubclass(module_class, torch.nn.Module)
    if not is_module or module_class().state_dict():
        raise InputError(
            "activation_fn must be a torch.nn.Module class with no weights, such as torch.nn.ReLU."
        )
    # A hidden layer's output is needed for nothing else, so a ReLU may overwrite it.
    function: Callable[[Tensor], Tensor] = (
        torch.relu_ if module_class is torch.nn.ReLU else module_class().forward
    )
    return function


def _as_tensor(values: NDArray[np.floating]) -> Tensor:
    """Return a copy of the array `values` as a float32 tensor."""
    return torch.from_numpy(values.astype(np.float32))


def as_single_sample(observations: Floats) -> Tensor:
    """Return `observations`, (rows, inputs), as a float32 tensor of shape (rows, inputs, 1).

    A row is one agent of one seed.
    """
    return _as_tensor(observations[..., None])


@contextmanager
def on_one_thread() -> Iterator[None]:
    """Run the `with` block with one torch thread and with gradients enabled, and then restore both.

    The number of threads changes the rounding, so results would otherwise depend on the caller's.
    """
    n_threads = torch.get_num_threads()
    if n_threads > 1:
        torch.set_num_threads(1)
    try:
        with torch.enable_grad():
            yield
    finally:
        if n_threads > 1:
            torch.set_num_threads(n_threads)
