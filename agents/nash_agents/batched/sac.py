"""Soft actor-critic, with a learned temperature (Haarnoja and others, arXiv 1812.05905)."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import torch
from torch import Tensor

from nash_agents.batched.model import LOG_ROOT_TWO_PI
from nash_agents.batched.networks import Layers, Weights, forward, uniform_layers
from nash_agents.batched.off_policy import Batch, OffPolicy
from nash_agents.batched.optimisers import Adam
from nash_env.errors import InputError
from nash_env.numerics.arrays import as_amount, as_finite

#: The actor's log standard deviations are clipped to this range, as in stable-baselines3.
_LOG_STD_MIN = -20
_LOG_STD_MAX = 2


@dataclass(eq=False, kw_only=True)
class SAC(OffPolicy):
    """A squashed Gaussian actor that trades value against entropy, by these three losses.

        critics:      (Q(s, a) - r - γ(min Q'(s', a') - α·log π(a'|s')))²/2,  a' ~ π(s')
        actor:        α·log π(a|s) - min Q(s, a),  a = tanh(μ + σz)
        temperature:  -log α·(log π(a|s) + H)

    Q' is a target critic. `ent_coef` is the temperature α, or "auto" or "auto_0.1" to learn α from
    a start of 1 or 0.1. `target_entropy` is H, and "auto" means minus the action's dimension.

    Attributes:
        actor, actor_optimiser: the network that gives μ and log σ, and its optimiser.
        temperature, temperature_optimiser: log α and its optimiser. They are unused if α is fixed.
    """

    ent_coef: float | str = "auto"
    target_entropy: float | str = "auto"

    policy_defaults: ClassVar[dict[str, Any]] = {
        "net_arch": [256, 256],
        "activation_fn": torch.nn.ReLU,
        "n_critics": 2,
    }

    def _build(self) -> None:
        """Create the critics, the replay buffer, the actor, the temperature and the optimisers.

        The weights are drawn at random. Raise InputError for a bad `ent_coef` or `target_entropy`.
        """
        super()._build()
        sizes = [self._n_inputs, *self._actor_hidden, 2 * self._n_outputs]  # μ, and then log σ
        self.actor = Weights(uniform_layers(sizes, self._draw_uniform))

        log_alpha = torch.full((self._n_rows, 1, 1), self._initial_temperature()).log()
        if isinstance(self.ent_coef, str):
            self._fixed_alpha: Tensor | None = None
            self.temperature = Weights([log_alpha])
        else:
            self._fixed_alpha = log_alpha.exp()
            self.temperature = Weights([torch.zeros_like(log_alpha)])
        self.actor_optimiser = Adam(self.actor)
        self.temperature_optimiser = Adam(self.temperature)

        entropy = -self._n_outputs if self.target_entropy == "auto" else self.target_entropy
        self._entropy_target = float(as_finite(entropy, "target_entropy"))

    def _initial_temperature(self) -> float:
        """Return the first temperature α, the entropy's weight, from the option `ent_coef`.

        A number gives itself, except that 0 gives a tiny positive number. "auto" gives 1, and
        "auto_0.1" gives 0.1. Raise InputError for a negative number or a text of another form.
        """
        if not isinstance(self.ent_coef, str):
            # The caller takes a logarithm, so a tiny number stands in for 0.
            return as_amount(self.ent_coef, "ent_coef") or math.ulp(1.0) ** 2
        prefix, _, number = self.ent_coef.partition("_")
        is_number = (number or "1").replace(".", "", 1).isdecimal()
        if prefix != "auto" or not is_number:
            raise InputError(f'ent_coef is a number, "auto" or "auto_0.1", not {self.ent_coef!r}.')
        return as_amount(float(number or 1), 'The number after "auto_" in ent_coef', positive=True)

    def _train_on(self, batch: Batch) -> None:
        """Take a gradient step of the critics, the actor and any learned temperature on `batch`.

        Then move the target critics the share `tau` toward the critics. This draws random numbers.
        """
        noise = self._draw_normal(self._n_outputs, self.batch_size)
        alpha = self._alpha()
        self._train_critics(batch, weight=0.5)
        critics = self.critics.networks()
        entropy_gaps: list[Tensor] = []  # `actor_loss` adds one entry, for `temperature_loss`

        def actor_loss(actor: Layers) -> Tensor:
            """Return each row's mean of α·log π - min Q, (rows,), for actions drawn from `actor`.

            The mean is over the batch, α is the temperature, and a row is one agent of one seed.
            Also append to `entropy_gaps` the mean of log π + H, by which the entropy falls short of
            its target H.
            """
            actions, log_probability = self._sample_actions(actor, batch.observations, noise)
            gap = log_probability.detach().mean(2, keepdim=True) + self._entropy_target
            entropy_gaps.append(gap)
            q_values = self._min_q_value(critics, batch.observations, actions)
            return (alpha * log_probability - q_values).mean((1, 2))

        def temperature_loss(temperature: Layers) -> Tensor:
            """Return -log α times the entropy's shortfall from its target, (rows, 1, 1).

            `temperature` holds one tensor, log α. The shortfall is read from `entropy_gaps`, so
            `actor_loss` must have been called first. A row is one agent of one seed.
            """
            (log_alpha,) = temperature
            return -log_alpha * entropy_gaps[0]

        self.actor_optimiser.descend(actor_loss, self.current_learning_rate)
        if self._fixed_alpha is None:
            self.temperature_optimiser.descend(temperature_loss, self.current_learning_rate)
        self.critic_targets.move_toward(self.critics, self.tau)

    def _next_value(self, next_observations: Tensor) -> Tensor:
        """Return min Q'(s', a') - α·log π(a'|s'), (rows, 1, samples), for next observations s'.

        Q' are the target critics, α is the temperature, and the actions a' are drawn from the
        current actor π. `next_observations` are (rows, inputs, samples).
        A row is one agent of one seed.
        """
        noise = self._draw_normal(self._n_outputs, self.batch_size)
        actions, log_probability = self._sample_actions(
            self.actor.networks()[0], next_observations, noise
        )
        q_values = self._min_q_value(self.critic_targets.networks(), next_observations, actions)
        return q_values - self._alpha() * log_probability

    def _sample_actions(
        self, actor: Layers, observations: Tensor, z: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return the actions tanh(μ + σz) of `actor` at `observations`, and their log densities.

        `z` holds standard Gaussians. It and the actions are (rows, outputs, samples), and the log
        densities are (rows, 1, samples). A row is one agent of one seed.
        """
        mean, log_std = forward(actor, observations, self._activation).chunk(2, 1)
        log_std = log_std.clamp(_LOG_STD_MIN, _LOG_STD_MAX)
        actions = torch.addcmul(mean, log_std.exp(), z).tanh()
        log_tanh_slope = (1 - actions * actions + 1e-6).log()
        negative_log_densities = (0.5 * z * z + LOG_ROOT_TWO_PI) + log_std + log_tanh_slope
        return actions, -negative_log_densities.sum(1, keepdim=True)

    def _alpha(self) -> Tensor:
        """Return the entropy's weight α, fixed or learned, of each seed's agents, (rows, 1, 1)."""
        if self._fixed_alpha is not None:
            return self._fixed_alpha
        (log_alpha,) = self.temperature.networks()[0]
        return log_alpha.exp()

    def _behaviour_actions(self, observations: Tensor) -> Tensor:
        """Draw and return actions, (rows, outputs, 1), from the squashed Gaussian policy.

        A row is one agent of one seed.
        """
        noise = self._draw_normal(self._n_outputs, 1)
        actions, _ = self._sample_actions(self.actor.networks()[0], observations, noise)
        return actions

    def _deterministic_actions(self, observations: Tensor) -> Tensor:
        """Return tanh(μ), the squashed means at `observations`, as (rows, outputs, samples).

        A row is one agent of one seed.
        """
        outputs = forward(self.actor.networks()[0], observations, self._activation)
        return outputs[:, : self._n_outputs].tanh()
