"""A Kelly auction: each resource is shared in proportion to the bids for it."""

import numpy as np

from nash_env.games.custom import CustomGame
from nash_env.numerics.arrays import as_count
from nash_env.sets import Box

_RESOURCES = 2
_RESERVE = 0.2  # the seller's own bid, which keeps the shares defined when nobody bids


def kelly(n_agents: int = 4, seed: int = 0) -> CustomGame:
    """Return the built-in game "kelly".

    Bidder i gains Σₛ vᵢₛxᵢₛ/(0.2 + Σⱼxⱼₛ) from two resources, and pays its bids.

    The returned game has `n_agents` bidders, whose bids xᵢₛ lie in [0, 1]. `seed` draws each value
    vᵢₛ uniformly from (1, 2).
    """
    n = as_count(n_agents, "n_agents")
    value = np.random.default_rng(as_count(seed, "seed", minimum=0)).uniform(1, 2, (n, _RESOURCES))
    return CustomGame(
        costs=lambda x: (x - value * x / (_RESERVE + x.sum(0))).sum(1),
        action_sets=[Box(0, np.ones(_RESOURCES))] * n,
        gradient=lambda x: 1 - value * (_RESERVE + x.sum(0) - x) / (_RESERVE + x.sum(0)) ** 2,
        name="kelly",
        defined_outside=False,
    )
