"""Proximal policy optimisation (Schulman and others, arXiv 1707.06347)."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from nash_agents.batched.on_policy import Batch, OnPolicy


@dataclass(eq=False, kw_only=True)
class PPO(OnPolicy):
    """Several passes over each rollout, in minibatches, on the clipped objective.

        r = π(a|s)/π_old(a|s)
        L = min(r·A, clip(r, 1 - ε, 1 + ε)·A) - c₁(V(s) - R)² + c₂·entropy

    `clip_range` is ε, `vf_coef` c₁ and `ent_coef` c₂.
    """

    n_steps: int = 2048
    batch_size: int = 64
    n_epochs: int = 10
    gae_lambda: float = 0.95
    clip_range: float = 0.2
    clip_range_vf: float | None = None
    normalize_advantage: bool = True

    def train(self) -> None:
        rollout = self._rollout()
        for _ in range(self.n_epochs):
            if self.batch_size >= self.n_steps:  # the order within one batch does not matter
                self._descend(rollout)
                continue
            order = self._uniform(1, self.n_steps).argsort(stable=True)
            for rounds in order.split(self.batch_size, -1):  # type: ignore[no-untyped-call]
                self._descend(Batch(*(part.take_along_dim(rounds, -1) for part in rollout)))

    def _objectives(
        self, batch: Batch, log_probability: Tensor, values: Tensor
    ) -> tuple[Tensor, Tensor]:
        ratio = (log_probability - batch.log_probability).exp()
        clipped = ratio.clamp(1 - self.clip_range, 1 + self.clip_range)
        gain = torch.minimum(ratio * batch.advantages, clipped * batch.advantages)
        if (most := self.clip_range_vf) is not None:
            values = batch.values + (values - batch.values).clamp(-most, most)
        return gain, values - batch.returns

    def _workload(self) -> tuple[int, int, float]:
        steps = self.n_epochs * math.ceil(self.n_steps / self.batch_size)
        # The values of a whole rollout are found at once, which takes an eighth of a step's room.
        batch = max(min(self.batch_size, self.n_steps), self.n_steps // 8)
        return self.n_steps, batch, steps / self.n_steps
