"""A site's own nights in their real order, each with its real stays, prices and base load."""

import datetime as dt
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nash_env.errors import InputError
from nash_env.fleets.clock import select_plausible_stays, to_zone
from nash_env.fleets.pool import long_break_warnings
from nash_env.fleets.quarters import QUARTER_HOURS, Overlaps, Stays, quarters_since
from nash_env.fleets.site import Site, check_amounts, check_period, price_warnings
from nash_env.fleets.window import HOUR
from nash_env.numerics.arrays import Flags, Floats, Integers, abridged, divide_or_zero
from nash_env.readers.account import name_rows
from nash_env.readers.cells.zones import localize
from nash_env.system.memory import require_memory

_DAY = pd.Timedelta(days=1)
_QUARTERS_PER_DAY = 96
#: A difference this small, in hours or as a share of a power, is taken to be a rounding error.
_ROUNDING = 1e-6
#: The approximate memory for each quarter hour from the first night to the last.
_QUARTER_BYTES = 200
#: A time of day is busy if its mean load, when cars charge evenly, is over this share of the mean
#: load at the busiest time of day.
_BUSY_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class History:
    """A site's M consecutive nights, laid out on Q quarter hours of elapsed time.

    Attributes:
        stays: the cars' stays, cut into one overlap for each quarter hour that they touch.
        openings: when each night begins, (M,). Where the clocks change, one has 23 or 25 hours.
        first_quarters: the index of each night's first quarter hour, followed by Q, (M + 1,).
        period_quarters: how many quarter hours make a period of the bill.
        spot, base_kw: each quarter hour's price per kWh and base load, (Q,). Where a file has no
            value, the mean of its known values is used.
        has_prices: whether a file of prices was given.
        is_covered: whether the files hold all that is needed to replay each night, (M,).
        currency: the currency of the prices, or None if their file names none.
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
        """The length of one period of the bill, in hours."""
        return self.period_quarters * QUARTER_HOURS

    @property
    def periods(self) -> int:
        """The number of periods in the longest night."""
        longest_night = int(np.diff(self.first_quarters).max())
        return math.ceil(longest_night / self.period_quarters)

    def nights_and_periods(self) -> tuple[Integers, Integers]:
        """Return the index of each quarter hour's night, and of its period within that night.

        Both arrays have an entry for every quarter hour from the first night to the last.
        """
        nights = np.arange(len(self.openings)).repeat(np.diff(self.first_quarters))
        since_opening = np.arange(len(nights)) - self.first_quarters[nights]
        return nights, since_opening // self.period_quarters

    def charge_by_rule(self, rule: str) -> Floats:
        """Return the kWh that cars charge in each quarter hour of their stays, under a fixed rule.

        `rule` is "arrival" (full power until full), "flat" (constant power) or "cheapest" (lowest
        spot prices first). The result has an entry for each pair of a stay and a quarter hour that
        it touches, in the order of `stays.overlaps`.
        """
        if rule == "cheapest":
            nights, _ = self.nights_and_periods()
            return self.stays.charge_cheapest(self.spot, self.is_covered[nights])
        if rule == "arrival":
            return self.stays.charge_on_arrival()
        return self.stays.charge_evenly()

    def edge_warnings(self) -> list[str]:
        """Return a list with one warning if the nights begin at a busy time, or an empty list.

        A time of day is busy if its mean load, when cars charge evenly, is over half that of the
        busiest time and over twice that of the quietest. This matters to learners, whose stays are
        split where one night ends and the next begins.
        """
        energy = self.stays.overlaps.sum_by_quarter(self.stays.charge_evenly(), len(self.spot))
        periods_per_day = _QUARTERS_PER_DAY // self.period_quarters
        mean_profile = self.period_means(energy)[:, :periods_per_day].mean(0)
        at_edge = min(mean_profile[0], mean_profile[-1])
        if at_edge <= max(_BUSY_SHARE * mean_profile.max(), 2 * mean_profile.min()):
            return []
        quietest = self.openings[0] + mean_profile.argmin() * self.period_hours * HOUR
        return [
            f"Many cars are plugged in at {self.openings[0]:%H:%M}, where one night ends. A "
            "learner cannot move energy across that edge, which can raise its bill and its peak. "
            f"Try --start {quietest:%H:%M}, when the fewest cars are plugged in."
        ]

    def period_means(self, values: Floats) -> Floats:
        """Average `values`, one for each quarter hour, over each period: (nights, periods).

        A night that is shorter than the longest is padded with its last value.
        """
        sums, counts = np.zeros((2, len(self.openings), self.periods))
        indices = self.nights_and_periods()
        np.add.at(sums, indices, values)
        np.add.at(counts, indices, 1)
        last_values = values[self.first_quarters[1:] - 1, None]
        return np.where(counts > 0, divide_or_zero(sums, counts), last_values)

    def nightly_figures(
        self, charged_kwh: Floats, slope: float, connection: float | None
    ) -> pd.DataFrame:
        """Return a table of the energy, bills and peak, with a row for each night the files cover.

        `charged_kwh` has an entry for each quarter hour of each stay, as in `stays.overlaps`. A kWh
        costs the spot price, plus `slope` for each kW of the site's mean load in its period. The
        columns are "night" (its date), "energy_kwh", "spot_bill" (without the slope), "bill",
        "peak_kw" (base load included) and "over_kwh". The last is the energy drawn above
        `connection` kW, or NaN if `connection` is None.
        """
        energy = self.stays.overlaps.sum_by_quarter(charged_kwh, len(self.spot))
        load_kw = energy / QUARTER_HOURS + self.base_kw
        prices = self.spot + slope * self.period_means(load_kw)[self.nights_and_periods()]
        excess_kw = np.maximum(load_kw - (np.nan if connection is None else connection), 0.0)
        starts = self.first_quarters[:-1]
        columns = {
            "night": self.openings.tz_localize(None).normalize(),
            "energy_kwh": np.add.reduceat(energy, starts),
            "spot_bill": np.add.reduceat(energy * self.spot, starts),
            "bill": np.add.reduceat(energy * prices, starts),
            # Rounded, so that ten chargers of 7.2 kW do not exceed 72 kW.
            "peak_kw": np.maximum.reduceat(load_kw, starts).round(9),
            "over_kwh": np.add.reduceat(excess_kw.round(9) * QUARTER_HOURS, starts),
        }
        return pd.DataFrame(columns)[self.is_covered]


def build_history(
    site: Site,
    *,
    start: str,
    period: int,
    power: float,
    slope: float,
    base_load_scale: float,
    max_energy: float,
) -> History:
    """Return the stays, prices and base load of `site`, laid out night by night for a replay.

    `start` is the time of day at which each night begins, such as "12:00", `period` is in minutes,
    and `power` is a charger's kW. `slope`, the rise in a kWh's price for each kW of load, serves
    only to warn of implausible prices. `base_load_scale` multiplies the base load, and stays of
    over `max_energy` kWh are left out. Raise InputError for a keyword that is out of range, or if
    the files share no whole night.
    """
    check_period(period)
    check_amounts(power=power, max_energy=max_energy, above_zero=True)
    check_amounts(slope=slope, base_load_scale=base_load_scale, above_zero=False)
    warnings = list(site.warnings)

    stay_rows = _select_stays(site, max_energy, warnings)
    edges = _find_night_edges(stay_rows, _parse_time_of_day(start))
    origin = edges[0]
    openings = edges[:-1]
    first_quarters = np.rint(quarters_since(origin, edges)).astype(np.int64)
    n_quarters = int(first_quarters[-1])
    require_memory(_QUARTER_BYTES * n_quarters, f"Replaying {len(openings):,} nights")

    stays = Stays.from_table(stay_rows, origin, power)
    n_fast = np.count_nonzero(stays.power > power * (1 + _ROUNDING))
    if n_fast:
        warnings.append(
            f"{n_fast:,} of {len(stay_rows):,} stays charged faster than --power {power:g} kW, so "
            "they are given their mean power and no choice. If the chargers are faster, raise "
            "--power."
        )
    busy_nights = np.searchsorted(first_quarters, np.unique(stays.overlaps.quarters), "right") - 1
    warnings += long_break_warnings(
        np.unique(busy_nights).astype(np.float64), origin.tz_localize(None)
    )

    values = {"price": np.zeros(n_quarters), "load": np.zeros(n_quarters)}
    coverage: dict[str, Flags] = {}
    is_plugged_in = stays.overlaps.sum_by_quarter(stays.overlaps.hours, n_quarters) > 0
    for role in site.series:
        values[role], is_known = _average_by_quarter(site, role, origin, n_quarters)
        # A price matters only while a car is there, but a base load can peak at any time.
        is_missing = ~is_known & is_plugged_in if role == "price" else ~is_known
        coverage[role] = _find_covered_nights(is_known, is_missing, first_quarters[:-1])
    is_covered = np.all([np.ones(len(openings), np.bool_), *coverage.values()], 0)
    incomplete_roles = [role for role, covered in coverage.items() if not covered.all()]
    warnings += _coverage_warnings(site, openings, is_covered, incomplete_roles)

    has_prices = "price" in site.series
    if has_prices and site.intervals["price"]["minutes"].min() < 15:
        warnings.append("Prices that change within a quarter hour are averaged over it.")
    base_kw = base_load_scale * values["load"]
    warnings += price_warnings(
        values["price"] if has_prices else None, slope * base_kw, site.currency
    )
    return History(
        stays=stays,
        openings=openings,
        first_quarters=first_quarters,
        period_quarters=int(period) // 15,
        spot=values["price"],
        base_kw=base_kw,
        has_prices=has_prices,
        is_covered=is_covered,
        currency=site.currency,
        warnings=warnings,
    )


def _select_stays(site: Site, max_energy: float, warnings: list[str]) -> pd.DataFrame:
    """Return the site's plausible stays, and append a warning about any others to `warnings`.

    The times are in the site's zone. A stay of more than `max_energy` kWh is implausible.
    """
    stays, left_out = select_plausible_stays(site.records, site.zone, max_energy, keep_long=True)
    if left_out:
        lost_kwh = site.records.stays["energy_kwh"].drop(stays.index).sum()
        reasons = "; ".join(f"{count:,} {reason}" for reason, count in left_out.items())
        warnings.append(f"Stays with {lost_kwh:,.2f} kWh in all are left out: {reasons}.")
    return stays


def _parse_time_of_day(start: str) -> pd.Timedelta:
    """Return the time from midnight to `start`, which is text such as "12:00".

    Raise InputError if `start` has another form, or is not on a quarter hour.
    """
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


def _find_night_edges(stays: pd.DataFrame, time_of_day: pd.Timedelta) -> pd.DatetimeIndex:
    """Return the start of each night, and the end of the last, for nights that span all `stays`.

    Each night begins at the local `time_of_day`.
    """
    first = stays["start"].min()
    last = stays["end"].max()
    dates = pd.date_range(
        first.tz_localize(None).normalize() - _DAY, last.tz_localize(None).normalize() + _DAY
    )
    edges = to_zone(dates + time_of_day, first.tz).unique()
    return edges[edges.searchsorted(first, "right") - 1 : edges.searchsorted(last) + 1]


def _average_by_quarter(
    site: Site, role: str, origin: pd.Timestamp, n_quarters: int
) -> tuple[Floats, Flags]:
    """Average the site's "price" or "load" series, as `role` says, over each quarter hour.

    Return the means, as prices per kWh or in kW, of the `n_quarters` quarter hours from `origin`,
    and whether the series covers each of them fully. Where it does not, the mean over the fully
    covered quarter hours is used, or 0 if there are none. Raise InputError if rows of the series
    overlap.
    """
    rows = site.intervals[role]
    starts = quarters_since(origin, rows["start"])
    ends = starts + rows["minutes"].to_numpy() / 15
    is_daily = rows["minutes"].to_numpy() == 24 * 60
    if origin.tz is not None and is_daily.any():
        # A day's value lasts until the same time on the next day, even over a clock change.
        next_days = pd.DatetimeIndex(rows["start"]).tz_localize(None) + _DAY
        ends = np.where(is_daily, quarters_since(origin, localize(next_days, origin.tz)), ends)

    overlaps = Overlaps.from_intervals(starts.clip(0, n_quarters), ends.clip(0, n_quarters))
    covered_hours = overlaps.sum_by_quarter(overlaps.hours, n_quarters)
    doubled_quarters = np.flatnonzero(covered_hours > QUARTER_HOURS + _ROUNDING)
    if doubled_quarters.size:
        clashing_rows = rows.iloc[overlaps.intervals[overlaps.quarters == doubled_quarters[0]]]
        time = clashing_rows["start"].max()
        raise InputError(
            f"{site.series[role].name} has several rows for {time:%Y-%m-%d %H:%M}: "
            f"{name_rows(clashing_rows.index.to_numpy())}. Remove one, or if they are for "
            f"different areas or meters, keep one with --{role}-option where=COLUMN=VALUE."
        )

    weighted_values = overlaps.hours * rows["value"].to_numpy()[overlaps.intervals]
    means = divide_or_zero(overlaps.sum_by_quarter(weighted_values, n_quarters), covered_hours)
    is_known = covered_hours > QUARTER_HOURS - _ROUNDING
    fallback = means[is_known].mean() if is_known.any() else 0.0
    return np.where(is_known, means, fallback), is_known


def _find_covered_nights(is_known: Flags, is_missing: Flags, night_starts: Integers) -> Flags:
    """Return whether a price or load series covers each night, (nights,).

    `night_starts` holds the index of each night's first quarter hour. `is_known` marks the quarter
    hours that have a value, and `is_missing` those that need a value and have none. A night is
    covered if nothing is missing, and if at least part of the night lies between the series' first
    and last known values.
    """
    is_in_span = (is_known.cumsum() > 0) & (is_known[::-1].cumsum()[::-1] > 0)
    touches_span = np.logical_or.reduceat(is_in_span, night_starts)
    return touches_span & ~np.logical_or.reduceat(is_missing, night_starts)


def _coverage_warnings(
    site: Site, openings: pd.DatetimeIndex, is_covered: Flags, incomplete_roles: list[str]
) -> list[str]:
    """Return a list with one warning if only some nights are covered, or an empty list if all are.

    For each night, `openings` says when it begins, and `is_covered` whether the site's series have
    all the values that it needs. The text names the series in `incomplete_roles` ("price" or
    "load"). Raise InputError if no night is covered.
    """
    if is_covered.all():
        return []
    spans = " and ".join(
        f"{site.series[role].name} from {rows['start'].min():%Y-%m-%d %H:%M} to "
        f"{rows['start'].max():%Y-%m-%d %H:%M}"
        for role, rows in site.intervals.items()
        if role in incomplete_roles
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
