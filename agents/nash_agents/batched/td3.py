"""Batched delayed deterministic policy gradients (Fujimoto and others, arXiv 1802.09477)."""

import copy
from dataclasses import dataclass
from typing import Any, ClassVar

import torch
from torch import Tensor

from nash_agents.batched.networks import Layers, Weights, forward, uniform_layers
from nash_agents.batched.off_policy import Batch, OffPolicy
from nash_agents.batched.optimisers import Adam


@dataclass(eq=False, kw_only=True)
class TD3(OffPolicy):
    """A deterministic actor, which steps once for every `policy_delay` steps of the critics.

        critics:  (Q(s, a) - r - γ·min Q'(s', π'(s') + clip(ε, -c, c)))²,  ε ~ N(0, σ²)
        actor:    -Q₁(s, π(s))

    `target_policy_noise` is σ and `target_noise_clip` is c.
    """

    learning_rate: float = 1e-3
    policy_delay: int = 2
    target_policy_noise: float = 0.2
    target_noise_clip: float = 0.5

    policy_defaults: ClassVar[dict[str, Any]] = {
        "net_arch": [400, 300],
        "activation_fn": torch.nn.ReLU,
        "n_critics": 2,
    }

    def _build(self) -> None:
        super()._build()
        sizes = [self._inputs, *self._actor_hidden, self._outputs]
        self.actor = Weights(uniform_layers(sizes, self._uniform))
        self.actor_target, self.actor_optimiser = copy.deepcopy(self.actor), Adam(self.actor)

    def _update(self, batch: Batch) -> None:
        self._fit_critics(batch, weight=1.0)
        if self.critic_optimiser.steps % self.policy_delay == 0:
            first = self.critics.networks()[:1]

            def loss(actor: Layers) -> Tensor:
                actions = self._policy_of(actor, batch.observations)
                return -self._worth(first, batch.observations, actions).mean((1, 2))

            self.actor_optimiser.descend(loss, self.rate)
            self.critic_targets.follow(self.critics, self.tau)
            self.actor_target.follow(self.actor, self.tau)

    def _next_value(self, following: Tensor) -> Tensor:
        noise = self.target_policy_noise * self._normal(self._outputs, self.batch_size)
        noise = noise.clamp(-self.target_noise_clip, self.target_noise_clip)
        actions = self._policy_of(self.actor_target.networks()[0], following) + noise
        return self._worth(self.critic_targets.networks(), following, actions.clamp(-1, 1))

    def _policy_of(self, actor: Layers, observations: Tensor) -> Tensor:
        return forward(actor, observations, self._activation).tanh()

    def _exploit(self, observations: Tensor) -> Tensor:
        return self._policy_of(self.actor.networks()[0], observations)
