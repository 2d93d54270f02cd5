"""Advantage actor-critic, the synchronous form of A3C (Mnih and others, arXiv 1602.01783)."""

from dataclasses import dataclass

from torch import Tensor

from nash_agents.batched.model import Workload
from nash_agents.batched.on_policy import Batch, OnPolicy
from nash_agents.batched.optimisers import Optimiser, RMSprop
from nash_env.errors import InputError


@dataclass(eq=False, kw_only=True)
class A2C(OnPolicy):
    """Takes one gradient step on each short rollout, to maximise the objective L.

        L = log π(a|s)·A - c₁(V(s) - R)² + c₂·entropy

    A is the advantage and R the return. `vf_coef` is c₁, and `ent_coef` is c₂.
    """

    learning_rate: float = 7e-4
    n_steps: int = 5
    gae_lambda: float = 1.0
    normalize_advantage: bool = False
    use_rms_prop: bool = True
    rms_prop_eps: float = 1e-5

    def train(self) -> None:
        """Take one gradient step on the whole of the stored rollout."""
        self._gradient_step(self._rollout_batch())

    def _objectives(
        self, batch: Batch, log_probability: Tensor, values: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return each sample's actor objective, log π(a|s)·A, and its value error, V(s) - R.

        `log_probability` and `values` are the current networks' log π(a|s) and V(s) for `batch`,
        which holds the advantages A and returns R. They and both results are (rows, 1, samples).
        A row is one agent of one seed.
        """
        return log_probability * batch.advantages, values - batch.returns

    def _make_optimiser(self) -> Optimiser:
        """Return an RMSprop optimiser for `weights`, or Adam if `use_rms_prop` is false.

        Raise InputError if advantages are to be normalized over a rollout of one step.
        """
        if self.normalize_advantage and self.n_steps == 1:
            raise InputError(
                "normalize_advantage needs more than one advantage in a rollout. Set n_steps to at "
                "least 2, or normalize_advantage to false."
            )
        if self.use_rms_prop:
            return RMSprop(self.weights, self.rms_prop_eps, self.max_grad_norm)
        return super()._make_optimiser()

    def _workload(self) -> Workload:
        """Return the steps stored, the batch size and the updates per step, for `footprint`.

        There is one gradient step on each whole rollout of `n_steps` steps.
        """
        return Workload(self.n_steps, self.n_steps, 1 / self.n_steps)
