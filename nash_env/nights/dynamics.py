"""The dynamics of nights, in which a step is one period, and an episode one night."""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from nash_env.core.codec import Codec
from nash_env.core.dynamics import EpisodicDynamics, Setup, distinct_games
from nash_env.core.making import dynamics_for
from nash_env.errors import InputError, require_known
from nash_env.games.base import Game
from nash_env.nights import kernels
from nash_env.nights.game import Nights
from nash_env.nights.observation import UNITS, NightView, night_view, to_share
from nash_env.numerics.arrays import Flags, Floats, Integers, abridged, as_amount, as_finite
from nash_env.numerics.blocks import BLOCK
from nash_env.numerics.generators import UNIFORM, Generators
from nash_env.sets import Box
from nash_env.sets.stacking import Roster

_SAMPLE_TRIALS = 6


class Night(NamedTuple):
    """The state of B nights.

    Attributes:
        period: the coming one, (B,).
        stays, needs: each agent's column in the tables, and the energy it still needs, (B, N).
        taken: the energy taken in each period, (d, B, N), so that a step writes one block.
        terms: Q, C and c, (B, 2 + d).
    """

    period: Integers
    stays: Integers
    needs: Floats
    taken: Floats
    terms: Floats


class NightsDynamics(EpisodicDynamics[Night]):
    """An action is one number: -1 for the least that a car may take now, and 1 for the most.

    The trials are the pool's K stays. In trial k, every agent has stay k.
    """

    clips_actions = True
    view: NightView

    def __init__(self, nights: Nights, setup: Setup) -> None:
        games = setup.games
        super().__init__(games, [Roster([Box(-1, 1)] * nights.n_agents)] * len(games))
        distinct, game_numbers = distinct_games(games)
        self.view, *other_views = {_view(game, setup) for game in distinct}
        if other_views or any(game.n_agents != nights.n_agents for game in distinct):
            raise InputError(
                "Copies of nights must have the same agents, bills and units. Pools differ in "
                "their units, unless you give the option units."
            )
        self.fields = self.view.places | self._number_field(
            setup, self.view.price + self.view.state
        )
        self.pays_each_step = self.view.itemised
        self.trials = nights.pool.n_agents
        by_room = np.argsort(-nights.sets.diameter[:, 0], stable=True)
        movable = by_room[: max(1, np.count_nonzero(nights.sets.diameter))]
        self.sample_trials = movable[:: -(-len(movable) // _SAMPLE_TRIALS)]

        # All pools are one table, with K columns for each.
        plains = [cast(Nights, game.plain) for game in distinct]
        upper = np.concatenate([plain.sets.high for plain in plains])
        later = np.pad(upper[:, :0:-1].cumsum(1)[:, ::-1], ((0, 0), (0, 1)))
        self._upper, self._later = np.ascontiguousarray(upper.T), np.ascontiguousarray(later.T)
        self._energy = np.concatenate([plain.sets.total for plain in plains])
        shown = (upper / self.view.power_unit).astype(np.float32)
        self._shown_limits = np.pad(shown, ((0, 0), (0, self.view.steps + BLOCK)))
        self._first_columns = self.trials * game_numbers[:, None]
        self._terms = np.array([[plain.Q, plain.C, *plain.c] for plain in plains])[game_numbers]
        self._no_prices = np.zeros((1, 1, self.view.steps))

    def _arrivals(self, stays: Integers, copies: Integers | slice) -> Night:
        """Return the start of nights on which the agents of `copies` have these `stays`."""
        columns = self._first_columns[copies] + stays
        period, taken = np.zeros(len(stays), np.int64), np.zeros((self.view.steps, *stays.shape))
        return Night(period, columns, self._energy[columns], taken, self._terms[copies])

    def trial_state(self, trials: Integers, copies: Integers) -> Night:
        return self._arrivals(trials[:, None].repeat(len(self.rosters[0]), 1), copies)

    def reset(self, state: Night | None, copies: Flags, random: Callable[[], Generators]) -> Night:
        drawn = random().draw(UNIFORM, (len(copies), len(self.rosters[0])), copies)
        new = self._arrivals((drawn * self.trials).astype(np.int64), slice(None))
        if state is not None:
            kept = ~copies
            new.period[kept], new.taken[:, kept] = state.period[kept], state.taken[:, kept]
            new.stays[kept], new.needs[kept] = state.stays[kept], state.needs[kept]
        return new

    def observe(self, state: Night, announced: Floats, dtype: type) -> NDArray[Any]:
        view = self.view
        observations = np.empty(state.stays.size * view.size + BLOCK, np.float32)
        prices = announced[:, 0, : view.price]
        if view.price:
            prices = (prices - view.price_level) / view.price_unit
        kernels.observe(
            state.period, state.stays, state.needs, 1 / view.energy_unit, self._shown_limits,
            prices, view.extra > 0, observations,
        )  # fmt: skip
        return observations[:-BLOCK].reshape(*state.stays.shape, -1)

    def step(
        self, state: Night, actions: Floats, prices: Floats | None, playing: Flags | None
    ) -> tuple[Night, Floats]:
        costs = kernels.charge(
            actions, playing, state.period, state.stays, state.needs, state.taken, self._upper,
            self._later, state.terms, self._no_prices if prices is None else prices,
        )  # fmt: skip
        return state, costs

    def joint_action(self, state: Night) -> Floats:
        return state.taken.transpose(1, 2, 0)

    def hidden_parts(self, state: Night) -> list[NDArray[Any]]:
        return [state.needs, self._upper.T[state.stays]]

    def draws(self, state: Night) -> Integers:
        return state.stays % self.trials

    def bounds(self, state: Night) -> tuple[Floats, Floats]:
        """Return the least and the most energy that each car may take now, each (B, N, 1)."""
        now = self._now(state), state.stays
        least, most = kernels.allowed_range(state.needs, self._upper[now], self._later[now])
        return least[..., None], most[..., None]

    def _now(self, state: Night) -> Integers:
        return np.minimum(state.period, self.view.steps - 1)[:, None]

    def follow(self, state: Night, strategies: Floats) -> Floats:
        copies, n = state.stays.shape
        profiles = np.broadcast_to(strategies, (copies, n, self.trials, self.view.steps))
        rows, agents = np.arange(copies)[:, None], np.arange(n)
        wanted = profiles[rows, agents, self.draws(state), self._now(state)]
        return to_share(wanted[..., None], *self.bounds(state))

    def codec(self, game: Game, mode: str, levels: int, agents: slice) -> Codec:
        return _NightCodec(self, mode, levels, agents, float(self._upper.max()))


dynamics_for.register(Nights, NightsDynamics)


def _view(game: Game, setup: Setup) -> NightView:
    """Return the game's view. By default its units are typical sizes, which no one stay sets."""
    nights, prices = cast(Nights, game.plain), game.tariff.prices
    used = nights.pool.energy > 0
    energy = 2 * nights.pool.energy[used].mean() if used.any() else 1.0
    power = np.median(nights.pool.upper[used].max(1)) if used.any() else 1.0
    units = dict(zip(UNITS, (energy, power, prices.mean(), prices.std() or 1.0), strict=True))
    require_known("unit", setup.units or (), UNITS)
    for name, value in (setup.units or {}).items():
        if name != "price_level":
            as_amount(value, name, positive=True)
        elif as_finite(value, name).ndim:
            raise InputError(f"price_level must be one number, not {abridged(value)}.")
        units[name] = value
    price = game.dimension if game.tariff.announced else 0
    extra = game.n_agents if setup.extras else 0
    itemised = nights.bills == "period"
    return night_view(price, extra, game.dimension, itemised, *map(float, units.values()))


class _NightCodec(Codec):
    """A physical action is an amount of energy, which is clipped to what the car may take now."""

    def __init__(
        self, dynamics: NightsDynamics, mode: str, levels: int, agents: slice, most: float
    ) -> None:
        roster = dynamics.rosters[0][agents]
        super().__init__(roster.stacked, (1,) * len(roster), mode, levels)
        self._dynamics, self._agents, self._most = dynamics, agents, most

    def space(self, agent: int | None = None) -> spaces.Space[Any]:
        space = super().space(agent)
        kind: Any = np.float64
        return spaces.Box(0, self._most, space.shape, kind) if self.mode == "physical" else space

    def decode(self, actions: NDArray[Any], state: Any) -> Floats:
        if self.mode == "physical":
            least, most = self._dynamics.bounds(state)
            return to_share(actions, least[:, self._agents], most[:, self._agents])
        if self.levels:
            return actions.astype(np.float64) * (2 / (self.levels - 1)) - 1
        # The kernel reads single precision too, which saves a pass over the actions.
        return np.ascontiguousarray(actions, None if actions.dtype.char == "f" else np.float64)
