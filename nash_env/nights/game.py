"""Nights: the paper's cost, with other cars every night, and a night played period by period."""

from functools import cached_property

import numpy as np

from nash_env.errors import InputError
from nash_env.games.base import Game, JointAction
from nash_env.games.charging import ChargingGame
from nash_env.numerics.arrays import Floats, as_finite, dot, frozen
from nash_env.sets.boxes import CutBox

BILLS = ("period", "night")
NO_LIMITS = (
    "Nights cannot have shared limits: the load is drawn anew each night, so no toll keeps it to a "
    "limit, and the exact equilibrium would be lost."
)


class Nights(Game):
    """Made by `with_stays`. Each night, each of N agents draws one of a pool's K stays.

    A strategy is a profile for every stay, so a joint action is (N, K, d), or (K, d) if all share
    it, and a cost is an agent's expected bill for a night. `sets` are those of the K stays.

    Attributes:
        pool: a charging game whose cars are the stays. Its Q, C and c are those of a night.
        bills: "period" or "night", for how often an agent is told its cost.

    >>> import nash_env
    >>> nash_env.solve(nash_env.make_game("nights")).actions.shape
    (200, 24)
    """

    quadratic = True
    agent_prefix = "ev"
    final_methods = ("price", "game_map")
    ragged = False
    sets: CutBox

    def __init__(self, pool: ChargingGame, n_agents: int, bills: str) -> None:
        self.pool, self._n_agents, self.bills, self.name = pool, n_agents, bills, pool.name
        self.sets, self.action_sets = pool.sets, pool.action_sets
        self.start, self.period_hours = pool.start, pool.period_hours
        self.Q, self.C = float(pool.wear.values.flat[0]), float(pool.slope.values.flat[0])
        self.c = frozen(np.atleast_2d(pool.c)[0])

    @property
    def n_agents(self) -> int:
        return self._n_agents

    @cached_property
    def dimensions(self) -> tuple[int, ...]:
        return (self.dimension,) * self.n_agents

    @property
    def curvature(self) -> float:
        """q = Q + 2C/N: a car's own load raises its own price too."""
        return self.Q + 2 * self.C / self.n_agents

    @cached_property
    def equivalent(self) -> ChargingGame:
        """The game of K cars whose equilibrium is that of the stays.

        A bill is linear in the others' loads, so only their mean profile m matters. Stay k expects
        to pay q‖x‖² + 2(C′m + c)·x with C′ = C(N - 1)/N, and Q′ = q - C′/K gives K cars that slope.
        """
        pool, slope = self.pool, self.C * (self.n_agents - 1) / self.n_agents
        cars = ChargingGame(
            self.curvature - slope / pool.n_agents, slope, self.c, pool.upper, pool.energy
        )
        cars.name = self.name
        return cars

    @property
    def strategy_shape(self) -> tuple[int, ...]:
        return self.sets.shape

    def check_prices(self, days: Floats, name: str) -> None:
        if days.ndim != 2 or days.shape[1] != self.dimension:
            raise InputError(
                f"All cars of a night pay one price, so {name} must be (D, {self.dimension}), "
                f"not {days.shape}."
            )

    def check_limits(self) -> None:
        raise InputError(NO_LIMITS)

    def absorbing(self, prices: Floats) -> "Nights":
        pool = self.pool.repriced(self.c + prices[0] / 2)
        game = Nights(pool, self.n_agents, self.bills)
        game.name, game.equivalent = self.name, self.equivalent.repriced(game.c)
        return game

    def joint(self, x: JointAction) -> Floats:
        """`x` as profiles of shape (N, K, d)."""
        given = (
            [x[name] for name in self.agent_names]
            if isinstance(x, dict) and x.keys() == set(self.agent_names)
            else x
        )
        profiles, shape = as_finite(given, "The profiles"), (self.n_agents, *self.sets.shape)  # type: ignore[arg-type]
        if profiles.shape not in (shape, shape[1:]):
            raise InputError(
                f"On nights, give a profile for each stay: {shape[1:]} for all agents, or {shape}, "
                f"not {profiles.shape}."
            )
        return np.broadcast_to(profiles, shape)

    def project(self, x: JointAction) -> Floats:
        self.joint(x)
        return self.sets.project(x)  # type: ignore[arg-type]

    def others_price(self, x: Floats) -> Floats:
        """Return what each agent expects a unit to cost before its own load, (N, 1, d)."""
        return self._price_beside(_mean_profiles(x))

    def _price_beside(self, means: Floats) -> Floats:
        return self._unit_price(means.sum(0) - means)

    def _unit_price(self, load: Floats) -> Floats:
        return np.asarray(2 * (self.C * load / self.n_agents + self.c))

    def price(self, x: Floats) -> Floats:
        squares = np.array([np.vdot(own, own) for own in x]) / x.shape[1]
        means = _mean_profiles(x)
        return np.asarray(self.curvature * squares + dot(self._price_beside(means), means)[:, 0, 0])

    def bills_of(self, nights: Floats) -> Floats:
        """Return the costs (..., N) of whole `nights` on which the cars take (..., N, d)."""
        unit_prices = self._unit_price(nights.sum(-2, keepdims=True))
        return dot(self.Q * nights + unit_prices, nights)[..., 0]

    def game_map(self, x: Floats) -> Floats:
        return np.asarray((2 * self.curvature * x + self.others_price(x)) / x.shape[1])

    def load(self, x: Floats) -> Floats:
        means = _mean_profiles(x.reshape(-1, *self.sets.shape))
        return np.asarray(self.n_agents * means.mean((0, 1)))

    def mean_prices(self, x: Floats) -> Floats:
        return self._unit_price(x.sum(0))

    def definition(self) -> tuple[object, ...]:
        return self.pool, self.n_agents, self.bills

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, K={self.pool.n_agents}, bills={self.bills!r})"


def _mean_profiles(x: Floats) -> Floats:
    """Return each agent's mean over the stays, (N, 1, d). A product is faster than `mean` here."""
    return np.asarray(np.ones((1, x.shape[1])) @ x / x.shape[1])
