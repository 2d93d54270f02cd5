"""Twin delayed deep deterministic policy gradients (Fujimoto and others, arXiv 1802.09477)."""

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

    Those are the two losses. Q' and π' are the target networks. `target_policy_noise` is σ, and
    `target_noise_clip` is c.

    Attributes:
        actor, actor_target, actor_optimiser: the policy π, its target copy π', and its optimiser.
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
        """Create the critics, the replay buffer, the actor, its target copy and the optimisers."""
        super()._build()
        sizes = [self._n_inputs, *self._actor_hidden, self._n_outputs]
        self.actor = Weights(uniform_layers(sizes, self._draw_uniform))
        self.actor_target = copy.deepcopy(self.actor)
        self.actor_optimiser = Adam(self.actor)

    def _train_on(self, batch: Batch) -> None:
        """Take a gradient step of the critics on `batch`.

        After every `policy_delay` of those, also step the actor, and move all target networks.
        """
        self._train_critics(batch, weight=1.0)
        if self.critic_optimiser.steps % self.policy_delay == 0:
            first_critic = self.critics.networks()[:1]

            def actor_loss(actor: Layers) -> Tensor:
                """Return minus the first critic's value of `actor`'s actions, as (rows,).

                It is the mean over `batch`, with a row for each agent of each seed.
                """
                actions = self._actions_of(actor, batch.observations)
                return -self._min_q_value(first_critic, batch.observations, actions).mean((1, 2))

            self.actor_optimiser.descend(actor_loss, self.current_learning_rate)
            self.critic_targets.move_toward(self.critics, self.tau)
            self.actor_target.move_toward(self.actor, self.tau)

    def _next_value(self, next_observations: Tensor) -> Tensor:
        """Return the target critics' smallest value, (rows, 1, samples), at the next observations.

        The actions are the target actor's, with clipped Gaussian noise that is drawn here.
        A row is one agent of one seed.
        """
        noise = self.target_policy_noise * self._draw_normal(self._n_outputs, self.batch_size)
        noise = noise.clamp(-self.target_noise_clip, self.target_noise_clip)
        actions = self._actions_of(self.actor_target.networks()[0], next_observations) + noise
        return self._min_q_value(
            self.critic_targets.networks(), next_observations, actions.clamp(-1, 1)
        )

    def _actions_of(self, actor: Layers, observations: Tensor) -> Tensor:
        """Return the actions in [-1, 1], (rows, outputs, samples), of the network `actor`.

        `observations` are (rows, inputs, samples), with a row for each agent of each seed.
        """
        return forward(actor, observations, self._activation).tanh()

    def _deterministic_actions(self, observations: Tensor) -> Tensor:
        """Return the current actor's actions for `observations`, as (rows, outputs, samples).

        A row is one agent of one seed.
        """
        return self._actions_of(self.actor.networks()[0], observations)
