"""Proximal policy optimisation (Schulman and others, arXiv 1707.06347)."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from nash_agents.batched.model import Workload
from nash_agents.batched.on_policy import Batch, OnPolicy


@dataclass(eq=False, kw_only=True)
class PPO(OnPolicy):
    """Makes several passes over each rollout, in minibatches, to maximise the clipped objective L.

        r = π(a|s)/π_old(a|s)
        L = min(r·A, clip(r, 1 - ε, 1 + ε)·A) - c₁(V(s) - R)² + c₂·entropy

    A is the advantage and R the return. `clip_range` is ε, `vf_coef` is c₁, and `ent_coef` is c₂.
    """

    n_steps: int = 2048
    batch_size: int = 64
    n_epochs: int = 10
    gae_lambda: float = 0.95
    clip_range: float = 0.2
    clip_range_vf: float | None = None
    normalize_advantage: bool = True

    def train(self) -> None:
        """Make `n_epochs` passes over the rollout, with a gradient step per random minibatch."""
        rollout = self._rollout_batch()
        for _ in range(self.n_epochs):
            if self.batch_size >= self.n_steps:  # the order within one batch does not matter
                self._gradient_step(rollout)
                continue
            order = self._draw_uniform(1, self.n_steps).argsort(stable=True)
            for steps in order.split(self.batch_size, -1):  # type: ignore[no-untyped-call]
                self._gradient_step(Batch(*(field.take_along_dim(steps, -1) for field in rollout)))

    def _objectives(
        self, batch: Batch, log_probability: Tensor, values: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return each sample's clipped surrogate objective, and its value error, V(s) - R.

        `log_probability` and `values` are the current networks' log π(a|s) and V(s) for `batch`,
        which holds the returns R. They and both results are (rows, 1, samples). With
        `clip_range_vf`, the new `values` are first clipped to that distance from the batch's.
        A row is one agent of one seed.
        """
        ratio = (log_probability - batch.log_probability).exp()
        clipped_ratio = ratio.clamp(1 - self.clip_range, 1 + self.clip_range)
        objective = torch.minimum(ratio * batch.advantages, clipped_ratio * batch.advantages)
        max_change = self.clip_range_vf
        if max_change is not None:
            values = batch.values + (values - batch.values).clamp(-max_change, max_change)
        return objective, values - batch.returns

    def _workload(self) -> Workload:
        """Return the rollout's length, a batch size and the gradient steps per game step.

        The batch size is at least an eighth of the rollout, to allow for the memory that computing
        a whole rollout's values takes.
        """
        updates_per_rollout = self.n_epochs * math.ceil(self.n_steps / self.batch_size)
        # The values of a whole rollout are computed at once. For each sample, that takes about an
        # eighth of the memory that a gradient step does.
        batch_size = max(min(self.batch_size, self.n_steps), self.n_steps // 8)
        return Workload(self.n_steps, batch_size, updates_per_rollout / self.n_steps)
