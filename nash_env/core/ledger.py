"""What the rounds so far came to: what was paid on the way, and not only where it led."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nash_env.core.world import Round, World
from nash_env.equilibrium.charging import best_moves
from nash_env.games.charging import ChargingGame
from nash_env.games.derived import plus_prices
from nash_env.numerics.arrays import Floats, Integers, ratio
from nash_env.numerics.compiling import Unrolled, kernel, unrolled

#: A block has at most so many rounds, and about so many coordinates of actions.
_ROUNDS, _COORDINATES = 1024, 2**22


class Block(NamedTuple):
    """T rounds in a row.

    Attributes:
        paid: the true costs of all agents and all rounds up to each, without tolls, (T, B).
        days: the day of each, (T, B).
        draws: what chance dealt each agent, (T, B, N, ...), in a game whose rules depend on it.
    """

    paid: Floats
    days: Integers
    draws: Integers | None


class Ledger:
    """Sums over all whole rounds so far: for each copy of a world, or for all `together`.

    Attributes:
        reader: if there is one, it is handed all rounds, a block at a time.
    """

    reader: Callable[[Block], None] | None = None

    def __init__(self, world: World, together: bool = False, users_code: bool = True) -> None:
        game, copies, sets = world.game, world.copies, world.dynamics.sets
        # A user's code may compute in single precision. Ours does not, and is spared the test.
        self._contains = sets.nearly_contains if users_code else sets.contains
        self._world, self.together, self._rounds = world, together, 0
        self._sizes = np.array([each.limits.size for each in world.games if each.limits])
        self._outside, self._overload, self._tolls, self._paid, self._peak = np.zeros((5, copies))
        self._worst_peak = np.full(copies, -np.inf)
        self._actions = np.zeros((copies, game.n_agents, game.dimension))
        self._has_base_load = any(
            getattr(g.plain, "base_load", None) is not None for g in world.games
        )
        self._posted: Any = 0.0
        self._token, self._posts = unrolled(game.dimension), game.tariff.by_day or bool(game.limits)
        # The open block: each round's cost, its load, its clock, and any draws.
        self._costs = np.zeros((min(_ROUNDS, 1 + _COORDINATES // self._actions.size), copies))
        self._loads = np.zeros((*self._costs.shape, game.dimension))
        self._clocks: list[Integers] = []
        self._draws: list[Integers] = []

    def _of(self, sums: Floats) -> Floats:
        return sums.sum(0, keepdims=True) if self.together else sums

    @property
    def outside(self) -> Floats:
        """How many actions lay outside their agent's set, each as its share of a round."""
        return self._of(self._outside) / self._world.view.steps

    @property
    def overload(self) -> Floats:
        """Each round's largest excess over a limit, as a share of that limit."""
        return self._of(self._overload)

    def record(self, played: Round) -> None:
        """Take in a step of a world whose copies stay in step."""
        dynamics, row = self._world.dynamics, len(self._clocks)
        if not dynamics.clips_actions:
            inside = self._contains(played.actions)
            if (count := np.count_nonzero(inside)) < inside.size:
                self._outside += inside.shape[1] - (inside.sum(1) if count else 0)
        if played.complete is False:
            return
        if dynamics.view.has_state and (draws := dynamics.draws(self._world.state)) is not None:
            self._draws.append(draws)
        actions = np.ascontiguousarray(played.actions)
        _add(actions, played.costs, self._costs, row, self._loads, self._actions, self._token)
        self._clocks.append(played.clock)
        if self._posts:
            self._posted = self._posted + played.posted
        if self._sizes.size:
            self._overload += ratio(played.excess, self._sizes).max(1, initial=0.0)
            self._tolls += (tolls := ((played.posted - played.prices) * actions).sum((1, 2)))
            self._costs[row] -= tolls
        if row + 1 == len(self._costs):
            self.settle()

    def settle(self) -> None:
        """Close the open block. Its costs are added one by one, so its length changes no sum."""
        if not (count := len(self._clocks)):
            return
        paid = np.vstack([self._paid, self._costs[:count]]).cumsum(0)[1:]
        days, loads = self._world.market.days_at(np.array(self._clocks)), self._loads[:count]
        if self._has_base_load:
            games = self._world.games
            loads = loads + np.stack([g.base_loads(days[:, b]) for b, g in enumerate(games)], 1)
        peaks = loads.max(2)
        self._peak = np.vstack([self._peak, peaks]).cumsum(0)[-1]
        self._worst_peak = np.maximum(self._worst_peak, peaks.max(0))
        if self.reader:
            self.reader(Block(paid, days, np.array(self._draws) if self._draws else None))
        self._paid, self._rounds = paid[-1], self._rounds + count
        self._clocks, self._draws = [], []

    def mean(self, sums: Floats, copy: int) -> Any:
        """Of sums (B, ...) over the settled rounds."""
        return self._of(sums)[copy] / (self._rounds * (len(sums) if self.together else 1))

    def means(self, copy: int) -> dict[str, float]:
        """Return played_cost, played_peak and worst_peak, once a round has been played."""
        self.settle()
        if not self._rounds:
            return {}
        return {
            "played_cost": self.mean(self._paid, copy),
            "played_peak": self.mean(self._peak, copy),
            "worst_peak": self.highest(self._worst_peak, copy),
        }

    def highest(self, values: Floats, copy: int) -> Any:
        """Return a copy's row of `values` (B, ...), or the highest if all count together."""
        return values.max(0) if self.together else values[copy]

    def regret(self, copy: int) -> float:
        """What each agent paid in a round, tolls and all, beyond its best fixed action; summed."""
        self.settle()
        if not (self._rounds and isinstance(cars := self._world.games[copy].plain, ChargingGame)):
            return np.nan
        # A bill is linear in the others' actions and in the price, so their means say which fixed
        # action would have been best.
        day = plus_prices(cars, self.mean(self._posted, copy)) if self._posts else cars
        assert isinstance(day, ChargingGame)
        x = self.mean(self._actions, copy)
        best = day.price(x) - best_moves(day, x, day.game_map(x))[1]
        return float(self.mean(self._paid + self._tolls, copy) - best.sum())


@kernel
def _add(
    x: Floats, costs: Floats, paid: Floats, row: int, loads: Floats, sums: Floats, token: Unrolled
) -> None:
    n, d = x.shape[1], len(token) or x.shape[2]
    for b in range(len(x)):
        load, played, kept = loads[row, b], x[b].ravel(), sums[b].ravel()
        load[:] = 0.0
        for k in range(played.size):
            kept[k] += played[k]
        for i in range(n):
            for k in range(d):
                load[k] += played[np.uint64(i * d + k)]
        paid[row, b] = costs[b].sum()
