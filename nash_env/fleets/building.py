"""A charging game from records, prices and a base load."""

import datetime as dt
import math
from collections.abc import Callable
from typing import cast

import numpy as np
import pandas as pd

from nash_env.errors import InputError
from nash_env.fleets.cars import cars_in
from nash_env.fleets.clock import in_model_units, on_clock, plausible_stays, shared_zone
from nash_env.fleets.days import consecutive
from nash_env.fleets.fleet import Fleet
from nash_env.fleets.pool import pool_of
from nash_env.fleets.posting import Posting
from nash_env.fleets.window import Window
from nash_env.fleets.window_start import busiest_noon, given_start
from nash_env.games.charging import ChargingGame
from nash_env.games.posted.season import Season
from nash_env.nights.game import NO_LIMITS
from nash_env.nights.stays import with_stays
from nash_env.numerics.arrays import Floats, as_amount
from nash_env.readers import reader
from nash_env.readers.account import Account, File
from nash_env.readers.cells import units, zones
from nash_env.readers.columns.energy import MAX_ENERGY_KWH
from nash_env.readers.hints import Hints
from nash_env.readers.records import Records
from nash_env.readers.series import Series
from nash_env.system.storage import PathLike

MAX_HOURS = 168
_LARGEST = 1e12
_FEW_ROWS = 2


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
    _check(hours=hours, power=power, max_energy=max_energy, above_zero=True)
    _check(slope=slope, wear=wear, base_load_scale=base_load_scale, above_zero=False)
    if as_amount(max_skipped, "--max-skipped", positive=False) > 1:
        raise InputError(f"--max-skipped must be a share from 0 to 1, not {max_skipped!r}.")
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
    hints = Hints(timezone=timezone)
    warnings: list[str] = []

    def read(source: PathLike, reader: Callable[[PathLike, Hints], File]) -> File:
        # The caller never holds this file, so its warnings would otherwise go unseen.
        found = reader(source, hints)
        warnings.extend(f"{found.name}: {warning}" for warning in found.warnings)
        return found

    if not isinstance(records, Records):
        records = read(records, reader.read_records)
    series = {
        role: source if isinstance(source, Series) else read(source, reader)
        for role, source, reader in (
            ("price", prices, reader.read_prices),
            ("load", base_load, reader.read_load),
        )
        if source is not None
    }
    _check_skipped(records, len(records.stays), max_skipped)
    for role, one in series.items():
        _check_one_value_a_time(one, role)
        _check_skipped(one, len(one.intervals), max_skipped)
    own_zone = zones.given_zone(timezone) or records.stays["start"].dt.tz
    zone = shared_zone(own_zone, records, list(series.values()), bool(timezone), warnings)
    intervals = {role: in_model_units(one, role, zone) for role, one in series.items()}
    stays, left_out = plausible_stays(records, zone, max_energy)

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

    def spot_and_base(day: Window) -> tuple[Floats, Floats]:
        means = {role: day.means(intervals[role], series[role].name, role) for role in series}
        nothing = np.zeros(periods)
        return means.get("price", nothing), base_load_scale * means.get("load", nothing)

    spot, base = spot_and_base(window)
    currency = units.currency(series["price"].unit or "") if "price" in series else None
    warnings += _doubts(spot if "price" in series else None, slope * base, currency)

    shown = opening if own_zone else opening.tz_localize(None)
    cars = ChargingGame(
        Q=wear,
        C=float(f"{slope * agents / (2 * window.period_hours):.12g}"),
        c=np.round((spot + slope * base) / 2, 12),
        upper=upper,
        energy=energy,
        start=shown.isoformat(timespec="seconds" if shown.second else "minutes"),
        period_hours=window.period_hours,
    )
    by_day = np.zeros((0, 2, periods))
    if days is None:
        game = posting.limited(cars, base)
    else:
        each_day = consecutive(window, days, intervals, warnings)
        by_day = np.array([spot_and_base(day) for day in each_day])
        spots, bases = by_day.swapaxes(0, 1)
        game = posting.season(cars, spots + slope * bases, bases, warnings)
    if pool:
        game = with_stays(game, agents)
    return Fleet(
        game,
        pd.date_range(opening, periods=periods + 1, freq=f"{period}min"),
        spot,
        base,
        slope,
        currency,
        {reason: count for reason, count in left_out.items() if count},
        warnings,
        window_game=game if days is None else cast(Season, game).at(2 * cars.c),
        limit_kw=limit,
        wear=wear,
        power=power,
        days=by_day,
        pool=pool,
    )


def _check(*, above_zero: bool, **values: object) -> None:
    for name, value in values.items():
        flag = f"--{name.replace('_', '-')}"
        if as_amount(value, flag, positive=above_zero) >= _LARGEST:
            raise InputError(f"{flag} must be below {_LARGEST:g}, not {value!r}.")


def _check_skipped(file: Account, valid: int, max_skipped: float) -> None:
    """Where many rows make no sense, the rest were probably misread too."""
    # Rows that were passed over are not in `skipped_rows`. A blank value, as for an hour yet to
    # come, is a gap, which matters only inside the window.
    faults = {reason: rows for reason, rows in file.skipped_rows.items() if reason != "no value"}
    skipped = sum(file.skipped[reason] for reason in faults)
    if skipped > max(_FEW_ROWS, max_skipped * (skipped + valid)):
        causes = "; ".join(f"{reason}: {rows}" for reason, rows in faults.items())
        raise InputError(
            f"{file.name}: {skipped:,} of {skipped + valid:,} rows were skipped ({causes}), so it "
            "may be misread. Check its columns with nash-env inspect. To go on without those "
            f"rows, set --max-skipped {math.ceil(100 * skipped / (skipped + valid)) / 100:g}."
        )


def _check_one_value_a_time(series: Series, role: str) -> None:
    """A few doubled times matter only inside the window, but many mean several series in one."""
    starts = on_clock(pd.DatetimeIndex(series.intervals["start"]), series.implied_zone)
    times = starts.nunique()
    if len(starts) - times > max(_FEW_ROWS, 0.2 * times):
        raise InputError(
            f"{series.name}: it has several rows for one time, {len(starts):,} values for "
            f"{times:,} times. If they are for different areas or meters, keep one with "
            f"--{role}-option where=COLUMN=VALUE. If a column has the time of day, set "
            f"--{role}-option start-column=DATE+TIME."
        )


def _count_periods(hours: float, period: int) -> int:
    if period not in (15, 30, 60):
        raise InputError(f"--period must be 15, 30 or 60 minutes, not {period!r}.")
    if hours > MAX_HOURS or hours * 60 % period:
        raise InputError(
            f"--hours must be a whole number of {period}-minute periods, and at most {MAX_HOURS}; "
            f"{hours:g} is not."
        )
    return round(hours * 60 / period)


def _doubts(spot: Floats | None, markup: Floats, currency: str | None) -> list[str]:
    """What is odd about the price of a kWh: its spot part, and the base load's `markup`."""
    doubts = []
    dear = 50 if currency in units.KRONER else 5
    if spot is None:
        doubts.append("Without --prices the spot price is zero, and only the load sets the price.")
    elif np.median(np.abs(spot)) > dear or 0 < np.abs(spot).max() < 1e-3:
        doubts.append(
            f"A kWh typically costs {np.median(spot):g}, which is implausible. Check --price-unit."
        )
    if currency not in (None, "EUR"):
        doubts.append(f"--slope and --wear are taken in {currency}; their defaults suit euros.")
    if markup.max() > dear / 5:
        doubts.append(
            f"The base load adds up to {markup.max():,g} to the price of a kWh, which is "
            "implausible. Scale it to the site with --base-load-scale, or check --load-unit."
        )
    return doubts
