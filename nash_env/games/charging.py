"""The paper's game: electric cars choose charging profiles, and everyone's load sets the price."""

import copy
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from nash_env.errors import InputError
from nash_env.games.base import Game, JointAction
from nash_env.games.coefficient import Coefficient
from nash_env.numerics.arrays import Floats, as_amount, as_count, as_finite, dot, frozen
from nash_env.numerics.compiling import Unrolled, kernel, unrolled
from nash_env.sets.boxes import CutBox, charging_fault
from nash_env.sets.stacking import ChargingRoster
from nash_env.system.memory import require_memory, within_memory

_LARGEST, _MOST_HOURS = 1e100, 1000 * 8766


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

    >>> game = ChargingGame(Q=1.0, C=1.0, c=[0, 1], upper=6.0, energy=[2, 4])
    >>> game.costs([[1, 1], [2, 2]])
    array([10., 24.])
    """

    name = "charging"
    quadratic = True
    agent_prefix = "ev"
    final_methods = ("price", "game_map", "unit_prices")  # the solvers read Q, C and c instead
    sets: CutBox

    @within_memory("This game")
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
        self.energy, self.c = frozen(as_finite(energy, "energy")), frozen(as_finite(c, "c"))
        if self.energy.ndim != 1 or self.energy.size == 0:
            raise InputError(f"energy must be (N,), one number a car, not {self.energy.shape}.")
        n = self.energy.size
        if self.c.ndim == 0 or self.c.shape[:-1] not in ((), (n,)) or self.c.size == 0:
            raise InputError(f"c must be (d,) or (N, d) with N = {n} cars, not {self.c.shape}.")
        d = self.c.shape[-1]
        require_memory(8 * 4 * n * d, f"A game of {n:,} cars and {d:,} periods")
        limits = as_finite(upper, "upper")
        if limits.shape not in ((), (n, d)):
            raise InputError(f"upper must be a number or (N, d) = {(n, d)}, not {limits.shape}.")
        self.upper = frozen(np.broadcast_to(limits, (n, d)))
        if fault := charging_fault(self.upper, self.energy):
            raise InputError(f"{self.agent_name(fault[0])} has no feasible profile: {fault[1]}")
        self.sets = CutBox(np.zeros((n, d)), self.upper, np.minimum(self.energy, self.upper.sum(1)))
        self.action_sets = ChargingRoster(self.sets)
        self.Q, self.C = frozen(as_finite(Q, "Q")), frozen(as_finite(C, "C"))
        self.wear = Coefficient.read(self.Q, "Q", n, d)
        self.slope = Coefficient.read(self.C, "C", n, d)
        self._check_size()
        self._check_convex()
        self.base_load = None if base_load is None else frozen(as_finite(base_load, "base_load"))
        if (base := self.base_load) is not None and (
            base.ndim not in (1, 2) or base.shape[-1] != d or not base.size
        ):
            raise InputError(f"base_load must be (d,) or (D, d) with d = {d}, not {base.shape}.")
        self.start = _checked_start(start)
        self.period_hours = (
            None if period_hours is None else as_amount(period_hours, "period_hours", positive=True)
        )
        if d * (self.period_hours or 0) > _MOST_HOURS:
            raise InputError(
                f"period_hours is {period_hours:g}: the periods span over 1,000 years."
            )

    @cached_property
    def dimensions(self) -> tuple[int, ...]:
        return (self.dimension,) * self.n_agents

    @cached_property
    def _padded(self) -> list[tuple[int, int]]:
        return []

    @cached_property
    def own_hessian(self) -> Coefficient:
        """Each car's Hessian in its own profile: Q + Qᵀ + (2/N)(C + Cᵀ)."""
        half = self.wear.plus(self.slope, 2 / self.n_agents)
        return half.plus(half.transposed())

    def _check_size(self) -> None:
        """Refuse numbers whose bills, or the squares that measuring takes, would overflow."""
        for name in ("Q", "C", "c", "upper", "energy"):
            values = getattr(self, name)
            if (largest := max(values.max(), -values.min())) > _LARGEST:
                raise InputError(f"{name} holds {largest:g}, and the limit is {_LARGEST:g}.")

    def _check_convex(self) -> None:
        # Each car and period is judged at its own size, so that a steep one hides no other.
        hessian = self.own_hessian
        size = self.wear.absolute().plus(self.slope.absolute(), 2 / self.n_agents).values
        if hessian.diagonal:
            concave = (hessian.values < -1e-12 * size).any(-1)
        else:
            size = np.diagonal(size, axis1=1, axis2=2)
            unit = np.where(size > 0, size, 1e-30 * size.max() or 1.0) ** -0.5
            scaled = hessian.values * unit[:, None] * unit[..., None]
            concave = np.linalg.eigvalsh(scaled).min(-1) < -1e-13 * self.dimension
        if concave.any():
            car, curvatures = int(concave.argmax()), hessian.eigenvalues()
            raise InputError(
                f"The cost of {self.agent_name(car)} is not convex in its own profile: Q + 2C/N "
                f"has a symmetric part with eigenvalue {curvatures[car].min() / 2:.6g}. Change Q "
                "or C so that it is positive semidefinite."
            )

    def absorbing(self, prices: Floats) -> "ChargingGame":
        return self.repriced(self.c + (prices[0] if len(prices) == 1 else prices) / 2)

    def repriced(self, c: Floats) -> "ChargingGame":
        """Return the same cars with another `c`, which is trusted."""
        game = copy.copy(self)
        vars(game).pop("_terms", None)
        vars(game)["c"] = frozen(c)
        return game

    def with_base_load_of(self, day: int) -> "ChargingGame":
        if self.base_load is None:
            return self
        game = copy.copy(self)
        vars(game)["base_load"] = frozen(self.base_loads(np.array([day]))[0])
        return game

    def definition(self) -> tuple[object, ...]:
        base_load = [] if self.base_load is None else [self.base_load]
        return self.wear.values, self.slope.values, self.c, self.upper, self.energy, *base_load

    @property
    def diagonal(self) -> bool:
        """Whether Q and C are both diagonal, so that all work is O(N·d)."""
        return self.wear.diagonal and self.slope.diagonal

    @cached_property
    def _terms(self) -> tuple[Floats, Floats, Floats]:
        terms = self.wear.values, self.slope.values, np.atleast_2d(self.c)
        Q, C, c = (frozen(term[None]) if term.flags.writeable else term[None] for term in terms)
        return Q, C, c

    def price(self, x: Floats) -> Floats:
        if self.diagonal:
            joints, token = x.reshape(-1, *self.sets.shape), unrolled(self.dimension)
            return _diagonal_bills(joints, *self._terms, token).reshape(x.shape[:-1])
        return dot(self.wear.times(x) + self._unit_prices(x), x)[..., 0]

    def _unit_prices(self, x: Floats) -> Floats:
        return 2 * (self.slope.times(x.mean(-2, keepdims=True)) + self.c)

    def unit_prices(self, x: JointAction) -> Floats:
        """What each car pays for a unit of energy in each period, 2(Cᵢā + cᵢ): (..., N, d)."""
        actions = self.joint(x)
        return np.array(np.broadcast_to(self._unit_prices(actions), actions.shape))

    def mean_prices(self, x: Floats) -> Floats:
        return np.asarray(self._unit_prices(x).mean(0))

    @cached_property
    def own_term(self) -> Coefficient:
        """The part of the game map that does not pass through ā: Q + Qᵀ + (2/N)Cᵀ."""
        symmetric = self.wear.plus(self.wear.transposed())
        return symmetric.plus(self.slope.transposed(), 2 / self.n_agents)

    def game_map(self, x: Floats) -> Floats:
        if self.diagonal and x.shape == self.sets.shape:
            _, C, c = self._terms
            return _diagonal_map(np.ascontiguousarray(x), self.own_term.values, C[0], c[0])
        gradient = self.own_term.times(x)
        gradient += self._unit_prices(x)
        return gradient

    @classmethod
    def price_together(cls, games: Sequence[Game]) -> Callable[[Floats], Floats]:
        terms = [game._terms for game in games if isinstance(game, cls) and game.diagonal]
        shapes = {tuple(part.shape for part in parts) for parts in terms}
        if len(terms) < len(games) or len(shapes) > 1:
            return super().price_together(games)
        alike = all(game is games[0] for game in games)
        Q, C, c = terms[0] if alike else (frozen(np.vstack(t)) for t in zip(*terms, strict=True))
        return partial(_priced, Q, C, c, unrolled(games[0].dimension))


def _priced(Q: Floats, C: Floats, c: Floats, token: Unrolled, x: Floats) -> Floats:
    """No lambda, since an environment that holds this must pickle."""
    return _diagonal_bills(x, Q, C, c, token)


@kernel
def _diagonal_bills(x: Floats, Q: Floats, C: Floats, c: Floats, token: Unrolled) -> Floats:
    """Costs of x (S, N, d). The diagonals Q, C and the prices c are each (1 or S, 1 or N, d)."""
    n, d = x.shape[1], len(token) or x.shape[2]
    bills, mean = np.empty((x.shape[0], n)), np.empty(d)
    own_Q, own_C, own_c = Q.shape[1] > 1, C.shape[1] > 1, c.shape[1] > 1
    for s in range(x.shape[0]):
        g = np.uint64(s if Q.shape[0] > 1 else 0)
        for k in range(d):
            mean[k] = x[s, 0, k]
        for i in range(1, n):
            for k in range(d):
                mean[k] += x[s, i, k]
        for k in range(d):
            mean[k] /= n
        for i in range(n):
            wear, slope, base = i if own_Q else 0, i if own_C else 0, i if own_c else 0
            bill = 0.0
            for k in range(d):
                price = 2 * (C[g, slope, k] * mean[k] + c[g, base, k])
                bill += x[s, i, k] * (Q[g, wear, k] * x[s, i, k] + price)
            bills[s, i] = bill
    return bills


@kernel
def _diagonal_map(x: Floats, own: Floats, C: Floats, c: Floats) -> Floats:
    """The game map at x (N, d), in two passes. Each term is (1 or N, d)."""
    n, d = x.shape
    gradient, mean = np.empty((n, d)), np.zeros(d)
    for i in range(n):
        for k in range(d):
            mean[k] += x[i, k]
    mean /= n
    for i in range(n):
        a, b, e = i * (len(own) > 1), i * (len(C) > 1), i * (len(c) > 1)
        for k in range(d):
            gradient[i, k] = own[a, k] * x[i, k] + 2 * (C[b, k] * mean[k] + c[e, k])
    return gradient


def _checked_start(start: str | None) -> str | None:
    if start is not None:
        try:
            datetime.fromisoformat(start)
        except (TypeError, ValueError):
            raise InputError(
                f'start must be ISO 8601 text, such as "2024-01-15T12:00", not {start!r}.'
            ) from None
    return start


def paper_game(n_agents: int = 10, seed: int = 0) -> ChargingGame:
    """One draw of the paper's case study.

    Four periods, Q = C = I and a limit of 6. Each cᵢₖ is uniform on (0, 5), and each energy on
    (0.5, 10).

    >>> paper_game(n_agents=3, seed=1)
    ChargingGame('paper', N=3, d=4)
    """
    n = as_count(n_agents, "n_agents")
    require_memory(8 * 6 * n * 4, f"A game of {n:,} cars")
    rng = np.random.default_rng(as_count(seed, "seed", least=0))
    c, energy = rng.uniform(0, 5, (n, 4)), rng.uniform(0.5, 10, n)
    game = ChargingGame(Q=1.0, C=1.0, c=c, upper=6.0, energy=energy)
    game.name = "paper"
    return game
