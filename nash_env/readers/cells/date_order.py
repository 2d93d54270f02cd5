"""Whether 01/02/2024 is in January or February: from evidence, or not at all."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from nash_env.readers.account import Cells, Integers, Reading, quote
from nash_env.readers.cells.date_formats import Parts

_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def find_date_order(
    columns: list[tuple[Parts, Cells]],
    rows: Integers,
    jumps: Callable[[str], int],
    reading: Reading,
) -> str:
    """One order for all the `columns`. `jumps` counts the leaps of weeks that an order implies."""
    columns = [(parts, cells) for parts, cells in columns if parts.open_order.any()]
    if not columns:
        return "dmy"
    given = reading.hints.date_order
    order = given if given in _NAMES else _infer(columns, rows, jumps, reading)
    reading.layout["dates"] = _NAMES[order]
    return order


def swap_days(parts: Parts) -> None:
    """Swap day and month where neither is above 12, as a spreadsheet in another locale does."""
    early = (parts.date[1:] <= 12).all(axis=0)
    parts.date[1:, early] = parts.date[:0:-1, early]


def swapped(times: "pd.Series[pd.Timestamp]") -> "pd.Series[pd.Timestamp]":
    """The clock times with day and month swapped, or NaT where that is no date."""
    written = times.dt.tz_localize(None).dt.strftime("%Y-%d-%m %H:%M")
    return pd.to_datetime(written, format="%Y-%m-%d %H:%M", errors="coerce")


def _infer(
    columns: list[tuple[Parts, Cells]],
    rows: Integers,
    jumps: Callable[[str], int],
    reading: Reading,
) -> str:
    flags = f"{reading.flag('date-order', 'dmy')} (day first) or mdy (month first)"
    open_order = np.concatenate([parts.open_order for parts, _ in columns])
    cells = np.concatenate([cells for _, cells in columns])[open_order]
    numbers = np.tile(rows, len(columns))[open_order]
    days = {
        order: np.concatenate([parts.days(order) for parts, _ in columns])[open_order]
        for order in _NAMES
    }
    fits = {order: ~np.isnan(days[order]) for order in _NAMES}

    def example(place: int | np.intp = 0) -> str:
        return f"{quote(cells[place])} in row {numbers[place]}"

    if fits["ymd"].mean() > 0.9:
        # With two-digit years, the right order is the one that does not scatter days over years.
        spans = {o: np.ptp(days[o][fits[o]]) for o in _NAMES if fits[o].mean() > 0.9}
        if all(spans["ymd"] <= span for span in spans.values()):
            raise reading.error(
                f"cannot tell the year from the day in dates like {example()}. "
                f"Set {flags} or ymd (year first)."
            )
    day_first, month_first = fits["dmy"] & ~fits["mdy"], fits["mdy"] & ~fits["dmy"]
    if day_first.any() and month_first.any():
        raise reading.error(
            f"{example(day_first.argmax())} has the day first, but {example(month_first.argmax())} "
            f"has the month first. Correct the dates, or skip one kind with {flags}."
        )
    if month_first.any():
        return "mdy"
    if day_first.any() or np.array_equal(days["dmy"], days["mdy"], equal_nan=True):
        return "dmy"
    leaps = {order: jumps(order) for order in ("dmy", "mdy")}
    if min(leaps.values()) == 0 < max(leaps.values()):
        order, why = min(leaps, key=leaps.__getitem__), "the other way, a night lasts a month"
    elif all(parts.marks == {"."} for parts, _ in columns):
        order, why = "dmy", "that is the custom with dots"
    else:
        raise reading.error(f"cannot tell day from month in dates like {example()}. Set {flags}.")
    reading.warn(
        f"No day is above 12, so day and month could be either way round. Read {_NAMES[order]}: "
        f"{why}. To be sure, set {flags}."
    )
    return order
