"""Units of energy, power, time and money, as headers, cells and flags spell them."""

import re
from dataclasses import dataclass

from nash_env.readers.cells.vocabulary import ENERGY, LOAD, METER, PRICE, TARIFF, UNIT, words

KWH = {"wh": 1e-3, "kwh": 1.0, "mwh": 1e3, "gwh": 1e6}
KW = {"w": 1e-3, "kw": 1.0, "mw": 1e3, "gw": 1e6}
KRONER = ("DKK", "NOK", "SEK", "KR")
#: The currencies in which the size of a price shows what energy it buys.
FAMILIAR = ("EUR", "USD", "GBP", "CHF", "AUD", "CAD", "PLN", "CZK", "$", *KRONER)
_CURRENCIES = (*FAMILIAR, "NZD", "HUF", "RON", "BGN", "ISK", "JPY", "CNY", "INR", "KRW", "BRL")
_SPELT = {"EURO": "EUR", "EUROS": "EUR", "ZL": "PLN", "KC": "CZK"}
# Whatever stands over the stroke in "Ft/kWh" is money. In "Energy / kWh" it is not.
_PER_ENERGY = re.compile(
    r"(?:(?:^|[\s_,])(?!wert|last|load|used)[^\s_/]{1,4}\s*/|[(\[][^/)\]]+/|[\s_(](?:per|pro|par|por)[\s_])\s*[kmg]wh",
    re.IGNORECASE,
)
_CENTS = re.compile(
    r"\b(?:(?:c|p|ct|rp)(?=(?: eur)? (?:per )?[km]wh)|ct$|cts|snt|pence|(?:euro)?cents?|centimes?"
    r"|oe?re)\b"
)
_MULTIPLES = {
    r"百万|millions?|mio|mill?\.|mln": 1e6,
    r"[億亿]": 1e8,
    r"[万萬만]|ten thousands?": 1e4,
    r"[千천]|thousands?|tsd|tausend|milliers|tusen|тыс|'?000s?": 1e3,
    r"百|hundreds?": 1e2,
    r"1/10|tenths?": 0.1,
    r"1/100": 0.01,
    r"1/1000": 0.001,
}
# A bare number multiplies only where it opens the unit: "Meter 10 kWh" may be a meter's name.
_TIMES = r"1(?:[,. ']?0){1,9}|0[.,]0*1|(?:10\^|1e)-?\d|10[²³⁴⁶]"
_MULTIPLE = re.compile(
    rf"(?:(?:^|[(\[/×*:]|\b(?:x|in|per)|_x| (?=0[.,]))\s*(?P<number>{_TIMES})"
    rf"|(?<![a-z\d])(?<!\d[,. '])(?P<word>{'|'.join(_MULTIPLES)}))"
    r"(?=[ _.)x×*]*(?:of |de )?(?:[kmg]? ?wh?(?![a-z])|kilo|mega))"
    rf"|(?:(?<=wh)|(?<=[kmg]w))[ )\](\[,]*(?:[x×*] ?(?P<after>{_TIMES})(?!\d)"
    rf"|(?:in )?(?P<late>{'|'.join(_MULTIPLES)})(?![^)\]]))",
    re.IGNORECASE,
)
_TIME_UNITS = {
    "ms": r"ms|millis\w*",
    "s": r"mm ss|(?<!mm )(?:s|secs?|seconds?|sek|sekund\w*|second[ea]\w*)",
    "min": r"mins?|minut\w*|minuut\w*",
    "h": r"h|hrs?|hours?|std|stunden|heures?|uur|uren|timer|timmar|tuntia",
    "d": r"d|days|tage|jours|dagen",
}


@dataclass(frozen=True)
class Unit:
    """`factor` turns a value into kWh, kW or money per kWh, as `measures` says.

    It includes the `multiple` of `name` in which values are written, as in "1000 kW".
    """

    name: str
    measures: str
    factor: float
    multiple: float = 1.0


def _spell(word: str) -> str:
    return word.replace("w", "W").replace("m", "M").replace("g", "G")


def _split_multiple(text: str) -> tuple[float, str]:
    """The number by which `text` multiplies its unit, and the rest of it."""
    if not (found := _MULTIPLE.search(text)):
        return 1.0, text
    written, rest = found[found.lastgroup or 0], f"{text[: found.start()]} {text[found.end() :]}"
    for names, size in _MULTIPLES.items():
        if re.fullmatch(names, written, re.IGNORECASE):
            return size, rest
    digits = re.sub(r"10\^|10(?=[²³⁴⁶])", "1e", written).translate(str.maketrans("²³⁴⁶,", "2346."))
    return float(digits if digits[0] == "0" else re.sub(r"[. ']", "", digits)), rest


def amount_unit(text: str) -> Unit | None:
    """The one unit of energy or power that `text` names."""
    multiple, rest = _split_multiple(text)
    # "Solar (10 kW)" names a rating, and "Load (10 kW)" a unit.
    quantity = any(word.search(words(rest)) for word in (ENERGY, LOAD, PRICE, UNIT))
    rated = multiple in (10, 100) and len(words(rest).split()) > 1 and not quantity
    if re.search(r"(?i:[kmg]wh?) ?/ ?10+\b(?! ?(?i:k?m))", text) or (
        rated and not {*"×*/"} & {*text}
    ):
        return None
    text = rest
    found = {word for word in words(text).split() if word in KWH or word in KW}
    if len(found) > 1:
        found.discard("w")  # as in "Energy w/ losses (kWh)"
    # In "Meter 100 Wh", the number may or may not multiply.
    unsure = re.search(r"\b(?:x ?)?(?:10|1?000?) [kmg]?wh?\b", words(text.replace("(", " in ")))
    if len(found) != 1 or unsure:
        return None
    word = found.pop()
    measures = "energy" if word in KWH else "power"
    return Unit(_spell(word), measures, multiple * (KWH | KW)[word], multiple)


def currency(text: str) -> str | None:
    # "kr" is money before a unit or a tax, and not in the name of a town.
    spelt = re.sub(r"\bkr (?!per|[kmg]?wh|in[ck]l|e[kx]|m(?:va|oms)|\d)", "", words(text))
    found = [_SPELT.get(word, word) for word in spelt.upper().split()]
    code = re.search(r"\b(?!VAT|TTC|MVA|IVA|BTW)([A-Z]{3})\$?/[kMG]Wh", text)
    # Many countries write their money as $, so it stays a $ unless something says whose.
    other = code[1] if code else "$" if {"DOLLAR", "DOLLARS"} & {*found} else None
    return next((known for known in _CURRENCIES if known in found), other)


def is_price(header: str) -> bool:
    """Whether a header names money. Its unit outweighs its words."""
    spelt = words(header)
    per_energy = _PER_ENERGY.search(header) and not re.search(r"co2|\bk?[gm] per", spelt)
    if currency(header) or per_energy or (in_cents(header) and price_unit(header)):
        return True
    if PRICE.search(spelt) or re.search(r"energ\w* ?(?:tari\w+|rate)$", spelt):
        return True
    counted = amount_unit(header) or any(word.search(spelt) for word in (ENERGY, LOAD, METER))
    return bool(TARIFF.search(spelt)) and not counted


def in_cents(text: str) -> bool:
    return bool(_CENTS.search(words(text)))


def price_unit(text: str) -> Unit | None:
    """The unit of a price, where `text` names the energy that it buys."""
    energy = amount_unit(text)
    if energy is None or energy.measures != "energy":
        return None
    money, size = ("cent", 0.01) if in_cents(text) else (currency(text) or "money", 1)
    # The money may have a multiple too, as in "1000 VND/kWh".
    paid = _split_multiple(re.sub(r"(?:[A-Z]{3}|[$€£¥円元원]) ?/.*", " kWh", text, count=1))[0]
    paid = paid if energy.multiple == 1 else 1
    return Unit(
        f"{money}/{energy.name}", "price", paid * size / energy.factor, paid / energy.multiple
    )


def alike(unit: Unit) -> list[Unit]:
    """The units that measure what `unit` does, in the same money."""
    if unit.measures != "price":
        names = KWH if unit.measures == "energy" else KW
        return [Unit(_spell(name), unit.measures, factor) for name, factor in names.items()]
    money = currency(unit.name) or "money"
    sizes = {f"{money}/kWh": 1.0, f"{money}/MWh": 1e-3, "cent/kWh": 0.01}
    return [Unit(name, "price", factor) for name, factor in sizes.items()]


def time_unit(text: str) -> str | None:
    """Which of "d", "h", "min", "s" and "ms" the `text` names."""
    spelt = words(text)
    if re.search(rf"\b(?:hh|{_TIME_UNITS['h']}) (?:mm?|{_TIME_UNITS['min']})\b", spelt):
        return "h"
    found = (unit for unit, names in _TIME_UNITS.items() if re.search(rf"\b(?:{names})\b", spelt))
    return next(found, None)


def is_unit(text: str) -> bool:
    """Whether `text` is a unit and nothing more."""
    spelt = _CENTS.sub("cent", words(_split_multiple(text)[1])).split()
    return bool(spelt or text.strip() == "%") and all(
        word in ("per", "utc", "hh", "mm", "ss", "yyyy", "dd")
        or any(test(word) for test in (amount_unit, currency, in_cents, time_unit))
        for word in spelt
    )


def unit_in_brackets(label: str) -> str:
    """Return the unit that closes a label such as "Active Import (kW)", or "" if none does."""
    found = re.search(r"[(\[]([^\d()\[\]]+)[)\]]\s*$", label)
    return found[1].strip() if found and is_unit(found[1]) and amount_unit(found[1]) else ""
