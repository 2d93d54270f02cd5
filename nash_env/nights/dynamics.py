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
from nash_env.nights.observation import (
    LIVE_UNITS,
    UNITS,
    NightView,
    night_view,
    to_normalized_action,
)
from nash_env.nights.sets import Cases
from nash_env.nights.tables import StayTable
from nash_env.nights.trials import Trials
from nash_env.numerics.arrays import Flags, Floats, Integers, abridged, as_amount, as_finite
from nash_env.numerics.blocks import BLOCK
from nash_env.numerics.generators import UNIFORM, Generators
from nash_env.sets import Box
from nash_env.sets.stacking import AgentSets

#: How many trials are offered for comparing two policies.
_SAMPLE_TRIALS = 6
#: The fields of a `NightState` that a copy keeps while other copies are reset. It also keeps
#: `taken`, which has the copies on another axis.
_FIELDS_KEPT_ON_RESET = (
    "period", "drawn_stays", "stays", "needs", "departures", "scenario", "live_prices",
)  # fmt: skip


class NightState(NamedTuple):
    """The state of a night in each of B copies, with N agents and d periods.

    Everything that is random in a night is drawn when the night begins.

    Attributes:
        period: the coming period, (B,).
        drawn_stays: the index in the `StayTable` of the stay that each agent drew, (B, N).
        stays: the same, but with the empty stay for a car that has left early.
        needs: the energy that each car still needs, (B, N).
        departures: the period before which each car leaves early, or d if it does not, (B, N).
        scenario, live_prices: the night's scenario, (B,), and its extra prices, (B, d).
        taken: the energy taken in each period, (d, B, N), so that a step writes one block.
        cost_terms: each copy's Q, C and c, (B, 2 + d).
        shortfalls: each copy's price for a unit that a car lacks when it leaves early, (B,).
    """

    period: Integers
    drawn_stays: Integers
    stays: Integers
    needs: Floats
    departures: Integers
    scenario: Integers
    live_prices: Floats
    taken: Floats
    cost_terms: Floats
    shortfalls: Floats

    def select(self, copies: Integers) -> "NightState":
        """Return a new state that holds only these `copies`, for observing and not for stepping.

        `copies` are indices of rows. The new state's `taken`, the energy taken in each period, is a
        read-only array of zeros.
        """
        fields = {name: array[copies] for name, array in self._asdict().items() if name != "taken"}
        taken = np.broadcast_to(0.0, (len(self.taken), *fields["needs"].shape))
        return NightState(taken=taken, **fields)


class NightsDynamics(EpisodicDynamics[NightState]):
    """The rules by which nights are played, in all the copies of `setup`.

    An action is one number: -1 for the least energy that a car may take now, and 1 for the most. In
    a trial, on which a policy is scored, every agent has the same stay and none leaves early.

    Attributes:
        trial_list: the stay and the scenario of each trial.
        cases: for each copy, all the stays and scenarios that a car may meet.
    """

    clips_actions = True
    view: NightView

    def __init__(self, nights: Nights, setup: Setup) -> None:
        """Build the tables for playing the games of `setup`, one game for each copy.

        `nights` is one of those games, without any prices by day. Raise `InputError` if the games
        are too different to be played together.
        """
        games = setup.games
        super().__init__(games, [AgentSets([Box(-1, 1)] * nights.n_agents)] * len(games))
        distinct, game_numbers = distinct_games(games)
        plain_games = [cast(Nights, game.plain) for game in distinct]

        self.view, *other_views = {_make_view(game, setup) for game in distinct}
        if other_views or not all(_can_play_together(nights, game) for game in plain_games):
            raise InputError(
                "All copies of a game of nights must have the same agents, bills and units. With "
                "scenarios, they must also have the same stays and scenarios. Each pool of stays "
                "has its own default units, so pass the option units if the pools differ."
            )
        number_field = self._number_field(setup, self.view.price + self.view.state)
        self.fields = self.view.places | number_field
        self.pays_each_step = self.view.itemised

        self.trial_list = Trials(nights.needs, nights.tree)
        self.trials = len(self.trial_list.stays)
        cases = [Cases(game.sets, game.needs, game.tree) for game in plain_games]
        self.cases = [cases[number] for number in game_numbers]
        self.sample_trials = _choose_sample_trials(nights, self.trial_list)

        self._nights = nights
        self._table = StayTable(plain_games, self.view)
        self._pool_size = nights.pool.n_agents
        self._has_scenarios = nights.scenarios is not None
        self._may_leave = any(game.early is not None for game in plain_games)
        #: The index in the table of the first stay of each copy's pool, (copies, 1).
        self._pool_offsets = self._pool_size * game_numbers[:, None]
        cost_terms = np.array([[game.Q, game.C, *game.c] for game in plain_games])
        self._cost_terms = cost_terms[game_numbers]
        self._shortfalls = np.array([game.shortfall for game in plain_games])[game_numbers]
        self._zero_prices = np.zeros((1, 1, self.view.steps))

    def _initial_state(
        self, stays: Integers, scenario: Integers, copies: Integers | slice
    ) -> NightState:
        """Return the state at the start of a night, with a row for each of `copies`.

        `stays` (rows, agents) are indices into each copy's pool, and `scenario` is each row's
        scenario. No car is set to leave early.
        """
        table_indices = self._pool_offsets[copies] + stays
        periods = self.view.steps
        return NightState(
            period=np.zeros(len(stays), np.int64),
            drawn_stays=table_indices,
            stays=table_indices.copy(),
            needs=self._table.energy[table_indices],
            departures=np.full(stays.shape, periods),
            scenario=scenario,
            live_prices=self._nights.tree.scenarios[scenario],
            taken=np.zeros((periods, *stays.shape)),
            cost_terms=self._cost_terms[copies],
            shortfalls=self._shortfalls[copies],
        )

    def start_night_with(self, stays: Integers) -> NightState:
        """Return the state at the start of a night with the chosen `stays`, (copies, agents).

        `stays` are indices into the pool. The scenario is the first, and no car leaves early.
        """
        return self._initial_state(stays, np.zeros(len(stays), np.int64), slice(None))

    def trial_state(self, trials: Integers, copies: Integers) -> NightState:
        """Return a new state whose row r begins the trial `trials[r]` in the copy `copies[r]`.

        A trial is one stay in one scenario of live prices, numbered as in `trial_list`. All agents
        of a row have that stay and scenario, and none leaves early.
        """
        stays = self.trial_list.stays[trials, None].repeat(len(self.rosters[0]), 1)
        return self._initial_state(stays, self.trial_list.scenarios[trials], copies)

    def reset(
        self, state: NightState | None, copies: Flags, random: Callable[[], Generators]
    ) -> NightState:
        """Return a new state in which the copies in the mask `copies` begin a random night.

        Their stays, scenario and early departures are drawn from the generators `random()`. The
        other copies keep their part of `state`, which is None if all copies are reset.
        """
        shape = (len(copies), len(self.rosters[0]))
        stays = (random().draw(UNIFORM, shape, copies) * self._pool_size).astype(np.int64)
        scenario = np.zeros(len(copies), np.int64)
        if self._has_scenarios:
            uniforms = random().draw(UNIFORM, (len(copies), 1), copies)[:, 0]
            scenario = np.searchsorted(self._nights.tree.chances.cumsum()[:-1], uniforms, "right")

        new_state = self._initial_state(stays, scenario, slice(None))
        if self._may_leave:
            uniforms = random().draw(UNIFORM, shape, copies)
            kernels.draw_departures(
                uniforms, new_state.drawn_stays, self._table.presence, new_state.departures
            )

        if state is not None:
            continuing = ~copies
            new_state.taken[:, continuing] = state.taken[:, continuing]
            for name in _FIELDS_KEPT_ON_RESET:
                getattr(new_state, name)[continuing] = getattr(state, name)[continuing]
        return new_state

    def observe(self, state: NightState, announced: Floats, dtype: type) -> NDArray[Any]:
        """Return each agent's observation of `state`, (copies, agents, entries).

        `announced` holds each copy's announced prices, (copies, 1, periods). The result is always
        float32, whatever `dtype` is.
        """
        view = self.view
        table = self._table
        observations = np.empty(state.stays.size * view.size + BLOCK, np.float32)

        prices = announced[:, 0, : view.price]
        if view.price:
            prices = (prices - view.price_level) / view.price_unit
        live_prices = None
        if self._has_scenarios:
            live_prices = (state.live_prices - view.live_price_level) / view.live_price_unit
        live_size = 1 + view.steps if "past_prices" in view.live_parts else 1

        kernels.write_observations(
            state.period, state.stays, state.needs, 1 / view.energy_unit, table.observed_limits,
            prices, live_prices, live_size, table.max_needs, table.last_periods, view.extra > 0,
            observations,
        )  # fmt: skip
        return observations[:-BLOCK].reshape(*state.stays.shape, -1)

    def step(
        self, state: NightState, actions: Floats, prices: Floats | None, playing: Flags | None
    ) -> tuple[NightState, Floats]:
        """Play one period. Return `state`, updated in place, and the costs (copies, agents).

        `actions` (copies, agents, 1) run from -1, the least energy that a car may take now, to 1,
        the most. `prices` are the day's unit prices, (copies or 1, 1, periods), or None. `playing`
        is a mask of the copies that move, or None for all. A car that leaves early at the end of
        the period also pays for its shortfall.
        """
        table = self._table
        costs = kernels.charge(
            actions, playing, state.period, state.stays, state.needs, state.taken, table.limits,
            table.later_limits, table.max_needs, state.cost_terms,
            self._zero_prices if prices is None else prices,
            state.live_prices if self._has_scenarios else None,
        )  # fmt: skip
        if self._may_leave:
            kernels.remove_departed_cars(
                state.period, state.departures, state.stays, table.empty_stay, state.needs,
                state.shortfalls, costs,
            )  # fmt: skip
        return state, costs

    def joint_action(self, state: NightState) -> Floats:
        """Return a view of the energy that each car has taken so far, (copies, agents, periods)."""
        return state.taken.transpose(1, 2, 0)

    def full_state_parts(self, state: NightState) -> list[NDArray[Any]]:
        """Return the arrays, with a row for each copy, on which the rest of the night depends.

        In order, they are each car's need (copies, agents) and limits (copies, agents, periods)
        and, if the game has them, the whole night's live prices (copies, periods), the energy that
        each car could give back, and the period before which it leaves, both (copies, agents).
        """
        parts: list[NDArray[Any]] = [state.needs, self._table.limits.T[state.stays]]
        if self._has_scenarios:
            parts.append(state.live_prices)
        if self._table.max_needs is not None:
            parts.append(self._reserves(state))
        if self._may_leave:
            parts.append(state.departures)
        return parts

    def live_prices(self, state: NightState, copy: int) -> Floats | None:
        """Return one `copy`'s live price in each period, with NaN after the coming period.

        Return None if the game has no scenarios.
        """
        if not self._has_scenarios:
            return None
        is_known = np.arange(self.view.steps) <= state.period[copy]
        return np.where(is_known, state.live_prices[copy], np.nan)

    def draws(self, state: NightState) -> Integers:
        """Return each agent's stay in the pool, scenario and departure, as (copies, agents, 3).

        All three are indices that were drawn when the night began. The departure is the period
        before which the car leaves early, or the number of periods if it does not.
        """
        scenarios = np.broadcast_to(state.scenario[:, None], state.drawn_stays.shape)
        return np.stack([state.drawn_stays % self._pool_size, scenarios, state.departures], -1)

    def _reserves(self, state: NightState) -> Floats:
        """Return the energy that each car could still give back, (copies, agents)."""
        if self._table.max_needs is None:
            return np.zeros(state.needs.shape)
        return np.maximum(self._table.max_needs[state.stays] - state.needs, 0.0)

    def bounds(self, state: NightState) -> tuple[Floats, Floats]:
        """Return the least and the most energy that cars may take now, each (copies, agents, 1)."""
        table = self._table
        index = (self._current_periods(state), state.stays)
        low, high = kernels.allowed_range(
            state.needs, table.limits[index], table.later_limits[index], self._reserves(state)
        )
        return low[..., None], high[..., None]

    def _current_periods(self, state: NightState) -> Integers:
        """Return each copy's coming period, or the last if its night is over, as (copies, 1)."""
        return np.minimum(state.period, self.view.steps - 1)[:, None]

    def actions_from_strategies(self, state: NightState, strategies: Floats) -> Floats:
        """Return the actions in [-1, 1], (copies, agents, 1), that follow fixed `strategies` now.

        `strategies` hold the energy to take, (..., stays, periods), or with scenarios (..., stays,
        scenarios, periods). Their leading axes broadcast to (copies, agents). An action of -1 is
        the least that a car may take in the coming period of `state`, and 1 is the most.
        """
        copies, n_agents = state.stays.shape
        if not self._has_scenarios:
            strategies = strategies[..., None, :]
        profiles = np.broadcast_to(strategies, (copies, n_agents, *strategies.shape[-3:]))

        rows = np.arange(copies)[:, None]
        agents = np.arange(n_agents)
        stays = state.drawn_stays % self._pool_size
        scenario = state.scenario[:, None]
        amounts = profiles[rows, agents, stays, scenario, self._current_periods(state)]
        return to_normalized_action(amounts[..., None], *self.bounds(state))

    def action_range(self, game: Game) -> tuple[float, float]:
        """Return the least and the most energy that any car can take in a period, in any copy.

        The least is negative if cars can discharge. `game` is not used.
        """
        high = float(self._table.limits.max())
        low = 0.0 if self._table.max_needs is None else -high
        return low, high

    def codec(self, game: Game, mode: str, levels: int, agents: slice) -> Codec:
        """Return the codec that converts a caller's actions for these `agents` into [-1, 1].

        `mode` is "normalized", "physical" or "discrete", and `levels` counts the discrete actions.
        It is 0 in the other modes. `game` has no effect.
        """
        return _NightCodec(self, mode, levels, agents, self.action_range(game))


dynamics_for.register(Nights, NightsDynamics)


def _can_play_together(first: Nights, second: Nights) -> bool:
    """Return whether two games have the same agents, and can be scored on the same trials.

    They must have equal numbers of agents, stays and periods. If `first` has scenarios, they must
    also have the same scenarios and chances, and each stay the same periods plugged in.
    """
    if (first.n_agents, first.sets.shape) != (second.n_agents, second.sets.shape):
        return False
    if first.scenarios is None or first is second:
        return True
    pairs = [
        (first.tree.scenarios, second.tree.scenarios),
        (first.tree.chances, second.tree.chances),
        (first.sets.high > 0, second.sets.high > 0),
    ]
    return all(np.array_equal(*pair) for pair in pairs)


def _choose_sample_trials(nights: Nights, trials: Trials) -> Integers:
    """Return the numbers of up to six `trials` on which two policies are likely to differ.

    A trial is one stay in one scenario. Each one chosen has a different stay, in a scenario drawn
    from a fixed seed. The stay with the most room to choose comes first.
    """
    by_room = np.argsort(-nights.sets.diameter[:, 0], stable=True)
    movable = by_room[: max(1, np.count_nonzero(nights.sets.diameter))]
    stays = movable[:: math.ceil(len(movable) / _SAMPLE_TRIALS)]
    scenarios = np.random.default_rng(0).integers(len(nights.tree.chances), size=len(stays))
    return np.asarray(trials.numbers[stays, scenarios])


def _make_view(game: Game, setup: Setup) -> NightView:
    """Build the layout and the units of the observations of `game`, with the options in `setup`.

    Raise `InputError` if the user's units in `setup` are not valid.
    """
    nights = cast(Nights, game.plain)
    units = _default_units(nights, game.tariff.prices)

    # Units that were taken from a game with live prices also suit a game without them.
    require_known("unit", setup.units or (), UNITS + LIVE_UNITS)
    for name, value in (setup.units or {}).items():
        if not name.endswith("_level"):
            as_amount(value, name, positive=True)
        elif as_finite(value, name).ndim:
            raise InputError(f"{name} must be one number, not {abridged(value)}.")
        if name in units:
            units[name] = value

    live_parts = []
    if nights.scenarios is not None:
        live_parts.append("live_price")
        if nights.price_history:
            live_parts.append("past_prices")
    if nights.discharge is not None:
        live_parts.append("reserve")

    price_size = game.dimension if game.tariff.announced else 0
    extra_size = game.n_agents if setup.extras else 0
    itemised = nights.bills == "period"
    unit_values = map(float, units.values())
    return night_view(
        price_size, extra_size, game.dimension, itemised, *unit_values, live_parts=live_parts
    )


def _default_units(nights: Nights, prices: Floats) -> dict[str, Any]:
    """Return the default constants that scale an observation on `nights`, by name.

    "energy_unit" and "power_unit" are a typical need and limit of the stays. "price_level" and
    "price_unit" are the mean and standard deviation of the days' `prices`. With scenarios,
    "live_price_level" and "live_price_unit" are those of the live prices. Means and medians are
    used, so that no single stay sets a unit.
    """
    pool = nights.pool
    has_need = pool.energy > 0
    energy = 2 * pool.energy[has_need].mean() if has_need.any() else 1.0
    power = np.median(pool.upper[has_need].max(1)) if has_need.any() else 1.0
    units = dict(zip(UNITS, (energy, power, prices.mean(), prices.std() or 1.0), strict=True))

    if nights.scenarios is not None:
        level = nights.tree.chances @ nights.scenarios.mean(1)
        variance = nights.tree.chances @ ((nights.scenarios - level) ** 2).mean(1)
        deviation = np.sqrt(variance) if np.ptp(nights.scenarios) else units["price_unit"]
        units |= dict(zip(LIVE_UNITS, (level, deviation), strict=True))
    return units


class _NightCodec(Codec):
    """The codec of nights, for a caller who plays the slice `agents` in an action `mode`.

    A physical action is an amount of energy, which is clipped to what the car may take now.
    `extremes` are the least and the most energy of the physical action space.
    """

    def __init__(
        self,
        dynamics: NightsDynamics,
        mode: str,
        levels: int,
        agents: slice,
        extremes: tuple[float, float],
    ) -> None:
        """Build the codec for a caller who plays the slice `agents` of the cars in `dynamics`.

        `mode` is "normalized", "physical" or "discrete". `levels` counts the discrete actions, and
        is 0 in the other modes. `extremes` are the least and the most energy of a physical action.
        """
        roster = dynamics.rosters[0][agents]
        super().__init__(roster.stacked, (1,) * len(roster), mode, levels)
        self._dynamics = dynamics
        self._agents = agents
        self._extremes = extremes

    def space(self, agent: int | None = None) -> spaces.Space[Any]:
        """Return a new action space for one `agent`, or with None for all the caller's agents.

        In physical mode it spans every amount of energy that any car can take in a period.
        """
        space = super().space(agent)
        if self.mode != "physical":
            return space
        dtype: Any = np.float64
        return spaces.Box(*self._extremes, space.shape, dtype)

    def decode(self, actions: NDArray[Any], state: Any) -> Floats:
        """Convert the caller's `actions` (copies, agents, 1) to the numbers in [-1, 1] of a step.

        -1 is the least energy that a car may take now, and 1 the most. A physical amount is placed
        within the range that the night's `state` allows the car now, and discrete levels are spread
        evenly over it. Normalized actions are not clipped, and may be returned without a copy.
        """
        if self.mode == "physical":
            low, high = self._dynamics.bounds(state)
            return to_normalized_action(actions, low[:, self._agents], high[:, self._agents])
        if self.levels:
            return actions.astype(np.float64) * (2 / (self.levels - 1)) - 1
        # The kernel reads single precision too, which saves a pass over the actions.
        return np.ascontiguousarray(actions, None if actions.dtype.char == "f" else np.float64)
