"""The dynamics of nights, in which a step is one period, and an episode one night."""

import math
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
from nash_env.nights.observation import LIVE_UNITS, UNITS, NightView, night_view, to_share
from nash_env.nights.sets import Cases
from nash_env.nights.tables import StayTable
from nash_env.nights.trials import Trials
from nash_env.numerics.arrays import Flags, Floats, Integers, abridged, as_amount, as_finite
from nash_env.numerics.blocks import BLOCK
from nash_env.numerics.generators import UNIFORM, Generators
from nash_env.sets import Box
from nash_env.sets.stacking import Roster

_SAMPLE_TRIALS = 6
#: The parts of a `Night`, but for `taken`, that a copy keeps while others begin anew.
_DRAWN_OR_MOVED = ("period", "drawn", "stays", "needs", "departures", "scenario", "live_prices")


class Night(NamedTuple):
    """The state of B nights. All of a night's chance is drawn when it begins.

    Attributes:
        period: the coming one, (B,).
        drawn: the column of each agent's stay in the table, (B, N).
        stays: the same, but with the empty stay for a car that has left early.
        needs: the energy that each car still needs, (B, N).
        departures: the period before which each car leaves early, or d if it does not, (B, N).
        scenario, live_prices: the night's scenario, (B,), and its extra prices, (B, d).
        taken: the energy taken in each period, (d, B, N), so that a step writes one block.
        terms, shortfalls: each copy's Q, C and c, (B, 2 + d), and its shortfall, (B,).
    """

    period: Integers
    drawn: Integers
    stays: Integers
    needs: Floats
    departures: Integers
    scenario: Integers
    live_prices: Floats
    taken: Floats
    terms: Floats
    shortfalls: Floats

    def rows(self, copies: Integers) -> "Night":
        """Return the state of some `copies` alone, for looking at. It has taken nothing."""
        kept = {name: part[copies] for name, part in self._asdict().items() if name != "taken"}
        return Night(taken=np.broadcast_to(0.0, (len(self.taken), *kept["needs"].shape)), **kept)


class NightsDynamics(EpisodicDynamics[Night]):
    """An action is one number: -1 for the least that a car may take now, and 1 for the most.

    In a trial every agent has the same stay, and none leaves early.
    """

    clips_actions = True
    view: NightView

    def __init__(self, nights: Nights, setup: Setup) -> None:
        games = setup.games
        super().__init__(games, [Roster([Box(-1, 1)] * nights.n_agents)] * len(games))
        distinct, game_numbers = distinct_games(games)
        plains = [cast(Nights, game.plain) for game in distinct]
        self.view, *other_views = {_view(game, setup) for game in distinct}
        if other_views or not all(_can_share_a_world(nights, other) for other in plains):
            raise InputError(
                "Copies of nights must have the same agents, bills and units, and with scenarios "
                "the same stays and scenarios. Pools differ in their units, unless you give the "
                "option units."
            )
        self.fields = self.view.places | self._number_field(
            setup, self.view.price + self.view.state
        )
        self.pays_each_step = self.view.itemised
        self.trial_list = Trials(nights.needs, nights.tree)
        self.trials = len(self.trial_list.stays)
        cases = [Cases(plain.sets, plain.needs, plain.tree) for plain in plains]
        self.cases = [cases[number] for number in game_numbers]
        self.sample_trials = _most_telling_trials(nights, self.trial_list)

        self._nights, self._table = nights, StayTable(plains, self.view)
        self._pool_size, self._has_scenarios = nights.pool.n_agents, nights.scenarios is not None
        self._may_leave = any(plain.early is not None for plain in plains)
        self._first_columns = self._pool_size * game_numbers[:, None]
        self._terms = np.array([[plain.Q, plain.C, *plain.c] for plain in plains])[game_numbers]
        self._shortfalls = np.array([plain.shortfall for plain in plains])[game_numbers]
        self._no_prices = np.zeros((1, 1, self.view.steps))

    def _arrivals(self, stays: Integers, scenario: Integers, copies: Integers | slice) -> Night:
        """Return the start of nights on which the agents of `copies` have these `stays`."""
        columns, periods = self._first_columns[copies] + stays, self.view.steps
        return Night(
            period=np.zeros(len(stays), np.int64),
            drawn=columns,
            stays=columns.copy(),
            needs=self._table.energy[columns],
            departures=np.full(stays.shape, periods),
            scenario=scenario,
            live_prices=self._nights.tree.scenarios[scenario],
            taken=np.zeros((periods, *stays.shape)),
            terms=self._terms[copies],
            shortfalls=self._shortfalls[copies],
        )

    def night_of(self, stays: Integers) -> Night:
        """Return the start of a night on which each copy's agents have these `stays`, (B, N)."""
        return self._arrivals(stays, np.zeros(len(stays), np.int64), slice(None))

    def trial_state(self, trials: Integers, copies: Integers) -> Night:
        stays = self.trial_list.stays[trials, None].repeat(len(self.rosters[0]), 1)
        return self._arrivals(stays, self.trial_list.scenarios[trials], copies)

    def reset(self, state: Night | None, copies: Flags, random: Callable[[], Generators]) -> Night:
        shape, chances = (len(copies), len(self.rosters[0])), self._nights.tree.chances
        stays = (random().draw(UNIFORM, shape, copies) * self._pool_size).astype(np.int64)
        scenario = np.zeros(len(copies), np.int64)
        if self._has_scenarios:
            luck = random().draw(UNIFORM, (len(copies), 1), copies)[:, 0]
            scenario = np.searchsorted(chances.cumsum()[:-1], luck, "right")
        new = self._arrivals(stays, scenario, slice(None))
        if self._may_leave:
            luck = random().draw(UNIFORM, shape, copies)
            kernels.draw_departures(luck, new.drawn, self._table.presence, new.departures)
        if state is not None:
            kept = ~copies
            new.taken[:, kept] = state.taken[:, kept]
            for name in _DRAWN_OR_MOVED:
                getattr(new, name)[kept] = getattr(state, name)[kept]
        return new

    def observe(self, state: Night, announced: Floats, dtype: type) -> NDArray[Any]:
        view, table = self.view, self._table
        observations = np.empty(state.stays.size * view.size + BLOCK, np.float32)
        prices, live = announced[:, 0, : view.price], None
        if view.price:
            prices = (prices - view.price_level) / view.price_unit
        if self._has_scenarios:
            live = (state.live_prices - view.live_price_level) / view.live_price_unit
        live_size = 1 + view.steps if "past_prices" in view.live_parts else 1
        kernels.observe(
            state.period, state.stays, state.needs, 1 / view.energy_unit, table.shown_limits,
            prices, live, live_size, table.most_needed, table.last_periods, view.extra > 0,
            observations,
        )  # fmt: skip
        return observations[:-BLOCK].reshape(*state.stays.shape, -1)

    def step(
        self, state: Night, actions: Floats, prices: Floats | None, playing: Flags | None
    ) -> tuple[Night, Floats]:
        table = self._table
        costs = kernels.charge(
            actions, playing, state.period, state.stays, state.needs, state.taken, table.upper,
            table.later, table.most_needed, state.terms,
            self._no_prices if prices is None else prices,
            state.live_prices if self._has_scenarios else None,
        )  # fmt: skip
        if self._may_leave:
            kernels.leave(
                state.period, state.departures, state.stays, table.empty_stay, state.needs,
                state.shortfalls, costs,
            )  # fmt: skip
        return state, costs

    def joint_action(self, state: Night) -> Floats:
        return state.taken.transpose(1, 2, 0)

    def hidden_parts(self, state: Night) -> list[NDArray[Any]]:
        parts: list[NDArray[Any]] = [state.needs, self._table.upper.T[state.stays]]
        if self._has_scenarios:
            parts.append(state.live_prices)
        if self._table.most_needed is not None:
            parts.append(self._reserves(state))
        if self._may_leave:
            parts.append(state.departures)
        return parts

    def live_prices(self, state: Night, copy: int) -> Floats | None:
        if not self._has_scenarios:
            return None
        is_known = np.arange(self.view.steps) <= state.period[copy]
        return np.where(is_known, state.live_prices[copy], np.nan)

    def draws(self, state: Night) -> Integers:
        """Return each agent's stay, scenario and departure, (B, N, 3)."""
        scenarios = np.broadcast_to(state.scenario[:, None], state.drawn.shape)
        return np.stack([state.drawn % self._pool_size, scenarios, state.departures], -1)

    def _reserves(self, state: Night) -> Floats:
        if self._table.most_needed is None:
            return np.zeros(state.needs.shape)
        return np.maximum(self._table.most_needed[state.stays] - state.needs, 0.0)

    def bounds(self, state: Night) -> tuple[Floats, Floats]:
        """Return the least and the most energy that each car may take now, each (B, N, 1)."""
        now, table = (self._now(state), state.stays), self._table
        least, most = kernels.allowed_range(
            state.needs, table.upper[now], table.later[now], self._reserves(state)
        )
        return least[..., None], most[..., None]

    def _now(self, state: Night) -> Integers:
        return np.minimum(state.period, self.view.steps - 1)[:, None]

    def follow(self, state: Night, strategies: Floats) -> Floats:
        copies, n = state.stays.shape
        if not self._has_scenarios:
            strategies = strategies[..., None, :]
        profiles = np.broadcast_to(strategies, (copies, n, *strategies.shape[-3:]))
        rows, agents = np.arange(copies)[:, None], np.arange(n)
        stays, scenario = state.drawn % self._pool_size, state.scenario[:, None]
        wanted = profiles[rows, agents, stays, scenario, self._now(state)]
        return to_share(wanted[..., None], *self.bounds(state))

    def extremes(self, game: Game) -> tuple[float, float]:
        most = float(self._table.upper.max())
        least = 0.0 if self._table.most_needed is None else -most
        return least, most

    def codec(self, game: Game, mode: str, levels: int, agents: slice) -> Codec:
        return _NightCodec(self, mode, levels, agents, self.extremes(game))


dynamics_for.register(Nights, NightsDynamics)


def _can_share_a_world(first: Nights, other: Nights) -> bool:
    """Tell whether two games have the same agents, and can be scored on the same trials."""
    if (first.n_agents, first.sets.shape) != (other.n_agents, other.sets.shape):
        return False
    if first.scenarios is None or first is other:
        return True
    pairs = [
        (first.tree.scenarios, other.tree.scenarios),
        (first.tree.chances, other.tree.chances),
        (first.sets.high > 0, other.sets.high > 0),
    ]
    return all(np.array_equal(*pair) for pair in pairs)


def _most_telling_trials(nights: Nights, trials: Trials) -> Integers:
    """Return a few trials in different scenarios, from the stay with the most room downward."""
    by_room = np.argsort(-nights.sets.diameter[:, 0], stable=True)
    movable = by_room[: max(1, np.count_nonzero(nights.sets.diameter))]
    stays = movable[:: math.ceil(len(movable) / _SAMPLE_TRIALS)]
    scenarios = np.random.default_rng(0).integers(len(nights.tree.chances), size=len(stays))
    return np.asarray(trials.numbers[stays, scenarios])


def _view(game: Game, setup: Setup) -> NightView:
    """Return the game's view. By default its units are typical sizes, which no one stay sets."""
    nights, prices = cast(Nights, game.plain), game.tariff.prices
    used = nights.pool.energy > 0
    energy = 2 * nights.pool.energy[used].mean() if used.any() else 1.0
    power = np.median(nights.pool.upper[used].max(1)) if used.any() else 1.0
    units = dict(zip(UNITS, (energy, power, prices.mean(), prices.std() or 1.0), strict=True))
    live_parts = []
    if nights.scenarios is not None:
        live_parts += ["live_price", "past_prices"] if nights.price_history else ["live_price"]
        level = nights.tree.chances @ nights.scenarios.mean(1)
        variance = nights.tree.chances @ ((nights.scenarios - level) ** 2).mean(1)
        spread = np.sqrt(variance) if np.ptp(nights.scenarios) else units["price_unit"]
        units |= dict(zip(LIVE_UNITS, (level, spread), strict=True))
    if nights.discharge is not None:
        live_parts.append("reserve")
    # Units that were taken from a game with live prices also suit one without.
    require_known("unit", setup.units or (), UNITS + LIVE_UNITS)
    for name, value in (setup.units or {}).items():
        if not name.endswith("_level"):
            as_amount(value, name, positive=True)
        elif as_finite(value, name).ndim:
            raise InputError(f"{name} must be one number, not {abridged(value)}.")
        if name in units:
            units[name] = value
    price = game.dimension if game.tariff.announced else 0
    extra = game.n_agents if setup.extras else 0
    itemised, sizes = nights.bills == "period", map(float, units.values())
    return night_view(price, extra, game.dimension, itemised, *sizes, live_parts=live_parts)


class _NightCodec(Codec):
    """A physical action is an amount of energy, which is clipped to what the car may take now."""

    def __init__(
        self,
        dynamics: NightsDynamics,
        mode: str,
        levels: int,
        agents: slice,
        extremes: tuple[float, float],
    ) -> None:
        roster = dynamics.rosters[0][agents]
        super().__init__(roster.stacked, (1,) * len(roster), mode, levels)
        self._dynamics, self._agents, self._extremes = dynamics, agents, extremes

    def space(self, agent: int | None = None) -> spaces.Space[Any]:
        space = super().space(agent)
        kind: Any = np.float64
        return spaces.Box(*self._extremes, space.shape, kind) if self.mode == "physical" else space

    def decode(self, actions: NDArray[Any], state: Any) -> Floats:
        if self.mode == "physical":
            least, most = self._dynamics.bounds(state)
            return to_share(actions, least[:, self._agents], most[:, self._agents])
        if self.levels:
            return actions.astype(np.float64) * (2 / (self.levels - 1)) - 1
        # The kernel reads single precision too, which saves a pass over the actions.
        return np.ascontiguousarray(actions, None if actions.dtype.char == "f" else np.float64)
