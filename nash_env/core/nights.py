"""The world of nights, in which a step is one period, and an episode one night."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from nash_env.core import night_kernels
from nash_env.core.codec import Codec
from nash_env.core.world import Rehearsal, Round, World
from nash_env.errors import InputError
from nash_env.games.base import Game
from nash_env.games.nights import Nights
from nash_env.numerics.arrays import Flags, Floats, Integers
from nash_env.numerics.blocks import BLOCK
from nash_env.numerics.generators import STAYS, UNIFORM
from nash_env.observation import Ending, NightView, View, to_share
from nash_env.sets import Box
from nash_env.sets.stacking import Roster

#: A policy that is asked for all stays gets about so many rows at a time.
_ROWS = 2**16
_ALL = slice(None)
#: A network in single precision may answer equal rows differently by this share.
_ROUNDING = 1e-5


def night_view(game: Game) -> NightView:
    """Its units are typical sizes, which no one fast charger or dear day sets."""
    nights, prices = cast(Nights, game.plain), game.tariff.prices
    used = nights.pool.energy > 0
    energy = 2 * nights.pool.energy[used].mean() if used.any() else 1.0
    power = np.median(nights.pool.upper[used].max(1)) if used.any() else 1.0
    units = energy, power, prices.mean(), prices.std() or 1.0
    return NightView(game.dimension, nights.bills == "period", *map(float, units))


class NightsWorld(World):
    """An action is one number: -1 for the least that a car may take now, and 1 for the most.

    Attributes:
        period: each copy's coming one, (B,).
        stays, needs: each agent's row of the tables, and the energy that it still needs, (B, N).
    """

    def __init__(
        self, games: Sequence[Game], cost_noise: float = 0.0, extras: Sequence[str] = ()
    ) -> None:
        super().__init__(games, cost_noise, games[0].dimension)
        distinct = list({id(game): game for game in games}.values())
        (self._count, self.periods), n = self.game.sets.shape, self.game.n_agents
        if len({(night_view(game), game.n_agents) for game in distinct}) > 1:
            raise InputError(
                "Copies of nights must share their pool, whose sizes scale what is observed."
            )
        if others := [name for name in extras if name != "number"]:
            raise InputError(f"On nights each agent sees its own stay alone, and no {others[0]}.")
        self._night, told = night_view(self.game), self.periods * self.game.tariff.announced
        self.view = View(told, n * len(extras), self._night)
        self.fields = self.view.places | (
            {"number": slice(self.view.size - n, self.view.size)} if extras else {}
        )
        self.rosters = [Roster([Box(-1, 1)] * n)] * self.copies
        self._tabulate(distinct)
        self._lay_out(self.copies)

    def _tabulate(self, distinct: Sequence[Game]) -> None:
        """All pools as one table, in which each copy has its own stretch."""
        pools = [cast(Nights, game.plain).pool.sets for game in distinct]
        upper = np.concatenate([pool.high for pool in pools])
        self._energy = np.concatenate([pool.total for pool in pools])
        later = np.pad(upper[:, :0:-1].cumsum(1)[:, ::-1], ((0, 0), (0, 1)))
        self._upper, self._later = np.ascontiguousarray(upper.T), np.ascontiguousarray(later.T)
        shown = (upper / self._night.power_unit).astype(np.float32)
        self._shown = np.pad(shown, ((0, 0), (0, self.periods + BLOCK)))
        firsts = {id(game): k * self._count for k, game in enumerate(distinct)}
        self._firsts = np.array([firsts[id(game)] for game in self.games])[:, None]
        each = [cast(Nights, game.plain) for game in self.games]
        self._terms = np.array([[game.Q, game.C, *game.c] for game in each])

    def _lay_out(self, copies: int) -> None:
        shape = copies, self.game.n_agents
        self.period, self.stays = np.zeros(copies, np.int64), np.zeros(shape, np.int64)
        self.needs, self._owed = np.zeros(shape), np.zeros(shape)
        self._taken = np.zeros((self.periods, *shape))  # a step writes one contiguous block

    @property
    def last(self) -> Floats:  # type: ignore[override]
        """The night so far, (B, N, d)."""
        return self._taken.transpose(1, 2, 0)

    @property
    def in_mid_episode(self) -> bool:
        return bool(self.period.any())

    def codec(self, mode: str, levels: int, agents: slice) -> Codec:
        return NightCodec(
            self.view, len(self.rosters[0][agents]), mode, levels, agents, float(self._upper.max())
        )

    def begin(self, copies: Flags) -> None:
        drawn = self.random(STAYS).draw(UNIFORM, self.stays.shape, copies)
        self._arrive(copies, self._firsts + (drawn * self._count).astype(np.int64))

    def _arrive(self, copies: Flags, stays: Integers) -> None:
        new = copies[:, None]
        self.stays, self.period = np.where(new, stays, self.stays), self.period * ~copies
        self.needs, self._owed = np.where(new, self._energy[stays], self.needs), self._owed * ~new
        self._taken = np.zeros(self._taken.shape) if copies.all() else self._taken * ~new

    def _announced(self) -> Floats:
        return self.market.announced

    def observe(self, dtype: type = np.float32) -> Any:
        night, view = self._night, self.view
        seen = np.empty(self.stays.size * view.size + BLOCK, np.float32)
        prices = (self._announced()[:, 0, : view.price] - night.price_level) / night.price_unit
        night_kernels.observe(
            self.period, self.stays, self.needs, 1 / night.energy_unit, self._shown, prices,
            view.extra > 0, seen,
        )  # fmt: skip
        return seen[:-BLOCK].reshape(*self.stays.shape, -1)

    def bounds(self) -> tuple[Floats, Floats]:
        """The least and the most that each car may take now, (B, N, 1)."""
        now = np.minimum(self.period, self.periods - 1)[:, None]
        most = np.minimum(self._upper[now, self.stays], self.needs)
        return np.clip(self.needs - self._later[now, self.stays], 0, most)[..., None], most[
            ..., None
        ]

    def follow(self, strategies: Floats) -> Floats:
        copies, n = self.stays.shape
        every = np.broadcast_to(strategies, (copies, n, self._count, self.periods))
        now = np.minimum(self.period, self.periods - 1)[:, None]
        wanted = every[np.arange(copies)[:, None], np.arange(n), self.stays % self._count, now]
        return to_share(wanted[..., None], *self.bounds())

    def _charge(self, actions: Floats, playing: Flags | None) -> tuple[Floats, Flags]:
        """This period's costs, and the copies whose night it ends."""
        costs, ended = np.empty(self.stays.shape), np.empty(len(self.period), np.bool_)
        night_kernels.charge(
            actions, self.everyone if playing is None else playing, self.period, self.stays,
            self.needs, self._upper, self._later, self._terms, self.market.prices, self._taken,
            min(self.max_cycles or self.periods, self.periods), costs, ended,
        )  # fmt: skip
        return costs, ended

    def _step(self, actions: Floats, playing: Flags | None) -> Round:
        terms, none = self.market.terms, self.market.tolls
        costs, ended = self._charge(actions, playing)
        if self._night.itemised:
            bills = self._noisy(costs, playing)
        else:
            self._owed = self._owed + costs
            bills = self._noisy(self._owed * ended[:, None], ended)
        if not ended.any():
            return Round(self.last, costs, bills, *terms, none, None, False)
        self.market.advance(self.last, ended)
        ending = Ending(whole := ended & (self.period == self.periods), ended & ~whole)
        return Round(self.last, costs, bills, *terms, none, ending, ended)

    def distinct(self) -> tuple[Integers, Integers]:
        days = self.market.days_at(self.market.clock)
        keys = np.column_stack([self._firsts, days])
        _, copies, counts = np.unique(keys, axis=0, return_index=True, return_counts=True)
        return np.sort(copies), counts[np.argsort(copies)]

    def rehearsal(self, announced: Floats, copies: Integers | None = None) -> Rehearsal:
        return _Rehearsal(self, announced, copies)


class _Rehearsal(Rehearsal, NightsWorld):
    """Every agent plays every stay, in each of the `copies`: as many nights at once as it has rows.

    Without `copies`, it has all of its world's copies several times over, so that a learner's
    seeds keep their places. With them it has its world's rows, which take the nights in order. That
    needs one policy for all rows. So all first play the same night, and if they differ in it, each
    plays every stay for itself.
    """

    def __init__(self, world: NightsWorld, announced: Floats, copies: Integers | None) -> None:
        super().__init__(world, announced)
        times = 1 if copies is not None else min(self._count, _ROWS // world.stays.size) or 1
        self.max_cycles = self.periods
        self._lay_out(rows := times * world.copies)
        self.everyone, self._terms = np.ones(rows, np.bool_), np.zeros((rows, 2 + self.periods))
        self.market.prices = np.zeros((rows, 1, self.periods))
        self._stand_for(np.arange(world.copies) if copies is None else copies)
        self.begin(self.everyone)

    def _stand_for(self, copies: Integers) -> None:
        self._copies, self._done, self._comparing = copies, 0, len(copies) < self.copies
        self._found = np.zeros((len(copies), self.game.n_agents, self._count, self.periods))

    def begin(self, copies: Flags) -> None:
        nights = (self._done + np.arange(len(self.period))) % (len(self._copies) * self._count)
        if self._comparing:
            nights[:] = self.game.sets.diameter.argmax() * len(self._copies)
        self._stay, self._place = np.divmod(nights, len(self._copies))
        rows = self._firsts[self._copies[self._place]] + self._stay[:, None]
        self._arrive(self.everyone, np.broadcast_to(rows, self.stays.shape))

    def _announced(self) -> Floats:
        return self.announced[self._copies[self._place]]

    def _step(self, actions: Floats, playing: Flags | None) -> Round:
        nothing, ended = self._charge(actions, None)
        ending, none = Ending(ended, ended & False) if ended.any() else None, self.market.tolls
        if ending and self._comparing:
            self._comparing = False
            if np.ptp(self.last, axis=0).max() > _ROUNDING * self.last.max():
                self._stand_for(np.arange(self.copies))
        elif ending and self.strategies is None:
            self._found[self._place, :, self._stay] = self.last
            self._done += len(ended)
        return Round(self.last, nothing, nothing, *self.market.terms, none, ending, False)

    @property
    def strategies(self) -> Floats | None:
        return self._found if self._done >= len(self._copies) * self._count else None


class NightCodec(Codec):
    """A physical action is an amount of energy, which is clipped to what the car may take now."""

    def __init__(
        self,
        view: View,
        count: int,
        mode: str,
        levels: int = 0,
        agents: slice = _ALL,
        most: float = 0.0,
    ) -> None:
        super().__init__(Roster([Box(-1, 1)] * count).stacked, (1,) * count, mode, levels)
        self._view, self._agents, self._most = view, agents, most

    def space(self, agent: int | None = None) -> spaces.Space[Any]:
        space = super().space(agent)
        kind: Any = np.float64
        return spaces.Box(0, self._most, space.shape, kind) if self.mode == "physical" else space

    def decode(self, actions: NDArray[Any], world: Any) -> Floats:
        if self.mode == "physical":
            return to_share(actions, *(bound[:, self._agents] for bound in world.bounds()))
        shares = actions.astype(np.float64, order="C")
        return shares * (2 / (self.levels - 1)) - 1 if self.levels else shares

    def encode(self, x: Floats, seen: Floats | None) -> NDArray[np.floating]:
        return self.in_units(x, seen) if self.mode == "physical" else x.astype(np.float32)

    def in_units(self, x: Floats, seen: Floats | None) -> Floats:
        if seen is None:
            raise InputError("On nights an action answers an observation. Call act first.")
        least, most = self._view.bounds(seen)
        return np.asarray(least + (x + 1) / 2 * (most - least))
