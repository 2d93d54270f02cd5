"""A charging game from records, prices and a base load."""

import datetime as dt
from typing import cast

import numpy as np
import pandas as pd

from nash_env.errors import InputError
from nash_env.fleets.cars import select_cars
from nash_env.fleets.clock import select_plausible_stays
from nash_env.fleets.days import repeat_window_daily
from nash_env.fleets.edge import compute_uncut_loads, edge_warnings
from nash_env.fleets.fleet import Fleet
from nash_env.fleets.pool import build_pool
from nash_env.fleets.posting import SeasonAndLimit
from nash_env.fleets.site import Site, check_amounts, check_period, price_warnings, read_site
from nash_env.fleets.window import Window
from nash_env.fleets.window_start import find_busiest_noon, parse_start
from nash_env.games.charging import ChargingGame
from nash_env.games.posted.season import Season
from nash_env.nights.game import NO_LIMITS
from nash_env.nights.stays import with_stays
from nash_env.numerics.arrays import Floats
from nash_env.readers.columns.energy import MAX_ENERGY_KWH
from nash_env.readers.records import Records
from nash_env.readers.series import Series
from nash_env.system.storage import PathLike

#: The longest window, which is a week.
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
    """Build the game of one window's cars, or with `nights`, of cars drawn anew each night.

    The window is the span of time that the game covers, and a stay is one car's time plugged in.
    The `Fleet` holds the game, its data and any warnings. A kWh costs the spot price plus `slope`
    for each kW of fleet and base load. A car that takes x kWh in a period also pays `wear`·x². In
    the paper's terms Q = wear, C = slope·N/(2·period_hours) and c = (spot + slope·base load)/2.

    Args:
        records, prices, base_load: Paths, or what `read_records`, `read_prices` and `read_load`
            return. Without prices, the spot price is zero. A base load is power, or energy per
            step. Both series are averaged over each period.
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
        days: Make a season: these cars under this many consecutive days' prices and base load.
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
    options = SeasonAndLimit(days, rounds_per_day, announce, test_days, limit)
    if days is not None and prices is None and base_load is None:
        raise InputError("--days needs prices that change. Give them with --prices.")

    # Read the files, and choose the window.
    site = read_site(records, prices, base_load, timezone, max_skipped)
    warnings = site.warnings
    stays, left_out = select_plausible_stays(site.records, site.zone, max_energy)
    if start is None:
        opening = find_busiest_noon(
            stays, hours, clip, power, site.series, site.intervals, warnings
        )
    else:
        opening = parse_start(start, site.zone)
    window = Window(opening, periods, period / 60)

    # Turn the stays into charging limits and energies.
    if nights:
        pool = build_pool(stays, window, power, clip, left_out, warnings)
        upper = pool.upper
        energy = pool.energy
        n_agents = pool.agents
        openings = pool.openings
    else:
        pool = None
        upper, energy = select_cars(stays, window, power, clip, left_out, warnings)
        n_agents = len(energy)
        openings = pd.DatetimeIndex([opening])
    uncut_loads = compute_uncut_loads(stays, openings, window, power)
    warnings += edge_warnings(uncut_loads, upper, energy, pool, window)

    # Average the prices and the base load over each period, in the window and on any other days.
    spot, base_kw = _spot_and_base_load(site, window, base_load_scale)
    currency = site.currency
    warnings += price_warnings(spot if "price" in site.series else None, slope * base_kw, currency)
    if days is None:
        day_windows = []
        daily_series = np.zeros((0, 2, periods))
        daily_base_kw = base_kw[None]
    else:
        day_windows = repeat_window_daily(window, days, site.intervals, warnings)
        daily_series = np.array(
            [_spot_and_base_load(site, day, base_load_scale) for day in day_windows]
        )
        daily_base_kw = daily_series[:, 1]

    # Build the charging game, and add any limit, season and nights to it.
    base_kwh = np.round(daily_base_kw * window.period_hours, 12) if "load" in site.series else None
    charging_game = ChargingGame(
        Q=wear,
        C=float(f"{slope * n_agents / (2 * window.period_hours):.12g}"),
        c=np.round((spot + slope * base_kw) / 2, 12),
        upper=upper,
        energy=energy,
        start=_format_start(opening, with_offset=site.is_zone_explicit),
        period_hours=window.period_hours,
        base_load=base_kwh,
    )
    if days is None:
        game = options.add_limit(charging_game, base_kw)
    else:
        daily_prices = daily_series[:, 0] + slope * daily_base_kw
        game = options.build_season(charging_game, daily_prices, daily_base_kw, warnings)
    if pool:
        game = with_stays(game, n_agents)

    window_game = game
    if days is not None:
        window_day = day_windows.index(window) if window in day_windows else 0
        window_game = cast(Season, game).at(2 * charging_game.c).with_base_load_of(window_day)
    return Fleet(
        game=game,
        times=pd.date_range(opening, periods=periods + 1, freq=f"{period}min"),
        prices=spot,
        base_load_kw=base_kw,
        slope=slope,
        currency=currency,
        left_out={reason: count for reason, count in left_out.items() if count},
        warnings=warnings,
        window_game=window_game,
        limit_kw=limit,
        wear=wear,
        power=power,
        days=daily_series,
        pool=pool,
        file_loads_kw=uncut_loads,
    )


def _spot_and_base_load(
    site: Site, window: Window, base_load_scale: float
) -> tuple[Floats, Floats]:
    """Return the site's mean price per kWh and scaled base load in kW, in each period of `window`.

    Both have shape (periods,), and the load is multiplied by `base_load_scale`. A series that the
    site does not have is zero. Raise InputError if a series has a gap or an overlap in `window`.
    """
    means = {
        role: window.period_means(site.intervals[role], series.name, role)
        for role, series in site.series.items()
    }
    zeros = np.zeros(window.periods)
    return means.get("price", zeros), base_load_scale * means.get("load", zeros)


def _format_start(opening: pd.Timestamp, with_offset: bool) -> str:
    """Return `opening` as ISO 8601 text, with its UTC offset only if `with_offset` is set."""
    time = opening if with_offset else opening.tz_localize(None)
    return time.isoformat(timespec="seconds" if time.second else "minutes")


def _count_periods(hours: float, period: int) -> int:
    """Return the number of periods of `period` minutes in a window of `hours`.

    Raise InputError unless `period` is 15, 30 or 60, and `hours` is a whole number of periods and
    at most 168.
    """
    check_period(period)
    if hours > MAX_HOURS or hours * 60 % period:
        raise InputError(
            f"--hours must be a whole number of {period}-minute periods, and at most {MAX_HOURS}; "
            f"{hours:g} is not."
        )
    return round(hours * 60 / period)
