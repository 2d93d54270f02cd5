"""A charging game from records, prices and a base load."""

import datetime as dt
from typing import cast

import numpy as np
import pandas as pd

from nash_env.errors import InputError
from nash_env.fleets.cars import cars_in
from nash_env.fleets.clock import plausible_stays
from nash_env.fleets.days import consecutive
from nash_env.fleets.edge import edge_warnings, real_loads
from nash_env.fleets.fleet import Fleet
from nash_env.fleets.pool import pool_of
from nash_env.fleets.posting import Posting
from nash_env.fleets.site import check_amounts, check_period, price_doubts, read_site
from nash_env.fleets.window import Window
from nash_env.fleets.window_start import busiest_noon, given_start
from nash_env.games.charging import ChargingGame
from nash_env.games.posted.season import Season
from nash_env.nights.game import NO_LIMITS
from nash_env.nights.stays import with_stays
from nash_env.numerics.arrays import Floats
from nash_env.readers.columns.energy import MAX_ENERGY_KWH
from nash_env.readers.records import Records
from nash_env.readers.series import Series
from nash_env.system.storage import PathLike

MAX_HOURS = 168


def build_fleet(
    records: PathLike | Records,
    prices: PathLike | Series | None = None,
    base_load: PathLike | Series | None = None,
    *,
    start: str | dt.datetime | None = None,
    hours: float = 24,
    period: int = 60,
    timezone: str | None = None,
    power: float = 7.2,
    slope: float = 0.0005,
    wear: float = 0.001,
    base_load_scale: float = 1.0,
    clip: bool = False,
    max_energy: float = MAX_ENERGY_KWH,
    max_skipped: float = 0.2,
    days: int | None = None,
    rounds_per_day: int | None = None,
    announce: bool = False,
    test_days: int = 0,
    limit: float | None = None,
    nights: bool = False,
) -> Fleet:
    """The game that the cars of one window play, or with `nights`, cars drawn anew each night.

    A kWh costs the spot price plus `slope` for each kW of fleet and base load, and a car that takes
    a kWh in a period also pays `wear`·a². In the paper's terms Q = wear,
    C = slope·N/(2·period_hours) and c = (spot + slope·base load)/2.

    Args:
        records, prices, base_load: Paths, or what `read_records`, `read_prices` and `read_load`
            return. Without prices, the spot price is zero. A base load is power, or energy a step.
            Both series are averaged over each period.
        start: The window's start, in ISO 8601; a date alone means its noon. By default, the noon
            with the most stays among those that the series span.
        hours: The window's length, in elapsed time even over a clock change.
        period: 15, 30 or 60 minutes.
        timezone: The local zone, such as "Europe/Oslo".
        power: A charger's kW. A stay whose mean power is higher keeps that. A car's limit in a
            period is its power times its time plugged in, rounded up to 0.0001 kWh.
        base_load_scale: Multiplies the base load.
        clip: Keep the stays that cross the window's edge. A car has charged at full power until
            the window opens, and is left out if that filled it. One that leaves after the close
            needs the rest in proportion to its time inside.
        max_energy: Stays of more kWh are left out as implausible.
        max_skipped: The share of a file's rows that may be skipped as not valid.
        days: Make a season: these cars under so many consecutive days' prices and base load.
        rounds_per_day: By default 1,000, or 1 if the prices are announced.
        announce: Whether each day's price is the cars' observation.
        test_days: How many of the last days are never played, and only scored.
        limit: The most kW that the cars and the base load may draw together.
        nights: Make a game of nights from all the stays. The window opens at the same time every
            day, and `start` names only that time and the day of the prices. A stay that runs past
            the window's end keeps the energy that fits.

    >>> import tempfile
    >>> from nash_env import fleets
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     records, prices, base_load = fleets.write_sample(folder)
    ...     build_fleet(records, prices, period=30).game.dimension
    48
    """
    check_amounts(hours=hours, power=power, max_energy=max_energy, above_zero=True)
    check_amounts(slope=slope, wear=wear, base_load_scale=base_load_scale, above_zero=False)
    periods = _count_periods(hours, period)
    if not (slope or wear):
        raise InputError("With --slope 0 and --wear 0 there is no single equilibrium. Raise one.")
    if nights and limit is not None:
        raise InputError(f"{NO_LIMITS} Drop --limit or --nights.")
    if nights and hours > 24:
        raise InputError("With --nights the window opens every day, so --hours must be at most 24.")
    posting = Posting(days, rounds_per_day, announce, test_days, limit)
    if days is not None and prices is None and base_load is None:
        raise InputError("--days needs prices that change. Give them with --prices.")
    site = read_site(records, prices, base_load, timezone, max_skipped)
    series, intervals, zone, warnings = site.series, site.intervals, site.zone, site.warnings
    stays, left_out = plausible_stays(site.records, zone, max_energy)

    if start is None:
        opening = busiest_noon(stays, hours, clip, power, series, intervals, warnings)
    else:
        opening = given_start(start, zone)
    window = Window(opening, periods, period / 60)
    if pool := pool_of(stays, window, power, clip, left_out, warnings) if nights else None:
        upper, energy, agents = pool.upper, pool.energy, pool.agents
    else:
        upper, energy = cars_in(stays, window, power, clip, left_out, warnings)
        agents = len(energy)

    nights_played = pool.openings if pool else pd.DatetimeIndex([opening])
    file_loads = real_loads(stays, nights_played, window, power)
    warnings += edge_warnings(file_loads, upper, energy, pool, window)

    def spot_and_base(day: Window) -> tuple[Floats, Floats]:
        means = {role: day.means(intervals[role], series[role].name, role) for role in series}
        nothing = np.zeros(periods)
        return means.get("price", nothing), base_load_scale * means.get("load", nothing)

    spot, base = spot_and_base(window)
    currency = site.currency
    warnings += price_doubts(spot if "price" in series else None, slope * base, currency)

    shown = opening if site.names_its_zone else opening.tz_localize(None)
    by_day = np.zeros((0, 2, periods))
    bases = base[None]
    if days is not None:
        each_day = consecutive(window, days, intervals, warnings)
        by_day = np.array([spot_and_base(day) for day in each_day])
        bases = by_day[:, 1]
    cars = ChargingGame(
        Q=wear,
        C=float(f"{slope * agents / (2 * window.period_hours):.12g}"),
        c=np.round((spot + slope * base) / 2, 12),
        upper=upper,
        energy=energy,
        start=shown.isoformat(timespec="seconds" if shown.second else "minutes"),
        period_hours=window.period_hours,
        base_load=np.round(bases * window.period_hours, 12) if "load" in series else None,
    )
    if days is None:
        game = posting.limited(cars, base)
    else:
        game = posting.season(cars, by_day[:, 0] + slope * bases, bases, warnings)
    if pool:
        game = with_stays(game, agents)
    window_game = game
    if days is not None:
        own_day = each_day.index(window) if window in each_day else 0
        window_game = cast(Season, game).at(2 * cars.c).with_base_load_of(own_day)
    return Fleet(
        game,
        pd.date_range(opening, periods=periods + 1, freq=f"{period}min"),
        spot,
        base,
        slope,
        currency,
        {reason: count for reason, count in left_out.items() if count},
        warnings,
        window_game=window_game,
        limit_kw=limit,
        wear=wear,
        power=power,
        days=by_day,
        pool=pool,
        file_loads_kw=file_loads,
    )


def _count_periods(hours: float, period: int) -> int:
    check_period(period)
    if hours > MAX_HOURS or hours * 60 % period:
        raise InputError(
            f"--hours must be a whole number of {period}-minute periods, and at most {MAX_HOURS}; "
            f"{hours:g} is not."
        )
    return round(hours * 60 / period)
