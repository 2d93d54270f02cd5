"""Forecasting tonight's live prices from earlier nights: (44) to (46) of docs/equations.md."""

import math

import numpy as np

from nash_agents.state import Part
from nash_env.numerics.arrays import Floats
from nash_env.numerics.compiling import inlined, kernel, summing

#: Squared distances that differ by no more than this are equal but for rounding.
_TIE = 1e-9


class PriceForecast(Part):
    """A linear forecast from the prices' covariance, corrected by the most similar past nights.

    A period's *innovation* is the part of its price that the earlier periods do not predict
    linearly, in standard deviations.

    Attributes:
        nights: how many nights have been added.
        history: the prices of the last `memory` nights, (S, N, memory, d).
        innovations: theirs, with the nights last, (S, N, d, memory).
        mean: the mean price of each period, (S, N, d).
        factor, inverse: the Cholesky factor of their covariance, and its inverse, (S, N, d, d).
    """

    def __init__(
        self, shape: tuple[int, ...], memory: int, neighbours: float, ridge: float, caution: float
    ) -> None:
        *rows, d = shape
        self._neighbours, self._ridge, self._caution = neighbours, ridge, caution
        self.nights = 0
        self.history = np.zeros((*rows, memory, d))
        self.innovations = np.zeros((*rows, d, memory))
        self.mean = np.zeros(shape)
        self.factor = np.zeros((*rows, d, d))
        self.inverse = np.zeros((*rows, d, d))

    @property
    def _known(self) -> int:
        return min(self.nights, self.history.shape[2])

    def add(self, prices: Floats) -> None:
        """Take in a whole night's `prices` (S, N, d), and factor the covariance anew by (44)."""
        self.history[:, :, self.nights % self.history.shape[2]] = prices
        self.nights += 1
        history = self.history[:, :, : self._known]
        self.mean = history.mean(2)
        deviations = history - self.mean[:, :, None]
        periods = np.arange(prices.shape[-1])
        random_walk = 1.0 + np.minimum.outer(periods, periods)
        mean_square = (history**2).mean((2, 3), keepdims=True)
        prior = self._ridge * np.where(mean_square > 0, mean_square, 1.0) * random_walk
        self.factor[:] = np.linalg.cholesky((deviations.mT @ deviations + prior) / self._known)
        self.inverse[:] = np.linalg.inv(self.factor)
        self.innovations[..., : self._known] = self.inverse @ deviations.mT

    def predict(self, prices: Floats, expected: Floats) -> tuple[Floats, Floats]:
        """Forecast the night from tonight's `prices` so far, (S, N, t + 1).

        `expected` (S, N, d) are the innovations that were expected one period ago. Return the
        night's prices, and the innovations that are expected now, (S, N, d) each.
        """
        seen, d = prices.shape[-1], expected.shape[-1]
        forecast, expected = np.zeros(expected.shape), expected.copy()
        forecast[..., :seen] = prices
        if self.nights and seen < d:
            fewest = min(math.ceil(self._neighbours * math.sqrt(self._known)), self._known)
            _predict(
                self.mean, self.factor, self.inverse, self.innovations, self._known, fewest,
                float(self._caution), seen, expected, forecast,
            )  # fmt: skip
        return forecast, expected


@kernel
def _predict(
    mean: Floats,
    factor: Floats,
    inverse: Floats,
    past: Floats,
    known: int,
    fewest: int,
    caution: float,
    seen: int,
    expected: Floats,
    forecast: Floats,
) -> None:
    """Fill in `forecast` after its first `seen` periods, and bring `expected` up to date."""
    d, tonight = mean.shape[2], np.empty(seen)
    for s, i in np.ndindex(*mean.shape[:2]):
        for t in range(seen):
            tonight[t] = 0.0
            for j in range(t + 1):
                tonight[t] += inverse[s, i, t, j] * (forecast[s, i, j] - mean[s, i, j])
        if fewest > 1:  # one night has no standard error
            _correct(expected[s, i], tonight, past[s, i], known, fewest, caution)
        for t in range(seen, d):  # (46)
            price, variance = mean[s, i, t], 0.0
            for j in range(seen, t + 1):
                price += factor[s, i, t, j] * expected[s, i, j]
                variance += factor[s, i, t, j] ** 2 / known
            for j in range(seen):
                price += _shrunk(factor[s, i, t, j], variance, caution) * tonight[j]
            forecast[s, i, t] = price


@summing
def _correct(
    expected: Floats, tonight: Floats, past: Floats, known: int, fewest: int, caution: float
) -> None:
    """Move the `expected` innovations toward those of the nights most like `tonight`, by (45)."""
    distances = np.zeros(known)
    for t in range(len(tonight)):
        for night in range(known):
            distances[night] += (past[t, night] - tonight[t]) ** 2
    near = np.flatnonzero(distances <= _kth_least(distances, fewest) + _TIE)
    for t in range(len(tonight), len(expected)):
        total = squares = 0.0
        for neighbour in near:
            total += past[t, neighbour]
            squares += past[t, neighbour] ** 2
        mean = total / len(near)
        variance = max(squares / len(near) - mean**2, 0.0) / (len(near) - 1)
        expected[t] += _shrunk(mean - expected[t], variance, caution)


@inlined
def _kth_least(values: Floats, k: int) -> float:
    """Return the k-th least of `values`. For a small k, insertion is faster than a partition."""
    least = np.full(k, np.inf)
    for value in values:
        place = k - 1
        if value < least[place]:
            while place and value < least[place - 1]:
                least[place] = least[place - 1]
                place -= 1
            least[place] = value
    return float(least[k - 1])


@inlined
def _shrunk(estimate: float, variance: float, caution: float) -> float:
    """Shrink an `estimate` of this `variance` toward 0, by Breiman's garrote."""
    noise = caution**2 * variance
    return estimate - noise / estimate if estimate**2 > noise else 0.0
