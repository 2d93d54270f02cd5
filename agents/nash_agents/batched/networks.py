"""Each row's own multilayer perceptrons, and their weights."""

import math
from collections.abc import Callable, Sequence
from itertools import islice, pairwise

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from nash_agents.state import Part

Singles = NDArray[np.float32]
#: Takes a shape, and returns each row's own random numbers of that shape.
Draw = Callable[..., Tensor]
#: Weights (rows, outputs, inputs) and biases (rows, outputs, 1), in turn.
Layers = list[Tensor]
_LANES = 16


def forward(layers: Layers, x: Tensor, activation: Callable[[Tensor], Tensor]) -> Tensor:
    """(rows, inputs, B) -> (rows, outputs, B). The last layer is linear."""
    for k in range(0, len(layers), 2):
        x = torch.baddbmm(layers[k + 1], layers[k], activation(x) if k else x)
    return x


def uniform_layers(sizes: Sequence[int], uniform: Draw) -> Layers:
    """As `torch.nn.Linear` starts: uniform within ±1/√inputs."""
    return [
        (2 * uniform(outputs, columns) - 1) / math.sqrt(inputs)
        for inputs, outputs in pairwise(sizes)
        for columns in (inputs, 1)
    ]


def orthogonal_layers(sizes: Sequence[int], normal: Draw, last_gain: float) -> Layers:
    """Orthogonal weights and no bias (Saxe and others, 2014). Hidden layers have the gain √2."""
    layers, gains = [], [math.sqrt(2)] * (len(sizes) - 2) + [last_gain]
    for (inputs, outputs), gain in zip(pairwise(sizes), gains, strict=True):
        q, r = torch.linalg.qr(normal(max(inputs, outputs), min(inputs, outputs)))
        q = gain * q * r.diagonal(dim1=1, dim2=2).sign()[:, None]
        layers += [q if outputs >= inputs else q.mT, torch.zeros(len(q), outputs, 1)]
    return layers


def count_weights(sizes: Sequence[int]) -> int:
    return sum((inputs + 1) * outputs for inputs, outputs in pairwise(sizes))


class Weights(Part):
    """Several networks in one array (rows, weights), so that a step takes one pass over it."""

    def __init__(self, *networks: Layers) -> None:
        self._lengths = [len(layers) for layers in networks]
        self._shapes = [tensor.shape for layers in networks for tensor in layers]
        self._sizes = [math.prod(shape[1:]) for shape in self._shapes]
        flat = [tensor.flatten(1) for layers in networks for tensor in layers]
        # A processor rounds the leftovers of a vector otherwise, so no row may have any.
        self._sizes.append(-sum(self._sizes) % _LANES)
        flat.append(torch.zeros(len(flat[0]), self._sizes[-1]))
        self.values: Singles = torch.cat(flat, 1).numpy()

    def networks(self, values: Tensor | None = None) -> list[Layers]:
        """Views of these weights, or of other `values` that are laid out alike."""
        pieces = (torch.from_numpy(self.values) if values is None else values).split(self._sizes, 1)  # type: ignore[no-untyped-call]
        views = (piece.view(shape) for piece, shape in zip(pieces, self._shapes, strict=False))
        return [list(islice(views, length)) for length in self._lengths]

    def follow(self, leader: "Weights", share: float) -> None:
        """Polyak's average, for a target network."""
        torch.from_numpy(self.values).lerp_(torch.from_numpy(leader.values), share)
