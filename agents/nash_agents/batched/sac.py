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


@dataclass(eq=False, kw_only=True)
class SAC(OffPolicy):
    """A squashed Gaussian actor that trades value against entropy.

        critics:      (Q(s, a) - r - γ(min Q'(s', a') - α·log π(a'|s')))²/2,  a' ~ π(s')
        actor:        α·log π(a|s) - min Q(s, a),  a = tanh(μ + σz)
        temperature:  -log α·(log π(a|s) + H)

    `ent_coef` is α, or "auto" or "auto_0.1" to learn it from 1 or 0.1. `target_entropy` is H.
    """

    ent_coef: float | str = "auto"
    target_entropy: float | str = "auto"

    policy_defaults: ClassVar[dict[str, Any]] = {
        "net_arch": [256, 256],
        "activation_fn": torch.nn.ReLU,
        "n_critics": 2,
    }

    def _build(self) -> None:
        super()._build()
        sizes = [self._inputs, *self._actor_hidden, 2 * self._outputs]  # μ, and then log σ
        self.actor = Weights(uniform_layers(sizes, self._uniform))
        first = torch.full((self._rows, 1, 1), self._first_temperature()).log()
        self._fixed = None if isinstance(self.ent_coef, str) else first.exp()
        self.temperature = Weights([first if self._fixed is None else torch.zeros_like(first)])
        self.actor_optimiser, self.temperature_optimiser = Adam(self.actor), Adam(self.temperature)
        wanted = -self._outputs if self.target_entropy == "auto" else self.target_entropy
        self._entropy = float(as_finite(wanted, "target_entropy"))

    def _first_temperature(self) -> float:
        if not isinstance(self.ent_coef, str):
            return as_amount(self.ent_coef, "ent_coef") or math.ulp(1.0) ** 2  # it needs a log
        word, _, first = self.ent_coef.partition("_")
        if word != "auto" or not (first or "1").replace(".", "", 1).isdecimal():
            raise InputError(f'ent_coef is a number, "auto" or "auto_0.1", not {self.ent_coef!r}.')
        return as_amount(float(first or 1), "The first ent_coef", positive=True)

    def _update(self, batch: Batch) -> None:
        noise, alpha = self._normal(self._outputs, self.batch_size), self._alpha()
        self._fit_critics(batch, weight=0.5)
        critics, surprises = self.critics.networks(), []

        def loss(actor: Layers) -> Tensor:
            actions, log_probability = self._sample(actor, batch.observations, noise)
            surprises.append(log_probability.detach().mean(2, keepdim=True) + self._entropy)
            worth = self._worth(critics, batch.observations, actions)
            return (alpha * log_probability - worth).mean((1, 2))

        self.actor_optimiser.descend(loss, self.rate)
        if self._fixed is None:
            self.temperature_optimiser.descend(lambda log: -log[0] * surprises[0], self.rate)
        self.critic_targets.follow(self.critics, self.tau)

    def _next_value(self, following: Tensor) -> Tensor:
        noise = self._normal(self._outputs, self.batch_size)
        actions, log_probability = self._sample(self.actor.networks()[0], following, noise)
        worth = self._worth(self.critic_targets.networks(), following, actions)
        return worth - self._alpha() * log_probability

    def _sample(self, actor: Layers, observations: Tensor, z: Tensor) -> tuple[Tensor, Tensor]:
        mean, log_std = forward(actor, observations, self._activation).chunk(2, 1)
        log_std = log_std.clamp(-20, 2)
        actions = torch.addcmul(mean, log_std.exp(), z).tanh()
        squeeze = (1 - actions * actions + 1e-6).log()
        return actions, -((0.5 * z * z + LOG_ROOT_TWO_PI) + log_std + squeeze).sum(1, keepdim=True)

    def _alpha(self) -> Tensor:
        return self.temperature.networks()[0][0].exp() if self._fixed is None else self._fixed

    def _behave(self, observations: Tensor) -> Tensor:
        noise = self._normal(self._outputs, 1)
        return self._sample(self.actor.networks()[0], observations, noise)[0]

    def _exploit(self, observations: Tensor) -> Tensor:
        outputs = forward(self.actor.networks()[0], observations, self._activation)
        return outputs[:, : self._outputs].tanh()
