"""The deviating agent: a neural network that learns a cheaper correction to a policy's actions.

Both episodes of a pair add the same noise ε, of standard deviation σ, to the agent's actions, with
opposite signs. Half the difference of their costs, times ε/σ², estimates the slope of the cost in
each action, and all other randomness cancels. So training needs no critic, and no feedback other
than the agent's total bill for each episode.
"""

import math

import numpy as np
import torch
from torch import nn

from nash_bench.probing.pairs import PairedEpisodes
from nash_env.numerics.arrays import Floats
from nash_env.numerics.generators import DEVIATIONS, make_generator

_HIDDEN_UNITS = 64
#: Adam's first learning rate, which falls to 0 along half a cosine.
_LEARNING_RATE = 0.01
#: The noise's standard deviation σ, in normalized actions, at the start and the end of training.
_FIRST_NOISE = 0.2
_LAST_NOISE = 0.02
#: How strongly a corrected action outside the set is pulled back. The cost has no slope out there,
#: so without this pull the action could not return when it should.
_OVERSHOOT_PENALTY = 0.2


class Deviator:
    """A network from one agent's inputs to a correction of its action. It starts at no correction.

    Args:
        sample: typical inputs (..., features), whose mean and spread standardise all later inputs.
        dimension: the number of coordinates in the agent's action.
        seed: fixes the first weights and the noise in training.
    """

    def __init__(self, sample: Floats, dimension: int, seed: int) -> None:
        """Build a network from one agent's inputs to a correction of its action, at first all zero.

        `sample` holds typical inputs (..., features), whose mean and spread standardise all later
        inputs. `dimension` is the number of coordinates in the action. `seed` fixes the first
        weights and the noise in training.
        """
        rows = sample.reshape(-1, sample.shape[-1])
        spread = rows.std(0)
        self._mean = rows.mean(0)
        # An input that is constant up to rounding gets an infinite spread, which scales it to 0.
        self._spread = np.where(spread > 1e-6 * np.abs(rows).max(0), spread, np.inf)
        self._random = make_generator(seed, DEVIATIONS)

        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(int(self._random.integers(2**62)))
            output_layer = nn.Linear(_HIDDEN_UNITS, dimension)
            self._network = nn.Sequential(
                nn.Linear(rows.shape[1], _HIDDEN_UNITS),
                nn.Tanh(),
                nn.Linear(_HIDDEN_UNITS, _HIDDEN_UNITS),
                nn.Tanh(),
                output_layer,
            ).float()
        nn.init.zeros_(output_layer.weight)
        nn.init.zeros_(output_layer.bias)

    def _forward(self, inputs: Floats) -> torch.Tensor:
        """Return the network's output (..., dimension) for unscaled `inputs` (..., features)."""
        scaled = ((inputs - self._mean) / self._spread).clip(-10, 10)
        outputs: torch.Tensor = self._network(torch.from_numpy(scaled).float())
        return outputs

    @torch.no_grad()
    def corrections(self, inputs: Floats) -> Floats:
        """Return what to add to the policy's normalized actions, as (episodes, dimension).

        `inputs` (episodes, features) holds in each row the deviating agent's observation, followed
        by the action that the frozen policy gives it. A normalized action runs from -1 to 1.
        """
        return np.asarray(self._forward(inputs).numpy(), np.float64)

    def train(self, episodes: PairedEpisodes, pairs: int, updates: int) -> None:
        """Train the network in place with `updates` steps of Adam, to lower the deviator's cost.

        Each step draws noise for the actions, and plays one batch of `episodes`. `pairs` must be
        the number of pairs of episodes in such a batch.
        """
        optimiser = torch.optim.Adam(self._network.parameters())
        for update in range(updates):
            progress = update / updates
            noise_size = _FIRST_NOISE * (_LAST_NOISE / _FIRST_NOISE) ** progress
            noise = self._random.standard_normal((episodes.steps, pairs, episodes.dimension))
            noise = np.concatenate([noise, -noise], 1)
            played = episodes.play(self.corrections, noise_size * noise)

            # Each episode's cost, minus the cost of the other episode in its pair.
            differences = played.costs - np.roll(played.costs, pairs)
            # Adam ignores the slopes' overall size. Standardising frees them of the unit of cost.
            slopes = noise * differences[:, None] / (differences.std() or 1.0)
            slopes += _OVERSHOOT_PENALTY * played.overshoots

            learning_rate = _LEARNING_RATE * (1 + math.cos(math.pi * progress)) / 2
            optimiser.param_groups[0]["lr"] = learning_rate
            optimiser.zero_grad()
            # The gradient of this loss in the network's outputs is proportional to `slopes`.
            loss = (self._forward(played.inputs) * torch.from_numpy(slopes)).mean()
            torch.autograd.backward(loss)
            optimiser.step()
