"""What a bill would have been with no probe, from the price and the action that it asks for."""

import numpy as np

from nash_agents.learners.parts.usual import OUTLIER, Usual
from nash_agents.state import Part
from nash_env.numerics.arrays import Floats, ratio
from nash_env.sets import ActionSet

_RIDGE = 1e-4


class Critic(Part):
    """A ridge regression on x, z, x∘z and x∘x, for the unprobed action x and the scaled price z.

    It only takes away what no probe has caused, so a poor fit adds noise, and never a bias.
    """

    def __init__(self, sets: ActionSet) -> None:
        self._centre, self._unit = sets.centre[..., None, :], ratio(1.0, sets.reach)[..., None, :]
        rows, size = sets.shape[:2], 4 * sets.dimension
        self.gram, self.moments = np.zeros((*rows, size, size)), np.zeros((*rows, size, 1))
        self.weights, self.spread = np.zeros_like(self.moments), Usual((*rows, 1, 1))

    def surprise(self, bills: Floats, actions: Floats, prices: Floats, share: Floats) -> Floats:
        """How far each bill of a block (S, N, B, 1) is from the forecast. It then learns them."""
        x = (actions - self._centre) * self._unit
        inputs = np.concatenate([x, prices, x * prices, x * x], -1)
        inputs -= inputs.mean(2, keepdims=True)  # the others' steps move the level between blocks
        forecast = inputs @ self.weights
        surprise = bills - forecast
        surprise -= np.median(surprise, axis=2, keepdims=True)
        self.spread.add(np.sort(np.abs(surprise), axis=2)[..., -3:-2, :])
        surprise = surprise.clip(-OUTLIER * self.spread.size, OUTLIER * self.spread.size)
        surprise -= surprise.mean(2, keepdims=True)

        share = share[..., None]
        self.gram = (1 - share) * self.gram + share * (inputs.mT @ inputs)
        self.moments = (1 - share) * self.moments + share * (inputs.mT @ (forecast + surprise))
        ridge = (_RIDGE + share**2 / 10) * np.diagonal(self.gram, axis1=2, axis2=3)[
            ..., None
        ] + 1e-9
        self.weights[:] = np.linalg.solve(
            self.gram + ridge * np.eye(inputs.shape[-1]), self.moments
        )
        return surprise
