"""The critic (28) of `responsive`, which forecasts what a bill would have been with no probe."""

import numpy as np

from nash_agents.state import Part
from nash_env.numerics.arrays import Floats


class Critic(Part):
    """A ridge regression on x, z, x∘z and x∘x, for the unprobed action x and the scaled price z.

    The critic only subtracts what no probe has caused, so a poor fit adds noise, and never a bias.

    Args:
        shape: the shape of the actions, (seeds, agents, d).
        ridge: the ridge, as a share of each input's mean square.
        outlier: a residual is clipped at this many spreads.

    Attributes:
        spread: the size of the last block's large residuals, (seeds, agents, 1, 1).
        gram: K, the average over blocks of the inputs' products, (seeds, agents, 4d, 4d).
        moments: h, the same for the inputs times the bills, (seeds, agents, 4d, 1).
    """

    def __init__(self, shape: tuple[int, ...], ridge: float, outlier: float) -> None:
        """Start a ridge regression of bills that has seen none, for actions of this `shape`.

        `shape` is (seeds, agents, d). `ridge` is a share of each input's mean square. A residual
        will be clipped at `outlier` times the spread of a block's residuals.
        """
        n_inputs = 4 * shape[-1]
        self._ridge = ridge
        self._outlier = outlier
        self._identity = np.eye(n_inputs)
        self.spread = np.full((*shape[:2], 1, 1), np.inf)
        self.gram = np.zeros((*shape[:2], n_inputs, n_inputs))
        self.moments = np.zeros((*shape[:2], n_inputs, 1))

    def residuals(self, bills: Floats, x: Floats, z: Floats, gain: Floats) -> Floats:
        """Return a block's `bills` less the critic's forecasts, and then learn from those bills.

        Args:
            bills: the bills without their announced part, (seeds, agents, rounds, 1).
            x: the unprobed actions less the action at the mean price, (seeds, agents, rounds, d).
            z: the standardised prices, in the shape of `x`.
            gain: this block's weight in `gram` and `moments`, (seeds, agents, 1).

        Returns:
            The residuals in the shape of `bills`, with outliers clipped, and with a mean of 0.
        """
        inputs = np.concatenate([x, z, x * z, x * x], -1)
        # The other agents' steps move the level of the bills between blocks, so centre each block.
        inputs -= inputs.mean(2, keepdims=True)
        # The ridge also grows with this block's inputs. Otherwise a coefficient that was learned
        # while an input hardly varied would be applied once that input does vary.
        squares = np.maximum(np.diagonal(self.gram, axis1=2, axis2=3), (inputs**2).sum(2))
        ridge = np.where(squares > 0, self._ridge * squares, 1.0)[..., None] * self._identity
        forecast = inputs @ np.linalg.solve(self.gram + ridge, self.moments)

        residuals = bills - forecast
        residuals -= np.median(residuals, axis=2, keepdims=True)
        # The spread is the largest residual after the top eighth is left out. A median would be 0
        # in a corner of the set, where most probes change nothing.
        n_left_out = bills.shape[2] // 8
        spread = np.sort(np.abs(residuals), 2)[:, :, [-1 - n_left_out]]
        limit = self._outlier * np.minimum(spread, self.spread)
        self.spread = spread
        residuals = residuals.clip(-limit, limit)
        residuals -= residuals.mean(2, keepdims=True)

        gain = gain[..., None]
        self.gram = self.gram + gain * (inputs.mT @ inputs - self.gram)
        self.moments = self.moments + gain * (inputs.mT @ (forecast + residuals) - self.moments)
        return np.asarray(residuals)
