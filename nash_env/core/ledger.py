"""What the rounds so far came to: what was paid on the way, and not only where it led."""

from typing import Any

import numpy as np

from nash_env.core.world import Round, World
from nash_env.equilibrium.charging import best_moves
from nash_env.games.charging import ChargingGame
from nash_env.games.derived import plus_prices
from nash_env.numerics.arrays import Floats, ratio
from nash_env.numerics.compiling import Unrolled, kernel, unrolled


class Ledger:
    """Sums over all rounds so far: for each copy of a world, or for all `together`.

    Attributes:
        outside: the actions that lay outside their agent's set.
        overload: each round's largest excess over a limit, as a share of that limit.
    """

    def __init__(self, world: World, together: bool = False) -> None:
        game, copies = world.game, world.copies
        self._world, self._together, self._rounds = world, together, 0
        self._sizes = np.array([each.limits.size for each in world.games if each.limits])
        self._outside, self._overload, self._tolls, self._paid, self._peak = np.zeros((5, copies))
        self._actions = np.zeros((copies, game.n_agents, game.dimension))
        self._posted: Any = 0.0
        self._token, self._posts = unrolled(game.dimension), game.tariff.by_day or bool(game.limits)

    def _of(self, sums: Floats) -> Floats:
        return sums.sum(0, keepdims=True) if self._together else sums

    outside = property(lambda self: self._of(self._outside))
    overload = property(lambda self: self._of(self._overload))

    def record(self, played: Round) -> None:
        """Every step, in a world whose copies stay in step."""
        world = self._world
        if played.complete is False:
            self._paid += played.costs.sum(1)
            return
        actions, self._rounds = np.ascontiguousarray(played.actions), self._rounds + 1
        _add(actions, played.costs, self._paid, self._peak, self._actions, self._token)
        if not world.view.night:  # where every action is feasible
            inside = world.sets.contains(actions)
            if (count := np.count_nonzero(inside)) < inside.size:
                self._outside += inside.shape[1] - (inside.sum(1) if count else 0)
        if self._posts:
            self._posted = self._posted + played.posted
        if self._sizes.size:
            self._overload += ratio(played.excess, self._sizes).max(1, initial=0.0)
            self._tolls += ((played.posted - played.prices) * actions).sum((1, 2))

    def means(self, copy: int) -> dict[str, float]:
        """played_cost, played_peak and regret, once a round has been played."""
        rounds = self._rounds * (self._world.copies if self._together else 1)
        if not rounds:
            return {}

        def mean(sums: Floats) -> Any:
            return self._of(sums)[copy] / rounds

        found = {"played_cost": mean(self._paid - self._tolls), "played_peak": mean(self._peak)}
        if isinstance(cars := self._world.games[copy].plain, ChargingGame):
            # A bill is linear in the others' actions and in the price, so their means say which
            # fixed action would have been best.
            day, x = (
                plus_prices(cars, mean(self._posted)) if self._posts else cars,
                mean(self._actions),
            )
            assert isinstance(day, ChargingGame)
            best = day.price(x) - best_moves(day, x, day.game_map(x))[1]
            found["regret"] = mean(self._paid) - best.sum()
        return found


@kernel
def _add(
    x: Floats, costs: Floats, paid: Floats, peak: Floats, sums: Floats, token: Unrolled
) -> None:
    n, d = x.shape[1], len(token) or x.shape[2]
    load = np.empty(d)
    for b in range(len(x)):
        load[:], played, kept = 0.0, x[b].ravel(), sums[b].ravel()
        for k in range(played.size):
            kept[k] += played[k]
        for i in range(n):
            for k in range(d):
                load[k] += played[np.uint64(i * d + k)]
        paid[b], peak[b] = paid[b] + costs[b].sum(), peak[b] + load.max()
