"""Ridge regression for what a unit of energy costs: (43), (51) and (52) of docs/equations.md."""

from typing import NamedTuple

import numpy as np

from nash_agents.state import Part
from nash_env.numerics.arrays import Floats, divide_or_zero, dot

#: The indices of ρ, s, κ and q, which follow the periods' prices p in a vector of coefficients.
_PASS_THROUGH, _SHORTFALL, _CROWDING, _CURVATURE = range(-4, 0)
#: The prices' common level has no prior. This precision keeps it finite until a bill has shown it.
_MIN_PRECISION = 1e-9
#: Observations are in single precision, so a smaller amount than this may really be zero.
_ROUNDING_AMOUNT = 1e-5


class Bills(NamedTuple):
    """A night's bills and what they were for, in the units of a `NightReader`.

    Every array is (seeds, agents, periods).

    Attributes:
        costs: each period's bill.
        taken: the car's own amounts.
        shown_prices: the sum of the announced and the live prices.
        loads: the mean amounts that the agent expected of the other cars.
        missing: what the car still needed, in a period after which it left early, and otherwise 0.
    """

    costs: Floats
    taken: Floats
    shown_prices: Floats
    loads: Floats
    missing: Floats


class PriceModel(Part):
    """The model (43) of the bill for the amount x that a car takes in a period.

        cost ≈ x·(p + ρ·shown price + κ·load + q·x) + s·missing

    Args:
        shape: (seeds, agents, d), for nights of d periods.
        smoothness: the weight, in bills, of the prior that neighbouring periods have the same p.
        ridge: the weight, in bills, of the priors on ρ, s, κ and q.
        noise_floor: the noise of a bill for no energy, as a share of that for a typical amount.

    Attributes:
        nights: the number of nights that have been added.
        products: the weighted sums of the products of the features and the cost with each other,
            (seeds, agents, d + 5, d + 5). The cost comes last.
        count: the weighted number of bills, (seeds, agents, 1).
        coefficients: p, ρ, s, κ and q, (seeds, agents, d + 4). Before any bill, only q is not 0.
    """

    def __init__(
        self, shape: tuple[int, ...], smoothness: float, ridge: float, noise_floor: float
    ) -> None:
        """Start a regression with no bills, a curvature of 1, and all other coefficients 0.

        Args:
            shape: (seeds, agents, periods).
            smoothness: the weight, in bills, of the prior that neighbouring periods cost the same.
            ridge: the weight, in bills, of the priors on all coefficients other than periods'
                prices.
            noise_floor: the noise of a bill for no energy, as a share of that for a typical amount.
        """
        *rows, d = shape
        self._noise_floor = noise_floor

        # The prior's precision matrix. It penalises the differences of neighbouring prices.
        differences = np.diff(np.eye(d), axis=0)
        self._prior = ridge * np.eye(d + 4)
        self._prior[:d, :d] = smoothness * differences.T @ differences + _MIN_PRECISION * np.eye(d)
        # The shortfall's price s is drawn toward the mean of p, and not toward 0, so that the level
        # of the prices does not matter. `above_mean` holds the coefficients of s - mean(p).
        above_mean = np.r_[np.full(d, -1 / d), np.zeros(4)]
        above_mean[_SHORTFALL] = 1.0
        self._prior[_SHORTFALL, _SHORTFALL] = 0.0
        self._prior += ridge * np.outer(above_mean, above_mean)

        self.nights = 0
        self.products = np.zeros((*rows, d + 5, d + 5))
        self.count = np.zeros((*rows, 1))
        self.coefficients = np.zeros((*rows, d + 4))
        self.coefficients[..., _CURVATURE] = 1.0

    @property
    def crowding(self) -> Floats:
        """The fitted κ, by which the other cars' mean load raises the price, (seeds, agents, 1)."""
        return self.coefficients[..., _CROWDING, None]

    @property
    def curvature(self) -> Floats:
        """The fitted q, the coefficient of the car's own squared amount, (seeds, agents, 1)."""
        return self.coefficients[..., _CURVATURE, None]

    def net_prices(self, shown_prices: Floats) -> Floats:
        """Return the fitted price of a unit of energy, less the cost of the shortfall it avoids.

        That is p + ρ·`shown_prices` − s in equation (43) of docs/equations.md. `shown_prices` are
        the announced plus the live prices. They and the result are (seeds, agents, periods).
        """
        base_prices = self.coefficients[..., :_PASS_THROUGH]
        passed_through = self.coefficients[..., _PASS_THROUGH, None] * shown_prices
        return base_prices + passed_through - self.coefficients[..., _SHORTFALL, None]

    def add(self, bills: Bills, itemised: bool) -> None:
        """Add a night's `bills` to the regression's sums `products` and `count`.

        If they are `itemised`, each period is one sample, and otherwise their sum is. The
        coefficients change only in `fit`. This adds 1 to `nights`. Later nights and smaller amounts
        weigh more, as in equation (51) of docs/equations.md.
        """
        # A sample holds the features of p, ρ, s, κ and q, and then the cost.
        x = bills.taken
        last_columns = x * bills.shown_prices, bills.missing, x * bills.loads, x * x, bills.costs
        samples = np.concatenate(
            [x[..., None] * np.eye(x.shape[-1]), np.stack(last_columns, -1)], -1
        )
        if not itemised:
            samples = samples.sum(2, keepdims=True)

        features = samples[..., :-1]
        squares = features[..., _CURVATURE]
        missing = features[..., _SHORTFALL]
        is_informative = (squares > _ROUNDING_AMOUNT**2) | (missing > _ROUNDING_AMOUNT)
        weights = is_informative / (squares + self._noise_floor**2)

        self.nights += 1
        fading = 1 - 1 / self.nights  # this makes each night's weight proportional to its number
        self.products = fading * self.products + (weights[..., None] * samples).mT @ samples
        self.count = fading * self.count + is_informative.sum(-1, keepdims=True)

    def fit(self, caution: float) -> None:
        """Set `coefficients` by ridge regression on all bills so far.

        The crowding is kept at 0 or more. An uncertain curvature is raised, so that an estimate of
        0 becomes `caution` standard errors: see equation (52) of docs/equations.md. An agent whose
        curvature is still not positive keeps its last fit.
        """
        covariance = np.asarray(np.linalg.inv(self.products[..., :-1, :-1] + self._prior), float)
        moments = self.products[..., :-1, -1]
        squared_costs = self.products[..., -1:, -1]
        fitted = (covariance @ moments[..., None])[..., 0]
        noise_variance = divide_or_zero(
            np.maximum(squared_costs - dot(fitted, moments), 0.0), self.count
        )

        q = fitted[..., _CURVATURE, None]
        q_variance = noise_variance * covariance[..., _CURVATURE, _CURVATURE, None]
        raised_q = (q + np.sqrt(q**2 + 4 * caution**2 * q_variance)) / 2
        fitted, covariance = _condition_gaussian(fitted, covariance, _CURVATURE, raised_q)
        crowding = np.maximum(fitted[..., _CROWDING, None], 0.0)
        fitted, _ = _condition_gaussian(fitted, covariance, _CROWDING, crowding)
        # Bills that were all 0 give no curvature, and so no plan. Such an agent keeps its last fit.
        self.coefficients = np.where(raised_q > 0, fitted, self.coefficients)


def _condition_gaussian(
    means: Floats, covariance: Floats, index: int, value: Floats
) -> tuple[Floats, Floats]:
    """Return a Gaussian's new means and covariance, given that its entry `index` equals `value`.

    `means` are (..., n), `covariance` is (..., n, n) and `value` is (..., 1). They are not changed.
    """
    column = covariance[..., index]
    gains = column / column[..., index, None]
    means = means + gains * (value - means[..., index, None])
    means[..., index, None] = value
    covariance = covariance - gains[..., None] * column[..., None, :]
    covariance[..., index, :] = 0.0
    return means, covariance
