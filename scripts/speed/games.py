"""The large games that the benchmark plays."""

import numpy as np

from nash_env import ChargingGame, solve


def generated_fleet(cars: int, periods: int, wear: float = 0.1) -> ChargingGame:
    """Cars with their own prices, each plugged in for a quarter to three quarters of the window."""
    rng, period = np.random.default_rng(0), np.arange(periods)
    stay = rng.integers(periods // 4, 3 * periods // 4, (cars, 1), endpoint=True)
    arrival = rng.integers(0, periods - stay, endpoint=True)
    upper = 6.0 * ((arrival <= period) & (period < arrival + stay))
    energy = upper.sum(1) * rng.uniform(0.05, 0.5, cars)
    return ChargingGame(wear, 1.0, rng.uniform(0, 5, (cars, periods)), upper, energy)


def binding_capacity(game: ChargingGame) -> float:
    """5% below the peak that the cars would choose."""
    return 0.95 * float(solve(game).actions.sum(0).max())
