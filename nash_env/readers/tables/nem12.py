"""Australia's meter data format: a 200 record opens a channel, and each 300 record is a day."""

import itertools
from collections.abc import Iterator

from nash_env.readers.account import Reading
from nash_env.readers.tables import decoding
from nash_env.readers.tables.grid import Row

#: The 100 record, or where a retailer has dropped that, a channel and its first day.
OPENING = r'"?100\W+NEM12\b|"?200\W.*\s+"?300\W+20\d{6}\W'


def _pointed(value: str) -> str:
    """The exponent keeps 1.234 from being taken for a thousand."""
    return f"{value}e0" if value[-4:-3] == "." else value


def nem12_rows(records: Iterator[Row], reading: Reading) -> Iterator[Row]:
    """A row for each interval, with the unit in the cell, since channels differ in theirs."""
    reading.layout["format"] = "NEM12"
    yield 0, ["NMI", "channel", "date", "time", "value"]
    channel, spans, unit, count = [], [], "", 0
    for row, cells in records:
        kind, *fields = [cell.strip() for cell in cells] or [""]
        if kind == "200":
            step = int(fields[7]) if len(fields) > 7 and fields[7].isdecimal() else 0
            if not step or 1440 % step:
                raise reading.error(f"row {row} gives no interval length that divides a day.")
            edges = ["{:02}:{:02}".format(*divmod(minute, 60)) for minute in range(0, 1441, step)]
            spans = [f"{start} - {end}" for start, end in itertools.pairwise(edges)]
            channel, unit = [fields[0], fields[3]], fields[6].lower()
        elif kind == "300":
            values, quality = fields[1 : len(spans) + 1], "".join(fields[len(spans) + 1 :][:1])
            if not spans or not quality[:1].isalpha() or values[-1][:1].isalpha():
                raise reading.error(
                    f"row {row} does not hold the {len(spans)} values and the quality flag that "
                    "its 200 record calls for. Export the file again."
                )
            decoding.check_rows(count := count + len(spans), reading)
            for span, value in zip(spans, values, strict=True):
                known = value and quality != "N"  # a null day is written as zeros
                yield row, [*channel, fields[0], span, f"{_pointed(value)} {unit}" if known else ""]
        elif kind not in ("", "100", "400", "500", "900"):
            raise reading.error(f"row {row} is no NEM12 record. Correct or delete it.")
