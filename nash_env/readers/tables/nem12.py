"""NEM12, Australia's format for meter data, as AEMO's Meter Data File Format specifies it.

A 200 record opens a channel, each 300 record is a day of it, and the 400 records after a day give
the quality of its intervals. All times are in market time, which is UTC+10 all year.
"""

import datetime as dt
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from nash_env.readers.account import Reading, name_rows
from nash_env.readers.tables import decoding
from nash_env.readers.tables.grid import Row

MARKET_TIME = dt.timezone(dt.timedelta(hours=10))
#: The first letters of the channels that count what a site sends to the grid.
EXPORT_CHANNELS = ("A", "B", "C")
#: The units of real energy and power. Others are of reactive power, voltage and so on.
UNITS = ("wh", "kwh", "mwh", "w", "kw", "mw")
#: An interval's quality is actual, estimated (forward, final or substituted), null or variable.
ACTUAL, ESTIMATED, NULL, VARIABLE = "A", ("E", "F", "S"), "N", "V"
_MINUTES_A_DAY = 1440


@dataclass(frozen=True)
class _Channel:
    """A 200 record. `suffix` names the channel, and `minutes` is the length of its intervals."""

    nmi: str
    suffix: str
    unit: str
    minutes: int


@dataclass(frozen=True)
class _Day:
    """A 300 record, with a value and a quality for each interval, and when it was last updated."""

    row: int
    channel: _Channel
    date: str
    values: list[str]
    qualities: list[str]
    updated: str


def find_first_record(head: Sequence[Row]) -> int | None:
    """Return the place among a file's first rows at which AEMO's records begin, if they do."""
    filled = [(place, cells) for place, (_, cells) in enumerate(head) if "".join(cells).strip()]
    openings = [",".join(cell.strip() for cell in cells[:2]) for _, cells in filled]
    for (place, _), opening, following in zip(filled, openings, [*openings[1:], ""], strict=False):
        # A retailer may drop the 100 record.
        opens_channel = opening.startswith("200,") and re.fullmatch(r"300,20\d{6}", following)
        if opens_channel or opening.upper() in ("100,NEM12", "100,NEM13"):
            return place
    return None


def nem12_rows(records: Iterator[Row], reading: Reading) -> Iterator[Row]:
    """Yield a header and a row for each interval. Channels differ in unit, so each cell has one."""
    reading.follow_specification("NEM12", clock=MARKET_TIME)
    days = _latest_versions(_read_days(records, reading), reading)
    reading.list_choices("channel", (day.channel.suffix for day in days))
    reading.list_choices("NMI", (day.channel.nmi for day in days))
    others = [day for day in days if day.channel.unit not in UNITS]
    reading.pass_over("not real energy or power", sum(len(day.values) for day in others))
    days = [day for day in days if day.channel.unit in UNITS]
    if not days:
        raise reading.error("it has no day of real energy or power, in a unit such as kWh or kW.")
    _warn_of_quality(days, reading)
    reading.specification.values = ["value"]
    yield 0, ["NMI", "channel", "direction", "date", "time", "value"]
    spans = {minutes: _spans(minutes) for minutes in {day.channel.minutes for day in days}}
    for day in days:
        channel = day.channel
        direction = "export" if channel.suffix.startswith(EXPORT_CHANNELS) else "import"
        labels = [channel.nmi, channel.suffix, direction, day.date]
        for span, value, quality in zip(
            spans[channel.minutes], day.values, day.qualities, strict=True
        ):
            if quality == NULL or not value:  # a null interval is written as 0
                yield day.row, [*labels, span, ""]
            else:
                yield day.row, [*labels, span, f"{_with_exponent(value)} {channel.unit}"]


def _read_days(records: Iterator[Row], reading: Reading) -> list[_Day]:
    """Return the day of each 300 record, with the qualities that its 400 records give."""
    days: list[_Day] = []
    channel, intervals, previous, is_open = None, 0, "", False
    for row, cells in records:
        kind, *fields = [cell.strip() for cell in cells] or [""]
        if kind == "100" and "".join(fields[:1]).upper() != "NEM12":
            raise reading.error("it holds a meter's totals, and no intervals. Ask for NEM12 data.")
        if kind in ("100", "900"):
            is_open = kind == "100"
        elif kind == "200":
            channel = _read_channel(row, fields, reading)
        elif kind == "300" and channel is not None:
            days.append(_read_day(row, fields, channel, reading))
            intervals += len(days[-1].values)
            decoding.check_rows(intervals, reading)
        elif kind == "400" and previous in ("300", "400"):
            _apply_qualities(row, fields, days[-1], reading)
        elif kind != "500" and (kind or any(fields)):
            raise reading.error(
                f"row {row} is no NEM12 record that can stand there. Correct or delete it."
            )
        previous = kind or previous
    if is_open:
        reading.warn("The closing 900 record is missing, so the file may be cut off.")
    return days


def _read_channel(row: int, fields: list[str], reading: Reading) -> _Channel:
    minutes = int(fields[7]) if len(fields) > 7 and re.fullmatch("[0-9]{1,4}", fields[7]) else 0
    if not minutes or _MINUTES_A_DAY % minutes:
        raise reading.error(f"row {row} gives no interval length that divides a day.")
    return _Channel(fields[0], fields[3].upper(), fields[6].lower(), minutes)


def _read_day(row: int, fields: list[str], channel: _Channel, reading: Reading) -> _Day:
    count = _MINUTES_A_DAY // channel.minutes
    values = fields[1 : count + 1]
    method, _, _, updated, *_ = [*fields[count + 1 :], "", "", "", ""]
    quality = method[:1].upper()
    if quality not in (ACTUAL, *ESTIMATED, NULL, VARIABLE) or values[-1][:1].isalpha():
        raise reading.error(
            f"row {row} does not hold the {count} values and the quality flag that its 200 record "
            "calls for. Export the file again."
        )
    return _Day(row, channel, fields[0], values, [quality] * count, updated)


def _apply_qualities(row: int, fields: list[str], day: _Day, reading: Reading) -> None:
    """Write into `day` the quality that a 400 record gives to a run of its intervals."""
    found = re.match(r"([0-9]{1,4}),([0-9]{1,4}),([AEFSN])", ",".join(fields).upper())
    if not found or not 1 <= int(found[1]) <= int(found[2]) <= len(day.values):
        raise reading.error(
            f"row {row} does not give a quality to intervals from 1 to {len(day.values)}, as a "
            "400 record must. Export the file again."
        )
    for interval in range(int(found[1]) - 1, int(found[2])):
        day.qualities[interval] = found[3]


def _latest_versions(days: list[_Day], reading: Reading) -> list[_Day]:
    """Return `days` without those that the file sends again with a later time of update."""

    def identity(day: _Day) -> tuple[str, str, str]:
        return day.channel.nmi, day.channel.suffix, day.date

    stamped = [day for day in days if re.fullmatch("[0-9]{14}", day.updated)]
    latest = {identity(day): day.updated for day in sorted(stamped, key=lambda day: day.updated)}
    replaced = {day.row: day for day in stamped if day.updated < latest[identity(day)]}
    intervals = sum(len(day.values) for day in replaced.values())
    reading.pass_over("replaced by a later update", intervals)
    return [day for day in days if day.row not in replaced]


def _warn_of_quality(days: list[_Day], reading: Reading) -> None:
    if estimated := [day.row for day in days if not set(ESTIMATED).isdisjoint(day.qualities)]:
        reading.warn(f"Some values are the meter company's estimates: {name_rows(estimated)}.")
    if unknown := [day.row for day in days if VARIABLE in day.qualities]:
        reading.warn(
            f"The 400 records do not give every interval's quality, so a 0 may stand for no data: "
            f"{name_rows(unknown)}."
        )


def _spans(minutes: int) -> list[str]:
    """Return a day's intervals of this length, as in "00:00 - 00:30"."""
    edges = range(0, _MINUTES_A_DAY + 1, minutes)
    clocks = [f"{edge // 60:02}:{edge % 60:02}" for edge in edges]
    return [f"{start} - {end}" for start, end in itertools.pairwise(clocks)]


def _with_exponent(value: str) -> str:
    """Spell 1.234 so that it is not taken for a thousand. NEM12 has no thousands mark."""
    return f"{value.replace(',', '.')}e0" if value[-4:-3] in (".", ",") else value
