"""Running totals over the rounds played, which show what learning cost along the way."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nash_env.core.world import Round, World
from nash_env.equilibrium.charging import best_moves
from nash_env.games.base import Game
from nash_env.games.charging import ChargingGame
from nash_env.games.derived import plus_prices
from nash_env.numerics.arrays import Floats, Integers, divide_or_zero
from nash_env.numerics.compiling import Unrolled, kernel, unrolled

#: A block has at most this many rounds.
_MAX_BLOCK_ROUNDS = 1024
#: In a large game a block is shorter, so that its rounds have about this many action coordinates.
_BLOCK_COORDINATES = 2**22


class Block(NamedTuple):
    """The record of some consecutive rounds, as a `Ledger` hands it to its reader.

    Attributes:
        paid: the running total of all agents' true costs, without tolls, from the very first round
            up to each of these, (rounds, copies).
        days: the day of each round, (rounds, copies).
        draws: each agent's random draw, such as its stay, (rounds, copies, agents, ...); or None if
            the scorer's rules depend on no draw.
    """

    paid: Floats
    days: Integers
    draws: Integers | None


class Ledger:
    """Running totals of the costs, peak loads and violations of all rounds played in a `world`.

    Rounds are collected in an open block, which `settle` adds to the totals.

    Args:
        pools_copies: whether results are pooled over all copies, rather than given for each copy.
        users_code: whether a user's code chooses the actions. It may compute in single precision,
            so its actions count as feasible within a looser tolerance.

    Attributes:
        reader: None, or a function that is called with each `Block` of rounds as it is settled.
    """

    reader: Callable[[Block], None] | None = None

    def __init__(self, world: World, pools_copies: bool = False, users_code: bool = True) -> None:
        """Start empty totals of the costs, peak loads and violations of the rounds in `world`.

        With `pools_copies`, results are pooled over all copies, and not given for each. With
        `users_code`, actions count as feasible within a looser tolerance, which suits float32.
        """
        game = world.game
        copies = world.copies
        sets = world.dynamics.sets
        self._world = world
        self.pools_copies = pools_copies
        # Our own learners compute in double precision, and are spared the looser test.
        self._contains = sets.nearly_contains if users_code else sets.contains
        self._limit_sizes = np.array([g.limits.size for g in world.games if g.limits])
        self._has_base_load = any(
            getattr(g.plain, "base_load", None) is not None for g in world.games
        )
        self._has_posted_prices = game.tariff.by_day or bool(game.limits)
        self._unroll_token = unrolled(game.dimension)

        # These totals for each copy are brought up to date by `record`.
        self._outside_counts = np.zeros(copies)
        self._overload_sums = np.zeros(copies)
        self._toll_sums = np.zeros(copies)
        self._action_sums = np.zeros((copies, game.n_agents, game.dimension))
        self._posted_sums: Any = 0.0

        # These are brought up to date by `settle`.
        self._settled_rounds = 0
        self._cost_sums = np.zeros(copies)
        self._peak_sums = np.zeros(copies)
        self._worst_peaks = np.full(copies, -np.inf)

        # The open block holds each round's total cost, its load, its clock, and any draws.
        block_rounds = min(_MAX_BLOCK_ROUNDS, 1 + _BLOCK_COORDINATES // self._action_sums.size)
        self._block_costs = np.zeros((block_rounds, copies))
        self._block_loads = np.zeros((block_rounds, copies, game.dimension))
        self._block_clocks: list[Integers] = []
        self._block_draws: list[Integers] = []

    def _pooled(self, sums: Floats) -> Floats:
        """Return `sums` (copies, ...) added up into one row if `pools_copies`, else unchanged."""
        return sums.sum(0, keepdims=True) if self.pools_copies else sums

    @property
    def infeasible_counts(self) -> Floats:
        """The number of actions so far that lay outside their agent's set, (copies or 1,).

        In a round of several steps, the count is divided by the number of steps.
        """
        return self._pooled(self._outside_counts) / self._world.view.steps

    @property
    def overload(self) -> Floats:
        """The sum, over the rounds recorded, of each round's worst overload of a shared limit.

        An overload is the excess as a share of the limit, or 0 if the limit is kept. The shape is
        (copies,), or (1,) for the sum over all copies if `pools_copies`.
        """
        return self._pooled(self._overload_sums)

    def record(self, played: Round) -> None:
        """Count the infeasible actions of the step just `played`, and record a round that it ends.

        A round's cost and load wait in a buffer, which `settle` adds to the totals when it is full.
        All copies of the world must complete their rounds in the same step.
        """
        dynamics = self._world.dynamics
        row = len(self._block_clocks)
        if not dynamics.clips_actions:
            is_inside = self._contains(played.actions)
            inside_count = np.count_nonzero(is_inside)
            if inside_count < is_inside.size:
                inside_by_copy = is_inside.sum(1) if inside_count else 0
                self._outside_counts += is_inside.shape[1] - inside_by_copy
        if played.complete is False:
            return

        if dynamics.view.has_state:
            draws = dynamics.draws(self._world.state)
            if draws is not None:
                self._block_draws.append(draws)
        actions = np.ascontiguousarray(played.actions)
        _add_round(
            actions,
            played.costs,
            self._block_costs,
            row,
            self._block_loads,
            self._action_sums,
            self._unroll_token,
        )
        self._block_clocks.append(played.clock)

        if self._has_posted_prices:
            self._posted_sums = self._posted_sums + played.posted
        if self._limit_sizes.size:
            self._overload_sums += divide_or_zero(played.excess, self._limit_sizes).max(
                1, initial=0.0
            )
            tolls_paid = ((played.posted - played.prices) * actions).sum((1, 2))
            self._toll_sums += tolls_paid
            self._block_costs[row] -= tolls_paid
        if row + 1 == len(self._block_costs):
            self.settle()

    def settle(self) -> None:
        """Add the costs and peak loads of the buffered rounds to the totals, and empty the buffer.

        The function `reader`, if set, is called with those rounds as a `Block`. The rounds are
        added one by one, so the sums do not depend on where blocks end.
        """
        count = len(self._block_clocks)
        if not count:
            return
        paid = np.vstack([self._cost_sums, self._block_costs[:count]]).cumsum(0)[1:]
        days = self._world.market.days_at(np.array(self._block_clocks))

        loads = self._block_loads[:count]
        if self._has_base_load:
            games = self._world.games
            loads = loads + np.stack(
                [game.base_loads(days[:, copy]) for copy, game in enumerate(games)], 1
            )
        peaks = loads.max(2)
        self._peak_sums = np.vstack([self._peak_sums, peaks]).cumsum(0)[-1]
        self._worst_peaks = np.maximum(self._worst_peaks, peaks.max(0))

        if self.reader:
            draws = np.array(self._block_draws) if self._block_draws else None
            self.reader(Block(paid, days, draws))
        self._cost_sums = paid[-1]
        self._settled_rounds += count
        self._block_clocks = []
        self._block_draws = []

    def mean(self, sums: Floats, copy: int) -> Any:
        """Return `sums[copy]` divided by the number of rounds that `settle` has added up.

        `sums` (copies, ...) are totals over those rounds. If the ledger `pools_copies`, `copy` must
        be 0, and the mean is over all copies too.
        """
        pooled_copies = len(sums) if self.pools_copies else 1
        return self._pooled(sums)[copy] / (self._settled_rounds * pooled_copies)

    def means(self, copy: int) -> dict[str, float]:
        """Return the "played_cost", "played_peak" and "worst_peak" of copy number `copy`, by name.

        These are the mean total cost, without tolls, and the mean peak load of a round, and the
        highest peak of any round. They are over all copies if `pools_copies`. Buffered rounds are
        first added to the totals. The dict is empty before the first round.
        """
        self.settle()
        if not self._settled_rounds:
            return {}
        return {
            "played_cost": self.mean(self._cost_sums, copy),
            "played_peak": self.mean(self._peak_sums, copy),
            "worst_peak": self.highest(self._worst_peaks, copy),
        }

    def highest(self, values: Floats, copy: int) -> Any:
        """Return row `copy` of `values` (copies, ...), or their maximum if `pools_copies`."""
        return values.max(0) if self.pools_copies else values[copy]

    def regret(self, copy: int) -> float:
        """Return the regret per round in copy number `copy`, summed over the agents.

        An agent's regret is what it paid, with tolls, beyond its best fixed action in hindsight.
        Buffered rounds are first added to the totals. The result is NaN before the first round, and
        for any game but a charging game.
        """
        self.settle()
        if not self._settled_rounds:
            return np.nan
        game = self._world.games[copy].plain
        if not isinstance(game, ChargingGame):
            return np.nan

        # A bill is linear in the others' actions and in the price, so their means say which fixed
        # action would have been best.
        mean_game: Game = game
        if self._has_posted_prices:
            mean_game = plus_prices(game, self.mean(self._posted_sums, copy))
        assert isinstance(mean_game, ChargingGame)
        x = self.mean(self._action_sums, copy)
        costs = mean_game.price(x)
        _, savings = best_moves(mean_game, x, mean_game.game_map(x))
        best_costs = costs - savings
        return float(self.mean(self._cost_sums + self._toll_sums, copy) - best_costs.sum())


@kernel
def _add_round(
    x: Floats,
    costs: Floats,
    block_costs: Floats,
    row: int,
    block_loads: Floats,
    action_sums: Floats,
    token: Unrolled,
) -> None:
    """Write one round's total cost and load into a block's `row`, and add up its actions.

    Args:
        x: the round's joint actions, (copies, agents, d).
        costs: the round's costs, (copies, agents).
        block_costs: (rounds, copies). Its `row` is set to the costs, summed over agents.
        block_loads: (rounds, copies, d). Its `row` is set to `x`, summed over agents.
        action_sums: (copies, agents, d). `x` is added to it in place.
        token: from `unrolled(d)`, so that the inner loop is unrolled for a small d.
    """
    n_agents = x.shape[1]
    d = len(token) or x.shape[2]
    for copy in range(len(x)):
        load = block_loads[row, copy]
        actions = x[copy].ravel()
        sums = action_sums[copy].ravel()
        load[:] = 0.0
        for k in range(actions.size):
            sums[k] += actions[k]
        for i in range(n_agents):
            for k in range(d):
                load[k] += actions[np.uint64(i * d + k)]
        block_costs[row, copy] = costs[copy].sum()
