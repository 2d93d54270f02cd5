"""The values of a series: which column holds them, and in what unit."""

import numpy as np

from nash_env.numerics.arrays import Floats
from nash_env.readers.account import quote
from nash_env.readers.cells import units, vocabulary
from nash_env.readers.columns import twins
from nash_env.readers.columns.column import Column
from nash_env.readers.columns.roles import Columns


def value_column(columns: Columns, times: list[Column]) -> Column:
    """The column of prices or loads beside those of the `times`."""
    reading = columns.reading
    if reading.hints.column:
        named, unfolded = columns.named_sum(reading.hints.column), columns.table.unfolded
        if unfolded and named.index not in unfolded:
            names = " or ".join(quote(columns.all[index].name) for index in unfolded)
            raise reading.error(
                f"its columns for the times of a day are read as {names}, and {quote(named.name)} "
                f"is none of them. Correct or omit {reading.flag('column', 'NAME')}."
            )
        return named
    candidates = twins.without_meters(
        [
            column
            for column in columns.numeric()
            if column not in times
            and not column.is_identifier
            and not (column.time_kind and column.says(vocabulary.HOUR))
            and column.index in (columns.table.unfolded or [column.index])
            and column.name in (reading.specification.values or [column.name])
        ]
    )
    ranks = {column: _rank(column, reading.role) for column in candidates}
    top = [column for column in candidates if ranks[column] == max(ranks.values())]
    top = twins.without_coarser(top) if 1 < len(top) <= 8 else top
    if len(top) == 1 and not _is_plainly_named(top[0]):
        peers = [c for c in candidates if ranks[c] == 0 and _are_peers(c, top[0])]
        top += peers if len(peers) > 1 else []
    # One price in several currencies is no real choice, and the defaults are in euros.
    currencies = [units.currency(column.name) for column in top]
    stems = {
        vocabulary.words(c.name).replace(str(code).lower().replace("$", "dollar"), "")
        for c, code in zip(top, currencies, strict=True)
    }
    if len(top) > 1 and len(stems) == 1 and currencies.count("EUR") == 1:
        chosen = top[currencies.index("EUR")]
    elif (best := columns.best(top, lambda _: 0, "the values", "column")) is not None:
        chosen = best
    else:
        raise columns.missing("the values", "column")
    chosen = twins.most_exact(chosen, candidates)
    # Two areas may have the same prices for months, and then part.
    rivals = [
        c
        for c in candidates
        if c.index != chosen.index
        and (np.array_equal(c.preview, chosen.preview) or not twins.as_copy_of(chosen, c))
    ]
    if others := [quote(column.name) for column in rivals]:
        reading.warn(
            f"Read {quote(chosen.name)}, and not {', '.join(others[:5])}. "
            f"To change that, set {reading.flag('column', 'NAME')}."
        )
    return chosen


def _rank(column: Column, role: str) -> int:
    price = column.is_price
    load = not price and (column.says(vocabulary.LOAD, vocabulary.ENERGY) or bool(column.unit))
    wanted = {"price": price, "load": load}.get(role, price or load)
    unwanted = {"price": load, "load": price}.get(role, False)
    running = column.says(vocabulary.METER) and twins.is_monotonic(column)
    label = not (price or load) and len(column.filled) > 3 and len(set(column.filled)) == 1
    return 2 * (wanted - unwanted) - (column.says(vocabulary.NOT_MEASURED) or running or label)


def _is_plainly_named(column: Column) -> bool:
    """A word inside a longer name may be there by chance, as in the town of Prisdorf."""
    return bool(column.unit or vocabulary.PLAIN_VALUE.search(vocabulary.words(column.name)))


def _are_peers(first: Column, second: Column) -> bool:
    """Whether their values are of one size, as the prices of neighbouring areas are."""
    sizes = [np.nan_to_num(np.abs(column.values)).mean() for column in (first, second)]
    return bool(max(sizes) <= 2 * min(sizes))


def find_unit(
    column: Column, labels: list[str], values: Floats, columns: Columns
) -> units.Unit | None:
    """Its unit, given the `labels` in its cells; None if that cannot be told."""
    reading, given = columns.reading, columns.reading.hints.unit
    paid = "/" in given if given else column.is_price or any(map(units.currency, labels))
    is_price = reading.role == "price" or paid
    find = units.price_unit if is_price else units.amount_unit
    flag = reading.flag("unit", "EUR/MWh, EUR/kWh or ct/kWh" if is_price else "kW, MW or kWh")
    if given:
        if (unit := find(given)) is None:
            raise reading.error(f"{quote(given)} is no unit that fits. Set {flag}.")
        return unit
    texts = []
    for text in columns.stated_units(column, *labels):
        texts.append(text)
        if (unit := find(text)) is None:
            continue
        # "Value (EUR/MWh)" is a price, and "Load (kWh)" is none.
        if (units.currency(text) or units.in_cents(text)) and (price := units.price_unit(text)):
            # A column of currencies may say whose dollars they are.
            whole = [*columns.stated_units(column, *labels)][-1] if price.name[0] == "$" else text
            return units.price_unit(whole) or price
        if paid or not is_price:
            return unit
    guess = _guess_price_unit(" ".join(texts), values) if is_price else None
    if guess is None or units.amount_unit(column.name):
        reading.warn(f"The unit of {quote(column.name)} cannot be told. Set {flag}.")
        return None
    reading.warn(
        f"{quote(column.name)} does not say what energy it buys. Read as {guess}, by the size of "
        f"its values. If that is wrong, set {flag}."
    )
    return units.price_unit(guess)


def _guess_price_unit(text: str, values: Floats) -> str | None:
    """Prices per kWh and per MWh are a thousand apart, but cents lie in between."""
    money = units.currency(text)
    if money not in (None, *units.FAMILIAR):
        return None
    high = np.quantile(np.abs(values), 0.9) / (10 if money in units.KRONER else 1)
    if units.in_cents(text):
        return "cent/kWh" if high < 200 else None
    if high < 1.5:
        return f"{money or 'money'}/kWh"
    return f"{money}/MWh" if money and high > 5 else None
