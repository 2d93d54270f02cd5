"""The energy of charging records: which column holds it, and in what unit."""

import dataclasses
from itertools import chain

import numpy as np

from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats
from nash_env.readers.account import name_rows, quote
from nash_env.readers.cells import units, vocabulary
from nash_env.readers.columns import twins
from nash_env.readers.columns.column import Column
from nash_env.readers.columns.roles import Columns

MAX_ENERGY_KWH = 400.0
#: A stay's energy agrees with its meter within this share, and the rounding of both.
_METER_TOLERANCE = 0.02


def energy_candidates(columns: Columns) -> list[Column]:
    """The columns that may hold the energy that a car took."""

    return [
        column
        for column in columns.numeric()
        if (column.unit.measures == "energy" if column.unit else column.says(vocabulary.ENERGY))
        and not (column.is_price or column.says(vocabulary.NOT_DELIVERED, vocabulary.MONEY))
        and not column.is_identifier
        and not (column.says(vocabulary.METER) and not column.says(vocabulary.ENERGY))
    ]


def _rank(column: Column) -> int:
    return 2 * bool(column.unit) - column.says(vocabulary.TARIFF)


def meter_columns(columns: Columns) -> list[Column]:
    """Return the columns of a meter's reading after and before each stay, or none."""
    meters = [column for column in columns.numeric() if column.says(vocabulary.METER)]
    after = [column for column in meters if column.role == "end"]
    before = [column for column in meters if column.role == "start"]
    return [*after, *before] if len(after) == len(before) == 1 else []


def energy_columns(columns: Columns) -> list[Column]:
    """The column of energy, or a meter's readings after and before: whichever is more exact."""
    if given := columns.reading.hints.column:
        return [columns.named_sum(given)]
    meter = meter_columns(columns)
    candidates = twins.without_meters(energy_candidates(columns))
    if (found := columns.best(candidates, _rank, "the energy", "column")) is None:
        if not meter:
            raise columns.missing("the energy", "column")
        return meter
    copies = [
        column
        for column in columns.numeric()
        if not (column.is_price or column.says(vocabulary.MONEY, vocabulary.NOT_DELIVERED))
        and (column.unit is None or column.unit.measures == "energy")
    ]
    if meter:
        metered = [f"{kwh:.6f}" for kwh in meter[0].values - meter[1].values]
        copies.append(Column(meter[0].index, meter[0].name, np.array(metered, dtype=object), "."))
    exact = twins.most_exact(found, copies)
    if meter and exact.index == meter[0].index:
        return [dataclasses.replace(meter[0], implied_unit=exact.implied_unit), meter[1]]
    return [exact]


def read_energy(energy: list[Column], columns: Columns) -> Floats:
    """The kWh of each row, from the columns that `energy_columns` chose."""
    reading, name, given = columns.reading, energy[0].name, columns.reading.hints.unit
    numbers, *before = map(columns.numbers, energy)
    values = numbers.values - before[0].values if before else numbers.values
    flag = f"{reading.flag('unit', 'kWh')}, Wh or MWh"
    texts = [given] if given else chain(numbers.labels, columns.stated_units(energy[0]))
    stated = next(filter(None, map(units.amount_unit, texts)), None)
    if (stated is None and given) or (stated and stated.measures != "energy"):
        wrong = stated.name if stated else given
        raise reading.error(f"{quote(wrong)} is no unit of energy for {quote(name)}. Set {flag}.")
    typical = float(np.median(values[values > 0])) if (values > 0).any() else 1.0
    if stated is None:
        guess = "kWh" if 1 <= typical <= 100 else "Wh" if 1000 <= typical <= 100_000 else ""
        if not (stated := units.amount_unit(guess)):
            raise reading.error(
                f"cannot tell the unit of {quote(name)}, typically {typical:g}. Set {flag}."
            )
        reading.warn(
            f"{quote(name)} states no unit. Read as {guess}, since a typical value is "
            f"{typical:g}. If that is wrong, set {flag}."
        )
    elif not 0.1 <= typical * stated.factor <= MAX_ENERGY_KWH:
        reading.warn(
            f"A typical stay takes {typical * stated.factor:,g} kWh, which is implausible. "
            f"Check {flag}, and {reading.flag('decimal', 'MARK')}."
        )
    columns.note_multiple(energy[0], stated)
    reading.layout["unit"] = stated.name
    factors = np.full(len(values), stated.factor)
    for label, places in numbers.labels.items():
        own = units.amount_unit(label)
        factors[np.concatenate(places)] = own.factor if own and own.measures == "energy" else np.nan
    # Rounded, so that 9632 Wh and 9.632 kWh are the same number.
    return np.asarray(np.round(np.clip(values * factors, -1e15, 1e15), 9))


def check_against_meter(kwh: Floats, name: str, meter: list[Column], columns: Columns) -> None:
    """Warn of the rows whose `kwh`, from the column `name`, are not the rise of their `meter`."""
    try:
        after, before = (columns.numbers_aside(column) for column in meter)
    except InputError:  # a doubtful decimal mark, in columns that are not needed
        return
    rises = after - before
    comparable = (rises > 0) & (kwh > 0)
    if not comparable.any():
        return
    # A meter that states no unit counts in kWh, or in a power of ten of them.
    factor = 10.0 ** np.round(np.log10(np.median(kwh[comparable] / rises[comparable])))
    rounding = twins.resolution(kwh) + factor * twins.resolution(after)
    # A meter at 0 after the stay was not read.
    differing = (after > 0) & (np.abs(kwh - factor * rises) > rounding + _METER_TOLERANCE * kwh)
    if differing.any():
        first = int(differing.argmax())
        columns.reading.warn(
            f"{quote(name)} differs from the rise of the meter: "
            f"{name_rows(columns.rows[differing])}. The first is read as {kwh[first]:,g} kWh, and "
            f"its meter rose by {factor * rises[first]:,g}. Correct the rows that are wrong."
        )
