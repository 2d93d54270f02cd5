"""Read Green Button, North America's format for meter data, as NAESB's ESPI specifies it.

An Atom feed has an entry for each block of readings. Its links lead, through a `MeterReading`, to
the `ReadingType` that says what the block's numbers are. Times are seconds since 1970 in UTC.
"""

import datetime as dt
import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from nash_env.readers.account import ReadContext, quote
from nash_env.readers.cells import units
from nash_env.readers.tables import decoding
from nash_env.readers.tables.grid import Row, as_text
from nash_env.readers.tables.xml_tree import Node, children, text_of

#: The unit for each code of `uom`, the unit of measure.
UNITS = {"72": "Wh", "38": "W"}
#: The direction for each code of `flowDirection`.
DIRECTIONS = {"": "import", "0": "import", "1": "import", "4": "net", "19": "export"}
#: The codes of `commodity` that mean electricity.
_ELECTRICITY = ("", "0", "1", "2")
#: The codes of `dataQualifier` that mean an ordinary value, and not a maximum or a minimum.
_ORDINARY_VALUES = ("", "0", "2", "12", "26")
#: The codes of `accumulationBehaviour` that mean a meter's running total.
RUNNING_TOTAL_CODES = ("1", "2", "3", "9", "10", "13", "14")


def is_green_button(document: Any) -> bool:
    """Return whether a parsed `document` is a Green Button feed with blocks of readings."""
    return any(_entry_contents(entry, "IntervalBlock") for entry in children(document, "entry"))


def green_button_rows(document: Node, context: ReadContext) -> Iterator[Row]:
    """Yield a header as row 0, then a row for each reading of electric energy or power.

    A row has a channel, a direction, a start, an end, and a value with its unit. Rows are numbered
    by counting all the readings in the Green Button `document`. The format, the count of other
    readings and the choices for the hint `where` are recorded in `context`. Raises `InputError` if
    there is no such reading.
    """
    context.follow_specification("Green Button XML")
    entries = children(document, "entry")
    types = _reading_types(entries)
    channel_of_address: dict[str, str] = {}
    rows: list[Row] = []
    readings_before = 0
    for entry in entries:
        for block in _entry_contents(entry, "IntervalBlock"):
            address, reading_type = _find_reading_type(entry, types, context)
            readings = children(block, "IntervalReading")
            if _is_load(reading_type):
                channel = channel_of_address.setdefault(address, str(len(channel_of_address) + 1))
                labels = [channel, DIRECTIONS[text_of(reading_type, "flowDirection")]]
                scale, unit = _read_unit(reading_type, context)
                for row, reading in enumerate(readings, start=readings_before + 1):
                    times = _read_times(reading, row, context)
                    rows.append((row, [*labels, *times, _read_value(reading, scale, unit)]))
            else:
                context.count_unwanted("not electric energy or power", len(readings))
            readings_before += len(readings)
            decoding.check_row_count(readings_before, context)
    if not rows:
        raise context.error(
            "the file has no readings of electric energy in Wh, or of power in W. Export the data "
            "of an electricity meter."
        )

    context.list_choices("channel", channel_of_address.values())
    context.list_choices("direction", (cells[1] for _, cells in rows))
    context.specification.value_headers = ["value"]
    yield 0, ["channel", "direction", "timePeriod.start", "timePeriod.end", "value"]
    yield from rows


def _entry_contents(entry: Node, name: str) -> list[Node]:
    """Return the elements called `name` inside the `content` of a feed's `entry`."""
    return [part for content in children(entry, "content") for part in children(content, name)]


def _links(entry: Node, relation: str) -> list[str]:
    """Return the addresses that `entry` links to with this `relation`, such as "self" or "up"."""
    links = children(entry, "link")
    return [text_of(link, "href").rstrip("/") for link in links if text_of(link, "rel") == relation]


def _reading_types(entries: list[Node]) -> dict[str, Node]:
    """Return the `ReadingType` elements among a feed's `entries`, by the addresses of their blocks.

    If the file has only one type, that type is also stored under "", for blocks with no link.
    """
    by_address: dict[str, Node] = {}
    distinct: list[Node] = []
    for entry in entries:
        for reading_type in _entry_contents(entry, "ReadingType"):
            by_address |= dict.fromkeys(_links(entry, "self"), reading_type)
            if reading_type not in distinct:
                distinct.append(reading_type)
    types = {"": distinct[0]} if len(distinct) == 1 else {}
    meters = list(filter(_is_meter_reading, entries))
    for meter in meters:
        related = _links(meter, "related")
        block_addresses = [f"{address}/IntervalBlock" for address in _links(meter, "self")]
        for address in by_address.keys() & related:
            types |= dict.fromkeys([*related, *block_addresses], by_address[address])
        if len(meters) > 1 and by_address.keys().isdisjoint(related):
            types.pop("", None)  # The file's only type may belong to another meter.
    return types


def _is_meter_reading(entry: Node) -> bool:
    """Return whether a feed's `entry` is a `MeterReading`, which links blocks to their type."""
    return any("MeterReading" in content for content in children(entry, "content"))


def _find_reading_type(
    entry: Node, types: dict[str, Node], context: ReadContext
) -> tuple[str, Node]:
    """Return the address of the collection of blocks that `entry` is in, and their reading type.

    `entry` is from a Green Button feed, and `types` has its reading types by address. One under ""
    serves any entry. If there are no types and the user has given the unit, a type in Wh is made
    up. Otherwise raises `InputError` if the entry links to none.
    """
    parents = [address.rpartition("/")[0] for address in _links(entry, "self")]
    addresses = [*_links(entry, "up"), *_links(entry, "self"), *parents, ""]
    for address in addresses:
        if address in types:
            return address or addresses[0], types[address]
    if context.hints.unit and not types:
        return addresses[0], {"uom": "72"}  # Wh, which the user's unit then overrides.
    raise context.error(
        "a block of readings is linked to no ReadingType, so its unit and direction are unknown. "
        f"Export the file again, or if it has one meter, set {context.flag('unit', 'Wh')}."
    )


def _is_load(reading_type: Node) -> bool:
    """Return whether `reading_type` is electric energy or mean power, in a known direction."""
    return (
        text_of(reading_type, "uom") in UNITS
        and text_of(reading_type, "flowDirection") in DIRECTIONS
        and text_of(reading_type, "commodity") in _ELECTRICITY
        and text_of(reading_type, "dataQualifier") in _ORDINARY_VALUES
    )


def _read_unit(reading_type: Node, context: ReadContext) -> tuple[Decimal, str]:
    """Return a factor for the values of a Green Button `reading_type`, and their unit: Wh or W.

    If the user has given a unit, the factor is 1, and the unit returned is still the file's, which
    a later step overrides. A warning is added to `context` if the two disagree. Raises `InputError`
    for an invalid multiplier, or if the file calls its values a meter's running total and the hint
    `running_total` is not set.
    """
    if (
        text_of(reading_type, "accumulationBehaviour") in RUNNING_TOTAL_CODES
        and not context.hints.running_total
    ):
        raise context.error(
            "the file says that its values are a meter's running total, but some files say so "
            f"wrongly. If the values keep rising, set {context.flag('running-total', 'yes')}, and "
            f"otherwise {context.flag('running-total', 'no')}."
        )
    power = text_of(reading_type, "powerOfTenMultiplier") or "0"
    if not re.fullmatch(r"[-+]?[0-9]{1,2}", power):
        raise context.error(
            f"the powerOfTenMultiplier {quote(power)} is not a small whole number. Export the "
            "file again."
        )
    scale = Decimal(10) ** int(power)
    unit = UNITS[text_of(reading_type, "uom")]
    if not context.hints.unit:
        return scale, unit

    hinted = units.amount_unit(context.hints.unit)
    stated = units.amount_unit(f"1e{power} {unit}")
    if hinted and stated and (hinted.measures, hinted.factor) != (stated.measures, stated.factor):
        context.warn(f"Read as {context.hints.unit}, though the file says {scale:f} {unit}.")
    return Decimal(1), unit


def _read_times(reading: Node, row: int, context: ReadContext) -> list[str]:
    """Return the start and the end of an interval `reading`, as ISO 8601 text in UTC.

    Raises `InputError`, naming the reading by its number `row`, if it has no valid time period.
    """
    periods = children(reading, "timePeriod")
    period = periods[0] if periods else {}
    start = text_of(period, "start")
    duration = text_of(period, "duration")
    if not (re.fullmatch("[0-9]{1,10}", start) and re.fullmatch("0*[1-9][0-9]{0,7}", duration)):
        raise context.error(
            f"reading {row:,} has no timePeriod with a start and a duration in seconds. Export the "
            "file again."
        )
    edges = int(start), int(start) + int(duration)
    return [dt.datetime.fromtimestamp(edge, dt.UTC).isoformat() for edge in edges]


def _read_value(reading: Node, scale: Decimal, unit: str) -> str:
    """Return the value of an interval `reading` times `scale`, as text with `unit`: "250 Wh".

    A value that is not a number is returned as written, and a missing one as "".
    """
    text = text_of(reading, "value")
    if not re.fullmatch(r"[-+]?[0-9]*\.?[0-9]+", text):
        return text  # A later step counts this cell as blank or unreadable.
    return f"{as_text(Decimal(text) * scale)} {unit}"
