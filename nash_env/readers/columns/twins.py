"""Columns that hold one quantity twice: in two units, in two zones, rounded, or summed up."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from nash_env.numerics.arrays import Floats
from nash_env.readers.cells import units
from nash_env.readers.columns.column import Column

# The steps in an hour, by which a power may exceed the energy of a step.
_STEPS_AN_HOUR = (1, 2, 4, 6, 12, 60)


def same_instants(first: Column, second: Column) -> bool:
    """Whether two columns of times agree to the minute, whatever their zones."""
    if {first.time_kind, second.time_kind} != {"moment"}:
        return False
    minutes = minutes_between(first, second)
    minutes = minutes[~np.isnan(minutes)]
    if first.is_zoned != second.is_zoned and (first.in_utc or second.in_utc):
        # A clock that names no zone is ahead of UTC by its winter or its summer offset.
        offsets = 15 * np.round(minutes / 15)
        if len(set(offsets)) <= 2 and (np.abs(offsets) <= 14 * 60).all():
            minutes = minutes - offsets
    return bool(minutes.size and np.mean(np.abs(minutes) < 1) > 0.99)


def minutes_between(first: Column, second: Column) -> Floats:
    """From one column's times to another's, with day and month in the order that fits best."""
    zoned = first.is_zoned and second.is_zoned
    spans = [
        np.asarray((second.times(order, zoned) - first.times(order, zoned)).total_seconds()) / 60
        for order in ("dmy", "mdy")
    ]
    return min(spans, key=lambda span: np.nan_to_num(np.abs(span), nan=1e7).sum())


def most_exact(column: Column, others: Iterable[Column]) -> Column:
    """`column`, or a copy of it among `others` that has more digits and no fewer values."""
    for other in others:
        copy = as_copy_of(column, other) if other.index != column.index else None
        if copy and _known(copy[0]) >= 0.98 * _known(column):
            finer = copy[1] * resolution(other.values) < 0.99 * resolution(column.values)
            # A kW to three places is no more exact than a quarter-hour's kWh, if they are equal.
            rounded = not np.allclose(column.values, copy[1] * other.values, 1e-9, 0, True)
            if (finer and rounded) or _known(column) < 0.98 * _known(other):
                column = copy[0]
    return column


def as_copy_of(column: Column, other: Column) -> tuple[Column, float] | None:
    """If they differ only by unit and rounding: `other` with its unit, and the factor from it."""
    for unit, factor in _conversions(column, other):
        steps = resolution(column.values), factor * resolution(other.values)
        if _agree(column.values, factor * other.values, *steps):
            return dataclasses.replace(other, implied_unit=unit) if unit else other, factor
    return None


def without_meters(columns: Sequence[Column]) -> list[Column]:
    """All but the running totals of others, which take over their units if they have none."""
    kept = {column.index: column for column in columns}
    for meter in filter(is_monotonic, columns):
        rises = np.abs(np.diff(meter.values))
        for column in columns:
            for unit, factor in _conversions(meter, column) if column is not meter else ():
                used, slack = factor * column.values, factor * resolution(column.values)
                slack += resolution(meter.values)
                # A meter is read at the start of each step, or at its end.
                misfit = min(
                    np.mean(np.abs(rises - part) >= slack) for part in (used[1:], used[:-1])
                )
                if misfit < 0.05 and np.sum(np.minimum(rises, used[1:]) > 2 * slack) > 2:
                    kept.pop(meter.index, None)
                    if unit:
                        kept[column.index] = dataclasses.replace(column, implied_unit=unit)
    return list(kept.values())


def is_monotonic(column: Column) -> bool:
    rises = np.diff(column.values)
    return bool((rises < 0).any() != (rises > 0).any())


def resolution(values: Floats) -> float:
    """The last decimal place that the `values` use."""
    known = values[np.abs(values) < 1e15]
    exact = (p for p in range(9) if np.allclose(known, known.round(p), rtol=1e-13, atol=1e-10))
    return 10.0 ** -next(exact, 9)


def _known(column: Column) -> int:
    return int(np.sum(~np.isnan(column.values)))


def _conversions(column: Column, other: Column) -> Iterator[tuple[str, float]]:
    """Factors that may turn `other` into `column`, each with the unit that it implies for it."""
    own, theirs = column.unit, other.unit
    if own and theirs:
        money = {units.currency(own.name), units.currency(theirs.name)} - {None}
        factor = theirs.factor / own.factor
        if own.measures == theirs.measures and len(money) < 2:
            yield "", factor
        elif {own.measures, theirs.measures} == {"energy", "power"}:
            way = 1 if own.measures == "power" else -1
            yield from (("", factor * steps**way) for steps in _STEPS_AN_HOUR)
    elif own and (own.measures == "price" or not other.is_price):
        yield from ((unit.name, unit.factor / own.factor) for unit in units.alike(own))
    elif theirs and (theirs.measures == "price" or not column.is_price):
        yield from (("", theirs.factor / unit.factor) for unit in units.alike(theirs))
    elif units.currency(column.name) == units.currency(other.name):
        yield "", 1.0


def _agree(first: Floats, second: Floats, first_step: float, second_step: float) -> bool:
    """Whether the coarser is the finer, rounded to the nearest, or always down, or always up."""
    both = ~np.isnan(first - second)
    error, noise = (first - second)[both], 1e-12 * np.abs(first[both])
    fine, coarse = sorted((first_step, second_step))
    if not error.size or (np.abs(error) <= noise).all():
        return bool(error.size)
    # Anything small agrees with a column of zeros.
    if fine > 0.9 * coarse or not (np.ptp(first[both]) and np.ptp(second[both])):
        return False
    slack = (coarse + fine) / 2 + noise
    return any(np.mean(np.abs(error - mid) <= slack) > 0.99 for mid in (0, coarse / 2, -coarse / 2))
