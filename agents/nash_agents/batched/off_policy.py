"""What SAC and TD3 share: a replay buffer, and critics with slow copies as their targets."""

import copy
from abc import abstractmethod
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from nash_agents.batched.model import Model
from nash_agents.batched.networks import Layers, Weights, forward, uniform_layers
from nash_agents.batched.optimisers import Adam
from nash_env.numerics.arrays import Floats
from nash_env.observation import Ending


class Batch(NamedTuple):
    """Rounds from the replay buffer, along the last axis."""

    observations: Tensor
    actions: Tensor
    rewards: Tensor
    following: Tensor
    terminated: Tensor


@dataclass(eq=False, kw_only=True)
class OffPolicy(Model):
    """`exploration` is the deviation of Gaussian noise on each action, in place of `action_noise`.

    Every target is bootstrapped, except where the episode was terminated.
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
        sizes = [self._inputs + self._outputs, *self._critic_hidden, 1]
        self.critics = Weights(
            *(uniform_layers(sizes, self._uniform) for _ in range(self._critics))
        )
        self.critic_targets, self.critic_optimiser = copy.deepcopy(self.critics), Adam(self.critics)
        self._widths = [self._inputs, self._outputs, 1, self._inputs]
        # Rounds come first, so that memory is touched only as the buffer fills.
        self.replay = np.zeros((self.buffer_size, self._rows, sum(self._widths)), np.float32)
        self.ends = np.zeros((self.buffer_size, self._rows), np.float32)

    def _workload(self) -> tuple[int, int, float]:
        return self.buffer_size, self.batch_size, self.gradient_steps / self.train_freq

    def _explore(self, observations: Tensor) -> Tensor:
        if self.rounds < self.learning_starts:
            actions = 2 * self._uniform(self._outputs, 1) - 1
        else:
            actions = self._behave(observations)
        if self.exploration:
            actions = (actions + self.exploration * self._normal(self._outputs, 1)).clamp(-1, 1)
        first_half = torch.cat([observations, actions], 1)[..., 0].numpy()
        self.replay[self.rounds % self.buffer_size, :, : first_half.shape[1]] = first_half
        return actions

    def _remember(self, rewards: Floats, following: Floats, ending: Ending | None) -> bool:
        stored = self.replay[(self.rounds - 1) % self.buffer_size]
        stored[:, -self._inputs - 1], stored[:, -self._inputs :] = rewards, following
        self.ends[(self.rounds - 1) % self.buffer_size] = ending.terminated if ending else False
        return self.rounds % self.train_freq == 0 and self.rounds > self.learning_starts

    def train(self) -> None:
        filled = min(self.rounds, self.buffer_size)
        for _ in range(self.gradient_steps):
            slots = (self._uniform(self.batch_size) * filled).long().clamp(max=filled - 1)
            places = (slots * self._rows + torch.arange(self._rows)[:, None]).flatten()
            drawn = torch.from_numpy(self.replay).flatten(0, 1).index_select(0, places)
            drawn = drawn.view(*slots.shape, -1).mT.contiguous()
            ends = torch.from_numpy(self.ends).take(places).view(self._rows, 1, -1)
            self._update(Batch._make([*drawn.split(self._widths, 1), ends]))  # type: ignore[no-untyped-call]

    def _worth(self, critics: list[Layers], observations: Tensor, actions: Tensor) -> Tensor:
        """The least of these critics' values."""
        inputs = torch.cat([observations, actions], 1)
        return reduce(torch.minimum, (forward(q, inputs, self._activation) for q in critics))

    def _fit_critics(self, batch: Batch, weight: float) -> None:
        """Regress each critic on y = r + γ·V(s'). With γ = 0, V(s') need not be computed."""
        targets, inputs = batch.rewards, torch.cat([batch.observations, batch.actions], 1)
        if self.gamma:
            targets = targets + (1 - batch.terminated) * self.gamma * self._next_value(
                batch.following
            )

        def loss(*critics: Layers) -> Tensor:
            errors = torch.cat([forward(q, inputs, self._activation) for q in critics], 1) - targets
            return weight * (errors * errors).mean(2).sum(1)

        self.critic_optimiser.descend(loss, self.rate)

    def _behave(self, observations: Tensor) -> Tensor:
        return self._exploit(observations)

    @abstractmethod
    def _next_value(self, following: Tensor) -> Tensor: ...

    @abstractmethod
    def _update(self, batch: Batch) -> None: ...
