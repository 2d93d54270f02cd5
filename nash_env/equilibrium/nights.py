"""Best replies on nights. A bill is linear in the others' loads, so no night needs sampling."""

import numpy as np

from nash_env.games.nights import Nights
from nash_env.numerics.arrays import Floats, dot
from nash_env.sets.boxes import CutBox
from nash_env.sets.filling import fill_in_order


def best_replies(game: Nights, price: Floats) -> Floats:
    """Each stay's cheapest profile, (n, K, d), at each of n prices (n, 1, d) that others cause."""
    sets = game.pool.sets
    assert isinstance(sets, CutBox)
    if not game.curvature:
        return np.array([fill_in_order(sets, own) for own in price])
    return sets.project(np.broadcast_to(-price / (2 * game.curvature), (len(price), *sets.shape)))


def gaps(game: Nights, x: Floats) -> Floats:
    """What each agent would save on an average night by its best reply: (N, K, d) -> (N,)."""
    price, shared = game.others_price(x), not x.strides[0]
    own, price = (x[:1], price[:1]) if shared else (x, price)
    move = own - (best := best_replies(game, price))
    saved = dot(game.curvature * (own + best) + price, move).mean((1, 2))
    saved = np.where(game.sets.contains(own).all(1), np.maximum(saved, 0.0), saved)
    return np.array(np.broadcast_to(saved, game.n_agents))


def arrival_gap(game: Nights) -> float:
    """The summed Nash gap of charging on arrival, which is the yardstick for any other."""
    return float(gaps(game, game.joint(fill_in_order(game.pool.sets))).sum())
