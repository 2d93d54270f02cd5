"""Nights: the paper's cost, with other cars every night, and a night played period by period."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from nash_env.errors import InputError
from nash_env.games.base import Game, JointAction
from nash_env.games.charging import ChargingGame
from nash_env.nights.curves import cheapest
from nash_env.nights.kernels import mean_saving
from nash_env.nights.needs import Needs
from nash_env.nights.options import NightOptions
from nash_env.nights.projection import project_onto_all
from nash_env.nights.tree import Tree
from nash_env.numerics.arrays import Floats, as_finite, dot, frozen
from nash_env.sets.boxes import CutBox
from nash_env.sets.filling import fill_in_order

BILLS = ("period", "night")
NO_LIMITS = (
    "Nights cannot have shared limits: the load is drawn anew each night, so no toll keeps it to a "
    "limit, and the exact equilibrium would be lost."
)
#: Amounts that differ by this share of the largest limit are equal, as float32 would have them.
_ROUNDING = 1e-5


class Nights(Game):
    """Made by `with_stays`. Each night, each of N agents draws one of a pool's K stays.

    A strategy is what every stay takes in every period if it stays to its end, (K, d); with S
    scenarios, in each of them, (K, S, d). A joint action is one strategy for all agents, or one for
    each. A cost is an agent's expected bill for a night.

    Attributes:
        pool: a charging game whose cars are the stays. Its Q, C and c are those of a night.
        sets: the profiles of the K stays that give nothing back.
        bills, scenarios, chances, price_history, discharge, early, shortfall: as in `with_stays`.

    >>> import nash_env
    >>> nash_env.solve(nash_env.make_game("nights")).actions.shape
    (200, 24)
    """

    quadratic = True
    agent_prefix = "ev"
    final_methods = ("price", "game_map")
    ragged = False
    sets: CutBox

    def __init__(
        self, pool: ChargingGame, n_agents: int, bills: str, options: NightOptions | None = None
    ) -> None:
        self.pool, self._n_agents, self.bills, self.name = pool, n_agents, bills, pool.name
        self.sets, self.action_sets = pool.sets, pool.action_sets
        self.start, self.period_hours = pool.start, pool.period_hours
        self.base_load = pool.base_load
        self.Q, self.C = float(pool.wear.values.flat[0]), float(pool.slope.values.flat[0])
        self.c = frozen(np.atleast_2d(pool.c)[0])
        self.options = options = options or NightOptions()
        self.scenarios, self.chances = options.scenarios, options.chances
        self.price_history, self.discharge = options.price_history, options.discharge
        self.early, self.shortfall = options.early, options.shortfall

    @property
    def n_agents(self) -> int:
        return self._n_agents

    @cached_property
    def dimensions(self) -> tuple[int, ...]:
        return (self.dimension,) * self.n_agents

    @cached_property
    def tree(self) -> Tree:
        if self.scenarios is None or self.chances is None:
            return Tree.path(self.dimension)
        return Tree.of(self.scenarios, self.chances / self.chances.sum())

    @cached_property
    def needs(self) -> Needs:
        return Needs.of(self.sets.high, self.sets.total, self.discharge, self.early)

    @property
    def is_plain(self) -> bool:
        """Whether nothing happens after a car arrives, and it cannot discharge."""
        return self.scenarios is None and self.discharge is None and self.early is None

    @property
    def curvature(self) -> float:
        """q = Q + 2C/N: a car's own load raises its own price too."""
        return self.Q + 2 * self.C / self.n_agents

    @property
    def crowding(self) -> float:
        """b = 2C(N - 1)/N: what a unit of the other agents' mean load adds to a price."""
        return 2 * self.C * (self.n_agents - 1) / self.n_agents

    @cached_property
    def base_prices(self) -> Floats:
        """What a unit costs in each scenario and period before any load, (S, d)."""
        return 2 * self.c + self.tree.scenarios

    @cached_property
    def equivalent(self) -> ChargingGame:
        """The game of K cars whose equilibrium is that of the stays, on plain nights.

        A bill is linear in the others' loads, so only their mean profile m matters. Stay k expects
        to pay q‖x‖² + 2(C′m + c)·x with C′ = C(N - 1)/N, and Q′ = q - C′/K gives K cars that slope.
        On other nights it has only their curvatures and their scale.
        """
        pool, slope = self.pool, self.crowding / 2
        cars = ChargingGame(
            self.curvature - slope / pool.n_agents, slope, self.c, pool.upper, pool.energy
        )
        cars.name = self.name
        return cars

    @property
    def strategy_shape(self) -> tuple[int, ...]:
        if self.scenarios is None:
            return self.sets.shape
        return self.pool.n_agents, *self.scenarios.shape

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
        game = Nights(pool, self.n_agents, self.bills, self.options)
        game.name, game.equivalent = self.name, self.equivalent.repriced(game.c)
        game.tree, game.needs = self.tree, self.needs
        return game

    def with_base_load_of(self, day: int) -> "Nights":
        if self.base_load is None:
            return self
        game = Nights(self.pool.with_base_load_of(day), self.n_agents, self.bills, self.options)
        game.name = self.name
        return game

    def _shaped(self, x: JointAction) -> Floats:
        """Return `x` as a strategy for each agent. A profile (K, d) holds in every scenario."""
        if isinstance(x, dict) and x.keys() == set(self.agent_names):
            x = [x[name] for name in self.agent_names]
        profiles = as_finite(x, "The profiles")  # type: ignore[arg-type]
        shape = self.n_agents, *self.strategy_shape
        if self.scenarios is not None and profiles.shape == self.sets.shape:
            return np.broadcast_to(profiles[:, None], shape)
        if profiles.shape not in (shape, shape[1:]):
            each = "stay" if self.scenarios is None else "stay and scenario"
            raise InputError(
                f"On nights, give a profile for each {each}: {shape[1:]} for all agents, or "
                f"{shape}, not {profiles.shape}."
            )
        return np.broadcast_to(profiles, shape)

    def joint(self, x: JointAction) -> Floats:
        """Return `x` as a strategy for each agent, and refuse one that foresees the prices."""
        strategies = self._shaped(x)
        for own in self.compact(strategies):
            if own.shape[1] > 1:
                self._require_no_foresight(own)
        return strategies

    def _require_no_foresight(self, strategy: Floats) -> None:
        tree = self.tree
        alike = tree.examples[tree.nodes]
        differences = np.abs(strategy - strategy[:, alike, np.arange(self.dimension)])
        if differences.max() > _ROUNDING * self.needs.usable_limits.max():
            stay, scenario, period = np.unravel_index(differences.argmax(), differences.shape)
            raise InputError(
                f"This strategy foresees the prices. In period {period}, stay {stay} takes "
                f"{strategy[stay, scenario, period]:g} in scenario {scenario} and "
                f"{strategy[stay, alike[scenario, period], period]:g} in scenario "
                f"{alike[scenario, period]}, whose prices are the same up to then."
            )

    def compact(self, x: Floats) -> Floats:
        """Return checked strategies as (N or 1, K, S or 1, d), with no axis that only repeats."""
        x = x[:, :, None] if x.ndim == 3 else x
        agents, scenarios = (1 if x.strides[axis] == 0 else None for axis in (0, 2))
        return x[:agents, :, :scenarios]

    def as_strategy(self, taken: Floats) -> Floats:
        """Return what each stay takes at each node, (K, nodes), in the shape of a strategy."""
        return taken if self.scenarios is None else self.tree.by_scenario(taken)

    def project(self, x: JointAction) -> Floats:
        """Return the nearest strategies that a car could follow. All scenarios count alike."""
        strategies = self._shaped(x)
        is_shared = np.ndim(x) < strategies.ndim and not isinstance(x, dict)  # type: ignore[arg-type]
        if self.is_plain:
            return self.sets.project(strategies[0] if is_shared else strategies)
        # Weights by chance would not suit `gradient`, which holds the chances already.
        tree = replace(self.tree, chances=np.ones(len(self.tree.chances)))
        ones, nearest = np.ones(self.sets.shape), []
        for own in self.compact(strategies):
            aims = np.array([tree.by_node(profiles) for profiles in own])
            nearest.append(self.as_strategy(cheapest(tree, self.needs, ones, -2 * aims)))
        return nearest[0] if is_shared else np.array(np.broadcast_to(nearest, strategies.shape))

    def slopes(self, prices: Floats) -> Floats:
        """Return what each stay expects a planned unit to cost, (K, nodes), at `prices` by node."""
        presence = self.needs.presence[:, self.tree.periods]
        return np.asarray(self.shortfall + presence * (prices - self.shortfall))

    def best_reply(self, prices: Floats) -> Floats:
        """Return each stay's cheapest amounts, (K, nodes), at these `prices` of the nodes."""
        if self.is_plain:
            return np.asarray(self.plain_replies(prices[None])[0])
        curvatures = self.curvature * self.needs.presence
        return cheapest(self.tree, self.needs, curvatures, self.slopes(prices))

    def plain_replies(self, prices: Floats) -> Floats:
        """Return each stay's cheapest profile on plain nights, (n, K, d), at `prices` (n, d)."""
        if not self.curvature:
            return fill_in_order(self.sets, prices[:, None])
        return project_onto_all(-prices / (2 * self.curvature), self.sets.high, self.sets.total)

    def _mean_loads(self, x: Floats) -> Floats:
        """Return what each agent expects to take in each scenario, (N or 1, S or 1, d)."""
        x = self.compact(x)
        agents, stays, scenarios, periods = x.shape
        if self.early is not None:
            return np.asarray(np.einsum("kt,nkst->nst", self.needs.presence, x) / stays)
        sums = np.ones((1, stays)) @ x.reshape(agents, stays, -1)  # faster than `sum`
        return np.asarray(sums.reshape(agents, scenarios, periods) / stays)

    def others_prices(self, x: Floats) -> Floats:
        """Return what each agent expects a unit to cost before its own load, (N or 1, S, d)."""
        loads = self._mean_loads(x)
        others = self.n_agents * loads.mean(0) - loads
        return np.asarray(self.base_prices + 2 * self.C / self.n_agents * others)

    def saving(self, own: Floats, other: Floats, prices: Floats) -> float:
        """Return what an agent saves by `other` in place of `own`, at its `others_prices`."""
        presence = None if self.early is None else self.needs.presence
        own, other = np.ascontiguousarray(own), np.ascontiguousarray(other)
        return mean_saving(
            own, other, prices, self.tree.chances, presence, self.curvature, self.shortfall
        )

    def price(self, x: Floats) -> Floats:
        nothing = np.zeros((1, 1, self.dimension))
        pairs = zip(self.compact(x), self.others_prices(x), strict=True)
        return np.resize([self.saving(own, nothing, prices) for own, prices in pairs], len(x))

    def game_map(self, x: Floats) -> Floats:
        marginal = 2 * self.curvature * self.compact(x) + self.others_prices(x)[:, None]
        expected = self.shortfall + self.needs.presence[:, None] * (marginal - self.shortfall)
        slopes = self.tree.chances[:, None] * expected / self.pool.n_agents
        return np.array(np.broadcast_to(slopes.reshape(-1, *self.strategy_shape), x.shape))

    def bills_of(self, nights: Floats) -> Floats:
        """Return the costs (..., N) of taking `nights` (..., N, d), before any live price."""
        unit_prices = self.mean_prices(nights)[..., None, :]
        return dot(self.Q * nights + unit_prices, nights)[..., 0]

    def load(self, x: Floats) -> Floats:
        loads = self._mean_loads(self._shaped(x)).mean(0)
        return np.asarray(self.n_agents * (self.tree.chances[:, None] * loads).sum(0))

    def mean_prices(self, x: Floats) -> Floats:
        return np.asarray(2 * (self.C * x.sum(-2) / self.n_agents + self.c))

    def definition(self) -> tuple[object, ...]:
        options: list[Any] = [] if self.is_plain else [self.options.in_use()]
        return self.pool, self.n_agents, self.bills, *options

    def __repr__(self) -> str:
        parts = [super().__repr__()[:-1], f"K={self.pool.n_agents}", f"bills={self.bills!r}"]
        if self.scenarios is not None:
            parts.append(f"S={len(self.scenarios)}")
        parts += [name for name in ("discharge", "early") if getattr(self, name) is not None]
        return f"{', '.join(parts)})"
