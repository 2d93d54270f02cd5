"""The game of nights: the paper's cost, with new cars every night, played period by period."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from nash_env.errors import InputError
from nash_env.games.base import Game, JointAction
from nash_env.games.charging import ChargingGame
from nash_env.nights.curves import cheapest_amounts
from nash_env.nights.kernels import mean_saving
from nash_env.nights.needs import Needs
from nash_env.nights.options import NightOptions
from nash_env.nights.projection import project_onto_all
from nash_env.nights.tree import Tree
from nash_env.numerics.arrays import Floats, as_finite, dot, read_only_copy
from nash_env.sets.boxes import CutBox
from nash_env.sets.filling import fill_in_order

#: The values of the option `bills`: a bill in every period, or one for the whole night.
BILLS = ("period", "night")
#: The start of the error for shared limits. Each caller adds what to do.
NO_LIMITS = (
    "Nights cannot have shared limits: the load is drawn anew each night, so no toll keeps it to a "
    "limit, and the exact equilibrium would be lost."
)
#: Amounts count as equal if they differ by this share of the largest limit, as float32 can.
_ROUNDING = 1e-5


class Nights(Game):
    """A game in which, each night, each of N agents draws one of a pool's K stays.

    Build it with `with_stays`. A strategy is what every stay takes in each of d periods if it stays
    to its end, (K, d); with S scenarios, in each of them, (K, S, d). A joint action is one strategy
    for all agents, or one for each. A cost is an agent's expected bill for a night.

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
        """Store the arguments of a game in which `n_agents` cars a night draw stays from `pool`.

        The cars of `pool` are the stays. `bills` is "period" or "night", for when a car pays.
        `options` has any live prices, discharging and early departures. Nothing is validated.
        """
        self.pool = pool
        self._n_agents = n_agents
        self.bills = bills
        self.name = pool.name

        self.sets = pool.sets
        self.action_sets = pool.action_sets
        self.start = pool.start
        self.period_hours = pool.period_hours
        self.base_load = pool.base_load
        self.Q = float(pool.wear.values.flat[0])
        self.C = float(pool.slope.values.flat[0])
        self.c = read_only_copy(np.atleast_2d(pool.c)[0])

        self.options = options or NightOptions()
        self.scenarios = self.options.scenarios
        self.chances = self.options.chances
        self.price_history = self.options.price_history
        self.discharge = self.options.discharge
        self.early = self.options.early
        self.shortfall = self.options.shortfall

    @property
    def n_agents(self) -> int:
        """The number of cars in a night, N. It is not the number of stays in the pool."""
        return self._n_agents

    @cached_property
    def dimensions(self) -> tuple[int, ...]:
        """The number of periods in a night, repeated for each agent."""
        return (self.dimension,) * self.n_agents

    @cached_property
    def tree(self) -> Tree:
        """The scenarios of live prices as a tree. With no scenarios, it has one node a period."""
        if self.scenarios is None or self.chances is None:
            return Tree.without_scenarios(self.dimension)
        return Tree.of(self.scenarios, self.chances / self.chances.sum())

    @cached_property
    def needs(self) -> Needs:
        """The limits, energy, depth of discharge and chance of being present of each stay."""
        return Needs.from_options(self.sets.high, self.sets.total, self.discharge, self.early)

    @property
    def is_plain(self) -> bool:
        """Whether the game has no live prices, no discharging and no early departures."""
        return self.scenarios is None and self.discharge is None and self.early is None

    @property
    def curvature(self) -> float:
        """The q in a car's cost q·x² of taking x: wear, and its own effect on the price.

        q = Q + 2C/N, for the cost of wear Q, the price's slope C, and N cars in a night.
        """
        return self.Q + 2 * self.C / self.n_agents

    @property
    def crowding(self) -> float:
        """The rise in the price for a unit of the other agents' mean load, b = 2C(N - 1)/N.

        C is the slope of the price, and N the number of cars in a night.
        """
        return 2 * self.C * (self.n_agents - 1) / self.n_agents

    @cached_property
    def base_prices(self) -> Floats:
        """The price of a unit before any load is added, (scenarios, periods)."""
        return 2 * self.c + self.tree.scenarios

    @cached_property
    def equivalent(self) -> ChargingGame:
        """The charging game with a car for each of the K stays, and the stays' equilibrium.

        This holds with no live prices, discharging or early departures. A bill is linear in the
        others' loads, so only their mean profile m matters. With q the `curvature` and N cars a
        night, stay k expects to pay q‖x‖² + 2(C′m + c)·x with C′ = C(N - 1)/N, and Q′ = q - C′/K
        gives K cars that slope. On other nights, this game has only the same curvatures and scale.
        """
        pool = self.pool
        slope = self.crowding / 2
        wear = self.curvature - slope / pool.n_agents
        cars = ChargingGame(wear, slope, self.c, pool.upper, pool.energy)
        cars.name = self.name
        return cars

    @property
    def strategy_shape(self) -> tuple[int, ...]:
        """The shape of one agent's strategy: (stays, periods), or (stays, scenarios, periods).

        It has the axis of scenarios only if the game has live prices.
        """
        if self.scenarios is None:
            return self.sets.shape
        return self.pool.n_agents, *self.scenarios.shape

    def check_prices(self, days: Floats, name: str) -> None:
        """Raise `InputError` unless the prices `days` are (days, periods), the same for all cars.

        `name` is what the message calls the prices.
        """
        if days.ndim != 2 or days.shape[1] != self.dimension:
            raise InputError(
                f"All cars of a night pay one price, so {name} must be (D, {self.dimension}), "
                f"not {days.shape}."
            )

    def check_limits(self) -> None:
        """Raise `InputError` always, because nights cannot have shared limits."""
        raise InputError(f"{NO_LIMITS} Use with_limits on a charging game instead.")

    def absorbing(self, prices: Floats) -> "Nights":
        """Return a new game of nights in which a unit costs `prices` (1, periods) more."""
        pool = self.pool.repriced(self.c + prices[0] / 2)
        game = Nights(pool, self.n_agents, self.bills, self.options)
        game.name = self.name
        # Reuse what is slow to build, by filling the new game's cached properties.
        game.equivalent = self.equivalent.repriced(game.c)
        game.tree = self.tree
        game.needs = self.needs
        return game

    def with_base_load_of(self, day: int) -> "Nights":
        """Return a copy with only that `day`'s base load, or this game if it has no base load."""
        if self.base_load is None:
            return self
        game = Nights(self.pool.with_base_load_of(day), self.n_agents, self.bills, self.options)
        game.name = self.name
        return game

    def _as_array(self, x: JointAction) -> Floats:
        """Return `x` as a read-only array with a strategy for each agent, or raise `InputError`.

        `x` is one strategy for all agents, or one for each, perhaps in a dict by name. An array
        (stays, periods) stands for the same profiles in every scenario. The result is
        (agents, *strategy_shape).
        """
        if isinstance(x, dict) and x.keys() == set(self.agent_names):
            x = [x[name] for name in self.agent_names]
        profiles = as_finite(x, "The profiles")  # type: ignore[arg-type]
        shape = self.n_agents, *self.strategy_shape
        if self.scenarios is not None and profiles.shape == self.sets.shape:
            return np.broadcast_to(profiles[:, None], shape)
        if profiles.shape not in (shape, shape[1:]):
            case = "stay" if self.scenarios is None else "stay and scenario"
            raise InputError(
                f"On nights, give a profile for each {case}: {shape[1:]} for all agents, or "
                f"{shape}, not {profiles.shape}."
            )
        return np.broadcast_to(profiles, shape)

    def joint(self, x: JointAction) -> Floats:
        """Validate `x`, and return it as a read-only array (agents, *strategy_shape).

        `x` is one strategy for all agents, or one for each. Raise `InputError` if it has the wrong
        shape, or foresees live prices that have not been shown yet.
        """
        strategies = self._as_array(x)
        for strategy in self.compact(strategies):
            if strategy.shape[1] > 1:
                self._require_no_foresight(strategy)
        return strategies

    def _require_no_foresight(self, strategy: Floats) -> None:
        """Raise `InputError` if `strategy` differs between two scenarios before their prices do.

        `strategy` is (stays, scenarios, periods).
        """
        tree = self.tree
        # For each scenario and period, one scenario that has had the same prices so far.
        examples = tree.example_scenarios[tree.nodes]
        differences = np.abs(strategy - strategy[:, examples, np.arange(self.dimension)])
        if differences.max() > _ROUNDING * self.needs.usable_limits.max():
            stay, scenario, period = np.unravel_index(differences.argmax(), differences.shape)
            example = examples[scenario, period]
            raise InputError(
                f"This strategy foresees the prices. In period {period}, stay {stay} takes "
                f"{strategy[stay, scenario, period]:g} in scenario {scenario} and "
                f"{strategy[stay, example, period]:g} in scenario {example}, whose prices are the "
                "same up to then. Take the same amount in both."
            )

    def compact(self, x: Floats) -> Floats:
        """Return a view of the validated strategies `x` that leaves out broadcast repeats.

        `x` is (agents, stays, periods), or (agents, stays, scenarios, periods). The result is
        always (agents or 1, stays, scenarios or 1, periods). An axis has length 1 if `x` lacks it,
        or is only broadcast along it.
        """
        strategies = x[:, :, None] if x.ndim == 3 else x
        agents_end = 1 if strategies.strides[0] == 0 else None
        scenarios_end = 1 if strategies.strides[2] == 0 else None
        return strategies[:agents_end, :, :scenarios_end]

    def as_strategy(self, taken: Floats) -> Floats:
        """Convert the amounts `taken` at the tree's nodes, (stays, nodes), to a strategy.

        The result is (stays, scenarios, periods). With no live prices each node is a period, and
        `taken` itself is returned.
        """
        return taken if self.scenarios is None else self.tree.by_scenario(taken)

    def project(self, x: JointAction) -> Floats:
        """Return the strategies nearest to `x` that a car could follow without foresight.

        The result is one strategy if `x` is one for all agents, and otherwise one for each. All
        scenarios count equally in the distance.
        """
        strategies = self._as_array(x)
        is_shared = np.ndim(x) < strategies.ndim and not isinstance(x, dict)  # type: ignore[arg-type]
        if self.is_plain:
            return self.sets.project(strategies[0] if is_shared else strategies)

        # Weighting by probability would not suit `gradient`, which includes the probabilities.
        tree = replace(self.tree, chances=np.ones(len(self.tree.chances)))
        curvatures = np.ones(self.sets.shape)
        nearest = []
        for strategy in self.compact(strategies):
            targets = np.array([tree.by_node(profiles) for profiles in strategy])
            nearest.append(
                self.as_strategy(cheapest_amounts(tree, self.needs, curvatures, -2 * targets))
            )
        return nearest[0] if is_shared else np.array(np.broadcast_to(nearest, strategies.shape))

    def slopes(self, prices: Floats) -> Floats:
        """Return each stay's expected cost of planning a unit at each node, (stays, nodes).

        A unit costs the node's entry of `prices` (nodes,) if the car is still there. If it has left
        early, the unit costs `self.shortfall`, the penalty for energy that it lacks.
        """
        presence = self.needs.presence[:, self.tree.periods]
        return np.asarray(self.shortfall + presence * (prices - self.shortfall))

    def best_reply(self, prices: Floats) -> Floats:
        """Return each stay's cheapest amount at each node of the tree, (stays, nodes).

        `prices` (nodes,) are what a unit costs before the car's own load.
        """
        if self.is_plain:
            return np.asarray(self.plain_replies(prices[None])[0])
        curvatures = self.curvature * self.needs.presence
        return cheapest_amounts(self.tree, self.needs, curvatures, self.slopes(prices))

    def plain_replies(self, prices: Floats) -> Floats:
        """Return each stay's cheapest profile at each of n rows of `prices`, on plain nights.

        `prices` (n, periods) are before the car's own load. The result is (n, stays, periods). Call
        this only if the game has no live prices, no discharging and no early departures.
        """
        if not self.curvature:
            return fill_in_order(self.sets, prices[:, None])
        return project_onto_all(-prices / (2 * self.curvature), self.sets.high, self.sets.total)

    def _mean_loads(self, x: Floats) -> Floats:
        """Return the energy that each agent expects to take under the strategies `x`.

        This is the mean over the stays, as (agents or 1, scenarios or 1, periods).
        """
        strategies = self.compact(x)
        agents, stays, scenarios, periods = strategies.shape
        if self.early is not None:
            return np.asarray(np.einsum("kt,nkst->nst", self.needs.presence, strategies) / stays)
        sums = np.ones((1, stays)) @ strategies.reshape(agents, stays, -1)  # faster than `sum`
        return np.asarray(sums.reshape(agents, scenarios, periods) / stays)

    def others_prices(self, x: Floats) -> Floats:
        """Return the price that each agent expects from the other agents' strategies in `x`.

        `x` is (agents, *strategy_shape). The price leaves out the agent's own load. The result is
        (agents or 1, scenarios, periods), with one row if `x` is broadcast from one strategy.
        """
        loads = self._mean_loads(x)
        others_loads = self.n_agents * loads.mean(0) - loads
        return np.asarray(self.base_prices + 2 * self.C / self.n_agents * others_loads)

    def saving(self, strategy: Floats, alternative: Floats, prices: Floats) -> float:
        """Return what an agent saves on an average night by playing `alternative`, not `strategy`.

        Both are (stays, scenarios or 1, periods), and `alternative` may have one row for all stays.
        `prices` (scenarios, periods) are what a unit costs the agent before its own load.
        """
        presence = None if self.early is None else self.needs.presence
        return mean_saving(
            np.ascontiguousarray(strategy), np.ascontiguousarray(alternative), prices,
            self.tree.chances, presence, self.curvature, self.shortfall,
        )  # fmt: skip

    def price(self, x: Floats) -> Floats:
        """Return each agent's expected cost of a night, (agents,), for validated strategies `x`."""
        # `saving` prices only planned units, so the cost is the saving from planning none.
        zero_strategy = np.zeros((1, 1, self.dimension))
        pairs = zip(self.compact(x), self.others_prices(x), strict=True)
        costs = [self.saving(strategy, zero_strategy, prices) for strategy, prices in pairs]
        return np.resize(costs, len(x))

    def game_map(self, x: Floats) -> Floats:
        """Return the gradient of each agent's expected cost in its own strategy, shaped like `x`.

        `x` holds validated strategies. An entry is weighted by the probability of its stay and
        scenario.
        """
        marginal = 2 * self.curvature * self.compact(x) + self.others_prices(x)[:, None]
        expected = self.shortfall + self.needs.presence[:, None] * (marginal - self.shortfall)
        slopes = self.tree.chances[:, None] * expected / self.pool.n_agents
        return np.array(np.broadcast_to(slopes.reshape(-1, *self.strategy_shape), x.shape))

    def bills_of(self, profiles: Floats) -> Floats:
        """Return each car's cost, (..., agents), on nights on which the cars took `profiles`.

        `profiles` is (..., agents, periods). Live prices and shortfalls are not included.
        """
        unit_prices = self.mean_prices(profiles)[..., None, :]
        return dot(self.Q * profiles + unit_prices, profiles)[..., 0]

    def load(self, x: Floats) -> Floats:
        """Return the expected total load of all cars in each period under the strategies `x`.

        `x` is one strategy for all agents, or one for each. The result is (periods,). Raise
        `InputError` if `x` has the wrong shape or is not finite.
        """
        loads = self._mean_loads(self._as_array(x)).mean(0)
        return np.asarray(self.n_agents * (self.tree.chances[:, None] * loads).sum(0))

    def mean_prices(self, x: Floats) -> Floats:
        """Return the price of a unit in each period, (..., periods), without any live price.

        `x` (..., agents, periods) is the energy that the cars of a night took.
        """
        return np.asarray(2 * (self.C * x.sum(-2) / self.n_agents + self.c))

    def definition(self) -> tuple[object, ...]:
        """Return what identifies this game: (pool, number of agents, way of billing).

        With live prices, discharging or early departures, a dict of the options in use follows.
        """
        options: list[Any] = [] if self.is_plain else [self.options.in_use()]
        return self.pool, self.n_agents, self.bills, *options

    def __repr__(self) -> str:
        """Return one line with the game's name, sizes and billing, and the features in use."""
        unclosed = super().__repr__()[:-1]
        parts = [unclosed, f"K={self.pool.n_agents}", f"bills={self.bills!r}"]
        if self.scenarios is not None:
            parts.append(f"S={len(self.scenarios)}")
        parts += [name for name in ("discharge", "early") if getattr(self, name) is not None]
        return f"{', '.join(parts)})"
