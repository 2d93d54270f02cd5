"""Recognize columns that hold one quantity twice: in two units or zones, rounded, or summed up.

Columns are compared by their first cells only.
"""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from nash_env.numerics.arrays import Floats
from nash_env.readers.cells import units, vocabulary
from nash_env.readers.cells.date_formats import MAX_OFFSET_MINUTES
from nash_env.readers.cells.numbers import HOURS_PER_UNIT, MAX_VALUE
from nash_env.readers.columns.column import Column

# The usual numbers of steps in an hour. A power in kW is a step's energy in kWh times this number.
_STEPS_PER_HOUR = (1, 2, 4, 6, 12, 60)


def same_instants(first: Column, second: Column) -> bool:
    """Return whether two columns of dates with times agree to the minute, whatever their zones.

    Only the columns' previews, their top rows, are compared. The result is False unless both hold
    dates with times.
    """
    if {first.time_kind, second.time_kind} != {"datetime"}:
        return False
    minutes = minutes_between(first, second)
    minutes = minutes[~np.isnan(minutes)]
    if first.is_zoned != second.is_zoned and (first.in_utc or second.in_utc):
        # Times that name no zone are ahead of UTC by a winter or a summer offset.
        offsets = 15 * np.round(minutes / 15)
        if len(set(offsets)) <= 2 and (np.abs(offsets) <= MAX_OFFSET_MINUTES).all():
            minutes = minutes - offsets
    return bool(minutes.size and np.mean(np.abs(minutes) < 1) > 0.99)


def minutes_between(first: Column, second: Column) -> Floats:
    """Return the minutes from the time in `first` to that in `second`, row by row.

    The rows are those of the columns' previews, the top of the table. Zones count only if both
    columns state one. Day and month are read in the order that gives the shortest spans. An
    unreadable time gives NaN.
    """
    in_utc = first.is_zoned and second.is_zoned
    spans: list[Floats] = []
    for order in ("dmy", "mdy"):
        difference = second.preview_times(order, in_utc) - first.preview_times(order, in_utc)
        spans.append(np.asarray(difference.total_seconds() / 60))
    return min(spans, key=lambda span: np.nan_to_num(np.abs(span), nan=1e7).sum())


def most_exact(column: Column, others: Iterable[Column]) -> Column:
    """Return `column`, or a better copy of it among `others`.

    A copy holds the same numbers, apart from unit and rounding. It is better if it has more digits
    and about as many values, or if it has more values. It comes back with `implied_unit` set, if
    the comparison reveals its unit.
    """
    best = column
    for other in others:
        match = as_copy_of(best, other) if other.index != best.index else None
        if match is None:
            continue
        copy, factor = match
        if _count_values(copy) < 0.98 * _count_values(best):
            continue
        is_finer = factor * resolution(other.preview_values) < 0.99 * resolution(
            best.preview_values
        )
        # A kW to three places is no more exact than a quarter-hour's kWh, if the two are equal.
        is_equal = np.allclose(
            best.preview_values, factor * other.preview_values, rtol=1e-9, atol=0, equal_nan=True
        )
        if (is_finer and not is_equal) or _count_values(best) < 0.98 * _count_values(other):
            best = copy
    return best


def as_copy_of(column: Column, other: Column) -> tuple[Column, float] | None:
    """Return (copy, factor) if `other` differs from `column` only by unit and rounding, else None.

    `copy` is `other`, with `implied_unit` set if the comparison reveals its unit. `factor` times
    the values of `other` gives those of `column`.
    """
    for unit, factor in _conversions(column, other):
        if _agree_up_to_rounding(
            column.preview_values,
            factor * other.preview_values,
            resolution(column.preview_values),
            factor * resolution(other.preview_values),
        ):
            copy = dataclasses.replace(other, implied_unit=unit) if unit else other
            return copy, factor
    return None


def without_meters(columns: Sequence[Column]) -> list[Column]:
    """Return `columns` without those that are the running total of another.

    A column that has such a total is replaced by a new `Column`, with any unit that the total
    implies as its `implied_unit`. If the total has more digits, it becomes that column's `meter`.
    """
    remaining = {column.index: column for column in columns}
    for meter, column in itertools.product(filter(is_monotonic, columns), columns):
        conversion = _match_running_total(meter, column) if column is not meter else None
        if conversion is None:
            continue
        unit, factor = conversion
        meter_resolution = resolution(meter.preview_values)
        is_finer = meter_resolution < 0.99 * factor * resolution(column.preview_values)
        remaining.pop(meter.index, None)
        remaining[column.index] = dataclasses.replace(
            column, implied_unit=unit, meter=meter if is_finer else None
        )
    return list(remaining.values())


def without_coarser(columns: Sequence[Column]) -> list[Column]:
    """Return `columns` without those that hold the sums or means of another over longer steps."""
    return [
        column for column in columns if not any(_summarizes(column, other) for other in columns)
    ]


def _summarizes(coarse: Column, fine: Column) -> bool:
    """Return whether each value of the sparse column `coarse` sums or averages rows of `fine`."""
    if not 1 < _count_values(coarse) <= 0.55 * _count_values(fine):
        return False
    has_value = ~np.isnan(coarse.preview_values)
    coarse_values = coarse.preview_values[has_value]
    # A coarse value stands in the first of the rows that it covers, or in the last.
    groupings = ((np.cumsum(has_value), 1), (np.cumsum(has_value) - has_value, 0))
    for group_of_row, first_group in groupings:
        sums = np.bincount(group_of_row, np.nan_to_num(fine.preview_values))
        means = sums / np.maximum(np.bincount(group_of_row), 1)
        for summary in (sums, means):
            aligned = summary[first_group:][: len(coarse_values)]
            if np.isclose(aligned, coarse_values, rtol=0.02).mean() > 0.9:
                return True
    return False


def _match_running_total(meter: Column, column: Column) -> tuple[str, float] | None:
    """Return (implied unit, factor) if `meter` is the running total of `column`, or else None.

    `factor` converts the values of `column` into the meter's unit. The implied unit is the one that
    this reveals for `column`, or "".
    """
    for unit, factor in _conversions(meter, column):
        amounts = factor * column.preview_values
        tolerance = factor * resolution(column.preview_values) + resolution(meter.preview_values)
        rises = _aligned_rises(meter.preview_values, amounts)
        misfit_share = np.mean(np.abs(rises - amounts) >= tolerance)
        drift = abs(np.nansum(rises - amounts))
        total = np.nansum(np.minimum(rises, amounts))
        if misfit_share < 0.05 and total > 10 * tolerance and drift < 0.05 * total + tolerance:
            return unit, factor
    return None


def _aligned_rises(readings: Floats, amounts: Floats) -> Floats:
    """Return the rise of a meter's `readings` for each row, with NaN in the first or the last row.

    A meter may be read at the end of each step or at its start. The alignment that is closer to
    `amounts`, each row's consumption, is returned.
    """
    rises = np.abs(np.diff(readings))
    alignments: list[Floats] = [np.r_[np.nan, rises], np.r_[rises, np.nan]]
    return min(alignments, key=lambda aligned: np.nansum(np.abs(aligned - amounts)))


def refine_with_meter(values: Floats, readings: Floats, column: Column) -> Floats:
    """Return the `values` of `column`, made more exact by the `readings` of `column.meter`.

    `readings` has the column's running total in the same rows as `values`. In the new array, each
    value is replaced by the rise of that total, wherever the two agree up to rounding.
    """
    rises = values
    if column.meter and (conversion := _match_running_total(column.meter, column)):
        _, factor = conversion
        rises = _aligned_rises(readings / factor, values).round(9)
    return np.where(np.abs(rises - values) < resolution(column.preview_values), rises, values)


def is_monotonic(column: Column) -> bool:
    """Return whether the numbers in `column.preview`, its top rows, go in one direction only.

    They may rise or fall, and may repeat, but must not all be equal.
    """
    changes = np.diff(column.preview_values)
    return bool((changes < 0).any() != (changes > 0).any())


def resolution(values: Floats) -> float:
    """Return the last decimal place that `values` use, such as 0.01, between 1 and 1e-9."""
    usable = values[np.abs(values) < MAX_VALUE]
    exact_decimals = (
        decimals
        for decimals in range(9)
        if np.allclose(usable, usable.round(decimals), rtol=1e-13, atol=1e-10)
    )
    return 10.0 ** -next(exact_decimals, 9)


def _count_values(column: Column) -> int:
    """Return how many cells of `column.preview`, the column's top rows, hold a number."""
    return int(np.sum(~np.isnan(column.preview_values)))


def _conversions(column: Column, other: Column) -> Iterator[tuple[str, float]]:
    """Yield (implied unit, factor) for each factor that may turn `other`'s values into `column`'s.

    The implied unit is the one that `other` would then have, if only `column` states a unit.
    Otherwise it is "".
    """
    unit = column.unit
    other_unit = other.unit
    hours = HOURS_PER_UNIT.get(units.time_unit(column.name) or "")
    other_hours = HOURS_PER_UNIT.get(units.time_unit(other.name) or "")

    if column.header_matches(vocabulary.DURATION) and hours and other_hours:
        yield "", other_hours / hours
    elif unit and other_unit:
        for factor in _unit_factors(unit, other_unit):
            yield "", factor
    elif unit:
        for candidate in _possible_units(other, unit):
            for factor in _unit_factors(unit, candidate):
                yield candidate.name, factor
    elif other_unit:
        for candidate in _possible_units(column, other_unit):
            for factor in _unit_factors(candidate, other_unit):
                yield "", factor
    elif units.currency(column.name) == units.currency(other.name):
        yield "", 1.0
        # If only one header names a load, that column may be a power and the other an energy.
        is_power = column.header_matches(vocabulary.LOAD)
        if is_power != other.header_matches(vocabulary.LOAD) and not column.is_price:
            exponent = 1 if is_power else -1
            for steps in _STEPS_PER_HOUR:
                yield "", float(steps) ** exponent


def _unit_factors(target: units.Unit, source: units.Unit) -> list[float]:
    """Return the factors that may convert a value in the unit `source` into the unit `target`.

    Between energy and power there is a factor for each usual length of step. The list is empty if
    the units cannot be converted, as with two currencies.
    """
    factor = source.factor / target.factor
    currencies = {units.currency(target.name), units.currency(source.name)} - {None}
    if {target.measures, source.measures} == {"energy", "power"}:
        exponent = 1 if target.measures == "power" else -1
        return [factor * steps**exponent for steps in _STEPS_PER_HOUR]
    return [factor] if target.measures == source.measures and len(currencies) < 2 else []


def _possible_units(column: Column, copied_unit: units.Unit) -> list[units.Unit]:
    """Return the units that a unitless `column` may have, if it copies one in `copied_unit`."""
    if copied_unit.measures == "price":
        same_currency = units.currency(column.name) in (None, units.currency(copied_unit.name))
        return units.similar_units(copied_unit) if same_currency else []
    if column.is_price:
        return []
    kinds = [copied_unit.measures]
    if column.header_matches(vocabulary.LOAD):
        kinds.append("power")
    if column.header_matches(vocabulary.ENERGY):
        kinds.append("energy")
    return [
        unit
        for kind in kinds
        for unit in units.similar_units(dataclasses.replace(copied_unit, measures=kind))
    ]


def _agree_up_to_rounding(
    first: Floats, second: Floats, first_resolution: float, second_resolution: float
) -> bool:
    """Return whether two arrays are equal, or the coarser is the finer one rounded.

    Each resolution is that array's last decimal place. Rounding may be to the nearest value, always
    down, or always up. Rows with a NaN are ignored, and the result is False if no row remains.
    """
    comparable = ~np.isnan(first - second)
    error = (first - second)[comparable]
    noise = 1e-12 * np.abs(first[comparable])
    fine, coarse = sorted((first_resolution, second_resolution))
    if not error.size or (np.abs(error) <= noise).all():
        return bool(error.size)
    # Constant columns are refused, since anything small would agree with a column of zeros.
    if fine > 0.9 * coarse or not (np.ptp(first[comparable]) and np.ptp(second[comparable])):
        return False
    tolerance = (coarse + fine) / 2 + noise
    biases = (0, coarse / 2, -coarse / 2)
    return any(np.mean(np.abs(error - bias) <= tolerance) > 0.99 for bias in biases)
