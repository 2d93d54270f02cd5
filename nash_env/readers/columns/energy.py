"""The energy of charging records: which column holds it, and in what unit."""

from itertools import chain

import numpy as np

from nash_env.numerics.arrays import Floats
from nash_env.readers.account import Cells, Integers, quote
from nash_env.readers.cells import units, vocabulary
from nash_env.readers.cells.numbers import read_numbers
from nash_env.readers.columns.roles import Column, Columns

MAX_ENERGY_KWH = 400.0


def energy_candidates(columns: Columns) -> list[Column]:
    """The columns that may hold the energy that a car took."""

    def is_energy(column: Column) -> bool:
        unit = _unit_in(column)
        return unit.measures == "energy" if unit else column.says(vocabulary.ENERGY)

    decoys = (vocabulary.NOT_DELIVERED, vocabulary.PRICE, vocabulary.MONEY)
    return [
        column
        for column in columns.numeric()
        if is_energy(column)
        and not (column.says(*decoys) or units.currency(column.name))
        and not (column.says(vocabulary.METER) and not column.says(vocabulary.ENERGY))
    ]


def _unit_in(column: Column) -> units.Unit | None:
    label = column.filled[0].lstrip("0123456789., ")
    return units.amount_unit(column.name) or units.amount_unit(label)


def energy_columns(columns: Columns) -> list[Column]:
    """The column of energy, or a meter's readings after and before."""
    if given := columns.reading.hints.column:
        return [columns.named(given)]
    candidates = energy_candidates(columns)
    if found := columns.best(candidates, lambda c: bool(_unit_in(c)), "the energy", "column"):
        return [found]
    meters = [column for column in columns.numeric() if column.says(vocabulary.METER)]
    readings = [[column for column in meters if column.role == role] for role in ("end", "start")]
    if [len(found) for found in readings] == [1, 1]:
        return [found[0] for found in readings]
    raise columns.missing("the energy", "column")


def read_energy(
    energy: list[Column], cells: dict[int, Cells], rows: Integers, columns: Columns
) -> Floats:
    """The kWh of each row, from the columns that `energy_columns` chose."""
    reading, name, given = columns.reading, energy[0].name, columns.reading.hints.unit
    numbers, *before = (
        read_numbers(cells[c.index], rows, reading, columns.neighbours()) for c in energy
    )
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
    reading.layout["unit"] = stated.name
    factors = np.full(len(values), stated.factor)
    for label, places in numbers.labels.items():
        own = units.amount_unit(label)
        factors[np.concatenate(places)] = own.factor if own and own.measures == "energy" else np.nan
    # Rounded, so that 9632 Wh and 9.632 kWh are the same number.
    return np.asarray(np.round(np.clip(values * factors, -1e15, 1e15), 9))
