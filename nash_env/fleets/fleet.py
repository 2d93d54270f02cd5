"""A game made from people's files, and what each way of charging does to its bill and its peak."""

from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from nash_env.equilibrium.solving import solve
from nash_env.errors import InputError
from nash_env.fleets.outcomes import ARRIVAL, LIMITED, Outcome, paying_more, ways_to_charge
from nash_env.fleets.pool import Pool
from nash_env.fleets.window import HOUR
from nash_env.games.base import Game
from nash_env.games.posted.season import Season
from nash_env.numerics.arrays import Floats

#: The mean of a maximum has no formula, so a pool's peaks come from this many drawn nights.
DRAWN_NIGHTS = 4000
_MEANS = ("actions", "load_kw", "peak_kw", "total_peak_kw", "bill", "cost", "spot_bill", "bills")


@dataclass(frozen=True, eq=False)
class Fleet:
    """A game, and where it came from.

    Attributes:
        game: One agent a stay, in order of arrival, or a game of nights; with its limit and its
            days, if any.
        times: The start of each period and the end of the last, (d + 1,).
        prices: The spot price per kWh, (d,).
        base_load_kw: The scaled base load, (d,).
        slope, wear, power: As `build_fleet` took them.
        currency: That of the prices, where their file names it.
        left_out: The number of valid stays that are not in the game, by reason.
        warnings: What was assumed in joining the files, and in reading those given as paths.
        window_game: The game at the window's own prices, to which all the rest belongs.
        limit_kw: The site's limit, or None.
        days: The `prices` and `base_load_kw` of each day of a season, (D, 2, d).
        pool: What a game of nights draws from, or None.
        file_loads_kw: Under two rules, the load (nights, d) of the file's own nights, no stay cut.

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
        """How many charge in a night, on average."""
        return self.pool.stays / self.pool.nights if self.pool else self.game.n_agents

    def outcomes(self, rules: bool = False) -> dict[str, Outcome]:
        """Those of "charge on arrival", the "equilibrium" and the "social optimum".

        With `rules`, also "spread evenly", and "cheapest hours" by the spot price. All these ignore
        any limit. With one, there is a "limited equilibrium" too.
        """
        return self._against_arrival(self._night(rules, DRAWN_NIGHTS, seed=0))

    def season_outcomes(self, rules: bool = False) -> dict[str, Outcome]:
        """The same as means over all the days, held out or not, and without their tolls."""
        if not (count := len(self.days)):
            raise InputError("This fleet has one day's prices. Build it with days=K.")
        means: dict[str, dict[str, Any]] = {}
        peaks: dict[str, list[Floats]] = {}
        file_peaks: dict[str, list[Any]] = {}
        for day, (spot, base) in enumerate(self.days):
            game = cast(Season, self.game).at(np.round(spot + self.slope * base, 12))
            fleet = replace(self, prices=spot, base_load_kw=base, window_game=game)
            found = fleet._night(rules, -(-DRAWN_NIGHTS // count), seed=day)
            for name, outcome in found.items():
                so_far = means.get(name, dict.fromkeys(_MEANS, 0.0))
                means[name] = {key: so_far[key] + getattr(outcome, key) / count for key in _MEANS}
                peaks.setdefault(name, []).append(outcome.peaks_kw)
                file_peaks.setdefault(name, []).append(outcome.file_peaks_kw)
        for name, last in found.items():
            found[name] = replace(
                last,
                **means[name],
                peaks_kw=np.concatenate(peaks[name]),
                file_peaks_kw=np.concatenate(file_peaks[name]) if self.pool else None,
                tolls=None,
            )
        return self._against_arrival(found)

    def _night(self, rules: bool, draws: int, seed: int) -> dict[str, Outcome]:
        ways = ways_to_charge(self.window_game.plain, self.prices, rules)
        found = {name: self._outcome(actions, draws, seed) for name, actions in ways.items()}
        for name, outcome in found.items() if self.pool else ():
            found[name] = replace(outcome, file_peaks_kw=self._file_peaks(name, outcome.actions))
        if self.limit_kw is not None:
            limited = solve(self.window_game)
            found[LIMITED] = replace(
                self._outcome(limited.actions, draws, seed),
                tolls=limited.tolls,
                tolls_unique=limited.tolls_unique,
            )
        return found

    def _file_peaks(self, name: str, actions: Floats) -> Floats:
        """Return the peak of each of the file's nights, with this day's base load."""
        assert self.pool is not None
        loads = self.file_loads_kw.get(name)
        if loads is None:
            loads = self.pool.by_night(actions) / ((self.times[1] - self.times[0]) / HOUR)
        return np.asarray((loads + self.base_load_kw).max(1))

    def _outcome(self, actions: Floats, draws: int, seed: int) -> Outcome:
        n, kw = self.game.n_agents, actions / ((self.times[1] - self.times[0]) / HOUR)
        load, chance = n * kw.mean(0), n / len(kw)
        loads, met = load[None], load
        if self.pool:
            # One seed, so that every way of charging meets the same nights.
            rng, loads = np.random.default_rng(seed), np.zeros((draws, len(load)))
            for _ in range(n):
                loads += kw[rng.integers(len(kw), size=draws)]
            met = kw + (n - 1) * kw.mean(0)  # a stay's own load, and the others' mean
        bills = (actions * (self.prices + self.slope * (met + self.base_load_kw))).sum(1)
        peaks = (loads + self.base_load_kw).max(1)
        return Outcome(
            actions,
            load,
            peak_kw=float(loads.max(1).mean()),
            total_peak_kw=float(peaks.mean()),
            bill=float(chance * bills.sum()),
            cost=float(chance * (bills.sum() + self.wear * (actions**2).sum())),
            tolls=None,
            tolls_unique=True,
            spot_bill=float(chance * actions.sum(0) @ self.prices),
            bills=bills,
            paying_more=0.0,
            peaks_kw=peaks,
        )

    def _against_arrival(self, found: dict[str, Outcome]) -> dict[str, Outcome]:
        today = found[ARRIVAL].bills
        chance = self.game.n_agents / len(today)
        return {
            name: replace(outcome, paying_more=chance * paying_more(outcome.bills, today))
            for name, outcome in found.items()
        }
