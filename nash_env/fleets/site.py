"""A site's files, read and checked: its stays, and any prices and base load on the same clock."""

import datetime as dt
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nash_env.errors import InputError
from nash_env.fleets.clock import choose_shared_zone, convert_series, to_zone
from nash_env.numerics.arrays import Floats, as_amount
from nash_env.readers import reader
from nash_env.readers.account import Account, FileResult
from nash_env.readers.cells import units, zones
from nash_env.readers.hints import Hints
from nash_env.readers.records import Records
from nash_env.readers.series import Series
from nash_env.system.storage import PathLike

#: An option that is an amount, such as a power, must be below this.
_MAX_AMOUNT = 1e12
#: This many skipped or repeated rows are accepted in any file, however short.
_FEW_ROWS = 2


@dataclass(frozen=True)
class Site:
    """The contents of a site's files.

    Attributes:
        records: the charging records.
        series: the series that were given, by role, which is "price" or "load".
        intervals: each series' rows, by role, as prices per kWh or loads in kW, in `zone`.
        zone: the time zone in which the files are joined, or None if no file names one.
        is_zone_explicit: whether the zone was named by the user or by the records.
        warnings: what was assumed in joining the files, and in reading those given as paths.
    """

    records: Records
    series: dict[str, Series]
    intervals: dict[str, pd.DataFrame]
    zone: dt.tzinfo | None
    is_zone_explicit: bool
    warnings: list[str]

    @property
    def currency(self) -> str | None:
        """The currency of the prices, or None if there are no prices or their file names none."""
        return units.currency(self.series["price"].unit or "") if "price" in self.series else None


def read_site(
    records: PathLike | Records,
    prices: PathLike | Series | None,
    base_load: PathLike | Series | None,
    timezone: str | None,
    max_skipped: float,
) -> Site:
    """Read a site's files, check them, and return their contents in one time zone.

    `records` (the charging stays), `prices` and `base_load` are each a path, or have been read
    already. The last two may be None. `timezone` is the local zone, such as "Europe/Oslo", or None
    to take it from the files. Raise InputError if more than the share `max_skipped` of a file's
    rows is not valid.
    """
    if as_amount(max_skipped, "--max-skipped", positive=False) > 1:
        raise InputError(f"--max-skipped must be a share from 0 to 1, not {max_skipped!r}.")
    hints = Hints(timezone=timezone)
    warnings: list[str] = []

    def read(path: PathLike, read_function: Callable[[PathLike, Hints], FileResult]) -> FileResult:
        """Return the file at `path` as `read_function` reads it, given the user's time zone.

        Append the file's warnings, each after its name, to the enclosing function's `warnings`.
        """
        # The caller never holds this file, so its warnings would otherwise go unseen.
        file = read_function(path, hints)
        warnings.extend(f"{file.name}: {warning}" for warning in file.warnings)
        return file

    if not isinstance(records, Records):
        records = read(records, reader.read_records)
    series_by_role = {
        role: source if isinstance(source, Series) else read(source, read_function)
        for role, source, read_function in (
            ("price", prices, reader.read_prices),
            ("load", base_load, reader.read_load),
        )
        if source is not None
    }

    _check_skipped(records, len(records.stays), max_skipped)
    for role, series in series_by_role.items():
        _check_repeated_times(series, role)
        _check_skipped(series, len(series.intervals), max_skipped)

    records_zone = zones.require_zone(timezone) or records.stays["start"].dt.tz
    all_series = list(series_by_role.values())
    zone = choose_shared_zone(records_zone, records, all_series, bool(timezone), warnings)
    intervals = {
        role: convert_series(series, role, zone) for role, series in series_by_role.items()
    }
    return Site(records, series_by_role, intervals, zone, bool(records_zone), warnings)


def check_period(period: int) -> None:
    """Raise InputError unless `period` is 15, 30 or 60 minutes, to fit a meter's quarter hours."""
    if period not in (15, 30, 60):
        raise InputError(f"--period must be 15, 30 or 60 minutes, not {period!r}.")


def check_amounts(*, above_zero: bool, **values: object) -> None:
    """Raise InputError unless each of `values` is a number from 0 up to, but not including, 1e12.

    With `above_zero`, 0 is refused too. The error names the keyword as a command-line flag.
    """
    for name, value in values.items():
        flag = f"--{name.replace('_', '-')}"
        if as_amount(value, flag, positive=above_zero) >= _MAX_AMOUNT:
            raise InputError(f"{flag} must be below {_MAX_AMOUNT:g}, not {value!r}.")


def _check_skipped(file: Account, n_valid: int, max_skipped: float) -> None:
    """Raise InputError if more than the share `max_skipped` of the rows of `file` was invalid.

    If many rows make no sense, the `n_valid` other rows were probably misread too. Two invalid rows
    are always accepted, and a row that only lacks a value does not count.
    """
    # `skipped_rows` does not list rows that were passed over on purpose. A blank value, as for an
    # hour yet to come, is not a fault either: it is a gap, which matters only inside the window.
    faults = {reason: rows for reason, rows in file.skipped_rows.items() if reason != "no value"}
    n_skipped = sum(file.skipped[reason] for reason in faults)
    n_rows = n_skipped + n_valid
    if n_skipped > max(_FEW_ROWS, max_skipped * n_rows):
        causes = "; ".join(f"{reason}: {rows}" for reason, rows in faults.items())
        raise InputError(
            f"{file.name}: {n_skipped:,} of {n_rows:,} rows were skipped ({causes}), so it "
            "may be misread. Check its columns with nash-env inspect. To go on without those "
            f"rows, set --max-skipped {math.ceil(100 * n_skipped / n_rows) / 100:g}."
        )


def _check_repeated_times(series: Series, role: str) -> None:
    """Raise InputError if many rows of `series` repeat a time, as when a file mixes several series.

    Many is more than two, and more than a fifth of the distinct times. Fewer repeats matter only
    inside the game's window, and are accepted here. `role` is "price" or "load".
    """
    starts = to_zone(pd.DatetimeIndex(series.intervals["start"]), series.implied_zone)
    n_times = starts.nunique()
    if len(starts) - n_times > max(_FEW_ROWS, 0.2 * n_times):
        raise InputError(
            f"{series.name}: it has several rows for one time, {len(starts):,} values for "
            f"{n_times:,} times. If they are for different areas or meters, keep one with "
            f"--{role}-option where=COLUMN=VALUE. If a column has the time of day, set "
            f"--{role}-option start-column=DATE+TIME."
        )


def price_warnings(spot: Floats | None, markup: Floats, currency: str | None) -> list[str]:
    """Return warnings about prices that are missing, implausible, or in another currency than EUR.

    `spot` holds the spot prices of a kWh, or is None if there is no file of prices. `markup` holds
    what the base load adds to those prices.
    """
    warnings = []
    max_plausible = 50 if currency in units.KRONER else 5
    if spot is None:
        warnings.append(
            "Without --prices the spot price is zero, and only the load sets the price."
        )
    elif np.median(np.abs(spot)) > max_plausible or 0 < np.abs(spot).max() < 1e-3:
        warnings.append(
            f"A kWh typically costs {np.median(spot):g}, which is implausible. Check --price-unit."
        )
    if currency not in (None, "EUR"):
        warnings.append(f"--slope and --wear are taken in {currency}; their defaults suit euros.")
    if markup.max() > max_plausible / 5:
        warnings.append(
            f"The base load adds up to {markup.max():,g} to the price of a kWh, which is "
            "implausible. Scale it to the site with --base-load-scale, or check --load-unit."
        )
    return warnings
