"""What SAC and TD3 share: a replay buffer, and critics with slowly moving target copies."""

import copy
from abc import abstractmethod
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from nash_agents.batched.model import Model, Workload
from nash_agents.batched.networks import Layers, Weights, forward, uniform_layers
from nash_agents.batched.optimisers import Adam
from nash_env.numerics.arrays import Floats
from nash_env.observation import Ending


class Batch(NamedTuple):
    """Steps drawn from the replay buffer. Each tensor is (rows, features, samples).

    `terminated` is 1 where the episode terminated.
    """

    observations: Tensor
    actions: Tensor
    rewards: Tensor
    next_observations: Tensor
    terminated: Tensor


@dataclass(eq=False, kw_only=True)
class OffPolicy(Model):
    """The base of SAC and TD3, which train Q networks on steps drawn from a replay buffer.

    Every target includes the value of the next state, except where the episode was terminated.

    Attributes:
        exploration: the standard deviation of Gaussian noise on each action. This option stands for
            stable-baselines3's `action_noise`.
        critics, critic_targets, critic_optimiser: the Q networks, their target copies, and Adam.
        replay: each stored step's observation, action, reward and next observation, side by side,
            (buffer_size, rows, features).
        ends: 1 where a stored step terminated its episode, (buffer_size, rows).
    """

    buffer_size: int = 1_000_000
    learning_starts: int = 100
    batch_size: int = 256
    tau: float = 0.005
    train_freq: int = 1
    gradient_steps: int = 1
    exploration: float = 0.0

    critic_key = "qf"

    def _build(self) -> None:
        """Create the critics, their targets and their optimiser, and an empty replay buffer."""
        sizes = [self._n_inputs + self._n_outputs, *self._critic_hidden, 1]
        self.critics = Weights(
            *(uniform_layers(sizes, self._draw_uniform) for _ in range(self._n_critics))
        )
        self.critic_targets = copy.deepcopy(self.critics)
        self.critic_optimiser = Adam(self.critics)

        # The widths of a stored step's observation, action, reward and next observation.
        self._field_widths = [self._n_inputs, self._n_outputs, 1, self._n_inputs]
        # The steps are the first axis, so that memory is touched only as the buffer fills.
        self.replay = np.zeros(
            (self.buffer_size, self._n_rows, sum(self._field_widths)), np.float32
        )
        self.ends = np.zeros((self.buffer_size, self._n_rows), np.float32)

    def _workload(self) -> Workload:
        """Return the replay buffer's size, the batch size and the gradient steps per game step."""
        return Workload(self.buffer_size, self.batch_size, self.gradient_steps / self.train_freq)

    def _explore(self, observations: Tensor) -> Tensor:
        """Draw exploring actions, (rows, outputs, 1), store them in `replay`, and return them.

        The `observations`, (rows, inputs, 1), are stored with them. For the first `learning_starts`
        steps the actions are uniform, and later they are the policy's. Any `exploration` noise is
        added to both. A row is one agent of one seed.
        """
        if self.rounds < self.learning_starts:
            actions = 2 * self._draw_uniform(self._n_outputs, 1) - 1
        else:
            actions = self._behaviour_actions(observations)
        if self.exploration:
            actions = (actions + self.exploration * self._draw_normal(self._n_outputs, 1)).clamp(
                -1, 1
            )
        first_fields = torch.cat([observations, actions], 1)[..., 0].numpy()
        self.replay[self.rounds % self.buffer_size, :, : first_fields.shape[1]] = first_fields
        return actions

    def _store_outcome(
        self, rewards: Floats, next_observations: Floats, ending: Ending | None
    ) -> bool:
        """Add the `rewards`, next observations and any termination to the replay's latest step.

        The arrays are (rows,) and (rows, inputs). `ending` says which rows' episodes ended, or is
        None. Return whether to train, which is every `train_freq` steps after `learning_starts`.
        A row is one agent of one seed.
        """
        slot = (self.rounds - 1) % self.buffer_size
        stored = self.replay[slot]
        stored[:, -self._n_inputs - 1] = rewards
        stored[:, -self._n_inputs :] = next_observations
        self.ends[slot] = ending.terminated if ending else False
        return self.rounds % self.train_freq == 0 and self.rounds > self.learning_starts

    def train(self) -> None:
        """Update the networks `gradient_steps` times, each on a new random batch of the replay."""
        n_stored = min(self.rounds, self.buffer_size)
        for _ in range(self.gradient_steps):
            # Each row draws its own steps. `indices` counts over steps and rows together.
            slots = (self._draw_uniform(self.batch_size) * n_stored).long().clamp(max=n_stored - 1)
            indices = (slots * self._n_rows + torch.arange(self._n_rows)[:, None]).flatten()
            samples = torch.from_numpy(self.replay).flatten(0, 1).index_select(0, indices)
            samples = samples.view(*slots.shape, -1).mT.contiguous()
            terminated = torch.from_numpy(self.ends).take(indices).view(self._n_rows, 1, -1)
            self._train_on(Batch._make([*samples.split(self._field_widths, 1), terminated]))  # type: ignore[no-untyped-call]

    def _min_q_value(self, critics: list[Layers], observations: Tensor, actions: Tensor) -> Tensor:
        """Return the smallest of the `critics`' values Q(s, a), as (rows, 1, samples).

        s is `observations`, (rows, inputs, samples), and a is `actions`, (rows, outputs, samples).
        A row is one agent of one seed.
        """
        inputs = torch.cat([observations, actions], 1)
        return reduce(torch.minimum, (forward(q, inputs, self._activation) for q in critics))

    def _train_critics(self, batch: Batch, weight: float) -> None:
        """Take one gradient step that moves each critic toward the targets r + γ·V(s') of `batch`.

        The loss is `weight` times the sum of the critics' mean squared errors.
        """
        inputs = torch.cat([batch.observations, batch.actions], 1)
        targets = batch.rewards
        if self.gamma:  # with γ = 0, V(s') need not be computed
            discounts = (1 - batch.terminated) * self.gamma
            targets = targets + discounts * self._next_value(batch.next_observations)

        def loss(*critics: Layers) -> Tensor:
            """Return the `critics`' mean squared errors from `targets`, summed, times `weight`.

            The result is (rows,), with a row for each agent of each seed.
            """
            errors = torch.cat([forward(q, inputs, self._activation) for q in critics], 1) - targets
            return weight * (errors * errors).mean(2).sum(1)

        self.critic_optimiser.descend(loss, self.current_learning_rate)

    def _behaviour_actions(self, observations: Tensor) -> Tensor:
        """Return the actions to play in training, before any `exploration` noise is added.

        `observations` are (rows, inputs, 1), and the result is (rows, outputs, 1). By default it is
        the policy's deterministic actions. A row is one agent of one seed.
        """
        return self._deterministic_actions(observations)

    @abstractmethod
    def _next_value(self, next_observations: Tensor) -> Tensor:
        """Return V(s'), (rows, 1, samples), for the next observations, from the target critics.

        A row is one agent of one seed.
        """

    @abstractmethod
    def _train_on(self, batch: Batch) -> None:
        """Take the algorithm's gradient steps on one `batch`, and move the target networks."""
