"""The built-in games of nights, at a block of flats. All stays and prices are generated.

The second paragraph of each public function's docstring describes its game in `nash-env list`.
"""

import itertools
import random
from functools import cache
from typing import Any

import numpy as np

from nash_env.games.base import Game
from nash_env.games.charging import ChargingGame
from nash_env.games.posted.posting import with_prices
from nash_env.nights.stays import with_stays
from nash_env.numerics.arrays import Floats, read_only_copy

_STAYS = 200
#: A night has this many periods of one hour, and begins at noon.
_PERIODS = 24
_POWER_KW = 7.2
_DAYS = 365
_TEST_DAYS = 10
#: The mean price of a kWh at some hours, counted from noon. It is linear in between.
_TARIFF_HOURS = (0, 3, 6, 9, 12, 14, 17, 20, 24)
_TARIFF_PRICES = (0.05, 0.05, 0.075, 0.045, 0.015, 0.002, 0.02, 0.075, 0.05)
_WEAR = 0.0002
_SLOPE_PER_KW = 0.001
#: The periods in which the live price is drawn anew. They are unevenly spaced, because otherwise a
#: simple rule, in which each price surprise fades at one rate, would nearly solve the game.
_DRAW_PERIODS = (6, 7, 10, 11, 15, 16)
#: How far a live price that was drawn lies above or below 0.
_LIVE_PRICE_SIZE = 0.03
#: The probability that the product of the evening's two signs is the sign of the night's price.
_FORETOLD_CHANCE = 0.9


def _draw_stay(rng: random.Random) -> tuple[float, float, float]:
    """Draw a random stay, and return its start, its end, and the share of it needed for charging.

    The draws come from `rng`. Times are in hours from noon, and the share is the part of the stay
    that charging at full power would take. An absent car has three zeros.
    """
    kind = rng.random()
    share = 0.05 + 0.45 * rng.random() * rng.random()
    if kind < 0.1:  # the car is away
        return 0.0, 0.0, 0.0
    if kind < 0.3:  # a visit in the afternoon or the evening
        start = 8 * rng.random()
        end = start + 2 + 4 * rng.random()
        return start, end, 1.5 * share
    start = 3 + 5 * (rng.random() + rng.random())
    end = 17 + 3.5 * (rng.random() + rng.random())
    return start, end, share


def _make_pool(n_agents: int, tariff: Floats) -> ChargingGame:
    """Build the charging game whose cars are the 200 generated stays, the same on every call.

    `tariff` is the price of a kWh in each period. `n_agents` is the number of cars in a night,
    which sets how much their mean load adds to the price.
    """
    rng = random.Random(0)  # unlike NumPy's generators, this gives the same numbers in each release
    starts, ends, shares = np.transpose([_draw_stay(rng) for _ in range(_STAYS)])
    hours = np.arange(_PERIODS)
    hours_present = np.minimum(ends[:, None], hours + 1) - np.maximum(starts[:, None], hours)
    upper = (_POWER_KW * hours_present.clip(0)).round(3)
    energy = (shares * upper.sum(1)).round(2)
    slope = _SLOPE_PER_KW * n_agents / 2
    return ChargingGame(_WEAR, slope, tariff / 2, upper, energy, "2025-01-13T12:00", 1.0)


def _mean_tariff() -> Floats:
    """Return the built-in nights' mean price of a kWh in each of 24 hours from noon, (24,)."""
    return np.asarray(np.interp(np.arange(_PERIODS) + 0.5, _TARIFF_HOURS, _TARIFF_PRICES))


@cache
def _daily_tariffs() -> Floats:
    """Return the generated price of a kWh on 375 days, as a read-only array (days, periods).

    A day is the mean tariff with a random level, a random size of swing, and six slow waves. The
    seed is fixed, and every call returns the same cached array.
    """
    rng = random.Random(1)
    mean = _mean_tariff()
    waves = np.cos(np.pi * np.arange(1, 7)[:, None] * (np.arange(_PERIODS) + 0.5) / _PERIODS)
    draws = np.array([[2 * rng.random() - 1 for _ in range(8)] for _ in range(_DAYS + _TEST_DAYS)])
    levels = mean.mean() + 0.02 * draws[:, :1]
    swings = (1 + 0.6 * draws[:, 1:2]) * (mean - mean.mean())
    ripples = 0.012 * draws[:, 2:] @ waves
    return read_only_copy((levels + swings + ripples).round(5))


def _make_with_mean_tariff(name: str, n_agents: int, **options: Any) -> Game:
    """Build a game of nights called `name`, in which `n_agents` cars a night draw their stays.

    It has the 200 built-in generated stays, and the built-in mean price of a kWh in each hour.
    `options` are passed on to `with_stays`.
    """
    game = with_stays(_make_pool(n_agents, _mean_tariff()), n_agents, **options)
    game.name = name
    return game


def _all_signs(count: int) -> Floats:
    """Return every combination of `count` signs ±1, as rows: (2**count, count)."""
    return np.array(list(itertools.product((-1.0, 1.0), repeat=count)))


def _live_scenarios() -> Floats:
    """Return the live prices of the 64 scenarios of live-nights, (scenarios, periods).

    A price of ±0.03 is drawn six times a night, and holds until the next draw.
    """
    scenarios = np.zeros((2 ** len(_DRAW_PERIODS), _PERIODS))
    for period, signs in zip(_DRAW_PERIODS, _all_signs(len(_DRAW_PERIODS)).T, strict=True):
        scenarios[:, period:] = _LIVE_PRICE_SIZE * signs[:, None]
    return scenarios


def _foretold_scenarios() -> tuple[Floats, Floats]:
    """Return the live prices (64, periods) and the probabilities (64,) of foretold-nights.

    The signs of two small moves in the evening usually foretell the sign of a large one at night.
    """
    first, second, third, fourth, night, morning = _all_signs(6).T[..., None]
    scenarios = np.zeros((len(first), _PERIODS))
    scenarios[:, 5:7] = 0.01 * first
    scenarios[:, 7:9] = 0.01 * second
    scenarios[:, 9:11] = 0.025 * third
    scenarios[:, 11:13] = 0.025 * fourth
    scenarios[:, 13:16] = 0.04 * night
    scenarios[:, 16:] = 0.04 * night + 0.025 * morning
    weights = np.where(night == first * second, _FORETOLD_CHANCE, 1 - _FORETOLD_CHANCE)[:, 0]
    return scenarios, weights / weights.sum()


def nights(n_agents: int = 20) -> Game:
    """Return the built-in game "nights", for `n_agents` cars a night.

    Cars draw from 200 generated stays, under one tariff that they feel only in the bill.
    """
    return _make_with_mean_tariff("nights", n_agents)


def one_bill_nights(n_agents: int = 20) -> Game:
    """Return the built-in game "one-bill-nights", for `n_agents` cars a night.

    The same as nights, but a car is told only the whole night's bill.
    """
    return _make_with_mean_tariff("one-bill-nights", n_agents, bills="night")


def priced_nights(n_agents: int = 20) -> Game:
    """Return the built-in game "priced-nights", for `n_agents` cars a night.

    The same stays under 365 announced tariffs, one a night. The score is on 10 unseen ones.
    """
    untariffed = with_stays(_make_pool(n_agents, np.zeros(_PERIODS)), n_agents)
    tariffs = _daily_tariffs()
    game = with_prices(
        untariffed,
        tariffs[_TEST_DAYS:],
        rounds_per_day=1,
        announced=True,
        test_prices=tariffs[:_TEST_DAYS],
    )
    game.name = "priced-nights"
    return game


def live_nights(n_agents: int = 20) -> Game:
    """Return the built-in game "live-nights", for `n_agents` cars a night.

    The stays of nights, under a live price that is drawn anew six times a night.
    """
    return _make_with_mean_tariff("live-nights", n_agents, scenarios=_live_scenarios())


def foretold_nights(n_agents: int = 20) -> Game:
    """Return the built-in game "foretold-nights", for `n_agents` cars a night.

    Two early live prices foretell the night's, and a car must remember them.
    """
    scenarios, chances = _foretold_scenarios()
    return _make_with_mean_tariff(
        "foretold-nights", n_agents, scenarios=scenarios, chances=chances, price_history=False
    )


def battery_nights(n_agents: int = 20) -> Game:
    """Return the built-in game "battery-nights", for `n_agents` cars a night.

    The same as live-nights, with cars that can discharge and drivers who may leave early.
    """
    return _make_with_mean_tariff(
        "battery-nights",
        n_agents,
        scenarios=_live_scenarios(),
        discharge=15,
        early=[0.15, 0.12, 0.06, 0.06, 0.05, 0.05],
        shortfall=0.5,
    )
