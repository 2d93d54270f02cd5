"""Forecasting tonight's live prices from earlier nights: (44) to (46) of docs/equations.md."""

import math

import numpy as np

from nash_agents.state import Part
from nash_env.numerics.arrays import Floats
from nash_env.numerics.compiling import inlined, kernel, reordering_kernel

#: Squared distances that differ by no more than this are equal but for rounding.
_TIE_TOLERANCE = 1e-9


class PriceForecast(Part):
    """A linear forecast from the prices' covariance, corrected by the most similar past nights.

    A period's *innovation* is the part of its price that the earlier periods do not predict
    linearly, in standard deviations.

    Args:
        shape: (seeds, agents, periods).
        memory: the number of nights to remember.
        neighbours: of n remembered nights, at least neighbours·√n count as similar to tonight.
        ridge: the weight, in nights, of the prior that prices follow a random walk.
        caution: the number of standard errors of an estimate that are put down to noise.

    Attributes:
        nights: the number of nights that have been added.
        history: the prices of the last `memory` nights, (seeds, agents, memory, periods).
        innovations: those nights' innovations, (seeds, agents, periods, memory).
        mean: the mean price of each period, (seeds, agents, periods).
        factor, inverse: L, the Cholesky factor of the prices' covariance, and its inverse. Both
            are (seeds, agents, periods, periods).
    """

    def __init__(
        self, shape: tuple[int, ...], memory: int, neighbours: float, ridge: float, caution: float
    ) -> None:
        """Start a forecast of live prices, and an empty history with room for `memory` nights.

        Args:
            shape: (seeds, agents, periods).
            neighbours: of n remembered nights, at least neighbours·√n count as similar to tonight.
            ridge: the weight, in nights, of the prior that prices follow a random walk.
            caution: the number of standard errors of an estimate that are put down to noise.
        """
        *rows, n_periods = shape
        self._neighbours = neighbours
        self._ridge = ridge
        self._caution = caution
        self.nights = 0
        self.history = np.zeros((*rows, memory, n_periods))
        self.innovations = np.zeros((*rows, n_periods, memory))
        self.mean = np.zeros(shape)
        self.factor = np.zeros((*rows, n_periods, n_periods))
        self.inverse = np.zeros((*rows, n_periods, n_periods))

    @property
    def _n_stored(self) -> int:
        """The number of nights in `history`: all that were added, up to the size of the memory."""
        return min(self.nights, self.history.shape[2])

    def add(self, prices: Floats) -> None:
        """Store a whole night's live `prices`, (seeds, agents, periods), and refit the forecast.

        A full memory drops its oldest night. The mean price, the covariance's Cholesky factor and
        the stored nights' innovations are recomputed, by equation (44) of docs/equations.md.
        """
        self.history[:, :, self.nights % self.history.shape[2]] = prices
        self.nights += 1
        history = self.history[:, :, : self._n_stored]
        self.mean = history.mean(2)
        deviations = history - self.mean[:, :, None]

        periods = np.arange(prices.shape[-1])
        random_walk = 1.0 + np.minimum.outer(periods, periods)
        mean_square = (history**2).mean((2, 3), keepdims=True)
        prior = self._ridge * np.where(mean_square > 0, mean_square, 1.0) * random_walk

        self.factor[:] = np.linalg.cholesky((deviations.mT @ deviations + prior) / self._n_stored)
        self.inverse[:] = np.linalg.inv(self.factor)
        self.innovations[..., : self._n_stored] = self.inverse @ deviations.mT

    def predict(self, prices: Floats, expected: Floats) -> tuple[Floats, Floats]:
        """Forecast the rest of the night from its live `prices` so far, (seeds, agents, t + 1).

        An innovation is the part of a period's price that earlier periods do not predict linearly,
        in standard deviations. `expected` holds the innovations that were expected one period ago,
        or zeros at first. Return two new arrays: the whole night's prices, known and forecast, and
        `expected` as revised in period t. All three are (seeds, agents, periods). With no night
        stored, later prices are 0.
        """
        n_seen = prices.shape[-1]
        forecast = np.zeros(expected.shape)
        forecast[..., :n_seen] = prices
        expected = expected.copy()
        if self.nights and n_seen < expected.shape[-1]:
            n_stored = self._n_stored
            n_neighbours = min(math.ceil(self._neighbours * math.sqrt(n_stored)), n_stored)
            _fill_forecast(
                self.mean, self.factor, self.inverse, self.innovations, n_stored, n_neighbours,
                float(self._caution), n_seen, expected, forecast,
            )  # fmt: skip
        return forecast, expected


@kernel
def _fill_forecast(
    mean: Floats,
    factor: Floats,
    inverse: Floats,
    past_innovations: Floats,
    n_stored: int,
    n_neighbours: int,
    caution: float,
    n_seen: int,
    expected: Floats,
    forecast: Floats,
) -> None:
    """Fill in the prices of `forecast` after its first `n_seen` periods, in place.

    The first `n_seen` entries of `forecast` are tonight's prices so far. `expected`, the expected
    innovations, is first updated in place from the `n_neighbours` most similar of the `n_stored`
    past nights. Both arrays are (seeds, agents, periods). See equations (45) and (46) of
    docs/equations.md.

    Args:
        mean: the past nights' mean price, (seeds, agents, periods).
        factor, inverse: the Cholesky factor of their covariance, and its inverse, which turns
            prices less `mean` into innovations. Both are (seeds, agents, periods, periods).
        past_innovations: those nights' innovations, (seeds, agents, periods, nights).
        caution: the number of standard errors that are put down to noise.
    """
    n_periods = mean.shape[2]
    tonight = np.empty(n_seen)  # tonight's innovations so far
    for s, i in np.ndindex(*mean.shape[:2]):
        for t in range(n_seen):
            tonight[t] = 0.0
            for j in range(t + 1):
                tonight[t] += inverse[s, i, t, j] * (forecast[s, i, j] - mean[s, i, j])
        if n_neighbours > 1:  # the mean of one night has no standard error
            _follow_similar_nights(
                expected[s, i], tonight, past_innovations[s, i], n_stored, n_neighbours, caution
            )
        for t in range(n_seen, n_periods):  # (46)
            price = mean[s, i, t]
            variance = 0.0
            for j in range(n_seen, t + 1):
                price += factor[s, i, t, j] * expected[s, i, j]
                variance += factor[s, i, t, j] ** 2 / n_stored
            for j in range(n_seen):
                price += _shrink(factor[s, i, t, j], variance, caution) * tonight[j]
            forecast[s, i, t] = price


@reordering_kernel
def _follow_similar_nights(
    expected: Floats,
    tonight: Floats,
    past: Floats,
    n_stored: int,
    n_neighbours: int,
    caution: float,
) -> None:
    """Move one agent's `expected` innovations, (periods,), in place toward similar nights' mean.

    An innovation is the part of a price that earlier periods do not predict linearly. `tonight`
    holds the innovations so far, and only the later entries of `expected` change. `past` is
    (periods, nights), with `n_stored` nights filled. The similar nights are the `n_neighbours` that
    began most like tonight, with any ties. Each move is shrunk toward 0, and is dropped if it is
    within `caution` standard errors. This is equation (45) of docs/equations.md.
    """
    distances = np.zeros(n_stored)
    for t in range(len(tonight)):
        for night in range(n_stored):
            distances[night] += (past[t, night] - tonight[t]) ** 2
    similar = np.flatnonzero(distances <= _kth_smallest(distances, n_neighbours) + _TIE_TOLERANCE)
    for t in range(len(tonight), len(expected)):
        total = squares = 0.0
        for neighbour in similar:
            total += past[t, neighbour]
            squares += past[t, neighbour] ** 2
        mean = total / len(similar)
        variance = max(squares / len(similar) - mean**2, 0.0) / (len(similar) - 1)
        expected[t] += _shrink(mean - expected[t], variance, caution)


@inlined
def _kth_smallest(values: Floats, k: int) -> float:
    """Return the `k`-th smallest of `values`, counting from 1."""
    # For a small k, insertion into a sorted array is faster than a partition.
    smallest = np.full(k, np.inf)
    for value in values:
        index = k - 1
        if value < smallest[index]:
            while index and value < smallest[index - 1]:
                smallest[index] = smallest[index - 1]
                index -= 1
            smallest[index] = value
    return float(smallest[k - 1])


@inlined
def _shrink(estimate: float, variance: float, caution: float) -> float:
    """Return an `estimate` that has this `variance`, shrunk toward 0 by Breiman's garrote.

    The result is 0 if the estimate is within `caution` standard errors of 0.
    """
    noise = caution**2 * variance
    return estimate - noise / estimate if estimate**2 > noise else 0.0
