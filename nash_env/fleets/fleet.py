"""`Fleet`: a game made from a site's files, with the bill and peak of each way of charging."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from nash_env.equilibrium.solving import solve
from nash_env.errors import InputError
from nash_env.fleets.outcomes import ARRIVAL, LIMITED, Outcome, compute_profiles, count_higher_bills
from nash_env.fleets.pool import Pool
from nash_env.fleets.window import HOUR
from nash_env.games.base import Game
from nash_env.games.posted.season import Season
from nash_env.numerics.arrays import Floats

#: A pool's mean peak has no closed form, so it is estimated from this many randomly drawn nights.
DRAWN_NIGHTS = 4000
#: The fields of an Outcome that are averaged over the days of a season.
_AVERAGED_FIELDS = (
    "actions", "load_kw", "peak_kw", "total_peak_kw", "bill", "cost", "spot_bill", "bills",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Fleet:
    """The game that `build_fleet` made, with the data that it was made from.

    Attributes:
        game: A game with an agent for each stay, in order of arrival, or a game of nights. It has
            the limit and the days, if there are any.
        times: The start of each period and the end of the last, (d + 1,).
        prices: The spot price per kWh, (d,).
        base_load_kw: The scaled base load, (d,).
        slope, wear, power: As `build_fleet` took them.
        currency: The currency of the prices, or None if their file names none.
        left_out: The number of valid stays that are not in the game, by reason.
        warnings: What was assumed in joining the files, and in reading those given as paths.
        window_game: The game at the window's own prices, which `times`, `prices`, `base_load_kw`
            and `outcomes` describe. It differs from `game` only in a season.
        limit_kw: The site's limit, or None.
        days: The `prices` and `base_load_kw` of each day of a season, (D, 2, d).
        pool: The stays from which a game of nights draws, or None.
        file_loads_kw: The cars' load (nights, d) on the file's own nights if no stay is cut at the
            window's edge, under "charge on arrival" and "spread evenly".

    >>> import tempfile
    >>> from nash_env import fleets
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fleets.build_fleet(*fleets.write_sample(folder)).game.n_agents
    12
    """

    game: Game
    times: pd.DatetimeIndex
    prices: Floats
    base_load_kw: Floats
    slope: float
    currency: str | None
    left_out: dict[str, int]
    warnings: list[str]
    window_game: Game
    limit_kw: float | None
    wear: float
    power: float
    days: Floats = field(repr=False)
    pool: Pool | None = field(repr=False)
    file_loads_kw: dict[str, Floats] = field(repr=False)

    @property
    def cars(self) -> float:
        """The mean number of cars that charge in a night."""
        return self.pool.stays / self.pool.nights if self.pool else self.game.n_agents

    def outcomes(self, rules: bool = False) -> dict[str, Outcome]:
        """Return the outcomes of "charge on arrival", the "equilibrium" and the "social optimum".

        Each holds the loads, peaks and bills of a night, under that name. With `rules`, there are
        also "spread evenly", and "cheapest hours" by the spot price. All of these ignore any limit.
        If the fleet has a limit, there is a "limited equilibrium" too.
        """
        return self._with_paying_more(self._night_outcomes(rules, DRAWN_NIGHTS, seed=0))

    def season_outcomes(self, rules: bool = False) -> dict[str, Outcome]:
        """Return each way of charging's outcome, by name, as a mean over the days and test days.

        The ways are those of `outcomes`: "charge on arrival", "equilibrium", "social optimum",
        under a limit "limited equilibrium", and with `rules` "spread evenly" and "cheapest hours".
        The outcomes have no tolls. Raise InputError if the fleet was built without `days`.
        """
        n_days = len(self.days)
        if not n_days:
            raise InputError("This fleet has one day's prices. Build it with days=K.")
        draws_per_day = math.ceil(DRAWN_NIGHTS / n_days)

        means: dict[str, dict[str, Any]] = {}
        peaks: dict[str, list[Floats]] = {}
        file_peaks: dict[str, list[Any]] = {}
        for day, (spot, base_kw) in enumerate(self.days):
            game = cast(Season, self.game).at(np.round(spot + self.slope * base_kw, 12))
            fleet = replace(self, prices=spot, base_load_kw=base_kw, window_game=game)
            day_outcomes = fleet._night_outcomes(rules, draws_per_day, seed=day)
            for name, outcome in day_outcomes.items():
                sums = means.get(name, dict.fromkeys(_AVERAGED_FIELDS, 0.0))
                means[name] = {
                    key: sums[key] + getattr(outcome, key) / n_days for key in _AVERAGED_FIELDS
                }
                peaks.setdefault(name, []).append(outcome.peaks_kw)
                file_peaks.setdefault(name, []).append(outcome.file_peaks_kw)

        mean_outcomes = {
            name: replace(
                last_day_outcome,
                **means[name],
                peaks_kw=np.concatenate(peaks[name]),
                file_peaks_kw=np.concatenate(file_peaks[name]) if self.pool else None,
                tolls=None,
            )
            for name, last_day_outcome in day_outcomes.items()
        }
        return self._with_paying_more(mean_outcomes)

    @property
    def _period_hours(self) -> float:
        """The length of one period, in hours."""
        return (self.times[1] - self.times[0]) / HOUR

    def _night_outcomes(self, include_rules: bool, n_draws: int, seed: int) -> dict[str, Outcome]:
        """Return the outcome of each way of charging, by name, at the prices of one window.

        The ways are charging on arrival, the equilibrium and the social optimum of `window_game`,
        and under a limit its limited equilibrium. `include_rules` adds charging evenly and in the
        cheapest hours. In a game of nights, the peaks are estimated from `n_draws` random nights,
        which are drawn from `seed`. Each outcome's `paying_more` is left at 0.
        """
        profiles = compute_profiles(self.window_game.plain, self.prices, include_rules)
        outcomes = {
            name: self._compute_outcome(actions, n_draws, seed)
            for name, actions in profiles.items()
        }
        if self.pool:
            for name, outcome in outcomes.items():
                file_peaks = self._file_peaks(name, outcome.actions)
                outcomes[name] = replace(outcome, file_peaks_kw=file_peaks)
        if self.limit_kw is not None:
            solution = solve(self.window_game)
            outcomes[LIMITED] = replace(
                self._compute_outcome(solution.actions, n_draws, seed),
                tolls=solution.tolls,
                tolls_unique=solution.tolls_unique,
            )
        return outcomes

    def _file_peaks(self, name: str, actions: Floats) -> Floats:
        """Return the peak kW, base load included, of each real night under one way of charging.

        The way is called `name`, and has the profiles `actions` for the pool's stays, in kWh,
        (stays, periods). Where `file_loads_kw` has the load of uncut stays under that name, it is
        used instead. The result is (nights,). The fleet must have a pool.
        """
        assert self.pool is not None
        loads = self.file_loads_kw.get(name)
        if loads is None:
            loads = self.pool.sum_by_night(actions) / self._period_hours
        return np.asarray((loads + self.base_load_kw).max(1))

    def _compute_outcome(self, actions: Floats, n_draws: int, seed: int) -> Outcome:
        """Return the loads, peaks and bills of the profiles `actions`, in kWh, (stays, periods).

        In a game of nights they are expected values, and the peaks are estimated from `n_draws`
        random nights, drawn from `seed`. The outcome has no tolls, and `paying_more` is left at 0.
        """
        n_agents = self.game.n_agents
        stay_kw = actions / self._period_hours
        mean_load = n_agents * stay_kw.mean(0)
        # How often each stay is expected to occur in a night, which is 1 without a pool.
        frequency = n_agents / len(stay_kw)

        if self.pool:
            # Every way of charging gets the same seed, and so is compared on the same nights.
            rng = np.random.default_rng(seed)
            nightly_loads = np.zeros((n_draws, len(mean_load)))
            for _ in range(n_agents):
                nightly_loads += stay_kw[rng.integers(len(stay_kw), size=n_draws)]
            # A stay's price depends on its own load, and on the mean load of the other agents.
            priced_load = stay_kw + (n_agents - 1) * stay_kw.mean(0)
        else:
            nightly_loads = mean_load[None]
            priced_load = mean_load

        bills = (actions * (self.prices + self.slope * (priced_load + self.base_load_kw))).sum(1)
        peaks = (nightly_loads + self.base_load_kw).max(1)
        return Outcome(
            actions,
            mean_load,
            peak_kw=float(nightly_loads.max(1).mean()),
            total_peak_kw=float(peaks.mean()),
            bill=float(frequency * bills.sum()),
            cost=float(frequency * (bills.sum() + self.wear * (actions**2).sum())),
            tolls=None,
            tolls_unique=True,
            spot_bill=float(frequency * actions.sum(0) @ self.prices),
            bills=bills,
            paying_more=0.0,
            peaks_kw=peaks,
        )

    def _with_paying_more(self, outcomes: dict[str, Outcome]) -> dict[str, Outcome]:
        """Return copies of `outcomes` with `paying_more` filled in.

        That is the number of drivers in a night who pay more than if all charged on arrival.
        `outcomes` are by the name of the way of charging, and must include "charge on arrival".
        """
        arrival_bills = outcomes[ARRIVAL].bills
        frequency = self.game.n_agents / len(arrival_bills)
        return {
            name: replace(
                outcome, paying_more=frequency * count_higher_bills(outcome.bills, arrival_bills)
            )
            for name, outcome in outcomes.items()
        }
