"""Optimisers in which each row, one agent of one seed, has its own moments and clipping."""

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
    """An optimiser that calls torch's update rules, which work entry by entry and never mix rows.

    Args:
        weights: the parameters, which are updated in place.
        eps: the small number that is added to the denominator of a step.
        max_norm: the length to which each row's gradient is clipped, or None for no clipping.

    Attributes:
        square: the running mean of the squared gradient, (rows, parameters).
        steps: the number of steps taken.
    """

    def __init__(self, weights: Weights, eps: float, max_norm: float | None = None) -> None:
        """Set up an optimiser that will update `weights` in place, and has taken no `steps` yet.

        `eps` is added to the denominator of a step. Each agent's gradient is clipped to the length
        `max_norm`, unless that is None. `square`, the running mean of the squared gradient, starts
        at zero.
        """
        self._weights = weights
        self._eps = eps
        self._max_norm = max_norm
        self.square = np.zeros_like(weights.values)
        self.steps = np.zeros((), np.float32)

    def descend(self, loss: Callable[..., Tensor], learning_rate: float) -> None:
        """Update the weights in place by one step down the gradient of `loss`.

        `loss` takes each of the weights' networks as an argument, and returns a loss for each agent
        of each seed. Each agent's gradient is first clipped to any `max_norm` that the constructor
        was given. The optimiser's moments and its count of `steps` are updated too.
        """
        values = torch.from_numpy(self._weights.values).requires_grad_()
        (gradient,) = torch.autograd.grad(loss(*self._weights.networks(values)).sum(), values)
        if self._max_norm is not None:
            length = torch.linalg.vector_norm(gradient, dim=1, keepdim=True)
            gradient *= (self._max_norm / (length + 1e-6)).clamp(max=1.0)
        self._apply_gradient(values.detach(), gradient, learning_rate)

    @abstractmethod
    def _apply_gradient(self, values: Tensor, gradient: Tensor, learning_rate: float) -> None:
        """Update the parameters `values` and the optimiser's moments in place, for a `gradient`."""


class Adam(Optimiser):
    """Adam with torch's default betas. The attribute `mean` is the gradient's running mean."""

    def __init__(self, weights: Weights, eps: float = 1e-8, max_norm: float | None = None) -> None:
        """Set up Adam, with zero moments, to update `weights` in place.

        `eps` is added to the denominator of a step. Each agent's gradient is clipped to the length
        `max_norm`, unless that is None.
        """
        super().__init__(weights, eps, max_norm)
        self.mean = np.zeros_like(weights.values)

    def _apply_gradient(self, values: Tensor, gradient: Tensor, learning_rate: float) -> None:
        """Move the parameters `values` in place by one Adam step down `gradient`.

        Both are (rows, parameters). The running moments and the count of `steps` are updated too.
        A row is one agent of one seed.
        """
        mean = torch.from_numpy(self.mean)
        square = torch.from_numpy(self.square)
        steps = torch.from_numpy(self.steps)
        adam(
            [values], [gradient], [mean], [square], [], [steps], fused=True, amsgrad=False,
            beta1=0.9, beta2=0.999, lr=learning_rate, weight_decay=0.0, eps=self._eps,
            maximize=False,
        )  # fmt: skip


class RMSprop(Optimiser):
    """RMSprop with no momentum, as stable-baselines3's A2C uses it."""

    def _apply_gradient(self, values: Tensor, gradient: Tensor, learning_rate: float) -> None:
        """Move the parameters `values` in place by one RMSprop step down `gradient`.

        Both are (rows, parameters). `square`, the running mean of the squared gradient, and the
        count of `steps` are updated too. A row is one agent of one seed.
        """
        square = torch.from_numpy(self.square)
        steps = torch.from_numpy(self.steps)
        rmsprop(
            [values], [gradient], [square], [], [], [steps], foreach=False, lr=learning_rate,
            alpha=0.99, eps=self._eps, weight_decay=0.0, momentum=0.0, centered=False,
        )  # fmt: skip
