"""Read NEM12, Australia's format for meter data, as AEMO's Meter Data File Format specifies it.

Each row is a record, whose first cell gives its kind. A 100 record opens the file and a 900 record
closes it. A 200 record opens a channel, each 300 record is one day of that channel, and the 400
records after a day give the quality of its intervals. All times are in market time, which is UTC+10
all year.
"""

import datetime as dt
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from nash_env.readers.account import ReadContext, name_rows
from nash_env.readers.cells.date_formats import MINUTES_PER_DAY
from nash_env.readers.tables import decoding
from nash_env.readers.tables.grid import Row

MARKET_TIME = dt.timezone(dt.timedelta(hours=10))
#: The first letters of the channels that count what a site sends to the grid.
EXPORT_CHANNELS = ("A", "B", "C")
#: The units of real energy and power. Others are of reactive power, voltage and so on.
UNITS = ("wh", "kwh", "mwh", "w", "kw", "mw")
# The flags for the quality of an interval.
ACTUAL = "A"
ESTIMATED = ("E", "F", "S")  # A forward estimate, a final substitute, and a substitute.
NULL = "N"
VARIABLE = "V"  # The 400 records give each interval's quality.


@dataclass(frozen=True)
class _Channel:
    """One channel of a meter, from a 200 record.

    Attributes:
        nmi: The National Metering Identifier of the site.
        suffix: The name of the channel, such as "E1".
        unit: The unit of its values, in lower case.
        minutes: The length of its intervals.
    """

    nmi: str
    suffix: str
    unit: str
    minutes: int


@dataclass(frozen=True)
class _Day:
    """One day of a channel, from a 300 record.

    Attributes:
        row: The record's row number.
        channel: The channel that the day belongs to.
        date: The date, as YYYYMMDD.
        values: The value of each interval, as written.
        qualities: The quality flag of each interval.
        updated: When the record was last updated, as YYYYMMDDhhmmss, or "".
    """

    row: int
    channel: _Channel
    date: str
    values: list[str]
    qualities: list[str]
    updated: str


def find_first_record(head: Sequence[Row]) -> int | None:
    """Return the index among the rows `head` at which NEM12 or NEM13 records begin, or None."""
    filled = [(index, cells) for index, (_, cells) in enumerate(head) if "".join(cells).strip()]
    openings = [",".join(cell.strip() for cell in cells[:2]) for _, cells in filled]
    for (index, _), opening, next_opening in zip(
        filled, openings, [*openings[1:], ""], strict=False
    ):
        # A retailer may drop the 100 record.
        opens_channel = opening.startswith("200,") and re.fullmatch(r"300,20\d{6}", next_opening)
        if opens_channel or opening.upper() in ("100,NEM12", "100,NEM13"):
            return index
    return None


def nem12_rows(records: Iterator[Row], context: ReadContext) -> Iterator[Row]:
    """Yield a header as row 0, and then a row for each interval in the NEM12 `records`.

    A row has the NMI, channel, direction, date, time and value, and the row number of its 300
    record. Channels differ in unit, so each value carries its unit. Only real energy and power are
    read, in the latest version of each day. The format, warnings, skipped intervals and the choices
    for the hint `where` are recorded in `context`. Raises `InputError` for a malformed record, or
    if no day remains.
    """
    context.follow_specification("NEM12", zone=MARKET_TIME)
    days = _latest_versions(_read_days(records, context), context)
    context.list_choices("channel", (day.channel.suffix for day in days))
    context.list_choices("NMI", (day.channel.nmi for day in days))

    other_days = [day for day in days if day.channel.unit not in UNITS]
    context.count_unwanted("not real energy or power", sum(len(day.values) for day in other_days))
    days = [day for day in days if day.channel.unit in UNITS]
    if not days:
        raise context.error(
            "the file has no day of real energy or power, in a unit such as kWh or kW. Export a "
            "channel in such a unit."
        )
    _warn_of_quality(days, context)

    context.specification.value_headers = ["value"]
    yield 0, ["NMI", "channel", "direction", "date", "time", "value"]
    spans = {
        minutes: _interval_labels(minutes) for minutes in {day.channel.minutes for day in days}
    }
    for day in days:
        channel = day.channel
        direction = "export" if channel.suffix.startswith(EXPORT_CHANNELS) else "import"
        labels = [channel.nmi, channel.suffix, direction, day.date]
        for span, value, quality in zip(
            spans[channel.minutes], day.values, day.qualities, strict=True
        ):
            if quality == NULL or not value:  # The file writes 0 for an interval with no data.
                yield day.row, [*labels, span, ""]
            else:
                yield day.row, [*labels, span, f"{_with_exponent(value)} {channel.unit}"]


def _read_days(records: Iterator[Row], context: ReadContext) -> list[_Day]:
    """Return a `_Day` for each 300 record in `records`, with the qualities from its 400 records.

    Raises `InputError` for a malformed or misplaced record, and warns if the file is not closed.
    """
    days: list[_Day] = []
    channel = None
    interval_count = 0
    previous_kind = ""
    awaits_closing = False
    for row, cells in records:
        kind, *fields = [cell.strip() for cell in cells] or [""]
        if kind == "100" and "".join(fields[:1]).upper() != "NEM12":
            raise context.error(
                "the file holds a meter's totals, and no intervals. Ask for NEM12 data."
            )
        if kind in ("100", "900"):
            awaits_closing = kind == "100"
        elif kind == "200":
            channel = _read_channel(row, fields, context)
        elif kind == "300" and channel is not None:
            days.append(_read_day(row, fields, channel, context))
            interval_count += len(days[-1].values)
            decoding.check_row_count(interval_count, context)
        elif kind == "400" and previous_kind in ("300", "400"):
            _apply_qualities(row, fields, days[-1], context)
        elif kind != "500" and (kind or any(fields)):
            raise context.error(
                f"row {row} is no NEM12 record that can stand there. Correct or delete it."
            )
        previous_kind = kind or previous_kind
    if awaits_closing:
        context.warn("The closing 900 record is missing, so the file may be cut off.")
    return days


def _read_channel(row: int, fields: list[str], context: ReadContext) -> _Channel:
    """Return the channel that a 200 record describes. `fields` are its cells after the first.

    Raises `InputError`, naming `row`, if the length of its intervals does not divide a day.
    """
    minutes = int(fields[7]) if len(fields) > 7 and re.fullmatch("[0-9]{1,4}", fields[7]) else 0
    if not minutes or MINUTES_PER_DAY % minutes:
        raise context.error(
            f"row {row} gives no interval length that divides a day. Export the file again."
        )
    return _Channel(
        nmi=fields[0], suffix=fields[3].upper(), unit=fields[6].lower(), minutes=minutes
    )


def _read_day(row: int, fields: list[str], channel: _Channel, context: ReadContext) -> _Day:
    """Return the day of `channel` in a 300 record. `fields` are the record's cells after the first.

    Raises `InputError`, naming `row`, unless there is a value for each interval and a quality flag.
    """
    count = MINUTES_PER_DAY // channel.minutes
    values = fields[1 : count + 1]
    # The values are followed by the quality and method, a reason code, a reason, and the time of
    # the update. The last three may be missing.
    method, _, _, updated, *_ = [*fields[count + 1 :], "", "", "", ""]
    quality = method[:1].upper()
    if quality not in (ACTUAL, *ESTIMATED, NULL, VARIABLE) or values[-1][:1].isalpha():
        raise context.error(
            f"row {row} does not hold the {count} values and the quality flag that its 200 record "
            "calls for. Export the file again."
        )
    return _Day(row, channel, fields[0], values, [quality] * count, updated)


def _apply_qualities(row: int, fields: list[str], day: _Day, context: ReadContext) -> None:
    """Set `day.qualities` for the range of intervals that a 400 record names.

    `fields` are the record's cells after the first. Raises `InputError`, naming `row`, if they are
    invalid.
    """
    # The first interval, the last interval and the quality flag: "1,20,A".
    match = re.match(r"([0-9]{1,4}),([0-9]{1,4}),([AEFSN])", ",".join(fields).upper())
    if not match or not 1 <= int(match[1]) <= int(match[2]) <= len(day.values):
        raise context.error(
            f"row {row} does not give a quality to intervals from 1 to {len(day.values)}, as a "
            "400 record must. Export the file again."
        )
    for interval in range(int(match[1]) - 1, int(match[2])):
        day.qualities[interval] = match[3]


def _latest_versions(days: list[_Day], context: ReadContext) -> list[_Day]:
    """Return `days` without those that the file repeats with a later time of update.

    The intervals of the dropped days are counted in `context.skipped`.
    """

    def day_key(day: _Day) -> tuple[str, str, str]:
        """Return the NMI, the channel's name and the date, which together identify `day`."""
        return day.channel.nmi, day.channel.suffix, day.date

    timestamped = [day for day in days if re.fullmatch("[0-9]{14}", day.updated)]
    latest = {day_key(day): day.updated for day in sorted(timestamped, key=lambda day: day.updated)}
    replaced = {day.row: day for day in timestamped if day.updated < latest[day_key(day)]}
    intervals = sum(len(day.values) for day in replaced.values())
    context.count_unwanted("replaced by a later update", intervals)
    return [day for day in days if day.row not in replaced]


def _warn_of_quality(days: list[_Day], context: ReadContext) -> None:
    """Add warnings to `context` that name the `days` with estimated values or unknown quality."""
    if estimated := [day.row for day in days if not set(ESTIMATED).isdisjoint(day.qualities)]:
        context.warn(f"Some values are the meter company's estimates: {name_rows(estimated)}.")
    if unknown := [day.row for day in days if VARIABLE in day.qualities]:
        context.warn(
            f"The 400 records do not give every interval's quality, so a 0 may stand for no data: "
            f"{name_rows(unknown)}."
        )


def _interval_labels(minutes: int) -> list[str]:
    """Return a label such as "00:00 - 00:30" for each interval of so many `minutes` in a day."""
    edges = range(0, MINUTES_PER_DAY + 1, minutes)
    clocks = [f"{edge // 60:02}:{edge % 60:02}" for edge in edges]
    return [f"{start} - {end}" for start, end in itertools.pairwise(clocks)]


def _with_exponent(value: str) -> str:
    """Return a `value` with three decimals, like "1.234", as "1.234e0", and any other unchanged.

    A decimal comma before three digits becomes a point too. NEM12 has no thousands mark, and the
    exponent keeps later steps from reading 1234.
    """
    return f"{value.replace(',', '.')}e0" if value[-4:-3] in (".", ",") else value
