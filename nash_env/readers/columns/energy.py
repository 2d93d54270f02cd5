"""Find the column with the energy of each stay in charging records, and read it in kWh."""

import dataclasses
from itertools import chain

import numpy as np

from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats
from nash_env.readers.account import ReadContext, name_rows, quote
from nash_env.readers.cells import units, vocabulary
from nash_env.readers.cells.numbers import MAX_VALUE, Numbers
from nash_env.readers.columns import duplicates
from nash_env.readers.columns.column import Column
from nash_env.readers.columns.roles import Columns

#: A stay that takes more energy than this is implausible.
MAX_ENERGY_KWH = 400.0
#: A stay's energy must agree with the rise of its meter within this share, plus their rounding.
_METER_TOLERANCE = 0.02


def energy_candidates(columns: Columns) -> list[Column]:
    """Return the numeric columns that may hold the energy that a car took."""
    return [column for column in columns.numeric_columns() if _may_hold_energy(column)]


def _may_hold_energy(column: Column) -> bool:
    """Return whether the header and unit of a numeric `column` suit the energy of a stay."""
    names_energy = column.header_matches(vocabulary.ENERGY)
    is_energy = column.unit.measures == "energy" if column.unit else names_energy
    return (
        is_energy
        and not column.is_price
        and not column.header_matches(vocabulary.NOT_DELIVERED, vocabulary.MONEY)
        and not column.is_identifier
        and (names_energy or not column.header_matches(vocabulary.METER))
    )


def _rank_energy(column: Column) -> int:
    """Return how likely `column` is the energy: higher with a unit, lower if it names a tariff."""
    rank = 2 if column.unit else 0
    if column.header_matches(vocabulary.TARIFF):
        rank -= 1
    return rank


def meter_columns(columns: Columns) -> list[Column]:
    """Return the columns [after, before] of a meter's readings around each stay, or []."""
    meters = [
        column for column in columns.numeric_columns() if column.header_matches(vocabulary.METER)
    ]
    after = [column for column in meters if column.role == "end"]
    before = [column for column in meters if column.role == "start"]
    return [*after, *before] if len(after) == len(before) == 1 else []


def energy_columns(columns: Columns) -> list[Column]:
    """Return the columns to read each stay's energy from: [energy], or a meter's [after, before].

    The meter's columns are its readings after and before each stay. Unless the hint `column` names
    the energy, the more exact source is chosen. A hint that is only part of a header adds a
    warning. Raises `InputError` if there is no source, or if several columns tie.
    """
    if hint := columns.context.hints.column:
        return [columns.find_named_sum(hint)]
    meter = meter_columns(columns)
    candidates = duplicates.without_meters(energy_candidates(columns))
    best = columns.choose_best(candidates, _rank_energy, "the energy", "column")
    if best is None:
        if not meter:
            raise columns.missing_column_error("the energy", "column")
        return meter

    possible_copies = [
        column
        for column in columns.numeric_columns()
        if not column.is_price
        and not column.header_matches(vocabulary.MONEY, vocabulary.NOT_DELIVERED)
        and (column.unit is None or column.unit.measures == "energy")
    ]
    if not meter:
        return [duplicates.most_exact(best, possible_copies)]

    # The rise of the meter competes as one more column.
    after, before = meter
    rises = [f"{rise:.6f}" for rise in after.preview_values - before.preview_values]
    rise_column = Column(after.index, after.name, np.array(rises, dtype=object), decimal=".")
    most_exact = duplicates.most_exact(best, [*possible_copies, rise_column])
    if most_exact.index == after.index:
        return [dataclasses.replace(after, implied_unit=most_exact.implied_unit), before]
    return [most_exact]


def read_energy(energy: list[Column], columns: Columns) -> Floats:
    """Return the kWh of each loaded row, or NaN where unreadable.

    `energy` is [the column of energies], or a meter's readings [after, before] each stay. The unit
    and the decimal mark are recorded in `columns.context.layout`, and guessing the unit causes a
    warning. Raises `InputError` if the unit is not one of energy or cannot be told.
    """
    numbers = columns.read_numbers(energy[0])
    values = numbers.values
    if len(energy) > 1:  # A meter's readings after and before the stay.
        values = values - columns.read_numbers(energy[1]).values
    unit = _find_energy_unit(energy[0], numbers, values, columns)
    columns.warn_of_multipliers(energy[0], unit)
    columns.context.layout["unit"] = unit.name

    # A unit that is written in a cell holds for that cell.
    factors = np.full(len(values), unit.factor)
    for text, indices in numbers.unit_indices.items():
        cell_unit = units.amount_unit(text)
        factor = cell_unit.factor if cell_unit and cell_unit.measures == "energy" else np.nan
        factors[np.concatenate(indices)] = factor
    # Rounding makes 9632 Wh and 9.632 kWh the same number.
    return np.asarray(np.round(np.clip(values * factors, -MAX_VALUE, MAX_VALUE), 9))


def _find_energy_unit(
    column: Column, numbers: Numbers, values: Floats, columns: Columns
) -> units.Unit:
    """Return the unit of the energy `column`: from the hint, the file, or the size of `values`.

    `numbers` has the units written in the cells, and `values` each stay's energy as written. Warns
    of a guess, or of an implausible typical energy. Raises `InputError` if the unit is not one of
    energy or cannot be told.
    """
    context = columns.context
    hint = context.hints.unit
    name = quote(column.name)
    flag = f"{context.flag('unit', 'kWh')}, Wh or MWh"
    texts = [hint] if hint else chain(numbers.unit_indices, columns.unit_texts(column))
    unit = next(filter(None, map(units.amount_unit, texts)), None)
    if (unit is None and hint) or (unit and unit.measures != "energy"):
        wrong_unit = unit.name if unit else hint
        raise context.error(f"{quote(wrong_unit)} is no unit of energy for {name}. Set {flag}.")

    typical = float(np.median(values[values > 0])) if (values > 0).any() else 1.0
    if unit is None:
        return _guess_energy_unit(typical, name, flag, context)
    if not 0.1 <= typical * unit.factor <= MAX_ENERGY_KWH:
        context.warn(
            f"A typical stay takes {typical * unit.factor:,g} kWh, which is implausible. "
            f"Check {flag}, and {context.flag('decimal', 'MARK')}."
        )
    return unit


def _guess_energy_unit(typical: float, name: str, flag: str, context: ReadContext) -> units.Unit:
    """Return kWh or Wh, whichever suits the `typical` energy of a stay, and warn of the guess.

    `typical` is a number as the file writes it: 1 to 100 gives kWh, and 1,000 to 100,000 gives Wh.
    Any other raises `InputError`. `name` is the quoted header and `flag` the command-line text that
    sets the unit, both for messages. The warning goes to `context`.
    """
    unit = None
    if 1 <= typical <= 100:
        unit = units.amount_unit("kWh")
    elif 1000 <= typical <= 100_000:
        unit = units.amount_unit("Wh")
    if unit is None:
        raise context.error(f"cannot tell the unit of {name}, typically {typical:g}. Set {flag}.")
    context.warn(
        f"{name} states no unit. Read as {unit.name}, since a typical value is "
        f"{typical:g}. If that is wrong, set {flag}."
    )
    return unit


def check_against_meter(kwh: Floats, name: str, meter: list[Column], columns: Columns) -> None:
    """Warn of the loaded rows whose energy `kwh` differs from the rise of the meter.

    `name` is the header of the energy's column, and `meter` has the columns of the readings [after,
    before] each stay. A difference of up to 2%, plus rounding, is allowed. The warning is added to
    `columns.context`.
    """
    try:
        after, before = (columns.read_numbers_quietly(column) for column in meter)
    except InputError:  # An ambiguous decimal mark does not matter in columns that are not needed.
        return
    rises = after - before
    comparable = (rises > 0) & (kwh > 0)
    if not comparable.any():
        return

    # A meter that states no unit counts in kWh times a power of ten.
    factor = 10.0 ** np.round(np.log10(np.median(kwh[comparable] / rises[comparable])))
    rounding = duplicates.resolution(kwh) + factor * duplicates.resolution(after)
    # A meter at 0 after the stay was not read.
    differing = (after > 0) & (np.abs(kwh - factor * rises) > rounding + _METER_TOLERANCE * kwh)
    if differing.any():
        first = int(differing.argmax())
        columns.context.warn(
            f"{quote(name)} differs from the rise of the meter: "
            f"{name_rows(columns.rows[differing])}. The first is read as {kwh[first]:,g} kWh, and "
            f"its meter rose by {factor * rises[first]:,g}. Correct the rows that are wrong."
        )
