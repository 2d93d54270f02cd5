"""What PPO and A2C share: a Gaussian actor, a value network, and a rollout with its advantages."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor

from nash_agents.batched.model import LOG_ROOT_TWO_PI, Model, as_single_sample
from nash_agents.batched.networks import Layers, Weights, forward, orthogonal_layers
from nash_agents.batched.optimisers import Adam, Optimiser
from nash_env.numerics.arrays import Floats
from nash_env.observation import Ending


class Batch(NamedTuple):
    """Steps of a rollout. Each tensor is (rows, features, steps).

    All but `observations` and `actions` have one feature. `log_probability` and `values` are those
    of the networks that played the rollout.
    """

    observations: Tensor
    actions: Tensor
    log_probability: Tensor
    values: Tensor
    advantages: Tensor
    returns: Tensor


@dataclass(eq=False, kw_only=True)
class OnPolicy(Model):
    """The base of PPO and A2C, which train on each rollout of `n_steps` steps and then discard it.

    No advantage is carried across the end of an episode. The last reward of a truncated episode
    includes the discounted value of its final state.

    Attributes:
        weights: three networks: the actor's mean, its log standard deviations, and the critic.
        optimiser: the optimiser of `weights`.
        observations: the rollout's observations and the one after, (rows, inputs, n_steps + 1).
        actions: the rollout's actions before they were clipped, (rows, outputs, n_steps).
        rewards, ends: the rewards, and 1 where an episode ended, (rows, 1, n_steps).
    """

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
        """Create the actor, the critic and their optimiser, and empty buffers for a rollout."""
        actor_sizes = [self._n_inputs, *self._actor_hidden, self._n_outputs]
        critic_sizes = [self._n_inputs, *self._critic_hidden, 1]
        self.weights = Weights(
            orthogonal_layers(actor_sizes, self._draw_normal, last_gain=0.01),
            [torch.full((self._n_rows, self._n_outputs, 1), self._log_std_init)],
            orthogonal_layers(critic_sizes, self._draw_normal, last_gain=1.0),
        )
        self.optimiser = self._make_optimiser()
        self.observations = np.zeros((self._n_rows, self._n_inputs, self.n_steps + 1), np.float32)
        self.actions = np.zeros((self._n_rows, self._n_outputs, self.n_steps), np.float32)
        self.rewards, self.ends = np.zeros((2, self._n_rows, 1, self.n_steps), np.float32)

    def _make_optimiser(self) -> Optimiser:
        """Return an Adam optimiser for `weights`, which clips gradients at `max_grad_norm`."""
        # stable-baselines3 sets eps to 1e-5, but with optimizer_kwargs it leaves torch's default.
        eps = 1e-8 if "optimizer_kwargs" in self._policy_options else 1e-5
        return Adam(self.weights, eps, self.max_grad_norm)

    def _deterministic_actions(self, observations: Tensor) -> Tensor:
        """Return the Gaussian policy's means, (rows, outputs, samples), with no clipping.

        `observations` are (rows, inputs, samples), with a row for each agent of each seed.
        """
        actor, _, _ = self.weights.networks()
        return forward(actor, observations, self._activation)

    def _explore(self, observations: Tensor) -> Tensor:
        """Draw and return unclipped actions from the Gaussian policy, (rows, outputs, 1).

        They are stored in the rollout, with the `observations`. A row is one agent of one seed.
        """
        actor, (log_std,), _ = self.weights.networks()
        mean = forward(actor, observations, self._activation)
        actions = torch.addcmul(mean, log_std.exp(), self._draw_normal(self._n_outputs, 1))
        slot = self.rounds % self.n_steps
        self.observations[..., slot] = observations.numpy()[..., 0]
        self.actions[..., slot] = actions.numpy()[..., 0]
        return actions

    def _store_outcome(
        self, rewards: Floats, next_observations: Floats, ending: Ending | None
    ) -> bool:
        """Add the `rewards`, `next_observations` and `ending` to the rollout.

        The arrays are (rows,) and (rows, inputs). `ending` says which rows' episodes ended, or is
        None. Where an episode was truncated, the discounted value of the next observation is added
        to the stored reward. Return whether the rollout is full, so that it is time to train.
        A row is one agent of one seed.
        """
        slot = (self.rounds - 1) % self.n_steps
        self.rewards[:, 0, slot] = rewards
        self.observations[..., slot + 1] = next_observations
        self.ends[:, 0, slot] = ending.ended if ending else False
        if ending and self.gamma:
            is_truncated = ending.truncated & ~ending.terminated
            if is_truncated.any():
                _, _, critic = self.weights.networks()
                values = forward(critic, as_single_sample(next_observations), self._activation)
                self.rewards[:, 0, slot] += self.gamma * is_truncated * values.numpy()[:, 0, 0]
        return slot + 1 == self.n_steps

    def _rollout_batch(self) -> Batch:
        """Return the stored rollout as a `Batch`, with its values, advantages and returns.

        The advantages are generalised ones (Schulman and others, 2016): Aₜ = δₜ + γλAₜ₊₁, where δₜ
        is the temporal-difference error.
        """
        actor, (log_std,), critic = self.weights.networks()
        observations = torch.from_numpy(self.observations)
        actions = torch.from_numpy(self.actions)
        rewards = torch.from_numpy(self.rewards)
        values = forward(critic, observations, self._activation)

        continues = 1 - self.ends
        advantages = (
            rewards + self.gamma * values[..., 1:] * torch.from_numpy(continues) - values[..., :-1]
        )
        decay = self.gamma * self.gae_lambda
        if decay:
            array = advantages.numpy()  # this shares the tensor's memory
            for t in reversed(range(self.n_steps - 1)):
                array[..., t] += decay * continues[..., t] * array[..., t + 1]

        # The observation after the last step was needed only for its value.
        observations = observations[..., :-1].contiguous()
        values = values[..., :-1]
        log_probability = self._log_probability(actor, log_std, observations, actions)
        returns = advantages + values
        return Batch(observations, actions, log_probability, values, advantages, returns)

    def _log_probability(
        self, actor: Layers, log_std: Tensor, observations: Tensor, actions: Tensor
    ) -> Tensor:
        """Return the log density, (rows, 1, samples), of `actions` under a Gaussian policy.

        `actions` are (rows, outputs, samples). The mean is `actor` at `observations`,
        (rows, inputs, samples), and the log standard deviations are `log_std`, (rows, outputs, 1).
        A row is one agent of one seed.
        """
        z = (actions - forward(actor, observations, self._activation)) * (-log_std).exp()
        constant = (log_std + LOG_ROOT_TWO_PI).sum(1, keepdim=True)
        return -0.5 * (z * z).sum(1, keepdim=True) - constant

    def _gradient_step(self, batch: Batch) -> None:
        """Update `weights` by one step on the loss of the actor, critic and entropy over `batch`.

        With `normalize_advantage`, each agent's advantages are first standardised within the batch.
        """
        advantages = batch.advantages
        if self.normalize_advantage and advantages.shape[-1] > 1:
            centred = advantages - advantages.mean(-1, keepdim=True)
            variance = (centred * centred).sum(-1, keepdim=True) / (advantages.shape[-1] - 1)
            batch = batch._replace(advantages=centred / (variance.sqrt() + 1e-8))

        def loss(actor: Layers, log_stds: Layers, critic: Layers) -> Tensor:
            """Return the loss on `batch` of each agent of each seed, (rows,), with these weights.

            It is the weighted squared value error, less the actor's objective and an entropy bonus.
            `log_stds` holds one tensor, the policy's log standard deviations.
            """
            (log_std,) = log_stds
            log_probability = self._log_probability(
                actor, log_std, batch.observations, batch.actions
            )
            values = forward(critic, batch.observations, self._activation)
            objective, errors = self._objectives(batch, log_probability, values)
            total = (self.vf_coef * errors * errors - objective).mean((1, 2))
            # A Gaussian's entropy is Σ log σ, plus a constant.
            return total - self.ent_coef * log_std.sum((1, 2)) if self.ent_coef else total

        self.optimiser.descend(loss, self.current_learning_rate)

    @abstractmethod
    def _objectives(
        self, batch: Batch, log_probability: Tensor, values: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return each sample's objective, which the actor maximises, and the critic's value error.

        `log_probability` and `values` are the current networks' outputs for `batch`. They and both
        results are (rows, 1, samples). A row is one agent of one seed.
        """
