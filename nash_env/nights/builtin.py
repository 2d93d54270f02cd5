"""Nights at a block of flats, from generated stays. No real car or price is behind them."""

import random
from functools import cache

import numpy as np

from nash_env.games.base import Game
from nash_env.games.charging import ChargingGame
from nash_env.games.posted.posting import with_prices
from nash_env.nights.stays import with_stays
from nash_env.numerics.arrays import Floats, frozen

_STAYS, _PERIODS, _POWER_KW = 200, 24, 7.2
_DAYS, _TEST_DAYS = 365, 10
#: The mean price of a kWh, as (hours from noon, prices).
_TARIFF = (
    (0, 3, 6, 9, 12, 14, 17, 20, 24),
    (0.05, 0.05, 0.075, 0.045, 0.015, 0.002, 0.02, 0.075, 0.05),
)
_WEAR, _SLOPE_PER_KW = 0.0002, 0.001


def _stay(rng: random.Random) -> tuple[float, float, float]:
    """When it begins and ends, in hours from noon, and the share of that time that it needs."""
    kind, share = rng.random(), 0.05 + 0.45 * rng.random() * rng.random()
    if kind < 0.1:  # the car is away
        return 0.0, 0.0, 0.0
    if kind < 0.3:  # a visit in the afternoon or the evening
        start = 8 * rng.random()
        return start, start + 2 + 4 * rng.random(), 1.5 * share
    return 3 + 5 * (rng.random() + rng.random()), 17 + 3.5 * (rng.random() + rng.random()), share


def _pool(n_agents: int, tariff: Floats) -> ChargingGame:
    rng = random.Random(0)  # unlike NumPy's, it promises the same numbers in every release
    starts, ends, shares = np.transpose([_stay(rng) for _ in range(_STAYS)])
    hours = np.arange(_PERIODS)
    present = np.minimum(ends[:, None], hours + 1) - np.maximum(starts[:, None], hours)
    upper = (_POWER_KW * present.clip(0)).round(3)
    slope, energy = _SLOPE_PER_KW * n_agents / 2, (shares * upper.sum(1)).round(2)
    return ChargingGame(_WEAR, slope, tariff / 2, upper, energy, "2025-01-13T12:00", 1.0)


def _mean_tariff() -> Floats:
    return np.asarray(np.interp(np.arange(_PERIODS) + 0.5, *_TARIFF))


@cache
def _days() -> Floats:
    """Each day has its own level, its own swing about it, and a few slow waves."""
    rng, mean = random.Random(1), _mean_tariff()
    waves = np.cos(np.pi * np.arange(1, 7)[:, None] * (np.arange(_PERIODS) + 0.5) / _PERIODS)
    draws = np.array([[2 * rng.random() - 1 for _ in range(8)] for _ in range(_DAYS + _TEST_DAYS)])
    swings = (1 + 0.6 * draws[:, 1:2]) * (mean - mean.mean())
    return frozen(
        (mean.mean() + 0.02 * draws[:, :1] + swings + 0.012 * draws[:, 2:] @ waves).round(5)
    )


def nights(n_agents: int = 20) -> Game:
    """Cars draw from 200 generated stays, under one tariff that they feel only in the bill."""
    game = with_stays(_pool(n_agents, _mean_tariff()), n_agents)
    game.name = "nights"
    return game


def priced_nights(n_agents: int = 20) -> Game:
    """The same stays under 365 announced tariffs, one a night. The score is on 10 unseen ones."""
    game = with_stays(_pool(n_agents, np.zeros(_PERIODS)), n_agents)
    game = with_prices(game, _days()[_TEST_DAYS:], 1, True, test_prices=_days()[:_TEST_DAYS])
    game.name = "priced-nights"
    return game
