"""Units of energy, power, time and money, as headers, cells and flags spell them."""

import re
from dataclasses import dataclass

from nash_env.readers.cells.vocabulary import ENERGY, LOAD, METER, PRICE, TARIFF, words

KWH = {"wh": 1e-3, "kwh": 1.0, "mwh": 1e3, "gwh": 1e6}
KW = {"w": 1e-3, "kw": 1.0, "mw": 1e3, "gw": 1e6}
KRONER = ("DKK", "NOK", "SEK", "KR")
#: The currencies in which the size of a price shows what energy it buys.
FAMILIAR = ("EUR", "USD", "GBP", "CHF", "AUD", "CAD", "PLN", "CZK", *KRONER)
_CURRENCIES = (*FAMILIAR, "NZD", "HUF", "RON", "BGN", "ISK", "JPY", "CNY", "INR", "KRW", "BRL")
_SPELT = {"EURO": "EUR", "EUROS": "EUR", "ZL": "PLN", "KC": "CZK"}
# Whatever stands over the stroke in "Ft/kWh" is money. In "Energy / kWh" it is not.
_PER_ENERGY = re.compile(
    r"(?:(?:^|[\s_,])(?!wert|last|load)[^\s_/]{1,4}\s*/|[(\[][^/)\]]+/|[\s_(](?:per|pro|par|por)[\s_])\s*[kmg]wh",
    re.IGNORECASE,
)
_CENTS = re.compile(
    r"\b(?:(?:c|p|ct|rp)(?=(?: eur)? (?:per )?[km]wh)|ct$|cts|snt|pence|(?:euro)?cents?|centimes?"
    r"|oe?re)\b"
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
    """`factor` turns a value into kWh, kW or money per kWh, as `measures` says."""

    name: str
    measures: str
    factor: float


def _spell(word: str) -> str:
    return word.replace("w", "W").replace("m", "M").replace("g", "G")


def amount_unit(text: str) -> Unit | None:
    """The one unit of energy or power that `text` names."""
    found = {word for word in words(text).split() if word in KWH or word in KW}
    if len(found) > 1:
        found.discard("w")  # as in "Energy w/ losses (kWh)"
    # A multiple such as "100 Wh" is no unit that we know.
    if len(found) != 1 or re.search(r"\b(?:x ?)?(?:10|1?000?) [kmg]?wh?\b", words(text)):
        return None
    word = found.pop()
    return Unit(_spell(word), "energy" if word in KWH else "power", (KWH | KW)[word])


def currency(text: str) -> str | None:
    # "kr" is money before a unit or a tax, and not in the name of a town.
    spelt = re.sub(r"\bkr (?!per|[kmg]?wh|in[ck]l|e[kx]|m(?:va|oms)|\d)", "", words(text))
    found = [_SPELT.get(word, word) for word in spelt.upper().split()]
    code = re.search(r"\b(?!VAT|TTC|MVA|IVA|BTW)([A-Z]{3})/[kMG]Wh", text)
    return next((known for known in _CURRENCIES if known in found), code[1] if code else None)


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
    if in_cents(text):
        return Unit(f"cent/{energy.name}", "price", 0.01 / energy.factor)
    return Unit(f"{currency(text) or 'money'}/{energy.name}", "price", 1 / energy.factor)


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
    spelt = _CENTS.sub("cent", words(text)).split()
    return bool(spelt or text.strip() == "%") and all(
        word in ("per", "utc", "hh", "mm", "ss", "yyyy", "dd")
        or any(test(word) for test in (amount_unit, currency, in_cents, time_unit))
        for word in spelt
    )
