"""The fast solver for charging games with diagonal terms: Newton's method on the mean load.

Given the mean load z over the d periods, each of the N cars' profiles is one weighted projection.
So only z = mean(profiles(z)) is left to solve, and a Newton step costs O(N·d·min(N, d)).

The mean load may have a ceiling. An unknown above the ceiling then means that the load is at the
ceiling, and that there is a toll in proportion to the overshoot.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from nash_env.numerics.arrays import Floats, divide_or_zero
from nash_env.numerics.compiling import kernel
from nash_env.sets.boxes import CutBox

#: The number of coordinates in a block of cars, whose temporary arrays should fit in the cache.
_BLOCK_SIZE = 2**15


@dataclass(frozen=True)
class AggregativeMap:
    """The game map own_slope·aᵢ + coupling·ā + offset, for car i's profile aᵢ and their mean ā.

    Attributes:
        sets: the cars' action sets, as a stack of shape (cars, periods).
        own_slope, coupling, offset: the terms, each of shape (1 or cars, periods). The products
            are taken period by period.
        ceiling: the upper limit on ā in each period.
    """

    sets: CutBox
    own_slope: Floats
    coupling: Floats
    offset: Floats
    ceiling: Floats | float = np.inf

    def solve(self) -> Floats:
        """Return the profiles, (cars, periods), of an equilibrium that is not yet certified.

        The caller must check its accuracy, since the solver does not report a failure to converge.
        """
        return self.solve_with_tolls()[0]

    def solve_with_tolls(self) -> tuple[Floats, Floats]:
        """Return an equilibrium's profiles, (cars, periods), and the ceiling's tolls, (periods,).

        A toll is the extra price that holds the mean load at `ceiling`, and is 0 in a period below
        it. Profiles and tolls are a candidate solution of the variational inequality, which the
        caller must certify.

        With little curvature, a car's profile jumps as the mean load changes, and Newton's method
        is slow. So a proximal term first pulls the cars toward their last profiles, and its weight
        is then reduced to zero. With no curvature some weight remains, which makes this the
        proximal point method.
        """
        action_size = float(np.minimum(self.sets.high.max(1), self.sets.total).max()) or 1.0
        steepness = np.abs(self.coupling).max() + np.abs(self.offset).max() / action_size or 1.0
        is_curved = self.own_slope.min() > 1e-9 * steepness
        x = self.sets.centre
        levels = np.full(self.sets.shape[0], np.nan)
        pull = 0.1 * (np.abs(self.coupling).max() or steepness)
        # The toll for each unit of overshoot. It equals the coupling, so that the cars' price has
        # no kink at the ceiling, unless the coupling is tiny.
        mean_coupling = np.abs(self.coupling).mean(0)
        toll_rate = np.where(mean_coupling > 1e-3 * steepness, mean_coupling, 0.1 * steepness)
        overshoot = 0 * mean_coupling

        for _ in range(300):
            if is_curved and pull <= 2 * self.own_slope.min():
                break
            proximal = replace(self, own_slope=self.own_slope + pull, offset=self.offset - pull * x)
            precision = 1e-2 * pull / steepness if is_curved else 1e-13
            previous = x
            x, overshoot = proximal._newton(x.mean(0) + overshoot, toll_rate, levels, precision)
            if is_curved:
                pull = pull / 8
            elif pull * np.abs(x - previous).max() <= 1e-15 * steepness * action_size:
                break
            else:
                pull = max(pull / 8, 1e-6 * steepness)
        if is_curved:
            x, overshoot = self._newton(x.mean(0) + overshoot, toll_rate, levels, 1e-13)
        return x, toll_rate * overshoot

    def _newton(
        self, load: Floats, toll_rate: Floats, levels: Floats, precision: float
    ) -> tuple[Floats, Floats]:
        """Run Newton's method on the mean load, and return the profiles and the overshoot.

        Args:
            load: the first guess, (periods,). Any part above the ceiling is the overshoot.
            toll_rate: the toll for each unit of overshoot, (periods,).
            levels: each car's multiplier for `CutBox.project_weighted`, updated in place.
            precision: the relative size of a step at which the iteration stops.

        Returns:
            The cars' profiles, (cars, periods), and the overshoot in each period.
        """
        sets = self.sets
        weight = 1 / self.own_slope
        n_cars = sets.shape[0]
        positive_coupling = np.abs(self.coupling).mean(0) + 1e-12 * self.own_slope.mean()
        buffer = np.empty(sets.shape)  # reused, because allocation is what slows a large fleet

        def respond(guess: Floats) -> tuple[Floats, Floats]:
            """Return the cars' profiles under a `guess` at the mean load, and the guess's error.

            The profiles are (cars, periods), and the guess and the error (periods,). The error is
            the guess, capped at the ceiling, minus the mean of the profiles. Any part of the guess
            above the ceiling is charged as a toll. Overwrites the enclosing `levels` and `buffer`.
            """
            z = np.minimum(guess, self.ceiling)
            np.add(self.offset, self.coupling * z + toll_rate * (guess - z), out=buffer)
            x = sets.project_weighted(np.multiply(buffer, -weight, out=buffer), weight, levels)
            return x, z - np.ones(n_cars) @ x / n_cars

        x, mismatch = respond(load)
        for _ in range(100):
            is_full = load > self.ceiling
            response = np.where(is_full, toll_rate, self.coupling) * weight
            metric = np.where(is_full, toll_rate, positive_coupling)
            # It may be that no car can leave a full period, so the step in its toll is damped.
            damping = np.clip(np.abs(mismatch).max() / (np.abs(load).max() or 1.0), 1e-6, 0.1)
            blocks = _sensitivities(sets, x, weight, response)
            try:
                step = -_solve_jacobian(blocks, n_cars, np.where(is_full, damping, 1.0), mismatch)
            except np.linalg.LinAlgError:  # this happens only if the game is not monotone
                return x, np.maximum(load - self.ceiling, 0.0)
            only_rounding = is_full.any() and np.abs(mismatch).max() <= 2e-15 * np.abs(load).max()
            if only_rounding or np.abs(step).max() <= precision * np.abs(load).max():
                break

            # Line search. If all cars share the coupling, the mismatch is the gradient of a convex
            # function in `metric`. So a step that ends before the slope turns positive descends.
            length = 1.0
            start_slope = step @ (metric * mismatch)
            for _ in range(30):
                x, mismatch = respond(load + length * step)
                end_slope = step @ (metric * mismatch)
                if start_slope >= 0 or end_slope <= -0.1 * start_slope:
                    break
                length *= max(0.1, float(start_slope / (start_slope - end_slope)))
            load = load + length * step

        # The profiles magnify a rounding error in the load by 1/own_slope, so the last step is
        # applied to the profiles directly.
        for cars, pushed, share in _sensitivities(sets, x, weight, response):
            x[cars] += share * (pushed @ step)[:, None] - pushed * step
        return sets.project(x), np.maximum(load + step - self.ceiling, 0.0)


def _sensitivities(
    sets: CutBox, x: Floats, weight: Floats, response: Floats
) -> Iterator[tuple[slice, Floats, Floats]]:
    """Yield how the profiles `x`, (cars, periods), react to the mean load, in blocks of cars.

    `x` is a weighted projection onto the cars' `sets`, and `weight` holds its weights. `response`
    is the energy that a car would move out of a period for each unit of mean load there. Both have
    shape (1 or cars, periods).

    Yields:
        (cars, pushed, share): the block's slice of the cars, and two arrays (cars in the block,
        periods), which are 0 wherever `x` is on a bound. `pushed` is the response. `share` is the
        part of the displaced energy that each period takes back, so that the car's total stays the
        same.
    """
    n_cars, n_periods = sets.shape
    cars_per_block = max(1, _BLOCK_SIZE // n_periods)
    for first_car in range(0, n_cars, cars_per_block):
        cars = slice(first_car, first_car + cars_per_block)
        terms = (term[cars] if len(term) > 1 else term for term in (weight, response))
        share, pushed = _zero_on_bounds(x[cars], sets.low[cars], sets.high[cars], *terms)
        share *= divide_or_zero(1.0, share @ np.ones((n_periods, 1)))
        yield cars, pushed, share


@kernel
def _zero_on_bounds(x: Floats, low: Floats, high: Floats, first: Floats, second: Floats) -> Floats:
    """Return the arrays `first` and `second`, stacked, with 0 wherever `x` is at `low` or `high`.

    `x` and its bounds have shape (cars, periods), and the two arrays (1 or cars, periods). The
    result is a new array of shape (2, cars, periods).
    """
    out = np.empty((2, *x.shape))
    first_out = out[0]
    second_out = out[1]
    for i in range(len(x)):
        first_row = i if len(first) > 1 else 0
        second_row = i if len(second) > 1 else 0
        for k in range(x.shape[1]):
            # Multiplying by 0 or 1 keeps the loop free of branches.
            is_free = 1.0 * ((x[i, k] > low[i, k]) & (x[i, k] < high[i, k]))
            first_out[i, k] = is_free * first[first_row, k]
            second_out[i, k] = is_free * second[second_row, k]
    return out


def _solve_jacobian(
    blocks: Iterator[tuple[slice, Floats, Floats]], n_cars: int, base: Floats, mismatch: Floats
) -> Floats:
    """Return J⁻¹·mismatch, (periods,), where J is the mismatch's Jacobian in the mean load.

    `mismatch` is a guess at the mean load minus the mean of the `n_cars` profiles that answer it.
    J = diag(base) + Σ(diag(pushed) - shareᵀ·pushed)/n_cars, where `base`, (periods,), is the
    guess's own part. The sum is over the cars in `blocks`, the triples (cars, pushed, share) from
    `_sensitivities`, which are used up. The matrix that is formed has the side min(cars, periods).
    Raise LinAlgError if J is singular.
    """
    if n_cars >= mismatch.size:
        total = sum(np.diag(pushed.sum(0)) - share.T @ pushed for _, pushed, share in blocks)
        return np.asarray(np.linalg.solve(np.diag(base) + total / n_cars, mismatch))

    # With fewer cars than periods, Woodbury's identity gives a system with one row for each car.
    _, pushed_blocks, share_blocks = zip(*blocks, strict=True)
    pushed = np.vstack(pushed_blocks)
    share = np.vstack(share_blocks)
    diagonal = base + pushed.sum(0) / n_cars
    if not diagonal.all():
        raise np.linalg.LinAlgError
    pushed /= n_cars * diagonal
    by_car = np.linalg.solve(np.eye(n_cars) - pushed @ share.T, pushed @ mismatch)
    return np.asarray((mismatch + by_car @ share) / diagonal)
