"""Columns that hold one quantity twice: in two units, in two zones, rounded, or summed up."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from nash_env.numerics.arrays import Floats
from nash_env.readers.cells import units, vocabulary
from nash_env.readers.cells.numbers import HOURS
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
    spans: list[Floats] = [
        np.asarray((second.times(order, zoned) - first.times(order, zoned)).total_seconds() / 60)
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
    """All but the running totals of others, which gain their units and their digits."""
    kept = {column.index: column for column in columns}
    for meter, column in itertools.product(filter(is_monotonic, columns), columns):
        if column is not meter and (found := _as_total(meter, column)):
            unit, factor = found
            finer = resolution(meter.values) < 0.99 * factor * resolution(column.values)
            kept.pop(meter.index, None)
            kept[column.index] = dataclasses.replace(
                column, implied_unit=unit, meter=meter if finer else None
            )
    return list(kept.values())


def without_coarser(columns: Sequence[Column]) -> list[Column]:
    """All but those that hold the sums or the means of another over longer steps."""

    def summarises(coarse: Column, fine: Column) -> bool:
        if not 1 < _known(coarse) <= 0.55 * _known(fine):
            return False
        marks = ~np.isnan(coarse.values)
        # A coarse value stands in the first of its rows, or in the last.
        for groups, shift in ((np.cumsum(marks), 1), (np.cumsum(marks) - marks, 0)):
            sums, sizes = (np.bincount(groups, w) for w in (np.nan_to_num(fine.values), None))
            for found in (sums, sums / np.maximum(sizes, 1)):
                own = coarse.values[marks]
                if np.isclose(found[shift:][: len(own)], own, rtol=0.02).mean() > 0.9:
                    return True
        return False

    return [c for c in columns if not any(summarises(c, other) for other in columns)]


def _as_total(meter: Column, column: Column) -> tuple[str, float] | None:
    """The conversion, if any, by which `meter` adds up `column`."""
    for unit, factor in _conversions(meter, column):
        used = factor * column.values
        slack = factor * resolution(column.values) + resolution(meter.values)
        rises = _rises(meter.values, used)
        misfit, drift = np.mean(np.abs(rises - used) >= slack), abs(np.nansum(rises - used))
        total = np.nansum(np.minimum(rises, used))
        if misfit < 0.05 and total > 10 * slack and drift < 0.05 * total + slack:
            return unit, factor
    return None


def _rises(meter: Floats, used: Floats) -> Floats:
    """A meter's rise for each row, whether it is read at the start of a step or at its end."""
    rises = np.abs(np.diff(meter))
    ways: list[Floats] = [np.r_[np.nan, rises], np.r_[rises, np.nan]]
    return min(ways, key=lambda way: np.nansum(np.abs(way - used)))


def refine(values: Floats, readings: Floats, column: Column) -> Floats:
    """The rises of the `readings` of a column's meter, wherever its `values` agree with them."""
    found = column.meter and _as_total(column.meter, column)
    rises = _rises(readings / found[1], values).round(9) if found else values
    return np.where(np.abs(rises - values) < resolution(column.values), rises, values)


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
    spans = [HOURS.get(units.time_unit(each.name) or "") for each in (column, other)]
    if column.says(vocabulary.DURATION) and spans[0] and spans[1]:
        yield "", spans[1] / spans[0]
    elif own and theirs:
        yield from (("", factor) for factor in _factors(own, theirs))
    elif own:
        yield from ((u.name, f) for u in _possible_units(other, own) for f in _factors(own, u))
    elif theirs:
        yield from (("", f) for u in _possible_units(column, theirs) for f in _factors(u, theirs))
    elif units.currency(column.name) == units.currency(other.name):
        yield "", 1.0
        if (
            way := column.says(vocabulary.LOAD) - other.says(vocabulary.LOAD)
        ) and not column.is_price:
            yield from (("", float(steps) ** way) for steps in _STEPS_AN_HOUR)


def _factors(own: units.Unit, theirs: units.Unit) -> list[float]:
    factor = theirs.factor / own.factor
    money = {units.currency(own.name), units.currency(theirs.name)}
    if {own.measures, theirs.measures} == {"energy", "power"}:
        return [
            factor * steps ** (1 if own.measures == "power" else -1) for steps in _STEPS_AN_HOUR
        ]
    return [factor] if own.measures == theirs.measures and len(money - {None}) < 2 else []


def _possible_units(column: Column, beside: units.Unit) -> list[units.Unit]:
    """The units that a column may have, if it states none and is a copy of one in `beside`."""
    if beside.measures == "price":
        money = units.currency(column.name)
        return units.alike(beside) if money in (None, units.currency(beside.name)) else []
    if column.is_price:
        return []
    named = {"power": vocabulary.LOAD, "energy": vocabulary.ENERGY}
    kinds = [beside.measures, *(kind for kind, words in named.items() if column.says(words))]
    return [u for kind in kinds for u in units.alike(dataclasses.replace(beside, measures=kind))]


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
