"""Bayesian least squares for an agent's own bill: (37) to (41) of docs/equations.md."""

import math
from collections.abc import Sequence

import numpy as np

from nash_agents.state import Part
from nash_env.numerics.arrays import Flags, Floats, dot
from nash_env.numerics.compiling import Unrolled, kernel, unrolled

#: This replaces a sum of squares of zero, which has no logarithm.
_TINY = 1e-280
#: To avoid overflow, a running product is turned into a logarithm when it gets this far from 1.
_MAX_PRODUCT = 1e20


class Priors:
    """The Gaussian priors (38) on θ = (p, κ, q), one for each correlation and each variance.

    Args:
        d: the number of coordinates of an action, and so of prices in p.
        correlations: the values of ρ, the correlation between neighbouring periods' prices.
        variances: the values of λ, a price's variance over that of the noise.
        level_variance: the variance of the prices' common level, over that of one price.
        curvature_variance: the variance of κ and of q, over that of one price.

    Attributes:
        precisions: the inverse covariances, (d + 2, d + 2, priors), for actions and loads whose
            usual size is 1.
        log_determinants: the log determinant of each precision. This is a tuple, so that its length
            is known when a kernel is compiled.
    """

    def __init__(
        self,
        d: int,
        correlations: Sequence[float],
        variances: Sequence[float],
        level_variance: float,
        curvature_variance: float,
    ) -> None:
        """Store the `precisions` and `log_determinants` of Gaussian priors on a bill's model.

        There is a prior for each pair of a correlation and a variance, on `d` prices, a crowding
        and a curvature: see equation (38) of docs/equations.md.

        Args:
            correlations: the correlations between neighbouring periods' prices.
            variances: the variances of a price, over that of the noise.
            level_variance: the variance of the prices' common level, over that of one price.
            curvature_variance: the same for the crowding and for the curvature.
        """
        lags = np.abs(np.subtract.outer(range(d), range(d)))
        inverses = []  # the precision for each correlation, at a variance of 1
        for correlation in correlations:
            covariance = curvature_variance * np.eye(d + 2)
            covariance[:d, :d] = correlation**lags + level_variance
            inverses.append(np.linalg.inv(covariance))
        precisions = np.array(
            [inverse / variance for inverse in inverses for variance in variances]
        )
        self.precisions = np.ascontiguousarray(np.moveaxis(precisions, 0, -1))
        self.log_determinants = tuple(np.linalg.slogdet(precisions)[1].tolist())


class BillModel(Part):
    """The model (32) of a bill, y ≈ b + p·z + κ·m·z + q‖z‖², fitted from running sums.

    y is the bill without its announced part, z the action, and m the other agents' load. The memory
    for the sums does not grow with the number of rounds.

    Args:
        shape: the shape of z and m, (seeds, agents, d).
        priors: the priors on the coefficients.
        level_window: about how many rounds `means` remembers.

    Attributes:
        coefficients: θ = (p, κ, q) as last fitted, (seeds, agents, d + 2). Zero before any fit.
        constant: b as last fitted, (seeds, agents, 1).
        count, mass: the number of bills, and the sum of their weights in `means`.
        means: the recent mean of u = (z, m·z, ‖z‖², y), (seeds, agents, d + 3).
        scatter: the lower triangle of the weighted sum of (u - means)(u - means)ᵀ.
    """

    def __init__(self, shape: tuple[int, ...], priors: Priors, level_window: float) -> None:
        """Start a model with no bills and zero coefficients, for actions of this `shape`.

        `shape` is (seeds, agents, d), and `priors` are those on the coefficients. The running
        means, which give the bill's constant term, remember about `level_window` rounds.
        """
        *rows, d = shape
        self._priors = priors
        self._token = unrolled(d)
        self._fading = 1 - 1 / level_window
        self.coefficients = np.zeros((*rows, d + 2))
        self.constant, self.mass, self.count = np.zeros((3, *rows, 1))
        self.means = np.zeros((*rows, d + 3))
        self.scatter = np.zeros((*rows, d + 3, d + 3))

    @property
    def terms(self) -> tuple[Floats, Floats, Floats]:
        """The fitted prices p, crowding κ and curvature q, as views of `coefficients`.

        p is (seeds, agents, d), and the other two are (seeds, agents, 1).
        """
        theta = self.coefficients
        return theta[..., :-2], theta[..., -2:-1], theta[..., -1:]

    def residual(self, z: Floats, m: Floats, y: Floats) -> Floats:
        """Return the bills `y` less the model's forecast for the action `z` and the load `m`.

        `z` and the other agents' load `m` are (seeds, agents, d). `y` and the result are whole
        bills, (seeds, agents, 1), or by period, (seeds, agents, d).
        """
        return _subtract_forecast(self.coefficients, z, m, y - self.constant, self._token)

    def add(self, z: Floats, m: Floats, y: Floats, weights: Floats) -> None:
        """Add the bills `y`, for the action `z` and the others' load `m`, to the running sums.

        `z` and `m` are (seeds, agents, d). `y` and `weights` are (seeds, agents, 1) for whole
        bills, or (seeds, agents, d) by period. A bill whose weight is 0 is left out. The
        coefficients change only in `fit`. This is equation (37) of docs/equations.md.
        """
        sums = self.scatter, self.means, self.mass, self.count
        _add_bills(*sums, z, m, y, weights, self._fading, self._token)

    def fit(
        self,
        selected: Flags,
        unit_weight: Floats,
        usual_sizes: Floats,
        barrier: float,
        max_kappa: float,
    ) -> None:
        """Fit `coefficients` and `constant` to the bills so far, by Bayesian least squares.

        The model is `constant` + p·z + κ·m·z + q‖z‖², for the action z and the others' load m, and
        `coefficients` holds (p, κ, q). See equations (39) to (41) of docs/equations.md.

        Args:
            selected: the agents to fit, (seeds, agents, 1). The others keep their last fit.
            unit_weight: the weight of a bill that counts as 1, (seeds, agents, 1).
            usual_sizes: the usual ‖m‖² and ‖z‖², (seeds, agents, 2), which scale the priors.
            barrier: the weight of the logarithmic barrier that keeps q positive.
            max_kappa: the upper bound on κ, whose lower bound is 0.
        """
        _fit_coefficients(
            self.coefficients,
            selected,
            self.scatter,
            self.count,
            unit_weight,
            usual_sizes,
            self._priors.precisions,
            self._priors.log_determinants,
            float(barrier),
            max_kappa,
            self._token,
        )
        constant = self.means[..., -1:] - dot(self.coefficients, self.means[..., :-1])
        self.constant = np.where(selected, constant, self.constant)

    def forget(self, selected: Flags) -> None:
        """Zero the running sums of the `selected` agents, (seeds, agents, 1), in place.

        Their coefficients stay as they are until the next fit.
        """
        for sums in (self.mass, self.count, self.means, self.scatter):
            sums[selected[..., 0]] = 0.0


@kernel
def _subtract_forecast(theta: Floats, z: Floats, m: Floats, y: Floats, token: Unrolled) -> Floats:
    """Return a copy of the bills `y` less p·z + κ·m·z + q‖z‖², where `theta` holds (p, κ, q).

    `theta` is (seeds, agents, d + 2). The action `z` and the load `m` are (seeds, agents, d). If
    `y` has that shape too, each period's term comes off that period's bill. Otherwise `y` is
    (seeds, agents, 1). `token` is `unrolled(d)`.
    """
    out = y.copy()
    d = len(token) or z.shape[2]
    for s, i in np.ndindex(*z.shape[:2]):
        for k in range(d):
            price = theta[s, i, k] + theta[s, i, d] * m[s, i, k] + theta[s, i, d + 1] * z[s, i, k]
            out[s, i, k if y.shape[2] > 1 else 0] -= price * z[s, i, k]
    return out


@kernel
def _add_bills(
    scatter: Floats,
    means: Floats,
    mass: Floats,
    count: Floats,
    z: Floats,
    m: Floats,
    y: Floats,
    weights: Floats,
    fading: float,
    token: Unrolled,
) -> None:
    """Add weighted bills to `scatter`, `means`, `mass` and `count` in place, by Welford's update.

    For u = (z, m·z, ‖z‖², y), those hold the lower triangle of its weighted scatter matrix, its
    weighted mean, the sum of that mean's weights, and the number of bills, for each seed and agent.
    See equation (37) of docs/equations.md.

    The action `z` and the load `m` are (seeds, agents, d). The bills `y` and their `weights` are
    (seeds, agents, 1), or by period (seeds, agents, d). A bill of weight 0 is left out. Only a
    whole bill changes `means` and `mass`, and the old mass is first multiplied by `fading`. `token`
    is `unrolled(d)`.
    """
    d = len(token) or z.shape[2]
    n_bills = y.shape[2]
    u = np.empty(d + 3)  # (z, m·z, ‖z‖², y)
    for s, i in np.ndindex(*z.shape[:2]):
        for bill in range(n_bills):
            weight = weights[s, i, bill]
            if not weight > 0:
                continue

            load_product = squared_length = 0.0
            for k in range(d):
                u[k] = z[s, i, k] if n_bills == 1 or k == bill else 0.0
                load_product += m[s, i, k] * u[k]
                squared_length += u[k] ** 2
            u[d] = load_product
            u[d + 1] = squared_length
            u[d + 2] = y[s, i, bill]

            count[s, i, 0] += 1
            gain = 0.0
            if n_bills == 1:  # only a whole bill has a constant b, which centring takes out
                mass[s, i, 0] = fading * mass[s, i, 0] + weight
                gain = weight / mass[s, i, 0]
                for a in range(d + 3):
                    u[a] -= means[s, i, a]
                    means[s, i, a] += gain * u[a]
            for a in range(d + 3):
                factor = weight * (1 - gain) * u[a]
                # With many periods most entries of u are 0, and skipping those saves time.
                if len(token) or factor != 0:
                    for b in range(a + 1):
                        scatter[s, i, a, b] += factor * u[b]


@kernel
def _fit_coefficients(
    coefficients: Floats,
    selected: Flags,
    scatter: Floats,
    count: Floats,
    unit_weight: Floats,
    usual_sizes: Floats,
    precisions: Floats,
    log_determinants: tuple[float, ...],
    barrier: float,
    max_kappa: float,
    token: Unrolled,
) -> None:
    """Fit the bill p·z + κ·m·z + q‖z‖² of each `selected` agent, and write it to `coefficients`.

    θ = (p, κ, q) is fitted under each prior, and the fits are averaged by their evidence: see
    equations (39) to (41) of docs/equations.md.

    The method factors scatter + precision as LDLᵀ, with all priors side by side in the last axis.
    The bill y comes last, so its pivot is the residual sum of squares. q comes just before y, so
    its pivot is its precision, and substituting backwards gives κ and p given the chosen q.

    Args:
        coefficients: θ, (seeds, agents, d + 2). It changes in place.
        selected, count: the agents to fit, and their numbers of bills, (seeds, agents, 1).
        scatter: the lower triangle of the weighted scatter matrix of (z, m·z, ‖z‖², y), for the
            action z, the others' load m and the bill y, (seeds, agents, d + 3, d + 3).
        unit_weight: the weight of a bill that counts as 1, (seeds, agents, 1).
        usual_sizes: the usual ‖m‖² and ‖z‖², (seeds, agents, 2), which scale the priors.
        precisions, log_determinants: the priors' inverse covariances, (d + 2, d + 2, priors), and
            the log determinant of each.
        barrier, max_kappa: the weight of the log barrier that keeps q positive, and κ's upper
            bound.
        token: `unrolled(d)`.
    """
    d = len(token) or len(precisions) - 2
    n = d + 2  # κ has the index n - 2, q has n - 1, and y has n
    n_priors = len(log_determinants)
    L = np.empty((n + 1, n + 1, n_priors))
    D = np.empty((n + 1, n_priors))
    row = np.empty((n + 1, n_priors))
    theta = np.empty((n, n_priors))
    evidence = np.empty(n_priors)
    for s, i in np.ndindex(*selected.shape[:2]):
        if not selected[s, i, 0]:
            continue

        # Factor the matrix, one row at a time.
        for a in range(n + 1):
            # (38): the priors of κ and q scale with the usual sizes. A size of 0 counts as 1.
            scale = (usual_sizes[s, i, a - n + 2] or 1.0) if n - 2 <= a < n else 1.0
            for b in range(a + 1):
                entry = scatter[s, i, a, b] / unit_weight[s, i, 0]
                for j in range(n_priors):
                    row[b, j] = entry + (scale * precisions[a, b, j] if a < n else 0.0)
            for b in range(a):
                for j in range(n_priors):
                    L[a, b, j] = row[b, j] / D[b, j]
                for c in range(b + 1, a + 1):
                    for j in range(n_priors):
                        row[c, j] -= row[b, j] * L[c, b, j]
            for j in range(n_priors):
                D[a, j] = max(row[a, j], _TINY)

        for j in range(n_priors):
            # (39): twice the logarithm of this prior's evidence.
            evidence[j] = log_determinants[j] - count[s, i, 0] * math.log(D[n, j])
            determinant = 1.0
            for a in range(n):
                determinant *= D[a, j]
                if a == n - 1 or not 1 / _MAX_PRODUCT < determinant < _MAX_PRODUCT:
                    evidence[j] -= math.log(determinant)
                    determinant = 1.0

            # (40): raise an uncertain q, and then find κ and p given that q.
            q = L[n, n - 1, j]
            q_variance = D[n, j] / count[s, i, 0] / D[n - 1, j]
            theta[n - 1, j] = (q + math.sqrt(q * q + 4 * barrier * q_variance)) / 2
            for a in range(n - 2, -1, -1):
                value = L[n, a, j]
                for b in range(a + 1, n):
                    value -= L[b, a, j] * theta[b, j]
                theta[a, j] = min(max(value, 0.0), max_kappa) if a == n - 2 else value

        # (41): average the fits by their evidence, which is taken relative to the largest.
        largest = evidence.max()
        total = 0.0
        for j in range(n_priors):
            evidence[j] = math.exp((evidence[j] - largest) / 2)
            total += evidence[j]
        for a in range(n):
            weighted_sum = 0.0
            for j in range(n_priors):
                weighted_sum += evidence[j] * theta[a, j]
            coefficients[s, i, a] = weighted_sum / total
