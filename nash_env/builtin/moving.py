"""The paper's game under prices that jump, that drift, or that are announced in each round."""

import numpy as np

from nash_env.games.charging import paper_game
from nash_env.games.posted.posting import with_prices
from nash_env.games.posted.season import Season


def _rename(season: Season, name: str) -> Season:
    """Set the name of `season` in place, and return the same season."""
    season.name = name
    return season


def jump(n_agents: int = 10, seed: int = 0) -> Season:
    """Return the built-in game "jump".

    After round 2,000 and up to round 10,000, a hidden price of (6, 0, 3, 0) is added.

    The returned season adds these prices to `paper_game(n_agents, seed)`.
    """
    prices = np.outer([0, 1, 1, 1, 1], [6.0, 0, 3, 0])
    return _rename(with_prices(paper_game(n_agents, seed), prices, rounds_per_day=2000), "jump")


def drift(n_agents: int = 10, seed: int = 0) -> Season:
    """Return the built-in game "drift".

    In round t, period k has the hidden price 3·sin(2π(t/4000 + k/4)).

    The returned season adds these prices to `paper_game(n_agents, seed)`.
    """
    prices = 3 * np.sin(2 * np.pi * (np.arange(4000)[:, None] / 4000 + np.arange(4) / 4))
    return _rename(with_prices(paper_game(n_agents, seed), prices), "drift")


def announced(n_agents: int = 10, seed: int = 0) -> Season:
    """Return the built-in game "announced".

    Each of 10,000 rounds announces new prices in (-3, 3). The score is on 20 unseen days.

    The returned season adds these prices to `paper_game(n_agents, seed)`. `seed` also draws the
    prices.
    """
    game = paper_game(n_agents, seed)
    prices = np.random.default_rng([seed, 1]).uniform(-3, 3, (10_020, 4))
    season = with_prices(
        game, prices[20:], rounds_per_day=1, announced=True, test_prices=prices[:20]
    )
    return _rename(season, "announced")
