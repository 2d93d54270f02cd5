"""Find the column with the prices or loads of a series, and its unit."""

import numpy as np

from nash_env.numerics.arrays import Floats
from nash_env.readers.account import quote
from nash_env.readers.cells import units, vocabulary
from nash_env.readers.columns import duplicates
from nash_env.readers.columns.column import Column
from nash_env.readers.columns.roles import Columns


def find_value_column(columns: Columns, time_columns: list[Column]) -> Column:
    """Return the column with a series' prices or loads, which is none of the `time_columns`.

    It is the one that the hint `column` names, or else the likeliest, with a warning in
    `columns.context` that names the others. Raises `InputError` if there is no such column, or if
    several tie.
    """
    context = columns.context
    if context.hints.column:
        return _find_hinted_column(context.hints.column, columns)

    candidates = duplicates.without_meters(
        [
            column
            for column in columns.numeric_columns()
            if column not in time_columns and _may_hold_values(column, columns)
        ]
    )
    finalists = _top_ranked(candidates, context.series_kind)
    best = _price_in_euros(finalists) or columns.choose_best(
        finalists, lambda _: 0, "the values", "column"
    )
    if best is None:
        raise columns.missing_column_error("the values", "column")
    chosen = duplicates.most_exact(best, candidates)

    # An identical column is an alternative too, since two areas may share prices for months.
    alternatives = [
        quote(column.name)
        for column in candidates
        if column.index != chosen.index
        and (
            np.array_equal(column.preview, chosen.preview)
            or not duplicates.as_copy_of(chosen, column)
        )
    ]
    if alternatives:
        context.warn(
            f"Read {quote(chosen.name)}, and not {', '.join(alternatives[:5])}. "
            f"To change that, set {context.flag('column', 'NAME')}."
        )
    return chosen


def _find_hinted_column(hint: str, columns: Columns) -> Column:
    """Return the column, or the sum of columns, that the user's `hint` names as the values.

    `hint` is a name, or "A+B" for a sum. A name that is only part of a header adds a warning to
    `columns.context`. Raises `InputError` if it names no column, or, in a table unfolded from a
    column per time of day, none of the new columns of values.
    """
    column = columns.find_named_sum(hint)
    unfolded = columns.table.unfolded
    if unfolded and column.index not in unfolded:
        names = " or ".join(quote(columns.all[index].name) for index in unfolded)
        raise columns.context.error(
            f"the columns for the times of a day are read as {names}, and {quote(column.name)} "
            f"is none of them. Correct or omit {columns.context.flag('column', 'NAME')}."
        )
    return column


def _may_hold_values(column: Column, columns: Columns) -> bool:
    """Return whether a numeric `column` may hold a series' values, and not ids or hours.

    In a table unfolded from a column per time of day, or in a NEM12, ENTSO-E or Green Button file,
    only the known columns of values qualify.
    """
    if column.is_identifier or (column.time_kind and column.header_matches(vocabulary.HOUR)):
        return False
    unfolded = columns.table.unfolded
    if unfolded and column.index not in unfolded:
        return False
    value_headers = columns.context.specification.value_headers
    return not value_headers or column.name in value_headers


def _top_ranked(candidates: list[Column], series_kind: str) -> list[Column]:
    """Return the `candidates` likeliest to hold the values of a "price", a "load", or either ("").

    `series_kind` is one of those three. If a single best column is only vaguely named, and several
    of similar size are named as neither price nor load, those are included too.
    """
    ranks = {column: _rank_values(column, series_kind) for column in candidates}
    top = [column for column in candidates if ranks[column] == max(ranks.values())]
    if 1 < len(top) <= 8:
        top = duplicates.without_coarser(top)
    if len(top) == 1 and not _is_plainly_named(top[0]):
        peers = [
            column
            for column in candidates
            if ranks[column] == 0 and _have_similar_size(column, top[0])
        ]
        if len(peers) > 1:
            top += peers
    return top


def _price_in_euros(finalists: list[Column]) -> Column | None:
    """Return the column in euros if the `finalists` are one price in several currencies, or None.

    The currency is then no real choice, and the defaults elsewhere are in euros.
    """
    currencies = [units.currency(column.name) for column in finalists]
    headers_without_currency = {
        vocabulary.normalize(column.name).replace(str(code).lower().replace("$", "dollar"), "")
        for column, code in zip(finalists, currencies, strict=True)
    }
    if len(finalists) > 1 and len(headers_without_currency) == 1 and currencies.count("EUR") == 1:
        return finalists[currencies.index("EUR")]
    return None


def _rank_values(column: Column, series_kind: str) -> int:
    """Return how likely `column` holds the values of a "price", a "load", or either ("").

    `series_kind` is the wanted one of those three. The rank is 2 for the wanted kind, -2 for the
    other kind, and 0 for neither. It is one lower for a forecast, a running total or a constant
    label.
    """
    is_price = column.is_price
    is_load = not is_price and (
        column.header_matches(vocabulary.LOAD, vocabulary.ENERGY) or bool(column.unit)
    )
    rank = 0
    if is_price:
        rank = -2 if series_kind == "load" else 2
    elif is_load:
        rank = -2 if series_kind == "price" else 2

    is_total = column.header_matches(vocabulary.METER) and duplicates.is_monotonic(column)
    cells = column.filled_cells
    is_label = not (is_price or is_load) and len(cells) > 3 and len(set(cells)) == 1
    if column.header_matches(vocabulary.NOT_MEASURED) or is_total or is_label:
        rank -= 1
    return rank


def _is_plainly_named(column: Column) -> bool:
    """Return whether `column` has a unit, or a header that plainly names a price, load or energy.

    A word inside a longer name may be there by chance, like "pris" in the town of Prisdorf.
    """
    return bool(column.unit or vocabulary.PLAIN_VALUE.search(vocabulary.normalize(column.name)))


def _have_similar_size(first: Column, second: Column) -> bool:
    """Return whether two columns' mean absolute values are within a factor of two of each other.

    Only their previews, the cells of the first rows, are compared. The prices of neighbouring areas
    are like that.
    """
    sizes = [np.nan_to_num(np.abs(column.preview_values)).mean() for column in (first, second)]
    return bool(max(sizes) <= 2 * min(sizes))


def find_unit(
    column: Column, cell_units: list[str], values: Floats, columns: Columns
) -> units.Unit | None:
    """Return the unit of a series' `column`, or None, with a warning, if it cannot be told.

    The unit is the user's hint, or is stated in the file, for example in the `cell_units` written
    beside the numbers. Failing that, a price's unit is guessed from the size of `values`, with a
    warning. Warnings go to `columns.context`. Raises `InputError` if the hint is no suitable unit.
    """
    context = columns.context
    hint = context.hints.unit
    file_names_money = column.is_price or any(map(units.currency, cell_units))
    names_money = "/" in hint if hint else file_names_money
    is_price = context.series_kind == "price" or names_money
    parse_unit = units.price_unit if is_price else units.amount_unit
    flag = context.flag("unit", "EUR/MWh, EUR/kWh or ct/kWh" if is_price else "kW, MW or kWh")
    if hint:
        unit = parse_unit(hint)
        if unit is None:
            kind = "price" if is_price else "load"
            raise context.error(f"{quote(hint)} is no unit that fits a {kind}. Set {flag}.")
        return unit

    texts = []
    for text in columns.unit_texts(column, *cell_units):
        texts.append(text)
        unit = parse_unit(text)
        if unit is None:
            continue
        # "Value (EUR/MWh)" is a price, and "Load (kWh)" is not.
        has_money = units.currency(text) or units.in_cents(text)
        price = units.price_unit(text) if has_money else None
        if price and price.name[0] == "$":
            # A column of currencies may say which country's dollars they are.
            *_, longest_text = columns.unit_texts(column, *cell_units)
            return units.price_unit(longest_text) or price
        if price:
            return price
        if names_money or not is_price:
            return unit

    guess = _guess_price_unit(" ".join(texts), values) if is_price else None
    if guess is None or units.amount_unit(column.name):
        context.warn(f"The unit of {quote(column.name)} cannot be told. Set {flag}.")
        return None
    context.warn(
        f"{quote(column.name)} does not say whether it is per kWh or per MWh. Read as {guess}, by "
        f"the size of its values. If that is wrong, set {flag}."
    )
    return units.price_unit(guess)


def _guess_price_unit(text: str, values: Floats) -> str | None:
    """Return a price unit like "EUR/MWh", from the currency in `text` and the size of `values`.

    Returns None if the size is inconclusive: prices per kWh and per MWh are a thousand times apart,
    but prices in cents lie in between.
    """
    money = units.currency(text)
    if money not in (None, *units.FAMILIAR_CURRENCIES):
        return None
    high_price = np.quantile(np.abs(values), 0.9) / (10 if money in units.KRONER else 1)
    if units.in_cents(text):
        return "cent/kWh" if high_price < 200 else None
    if high_price < 1.5:
        return f"{money or 'money'}/kWh"
    return f"{money}/MWh" if money and high_price > 5 else None
