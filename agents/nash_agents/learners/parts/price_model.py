"""Ridge regression for what a unit of energy costs: (43), (51) and (52) of docs/equations.md."""

from typing import NamedTuple

import numpy as np

from nash_agents.state import Part
from nash_env.numerics.arrays import Floats, dot, ratio

#: The places of the coefficients that follow the d periods' prices.
_PASS_THROUGH, _SHORTFALL, _CROWDING, _CURVATURE = -4, -3, -2, -1
#: The prices' common level has no prior. This keeps it finite until a bill has shown it.
_LEAST_PRECISION = 1e-9
#: Observations are in single precision, so a smaller amount than this may be none.
_ROUNDING = 1e-5


class Bills(NamedTuple):
    """A night's bills, and what they were for, each (S, N, d). Amounts are in typical ones.

    Attributes:
        taken: the car's own amounts.
        shown_prices: the announced and the live prices together.
        loads: the mean amounts that it expected of the other cars.
        missing: what it still needed, in a period after which it left early, and otherwise 0.
    """

    costs: Floats
    taken: Floats
    shown_prices: Floats
    loads: Floats
    missing: Floats


class PriceModel(Part):
    """cost ≈ x·(p + ρ·shown price + κ·load + q·x) + s·missing, for the amount x of a period.

    Attributes:
        nights: how many nights have been added.
        products: the weighted sums of products of the features and the cost, (S, N, d + 5, d + 5).
        count: the weighted number of bills, (S, N, 1).
        coefficients: p, ρ, s, κ and q, (S, N, d + 4). Before any bill, only q is not 0.
    """

    def __init__(
        self, shape: tuple[int, ...], smoothness: float, ridge: float, noise_floor: float
    ) -> None:
        *rows, d = shape
        self._noise_floor = noise_floor
        steps = np.diff(np.eye(d), axis=0)
        self._prior = ridge * np.eye(d + 4)
        self._prior[:d, :d] = smoothness * steps.T @ steps + _LEAST_PRECISION * np.eye(d)
        # The shortfall is drawn toward the mean price, so that the prices' level does not matter.
        above_mean = np.r_[np.full(d, -1 / d), np.zeros(4)]
        above_mean[_SHORTFALL], self._prior[_SHORTFALL, _SHORTFALL] = 1.0, 0.0
        self._prior += ridge * np.outer(above_mean, above_mean)
        self.nights = 0
        self.products = np.zeros((*rows, d + 5, d + 5))
        self.count = np.zeros((*rows, 1))
        self.coefficients = np.zeros((*rows, d + 4))
        self.coefficients[..., _CURVATURE] = 1.0

    @property
    def crowding(self) -> Floats:
        return self.coefficients[..., _CROWDING, None]

    @property
    def curvature(self) -> Floats:
        return self.coefficients[..., _CURVATURE, None]

    def net_prices(self, shown_prices: Floats) -> Floats:
        """Return p + ρ·`shown_prices` − s for each period, (S, N, d)."""
        usual = self.coefficients[..., :_PASS_THROUGH]
        passed_through = self.coefficients[..., _PASS_THROUGH, None] * shown_prices
        return usual + passed_through - self.coefficients[..., _SHORTFALL, None]

    def add(self, bills: Bills, itemised: bool) -> None:
        """Take in a night's `bills` by (51): each period's if they are `itemised`, or their sum."""
        x = bills.taken
        others = x * bills.shown_prices, bills.missing, x * bills.loads, x * x, bills.costs
        rows = np.concatenate([x[..., None] * np.eye(x.shape[-1]), np.stack(others, -1)], -1)
        if not itemised:
            rows = rows.sum(2, keepdims=True)
        squares, missing = rows[..., :-1][..., _CURVATURE], rows[..., :-1][..., _SHORTFALL]
        is_telling = (squares > _ROUNDING**2) | (missing > _ROUNDING)
        weights = is_telling / (squares + self._noise_floor**2)
        self.nights += 1
        fading = 1 - 1 / self.nights  # so that a night's weight is its number
        self.products = fading * self.products + (weights[..., None] * rows).mT @ rows
        self.count = fading * self.count + is_telling.sum(-1, keepdims=True)

    def fit(self, caution: float) -> None:
        """Set the coefficients by (52), with a q of 0 raised by `caution` standard errors."""
        covariance = np.asarray(np.linalg.inv(self.products[..., :-1, :-1] + self._prior), float)
        moments, total = self.products[..., :-1, -1], self.products[..., -1:, -1]
        fitted = (covariance @ moments[..., None])[..., 0]
        noise = ratio(np.maximum(total - dot(fitted, moments), 0.0), self.count)

        q = fitted[..., _CURVATURE, None]
        q_variance = noise * covariance[..., _CURVATURE, _CURVATURE, None]
        raised = (q + np.sqrt(q**2 + 4 * caution**2 * q_variance)) / 2
        fitted, covariance = _conditioned(fitted, covariance, _CURVATURE, raised)
        crowding = np.maximum(fitted[..., _CROWDING, None], 0.0)
        fitted, _ = _conditioned(fitted, covariance, _CROWDING, crowding)
        # Bills that were all 0 give no curvature, and so no plan.
        self.coefficients = np.where(raised > 0, fitted, self.coefficients)


def _conditioned(
    means: Floats, covariance: Floats, place: int, value: Floats
) -> tuple[Floats, Floats]:
    """Return a Gaussian's `means` and `covariance`, given that the entry at `place` is `value`."""
    column = covariance[..., place]
    gains = column / column[..., place, None]
    means = means + gains * (value - means[..., place, None])
    means[..., place, None] = value
    covariance = covariance - gains[..., None] * column[..., None, :]
    covariance[..., place, :] = 0.0
    return means, covariance
