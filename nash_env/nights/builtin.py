"""Nights at a block of flats, from generated stays. No real car or price is behind them."""

import itertools
import random
from functools import cache
from typing import Any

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
#: The periods in which the live price is drawn anew, and how far it then lies above or below 0.
#: At even spaces, a rule whose surprise fades at one rate would nearly solve the game.
_DRAWS, _SWING = (6, 7, 10, 11, 15, 16), 0.03
#: How often the evening's two signs foretell that of the night.
_FORETOLD = 0.9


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


def _on_one_tariff(name: str, n_agents: int, **options: Any) -> Game:
    game = with_stays(_pool(n_agents, _mean_tariff()), n_agents, **options)
    game.name = name
    return game


def _all_signs(count: int) -> Floats:
    """Return every row of `count` signs, (2**count, count)."""
    return np.array(list(itertools.product((-1.0, 1.0), repeat=count)))


def _live_scenarios() -> Floats:
    """Return the extra prices of 64 nights, in which each draw holds until the next."""
    scenarios = np.zeros((2 ** len(_DRAWS), _PERIODS))
    for period, signs in zip(_DRAWS, _all_signs(len(_DRAWS)).T, strict=True):
        scenarios[:, period:] = _SWING * signs[:, None]
    return scenarios


def _foretold_scenarios() -> tuple[Floats, Floats]:
    """Return the extra prices and the chances of 64 nights, whose evening foretells the night."""
    first, second, third, fourth, night, morning = _all_signs(6).T[..., None]
    scenarios = np.zeros((len(first), _PERIODS))
    scenarios[:, 5:7], scenarios[:, 7:9] = 0.01 * first, 0.01 * second
    scenarios[:, 9:11], scenarios[:, 11:13] = 0.025 * third, 0.025 * fourth
    scenarios[:, 13:16], scenarios[:, 16:] = 0.04 * night, 0.04 * night + 0.025 * morning
    weights = np.where(night == first * second, _FORETOLD, 1 - _FORETOLD)[:, 0]
    return scenarios, weights / weights.sum()


def nights(n_agents: int = 20) -> Game:
    """Cars draw from 200 generated stays, under one tariff that they feel only in the bill."""
    return _on_one_tariff("nights", n_agents)


def one_bill_nights(n_agents: int = 20) -> Game:
    """The same as nights, but a car is told only the whole night's bill."""
    return _on_one_tariff("one-bill-nights", n_agents, bills="night")


def priced_nights(n_agents: int = 20) -> Game:
    """The same stays under 365 announced tariffs, one a night. The score is on 10 unseen ones."""
    game = with_stays(_pool(n_agents, np.zeros(_PERIODS)), n_agents)
    game = with_prices(game, _days()[_TEST_DAYS:], 1, True, test_prices=_days()[:_TEST_DAYS])
    game.name = "priced-nights"
    return game


def live_nights(n_agents: int = 20) -> Game:
    """The stays of nights, under a live price that is drawn anew six times a night."""
    return _on_one_tariff("live-nights", n_agents, scenarios=_live_scenarios())


def foretold_nights(n_agents: int = 20) -> Game:
    """Two early live prices foretell the night's, and a car must remember them."""
    scenarios, chances = _foretold_scenarios()
    return _on_one_tariff(
        "foretold-nights", n_agents, scenarios=scenarios, chances=chances, price_history=False
    )


def battery_nights(n_agents: int = 20) -> Game:
    """The same as live-nights, with cars that can discharge and drivers who may leave early."""
    return _on_one_tariff(
        "battery-nights",
        n_agents,
        scenarios=_live_scenarios(),
        discharge=15,
        early=[0.15, 0.12, 0.06, 0.06, 0.05, 0.05],
        shortfall=0.5,
    )
