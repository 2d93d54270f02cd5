"""A site's own nights in their real order, each with its real stays, prices and base load."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nash_env.errors import InputError
from nash_env.fleets.clock import on_clock, plausible_stays
from nash_env.fleets.pool import long_breaks
from nash_env.fleets.quarters import QUARTER_HOURS, Overlaps, Stays, quarters_since
from nash_env.fleets.site import Site, check_amounts, check_period, price_doubts
from nash_env.fleets.window import HOUR
from nash_env.numerics.arrays import Flags, Floats, Integers, abridged, ratio
from nash_env.readers.account import name_rows
from nash_env.readers.cells.zones import localize
from nash_env.system.memory import require_memory

_DAY = pd.Timedelta(days=1)
#: Hours, or a share of a power, that are put down to rounding.
_ROUNDING = 1e-6
#: About what each quarter hour from the first night to the last takes.
_QUARTER_BYTES = 200
#: A time of day is busy if even charging then draws over this share of its usual most.
_BUSY_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class History:
    """M nights that follow each other with no gap, as Q quarter hours of elapsed time.

    Attributes:
        openings: when each night begins, (M,). Where the clocks change, one has 23 or 25 hours.
        first_quarters: the number of each night's first quarter hour, and Q, (M + 1,).
        period_quarters: how many quarter hours make a period of the bill.
        spot, base_kw: each quarter hour's price per kWh and base load, (Q,). The mean of the known
            ones stands in where a file has none.
        has_prices: whether a file of prices was given.
        is_covered: whether the files hold all that is needed to replay each night, (M,).
        warnings: what was assumed or left out.
    """

    stays: Stays
    openings: pd.DatetimeIndex
    first_quarters: Integers
    period_quarters: int
    spot: Floats
    base_kw: Floats
    has_prices: bool
    is_covered: Flags
    currency: str | None
    warnings: list[str]

    @property
    def period_hours(self) -> float:
        return self.period_quarters * QUARTER_HOURS

    @property
    def periods(self) -> int:
        """The periods of the longest night."""
        return -(-int(np.diff(self.first_quarters).max()) // self.period_quarters)

    def nights_and_periods(self) -> tuple[Integers, Integers]:
        """Return each quarter hour's night, and its period within that night, each (Q,)."""
        nights = np.arange(len(self.openings)).repeat(np.diff(self.first_quarters))
        since_opening = np.arange(len(nights)) - self.first_quarters[nights]
        return nights, since_opening // self.period_quarters

    def charged_by(self, rule: str) -> Floats:
        """Return the kWh of each of the stays' overlaps under "arrival", "flat" or "cheapest"."""
        if rule == "cheapest":
            return self.stays.cheapest(self.spot, self.is_covered[self.nights_and_periods()[0]])
        return self.stays.on_arrival() if rule == "arrival" else self.stays.evenly()

    def edge_warnings(self) -> list[str]:
        """Warn if the edge of a night, where a learner's stays are split, falls at a busy time."""
        energy = self.stays.overlaps.by_quarter(self.stays.evenly(), len(self.spot))
        usual = self.period_means(energy)[:, : 96 // self.period_quarters].mean(0)
        at_edge = min(usual[0], usual[-1])
        if at_edge <= max(_BUSY_SHARE * usual.max(), 2 * usual.min()):
            return []
        quietest = self.openings[0] + usual.argmin() * self.period_hours * HOUR
        return [
            f"Many cars are plugged in at {self.openings[0]:%H:%M}, where one night ends. A "
            "learner cannot move energy across that edge, which can raise its bill and its peak. "
            f"Try --start {quietest:%H:%M}, when the fewest are."
        ]

    def period_means(self, values: Floats) -> Floats:
        """Return the means (M, d) of `values` (Q,). A short night's last value fills it up."""
        sums, counts = np.zeros((2, len(self.openings), self.periods))
        places = self.nights_and_periods()
        np.add.at(sums, places, values)
        np.add.at(counts, places, 1)
        return np.where(counts > 0, ratio(sums, counts), values[self.first_quarters[1:] - 1, None])

    def nightly_figures(
        self, taken: Floats, slope: float, connection: float | None
    ) -> pd.DataFrame:
        """Return a row for each covered night, if the stays' overlaps have `taken` these kWh.

        A kWh costs the spot price, plus `slope` for each kW of the site's mean load in its period.
        """
        energy = self.stays.overlaps.by_quarter(taken, len(self.spot))
        load_kw = energy / QUARTER_HOURS + self.base_kw
        prices = self.spot + slope * self.period_means(load_kw)[self.nights_and_periods()]
        over = np.maximum(load_kw - (np.nan if connection is None else connection), 0.0)
        starts = self.first_quarters[:-1]
        columns = {
            "night": self.openings.tz_localize(None).normalize(),
            "energy_kwh": np.add.reduceat(energy, starts),
            "spot_bill": np.add.reduceat(energy * self.spot, starts),
            "bill": np.add.reduceat(energy * prices, starts),
            # Rounded, so that ten chargers of 7.2 kW do not exceed 72 kW.
            "peak_kw": np.maximum.reduceat(load_kw, starts).round(9),
            "over_kwh": np.add.reduceat(over.round(9) * QUARTER_HOURS, starts),
        }
        return pd.DataFrame(columns)[self.is_covered]


def history_of(
    site: Site,
    *,
    start: str,
    period: int,
    power: float,
    slope: float,
    base_load_scale: float,
    max_energy: float,
) -> History:
    """Lay a `site`'s files out night by night. The keywords are those of `nash_bench.replay`."""
    check_period(period)
    check_amounts(power=power, max_energy=max_energy, above_zero=True)
    check_amounts(slope=slope, base_load_scale=base_load_scale, above_zero=False)
    warnings = list(site.warnings)
    rows = _stays_to_replay(site, max_energy, warnings)
    edges = _night_edges(rows, _time_of_day(start))
    first_quarters = np.rint(quarters_since(edges[0], edges)).astype(np.int64)
    count = int(first_quarters[-1])
    require_memory(_QUARTER_BYTES * count, f"Replaying {len(edges) - 1:,} nights")
    stays = Stays.of(rows, edges[0], power)
    if fast := np.count_nonzero(stays.power > power * (1 + _ROUNDING)):
        warnings.append(
            f"{fast:,} of {len(rows):,} stays charged faster than --power {power:g} kW, so they "
            "are given their mean power and no choice."
        )
    busy = np.searchsorted(first_quarters, np.unique(stays.overlaps.quarters), "right") - 1
    warnings += long_breaks(np.unique(busy).astype(np.float64), edges[0].tz_localize(None))

    values = {"price": np.zeros(count), "load": np.zeros(count)}
    covers: dict[str, Flags] = {}
    is_plugged_in = stays.overlaps.by_quarter(stays.overlaps.hours, count) > 0
    for role in site.series:
        values[role], is_known = _by_quarter(site, role, edges[0], count)
        # A price matters only while a car is there, but a base load can peak at any time.
        is_missed = ~is_known & is_plugged_in if role == "price" else ~is_known
        is_in_span = (is_known.cumsum() > 0) & (is_known[::-1].cumsum()[::-1] > 0)
        covers[role] = np.logical_or.reduceat(is_in_span, first_quarters[:-1])
        covers[role] &= ~np.logical_or.reduceat(is_missed, first_quarters[:-1])
    is_covered = np.all([np.ones(len(edges) - 1, np.bool_), *covers.values()], 0)
    warnings += _coverage(site, edges[:-1], is_covered, [r for r in covers if not covers[r].all()])
    if "price" in site.series and site.intervals["price"]["minutes"].min() < 15:
        warnings.append("Prices that change within a quarter hour are averaged over it.")

    has_prices, base_kw = "price" in site.series, base_load_scale * values["load"]
    warnings += price_doubts(
        values["price"] if has_prices else None, slope * base_kw, site.currency
    )
    return History(
        stays=stays,
        openings=edges[:-1],
        first_quarters=first_quarters,
        period_quarters=int(period) // 15,
        spot=values["price"],
        base_kw=base_kw,
        has_prices=has_prices,
        is_covered=is_covered,
        currency=site.currency,
        warnings=warnings,
    )


def _stays_to_replay(site: Site, max_energy: float, warnings: list[str]) -> pd.DataFrame:
    """Return the stays on the site's clock. Warn of any that are left out, with their energy."""
    stays, left_out = plausible_stays(site.records, site.zone, max_energy, keep_long=True)
    if left_out:
        lost = site.records.stays["energy_kwh"].drop(stays.index).sum()
        reasons = "; ".join(f"{count:,} {reason}" for reason, count in left_out.items())
        warnings.append(f"Stays with {lost:,.2f} kWh in all are left out: {reasons}.")
    return stays


def _time_of_day(start: str) -> pd.Timedelta:
    """Return the time from midnight to `start`, such as "12:00"."""
    try:
        time = dt.datetime.strptime(start, "%H:%M")
    except (TypeError, ValueError):
        time = None
    if time is None or time.minute % 15:
        raise InputError(
            f"--start is the time at which each night begins, on a quarter hour, such as 12:00 or "
            f"00:00; not {abridged(start)}."
        )
    return pd.Timedelta(hours=time.hour, minutes=time.minute)


def _night_edges(stays: pd.DataFrame, time_of_day: pd.Timedelta) -> pd.DatetimeIndex:
    """Return the M + 1 instants that part the nights, which span all the `stays`."""
    first, last = stays["start"].min(), stays["end"].max()
    dates = pd.date_range(
        first.tz_localize(None).normalize() - _DAY, last.tz_localize(None).normalize() + _DAY
    )
    edges = on_clock(dates + time_of_day, first.tz).unique()
    return edges[edges.searchsorted(first, "right") - 1 : edges.searchsorted(last) + 1]


def _by_quarter(site: Site, role: str, origin: pd.Timestamp, count: int) -> tuple[Floats, Flags]:
    """Return a series' mean in each of `count` quarter hours, and whether it has one there."""
    rows = site.intervals[role]
    starts = quarters_since(origin, rows["start"])
    ends = starts + rows["minutes"].to_numpy() / 15
    if origin.tz is not None and (is_daily := rows["minutes"].to_numpy() == 24 * 60).any():
        # A day's value lasts until the same time on the next day, whatever the clocks do.
        next_days = pd.DatetimeIndex(rows["start"]).tz_localize(None) + _DAY
        ends = np.where(is_daily, quarters_since(origin, localize(next_days, origin.tz)), ends)
    overlaps = Overlaps.of(starts.clip(0, count), ends.clip(0, count))
    hours = overlaps.by_quarter(overlaps.hours, count)
    if (doubled := np.flatnonzero(hours > QUARTER_HOURS + _ROUNDING)).size:
        at_fault = rows.iloc[overlaps.intervals[overlaps.quarters == doubled[0]]]
        name, time = site.series[role].name, at_fault["start"].max()
        raise InputError(
            f"{name} has several rows for {time:%Y-%m-%d %H:%M}: "
            f"{name_rows(at_fault.index.to_numpy())}. Remove one, or if they are for different "
            f"areas or meters, keep one with --{role}-option where=COLUMN=VALUE."
        )
    weighted = overlaps.hours * rows["value"].to_numpy()[overlaps.intervals]
    means, is_known = (
        ratio(overlaps.by_quarter(weighted, count), hours),
        hours > QUARTER_HOURS - _ROUNDING,
    )
    return np.where(is_known, means, means[is_known].mean() if is_known.any() else 0.0), is_known


def _coverage(
    site: Site, openings: pd.DatetimeIndex, is_covered: Flags, roles: list[str]
) -> list[str]:
    """Warn if the series of these `roles` cover only some nights. Refuse them if none."""
    if is_covered.all():
        return []
    spans = " and ".join(
        f"{site.series[role].name} from {rows['start'].min():%Y-%m-%d %H:%M} to "
        f"{rows['start'].max():%Y-%m-%d %H:%M}"
        for role, rows in site.intervals.items()
        if role in roles
    )
    if not is_covered.any():
        raise InputError(
            f"The files share no whole night: the nights run from {openings[0]:%Y-%m-%d} to "
            f"{openings[-1]:%Y-%m-%d}, and {spans}. Use files of the same days."
        )
    covered = openings[is_covered]
    return [
        f"Only {len(covered):,} of the {len(openings):,} nights are replayed, the first from "
        f"{covered[0]:%Y-%m-%d} and the last from {covered[-1]:%Y-%m-%d}. The others, first "
        f"that from {openings[~is_covered][0]:%Y-%m-%d}, are not wholly covered by {spans}. A stay "
        "that reaches into one of those leaves part of its energy there."
    ]
