"""Recognize units of energy, power, time and money in headers, cells and hints."""

import re
from dataclasses import dataclass

from nash_env.readers.cells.vocabulary import ENERGY, LOAD, METER, PRICE, TARIFF, UNIT, normalize

_KWH_PER_UNIT = {"wh": 1e-3, "kwh": 1.0, "mwh": 1e3, "gwh": 1e6}
_KW_PER_UNIT = {"w": 1e-3, "kw": 1.0, "mw": 1e3, "gw": 1e6}
#: The Scandinavian currencies, in which prices are about ten times as high as in euros.
KRONER = ("DKK", "NOK", "SEK", "KR")
#: The currencies in which the size of a price shows whether it is per kWh or per MWh.
FAMILIAR_CURRENCIES = ("EUR", "USD", "GBP", "CHF", "AUD", "CAD", "PLN", "CZK", "$", *KRONER)
_CURRENCIES = (
    *FAMILIAR_CURRENCIES,
    "NZD",
    "HUF",
    "RON",
    "BGN",
    "ISK",
    "JPY",
    "CNY",
    "INR",
    "KRW",
    "BRL",
)
_CURRENCY_ALIASES = {"EURO": "EUR", "EUROS": "EUR", "ZL": "PLN", "KC": "CZK"}
# "Ft/kWh", "(anything/MWh)" or "per kWh": what stands before the slash is taken for money. The
# pattern does not match "Energy / kWh", in which the slash only sets off the unit.
_PER_ENERGY = re.compile(
    r"(?:(?:^|[\s_,])(?!wert|last|load|used)[^\s_/]{1,4}\s*/"
    r"|[(\[][^/)\]]+/|[\s_(](?:per|pro|par|por)[\s_])\s*[kmg]wh",
    re.IGNORECASE,
)
# A hundredth of a currency, in normalized text: "ct per kwh", "p per kwh", "cents" or "ore".
_CENTS = re.compile(
    r"\b(?:(?:c|p|ct|rp)(?=(?: eur)? (?:per )?[km]wh)|ct$|cts|snt|pence|(?:euro)?cents?|centimes?"
    r"|oe?re)\b"
)
# Patterns for the words that multiply a unit, as in "million kWh", and the factor of each.
_MULTIPLE_WORDS = {
    r"百万|millions?|mio|mill?\.|mln": 1e6,
    r"[億亿]": 1e8,
    r"[万萬만]|ten thousands?": 1e4,
    r"[千천]|thousands?|tsd|tausend|milliers|tusen|тыс|'?000s?": 1e3,
    r"百|hundreds?": 1e2,
    r"1/10|tenths?": 0.1,
    r"1/100": 0.01,
    r"1/1000": 0.001,
}
# "1000", "1,000", "0.1", "10^3", "1e3" or "10³".
_POWER_OF_TEN = r"1(?:[,. ']?0){1,9}|0[.,]0*1|(?:10\^|1e)-?\d|10[²³⁴⁶]"
# A multiple before a unit, as in "(1000 kWh)" and "million kWh", or after it, as in "kW x 10" and
# "kWh (in thousands)". A bare number multiplies only where it opens the unit, since "Meter 10 kWh"
# may be the name of a meter.
_MULTIPLE = re.compile(
    rf"(?:(?:^|[(\[/×*:]|\b(?:x|in|per)|_x| (?=0[.,]))\s*(?P<number>{_POWER_OF_TEN})"
    rf"|(?<![a-z\d])(?<!\d[,. '])(?P<word>{'|'.join(_MULTIPLE_WORDS)}))"
    r"(?=[ _.)x×*]*(?:of |de )?(?:[kmg]? ?wh?(?![a-z])|kilo|mega))"
    rf"|(?:(?<=wh)|(?<=[kmg]w))[ )\](\[,]*(?:[x×*] ?(?P<after>{_POWER_OF_TEN})(?!\d)"
    rf"|(?:in )?(?P<late>{'|'.join(_MULTIPLE_WORDS)})(?![^)\]]))",
    re.IGNORECASE,
)
# The spellings of each unit of time, in normalized text. "mm ss" comes from "mm:ss".
_TIME_UNITS = {
    "ms": r"ms|millis\w*",
    "s": r"mm ss|(?<!mm )(?:s|secs?|seconds?|sek|sekund\w*|second[ea]\w*)",
    "min": r"mins?|minut\w*|minuut\w*",
    "h": r"h|hrs?|hours?|std|stunden|heures?|uur|uren|timer|timmar|tuntia",
    "d": r"d|days|tage|jours|dagen",
}


@dataclass(frozen=True)
class Unit:
    """A unit of energy, power or price.

    Attributes:
        name: The standard spelling, such as "MWh" or "EUR/MWh".
        measures: "energy", "power" or "price".
        factor: What to multiply a written value by to get kWh, kW or money per kWh. It includes
            `multiple`.
        multiple: How many of `name` a written value of 1 stands for: 1000 for "1000 kW".
    """

    name: str
    measures: str
    factor: float
    multiple: float = 1.0


def _capitalize_unit(word: str) -> str:
    """Return the standard spelling of a lower-case unit, such as "MWh" for "mwh"."""
    return word.replace("w", "W").replace("m", "M").replace("g", "G")


def _split_multiple(text: str) -> tuple[float, str]:
    """Return the number by which `text` multiplies its unit, and `text` without that number.

    The number is 1000.0 for "1000 kWh", and 1.0 if `text` states no multiple.
    """
    match = _MULTIPLE.search(text)
    if not match:
        return 1.0, text
    written = match[match.lastgroup or 0]
    remainder = f"{text[: match.start()]} {text[match.end() :]}"
    for pattern, multiple in _MULTIPLE_WORDS.items():
        if re.fullmatch(pattern, written, re.IGNORECASE):
            return multiple, remainder

    # "10^3" and "10³" become "1e3", and commas become points.
    digits = re.sub(r"10\^|10(?=[²³⁴⁶])", "1e", written).translate(str.maketrans("²³⁴⁶,", "2346."))
    if digits[0] != "0":  # In "1.000" the point marks thousands, and in "0.1" it is decimal.
        digits = re.sub(r"[. ']", "", digits)
    return float(digits), remainder


def amount_unit(text: str) -> Unit | None:
    """Return the unit of energy or power that `text` names, such as kWh for "Energy (kWh)".

    Returns None if `text` names no such unit or several, or if a number in it leaves the unit
    in doubt.
    """
    multiple, remainder = _split_multiple(text)
    words = normalize(remainder)

    # A unit over a power of ten, as in "kWh/10". "kWh/100 km" does not match.
    if re.search(r"(?i:[kmg]wh?) ?/ ?10+\b(?! ?(?i:k?m))", text):
        return None
    # "Solar (10 kW)" names the rating of a plant, whereas "Load (10 kW)" names a unit.
    names_quantity = any(pattern.search(words) for pattern in (ENERGY, LOAD, PRICE, UNIT))
    may_be_rating = multiple in (10, 100) and len(words.split()) > 1 and not names_quantity
    if may_be_rating and not any(operator in text for operator in "×*/"):
        return None

    unit_words = {word for word in words.split() if word in _KWH_PER_UNIT or word in _KW_PER_UNIT}
    if len(unit_words) > 1:
        unit_words.discard("w")  # It means "with", as in "Energy w/ losses (kWh)".
    # In "Meter 100 Wh", the number may or may not multiply the unit.
    doubtful_multiple = re.search(
        r"\b(?:x ?)?(?:10|1?000?) [kmg]?wh?\b", normalize(remainder.replace("(", " in "))
    )
    if len(unit_words) != 1 or doubtful_multiple:
        return None

    word = unit_words.pop()
    measures = "energy" if word in _KWH_PER_UNIT else "power"
    factor = multiple * (_KWH_PER_UNIT | _KW_PER_UNIT)[word]
    return Unit(_capitalize_unit(word), measures, factor, multiple)


def currency(text: str) -> str | None:
    """Return the currency that `text` names, such as "EUR", "KR" or "$", or None."""
    # "kr" is money before a unit or a tax, as in "kr per kwh", but not in the name of a town.
    words = re.sub(r"\bkr (?!per|[kmg]?wh|in[ck]l|e[kx]|m(?:va|oms)|\d)", "", normalize(text))
    candidates = [_CURRENCY_ALIASES.get(word, word) for word in words.upper().split()]
    for code in _CURRENCIES:
        if code in candidates:
            return code
    # Any other code before a unit of energy, as in "VND/kWh", unless it is the name of a tax.
    if other_code := re.search(r"\b(?!VAT|TTC|MVA|IVA|BTW)([A-Z]{3})\$?/[kMG]Wh", text):
        return other_code[1]
    # Many countries write their money as $, so it stays "$" unless the text names the country.
    return "$" if "DOLLAR" in candidates or "DOLLARS" in candidates else None


def is_price(header: str) -> bool:
    """Return whether `header` names a price or money.

    A unit of money settles it. A tariff counts as a price, as in "Energy tariff", but not if the
    header names an amount that was metered under it, as in "Tariff 1 (kWh)".
    """
    words = normalize(header)
    # Emissions, such as "g/kWh", are per energy too.
    per_energy = _PER_ENERGY.search(header) and not re.search(r"co2|\bk?[gm] per", words)
    if currency(header) or per_energy or (in_cents(header) and price_unit(header)):
        return True
    # The second pattern matches "energy tariff" and "energy rate".
    if PRICE.search(words) or re.search(r"energ\w* ?(?:tari\w+|rate)$", words):
        return True
    # "Tariff 1 (kWh)" is the energy that a meter counted under that tariff.
    is_amount = amount_unit(header) or any(word.search(words) for word in (ENERGY, LOAD, METER))
    return bool(TARIFF.search(words)) and not is_amount


def in_cents(text: str) -> bool:
    """Return whether `text` names a hundredth of a currency, such as cents, pence or øre."""
    return bool(_CENTS.search(normalize(text)))


def price_unit(text: str) -> Unit | None:
    """Return the unit of price that `text` names, such as EUR/MWh, or None if it names no energy.

    If `text` names no currency, the unit's name is like "money/kWh".
    """
    energy = amount_unit(text)
    if energy is None or energy.measures != "energy":
        return None
    money, money_factor = ("cent", 0.01) if in_cents(text) else (currency(text) or "money", 1)
    # The money may have a multiple too, as in "1000 VND/kWh". Putting "kWh" in the place of the
    # currency lets `_split_multiple` find it.
    as_energy = re.sub(r"(?:[A-Z]{3}|[$€£¥円元원]) ?/.*", " kWh", text, count=1)
    money_multiple, _ = _split_multiple(as_energy)
    if energy.multiple != 1:
        money_multiple = 1
    return Unit(
        name=f"{money}/{energy.name}",
        measures="price",
        factor=money_multiple * money_factor / energy.factor,
        multiple=money_multiple / energy.multiple,
    )


def similar_units(unit: Unit) -> list[Unit]:
    """Return the common units that measure the same thing as `unit`, in the same currency.

    For kWh they are Wh, kWh, MWh and GWh. For EUR/MWh they are EUR/kWh, EUR/MWh and cent/kWh.
    """
    if unit.measures != "price":
        factors = _KWH_PER_UNIT if unit.measures == "energy" else _KW_PER_UNIT
        return [
            Unit(_capitalize_unit(name), unit.measures, factor) for name, factor in factors.items()
        ]
    money = currency(unit.name) or "money"
    factors = {f"{money}/kWh": 1.0, f"{money}/MWh": 1e-3, "cent/kWh": 0.01}
    return [Unit(name, "price", factor) for name, factor in factors.items()]


def time_unit(text: str) -> str | None:
    """Return the unit of time that `text` names: "d", "h", "min", "s", "ms", or None."""
    words = normalize(text)
    # Hours followed by minutes, as in "hh:mm", count as hours.
    if re.search(rf"\b(?:hh|{_TIME_UNITS['h']}) (?:mm?|{_TIME_UNITS['min']})\b", words):
        return "h"
    for unit, spellings in _TIME_UNITS.items():
        if re.search(rf"\b(?:{spellings})\b", words):
            return unit
    return None


def is_unit(text: str) -> bool:
    """Return whether `text` is only a unit, such as "kWh", "EUR/MWh", "hh:mm" or "%"."""
    _, remainder = _split_multiple(text)
    words = _CENTS.sub("cent", normalize(remainder)).split()
    if not words:
        return text.strip() == "%"
    return all(
        word in ("per", "utc", "hh", "mm", "ss", "yyyy", "dd")
        or any(recognize(word) for recognize in (amount_unit, currency, in_cents, time_unit))
        for word in words
    )


def unit_in_brackets(label: str) -> str:
    """Return the unit that ends a label, such as "kW" for "Active Import (kW)", or "" if none."""
    match = re.search(r"[(\[]([^\d()\[\]]+)[)\]]\s*$", label)
    return match[1].strip() if match and is_unit(match[1]) and amount_unit(match[1]) else ""
