"""Gradient steps in which each row has its own moments and its own clipping."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.optim.adam import adam
from torch.optim.rmsprop import rmsprop

from nash_agents.batched.networks import Weights
from nash_agents.state import Part


class Optimiser(Part, ABC):
    """torch's own rules work weight by weight, and so never mix rows."""

    def __init__(self, weights: Weights, eps: float, max_norm: float | None = None) -> None:
        self._weights, self._eps, self._max_norm = weights, eps, max_norm
        self.square, self.steps = np.zeros_like(weights.values), np.zeros((), np.float32)

    def descend(self, loss: Callable[..., Tensor], rate: float) -> None:
        """One step on `loss`, which takes the weights' networks and returns each row's own."""
        values = torch.from_numpy(self._weights.values).requires_grad_()
        (gradient,) = torch.autograd.grad(loss(*self._weights.networks(values)).sum(), values)
        if self._max_norm is not None:
            length = torch.linalg.vector_norm(gradient, dim=1, keepdim=True)
            gradient *= (self._max_norm / (length + 1e-6)).clamp(max=1.0)
        self._step(values.detach(), gradient, rate)

    @abstractmethod
    def _step(self, values: Tensor, gradient: Tensor, rate: float) -> None: ...


class Adam(Optimiser):
    def __init__(self, weights: Weights, eps: float = 1e-8, max_norm: float | None = None) -> None:
        super().__init__(weights, eps, max_norm)
        self.mean = np.zeros_like(weights.values)

    def _step(self, values: Tensor, gradient: Tensor, rate: float) -> None:
        mean, square, steps = ([torch.from_numpy(a)] for a in (self.mean, self.square, self.steps))
        adam(
            [values], [gradient], mean, square, [], steps, fused=True, amsgrad=False, beta1=0.9,
            beta2=0.999, lr=rate, weight_decay=0.0, eps=self._eps, maximize=False,
        )  # fmt: skip


class RMSprop(Optimiser):
    def _step(self, values: Tensor, gradient: Tensor, rate: float) -> None:
        square, steps = ([torch.from_numpy(a)] for a in (self.square, self.steps))
        rmsprop(
            [values], [gradient], square, [], [], steps, foreach=False, lr=rate, alpha=0.99,
            eps=self._eps, weight_decay=0.0, momentum=0.0, centered=False,
        )  # fmt: skip
