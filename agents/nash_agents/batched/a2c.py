"""Advantage actor-critic, the synchronous form of A3C (Mnih and others, arXiv 1602.01783)."""

from dataclasses import dataclass

from torch import Tensor

from nash_agents.batched.on_policy import Batch, OnPolicy
from nash_agents.batched.optimisers import Optimiser, RMSprop
from nash_env.errors import InputError


@dataclass(eq=False, kw_only=True)
class A2C(OnPolicy):
    """One step on each short rollout.

        L = log π(a|s)·A - c₁(V(s) - R)² + c₂·entropy

    `vf_coef` is c₁ and `ent_coef` c₂.
    """

    learning_rate: float = 7e-4
    n_steps: int = 5
    gae_lambda: float = 1.0
    normalize_advantage: bool = False
    use_rms_prop: bool = True
    rms_prop_eps: float = 1e-5

    def train(self) -> None:
        self._descend(self._rollout())

    def _objectives(
        self, batch: Batch, log_probability: Tensor, values: Tensor
    ) -> tuple[Tensor, Tensor]:
        return log_probability * batch.advantages, values - batch.returns

    def _optimiser(self) -> Optimiser:
        if self.normalize_advantage and self.n_steps == 1:
            raise InputError("One advantage cannot be normalized: n_steps must be at least 2.")
        if self.use_rms_prop:
            return RMSprop(self.weights, self.rms_prop_eps, self.max_grad_norm)
        return super()._optimiser()

    def _workload(self) -> tuple[int, int, float]:
        return self.n_steps, self.n_steps, 1 / self.n_steps
