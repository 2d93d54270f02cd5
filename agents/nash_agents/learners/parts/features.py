"""The features (26) of `responsive`: an announced price, standardised for one agent's set."""

from collections.abc import Callable

import numpy as np

from nash_agents.state import Part
from nash_env.numerics.arrays import Floats, divide_or_zero
from nash_env.sets import ActionSet

#: A price whose variance is at most this share of its squared mean varies only by rounding.
_ROUNDING_VARIANCE = 1e-12


def apply_by_round(set_method: Callable[[Floats], Floats], block: Floats) -> Floats:
    """Return the result of a `set_method`, such as `sets.project`, for each round of a `block`.

    `block` and the result are (seeds, agents, rounds, d). The method wants the rounds in front.
    """
    return np.moveaxis(set_method(np.moveaxis(block, 2, 0)), 0, 2)


class PriceFeatures(Part):
    """The features φ(π) = (1, z) of an announced price π, where z is the standardised price.

    z is the part of π - mean(π) that lies along the agent's action set, scaled to a mean square of
    1 for each free dimension. Until some prices have differed, z is zero.

    Attributes:
        blocks: the number of blocks of prices that have been added.
        mean: the mean price, (seeds, agents, d).
        covariance: Σ, the covariance of the price's part along the set, (seeds, agents, d, d).
        unit: κ, the factor that scales that part to z, (seeds, agents, 1).
    """

    def __init__(self, sets: ActionSet) -> None:
        """Start with no prices seen, for agents with these action `sets`."""
        self._sets = sets
        self.blocks = 0
        self.mean = np.zeros(sets.shape)
        self.covariance = np.zeros((*sets.shape, sets.dimension))
        self.unit = np.zeros_like(sets.radius)

    def _deviations(self, prices: Floats) -> Floats:
        """Return `prices` less the `mean` price, keeping only the part along each action set.

        That is the part in the directions of the set's affine hull. `prices` and the result are
        (seeds, agents, rounds, d).
        """
        return apply_by_round(self._sets.tangent, prices - self.mean[..., None, :])

    def add(self, prices: Floats) -> None:
        """Add a block of `prices`, (seeds, agents, rounds, d), to the statistics of all prices.

        Those are the count of `blocks`, the `mean`, the `covariance` of the part along each action
        set, and `unit`, the factor that standardises that part.
        """
        self.blocks += 1
        # Welford's update multiplies the deviations from the old mean by those from the new mean.
        old_deviations = self._deviations(prices)
        self.mean = self.mean + (prices.mean(2) - self.mean) / self.blocks
        block_covariance = old_deviations.mT @ self._deviations(prices) / prices.shape[2]
        self.covariance = self.covariance + (block_covariance - self.covariance) / self.blocks

        variance = np.trace(self.covariance, axis1=2, axis2=3)[..., None]
        varies = variance > _ROUNDING_VARIANCE * (self.mean**2).sum(-1, keepdims=True)
        self.unit = np.sqrt(divide_or_zero(self._sets.freedom, variance * varies))

    def __call__(self, prices: Floats) -> Floats:
        """Return the features (1, z) of `prices`, where z is the standardised price.

        `prices` are (seeds, agents, rounds, d), and the result is (seeds, agents, rounds, 1 + d).
        """
        z = self._deviations(prices) * self.unit[..., None]
        return np.concatenate([np.ones_like(z[..., :1]), z], -1)

    def natural_gradient(self, gradient: Floats, damping: float) -> Floats:
        """Return `gradient` damped in the directions in which the price varies most.

        `gradient` is with respect to the weights of the features (1, z), (seeds, agents, 1 + d, d),
        where z is the standardised price. Its first row, for the constant, is returned as it is.
        The others are multiplied by the inverse of I + `damping`·cov(z), as in equation (30) of
        docs/equations.md.
        """
        metric = damping * self.covariance * self.unit[..., None] ** 2 + np.eye(gradient.shape[-1])
        price_rows = np.linalg.solve(metric, gradient[..., 1:, :])
        return np.concatenate([gradient[..., :1, :], price_rows], -2)
