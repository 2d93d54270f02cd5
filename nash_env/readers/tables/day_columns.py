"""Tables with a row for each day and a column for each of its hours, turned into a row for each."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nash_env.readers.account import Reading
from nash_env.readers.cells import units, vocabulary
from nash_env.readers.cells.date_formats import read_times
from nash_env.readers.tables import decoding
from nash_env.readers.tables.grid import Row

_TIME = r"\d\d?(?:(?:[:.h]\d\d){1,2}(?: ?[ap]\.?m\.?)?| ?[ap]\.?m\.?)"
_CLOCK = re.compile(
    rf"(?<!\d)(?:{_TIME}(?: ?(?:[-–]|to|bis) ?{_TIME})?|\d\d?h? ?[-–] ?\d\d?h?"
    r"|[0-2]\d[0-5]\d)(?!\d)",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"(\d+)(?:[ab]\b)?", re.IGNORECASE)
_FEWEST = 12


@dataclass(frozen=True)
class DayColumns:
    """The `slots` of a day, as clock times or numbers, and the columns of each quantity."""

    heading: str
    slots: list[str]
    quantities: dict[str, list[int]]

    def others(self, width: int) -> list[int]:
        """The columns that hold for the whole day."""
        return sorted(set(range(width)).difference(*self.quantities.values()))

    def unfold(self, rows: Iterator[Row], width: int, reading: Reading) -> Iterator[Row]:
        """For each slot with a value: the other cells, the slot, and its values."""
        others, count = self.others(width), 0
        for row, cells in rows:
            cells = cells + [""] * (width - len(cells))
            shared = [cells[index] for index in others]
            for slot, *places in zip(self.slots, *self.quantities.values(), strict=True):
                values = [cells[place] for place in places]
                # The spare columns for a long day are empty on all others.
                if "".join(values).strip(" -"):
                    count += 1
                    yield row, [*shared, slot, *values, *cells[width:]]
            decoding.check_rows(count, reading)


def find_day_columns(names: list[str]) -> DayColumns | None:
    """The headers that differ only in a time of day, or in a number that counts through a day."""
    groups: dict[tuple[str, bool], list[int]] = {}
    for index, name in enumerate(names if len(names) > _FEWEST else ()):
        if name == "column 1":  # with no header, the date
            continue
        clocked = bool(_CLOCK.search(name))
        stem = " ".join((_CLOCK if clocked else _NUMBER).sub(" ", name).split()).strip(" _.-")
        groups.setdefault((stem, clocked), []).append(index)
    day = None
    for (stem, clocked), places in groups.items():
        headers = [names[place] for place in places]
        if len(places) < _FEWEST or not (
            slots := _clocks(headers) if clocked else _numbers(headers, stem)
        ):
            continue
        ending = " ending" * bool(vocabulary.END.search(vocabulary.words(stem)))
        heading = "time" if clocked else "hour" if len(set(slots)) <= 25 else "period"
        day = day or DayColumns(heading + ending, slots, {})
        if slots == day.slots:
            day.quantities[stem if day.quantities else _quantity(stem)] = places
    return day


def fills_a_day(periods: int) -> bool:
    """Whether a day has so many periods, be it of 23, 24 or 25 hours."""
    return any(periods == hours * parts for hours in (23, 24, 25) for parts in (1, 2, 4, 6, 12))


def _clocks(headers: list[str]) -> list[str]:
    found = (clock[0] for header in headers if (clock := _CLOCK.search(header)))
    slots = [re.sub(r"^(\d\d)(\d\d)$", r"\1:\2", clock) for clock in found]
    slots = [re.sub(r"h(?!\d)", "", slot) for slot in slots]
    seconds = read_times(np.array(slots, dtype=object))[0].seconds
    return slots if np.mean(np.diff(seconds) > 0) > 0.8 else []


def _numbers(headers: list[str], stem: str) -> list[str]:
    """The period of each header, from its number, or from its hour and the part of that."""
    fields = zip(*(map(int, _NUMBER.findall(header)) for header in headers), strict=False)
    varying = [field for field in fields if len(set(field)) > 1]
    if not varying or vocabulary.THING.search(vocabulary.words(stem)):
        return []
    numbers = list(varying[0])
    if stem == "column" or (len(varying) == 2 and 23 <= len(set(numbers)) <= 25):
        numbers = list(range(1, len(headers) + 1))
    elif len(varying) > 1:
        return []
    count = len(set(numbers))
    some_hours = max(numbers) <= 24 and (not stem or vocabulary.HOUR.search(vocabulary.words(stem)))
    whole = fills_a_day(count) and min(numbers) <= 1
    unbroken = count >= _FEWEST and max(numbers) - min(numbers) < count
    return [str(number) for number in numbers] if unbroken and (whole or some_hours) else []


def _quantity(stem: str) -> str:
    """What the columns hold, where their headers say more than "hour"."""
    spelt = vocabulary.words(stem)
    if units.amount_unit(stem) or units.currency(stem):
        return stem
    timely = vocabulary.TIME.search(spelt) or vocabulary.PERIOD.search(spelt)
    return "value" if len(spelt) <= 2 or timely or spelt in ("val", "uhr") else stem
