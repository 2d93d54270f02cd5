"""A site's files, read and checked: its stays, and any prices and base load on the same clock."""

import datetime as dt
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nash_env.errors import InputError
from nash_env.fleets.clock import in_model_units, on_clock, shared_zone
from nash_env.numerics.arrays import Floats, as_amount
from nash_env.readers import reader
from nash_env.readers.account import Account, File
from nash_env.readers.cells import units, zones
from nash_env.readers.hints import Hints
from nash_env.readers.records import Records
from nash_env.readers.series import Series
from nash_env.system.storage import PathLike

_LARGEST = 1e12
_FEW_ROWS = 2


@dataclass(frozen=True)
class Site:
    """What a site's files hold.

    Attributes:
        series: under "price" and "load", those that were given.
        intervals: their rows on the shared clock, as prices per kWh and loads in kW.
        zone: that clock's zone, or None if no file names one.
        names_its_zone: whether the user or the records named it.
        warnings: what was assumed in joining the files, and in reading those given as paths.
    """

    records: Records
    series: dict[str, Series]
    intervals: dict[str, pd.DataFrame]
    zone: dt.tzinfo | None
    names_its_zone: bool
    warnings: list[str]

    @property
    def currency(self) -> str | None:
        """That of the prices, where their file names it."""
        return units.currency(self.series["price"].unit or "") if "price" in self.series else None


def read_site(
    records: PathLike | Records,
    prices: PathLike | Series | None,
    base_load: PathLike | Series | None,
    timezone: str | None,
    max_skipped: float,
) -> Site:
    """Read any of the files that are paths, and join them. The arguments are `build_fleet`'s."""
    if as_amount(max_skipped, "--max-skipped", positive=False) > 1:
        raise InputError(f"--max-skipped must be a share from 0 to 1, not {max_skipped!r}.")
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
    return Site(records, series, intervals, zone, bool(own_zone), warnings)


def check_period(period: int) -> None:
    """Refuse a `period`, in minutes, that is not a whole number of a meter's quarter hours."""
    if period not in (15, 30, 60):
        raise InputError(f"--period must be 15, 30 or 60 minutes, not {period!r}.")


def check_amounts(*, above_zero: bool, **values: object) -> None:
    """Refuse any of `values` that is no sensible amount, by the name of its flag."""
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


def price_doubts(spot: Floats | None, markup: Floats, currency: str | None) -> list[str]:
    """Say what is odd about the price of a kWh: its spot part, and the base load's `markup`."""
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
