"""Green Button, North America's format for meter data, as NAESB's ESPI specifies it.

An Atom feed has an entry for each block of readings. Its links lead, through a `MeterReading`, to
the `ReadingType` that says what the block's numbers are. Times are seconds since 1970 in UTC.
"""

import datetime as dt
import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from nash_env.readers.account import Reading, quote
from nash_env.readers.cells import units
from nash_env.readers.tables import decoding
from nash_env.readers.tables.grid import Row, as_text
from nash_env.readers.tables.xml_tree import Node, children, text_of

#: By the code of `uom`, and by that of `flowDirection`.
UNITS = {"72": "Wh", "38": "W"}
DIRECTIONS = {"": "import", "0": "import", "1": "import", "4": "net", "19": "export"}
#: The codes of a `commodity` that is electricity, and of a `dataQualifier` that is no extreme.
_ELECTRICITY, _PLAIN = ("", "0", "1", "2"), ("", "0", "2", "12", "26")
#: The codes of an `accumulationBehaviour` whose values are a register's readings.
ACCUMULATING = ("1", "2", "3", "9", "10", "13", "14")


def is_green_button(document: Any) -> bool:
    """Tell whether a parsed document is a feed with blocks of readings."""
    return any(_content(entry, "IntervalBlock") for entry in children(document, "entry"))


def green_button_rows(document: Node, reading: Reading) -> Iterator[Row]:
    """Yield a header, and a row for each reading of electric energy or power."""
    reading.follow_specification("Green Button XML")
    entries, number = children(document, "entry"), 0
    types = _reading_types(entries)
    meters: dict[str, str] = {}
    rows: list[Row] = []
    for entry in entries:
        for block in _content(entry, "IntervalBlock"):
            address, kind = _type_of(entry, types, reading)
            readings = children(block, "IntervalReading")
            if _is_load(kind):
                meter = meters.setdefault(address, str(len(meters) + 1))
                labels = [meter, DIRECTIONS[text_of(kind, "flowDirection")]]
                scale, unit = _read_unit(kind, reading)
                for row, item in enumerate(readings, start=number + 1):
                    cells = [*_read_times(item, row, reading), _read_value(item, scale, unit)]
                    rows.append((row, [*labels, *cells]))
            else:
                reading.pass_over("not electric energy or power", len(readings))
            number += len(readings)
            decoding.check_rows(number, reading)
    if not rows:
        raise reading.error("it has no readings of electric energy in Wh, or of power in W.")
    reading.list_choices("channel", meters.values())
    reading.list_choices("direction", (cells[1] for _, cells in rows))
    reading.specification.values = ["value"]
    yield 0, ["channel", "direction", "timePeriod.start", "timePeriod.end", "value"]
    yield from rows


def _content(entry: Node, name: str) -> list[Node]:
    return [part for content in children(entry, "content") for part in children(content, name)]


def _links(entry: Node, relation: str) -> list[str]:
    links = children(entry, "link")
    return [text_of(link, "href").rstrip("/") for link in links if text_of(link, "rel") == relation]


def _reading_types(entries: list[Node]) -> dict[str, Node]:
    """Return reading types by the addresses of their blocks. Under "" is a file's only type."""
    by_address: dict[str, Node] = {}
    distinct: list[Node] = []
    for entry in entries:
        for kind in _content(entry, "ReadingType"):
            by_address |= dict.fromkeys(_links(entry, "self"), kind)
            if kind not in distinct:
                distinct.append(kind)
    types = {"": distinct[0]} if len(distinct) == 1 else {}
    meters = list(filter(_is_meter_reading, entries))
    for meter in meters:
        related = _links(meter, "related")
        own_blocks = [f"{address}/IntervalBlock" for address in _links(meter, "self")]
        for address in by_address.keys() & related:
            types |= dict.fromkeys([*related, *own_blocks], by_address[address])
        if len(meters) > 1 and by_address.keys().isdisjoint(related):
            types.pop("", None)  # the only type may be another meter's
    return types


def _is_meter_reading(entry: Node) -> bool:
    return any("MeterReading" in content for content in children(entry, "content"))


def _type_of(entry: Node, types: dict[str, Node], reading: Reading) -> tuple[str, Node]:
    """Return the address of the collection that holds an entry's blocks, and their reading type."""
    parents = [address.rpartition("/")[0] for address in _links(entry, "self")]
    addresses = [*_links(entry, "up"), *_links(entry, "self"), *parents, ""]
    for address in addresses:
        if address in types:
            return address or addresses[0], types[address]
    if reading.hints.unit and not types:
        return addresses[0], {"uom": "72"}  # the flag takes the place of this unit
    raise reading.error(
        "a block of readings is linked to no ReadingType, so its unit and direction are unknown. "
        f"Export the file again, or if it has one meter, set {reading.flag('unit', 'Wh')}."
    )


def _is_load(kind: Node) -> bool:
    """Tell whether readings of this type are electric energy or mean power, in one direction."""
    return (
        text_of(kind, "uom") in UNITS
        and text_of(kind, "flowDirection") in DIRECTIONS
        and text_of(kind, "commodity") in _ELECTRICITY
        and text_of(kind, "dataQualifier") in _PLAIN
    )


def _read_unit(kind: Node, reading: Reading) -> tuple[Decimal, str]:
    """Return what to multiply the values of a reading type by, and the unit that this gives."""
    if text_of(kind, "accumulationBehaviour") in ACCUMULATING and not reading.hints.running_total:
        raise reading.error(
            "it says that its values are a meter's running total, as some files wrongly do. If "
            f"they keep rising, set {reading.flag('running-total', 'yes')}, and otherwise no."
        )
    power = text_of(kind, "powerOfTenMultiplier") or "0"
    if not re.fullmatch(r"[-+]?[0-9]{1,2}", power):
        raise reading.error(f"its powerOfTenMultiplier {quote(power)} is no small whole number.")
    scale, unit = Decimal(10) ** int(power), UNITS[text_of(kind, "uom")]
    if not reading.hints.unit:
        return scale, unit
    asked, stated = units.amount_unit(reading.hints.unit), units.amount_unit(f"1e{power} {unit}")
    if asked and stated and (asked.measures, asked.factor) != (stated.measures, stated.factor):
        reading.warn(f"Read as {reading.hints.unit}, though the file says {scale:f} {unit}.")
    return Decimal(1), unit


def _read_times(item: Node, row: int, reading: Reading) -> list[str]:
    """Return the start and the end of a reading, in ISO 8601."""
    period = [*children(item, "timePeriod"), {}][0]
    start, duration = text_of(period, "start"), text_of(period, "duration")
    if not (re.fullmatch("[0-9]{1,10}", start) and re.fullmatch("0*[1-9][0-9]{0,7}", duration)):
        raise reading.error(
            f"reading {row:,} has no timePeriod with a start and a duration in seconds. Export the "
            "file again."
        )
    edges = int(start), int(start) + int(duration)
    return [dt.datetime.fromtimestamp(edge, dt.UTC).isoformat() for edge in edges]


def _read_value(item: Node, scale: Decimal, unit: str) -> str:
    text = text_of(item, "value")
    if not re.fullmatch(r"[-+]?[0-9]*\.?[0-9]+", text):
        return text  # which is then counted as blank or unreadable
    return f"{as_text(Decimal(text) * scale)} {unit}"
