"""The agent that looks for a cheaper policy: a network that corrects the advice it is given.

Both episodes of a pair add the same noise ε to its actions, with opposite signs. Half the
difference of their costs, times ε/σ², estimates the slope of the cost in each action, and all
other chance cancels. So it needs no critic, and no bill but the episode's own.
"""

import math

import numpy as np
import torch
from torch import nn

from nash_bench.probing.pairs import PairedEpisodes
from nash_env.numerics.arrays import Floats
from nash_env.numerics.generators import DEVIATIONS, generator

_WIDTH = 64
#: Adam's first rate, which falls to 0 along half a cosine.
_LEARNING_RATE = 0.01
#: The deviation σ of the noise falls from the first to the second, in normalized actions.
_FIRST_NOISE, _LAST_NOISE = 0.2, 0.02
#: How strongly an aim outside the set is drawn back, so that it can return when it should.
_PULL = 0.2


class Deviator:
    """Starts with no correction. It scales its inputs by the mean and spread of a `sample`."""

    def __init__(self, sample: Floats, dimension: int, seed: int) -> None:
        rows = sample.reshape(-1, sample.shape[-1])
        spread = rows.std(0)
        self._mean = rows.mean(0)
        self._spread = np.where(spread > 1e-6 * np.abs(rows).max(0), spread, np.inf)
        self._random = generator(seed, DEVIATIONS)
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(int(self._random.integers(2**62)))
            last = nn.Linear(_WIDTH, dimension)
            self._network = nn.Sequential(
                nn.Linear(rows.shape[1], _WIDTH),
                nn.Tanh(),
                nn.Linear(_WIDTH, _WIDTH),
                nn.Tanh(),
                last,
            ).float()
        nn.init.zeros_(last.weight)
        nn.init.zeros_(last.bias)

    def _forward(self, inputs: Floats) -> torch.Tensor:
        scaled = ((inputs - self._mean) / self._spread).clip(-10, 10)
        outputs: torch.Tensor = self._network(torch.from_numpy(scaled).float())
        return outputs

    @torch.no_grad()
    def corrections(self, inputs: Floats) -> Floats:
        """Return what it adds to the advised normalized actions, (B, a), for `inputs` (B, ·)."""
        return np.asarray(self._forward(inputs).numpy(), np.float64)

    def train(self, episodes: PairedEpisodes, pairs: int, updates: int) -> None:
        """Take one step of Adam after each of `updates` batches of so many `pairs`."""
        optimiser = torch.optim.Adam(self._network.parameters())
        for update in range(updates):
            progress = update / updates
            noise_size = _FIRST_NOISE * (_LAST_NOISE / _FIRST_NOISE) ** progress
            noise = self._random.standard_normal((episodes.steps, pairs, episodes.dimension))
            noise = np.concatenate([noise, -noise], 1)
            played = episodes.play(self.corrections, noise_size * noise)
            differences = played.costs - np.roll(played.costs, pairs)
            # Adam takes no notice of a slope's size, and this keeps it from the unit of cost.
            slopes = noise * differences[:, None] / (differences.std() or 1.0)
            slopes += _PULL * played.overshoots
            optimiser.param_groups[0]["lr"] = (
                _LEARNING_RATE * (1 + math.cos(math.pi * progress)) / 2
            )
            optimiser.zero_grad()
            loss = (self._forward(played.inputs) * torch.from_numpy(slopes)).mean()
            torch.autograd.backward(loss)
            optimiser.step()
