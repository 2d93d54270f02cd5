"""Multilayer perceptrons with separate weights for each row, that is, each agent of each seed."""

import math
from collections.abc import Callable, Sequence
from itertools import islice, pairwise

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from nash_agents.state import Part

Float32s = NDArray[np.float32]
#: A function that takes a shape, and returns random numbers for each row, (rows, *shape).
Draw = Callable[..., Tensor]
#: One network: each layer's weights, (rows, outputs, inputs), then its biases, (rows, outputs, 1).
Layers = list[Tensor]
#: The most float32 numbers that a processor handles in one vector instruction.
_VECTOR_LANES = 16


def forward(layers: Layers, x: Tensor, activation: Callable[[Tensor], Tensor]) -> Tensor:
    """Return the outputs, (rows, outputs, samples), of the network `layers` for the inputs `x`.

    `x` is (rows, inputs, samples), and each row has its own weights. `layers` alternates each
    layer's weights and biases. `activation` is applied after every layer but the last.
    A row is one agent of one seed.
    """
    for k in range(0, len(layers), 2):
        x = torch.baddbmm(layers[k + 1], layers[k], activation(x) if k else x)
    return x


def uniform_layers(sizes: Sequence[int], uniform: Draw) -> Layers:
    """Return a new network whose weights and biases are uniform within ±1/√inputs of their layer.

    That is how `torch.nn.Linear` starts. `sizes` lists the widths from the input to the output.
    `uniform(*shape)` draws numbers between 0 and 1, (rows, *shape), with a row for each agent. The
    result alternates weights, (rows, outputs, inputs), and biases, (rows, outputs, 1).
    """
    layers = []
    for n_inputs, n_outputs in pairwise(sizes):
        weights = (2 * uniform(n_outputs, n_inputs) - 1) / math.sqrt(n_inputs)
        biases = (2 * uniform(n_outputs, 1) - 1) / math.sqrt(n_inputs)
        layers += [weights, biases]
    return layers


def orthogonal_layers(sizes: Sequence[int], normal: Draw, last_gain: float) -> Layers:
    """Return a new network with random orthogonal weights and zero biases (Saxe and others, 2014).

    `sizes` lists the widths from the input to the output. `normal(*shape)` draws Gaussians,
    (rows, *shape), with a row for each agent. The hidden layers' weights are multiplied by √2, and
    the last layer's by `last_gain`. The result alternates weights, (rows, outputs, inputs), and
    biases, (rows, outputs, 1).
    """
    layers = []
    gains = [math.sqrt(2)] * (len(sizes) - 2) + [last_gain]
    for (n_inputs, n_outputs), gain in zip(pairwise(sizes), gains, strict=True):
        q, r = torch.linalg.qr(normal(max(n_inputs, n_outputs), min(n_inputs, n_outputs)))
        q = gain * q * r.diagonal(dim1=1, dim2=2).sign()[:, None]
        layers += [q if n_outputs >= n_inputs else q.mT, torch.zeros(len(q), n_outputs, 1)]
    return layers


def count_weights(sizes: Sequence[int]) -> int:
    """Return the number of weights and biases in a dense network of these layer `sizes`.

    `sizes` lists the widths from the input to the output, both included.
    """
    return sum((n_inputs + 1) * n_outputs for n_inputs, n_outputs in pairwise(sizes))


class Weights(Part):
    """The parameters of several `networks` in one array, so that an optimiser needs only one pass.

    Attributes:
        values: each row's parameters, flattened and then padded with zeros, (rows, parameters).
    """

    def __init__(self, *networks: Layers) -> None:
        """Copy the tensors of all `networks` into one array `values`, and record their shapes.

        Each tensor's first axis has a row for each agent of each seed. `values` is
        (rows, parameters), and is padded with zeros at the end of each row.
        """
        self._tensors_per_network = [len(layers) for layers in networks]
        self._shapes = [tensor.shape for layers in networks for tensor in layers]
        self._sizes = [math.prod(shape[1:]) for shape in self._shapes]
        flat = [tensor.flatten(1) for layers in networks for tensor in layers]
        # A processor rounds differently for the entries that are left over after its last full
        # vector. So each row is padded to whole vectors, and all rows are rounded alike.
        padding = -sum(self._sizes) % _VECTOR_LANES
        self._sizes.append(padding)
        flat.append(torch.zeros(len(flat[0]), padding))
        self.values: Float32s = torch.cat(flat, 1).numpy()

    def networks(self, values: Tensor | None = None) -> list[Layers]:
        """Return each network's layers, in the constructor's order, as views of `values`.

        By default `values` is this object's array. Another tensor must have the same layout.
        """
        if values is None:
            values = torch.from_numpy(self.values)
        pieces = values.split(self._sizes, 1)  # type: ignore[no-untyped-call]
        # The last piece is the padding, which has no shape and is left out.
        views = (piece.view(shape) for piece, shape in zip(pieces, self._shapes, strict=False))
        return [list(islice(views, n_tensors)) for n_tensors in self._tensors_per_network]

    def move_toward(self, source: "Weights", share: float) -> None:
        """Move these weights, in place, this `share` of the way to `source` (Polyak averaging)."""
        torch.from_numpy(self.values).lerp_(torch.from_numpy(source.values), share)
