"""An agent's own past stays, as a sample of what the other cars will bring tonight."""

import numpy as np

from nash_agents.state import Part
from nash_env.numerics.arrays import Floats
from nash_env.sets import ActionSet
from nash_env.sets.boxes import CutBox


class PastStays(Part):
    """Each agent's most recent stays, in a ring buffer.

    Args:
        capacity: the number of stays to keep. With 0, only the nights are counted.
        shape: (seeds, agents, periods).
        iterations: the number of steps that `equilibrium` takes.

    Attributes:
        limits: the most that the car could take in each period, (capacity, seeds, agents, periods).
        energies: the energy that the car needed, (capacity, seeds, agents).
        nights: the number of nights that have been added.
    """

    def __init__(self, capacity: int, shape: tuple[int, ...], iterations: int) -> None:
        """Start an empty buffer with room for `capacity` stays of each agent.

        `shape` is (seeds, agents, periods). `iterations` is the number of steps that `equilibrium`
        takes. With a capacity of 0, only the nights are counted.
        """
        self.limits = np.zeros((capacity, *shape))
        self.energies = np.zeros((capacity, *shape[:-1]))
        self.nights = 0
        self._iterations = iterations

    def add(self, stays: ActionSet) -> None:
        """Count a night, and store the limits and needs of its `stays` in place of the oldest."""
        if len(self.limits):
            slot = self.nights % len(self.limits)
            self.limits[slot] = stays.high
            self.energies[slot] = stays.centre.sum(-1)
        self.nights += 1

    def equilibrium(self, aim: Floats, crowding: Floats) -> tuple[Floats, Floats]:
        """Solve w = `aim` - `crowding`·m, where m is the mean of Proj[w] over the stored stays.

        This is equation (34) of docs/equations.md. Return the point w at which all cars aim, and
        their mean load m. Both have the shape of `aim`, (seeds, agents, periods), and `crowding` is
        (seeds, agents, 1). With no stored stays, w is `aim` and m is zero.

        The solution minimises a convex function whose curvature lies between 1 and 1 + `crowding`,
        so a fixed number of steps of Nesterov's method approximates it.
        """
        n_stays = min(self.nights, len(self.limits))
        if not n_stays:
            return aim, np.zeros(aim.shape)
        stays = CutBox(
            np.zeros((n_stays, *aim.shape)), self.limits[:n_stays], self.energies[:n_stays]
        )
        weights = np.ones((1, aim.shape[-1]))
        # Each projection starts its search from the multipliers that the last one left here.
        multipliers = np.full(stays.total.size, np.nan)

        momentum = (np.sqrt(1 + crowding) - 1) / (np.sqrt(1 + crowding) + 1)
        w = lookahead = aim
        for _ in range(self._iterations):
            targets = np.broadcast_to(lookahead, stays.shape)
            m = stays.project_weighted(targets, weights, multipliers).mean(0)
            last_w = w
            w = lookahead - (lookahead - aim + crowding * m) / (1 + crowding)
            lookahead = w + momentum * (w - last_w)
        return w, m
