"""The paper's game: electric cars choose charging profiles, and everyone's load sets the price."""

from collections.abc import Callable, Sequence
from datetime import datetime
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from nash_env.errors import InputError
from nash_env.games.base import Game, JointAction
from nash_env.games.coefficient import Coefficient
from nash_env.numerics.arrays import Floats, as_amount, as_count, as_finite, dot, read_only_copy
from nash_env.numerics.compiling import Unrolled, kernel, unrolled
from nash_env.sets.boxes import CutBox, find_infeasible_car
from nash_env.sets.stacking import ChargingAgentSets
from nash_env.system.memory import refuse_if_out_of_memory, require_memory

#: With larger coefficients, the bills or the squares that the measures take would overflow.
_MAX_MAGNITUDE = 1e100
#: The periods may span at most 1,000 years of 8,766 hours.
_MAX_HOURS = 1000 * 8766


class ChargingGame(Game):
    """Car i pays Jᵢ = aᵢᵀQᵢaᵢ + 2(Cᵢā + cᵢ)ᵀaᵢ, where ā is the mean of all N profiles.

    Its profile over the d periods keeps 0 <= aᵢ <= upperᵢ and sums to energyᵢ.
    Q may be 0, and the energy may fill the limits. A cost that is not convex, or energy that cannot
    fit, is refused with the car's name. Where Q and C are diagonal, all work is O(N·d).

    Args:
        Q, C: a number (times the identity), (d, d) for all, or (N, d, d). Need not be symmetric.
        c: (d,) for all, or (N, d).
        upper: a number, or (N, d) with 0 where a car is away.
        energy: (N,).
        start, period_hours: when period 0 begins (ISO 8601) and how long each lasts, for plots.
        base_load: what the site's other consumers take in each period, in the units of `upper`:
            (d,), or a row for each day of a season and then each test day. It counts in a peak, and
            in no cost.

    The attributes `wear` and `slope` hold Q and C in a compact form, for the solvers.

    >>> game = ChargingGame(Q=1.0, C=1.0, c=[0, 1], upper=6.0, energy=[2, 4])
    >>> game.costs([[1, 1], [2, 2]])
    array([10., 24.])
    """

    name = "charging"
    quadratic = True
    agent_prefix = "ev"
    final_methods = ("price", "game_map", "unit_prices")  # the solvers read Q, C and c instead
    sets: CutBox

    @refuse_if_out_of_memory("This game")
    def __init__(
        self,
        Q: ArrayLike,
        C: ArrayLike,
        c: ArrayLike,
        upper: ArrayLike,
        energy: ArrayLike,
        start: str | None = None,
        period_hours: float | None = None,
        base_load: ArrayLike | None = None,
    ) -> None:
        """Check and copy the terms of a game in which car i pays aᵢᵀQᵢaᵢ + 2(Cᵢā + cᵢ)ᵀaᵢ.

        aᵢ is the energy that car i takes in each of d periods, and ā is its mean over the N cars.
        Raise InputError for a wrong shape, a cost that is not convex, or energy that cannot fit.

        Args:
            Q, C: a number (times the identity), (d, d) for all cars, or (N, d, d).
            c: (d,) for all cars, or (N, d).
            upper: the most that a car may take in a period, as a number or (N, d).
            energy: what each car must take in all, (N,).
            start, period_hours: when period 0 begins (ISO 8601), and how long each period lasts.
            base_load: what other consumers take, (d,) or (days, d). It counts in no cost.
        """
        self.energy = read_only_copy(as_finite(energy, "energy"))
        self.c = read_only_copy(as_finite(c, "c"))
        if self.energy.ndim != 1 or self.energy.size == 0:
            raise InputError(
                f"energy must be (N,), with one number for each car, not {self.energy.shape}."
            )
        n = self.energy.size
        if self.c.ndim == 0 or self.c.shape[:-1] not in ((), (n,)) or self.c.size == 0:
            raise InputError(f"c must be (d,) or (N, d) with N = {n} cars, not {self.c.shape}.")
        d = self.c.shape[-1]
        require_memory(8 * 4 * n * d, f"A game of {n:,} cars and {d:,} periods")

        limits = as_finite(upper, "upper")
        if limits.shape not in ((), (n, d)):
            raise InputError(f"upper must be a number or (N, d) = {(n, d)}, not {limits.shape}.")
        self.upper = read_only_copy(np.broadcast_to(limits, (n, d)))
        if infeasible := find_infeasible_car(self.upper, self.energy):
            car, reason = infeasible
            raise InputError(f"{self.agent_name(car)} has no feasible profile: {reason}")
        self.sets = CutBox(np.zeros((n, d)), self.upper, np.minimum(self.energy, self.upper.sum(1)))
        self.action_sets = ChargingAgentSets(self.sets)

        self.Q = read_only_copy(as_finite(Q, "Q"))
        self.C = read_only_copy(as_finite(C, "C"))
        self.wear = Coefficient.read(self.Q, "Q", n, d)
        self.slope = Coefficient.read(self.C, "C", n, d)
        self._check_magnitudes()
        self._check_convex()

        self.base_load = _checked_base_load(base_load, d)
        self.start = _checked_start(start)
        self.period_hours = _checked_period_hours(period_hours, d)

    @cached_property
    def dimensions(self) -> tuple[int, ...]:
        """The number of periods in each car's profile, which is the same for all cars."""
        return (self.dimension,) * self.n_agents

    @cached_property
    def _padded_agents(self) -> list[tuple[int, int]]:
        """An empty list, because all cars have the same periods and no row is padded."""
        return []

    @cached_property
    def own_hessian(self) -> Coefficient:
        """The Hessian of each car's cost in its own profile: Q + Qᵀ + (2/N)(C + Cᵀ)."""
        half = self.wear.plus(self.slope, 2 / self.n_agents)
        return half.plus(half.transposed())

    def _check_magnitudes(self) -> None:
        """Raise InputError if Q, C, c, upper or energy is so large that bills could overflow."""
        for name in ("Q", "C", "c", "upper", "energy"):
            values = getattr(self, name)
            largest = max(values.max(), -values.min())
            if largest > _MAX_MAGNITUDE:
                raise InputError(
                    f"{name} holds a number of size {largest:g}, and the limit is "
                    f"{_MAX_MAGNITUDE:g}. Use units in which the numbers are smaller."
                )

    def _check_convex(self) -> None:
        """Raise InputError, naming the car, if a car's cost is not convex in its own profile."""
        # The tolerance follows the size of each car's and each period's own terms, so that large
        # terms in one of them cannot hide a negative curvature in another.
        hessian = self.own_hessian
        term_sizes = self.wear.absolute().plus(self.slope.absolute(), 2 / self.n_agents).values
        if hessian.diagonal:
            not_convex = (hessian.values < -1e-12 * term_sizes).any(-1)
        else:
            diagonal_sizes = np.diagonal(term_sizes, axis1=1, axis2=2)
            fallback_size = 1e-30 * diagonal_sizes.max() or 1.0
            scale = np.where(diagonal_sizes > 0, diagonal_sizes, fallback_size) ** -0.5
            scaled_hessian = hessian.values * scale[:, None] * scale[..., None]
            not_convex = np.linalg.eigvalsh(scaled_hessian).min(-1) < -1e-13 * self.dimension
        if not_convex.any():
            car = int(not_convex.argmax())
            curvatures = hessian.eigenvalues()
            raise InputError(
                f"The cost of {self.agent_name(car)} is not convex in its own profile: Q + 2C/N "
                f"has a symmetric part with eigenvalue {curvatures[car].min() / 2:.6g}. Change Q "
                "or C so that it is positive semidefinite."
            )

    def absorbing(self, prices: Floats) -> "ChargingGame":
        """Return a copy of this game in which cars also pay unit `prices`, (1 or cars, periods)."""
        # The cost contains 2cᵀa, so half of each price is added to c.
        return self.repriced(self.c + (prices[0] if len(prices) == 1 else prices) / 2)

    def repriced(self, c: Floats) -> "ChargingGame":
        """Return a copy of this game with another linear cost term `c`, which is not checked.

        `c` is (periods,) or (cars, periods), and adds 2c to the price of a unit of energy.
        """
        return self.copy_with(c=read_only_copy(c), drop_cached=["_kernel_terms"])

    def with_base_load_of(self, day: int) -> "ChargingGame":
        """Return a copy with only the base load of `day`, or this game if it has no base load.

        `day` is a row of the base load's table, counted from 0, and wraps around.
        """
        if self.base_load is None:
            return self
        return self.copy_with(base_load=read_only_copy(self.base_loads(np.array([day]))[0]))

    def definition(self) -> tuple[object, ...]:
        """Return the arrays that identify this game: Q, C, c, upper, energy and any base load."""
        arrays = self.wear.values, self.slope.values, self.c, self.upper, self.energy
        return arrays if self.base_load is None else (*arrays, self.base_load)

    @property
    def diagonal(self) -> bool:
        """Whether Q and C are both diagonal, so that all work is O(N·d)."""
        return self.wear.diagonal and self.slope.diagonal

    @cached_property
    def _kernel_terms(self) -> tuple[Floats, Floats, Floats]:
        """The cost's terms (Q, C, c), as read-only arrays of shape (1, 1 or cars, periods).

        Q and C are given by their diagonals, so this is valid only if both are diagonal.
        """
        terms = self.wear.values, self.slope.values, np.atleast_2d(self.c)
        Q, C, c = (
            read_only_copy(term[None]) if term.flags.writeable else term[None] for term in terms
        )
        return Q, C, c

    def price(self, x: Floats) -> Floats:
        """Return each car's cost for the profiles `x`: (..., cars, periods) -> (..., cars)."""
        if self.diagonal:
            joints = x.reshape(-1, *self.sets.shape)
            token = unrolled(self.dimension)
            return _diagonal_bills(joints, *self._kernel_terms, token).reshape(x.shape[:-1])
        return dot(self.wear.times(x) + self._unit_prices(x), x)[..., 0]

    def _unit_prices(self, x: Floats) -> Floats:
        """Return the prices of a unit of energy, 2(Cᵢā + cᵢ), under the unchecked profiles `x`.

        ā is the cars' mean profile. The shape is (..., 1 or cars, periods), with one row if all
        cars pay the same prices.
        """
        return 2 * (self.slope.times(x.mean(-2, keepdims=True)) + self.c)

    def unit_prices(self, x: JointAction) -> Floats:
        """Return what each car pays for a unit of energy in each period, under the profiles `x`.

        Car i's prices are 2(Cᵢā + cᵢ), where ā is the cars' mean profile. Both `x` and the result
        have shape (..., cars, periods).
        """
        actions = self.joint(x)
        return np.array(np.broadcast_to(self._unit_prices(actions), actions.shape))

    def mean_prices(self, x: Floats) -> Floats:
        """Return the cars' mean unit price in each period, under profiles `x` (cars, periods)."""
        return np.asarray(self._unit_prices(x).mean(0))

    @cached_property
    def own_term(self) -> Coefficient:
        """The matrix Q + Qᵀ + (2/N)Cᵀ, in the game map Mᵢ = own_term·aᵢ + 2(Cᵢā + cᵢ).

        Mᵢ is the gradient of car i's cost in its profile aᵢ, and ā is the N cars' mean profile.
        """
        symmetric = self.wear.plus(self.wear.transposed())
        return symmetric.plus(self.slope.transposed(), 2 / self.n_agents)

    def game_map(self, x: Floats) -> Floats:
        """Return the gradient of each car's cost in its own profile, shaped like profiles `x`."""
        if self.diagonal and x.shape == self.sets.shape:
            _, C, c = self._kernel_terms
            return _diagonal_map(np.ascontiguousarray(x), self.own_term.values, C[0], c[0])
        gradient = self.own_term.times(x)
        gradient += self._unit_prices(x)
        return gradient

    @classmethod
    def price_together(cls, games: Sequence[Game]) -> Callable[[Floats], Floats]:
        """Return a function for the costs in all `games`: (games, cars, periods) -> (games, cars).

        If all are diagonal charging games whose terms have the same shapes, the function is one
        call of a compiled kernel.
        """
        terms = [game._kernel_terms for game in games if isinstance(game, cls) and game.diagonal]
        shapes = {tuple(term.shape for term in game_terms) for game_terms in terms}
        if len(terms) < len(games) or len(shapes) > 1:
            return super().price_together(games)
        if all(game is games[0] for game in games):
            Q, C, c = terms[0]
        else:
            Q, C, c = (read_only_copy(np.vstack(by_game)) for by_game in zip(*terms, strict=True))
        return partial(_bills_from_terms, Q, C, c, unrolled(games[0].dimension))


def _bills_from_terms(Q: Floats, C: Floats, c: Floats, token: Unrolled, x: Floats) -> Floats:
    """Return the costs (games, cars) of the profiles `x`, by calling `_diagonal_bills`.

    `x` is (games, cars, periods). The diagonals `Q` and `C` and the linear term `c` are each (1 or
    games, 1 or cars, periods), and `token` is `unrolled(periods)`.

    `x` comes last so that `partial` can bind the other arguments. A lambda would not do, because an
    environment that holds the function must be picklable.
    """
    return _diagonal_bills(x, Q, C, c, token)


@kernel
def _diagonal_bills(x: Floats, Q: Floats, C: Floats, c: Floats, token: Unrolled) -> Floats:
    """Return the costs, (games, cars), of the profiles `x`, (games, cars, periods).

    Car i pays Σ xᵢ·(Q·xᵢ + 2(C·x̄ + c)) over the periods, where x̄ is the mean over the cars. `Q`
    and `C` are diagonals. They and `c` each have shape (1 or games, 1 or cars, periods). `token` is
    `unrolled(periods)`, a tuple whose length, if not 0, fixes the periods at compile time.
    """
    n = x.shape[1]
    d = len(token) or x.shape[2]
    bills = np.empty((x.shape[0], n))
    mean = np.empty(d)
    Q_by_car = Q.shape[1] > 1
    C_by_car = C.shape[1] > 1
    c_by_car = c.shape[1] > 1
    for s in range(x.shape[0]):
        game = np.uint64(s if Q.shape[0] > 1 else 0)
        for k in range(d):
            mean[k] = x[s, 0, k]
        for i in range(1, n):
            for k in range(d):
                mean[k] += x[s, i, k]
        for k in range(d):
            mean[k] /= n

        for i in range(n):
            Q_row = i if Q_by_car else 0
            C_row = i if C_by_car else 0
            c_row = i if c_by_car else 0
            bill = 0.0
            for k in range(d):
                price = 2 * (C[game, C_row, k] * mean[k] + c[game, c_row, k])
                bill += x[s, i, k] * (Q[game, Q_row, k] * x[s, i, k] + price)
            bills[s, i] = bill
    return bills


@kernel
def _diagonal_map(x: Floats, own_term: Floats, C: Floats, c: Floats) -> Floats:
    """Return the game map own_term·xᵢ + 2(C·mean(x) + c) at the profiles `x`, (cars, periods).

    `own_term` and `C` are diagonals. They and `c` each have shape (1 or cars, periods).
    """
    n, d = x.shape
    gradient = np.empty((n, d))
    mean = np.zeros(d)
    for i in range(n):
        for k in range(d):
            mean[k] += x[i, k]
    mean /= n

    for i in range(n):
        own_row = i if len(own_term) > 1 else 0
        C_row = i if len(C) > 1 else 0
        c_row = i if len(c) > 1 else 0
        for k in range(d):
            price = 2 * (C[C_row, k] * mean[k] + c[c_row, k])
            gradient[i, k] = own_term[own_row, k] * x[i, k] + price
    return gradient


def _checked_base_load(base_load: ArrayLike | None, n_periods: int) -> Floats | None:
    """Return `base_load` as a read-only array, (periods,) or (days, periods), or None for None.

    Raise InputError if it has another shape, or is not finite.
    """
    if base_load is None:
        return None
    loads = read_only_copy(as_finite(base_load, "base_load"))
    if loads.ndim not in (1, 2) or loads.shape[-1] != n_periods or not loads.size:
        raise InputError(
            f"base_load must be (d,) or (D, d) with d = {n_periods}, not {loads.shape}."
        )
    return loads


def _checked_period_hours(period_hours: float | None, n_periods: int) -> float | None:
    """Return `period_hours` as a float, or None for None.

    Raise InputError unless it is positive, and `n_periods` periods span at most 1,000 years.
    """
    if period_hours is None:
        return None
    hours = as_amount(period_hours, "period_hours", positive=True)
    if n_periods * hours > _MAX_HOURS:
        raise InputError(
            f"period_hours is {period_hours:g}: the periods span over 1,000 years. Give the length "
            "of one period, in hours."
        )
    return hours


def _checked_start(start: str | None) -> str | None:
    """Return `start` unchanged, or raise InputError if it is neither None nor an ISO 8601 time."""
    if start is not None:
        try:
            datetime.fromisoformat(start)
        except (TypeError, ValueError):
            raise InputError(
                f'start must be ISO 8601 text, such as "2024-01-15T12:00", not {start!r}.'
            ) from None
    return start


def paper_game(n_agents: int = 10, seed: int = 0) -> ChargingGame:
    """Return the built-in game "paper".

    One draw of the paper's case study.

    The returned game has `n_agents` cars, four periods, Q = C = I and a limit of 6 on what a car
    takes in a period. `seed` draws each cᵢₖ uniformly from (0, 5), and each energy from (0.5, 10).

    >>> paper_game(n_agents=3, seed=1)
    ChargingGame('paper', N=3, d=4)
    """
    n = as_count(n_agents, "n_agents")
    require_memory(8 * 6 * n * 4, f"A game of {n:,} cars")
    rng = np.random.default_rng(as_count(seed, "seed", minimum=0))
    c = rng.uniform(0, 5, (n, 4))
    energy = rng.uniform(0.5, 10, n)
    game = ChargingGame(Q=1.0, C=1.0, c=c, upper=6.0, energy=energy)
    game.name = "paper"
    return game
