"""Decide whether 01/02/2024 is in January or February, or stop if the file gives no evidence."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from nash_env.readers.account import Cells, Integers, ReadContext, quote
from nash_env.readers.cells.date_formats import TimeFields

_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def find_date_order(
    columns: list[tuple[TimeFields, Cells]],
    rows: Integers,
    count_jumps: Callable[[str], int],
    context: ReadContext,
) -> str:
    """Return the order of the numbers in a file's dates: "dmy", "mdy" or "ymd".

    The order is the user's hint or else is inferred, and is recorded in `context.layout`. If no
    date depends on the order, the result is "dmy". Raises `InputError` if it cannot be inferred. An
    uncertain inference adds a warning.

    Args:
        columns: The parsed fields and the cells of each column of dates. All share one order.
        rows: The row number of each cell, for messages.
        count_jumps: Takes an order, and returns how many stays or steps last weeks in that order.
        context: The hints, and the account to add to.
    """
    ambiguous_columns = [(fields, cells) for fields, cells in columns if fields.order_unknown.any()]
    if not ambiguous_columns:
        return "dmy"
    hint = context.hints.date_order
    if hint in _ORDER_NAMES:
        order = hint
    else:
        order = _infer_order(ambiguous_columns, rows, count_jumps, context)
    context.layout["dates"] = _ORDER_NAMES[order]
    return order


def swap_day_and_month(fields: TimeFields) -> None:
    """Swap day and month in `fields.date`, in place, wherever neither is above 12.

    This undoes what a spreadsheet does when it opens a file from another locale.
    """
    swappable = (fields.date[1:] <= 12).all(axis=0)
    fields.date[1:, swappable] = fields.date[:0:-1, swappable]


def with_day_and_month_swapped(times: "pd.Series[pd.Timestamp]") -> "pd.Series[pd.Timestamp]":
    """Return `times` with day and month swapped and no zone, or NaT where that gives no date.

    Seconds are dropped.
    """
    swapped_text = times.dt.tz_localize(None).dt.strftime("%Y-%d-%m %H:%M")
    return pd.to_datetime(swapped_text, format="%Y-%m-%d %H:%M", errors="coerce")


def _infer_order(
    columns: list[tuple[TimeFields, Cells]],
    rows: Integers,
    count_jumps: Callable[[str], int],
    context: ReadContext,
) -> str:
    """Return "dmy" or "mdy", whichever order the ambiguous dates in `columns` support.

    `columns` has each column's parsed fields and cells. A day above 12 settles the order. Otherwise
    a warning is added to `context`, and the order is the only one for which `count_jumps(order)`
    finds no stay or step that lasts weeks, or else day first for dates with dots. Raises
    `InputError`, quoting a cell and its number from `rows`, if the dates conflict, give no
    evidence, or may be year first.
    """
    flags = f"{context.flag('date-order', 'dmy')} (day first) or mdy (month first)"
    ambiguous = np.concatenate([fields.order_unknown for fields, _ in columns])
    ambiguous_cells = np.concatenate([cells for _, cells in columns])[ambiguous]
    row_numbers = np.tile(rows, len(columns))[ambiguous]
    days = {
        order: np.concatenate([fields.epoch_days(order) for fields, _ in columns])[ambiguous]
        for order in _ORDER_NAMES
    }
    valid = {order: ~np.isnan(days[order]) for order in _ORDER_NAMES}

    def example(index: int | np.intp = 0) -> str:
        """Return a date and its row for a message, as in "'01/02/24' in row 3".

        `index` counts the cells in which the order of day and month is not known.
        """
        return f"{quote(ambiguous_cells[index])} in row {row_numbers[index]}"

    if valid["ymd"].mean() > 0.9:
        # With two-digit years, the right order is the one that does not scatter days over years.
        spans = {
            order: np.ptp(days[order][valid[order]])
            for order in _ORDER_NAMES
            if valid[order].mean() > 0.9
        }
        if all(spans["ymd"] <= span for span in spans.values()):
            raise context.error(
                f"cannot tell the year from the day in dates like {example()}. "
                f"Set {flags} or ymd (year first)."
            )

    day_first = valid["dmy"] & ~valid["mdy"]
    month_first = valid["mdy"] & ~valid["dmy"]
    if day_first.any() and month_first.any():
        raise context.error(
            f"{example(day_first.argmax())} has the day first, but {example(month_first.argmax())} "
            f"has the month first. Correct the dates, or skip one kind with {flags}."
        )
    if month_first.any():
        return "mdy"
    if day_first.any() or np.array_equal(days["dmy"], days["mdy"], equal_nan=True):
        return "dmy"

    jumps = {order: count_jumps(order) for order in ("dmy", "mdy")}
    if min(jumps.values()) == 0 < max(jumps.values()):
        order = min(jumps, key=jumps.__getitem__)
        reason = "in the other order, the times would jump by weeks"
    elif all(fields.separators == {"."} for fields, _ in columns):
        order = "dmy"
        reason = "that is the custom for dates with dots"
    else:
        raise context.error(f"cannot tell day from month in dates like {example()}. Set {flags}.")
    context.warn(
        "No day is above 12, so day and month could be either way round. "
        f"Read {_ORDER_NAMES[order]}: {reason}. To be sure, set {flags}."
    )
    return order
