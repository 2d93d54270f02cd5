"""Let learners play a site's real nights, with the dynamics of nights but no randomly drawn stays.

A stay that crosses the edge of a night is split there, and its energy is shared in proportion to
time. Each part is a *visit*, which one agent plays. So whatever an agent does, one real car could
have done it. An *overlap* is the part of one stay that falls in one quarter hour.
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
from nash_env.numerics.arrays import Floats, Integers, divide_or_zero
from nash_env.numerics.generators import EPISODES, make_generator
from nash_env.observation import Ending
from nash_env.system.memory import require_memory

#: Roughly the bytes for each period of each visit: once in the game, and again for each seed.
_GAME_BYTES = 200
_SEED_BYTES = 30


class RealNights:
    """A game of nights whose pool holds the visits of a site's history, to be played in order.

    The game has as many agents as the busiest replayed night has visits.

    Args:
        history: the site's stays, prices and base load.
        slope: how much each kW of the site's load adds to the price of a kWh.
        wear: the cost to a battery of the squared energy that it takes in a period.
    """

    def __init__(self, history: History, slope: float, wear: float) -> None:
        """Split the stays of a site's `history` at the edges of nights, and build a game of them.

        The game has an agent for each car of the busiest night. `slope` is what each kW of the
        site's load adds to the price of a kWh, and `wear` is a car's cost per kWh² in a period.
        """
        self._history = history
        stays = history.stays
        overlaps = stays.overlaps
        n_stays = len(stays.energy)
        quarter_nights, quarter_periods = history.nights_and_periods()
        overlap_nights = quarter_nights[overlaps.quarters]
        overlap_periods = quarter_periods[overlaps.quarters]

        # A visit is a pair (night, stay). Its key sorts by night, so visits are numbered in order.
        visit_keys, overlap_visits = np.unique(
            overlap_nights * n_stays + overlaps.intervals, return_inverse=True
        )
        #: Each overlap's visit and period, as an index into an array (visits, periods).
        self._overlap_cells = overlap_visits, overlap_periods
        #: The number of each night's first visit, followed by the number of all visits.
        self._first_visits = np.searchsorted(
            visit_keys // n_stays, np.arange(len(history.openings) + 1)
        )

        n_visits = len(visit_keys) + 1  # The last visit is an empty one, for agents with no car.
        n_periods = history.periods
        require_memory(_GAME_BYTES * n_visits * n_periods, f"Replaying {len(visit_keys):,} visits")
        #: The most kWh that each visit can take in each period.
        self._limits = np.zeros((n_visits, n_periods))
        np.add.at(self._limits, self._overlap_cells, stays.limits)
        energy = np.minimum(
            np.bincount(overlap_visits, stays.charge_evenly(), n_visits), self._limits.sum(1)
        )

        # Agents are told the spot prices. They are billed these plus the base load's effect.
        self._spot_prices = history.period_means(history.spot)
        self._billed_prices = self._spot_prices + slope * history.period_means(history.base_kw)

        n_agents = max(1, int(np.diff(self._first_visits)[history.is_covered].max()))
        crowding = slope * n_agents / (2 * history.period_hours)  # the charging game's C
        pool = ChargingGame(wear, crowding, np.zeros(n_periods), self._limits, energy)
        pool.name = "this site"
        self._game: Game = with_stays(pool, n_agents)
        if history.has_prices:
            covered_prices = self._spot_prices[history.is_covered]
            self._game = with_prices(self._game, covered_prices, announced=True)

    def play(
        self, sides: Sequence[Recipe], seeds: Sequence[int], report: Callable[[float], None]
    ) -> list[Floats]:
        """Let new learners play the nights in order, and return the energy that they charged.

        `sides` holds one learner's recipe, or two for a head-to-head. The learners learn as the
        nights go by, and `report` receives the share of the nights that is done. The result has an
        array for each of `seeds`, with the kWh of every part of a stay that falls in one quarter
        hour, in the order of the history's `stays.overlaps`.
        """
        require_memory(
            _SEED_BYTES * len(seeds) * self._limits.size, f"Replaying {len(seeds):,} seeds"
        )
        world = World([self._game] * len(seeds))
        generators = [make_generator(seed, EPISODES) for seed in seeds]
        charged = np.zeros((len(seeds), *self._limits.shape))  # kWh, (seeds, visits, periods)
        nights = np.flatnonzero(self._history.is_covered).tolist()

        with closing(populate(world, sides, seeds)) as population:
            for nights_done, night in enumerate(nights, 1):
                # The file does not say who drove, so tonight's visits go to agents at random.
                visits = np.array([rng.permutation(self._visits_of(night)) for rng in generators])
                profiles = self._play_night(world, population, night, visits)
                charged[np.arange(len(seeds))[:, None], visits] = profiles
                report(nights_done / len(nights))

        # Within a period, a car draws constant power for as long as it is plugged in.
        shares_of_period = divide_or_zero(
            self._history.stays.limits, self._limits[self._overlap_cells]
        )
        return [seed_kwh[self._overlap_cells] * shares_of_period for seed_kwh in charged]

    def _visits_of(self, night: int) -> Integers:
        """Return the numbers of the visits in the night with index `night`, padded to (agents,).

        A visit is the part of a stay that falls in one night. The padding is the number of the
        empty visit, which stands for no car.
        """
        empty_visit = len(self._limits) - 1
        visits = np.full(self._game.n_agents, empty_visit)
        first, end = self._first_visits[night : night + 2]
        visits[: end - first] = np.arange(first, end)
        return visits

    @np.errstate(all="ignore")  # Divergence is reported once, as an error.
    def _play_night(
        self, world: World, population: Population, night: int, visits: Integers
    ) -> Floats:
        """Play the night with this index, and return the kWh charged, as (seeds, agents, periods).

        `visits` (seeds, agents) numbers the visit, a stay's part in this night, that each agent
        plays. `world` supplies the dynamics, and is not stepped. The `population` of learners sees
        the spot prices but not the base load, and learns from its bills. Raises DivergenceError for
        an action that is not finite.
        """
        dynamics = world.dynamics
        periods = world.view.steps
        assert isinstance(dynamics, NightsDynamics)
        announced = np.tile(self._spot_prices[night], (world.copies, 1, 1))
        billed_prices = self._billed_prices[night, None, None]
        state = dynamics.start_night_with(visits)
        for period in range(periods):
            population.show_observations(dynamics.observe(state, announced, np.float64))
            actions = population.propose()
            if not np.isfinite(actions).all():
                date = self._history.openings[night]
                raise DivergenceError(
                    f"The learner diverged on the night from {date:%Y-%m-%d}: its actions are not "
                    "finite. Try smaller steps in its options, or another learner."
                )
            state, bills = dynamics.step(state, actions, billed_prices, None)
            is_last = period + 1 == periods
            population.advance(
                bills, Ending(world.all_copies, ~world.all_copies) if is_last else None
            )
        return dynamics.joint_action(state)
