"""ENTSO-E's market documents, as IEC 62325 specifies them.

A document has time series, and a series has periods. Each period states its own interval and
resolution, and numbers its points from 1.
"""

import datetime as dt
import re
from collections.abc import Iterator
from typing import Any

from nash_env.readers.account import Reading, quote
from nash_env.readers.tables import decoding
from nash_env.readers.tables.grid import Row, as_text
from nash_env.readers.tables.xml_tree import Node, children, text_of

#: In the first curve type a point holds for one step. In the second it holds until the next point.
FIXED_BLOCKS, VARIABLE_BLOCKS = "A01", "A03"
#: The codes of UN/CEFACT's Recommendation 20.
UNITS = {"MAW": "MW", "KWT": "kW", "MWH": "MWh", "KWH": "kWh", "GWH": "GWh"}
#: The business types of production, of wind generation and of solar generation.
GENERATING = ("A01", "A93", "A94")
_START, _END = "timeInterval.start", "timeInterval.end"
Cells = dict[str, str]


def is_market_document(document: Any) -> bool:
    """Tell whether a parsed document is one of ENTSO-E's, with data or with a reason for none."""
    periods = [
        period
        for series in children(document, "TimeSeries")
        for period in children(series, "Period")
    ]
    if any("resolution" in period and "Point" in period for period in periods):
        return True
    return bool(children(document, "Reason")) and "createdDateTime" in document and not periods


def market_rows(document: Node, reading: Reading) -> Iterator[Row]:
    """Yield a header, and a row for each step of each period, numbered by its point."""
    reading.follow_specification("ENTSO-E XML")
    rows: list[tuple[int, Cells]] = []
    points = 0
    for series in children(document, "TimeSeries"):
        for period in children(series, "Period"):
            labels = _labels(series) | {"resolution": text_of(period, "resolution")}
            for place, cells in _steps(series, period, len(rows), reading):
                rows.append((points + place + 1, labels | cells))
            points += len(children(period, "Point"))
    if not rows:
        reasons = " ".join(text_of(reason, "text") for reason in children(document, "Reason"))
        raise reading.error(f"it holds no values, and says {quote(reasons, 200)}. Ask again.")
    names = list(dict.fromkeys(name for _, cells in rows for name in cells))
    for name in names:
        if name not in (_START, _END, "mRID") and not name.endswith(")"):
            reading.list_choices(name, (cells.get(name, "") for _, cells in rows))
    reading.specification.values = [name for name in names if name.endswith(")")]
    yield 0, names
    for number, cells in rows:
        yield number, [cells.get(name, "") for name in names]


def _labels(series: Node) -> Cells:
    """Return what tells a time series from the others, such as its area, for `--where`."""
    labels = {name: text for name in series if (text := text_of(series, name))}
    for kind in children(series, "MktPSRType"):
        labels["psrType"] = text_of(kind, "psrType")
    return labels


def _steps(
    series: Node, period: Node, rows_before: int, reading: Reading
) -> Iterator[tuple[int, Cells]]:
    """Yield the place of the point that holds in each step of a period, and the step's cells."""
    start, step, count = _read_grid(period, reading)
    curve = text_of(series, "curveType") or FIXED_BLOCKS
    if curve not in (FIXED_BLOCKS, VARIABLE_BLOCKS):
        raise reading.error(
            f"its curve type {quote(curve)} gives values at instants, and not for intervals. Ask "
            f"for the curve type {FIXED_BLOCKS} or {VARIABLE_BLOCKS}."
        )
    points = children(period, "Point")
    written = [text_of(point, "position") for point in points]
    places = {int(text): k for k, text in enumerate(written) if re.fullmatch("[0-9]{1,9}", text)}
    if len(places) < len(points) or not all(1 <= position <= count for position in places):
        raise reading.error(
            f"the period from {start:%Y-%m-%d %H:%M} must number its points from 1 to {count:,}, "
            "each at most once, and does not. Export the file again."
        )
    decoding.check_rows(rows_before + (count if curve == VARIABLE_BLOCKS else len(points)), reading)
    positions = sorted(places)
    for position, following in zip(positions, [*positions[1:], count + 1], strict=False):
        values = _values(series, points[places[position]])
        for number in range(position, following if curve == VARIABLE_BLOCKS else position + 1):
            begins, ends = start + (number - 1) * step, start + number * step
            yield places[position], {_START: begins.isoformat(), _END: ends.isoformat()} | values


def _read_grid(period: Node, reading: Reading) -> tuple[dt.datetime, dt.timedelta, int]:
    """Return a period's start, its resolution, and the number of its steps."""
    resolution = text_of(period, "resolution")
    found = re.fullmatch(r"PT(?:([0-9]{1,2})H)?(?:([0-9]{1,4})M)?", resolution)
    step = dt.timedelta(hours=int(found[1] or 0), minutes=int(found[2] or 0)) if found else None
    if not step:
        raise reading.error(
            f"its resolution {quote(resolution)} is not one of hours or minutes. Ask for one such "
            "as PT15M or PT60M."
        )
    interval = [*children(period, "timeInterval"), {}][0]
    written = text_of(interval, "start"), text_of(interval, "end")
    try:
        start, end = map(dt.datetime.fromisoformat, written)
        fits = start.tzinfo is not None and start < end and not (end - start) % step
    except (ValueError, TypeError):
        fits = False
    if not fits:
        raise reading.error(
            f"the period from {quote(written[0])} to {quote(written[1])} is no whole number of "
            f"steps of {resolution} in UTC. Export the file again."
        )
    return start, step, (end - start) // step


def _values(series: Node, point: Node) -> Cells:
    """Return a point's prices and quantities, each under a header that has its unit."""
    values = {}
    for name in point:
        if name.lower().endswith("price.amount"):
            header = f"{name} ({text_of(series, 'currency_Unit.name')}/{_unit(series, 'price')})"
        elif name == "quantity" and _is_generation(series):
            header = f"quantity of generation ({_unit(series, 'quantity')})"
        elif name == "quantity":
            header = f"quantity ({_unit(series, 'quantity')})"
        else:
            continue
        text = text_of(point, name)
        is_decimal = re.fullmatch(r"[-+]?[0-9]*\.[0-9]+", text)
        values[header] = as_text(float(text)) if is_decimal else text
    return values


def _is_generation(series: Node) -> bool:
    """Tell whether the quantities of a time series flow into the grid."""
    if "outBiddingZone_Domain.mRID" in series:  # such as what a storage plant consumes
        return False
    is_of_plants = "MktPSRType" in series or text_of(series, "businessType") in GENERATING
    return is_of_plants or "inBiddingZone_Domain.mRID" in series


def _unit(series: Node, kind: str) -> str:
    """Return the unit of a series' "quantity", or the one that its "price" buys."""
    code = text_of(series, f"{kind}_Measure_Unit.name")
    code = code or text_of(series, f"{kind}_Measurement_Unit.name")
    return UNITS.get(code.upper(), code)
