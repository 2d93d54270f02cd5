"""Read ENTSO-E's market documents, as IEC 62325 specifies them.

A document has time series, and a series has periods. Each period states its own interval and
resolution, and numbers its points from 1.
"""

import datetime as dt
import re
from collections.abc import Iterator
from typing import Any

from nash_env.readers.account import ReadContext, quote
from nash_env.readers.tables import decoding
from nash_env.readers.tables.grid import Row, as_text
from nash_env.readers.tables.xml_tree import Node, children, text_of

#: The curve type in which a point holds for one step.
FIXED_BLOCKS = "A01"
#: The curve type in which a point holds until the next point.
VARIABLE_BLOCKS = "A03"
#: The unit for each code of UN/CEFACT's Recommendation 20.
UNITS = {"MAW": "MW", "KWT": "kW", "MWH": "MWh", "KWH": "kWh", "GWH": "GWh"}
#: The business types of production, of wind generation and of solar generation.
GENERATION_TYPES = ("A01", "A93", "A94")
_START = "timeInterval.start"
_END = "timeInterval.end"
#: The cells of one row, by header.
NamedCells = dict[str, str]


def is_market_document(document: Any) -> bool:
    """Return whether a parsed `document` is from ENTSO-E, with data or a reason for having none."""
    periods = [
        period
        for series in children(document, "TimeSeries")
        for period in children(series, "Period")
    ]
    if any("resolution" in period and "Point" in period for period in periods):
        return True
    return bool(children(document, "Reason")) and "createdDateTime" in document and not periods


def market_rows(document: Node, context: ReadContext) -> Iterator[Row]:
    """Yield a header as row 0, and then a row for each time step of an ENTSO-E `document`.

    A row has the labels of its time series, its start and end, and its values. Its number is that
    of its point, counted through the document. The format and the choices for the hint `where` are
    recorded in `context`. Raises `InputError` if the document has no values.
    """
    context.follow_specification("ENTSO-E XML")
    rows: list[tuple[int, NamedCells]] = []
    points_before = 0
    for series in children(document, "TimeSeries"):
        for period in children(series, "Period"):
            labels = _series_labels(series) | {"resolution": text_of(period, "resolution")}
            for point_index, cells in _period_steps(series, period, len(rows), context):
                rows.append((points_before + point_index + 1, labels | cells))
            points_before += len(children(period, "Point"))
    if not rows:
        reasons = " ".join(text_of(reason, "text") for reason in children(document, "Reason"))
        raise context.error(
            f"the file holds no values, and says {quote(reasons, 200)}. "
            "Request the data from ENTSO-E again."
        )

    # The header of a value ends with its unit in brackets. The other columns are times and labels.
    names = list(dict.fromkeys(name for _, cells in rows for name in cells))
    for name in names:
        if name not in (_START, _END, "mRID") and not name.endswith(")"):
            context.list_choices(name, (cells.get(name, "") for _, cells in rows))
    context.specification.value_headers = [name for name in names if name.endswith(")")]

    yield 0, names
    for number, cells in rows:
        yield number, [cells.get(name, "") for name in names]


def _series_labels(series: Node) -> NamedCells:
    """Return the text fields of a time `series`, such as its area, for `--where` to select by."""
    labels = {name: text for name in series if (text := text_of(series, name))}
    for plant_type in children(series, "MktPSRType"):
        labels["psrType"] = text_of(plant_type, "psrType")
    return labels


def _period_steps(
    series: Node, period: Node, rows_before: int, context: ReadContext
) -> Iterator[tuple[int, NamedCells]]:
    """Yield (index of the point that applies, cells) for each step of `period` that has a value.

    The index counts the period's points from 0. The cells are the step's start, end and values, as
    text by header. `series` is the period's time series, and `rows_before` the number of rows made
    so far, for the limit on rows. Raises `InputError` for an unsupported curve type or misnumbered
    points.
    """
    start, step, count = _read_time_grid(period, context)
    curve = text_of(series, "curveType") or FIXED_BLOCKS
    if curve not in (FIXED_BLOCKS, VARIABLE_BLOCKS):
        raise context.error(
            f"the curve type {quote(curve)} gives values at instants, and not for intervals. Ask "
            f"for the curve type {FIXED_BLOCKS} or {VARIABLE_BLOCKS}."
        )

    points = children(period, "Point")
    position_texts = [text_of(point, "position") for point in points]
    index_of_position = {
        int(text): index
        for index, text in enumerate(position_texts)
        if re.fullmatch("[0-9]{1,9}", text)
    }
    in_range = all(1 <= position <= count for position in index_of_position)
    if len(index_of_position) < len(points) or not in_range:
        raise context.error(
            f"the period from {start:%Y-%m-%d %H:%M} must number its points from 1 to {count:,}, "
            "each at most once, and does not. Export the file again."
        )
    row_count = count if curve == VARIABLE_BLOCKS else len(points)
    decoding.check_row_count(rows_before + row_count, context)

    positions = sorted(index_of_position)
    for position, next_position in zip(positions, [*positions[1:], count + 1], strict=False):
        index = index_of_position[position]
        values = _point_values(series, points[index])
        stop = next_position if curve == VARIABLE_BLOCKS else position + 1
        for number in range(position, stop):
            step_start = start + (number - 1) * step
            step_end = start + number * step
            yield index, {_START: step_start.isoformat(), _END: step_end.isoformat()} | values


def _read_time_grid(period: Node, context: ReadContext) -> tuple[dt.datetime, dt.timedelta, int]:
    """Return the start of `period`, the length of its steps, and the number of its steps.

    Raises `InputError` unless the period is a whole number of steps of hours or minutes.
    """
    resolution = text_of(period, "resolution")
    # An ISO 8601 duration in hours and minutes, such as "PT15M" or "PT1H".
    match = re.fullmatch(r"PT(?:([0-9]{1,2})H)?(?:([0-9]{1,4})M)?", resolution)
    step = dt.timedelta(hours=int(match[1] or 0), minutes=int(match[2] or 0)) if match else None
    if not step:
        raise context.error(
            f"the resolution {quote(resolution)} is not in hours or minutes. Ask for one such "
            "as PT15M or PT60M."
        )

    intervals = children(period, "timeInterval")
    interval = intervals[0] if intervals else {}
    start_text = text_of(interval, "start")
    end_text = text_of(interval, "end")
    try:
        start = dt.datetime.fromisoformat(start_text)
        end = dt.datetime.fromisoformat(end_text)
        fits = start.tzinfo is not None and start < end and not (end - start) % step
    except (ValueError, TypeError):
        fits = False
    if not fits:
        raise context.error(
            f"the period from {quote(start_text)} to {quote(end_text)} is no whole number of "
            f"steps of {resolution} in UTC. Export the file again."
        )
    return start, step, (end - start) // step


def _point_values(series: Node, point: Node) -> NamedCells:
    """Return the prices and quantities of `point` in `series`, by headers like "quantity (MW)"."""
    values = {}
    for name in point:
        if name.lower().endswith("price.amount"):
            currency = text_of(series, "currency_Unit.name")
            header = f"{name} ({currency}/{_series_unit(series, 'price')})"
        elif name == "quantity" and _is_generation(series):
            header = f"quantity of generation ({_series_unit(series, 'quantity')})"
        elif name == "quantity":
            header = f"quantity ({_series_unit(series, 'quantity')})"
        else:
            continue
        text = text_of(point, name)
        is_decimal = re.fullmatch(r"[-+]?[0-9]*\.[0-9]+", text)
        values[header] = as_text(float(text)) if is_decimal else text
    return values


def _is_generation(series: Node) -> bool:
    """Return whether the quantities of a time `series` are generation, and not consumption."""
    if "outBiddingZone_Domain.mRID" in series:  # For example, what a storage plant consumes.
        return False
    is_of_plants = "MktPSRType" in series or text_of(series, "businessType") in GENERATION_TYPES
    return is_of_plants or "inBiddingZone_Domain.mRID" in series


def _series_unit(series: Node, kind: str) -> str:
    """Return the unit, such as "MWh", that a time `series` states for its "quantity" or "price".

    `kind` is one of those two words. For a price, the result is the unit of energy that is priced.
    It is "" if the series states none.
    """
    code = text_of(series, f"{kind}_Measure_Unit.name")
    code = code or text_of(series, f"{kind}_Measurement_Unit.name")
    return UNITS.get(code.upper(), code)
