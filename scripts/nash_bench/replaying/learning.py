"""Learners on a site's real nights. They play the dynamics of nights, with no stay drawn by chance.

A stay that crosses the edge of a night is split there, with its energy in proportion to time. Each
part is a *visit*, which one agent plays. So whatever it does, one real car could have done it.
"""

from collections.abc import Callable, Sequence
from contextlib import closing

import numpy as np

from nash_agents.learners.base import DivergenceError
from nash_agents.population import Population, populate
from nash_agents.registry import Recipe
from nash_env import ChargingGame, Game, with_prices, with_stays
from nash_env.core.world import World
from nash_env.fleets.history import History
from nash_env.nights.dynamics import NightsDynamics
from nash_env.numerics.arrays import Floats, Integers, ratio
from nash_env.numerics.generators import EPISODES, generator
from nash_env.observation import Ending
from nash_env.system.memory import require_memory

#: About what each period of each visit takes, in the game and then for each seed.
_GAME_BYTES, _SEED_BYTES = 200, 30


class RealNights:
    """The visits of a `history`, as a game of nights with this `slope` and `wear`."""

    def __init__(self, history: History, slope: float, wear: float) -> None:
        stays, overlaps = history.stays, history.stays.overlaps
        nights, periods = (each[overlaps.quarters] for each in history.nights_and_periods())
        # Visits are numbered night by night.
        keys, visits = np.unique(
            nights * len(stays.energy) + overlaps.intervals, return_inverse=True
        )
        self._history, self._places = history, (visits, periods)
        self._first_visits = np.searchsorted(
            keys // len(stays.energy), np.arange(len(history.openings) + 1)
        )
        shape = len(keys) + 1, history.periods  # the last visit is an empty one
        require_memory(_GAME_BYTES * shape[0] * shape[1], f"Replaying {len(keys):,} visits")
        self._limits = np.zeros(shape)
        np.add.at(self._limits, self._places, stays.limits)
        energy = np.minimum(np.bincount(visits, stays.evenly(), shape[0]), self._limits.sum(1))

        self._spot = history.period_means(history.spot)
        self._prices = self._spot + slope * history.period_means(history.base_kw)
        agents = max(1, int(np.diff(self._first_visits)[history.is_covered].max()))
        crowding = slope * agents / (2 * history.period_hours)
        pool = ChargingGame(wear, crowding, np.zeros(shape[1]), self._limits, energy)
        pool.name = "this site"
        self._game: Game = with_stays(pool, agents)
        if history.has_prices:
            self._game = with_prices(self._game, self._spot[history.is_covered], announced=True)

    def play(
        self, sides: Sequence[Recipe], seeds: Sequence[int], report: Callable[[float], None]
    ) -> list[Floats]:
        """Return for each seed the kWh of each of the stays' overlaps, as the learners charge them.

        They learn as the nights go by. `report` is told the share of the nights that is done.
        """
        require_memory(
            _SEED_BYTES * len(seeds) * self._limits.size, f"Replaying {len(seeds):,} seeds"
        )
        world = World([self._game] * len(seeds))
        generators = [generator(seed, EPISODES) for seed in seeds]
        taken = np.zeros((len(seeds), *self._limits.shape))
        nights = np.flatnonzero(self._history.is_covered).tolist()
        with closing(populate(world, sides, seeds)) as population:
            for done, night in enumerate(nights, 1):
                # The file does not say who drove, so tonight's visits go to agents at random.
                visits = np.array([rng.permutation(self._visits(night)) for rng in generators])
                profiles = self._play_night(world, population, night, visits)
                taken[np.arange(len(seeds))[:, None], visits] = profiles
                report(done / len(nights))
        # Within a period, a car draws one power for as long as it is plugged in.
        shares = ratio(self._history.stays.limits, self._limits[self._places])
        return [own[self._places] * shares for own in taken]

    def _visits(self, night: int) -> Integers:
        """Return the numbers of a night's visits, with the empty one for each spare agent."""
        visits = np.full(self._game.n_agents, len(self._limits) - 1)
        first, end = self._first_visits[night : night + 2]
        visits[: end - first] = np.arange(first, end)
        return visits

    @np.errstate(all="ignore")  # divergence is reported once, as an error
    def _play_night(
        self, world: World, population: Population, night: int, visits: Integers
    ) -> Floats:
        """Return the agents' profiles (S, N, d). They are told the spot prices alone."""
        dynamics, periods = world.dynamics, world.view.steps
        assert isinstance(dynamics, NightsDynamics)
        announced = np.tile(self._spot[night], (world.copies, 1, 1))
        state = dynamics.night_of(visits)
        for period in range(periods):
            population.look(dynamics.observe(state, announced, np.float64))
            actions = population.propose()
            if not np.isfinite(actions).all():
                date = self._history.openings[night]
                raise DivergenceError(f"It diverged on the night from {date:%Y-%m-%d}.")
            state, bills = dynamics.step(state, actions, self._prices[night, None, None], None)
            is_last = period + 1 == periods
            population.advance(bills, Ending(world.everyone, ~world.everyone) if is_last else None)
        return dynamics.joint_action(state)
