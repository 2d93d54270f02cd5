"""What PPO and A2C share: a Gaussian actor, a value network, and a rollout with its advantages."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor

from nash_agents.batched.model import LOG_ROOT_TWO_PI, Model, column
from nash_agents.batched.networks import Layers, Weights, forward, orthogonal_layers
from nash_agents.batched.optimisers import Adam, Optimiser
from nash_env.numerics.arrays import Floats
from nash_env.observation import Ending


class Batch(NamedTuple):
    """Rounds of a rollout, along the last axis. All but the first two have one feature."""

    observations: Tensor
    actions: Tensor
    log_probability: Tensor
    values: Tensor
    advantages: Tensor
    returns: Tensor


@dataclass(eq=False, kw_only=True)
class OnPolicy(Model):
    """No advantage passes an episode's end. A truncated one is paid the value of its last state."""

    n_steps: int
    gae_lambda: float
    normalize_advantage: bool
    ent_coef: float = 0.0
    vf_coef: float = 0.5
    max_grad_norm: float = 0.5

    critic_key = "vf"
    policy_defaults: ClassVar[dict[str, Any]] = {
        "net_arch": [64, 64],
        "activation_fn": torch.nn.Tanh,
        "log_std_init": 0.0,
    }

    def _build(self) -> None:
        rows, inputs, outputs = self._rows, self._inputs, self._outputs
        self.weights = Weights(
            orthogonal_layers([inputs, *self._actor_hidden, outputs], self._normal, 0.01),
            [torch.full((rows, outputs, 1), self._log_std)],
            orthogonal_layers([inputs, *self._critic_hidden, 1], self._normal, 1.0),
        )
        self.optimiser = self._optimiser()
        self.observations = np.zeros((rows, inputs, self.n_steps + 1), np.float32)
        self.actions = np.zeros((rows, outputs, self.n_steps), np.float32)
        self.rewards, self.ends = np.zeros((2, rows, 1, self.n_steps), np.float32)

    def _optimiser(self) -> Optimiser:
        # The library's own eps gives way to torch's as soon as the optimiser has any option.
        eps = 1e-8 if "optimizer_kwargs" in self._policy else 1e-5
        return Adam(self.weights, eps, self.max_grad_norm)

    def _exploit(self, observations: Tensor) -> Tensor:
        return forward(self.weights.networks()[0], observations, self._activation)

    def _explore(self, observations: Tensor) -> Tensor:
        actor, (log_std,), _ = self.weights.networks()
        mean = forward(actor, observations, self._activation)
        actions = torch.addcmul(mean, log_std.exp(), self._normal(self._outputs, 1))
        slot = self.rounds % self.n_steps  # what is kept is the action before it is clipped
        self.observations[..., slot] = observations.numpy()[..., 0]
        self.actions[..., slot] = actions.numpy()[..., 0]
        return actions

    def _remember(self, rewards: Floats, following: Floats, ending: Ending | None) -> bool:
        slot = (self.rounds - 1) % self.n_steps
        self.rewards[:, 0, slot], self.observations[..., slot + 1] = rewards, following
        self.ends[:, 0, slot] = ending.over if ending else False
        if ending and self.gamma and (cut := ending.truncated & ~ending.terminated).any():
            worth = forward(self.weights.networks()[2], column(following), self._activation)
            self.rewards[:, 0, slot] += self.gamma * cut * worth.numpy()[:, 0, 0]
        return slot + 1 == self.n_steps

    def _rollout(self) -> Batch:
        """With generalised advantages (Schulman and others, 2016): Aₜ = δₜ + γλAₜ₊₁."""
        actor, (log_std,), critic = self.weights.networks()
        seen, actions, rewards = map(
            torch.from_numpy, (self.observations, self.actions, self.rewards)
        )
        values = forward(critic, seen, self._activation)
        going = 1 - self.ends
        advantages = (
            rewards + self.gamma * values[..., 1:] * torch.from_numpy(going) - values[..., :-1]
        )
        if decay := self.gamma * self.gae_lambda:
            in_place = advantages.numpy()
            for t in reversed(range(self.n_steps - 1)):
                in_place[..., t] += decay * going[..., t] * in_place[..., t + 1]
        seen, values = seen[..., :-1].contiguous(), values[..., :-1]
        log_probability = self._log_probability(actor, log_std, seen, actions)
        return Batch(seen, actions, log_probability, values, advantages, advantages + values)

    def _log_probability(
        self, actor: Layers, log_std: Tensor, observations: Tensor, actions: Tensor
    ) -> Tensor:
        z = (actions - forward(actor, observations, self._activation)) * (-log_std).exp()
        constant = (log_std + LOG_ROOT_TWO_PI).sum(1, keepdim=True)
        return -0.5 * (z * z).sum(1, keepdim=True) - constant

    def _descend(self, batch: Batch) -> None:
        advantages = batch.advantages
        if self.normalize_advantage and advantages.shape[-1] > 1:
            centred = advantages - advantages.mean(-1, keepdim=True)
            variance = (centred * centred).sum(-1, keepdim=True) / (advantages.shape[-1] - 1)
            batch = batch._replace(advantages=centred / (variance.sqrt() + 1e-8))

        def loss(actor: Layers, deviation: Layers, critic: Layers) -> Tensor:
            (log_std,) = deviation
            now = self._log_probability(actor, log_std, batch.observations, batch.actions)
            values = forward(critic, batch.observations, self._activation)
            gain, errors = self._objectives(batch, now, values)
            total = (self.vf_coef * errors * errors - gain).mean((1, 2))
            # A Gaussian's entropy is Σ log σ, and a constant.
            return total - self.ent_coef * log_std.sum((1, 2)) if self.ent_coef else total

        self.optimiser.descend(loss, self.rate)

    @abstractmethod
    def _objectives(
        self, batch: Batch, log_probability: Tensor, values: Tensor
    ) -> tuple[Tensor, Tensor]:
        """For each sample, what the actor raises, and the error that the critic squares."""
