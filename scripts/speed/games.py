"""The large games that the benchmark plays."""

import numpy as np

from nash_env import ChargingGame, solve


def generate_fleet(cars: int, periods: int, wear: float = 0.1) -> ChargingGame:
    """Return a random charging game of `cars` cars over `periods` periods, with Q = `wear`.

    Each car has its own prices, and is plugged in for a quarter to three quarters of the periods.
    The seed is fixed.
    """
    rng = np.random.default_rng(0)
    period = np.arange(periods)
    duration = rng.integers(periods // 4, 3 * periods // 4, (cars, 1), endpoint=True)
    arrival = rng.integers(0, periods - duration, endpoint=True)
    # A car may take up to 6 in each period in which it is plugged in, and nothing in the others.
    upper = 6.0 * ((arrival <= period) & (period < arrival + duration))
    energy = upper.sum(1) * rng.uniform(0.05, 0.5, cars)
    return ChargingGame(wear, 1.0, rng.uniform(0, 5, (cars, periods)), upper, energy)


def binding_capacity(game: ChargingGame) -> float:
    """Solve `game`, and return a capacity that is 5% below the peak load of its equilibrium."""
    return 0.95 * float(solve(game).actions.sum(0).max())
