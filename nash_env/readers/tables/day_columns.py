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
_SLOT = re.compile(
    rf"(?P<clock>{_TIME}(?: ?(?:[-–]|to|bis) ?{_TIME})?|\d\d?h? ?[-–] ?\d\d?h?"
    r"|(?<!\d)[0-2]\d[0-5]\d(?!\d))|(?P<number>\d{1,3})(?:[ab]\b)?",
    re.IGNORECASE,
)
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
    groups: dict[tuple[str, bool], dict[int, str]] = {}
    for index, name in enumerate(names if len(names) > _FEWEST else ()):
        if match := max(_SLOT.finditer(name), key=lambda m: bool(m["clock"]), default=None):
            stem = " ".join(f"{name[: match.start()]} {name[match.end() :]}".split()).strip(" _.-")
            slot = match["number"] or re.sub(r"^(\d\d)(\d\d)$", r"\1:\2", match["clock"])
            groups.setdefault((stem, bool(match["clock"])), {})[index] = slot.replace("h-", "-")
    days = {key: found for key, found in groups.items() if _spans_a_day(*key, [*found.values()])}
    if not days:
        return None
    (stem, clocked), first = next(iter(days.items()))
    quantities = {
        _quantity(name): list(found)
        for (name, _), found in days.items()
        if list(found.values()) == list(first.values())
    }
    ending = " ending" * bool(vocabulary.END.search(vocabulary.words(stem)))
    return DayColumns(("time" if clocked else "period") + ending, [*first.values()], quantities)


def _spans_a_day(stem: str, clocked: bool, slots: list[str]) -> bool:
    if len(slots) < _FEWEST:
        return False
    if clocked:
        seconds = read_times(np.array(slots, dtype=object))[0].seconds
        return bool(np.mean(np.diff(seconds) > 0) > 0.8)
    numbers = sorted(set(map(int, slots)))
    whole = any(day <= len(numbers) <= day * 25 / 24 for day in (24, 48, 96, 144, 288))
    # "Meter 1" to "Meter 24" are no hours.
    timely = len(stem) <= 2 or vocabulary.is_known(stem) or _quantity(stem) == "value"
    return whole and timely and numbers[0] <= 1 and numbers[-1] - numbers[0] < len(numbers)


def _quantity(stem: str) -> str:
    """What the columns hold, where their headers say more than "hour"."""
    spelt = vocabulary.words(stem)
    if units.amount_unit(stem) or units.currency(stem):
        return stem
    timely = vocabulary.TIME.search(spelt) or vocabulary.PERIOD.search(spelt)
    return "value" if len(spelt) <= 2 or timely or spelt in ("val", "uhr") else stem
